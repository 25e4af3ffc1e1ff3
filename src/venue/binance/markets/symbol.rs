//! One symbol: the merge of its streams by id, and its state.
//!
//! Quotes and depth20 stand alone, so the newest wins. Trades and diffs form chains, so one that comes
//! before its predecessor waits for as long as another connection may still bring that.

use std::hint::cold_path;

use super::depth::Depth;
use super::queue::{Queue, Waiting};
use super::{Arrival, Context};
use crate::market::emit::{DepthEvent, Origin, Sink};
use crate::market::{Flags, InstrumentId, Kind, RawLevel, Reason, Side, State};
use crate::venue::binance::Notice;
use crate::venue::binance::Stream;
use crate::venue::binance::decode::{Exponents, Header, Quote, Top};
use crate::venue::binance::limits::{HOLD_NS, RESTART_MARGIN_NS};

/// In place of an id, before the first message.
pub(super) const NO_ID: i64 = i64::MIN;
/// A diff follows the quotes that it covers, and a few newer quotes may overtake it.
const RECENT_QUOTES: usize = 4;

/// All that a quote needs comes first.
#[repr(C, align(64))]
pub(super) struct Symbol {
    pub id: InstrumentId,
    pub position: u16,
    pub shard: u16,
    /// The book's update id while it can be checked, else [`NO_ID`].
    pub checkable_id: i64,
    quote_count: u32,
    /// With no book: the stream whose next message ends an outage.
    pub awaited_stream: Option<Stream>,
    /// By [`Stream`], of which the quotes' is the first.
    pub cursors: [Cursor; Stream::ALL.len()],
    pub recent_quotes: [(i64, [RawLevel; 2]); RECENT_QUOTES],
    pub state: State,
    /// Whether it is in the list of symbols that have work left.
    pub is_busy: bool,
    announced_exponents: Option<Exponents>,
    pub last_trade_id: i64,
    pub early_trades: Queue,
    pub depth: Depth,
}

/// The newest message of one stream, from any connection.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cursor {
    pub id: i64,
    pub event_ns: i64,
    pub exponents: Option<Exponents>,
}

impl Cursor {
    const START: Self = Self { id: NO_ID, event_ns: 0, exponents: None };
}

impl Symbol {
    pub fn new(id: InstrumentId, position: usize, shard: usize, depth: Depth) -> Self {
        Self {
            id,
            position: position as u16,
            shard: shard as u16,
            checkable_id: NO_ID,
            quote_count: 0,
            awaited_stream: None,
            cursors: [Cursor::START; _],
            recent_quotes: [(NO_ID, [(0, 0); 2]); _],
            state: State::Unknown,
            is_busy: false,
            announced_exponents: None,
            last_trade_id: NO_ID,
            early_trades: Queue::EMPTY,
            depth,
        }
    }

    /// Like the other streams' handlers, it returns whether this was the message's first copy.
    #[inline(always)]
    pub fn on_quote(
        &mut self,
        quote: Quote<'_>,
        arrival: &Arrival,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) -> bool {
        let (header, levels @ [bid, ask]) = (quote.header(), quote.bid_and_ask());
        if !self.advance(Stream::BestBidAsk, &header, arrival, cx, sink) {
            return false;
        }
        let origin = self.origin(&header, arrival.recv_ns);
        sink.publish(origin.bbo(header.last_id, bid, ask));
        sink.end_message(&origin);

        self.quote_count = self.quote_count.wrapping_add(1);
        self.recent_quotes[self.quote_count as usize % RECENT_QUOTES] = (header.last_id, levels);
        if header.last_id == self.checkable_id {
            self.check_book(arrival, cx, sink);
        }
        self.end_wait_for(Stream::BestBidAsk, arrival, cx, sink);
        true
    }

    pub fn on_top(
        &mut self,
        top: Top<'_>,
        arrival: &Arrival,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) -> bool {
        let header = top.header();
        if !self.advance(Stream::Depth20, &header, arrival, cx, sink) {
            return false;
        }
        self.depth.picture.prefetch();
        let origin = self.origin(&header, arrival.recv_ns);
        publish_levels(origin, Kind::Depth20, header.last_id, top.bids(), top.asks(), sink);
        sink.end_message(&origin);

        if !cx.keeps_books {
            self.depth.picture.set(top);
            let [bids, asks] = self.depth.picture.sides().map(|side| side.iter().copied());
            sink.set_top(&origin, header.last_id, bids, asks);
            self.end_wait_for(Stream::Depth20, arrival, cx, sink);
        } else if header.last_id >= self.checkable_id {
            self.depth.picture.set(top);
            if header.last_id == self.checkable_id {
                self.check_book(arrival, cx, sink);
            }
        }
        true
    }

    /// Moves a stream's cursor, and says whether the message is the newest yet.
    #[inline(always)]
    pub fn advance(
        &mut self,
        stream: Stream,
        header: &Header<'_>,
        arrival: &Arrival,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) -> bool {
        let newest = self.cursors[stream as usize];
        if header.last_id <= newest.id {
            if header.last_id == newest.id
                || header.event_ns.saturating_sub(newest.event_ns) < RESTART_MARGIN_NS
            {
                return false;
            }
            self.start_over(arrival, cx, sink);
        }
        if Some(header.exponents) != newest.exponents {
            self.rescale(stream, header.exponents, arrival, cx, sink);
        }
        self.cursors[stream as usize] =
            Cursor { id: header.last_id, event_ns: header.event_ns, exponents: Some(header.exponents) };
        true
    }

    /// Whether a message that follows a hole should stop waiting for it to be filled.
    pub fn is_hole_final(&self, queue: &Queue, head: &Waiting, now_ns: u64, cx: &Context) -> bool {
        queue.is_passed_by(cx.shards[usize::from(self.shard)].senders)
            || now_ns.saturating_sub(head.queued_ns) >= HOLD_NS
    }

    pub fn set_state(
        &mut self,
        state: State,
        reason: Reason,
        recv_ns: i64,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) {
        cx.counters.symbols_live += u64::from(state == State::Live);
        cx.counters.symbols_live -= u64::from(self.state == State::Live);
        self.state = state;
        sink.publish(Origin { instrument: self.id, recv_ns, ..Origin::default() }.status(state, reason, 0));
    }

    /// Has [`Markets::resume`](super::Markets::resume) come back to this symbol.
    pub fn schedule(&mut self, cx: &mut Context) {
        if !std::mem::replace(&mut self.is_busy, true) {
            cx.busy.push_back(self.position);
        }
    }

    #[inline(always)]
    pub fn origin(&self, header: &Header<'_>, recv_ns: i64) -> Origin {
        let Exponents { price: price_exponent, qty: qty_exponent } = header.exponents;
        Origin { instrument: self.id, price_exponent, qty_exponent, event_ns: header.event_ns, recv_ns }
    }

    /// The id and levels of the newest quote, or [`NO_ID`].
    pub fn last_quote(&self) -> (i64, [RawLevel; 2]) {
        self.recent_quotes[self.quote_count as usize % RECENT_QUOTES]
    }

    #[inline(always)]
    fn end_wait_for(&mut self, stream: Stream, arrival: &Arrival, cx: &mut Context, sink: &mut impl Sink) {
        if self.awaited_stream == Some(stream) {
            cold_path();
            self.awaited_stream = None;
            self.set_state(State::Live, Reason::Synchronized, arrival.recv_ns, cx, sink);
        }
    }

    /// The venue's ids have begun again, as when the testnet is wiped.
    #[cold]
    #[inline(never)]
    fn start_over(&mut self, arrival: &Arrival, cx: &mut Context, sink: &mut impl Sink) {
        (self.cursors, self.last_trade_id) = ([Cursor::START; _], NO_ID);
        self.recent_quotes.fill((NO_ID, [(0, 0); 2]));
        self.early_trades.clear(&mut cx.pool);
        if cx.keeps_books {
            self.forget_diffs(cx);
            self.give_up_book(Reason::Restart, arrival, cx, sink);
        } else {
            cx.notices.push(Notice::Stale {
                symbol: self.position.into(),
                reason: Reason::Restart,
                update_id: 0,
            });
            self.set_state(self.state, Reason::Restart, arrival.recv_ns, cx, sink);
        }
    }

    /// Records carry their own exponents, so outside the book a change is only announced.
    #[cold]
    #[inline(never)]
    fn rescale(
        &mut self,
        stream: Stream,
        to: Exponents,
        arrival: &Arrival,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) {
        if stream == Stream::BestBidAsk {
            self.recent_quotes.fill((NO_ID, [(0, 0); 2]));
        }
        let is_change = self.cursors[stream as usize].exponents.is_some();
        if is_change && self.announced_exponents.replace(to) != Some(to) && stream != Stream::Depth {
            self.set_state(self.state, Reason::ExponentChanged, arrival.recv_ns, cx, sink);
        }
    }
}

/// Publishes one whole depth event.
#[inline]
pub(super) fn publish_levels(
    origin: Origin,
    kind: Kind,
    update_id: i64,
    bids: impl Iterator<Item = RawLevel>,
    asks: impl Iterator<Item = RawLevel>,
    sink: &mut impl Sink,
) {
    let mut event = DepthEvent::new(origin, kind, Flags::NONE, update_id);
    bids.for_each(|level| event.push(sink, Side::Buy, level));
    asks.for_each(|level| event.push(sink, Side::Sell, level));
    event.finish(sink);
}
