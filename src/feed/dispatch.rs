//! From the adapter to the symbols and the lines.

use super::adapter::{Adapter, MessageHandler};
use super::lines::Lines;
use super::message::{Arbitration, Header, Levels, Reply, Stream, Trades, Undecodable};
use super::symbols::{SymbolHandler, Symbols};
use super::transport::ConnectionSlot;
use crate::market::RawLevel;
use crate::market::emit::Sink;

/// Takes one connection's decoded messages to their symbols, and the outcome of arbitration to its line.
pub(super) struct Dispatcher<'a, A: Adapter, S> {
    pub slot: ConnectionSlot,
    pub symbols: &'a mut Symbols<A>,
    pub lines: &'a mut Lines<A>,
    pub sink: &'a mut S,
}

impl<A: Adapter, S: Sink> MessageHandler<A::Error> for Dispatcher<'_, A, S> {
    #[inline(always)]
    fn on_quote(&mut self, symbol: &[u8], header: &Header, bid_and_ask: [RawLevel; 2]) {
        let Some(mut symbol) = self.symbols.find(symbol, self.sink) else { return };
        let is_first = symbol.on_quote(header, bid_and_ask);
        let outcome = arbitration(&symbol, Stream::BestBidAsk, header, is_first);
        self.lines.on_message(self.slot, &outcome, self.symbols.arrival());
    }

    #[inline(always)]
    fn on_trades(&mut self, symbol: &[u8], header: &Header, trades: impl Trades) {
        self.dispatch(symbol, Stream::Trade, header, |symbol| Some(symbol.on_trades(header, trades)));
    }

    #[inline(always)]
    fn on_diff(&mut self, symbol: &[u8], header: &Header, bids: impl Levels, asks: impl Levels) {
        self.dispatch(symbol, Stream::Depth, header, |symbol| symbol.on_diff(header, bids, asks));
    }

    #[inline(always)]
    fn on_top20(&mut self, symbol: &[u8], header: &Header, bids: impl Levels, asks: impl Levels) {
        self.dispatch(symbol, Stream::Depth20, header, |symbol| Some(symbol.on_top20(header, bids, asks)));
    }

    /// Each connection has a snapshot of its own, so the lines are not compared by it.
    #[cold]
    fn on_snapshot(&mut self, symbol: &[u8], header: &Header, bids: impl Levels, asks: impl Levels) {
        if let Some(mut symbol) = self.symbols.find(symbol, self.sink) {
            symbol.on_stream_snapshot(header, bids, asks);
        }
    }

    #[cold]
    fn on_book_restart(&mut self, symbol: &[u8], event_ns: i64) {
        if let Some(mut symbol) = self.symbols.find(symbol, self.sink) {
            symbol.on_book_restart(event_ns);
        }
    }

    #[cold]
    fn on_reply(&mut self, reply: Reply, text: &str) {
        self.lines.on_reply(self.slot, reply, text, self.symbols.arrival().now_ns);
        forward_shard_changes(self.lines, self.symbols);
    }

    #[cold]
    fn on_undecodable(&mut self, message: Undecodable<A::Error>) {
        self.symbols.on_undecodable(message, self.sink);
    }
}

impl<A: Adapter, S: Sink> Dispatcher<'_, A, S> {
    /// `handle` says whether this was the message's first copy, or `None` if nobody asked for it.
    #[inline(always)]
    fn dispatch(
        &mut self,
        symbol: &[u8],
        stream: Stream,
        header: &Header,
        handle: impl FnOnce(&mut SymbolHandler<'_, A, S>) -> Option<bool>,
    ) {
        let Some(mut symbol) = self.symbols.find(symbol, self.sink) else { return };
        let Some(is_first) = handle(&mut symbol) else { return };
        let outcome = arbitration(&symbol, stream, header, is_first);
        self.lines.on_message(self.slot, &outcome, self.symbols.arrival());
    }
}

#[inline(always)]
fn arbitration<A: Adapter, S: Sink>(
    symbol: &SymbolHandler<'_, A, S>,
    stream: Stream,
    header: &Header,
    is_first: bool,
) -> Arbitration {
    let fingerprint = header.last_id ^ i64::from(symbol.position()) << 48 ^ (stream as i64) << 46;
    Arbitration { is_first, fingerprint, event_ns: header.event_ns }
}

pub(super) fn forward_shard_changes<A: Adapter>(lines: &mut Lines<A>, symbols: &mut Symbols<A>) {
    while let Some((shard, change)) = lines.take_change() {
        symbols.on_shard_change(shard, &change);
    }
}
