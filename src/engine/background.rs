//! What the engine's threads share: whether to go on, and why not.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Context;

use crate::config::Selection;

/// How soon a sleeping thread notices the end. Flags are polled so that the hot thread never has to wake anyone.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// The engine's run state, for work off the hot thread.
#[derive(Clone, Debug, Default)]
pub struct Background(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    ready: AtomicBool,
    stopping: AtomicBool,
    dump_requested: AtomicBool,
    busy_polling_failed: AtomicBool,
    readers: AtomicU64,
    longest_turn_ns: AtomicU64,
    placed_readers: AtomicU64,
    /// Inverted, so that the default means that there is no reader.
    not_slowest_position: AtomicU64,
    /// From the latest reload, by section, until its feed takes it.
    selections: Mutex<HashMap<&'static str, Selection>>,
    failure: Mutex<Option<anyhow::Error>>,
}

impl Background {
    /// Starts a thread on the caller's CPUs, which are the housekeeping ones. Nobody waits for its end.
    pub fn spawn(&self, name: &str, work: impl FnOnce() + Send + 'static) -> anyhow::Result<()> {
        let thread = std::thread::Builder::new().name(name.into()).spawn(work);
        thread.map(drop).with_context(|| format!("cannot start the thread {name}; see `ulimit -u`"))
    }

    /// Whether the engine is on its way out.
    #[inline]
    pub fn is_stopping(&self) -> bool {
        self.0.stopping.load(Ordering::Acquire)
    }

    /// Sleeps, unless the engine stops first. Returns whether it still runs.
    pub fn sleep(&self, duration: Duration) -> bool {
        let started = Instant::now();
        while !self.is_stopping() {
            match duration.checked_sub(started.elapsed()) {
                Some(left) => std::thread::sleep(left.min(POLL_INTERVAL)),
                None => return true,
            }
        }
        false
    }

    /// Ends the engine cleanly. The hot thread may call this.
    pub fn finish(&self) {
        self.0.stopping.store(true, Ordering::Release);
    }

    /// Ends the engine with an error, which readers see as a crash. The first error counts.
    pub fn fail(&self, error: anyhow::Error) {
        self.0.failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
        self.finish();
    }

    /// How many readers are attached.
    pub fn readers(&self) -> u64 {
        self.0.readers.load(Ordering::Relaxed)
    }

    /// How many readers have said where they are, which they do only when a capture is played.
    pub(super) fn placed_readers(&self) -> u64 {
        self.0.placed_readers.load(Ordering::Acquire)
    }

    /// The position of the reader that is furthest behind: 0 if one has yet to say, `u64::MAX` if there is none.
    pub(super) fn slowest_position(&self) -> u64 {
        !self.0.not_slowest_position.load(Ordering::Relaxed)
    }

    pub(super) fn set_readers(&self, positions: impl Iterator<Item = Option<u64>>) {
        let (mut readers, mut placed, mut slowest) = (0, 0, u64::MAX);
        for position in positions {
            readers += 1;
            placed += u64::from(position.is_some());
            slowest = slowest.min(position.unwrap_or(0));
        }
        self.0.readers.store(readers, Ordering::Relaxed);
        self.0.not_slowest_position.store(!slowest, Ordering::Relaxed);
        self.0.placed_readers.store(placed, Ordering::Release); // pairs with `placed_readers`
    }

    pub(super) fn note_turn(&self, turn_ns: u64) {
        self.0.longest_turn_ns.fetch_max(turn_ns, Ordering::Relaxed);
    }

    #[cfg(feature = "internals")]
    pub(super) fn take_longest_turn_ns(&self) -> u64 {
        self.0.longest_turn_ns.swap(0, Ordering::Relaxed)
    }

    pub(super) fn take_failure(&self) -> Option<anyhow::Error> {
        self.0.failure.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    pub(super) fn is_ready(&self) -> bool {
        self.0.ready.load(Ordering::Acquire)
    }

    pub(super) fn set_ready(&self) {
        self.0.ready.store(true, Ordering::Release);
    }

    pub(super) fn has_busy_polling_failed(&self) -> bool {
        self.0.busy_polling_failed.load(Ordering::Relaxed)
    }

    pub(super) fn set_busy_polling_failed(&self, has_failed: bool) {
        self.0.busy_polling_failed.store(has_failed, Ordering::Relaxed);
    }

    pub(super) fn post_selection(&self, section: &'static str, selection: Selection) {
        self.0.selections.lock().unwrap_or_else(PoisonError::into_inner).insert(section, selection);
    }

    pub(super) fn take_selection(&self, section: &str) -> Option<Selection> {
        self.0.selections.lock().unwrap_or_else(PoisonError::into_inner).remove(section)
    }

    pub(super) fn request_dump(&self) {
        self.0.dump_requested.store(true, Ordering::Relaxed);
    }

    pub(super) fn take_dump_request(&self) -> bool {
        self.0.dump_requested.swap(false, Ordering::Relaxed)
    }
}
