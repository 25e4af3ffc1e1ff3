//! A sink for tests, which keeps what it is given.

use std::collections::BTreeMap;

use super::{Origin, Sink, definition_records};
use crate::market::{Instrument, InstrumentId, Kind, RawLevel, Record};

/// Keeps records and tables in plain collections.
#[derive(Debug, Default)]
pub struct MemorySink {
    /// Everything published and not yet taken.
    pub records: Vec<Record>,
    /// The latest definition of each instrument.
    pub instruments: BTreeMap<InstrumentId, Instrument>,
    /// The latest top bids and asks of each instrument.
    pub tops: BTreeMap<InstrumentId, (Vec<RawLevel>, Vec<RawLevel>)>,
    /// The latest quote of each instrument.
    pub quotes: BTreeMap<InstrumentId, Record>,
    /// The size of the instrument table, if it has a limit.
    pub instrument_limit: Option<u32>,
    allocated: u32,
    last_seq: u64,
}

impl Sink for MemorySink {
    fn publish(&mut self, mut record: Record) {
        self.last_seq += 1;
        record.words[0] = self.last_seq;
        self.records.push(record);
        if record.kind() == Kind::Bbo {
            self.set_quote(record);
        }
    }

    fn set_quote(&mut self, quote: Record) {
        self.quotes.insert(quote.instrument(), quote);
    }

    fn allocate_instrument(&mut self) -> Option<InstrumentId> {
        (Some(self.allocated) != self.instrument_limit).then(|| {
            self.allocated += 1;
            InstrumentId(self.allocated - 1)
        })
    }

    fn define(&mut self, instrument: &Instrument, event_ns: i64, recv_ns: i64) {
        self.instruments.insert(instrument.id(), *instrument);
        definition_records(instrument, event_ns, recv_ns).into_iter().for_each(|record| self.publish(record));
    }

    fn set_top(
        &mut self,
        origin: &Origin,
        _update_id: i64,
        bids: impl Iterator<Item = RawLevel>,
        asks: impl Iterator<Item = RawLevel>,
    ) {
        let depth = crate::market::TOP_LEVELS;
        self.tops.insert(origin.instrument, (bids.take(depth).collect(), asks.take(depth).collect()));
    }

    fn amend_top(
        &mut self,
        origin: &Origin,
        update_id: i64,
        unchanged: [usize; 2],
        bids: impl ExactSizeIterator<Item = RawLevel>,
        asks: impl ExactSizeIterator<Item = RawLevel>,
    ) {
        let (old_bids, old_asks) = self.tops.remove(&origin.instrument).unwrap_or_default();
        let bids = old_bids.into_iter().take(unchanged[0]).chain(bids.skip(unchanged[0]));
        let asks = old_asks.into_iter().take(unchanged[1]).chain(asks.skip(unchanged[1]));
        self.set_top(origin, update_id, bids, asks);
    }

    fn end_message(&mut self, _origin: &Origin) {}
}
