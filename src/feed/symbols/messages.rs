//! The path of each kind of message, from arbitration to the sink.
//!
//! Quotes and top levels stand alone, so the newest wins. Trades and diffs form chains, so one that comes before
//! its predecessor waits for as long as another connection may still deliver that. Each `on_` function returns
//! whether this was the message's first copy.

use std::hint::cold_path;

use super::symbol::{Cursor, SymbolHandler};
use crate::feed::adapter::{Adapter, Continuity};
use crate::feed::limits::RESTART_MARGIN_NS;
use crate::feed::log_event::LogEvent;
use crate::feed::message::{Exponents, Header, Levels, NO_ID, Stream, Trades};
use crate::market::emit::Sink;
use crate::market::{Kind, RawLevel, Reason, State};

impl<A: Adapter, S: Sink> SymbolHandler<'_, A, S> {
    #[inline(always)]
    pub fn on_quote(&mut self, header: &Header, bid_and_ask @ [bid, ask]: [RawLevel; 2]) -> bool {
        if self.is_overtaken(Stream::BestBidAsk, header) || !self.advance(Stream::BestBidAsk, header) {
            self.end_wait_for(Stream::BestBidAsk, header);
            return false;
        }
        let origin = self.symbol.origin(header, self.shared.arrival.recv_ns);
        self.sink.publish(origin.bbo(header.last_id, bid, ask));
        self.sink.end_message(&origin);

        self.symbol.remember_quote(header.last_id, bid_and_ask);
        if header.last_id == self.symbol.checkable_id {
            self.cross_check();
        }
        self.end_wait_for(Stream::BestBidAsk, header);
        true
    }

    #[inline]
    pub fn on_top20(&mut self, header: &Header, bids: impl Levels, asks: impl Levels) -> bool {
        if self.is_overtaken(Stream::Depth20, header) || !self.advance(Stream::Depth20, header) {
            self.end_wait_for(Stream::Depth20, header);
            return false;
        }
        self.symbol.sync.top20.prefetch();
        let origin = self.symbol.origin(header, self.shared.arrival.recv_ns);
        self.publish_levels(origin, (Kind::Depth20, header.last_id), bids.clone(), asks.clone());

        let top20 = &mut self.symbol.sync.top20;
        top20.set(header, bids, asks);
        if !self.shared.keeps_books {
            let [bids, asks] = top20.sides().map(|side| side.iter().copied());
            self.sink.set_top(&origin, header.last_id, bids, asks);
            self.end_wait_for(Stream::Depth20, header);
        } else if header.last_id == self.symbol.checkable_id {
            self.cross_check();
        }
        true
    }

    #[inline]
    pub fn on_trades(&mut self, header: &Header, trades: impl Trades) -> bool {
        self.advance(Stream::Trade, header);
        self.sequence_trades(header, trades)
    }

    /// `None` if nobody asked for diffs.
    #[inline]
    pub fn on_diff(&mut self, header: &Header, bids: impl Levels, asks: impl Levels) -> Option<bool> {
        if !self.shared.keeps_books {
            return None;
        }
        if self.is_from_before_renumbering(header) {
            return Some(false);
        }
        if A::RULES.renumbers_books && header.last_id < header.first_id.saturating_sub(1) {
            if header.event_ns == self.symbol.sync.renumbered_event_ns {
                return Some(false);
            }
            self.on_renumbering(header);
        }
        let is_newest = self.advance(Stream::Depth, header);
        Some(self.sequence_diff(header, bids, asks).unwrap_or(is_newest))
    }

    /// Every new connection sends one, where books start from the stream.
    pub fn on_stream_snapshot(&mut self, header: &Header, bids: impl Levels, asks: impl Levels) {
        let is_wanted = self.shared.keeps_books
            && A::RULES.rest_snapshots().is_none()
            && self.symbol.state != State::Closed;
        if is_wanted && !self.is_from_before_renumbering(header) {
            self.advance(Stream::Depth, header);
            self.sequence_snapshot(header, bids, asks);
        }
    }

    /// The venue says that the book's ids begin again. Its snapshot follows, and each line has a copy of both.
    pub fn on_book_restart(&mut self, event_ns: i64) {
        if event_ns > self.symbol.sync.renumbered_event_ns {
            self.forget_book_ids(event_ns);
            if self.shared.keeps_books {
                self.restart_book();
            }
        }
    }

    /// A diff takes the ids down. Queues are in order of id, so the book survives only if it applies at once.
    #[cold]
    fn on_renumbering(&mut self, header: &Header) {
        self.forget_book_ids(header.event_ns);
        self.cancel_extension();
        let sync = &self.symbol.sync;
        if !(sync.is_following()
            && sync.diffs.is_empty()
            && A::continuity(sync.book.update_id, header) == Continuity::Next)
        {
            self.restart_book();
        }
    }

    fn forget_book_ids(&mut self, event_ns: i64) {
        let symbol = &mut *self.symbol;
        [Stream::BestBidAsk, Stream::Depth, Stream::Depth20]
            .into_iter()
            .for_each(|it| symbol.cursors[it as usize] = Cursor::START);
        symbol.forget_quotes();
        symbol.snapshot_id = NO_ID;
        (symbol.sync.renumbered_event_ns, symbol.sync.top20.update_id) = (event_ns, NO_ID);
        (symbol.watch.reported, symbol.watch.probed, symbol.watch.probe_id) = ([None; _], None, None);
    }

    #[inline(always)]
    fn is_from_before_renumbering(&self, header: &Header) -> bool {
        A::RULES.renumbers_books && header.event_ns < self.symbol.sync.renumbered_event_ns
    }

    /// A lagging connection may be closed before it catches up, so it must not undo what a snapshot has shown.
    #[inline(always)]
    fn is_overtaken(&self, stream: Stream, header: &Header) -> bool {
        header.last_id < self.symbol.snapshot_id && {
            cold_path();
            !self.is_message_current(stream)
        }
    }

    /// Moves a stream's cursor, and says whether the message is the newest yet.
    #[inline(always)]
    fn advance(&mut self, stream: Stream, header: &Header) -> bool {
        if stream != Stream::Trade && self.is_from_before_renumbering(header) {
            return false;
        }
        let newest = *self.symbol.cursor(stream);
        if header.last_id <= newest.id {
            if header.last_id == newest.id
                || header.event_ns.saturating_sub(newest.event_ns) < RESTART_MARGIN_NS
                || self.may_predate_clock_step(stream, header)
            {
                return false;
            }
            self.on_ids_restarted();
        } else if header.event_ns < newest.event_ns {
            cold_path();
            self.symbol.clock_stepped_from_ns = newest.event_ns.max(self.symbol.clock_stepped_from_ns);
        }
        if Some(header.exponents) != newest.exponents {
            self.on_new_exponents(stream, header.exponents);
        }
        self.symbol.cursors[stream as usize] =
            Cursor { id: header.last_id, event_ns: header.event_ns, exponents: Some(header.exponents) };
        true
    }

    /// After the venue's clock has stepped back, a slower line's copies have lower ids and later times too.
    #[cold]
    fn may_predate_clock_step(&self, stream: Stream, header: &Header) -> bool {
        header.event_ns.abs_diff(self.symbol.clock_stepped_from_ns) < RESTART_MARGIN_NS as u64
            || !self.is_message_current(stream)
    }

    /// With no book, an outage ends with the stream's next message, even one that repeats the last.
    #[inline(always)]
    fn end_wait_for(&mut self, stream: Stream, header: &Header) {
        if self.symbol.awaited_stream == Some(stream) {
            cold_path();
            if header.last_id == self.symbol.cursor(stream).id && self.is_message_current(stream) {
                self.symbol.awaited_stream = None;
                self.set_state(State::Live, Reason::Synchronized);
            }
        }
    }

    /// All of the venue's ids have begun again, as when a testnet is wiped.
    #[cold]
    #[inline(never)]
    fn on_ids_restarted(&mut self) {
        self.forget_book_ids(self.symbol.sync.renumbered_event_ns);
        let symbol = &mut *self.symbol;
        (symbol.cursors, symbol.last_trade_id) = ([Cursor::START; _], NO_ID);
        symbol.early_trades.clear(&mut self.shared.pool);
        if self.shared.keeps_books {
            return self.restart_book();
        }
        self.shared.log.push(LogEvent::Stale {
            symbol: symbol.position.into(),
            reason: Reason::Restart,
            update_id: 0,
        });
        self.set_state(self.symbol.state, Reason::Restart);
    }

    /// Records carry their own exponents, so outside the book a change is only announced.
    #[cold]
    #[inline(never)]
    fn on_new_exponents(&mut self, stream: Stream, to: Exponents) {
        if stream == Stream::BestBidAsk {
            self.symbol.forget_quotes();
        }
        let is_change = self.symbol.cursor(stream).exponents.is_some();
        if is_change && self.symbol.announced_exponents.replace(to) != Some(to) && stream != Stream::Depth {
            self.set_state(self.symbol.state, Reason::ExponentChanged);
        }
    }
}
