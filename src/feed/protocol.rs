//! A whole WebSocket feed as one state machine.

use std::collections::VecDeque;

use anyhow::Context;

use super::adapter::{Adapter, MessageHandler};
use super::counters::{FeedCounters, LineCounters};
use super::limits::nanos;
use super::lines::Lines;
use super::log_event::LogEvent;
use super::message::{Arbitration, Arrival, Header, Levels, Reply, Stream, Trades, Undecodable};
use super::refusal::Refusal;
use super::rest_limiter::RestLimiter;
use super::rules::{BookSource, RestSnapshots};
use super::settings::Settings;
use super::shards::ShardPlan;
use super::snapshot::{Purpose, SnapshotReply, SnapshotRequest};
use super::symbols::{SymbolHandler, Symbols};
use super::transport::{ConnectionSlot, Transport};
use crate::market::emit::{Refresh, Sink};
use crate::market::{Instrument, InstrumentId, RawLevel};

/// Events and the time in; records to a [`Sink`] and requests to a [`Transport`] out. It allocates only when made.
pub struct Protocol<A: Adapter> {
    adapter: A,
    symbols: Symbols<A>,
    lines: Lines<A>,
    rest: RestLimiter,
    /// One line's timers run at a time, so that a turn sends on two connections at most.
    next_line: usize,
    /// Silent shards that wait for REST.
    probes: VecDeque<usize>,
    snapshot_failures: u64,
    rate_limited: u64,
}

/// Takes one connection's decoded messages to their symbols, and the outcome of arbitration to its line.
struct Dispatcher<'a, A: Adapter, S> {
    slot: ConnectionSlot,
    symbols: &'a mut Symbols<A>,
    lines: &'a mut Lines<A>,
    sink: &'a mut S,
}

impl<A: Adapter> Protocol<A> {
    /// Defines the instruments, under ids of the sink's. From here on a symbol is known by its position among them.
    pub fn new(
        adapter: A,
        settings: &Settings,
        instruments: &[Instrument],
        (now_ns, wall_ns): (u64, i64),
        sink: &mut impl Sink,
    ) -> anyhow::Result<Self> {
        let plan = ShardPlan::new::<A>(settings, instruments.len())?;
        let names = Vec::from_iter(instruments.iter().map(Instrument::symbol));
        let subscriptions =
            plan.shards().map(|(symbols, streams)| adapter.subscriptions(&names[symbols], streams));
        let now = Arrival { recv_ns: wall_ns, now_ns, sender: 0 };
        let startup_weight = A::RULES.rest_snapshots().map_or(0, |rest| rest.startup_weight);
        Ok(Self {
            symbols: Symbols::new(settings, instruments, &plan, now, sink).with_context(|| {
                format!(
                    "{} symbols do not fit in the instrument table; raise engine.max_instruments",
                    instruments.len()
                )
            })?,
            lines: Lines::new(settings, subscriptions.collect(), now_ns),
            adapter,
            rest: RestLimiter::new(settings.rest_weight_per_minute, startup_weight, now_ns),
            next_line: 0,
            probes: VecDeque::with_capacity(plan.shard_count()),
            snapshot_failures: 0,
            rate_limited: 0,
        })
    }

    /// Sets the monotonic and the wall clock for the calls that follow. The first never goes back.
    #[inline(always)]
    pub fn set_time(&mut self, now_ns: u64, wall_ns: i64) {
        self.symbols.set_arrival(Arrival { recv_ns: wall_ns, now_ns: now_ns.max(self.now_ns()), sender: 0 });
    }

    /// Bytes have come from a connection at this time. Their messages follow.
    #[inline(always)]
    pub fn on_read(&mut self, slot: ConnectionSlot, now_ns: u64, recv_ns: i64) {
        let now_ns = now_ns.max(self.now_ns());
        self.symbols.set_arrival(Arrival { recv_ns, now_ns, sender: self.lines.on_read(slot, now_ns) });
    }

    /// A binary message of that read.
    #[inline(always)]
    pub fn on_binary(&mut self, slot: ConnectionSlot, payload: &[u8], sink: &mut impl Sink) {
        let Self { adapter, symbols, lines, .. } = self;
        adapter.on_binary(payload, Dispatcher { slot, symbols, lines, sink });
    }

    /// A text message of that read.
    #[inline(always)]
    pub fn on_text(&mut self, slot: ConnectionSlot, text: &str, sink: &mut impl Sink) {
        let Self { adapter, symbols, lines, .. } = self;
        adapter.on_text(text, Dispatcher { slot, symbols, lines, sink });
    }

    /// A ping of that read.
    #[cold]
    pub fn on_ping(&mut self, slot: ConnectionSlot, payload: &[u8]) {
        self.lines.on_ping(slot, payload);
    }

    /// A close frame of that read.
    #[cold]
    pub fn on_close_frame(&mut self, slot: ConnectionSlot, code: Option<u16>, reason: &str) {
        self.lines.on_close_frame(slot, code, reason);
    }

    /// A connection can be read no more.
    #[cold]
    pub fn on_broken(&mut self, slot: ConnectionSlot, transport: &mut impl Transport) {
        self.lines.on_broken(slot, self.now_ns(), transport);
        forward_shard_changes(&mut self.lines, &mut self.symbols);
    }

    /// A slot that should connect now. [`on_timer`](Self::on_timer) asks this by itself.
    pub fn next_connect(&mut self) -> Option<ConnectionSlot> {
        self.lines.next_connect(self.now_ns())
    }

    /// An attempt to connect has succeeded.
    pub fn on_opened(&mut self, slot: ConnectionSlot) {
        self.lines.on_opened(slot, self.now_ns());
        forward_shard_changes(&mut self.lines, &mut self.symbols);
    }

    /// An attempt to connect has failed, perhaps because the venue refused it.
    pub fn on_connect_failed(&mut self, slot: ConnectionSlot, refusal: Option<Refusal>) {
        self.pause_after(refusal);
        self.lines.on_connect_failed(slot, refusal, self.now_ns());
        forward_shard_changes(&mut self.lines, &mut self.symbols);
    }

    /// A fetch has ended. Any book left in `reply` is no longer needed, and can be freed elsewhere.
    pub fn on_snapshot(&mut self, reply: &mut SnapshotReply, sink: &mut impl Sink) {
        let (now_ns, symbol) = (self.now_ns(), reply.request.symbol);
        // HTTP 400 is about one symbol, which backs off by itself.
        let is_rest_failing =
            matches!(reply.outcome, Err(refusal) if refusal.is_none_or(|refusal| refusal.status != 400));
        self.rest.on_reply(is_rest_failing, now_ns);
        self.rest.pause_until(now_ns + reply.pause.map_or(0, nanos));
        if let Err(refusal) = reply.outcome {
            self.snapshot_failures += 1;
            self.pause_after(refusal);
        }
        match (reply.request.purpose, &mut reply.outcome) {
            (Purpose::Book, Ok(book)) => self.symbols.at(symbol, sink).on_rest_snapshot(book),
            (Purpose::Book, Err(refusal)) => self.symbols.at(symbol, sink).on_snapshot_failed(*refusal),
            (Purpose::Probe { shard }, outcome) => {
                let has_moved =
                    outcome.as_ref().ok().map(|book| self.symbols.is_behind(symbol, book.update_id()));
                self.lines.on_probed(shard, has_moved, now_ns);
                forward_shard_changes(&mut self.lines, &mut self.symbols);
            }
        }
    }

    /// Runs timers. Due about every millisecond.
    pub fn on_timer(&mut self, transport: &mut impl Transport, sink: &mut impl Sink) {
        let now_ns = self.now_ns();
        self.next_line = (self.next_line + 1) % self.lines.len();
        self.lines.on_timer(self.next_line, now_ns, transport);
        self.probes.extend(self.lines.take_silent_shard(self.next_line, now_ns));
        if let Some(shard) = self.symbols.check_timeouts(sink) {
            self.lines
                .retire_shard(shard, "the diffs of a symbol have stopped while its other streams go on");
        }
        if let Some(slot) = self.next_connect() {
            transport.connect(slot);
        }
        match A::RULES.book_source {
            BookSource::Rest(rest) => self.next_request(&rest).into_iter().for_each(|it| transport.fetch(it)),
            BookSource::Stream { .. } => self.resubscribe_for_snapshots(sink),
        }
        forward_shard_changes(&mut self.lines, &mut self.symbols);
    }

    /// Whether [`resume`](Self::resume) has anything to do.
    #[inline(always)]
    pub fn is_busy(&self) -> bool {
        self.symbols.is_busy()
    }

    /// Does one bounded piece of a large job: a snapshot, a queue, or the statuses of a shard's symbols.
    pub fn resume(&mut self, sink: &mut impl Sink) {
        self.symbols.resume(sink);
    }

    /// Publishes all that can be published of what has been received. Nothing may follow.
    pub fn finish(&mut self, sink: &mut impl Sink) {
        while self.continue_refresh(usize::MAX, sink) || self.is_busy() {
            self.resume(sink);
        }
    }

    /// Starts to repeat a price-level book for a reader.
    pub fn begin_refresh(&mut self, id: InstrumentId, sink: &mut impl Sink) -> Refresh {
        self.symbols.begin_refresh(id, sink)
    }

    /// Publishes about `max_records` more of that book, and says whether there is more to come.
    pub fn continue_refresh(&mut self, max_records: usize, sink: &mut impl Sink) -> bool {
        self.symbols.continue_refresh(max_records, sink)
    }

    /// Whether some symbols have used up `max_reconnect_attempts` on all of their lines.
    pub fn has_given_up(&self) -> bool {
        self.lines.has_given_up()
    }

    /// The next thing to log.
    pub fn take_log_event(&mut self) -> Option<LogEvent<A::Error>> {
        self.lines.log.pop().or_else(|| self.symbols.take_log_event())
    }

    /// The counters about all symbols.
    pub fn counters(&self) -> FeedCounters {
        let counters = self.symbols.counters();
        FeedCounters {
            snapshot_requests: self.rest.requests,
            snapshot_failures: self.snapshot_failures,
            rest_weight: self.rest.weight,
            rate_limited: self.rate_limited,
            dropped_logs: counters.dropped_logs + self.lines.log.dropped,
            ..counters
        }
    }

    /// The counters of a line, as numbered by [`ConnectionSlot::line`].
    pub fn line_counters(&self, line: usize) -> LineCounters {
        self.lines.counters(line, self.now_ns())
    }

    #[inline(always)]
    fn now_ns(&self) -> u64 {
        self.symbols.arrival().now_ns
    }

    /// A probe goes first: it is cheap, and live books may be wrong until it is answered.
    fn next_request(&mut self, rest: &RestSnapshots) -> Option<SnapshotRequest> {
        let now_ns = self.now_ns();
        if self.rest.is_in_flight() {
            return None;
        }
        let mut try_request = |depth| self.rest.try_request(rest.weights.of(depth), now_ns);
        let Some(shard) = self.probes.pop_front() else { return self.symbols.next_rest_request(try_request) };
        let probe = self.symbols.probe(shard, rest.probe_depth).filter(|probe| try_request(probe.depth));
        if probe.is_none() {
            self.lines.on_probed(shard, None, now_ns);
        }
        probe
    }

    /// With no REST call, a snapshot takes a new subscription, and a silent shard cannot be probed.
    fn resubscribe_for_snapshots(&mut self, sink: &mut impl Sink) {
        if let Some(shard) = self.probes.pop_front() {
            self.lines.on_probed(shard, None, self.now_ns());
        }
        if let Some(shard) = self.symbols.next_resubscription(sink) {
            self.lines.retire_shard(shard, "a book needs the snapshot that opens a subscription");
        }
    }

    fn pause_after(&mut self, refusal: Option<Refusal>) {
        if let Some(pause) = refusal.and_then(|refusal| refusal.pause(A::RULES.default_pauses)) {
            let until_ns = self.now_ns() + nanos(pause);
            self.rest.pause_until(until_ns);
            self.lines.pause_until(until_ns);
            self.rate_limited += 1;
        }
    }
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
    fn on_book_restart(&mut self, symbol: &[u8]) {
        if let Some(mut symbol) = self.symbols.find(symbol, self.sink) {
            symbol.on_book_restart();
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

fn forward_shard_changes<A: Adapter>(lines: &mut Lines<A>, symbols: &mut Symbols<A>) {
    while let Some((shard, change)) = lines.take_change() {
        symbols.set_senders(shard, change.senders);
        if let Some(reason) = change.outage {
            symbols.on_outage(shard, reason);
        }
        if change.has_new_connection {
            symbols.on_connected(shard);
        }
    }
}
