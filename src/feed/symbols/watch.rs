//! Notices one stream of one symbol that has stopped while its connection goes on.
//!
//! A stream has stopped if, for `data_timeout`, it has sent nothing although another source shows that it should
//! have: the book, another stream, or a REST probe of a symbol that is idle altogether. Nothing shows that a trade
//! took place, so a trade stream is only suspected, when it falls far short of its own rate.

use super::shared::Shared;
use super::symbol::{Symbol, SymbolHandler, TradeRate};
use crate::book::hidden_quote;
use crate::feed::adapter::Adapter;
use crate::feed::book::{Book, Top};
use crate::feed::limits::SECOND_NS;
use crate::feed::log_event::LogEvent;
use crate::feed::message::{Header, NO_ID, Stream};
use crate::market::emit::Sink;
use crate::market::{Decimal, Reason, Side, State};

/// A symbol that lacks a quote or top levels gets them from REST after this long.
const SEED_AFTER_NS: u64 = SECOND_NS;
/// Data can trail the news of a halt by this much.
const HALT_GRACE_NS: u64 = 5 * SECOND_NS;
/// A rate is known once this many separate seconds have had a trade.
const MIN_ACTIVE_SECONDS: u64 = 20;
/// Trades come in bursts, so only a pause of this many mean intervals is suspect.
const SUSPECT_INTERVALS: u64 = 60;

/// The wait before another connection is tried for a stream that stays dead doubles this often.
const MAX_RETRY_DOUBLINGS: u32 = 6;

/// What a check of a symbol found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Finding {
    /// This stream has stopped, and the symbol is stale.
    Stopped(Stream),
    /// Its trades may have stopped.
    TradesOverdue,
}

impl<A: Adapter, S: Sink> SymbolHandler<'_, A, S> {
    pub(super) fn check_streams(&mut self) -> Option<Finding> {
        let now_ns = self.shared.arrival.now_ns;
        let has_moved = self.symbol.sample_cursors(now_ns);
        self.check_definition(has_moved.contains(&true));
        if let Some(stream) = self.symbol.watch.stopped {
            return self.check_stopped_stream(stream);
        }
        if self.symbol.state != State::Live {
            return None;
        }
        let newest = self.symbol.newest_top();
        let streams = [Stream::Depth, Stream::BestBidAsk, Stream::Depth20];
        let silent_since = streams.map(|stream| {
            let is_due = self.shared.takes(stream)
                && self.symbol.owes_message(stream, newest, has_moved[stream as usize]);
            let since_ns = &mut self.symbol.watch.due_since_ns[stream as usize];
            *since_ns = is_due.then(|| since_ns.filter(|_| !has_moved[stream as usize]).unwrap_or(now_ns));
            *since_ns
        });
        let timeout_ns = self.shared.data_timeout_ns;
        match streams
            .into_iter()
            .zip(silent_since)
            .find(|(_, since)| since.is_some_and(|it| now_ns - it >= timeout_ns))
        {
            Some((stream, _)) => Some(self.on_stream_stopped(stream)),
            None => self.symbol.are_trades_overdue(timeout_ns, now_ns).then_some(Finding::TradesOverdue),
        }
    }

    /// Takes the reply to the probe with this `id`.
    pub fn on_probe(&mut self, id: u64, book: &Book) {
        if self.symbol.watch.probe_id.take_if(|awaited| *awaited == id).is_none() {
            return;
        }
        let is_newest = self.symbol.newest_top().is_none_or(|top| top.update_id <= book.update_id);
        if self.symbol.lacks_values(self.shared) && is_newest && book.validate().is_ok() {
            self.seed_from(book);
        }
        self.symbol.watch.probed = Some(book.top());
    }

    /// With no book of its own, a symbol takes its latest values from a probe's.
    fn seed_from(&mut self, book: &Book) {
        let header = Header { exponents: book.exponents, ..Header::default() };
        let origin = self.symbol.origin(&header, self.shared.arrival.recv_ns);
        if self.shared.takes(Stream::Depth20) {
            let [bids, asks] = [Side::Buy, Side::Sell].map(|side| book.levels.levels(side));
            self.sink.set_top(&origin, book.update_id, bids, asks);
        }
        if self.shared.takes(Stream::BestBidAsk)
            && let Some(quote) =
                hidden_quote(&self.symbol.shown_quote(), &book.levels, book.update_id, &origin)
        {
            self.set_quote(quote);
        }
        (self.symbol.awaited_stream, self.symbol.watch.is_seeded) = (None, true);
        self.symbol.snapshot_id = book.update_id;
        self.set_state(State::Live, Reason::Synchronized);
    }

    fn on_stream_stopped(&mut self, stream: Stream) -> Finding {
        self.shared.counters.stream_stalls += 1;
        self.shared.log.push(LogEvent::StreamStopped { symbol: self.symbol.position.into(), stream });
        // A halt would explain it.
        self.shared.doubts_definitions = true;
        self.symbol.sync.senders_lost_at_load = None;
        self.on_outage(Reason::Silence);
        let (id, watch) = (self.symbol.cursor(stream).id, &mut self.symbol.watch);
        let is_repeat = watch.stopped_at_ids[stream as usize].replace(id) == Some(id);
        let retry_ns = self.shared.arrival.now_ns + 2 * self.shared.data_timeout_ns;
        (watch.stopped, watch.retry) = (Some(stream), is_repeat.then_some((1, retry_ns)));
        Finding::Stopped(stream)
    }

    fn check_stopped_stream(&mut self, stream: Stream) -> Option<Finding> {
        let (id, watch) = (self.symbol.cursor(stream).id, &mut self.symbol.watch);
        if watch.stopped_at_ids[stream as usize] != Some(id) {
            watch.retry = None;
            self.on_connected();
            return None;
        }
        let now_ns = self.shared.arrival.now_ns;
        let (tries, at_ns) = watch.retry.as_mut().filter(|(_, at_ns)| now_ns >= *at_ns)?;
        *tries = MAX_RETRY_DOUBLINGS.min(*tries + 1);
        *at_ns = now_ns + (self.shared.data_timeout_ns << *tries);
        Some(Finding::Stopped(stream))
    }

    /// Has the definitions read again, once, if a halted symbol has data or a price is off its tick.
    fn check_definition(&mut self, has_new_data: bool) {
        let symbol = &mut *self.symbol;
        if !has_new_data || symbol.watch.has_contradicted {
            return;
        }
        let is_off_tick = |top: Top| {
            let tick = symbol.tick.mantissa_at(top.exponents.price).filter(|&tick| tick > 0);
            tick.is_some_and(|tick| top.levels.iter().any(|&(price, _)| price % tick != 0))
        };
        let is_contradicted = match symbol.state {
            State::Closed => self.shared.arrival.now_ns - symbol.watch.defined_ns >= HALT_GRACE_NS,
            _ => symbol.newest_top().is_some_and(is_off_tick),
        };
        symbol.watch.has_contradicted = is_contradicted;
        self.shared.doubts_definitions |= is_contradicted;
    }
}

impl Symbol {
    /// Whether a probe is due: it has been idle for `data_timeout`, or has no book and lacks its latest values.
    pub fn is_due_a_probe<A: Adapter>(&self, shared: &Shared<A>) -> bool {
        let idle_ns = shared.arrival.now_ns - self.watch.active_ns;
        if self.lacks_values(shared) {
            return shared.arrival.now_ns - self.watch.probed_ns
                >= SEED_AFTER_NS << self.watch.seed_attempts.min(6);
        }
        let can_be_probed =
            [Stream::Depth, Stream::BestBidAsk, Stream::Depth20].into_iter().any(|it| shared.takes(it));
        can_be_probed && self.state == State::Live && idle_ns >= shared.data_timeout_ns
    }

    pub fn set_tick(&mut self, tick: Decimal, now_ns: u64) {
        (self.tick, self.watch.defined_ns, self.watch.has_contradicted) = (tick, now_ns, false);
    }

    fn lacks_values<A: Adapter>(&self, shared: &Shared<A>) -> bool {
        let has_none = |stream| shared.takes(stream) && self.cursor(stream).id == NO_ID;
        let never_had = !self.watch.is_seeded && (has_none(Stream::BestBidAsk) || has_none(Stream::Depth20));
        !shared.keeps_books && (self.awaited_stream.is_some() || (self.state == State::Live && never_had))
    }

    /// Says, by stream, whether a message has come since the last call.
    fn sample_cursors(&mut self, now_ns: u64) -> [bool; Stream::ALL.len()] {
        let ids = self.cursors.map(|cursor| cursor.id);
        let before = std::mem::replace(&mut self.watch.seen_ids, ids);
        let has_moved = Stream::ALL.map(|stream| ids[stream as usize] != before[stream as usize]);
        if has_moved[Stream::Trade as usize] {
            self.watch.trades.on_trade(now_ns);
        }
        if Stream::ALL.into_iter().any(|stream| stream != Stream::Trade && has_moved[stream as usize]) {
            self.watch.active_ns = now_ns;
        }
        has_moved
    }

    /// The best levels according to the source that is furthest ahead.
    fn newest_top(&self) -> Option<Top> {
        let book = (self.checkable_id != NO_ID).then(|| self.sync.book.top());
        let sources =
            [self.top_of(Stream::BestBidAsk), self.top_of(Stream::Depth20), book, self.watch.probed];
        sources.into_iter().flatten().max_by_key(|top| top.update_id)
    }

    fn top_of(&self, stream: Stream) -> Option<Top> {
        match stream {
            Stream::BestBidAsk => self.last_quote(),
            _ => self.sync.top20.top(),
        }
    }

    /// Whether `newest` shows a change that the stream should have reported.
    fn owes_message(&mut self, stream: Stream, newest: Option<Top>, has_moved: bool) -> bool {
        let Some(newest) = newest else { return false };
        if stream == Stream::Depth {
            return newest.update_id > self.sync.book.update_id;
        }
        // What an outage hid is not owed, so until its next message the stream is compared with how things were then.
        let reported = if has_moved { self.top_of(stream) } else { self.watch.reported[stream as usize] };
        let reported = *self.watch.reported[stream as usize].insert(reported.unwrap_or(newest));
        newest.update_id > reported.update_id.max(self.cursor(stream).id) && newest.differs_from(&reported)
    }

    /// True once for each such pause, and only while the book's own streams go on.
    fn are_trades_overdue(&mut self, timeout_ns: u64, now_ns: u64) -> bool {
        let TradeRate { first_ns, last_ns, active_seconds } = self.watch.trades;
        let is_overdue = active_seconds >= MIN_ACTIVE_SECONDS
            && now_ns - last_ns >= timeout_ns.max((last_ns - first_ns) / active_seconds * SUSPECT_INTERVALS)
            && now_ns - self.watch.active_ns < timeout_ns;
        if is_overdue {
            self.watch.trades = TradeRate::default();
        }
        is_overdue
    }
}

impl TradeRate {
    fn on_trade(&mut self, now_ns: u64) {
        if self.active_seconds == 0 {
            self.first_ns = now_ns;
        }
        self.active_seconds +=
            u64::from(self.active_seconds == 0 || now_ns / SECOND_NS != self.last_ns / SECOND_NS);
        self.last_ns = now_ns;
    }
}
