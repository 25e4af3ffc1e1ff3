//! Price indexes. Several channels repeat the same ones, so they share this table.
//!
//! An index has no book. It is live while the channel that gave its price is known to have missed nothing since.

use super::id_map::IdMap;
use super::time::Timestamps;
use super::translate::{self, PRICE_EXPONENT};
use crate::market::emit::{Origin, Sink};
use crate::market::{InstrumentId, NULL, Reason, Record, State};

const MAX_INDEXES: usize = 4096;
const MAX_NAME_BYTES: usize = 128;

#[derive(Debug)]
pub(super) struct Indexes {
    positions: IdMap<u16>,
    indexes: Vec<Index>,
}

/// What to call an index.
#[derive(Clone, Copy, Debug)]
pub(super) struct Name<'a> {
    pub text: &'a [u8],
    pub source: NameSource,
}

/// A name replaces only one from an earlier source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum NameSource {
    Unnamed,
    Placeholder,
    Definition,
}

#[derive(Debug)]
struct Index {
    venue_id: i64,
    /// Padded with NULs.
    name: [u8; MAX_NAME_BYTES],
    name_source: NameSource,
    is_subscribed: bool,
    /// Set once readers have been told of it.
    id: Option<InstrumentId>,
    price: i64,
    /// The time of the latest incremental price, unless a later one may have been lost.
    streamed_ns: Option<i64>,
    /// The channel that gave the price, unless it has lost messages since.
    source: Option<usize>,
    /// What readers were last told.
    state: State,
}

impl Indexes {
    pub fn new() -> Self {
        Self { positions: IdMap::with_capacity(MAX_INDEXES), indexes: Vec::with_capacity(MAX_INDEXES) }
    }

    /// Records an index's name or its subscription, and publishes it once it has both. `None` if there is no room.
    pub fn define(
        &mut self,
        venue_id: i64,
        name: Option<Name<'_>>,
        is_subscribed: bool,
        times: Timestamps,
        sink: &mut impl Sink,
    ) -> Option<()> {
        let index = self.entry(venue_id)?;
        index.is_subscribed |= is_subscribed;
        let state = index.state;
        if let Some(Name { text, source }) = name.filter(|name| name.source > index.name_source) {
            // To readers a symbol never changes, so the placeholder ends and a new instrument begins.
            index.set_status(State::Closed, Reason::Delisted, times, sink);
            (index.name, index.name_source, index.id, index.state) = ([0; _], source, None, State::Unknown);
            index.name.iter_mut().zip(text).for_each(|(slot, &byte)| *slot = byte);
        }
        if index.id.is_some() || !index.is_subscribed || index.name_source == NameSource::Unnamed {
            return Some(());
        }
        let id = *index.id.insert(sink.allocate_instrument()?);
        sink.define(&translate::index(index.venue_id, &index.name, id), times.event_ns, times.recv_ns);
        if let Some(record) = index.record(times).filter(|_| index.price != NULL) {
            sink.publish(record);
        }
        let reason = if state == State::Live { Reason::Synchronized } else { Reason::Gap };
        index.set_status(state, reason, times, sink);
        Some(())
    }

    pub fn is_named(&self, venue_id: i64) -> bool {
        let index = self.positions.get(venue_id).map(|at| &self.indexes[usize::from(at)]);
        index.is_some_and(|index| index.name_source != NameSource::Unnamed)
    }

    /// An index that has a price from `channel`, and no name.
    pub fn next_unnamed(&mut self, channel: usize) -> Option<i64> {
        self.priced_by(channel)
            .find(|index| index.name_source == NameSource::Unnamed)
            .map(|index| index.venue_id)
    }

    /// Takes an incremental price, and returns its record unless another channel was ahead.
    pub fn on_incremental_price(
        &mut self,
        channel: usize,
        venue_id: i64,
        price: i64,
        times: Timestamps,
    ) -> Option<Record> {
        let index = self.entry(venue_id)?;
        let seen = |seen_ns| times.event_ns < seen_ns || (times.event_ns, price) == (seen_ns, index.price);
        if index.streamed_ns.is_some_and(seen) {
            return None;
        }
        (index.price, index.streamed_ns, index.source) = (price, Some(times.event_ns), Some(channel));
        index.record(times)
    }

    /// Takes a snapshot's price. It has no anchor, so it counts only where the stream has given none.
    pub fn on_snapshot_price(
        &mut self,
        channel: usize,
        venue_id: i64,
        price: i64,
        times: Timestamps,
    ) -> Option<Record> {
        let index = self.entry(venue_id).filter(|index| index.streamed_ns.is_none())?;
        index.source = Some(channel);
        let has_moved = std::mem::replace(&mut index.price, price) != price;
        index.record(times).filter(|_| has_moved)
    }

    /// `channel` has just repeated or changed an index's price. The index is live unless the channel is stale.
    pub fn confirm(
        &mut self,
        channel: usize,
        stale_reason: Option<Reason>,
        venue_id: i64,
        times: Timestamps,
        sink: &mut impl Sink,
    ) {
        if let Some(index) = self.entry(venue_id).filter(|index| index.source == Some(channel)) {
            let state = if stale_reason.is_none() { State::Live } else { State::Stale };
            index.set_status(state, stale_reason.unwrap_or(Reason::Synchronized), times, sink);
        }
    }

    /// Tells readers that the prices from `channel` may be behind, or have caught up.
    pub fn set_status(
        &mut self,
        channel: usize,
        state: State,
        reason: Reason,
        times: Timestamps,
        sink: &mut impl Sink,
    ) {
        self.priced_by(channel).for_each(|index| index.set_status(state, reason, times, sink));
    }

    /// Prices from `channel` may have been lost, so snapshot prices are accepted again.
    pub fn on_loss(&mut self, channel: usize, reason: Reason, times: Timestamps, sink: &mut impl Sink) {
        for index in self.priced_by(channel) {
            (index.streamed_ns, index.source) = (None, None);
            index.set_status(State::Stale, reason, times, sink);
        }
    }

    fn priced_by(&mut self, channel: usize) -> impl Iterator<Item = &mut Index> {
        self.indexes.iter_mut().filter(move |index| index.source == Some(channel))
    }

    fn entry(&mut self, venue_id: i64) -> Option<&mut Index> {
        if self.positions.get(venue_id).is_none() && self.indexes.len() < MAX_INDEXES {
            self.positions.insert(venue_id, self.indexes.len() as u16);
            self.indexes.push(Index {
                venue_id,
                name: [0; _],
                name_source: NameSource::Unnamed,
                is_subscribed: false,
                id: None,
                price: NULL,
                streamed_ns: None,
                source: None,
                state: State::Unknown,
            });
        }
        Some(&mut self.indexes[usize::from(self.positions.get(venue_id)?)])
    }
}

impl Index {
    fn record(&self, times: Timestamps) -> Option<Record> {
        Some(self.origin(times)?.index_price(self.price))
    }

    /// Publishes a status, if the state has changed.
    fn set_status(&mut self, state: State, reason: Reason, times: Timestamps, sink: &mut impl Sink) {
        if let Some(origin) = self.origin(times).filter(|_| self.state != state) {
            self.state = state;
            sink.publish(origin.status(state, reason, 0));
        }
    }

    fn origin(&self, Timestamps { event_ns, recv_ns }: Timestamps) -> Option<Origin> {
        Some(Origin {
            instrument: self.id?,
            price_exponent: PRICE_EXPONENT,
            qty_exponent: 0,
            event_ns,
            recv_ns,
        })
    }
}
