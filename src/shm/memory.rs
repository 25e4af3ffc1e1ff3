//! Gives a new segment its memory: the ring and the counters at once, and the instrument table as it fills.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use super::layout::{Layout, header};
use super::mapping::Mapping;
use super::seqlock::Word;

/// Entries kept ready beyond the last one listed: more than a venue lists between two calls of `commit_spare`.
const SPARE_ENTRIES: usize = 8192;
/// Entries are committed this many at a time.
const STEP_ENTRIES: usize = 256;

/// What the kernel granted for a new segment.
#[derive(Debug)]
pub struct Backing {
    /// The memory that it has taken.
    pub bytes: usize,
    /// What it takes once the instrument table is full.
    pub max_bytes: usize,
    /// `None` if huge pages were not asked for.
    pub huge_pages: Option<io::Result<()>>,
    /// Whether it is locked against swapping.
    pub locked: io::Result<()>,
}

/// How much of the instrument table has memory. Any thread may extend it: to commit a page twice does no harm.
#[derive(Debug)]
pub struct TableMemory {
    pub(super) mapping: Arc<Mapping>,
    file: OwnedFd,
    layout: Layout,
    committed_entries: AtomicUsize,
    /// The latest call of `commit_spare` failed.
    is_short: AtomicBool,
    is_locked: AtomicBool,
}

impl TableMemory {
    /// The memory that a segment on ordinary pages takes before anything is listed.
    pub fn initial_bytes(layout: &Layout) -> usize {
        layout.used_parts(initial_entries(layout)).iter().map(|words| words.len() * 8).sum()
    }

    /// Makes a segment, and returns the descriptor to hand to readers.
    pub(super) fn create(layout: Layout, huge_pages: bool) -> io::Result<(Self, OwnedFd, Backing)> {
        let max_bytes = layout.total_bytes();
        let ((mapping, file), huge_pages) = match huge_pages.then(|| Mapping::create_on_huge_pages(max_bytes))
        {
            Some(Ok(huge)) => (huge, Some(Ok(()))),
            denied => (Mapping::create(max_bytes)?, denied.map(|outcome| outcome.map(drop))),
        };
        let (entries, bytes) = match huge_pages {
            Some(Ok(())) => (layout.instrument_capacity, max_bytes),
            _ => (initial_entries(&layout), Self::initial_bytes(&layout)),
        };
        let parts = layout.used_parts(entries);
        parts.iter().try_for_each(|words| mapping.commit(file.as_fd(), words.clone()))?;
        let locked = parts.into_iter().try_for_each(|words| mapping.lock(words));
        let memory = Self {
            mapping: Arc::new(mapping),
            file: file.try_clone()?,
            layout,
            committed_entries: entries.into(),
            is_short: false.into(),
            is_locked: locked.is_ok().into(),
        };
        Ok((memory, file, Backing { bytes, max_bytes, huge_pages, locked }))
    }

    /// Commits entries ahead of the writer, so that its thread need not. Due every few milliseconds.
    pub fn commit_spare(&self) -> io::Result<()> {
        let outcome = self.commit(self.instrument_count() + SPARE_ENTRIES);
        self.is_short.store(outcome.is_err(), Ordering::Relaxed);
        outcome
    }

    /// One more than the highest id listed.
    pub fn instrument_count(&self) -> usize {
        self.mapping.words()[header::INSTRUMENT_COUNT].get() as usize
    }

    /// How many instruments fit: while memory is short, only those that have it already.
    pub fn usable_capacity(&self) -> usize {
        match self.is_short.load(Ordering::Relaxed) {
            true => self.committed_entries(),
            false => self.layout.instrument_capacity,
        }
    }

    /// Whether all that is committed is locked against swapping.
    pub fn is_locked(&self) -> bool {
        self.is_locked.load(Ordering::Relaxed)
    }

    /// Whether this many entries have memory. It asks the kernel only if `commit_spare` has not kept ahead.
    pub(super) fn make_room(&self, entries: usize) -> bool {
        entries <= self.usable_capacity() && self.commit(entries).is_ok()
    }

    fn commit(&self, entries: usize) -> io::Result<()> {
        let end = entries.next_multiple_of(STEP_ENTRIES).min(self.layout.instrument_capacity);
        let start = self.committed_entries();
        if start < end {
            let words = self.layout.entries(start..end);
            self.mapping.commit(self.file.as_fd(), words.clone())?;
            if self.is_locked() && self.mapping.lock(words).is_err() {
                self.is_locked.store(false, Ordering::Relaxed);
            }
            self.committed_entries.fetch_max(end, Ordering::Release); // pairs with `committed_entries`
        }
        Ok(())
    }

    fn committed_entries(&self) -> usize {
        self.committed_entries.load(Ordering::Acquire)
    }
}

fn initial_entries(layout: &Layout) -> usize {
    SPARE_ENTRIES.min(layout.instrument_capacity)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_memory_the_table_ends_at_what_is_committed_until_memory_returns() {
        let (mut memory, segment, _) = TableMemory::create(Layout::new(1024, 1 << 20), false).unwrap();
        memory.mapping.words()[header::INSTRUMENT_COUNT].store(1, Ordering::Relaxed);
        // Allocating through this descriptor fails, as it does when the kernel has no pages.
        memory.file = std::fs::File::open("/dev/null").unwrap().into();
        assert!(!memory.make_room(SPARE_ENTRIES + 1));
        assert!(memory.commit_spare().is_err());
        assert_eq!((memory.usable_capacity(), memory.make_room(SPARE_ENTRIES)), (SPARE_ENTRIES, true));

        memory.file = segment;
        assert!(!memory.make_room(SPARE_ENTRIES + 1), "the writer's thread leaves retrying to another");
        memory.commit_spare().unwrap();
        assert_eq!((memory.usable_capacity(), memory.make_room(2 * SPARE_ENTRIES)), (1 << 20, true));
    }
}
