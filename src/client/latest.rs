//! The tables beside the ring: the latest values, whatever the reader's position.

use std::cmp::Reverse;
use std::fmt;

use super::{Client, Counter};
use crate::market::{
    Bbo, IndexPrice, Instrument, InstrumentId, Level, Mark, RECORD_WORDS, Record, Reference, State, Status,
    TOP_LEVELS,
};
use crate::shm::TopCell;
use crate::shm::layout::{entry, top};

/// A value from the latest-state table. It may be newer than the last record polled: compare `seq`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Latest<T> {
    /// What was last published.
    pub value: T,
    /// `Live` only if the instrument is live and the engine is running.
    pub state: State,
    /// The ring's sequence number when it was published.
    pub seq: u64,
    /// The venue's time for it, in nanoseconds since the Unix epoch.
    pub event_ns: i64,
    /// When it arrived, in nanoseconds since the Unix epoch.
    pub recv_ns: i64,
}

/// The best ten levels on each side.
#[derive(Clone, Copy)]
pub struct TopLevels {
    cell: TopCell,
    price_exponent: i8,
    qty_exponent: i8,
}

impl Client {
    /// An instrument's latest definition.
    pub fn instrument(&self, id: InstrumentId) -> Option<Instrument> {
        self.view.instrument(id).map(|(_, instrument)| instrument)
    }

    /// Every instrument so far, by id, closed ones included. More may appear during the day.
    pub fn instruments(&self) -> impl Iterator<Item = Instrument> {
        self.view.ids().filter_map(|id| self.instrument(id))
    }

    /// The instrument with this symbol, in any ASCII case. It searches the table, so keep the id.
    ///
    /// A symbol can be listed again under a new id. This finds the instrument that is not closed, or else the
    /// newest, so call it again once yours has closed.
    pub fn find(&self, symbol: &str) -> Option<Instrument> {
        self.view.instruments_named(symbol).min_by_key(|instrument| {
            let closed_id =
                self.view.is_instrument_closed(instrument.id()).then_some(Reverse(instrument.id()));
            (instrument.symbol() != symbol, closed_id)
        })
    }

    /// An instrument's latest status.
    pub fn latest_status(&self, id: InstrumentId) -> Option<Latest<Status>> {
        self.latest(|| self.view.status(id).map(|record| (record, record.status())), id)
    }

    /// An instrument's latest best bid and ask.
    #[inline]
    pub fn latest_quote(&self, id: InstrumentId) -> Option<Latest<Bbo>> {
        self.latest(|| self.view.quote(id).map(|record| (record, record.bbo())), id)
    }

    /// An instrument's latest mark price and price band.
    pub fn latest_mark(&self, id: InstrumentId) -> Option<Latest<Mark>> {
        self.latest(|| self.view.value(id, entry::MARK).map(|record| (record, record.mark())), id)
    }

    /// An instrument's latest funding, settlement prices and open interest.
    pub fn latest_reference(&self, id: InstrumentId) -> Option<Latest<Reference>> {
        self.latest(|| self.view.value(id, entry::REFERENCE).map(|record| (record, record.reference())), id)
    }

    /// An index's latest price.
    pub fn latest_index_price(&self, id: InstrumentId) -> Option<Latest<IndexPrice>> {
        self.latest(
            || self.view.value(id, entry::INDEX_PRICE).map(|record| (record, record.index_price())),
            id,
        )
    }

    /// The top of an instrument's book.
    pub fn latest_top(&self, id: InstrumentId) -> Option<Latest<TopLevels>> {
        let read = || {
            let cell = self.view.top(id)?;
            let mut header = Record { words: [0; RECORD_WORDS] };
            header.words[..4].copy_from_slice(&[cell[top::SEQ], cell[1], cell[2], cell[3]]);
            Some((
                header,
                TopLevels {
                    cell,
                    price_exponent: header.price_exponent(),
                    qty_exponent: header.qty_exponent(),
                },
            ))
        };
        self.latest(read, id)
    }

    /// The engine's counters and latency percentiles.
    pub fn counters(&self) -> Vec<Counter> {
        self.view.counters()
    }

    /// The sequence number of the first record of an instrument's latest definition.
    #[cfg(feature = "cli")]
    pub(crate) fn defined_at(&self, id: InstrumentId) -> Option<u64> {
        self.view.instrument(id).map(|(seq, _)| seq)
    }

    /// The sequence numbers of the records of an instrument's latest definition.
    #[cfg(feature = "cli")]
    pub(crate) fn definition_seqs(&self, id: InstrumentId) -> Option<std::ops::Range<u64>> {
        self.defined_at(id).map(|seq| seq..seq + crate::market::DEFINITION_RECORDS as u64)
    }

    /// The segment itself.
    #[cfg(feature = "cli")]
    pub(crate) fn view(&self) -> &crate::shm::View {
        &self.view
    }

    /// Reads a value between two equal readings of the status, so that the state is the one it was read in.
    #[inline]
    fn latest<T>(&self, read: impl Fn() -> Option<(Record, T)>, id: InstrumentId) -> Option<Latest<T>> {
        let mut status = self.view.status(id);
        let (header, value) = loop {
            let found = read()?;
            let before = std::mem::replace(&mut status, self.view.status(id));
            if before.map(|record| record.seq()) == status.map(|record| record.seq()) {
                break found;
            }
        };
        let state = match status {
            _ if !self.writer_is_running() => State::Stale,
            Some(record) => record.status().state,
            None => State::Syncing,
        };
        Some(Latest {
            value,
            state,
            seq: header.seq(),
            event_ns: header.event_ns(),
            recv_ns: header.recv_ns(),
        })
    }
}

impl TopLevels {
    /// The venue's book version.
    pub fn update_id(&self) -> i64 {
        self.cell[top::UPDATE_ID] as i64
    }

    /// The bids, best first.
    pub fn bids(&self) -> impl ExactSizeIterator<Item = Level> {
        self.side(top::BIDS, self.cell[top::COUNTS] as u8)
    }

    /// The asks, best first.
    pub fn asks(&self) -> impl ExactSizeIterator<Item = Level> {
        self.side(top::ASKS, (self.cell[top::COUNTS] >> 8) as u8)
    }

    fn side(&self, at: usize, count: u8) -> impl ExactSizeIterator<Item = Level> {
        let levels = self.cell[at..].as_chunks().0.iter().take(TOP_LEVELS.min(count.into()));
        levels.map(|&[price, qty]| {
            Level::from_raw((price as i64, qty as i64), self.price_exponent, self.qty_exponent)
        })
    }
}

impl fmt::Debug for TopLevels {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("TopLevels")
            .field("update_id", &self.update_id())
            .field("bids", &Vec::from_iter(self.bids()))
            .field("asks", &Vec::from_iter(self.asks()))
            .finish()
    }
}
