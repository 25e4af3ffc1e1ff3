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
use crate::market::{DEFINITION_WORDS, Instrument, InstrumentId, RECORD_WORDS, Record, SYMBOL_WORD, State};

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
    /// Maps the segment, checks its header, and fills the page tables for all of it that is in use.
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
        let view = Self { layout: layout.ok_or_else(|| invalid("its header is damaged".into()))?, mapping };
        for words in view.layout.used_parts(view.instrument_count() as usize) {
            view.mapping.prefault(words);
        }
        Ok(view)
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
    #[inline]
    pub fn instrument_count(&self) -> u32 {
        self.acquire(header::INSTRUMENT_COUNT).min(self.layout.instrument_capacity as u64) as u32
    }

    /// Every id below that count.
    pub fn ids(&self) -> impl Iterator<Item = InstrumentId> + use<> {
        (0..self.instrument_count()).map(InstrumentId)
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

    /// The instruments that have this symbol, in any ASCII case, by id.
    pub fn instruments_named(&self, symbol: &str) -> impl Iterator<Item = Instrument> {
        let start: [u8; 8] = std::array::from_fn(|at| symbol.as_bytes().get(at).copied().unwrap_or(0));
        // A symbol never changes, so one word of it, read without its stamp, rules out nearly every entry.
        let may_match = move |id: &InstrumentId| {
            let word_at = self.layout.entry_at(*id).map(|at| at + entry::DEFINITION + 1 + SYMBOL_WORD);
            word_at
                .is_some_and(|at| self.mapping.words()[at].get().to_le_bytes().eq_ignore_ascii_case(&start))
        };
        let candidates = self.ids().filter(may_match).filter_map(|id| Some(self.instrument(id)?.1));
        candidates.filter(move |instrument| instrument.symbol().eq_ignore_ascii_case(symbol))
    }

    /// An instrument's latest status record.
    #[inline]
    pub fn status(&self, id: InstrumentId) -> Option<Record> {
        self.latest(id, entry::STATUS).map(|words| Record { words })
    }

    /// Whether an instrument's latest status is `closed`.
    pub fn is_instrument_closed(&self, id: InstrumentId) -> bool {
        self.status(id).is_some_and(|record| record.status().state == State::Closed)
    }

    /// Whether an instrument's latest status delists it, and came before record `seq`.
    #[cfg(feature = "cli")]
    pub fn was_delisted_before(&self, id: InstrumentId, seq: u64) -> bool {
        self.status(id).is_some_and(|status| status.is_delisting() && status.seq() < seq)
    }

    /// An instrument's latest best bid and ask record.
    #[inline]
    pub fn quote(&self, id: InstrumentId) -> Option<Record> {
        self.latest(id, entry::QUOTE).map(|words| Record { words })
    }

    /// The record in an instrument's cell for marks, references or index prices, if this engine has the cell.
    #[inline]
    pub fn value(&self, id: InstrumentId, cell_at: usize) -> Option<Record> {
        self.layout.has_cell(cell_at).then(|| self.latest(id, cell_at))?.map(|words| Record { words })
    }

    /// An instrument's latest mark, reference and index price records: those that a venue sends only on change.
    #[cfg(feature = "cli")]
    pub fn values(&self, id: InstrumentId) -> impl Iterator<Item = Record> {
        [entry::MARK, entry::REFERENCE, entry::INDEX_PRICE]
            .into_iter()
            .filter_map(move |at| self.value(id, at))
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
        // Even to read an entry that is not listed would take memory.
        if u64::from(id.0) >= self.acquire(header::INSTRUMENT_COUNT) {
            return None;
        }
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
