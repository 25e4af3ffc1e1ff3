//! A reader's side of the segment.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicU64, Ordering, fence};

use crossbeam_utils::Backoff;

use super::counters::{self, Counter};
use super::layout::{self, Layout, entry, header, top};
use super::mapping::Mapping;
use super::ring::Ring;
use super::seqlock::{self, BUSY, Word, cell};
use crate::market::{DEFINITION_WORDS, Instrument, InstrumentId, RECORD_WORDS, Record};

/// How old the heartbeat may be before a reader stops waiting for a half-written cell.
const ABANDONED_AFTER_NS: u64 = 1_000_000_000;

/// A copy of one instrument's top levels, laid out as in [`top`].
pub type TopCell = [u64; top::WORDS];

/// A segment, mapped read-only and checked.
#[derive(Debug)]
pub struct View {
    mapping: Mapping,
    layout: Layout,
}

impl View {
    /// Maps the segment and checks its header.
    pub fn open(file: BorrowedFd<'_>) -> io::Result<Self> {
        let invalid = |message: String| io::Error::new(io::ErrorKind::InvalidData, message);
        let mapping = Mapping::open(file)?;
        let words = mapping.words();
        if words.len() <= header::COUNTER_COUNT || words[header::MAGIC].get() != layout::MAGIC {
            return Err(invalid("it is not a spinfeed segment".into()));
        }
        let version = words[header::VERSION].get();
        if version != layout::VERSION {
            let known = layout::VERSION;
            return Err(invalid(format!("its layout is version {version}, not {known}; update this reader")));
        }
        let geometry = cell(words, header::GEOMETRY).each_ref().map(Word::get);
        let layout = Layout::from_geometry(geometry, words.len());
        Ok(Self { layout: layout.ok_or_else(|| invalid("its header is damaged".into()))?, mapping })
    }

    /// The stream of records.
    #[inline(always)]
    pub fn ring(&self) -> Ring<'_, AtomicU64, RECORD_WORDS> {
        ring_in(self.mapping.words(), &self.layout)
    }

    /// When the writer started, in nanoseconds since the Unix epoch.
    pub fn epoch(&self) -> u64 {
        self.acquire(header::EPOCH)
    }

    /// The writer's process id, in its own namespace.
    pub fn pid(&self) -> u32 {
        self.acquire(header::PID) as u32
    }

    /// Whether the writer waits for its readers, as a replay does.
    pub fn wants_positions(&self) -> bool {
        self.acquire(header::FLAGS) & layout::WANTS_POSITIONS != 0
    }

    /// Whether the writer has ended cleanly. If so, all its records are visible.
    pub fn is_closed(&self) -> bool {
        self.acquire(header::CLOSED) != 0
    }

    /// The age of the writer's heartbeat at `now_ns`, on the monotonic clock.
    pub fn heartbeat_age_ns(&self, now_ns: u64) -> u64 {
        now_ns.saturating_sub(self.acquire(header::HEARTBEAT_NS))
    }

    /// One more than the highest instrument id defined.
    pub fn instrument_count(&self) -> u32 {
        self.acquire(header::INSTRUMENT_COUNT).min(self.layout.instrument_capacity as u64) as u32
    }

    /// How many instruments the table can hold.
    pub fn instrument_capacity(&self) -> usize {
        self.layout.instrument_capacity
    }

    /// An instrument's latest definition, with the sequence number of its first record.
    pub fn instrument(&self, id: InstrumentId) -> Option<(u64, Instrument)> {
        let [seq, words @ ..] = self.latest::<{ DEFINITION_WORDS + 1 }>(id, entry::DEFINITION)?;
        Some((seq, Instrument::from_words(&words)))
    }

    /// An instrument's latest status record.
    #[inline]
    pub fn status(&self, id: InstrumentId) -> Option<Record> {
        self.latest(id, entry::STATUS).map(|words| Record { words })
    }

    /// An instrument's latest best bid and ask record.
    #[inline]
    pub fn quote(&self, id: InstrumentId) -> Option<Record> {
        self.latest(id, entry::QUOTE).map(|words| Record { words })
    }

    /// An instrument's latest top levels.
    #[inline]
    pub fn top(&self, id: InstrumentId) -> Option<TopCell> {
        self.latest(id, entry::TOP)
    }

    /// Every counter.
    pub fn counters(&self) -> Vec<Counter> {
        let count = self.acquire(header::COUNTER_COUNT).min(self.layout.counter_capacity as u64) as usize;
        (0..count).map(|index| counters::read(self.mapping.words(), &self.layout, index)).collect()
    }

    /// A header word, and with it whatever the writer stored before releasing it.
    #[inline]
    fn acquire(&self, word: usize) -> u64 {
        let value = self.mapping.words()[word].get();
        fence(Ordering::Acquire);
        value
    }

    /// A whole copy of a table cell. `None` if it was never written, or if its writer stopped halfway.
    #[inline]
    fn latest<const N: usize>(&self, id: InstrumentId, cell_at: usize) -> Option<[u64; N]> {
        let cell = cell(self.mapping.words(), self.layout.entry_at(id)? + cell_at);
        let backoff = Backoff::new();
        loop {
            let stamp = cell[0].get();
            if stamp == 0 {
                return None;
            }
            if stamp & BUSY == 0
                && let Some(copy) = seqlock::read(cell, stamp)
            {
                return Some(copy);
            }
            if backoff.is_completed() && self.heartbeat_age_ns(super::monotonic_ns()) > ABANDONED_AFTER_NS {
                return None;
            }
            backoff.snooze();
        }
    }
}

#[inline(always)]
pub(super) fn ring_in<'a>(words: &'a [AtomicU64], layout: &Layout) -> Ring<'a, AtomicU64, RECORD_WORDS> {
    Ring { slots: &words[layout.ring_at..].as_chunks().0[..layout.ring_slots], head: &words[header::HEAD] }
}
