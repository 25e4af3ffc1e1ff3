//! Binance messages of every kind, each with a digest of the values that a reader must find.

use spinfeed::internals::feed::Stream;
use spinfeed::internals::sim::binance::market::{Body, Event, Level, Market, Snapshot};
use spinfeed::internals::sim::binance::{Listing, Schema, encode};
use spinfeed::market::{self, Flags, Record, Side};

use super::venue::now_us;

/// Fewer than the cheapest snapshot holds, so that the engine knows each book whole.
const LEVELS: usize = 90;
const CHANGES_PER_DIFF: u32 = 16;
const CHANGES_PER_DEPTH20: u32 = 32;

pub struct Message {
    pub symbol: usize,
    pub stream: Stream,
    pub payload: Vec<u8>,
    pub digest: Digest,
}

/// Depends on every value that went in, and on their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest(u64);

/// An endless simulated market whose mix of messages is the same for any number of symbols.
pub struct Traffic {
    market: Market,
    changes: Vec<u32>,
    rng: fastrand::Rng,
}

impl Traffic {
    pub fn new(symbols: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(1);
        let changes = (0..symbols).map(|_| rng.u32(..CHANGES_PER_DEPTH20)).collect();
        Self { market: Market::new(1, Listing::many(symbols), LEVELS), changes, rng }
    }

    /// The books as they stand.
    pub fn books(&self) -> Vec<Snapshot> {
        (0..self.changes.len()).map(|symbol| self.market.snapshot(symbol, LEVELS)).collect()
    }

    /// The next messages of these streams, about `count` of them, for symbols in random order.
    pub fn take(&mut self, streams: &[Stream], count: usize) -> Vec<Message> {
        let (mut messages, time_us) = (Vec::with_capacity(count + 4), now_us());
        while messages.len() < count {
            let symbol = self.rng.usize(..self.changes.len());
            let mut emit = |event: Event<'_>| {
                messages.extend(streams.contains(&event.stream()).then(|| Message::from(event)));
            };
            self.market.step(symbol, time_us, &mut emit);
            self.changes[symbol] += 1;
            if self.changes[symbol].is_multiple_of(CHANGES_PER_DIFF) {
                self.market.flush_diff(symbol, time_us, &mut emit);
            }
            if self.changes[symbol].is_multiple_of(CHANGES_PER_DEPTH20) {
                self.market.flush_depth20(symbol, time_us, &mut emit);
            }
        }
        messages
    }
}

impl From<Event<'_>> for Message {
    fn from(event: Event<'_>) -> Self {
        let (mut payload, mut digest) = (Vec::new(), Digest::default());
        encode(&event, Schema::Current, &mut payload);
        let mut add_levels = |update_id: i64, bids: &[Level], asks: &[Level]| {
            bids.iter().for_each(|level| digest.add([Side::Buy as i64, level.price, level.qty]));
            asks.iter().for_each(|level| digest.add([Side::Sell as i64, level.price, level.qty]));
            digest.add([update_id]);
        };
        match event.body {
            Body::Quote { update_id, bid, ask } => add_levels(update_id, &[bid], &[ask]),
            Body::Depth20 { update_id, bids, asks } => add_levels(update_id, bids, asks),
            Body::Diff { last_id, bids, asks, .. } => add_levels(last_id, bids, asks),
            Body::Trades(trades) => {
                for trade in trades {
                    digest.add([trade.id, trade.price, trade.qty, trade.buyer_is_maker.into()]);
                }
            }
        }
        Self { symbol: event.symbol, stream: event.stream(), payload, digest }
    }
}

impl Digest {
    /// Takes in a record of a message, and gives the message's digest if that was its last.
    #[inline]
    pub fn read(&mut self, record: &Record) -> Option<Self> {
        let update_id = match record.body() {
            market::Body::Bbo(bbo) => {
                self.add_side(Side::Buy, bbo.bid);
                self.add_side(Side::Sell, bbo.ask);
                Some(bbo.update_id)
            }
            market::Body::Depth(depth) | market::Body::Depth20(depth) => {
                self.add_side(Side::Buy, depth.bids());
                self.add_side(Side::Sell, depth.asks());
                Some(depth.update_id)
            }
            market::Body::Trade(trade) => {
                let buyer_is_maker = trade.aggressor == Side::Sell;
                self.add([trade.trade_id, trade.price.mantissa, trade.qty.mantissa, buyer_is_maker.into()]);
                None
            }
            other => panic!("no message calls for {other:?}"),
        };
        let last = if update_id.is_some() { Flags::LAST } else { Flags::END_OF_TRANSACTION };
        record.flags().contains(last).then(|| {
            self.add(update_id);
            std::mem::take(self)
        })
    }

    #[inline]
    fn add_side(&mut self, side: Side, levels: impl IntoIterator<Item = market::Level>) {
        levels
            .into_iter()
            .for_each(|level| self.add([side as i64, level.price.mantissa, level.qty.mantissa]));
    }

    #[inline]
    fn add(&mut self, values: impl IntoIterator<Item = i64>) {
        for value in values {
            self.0 = (self.0.rotate_left(23) ^ value as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        }
    }
}
