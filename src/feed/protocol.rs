//! A whole WebSocket feed as one state machine.

use anyhow::ensure;

use super::adapter::Adapter;
use super::book::Book;
use super::counters::{FeedCounters, LineCounters};
use super::dispatch::{Dispatcher, forward_shard_changes};
use super::lines::Lines;
use super::log_event::LogEvent;
use super::message::Arrival;
use super::refusal::Refusal;
use super::rest_scheduler::RestScheduler;
use super::roster::{Listing, Roster, RosterUpdate};
use super::rules::BookSource;
use super::settings::Settings;
use super::shards::ShardPlan;
use super::snapshot::{CatalogReply, Purpose, SnapshotReply};
use super::symbols::{Suspect, Symbols};
use super::transport::{ConnectionSlot, Transport};
use crate::market::InstrumentId;
use crate::market::emit::{Refresh, Sink};

/// A definition and a status are seven records.
const SYMBOL_CHANGES_PER_TURN: usize = 4;

/// Events and the time in; records to a [`Sink`] and requests to a [`Transport`] out. It allocates only when made.
pub struct Protocol<A: Adapter> {
    adapter: A,
    symbols: Symbols<A>,
    lines: Lines<A>,
    rest: RestScheduler,
    /// One line's timers run at a time, so that a turn sends on two connections at most.
    next_line: usize,
    pending: Option<PendingUpdate>,
}

/// Memory that the protocol no longer needs, to be freed on another thread.
#[allow(missing_docs, reason = "the types say it")]
pub enum Garbage {
    Book(Box<Book>),
    Roster(Box<RosterUpdate>),
}

/// An update, and how many of its symbols and shards have been applied.
struct PendingUpdate {
    update: Box<RosterUpdate>,
    symbols_done: usize,
    shards_done: usize,
}

impl<A: Adapter> Protocol<A> {
    /// Defines the instruments, under ids of the sink's. From here on a symbol is known by its position, at first
    /// that in `listings`. The roster makes the updates for later lists.
    pub fn new(
        settings: &Settings,
        listings: &[Listing],
        (now_ns, wall_ns): (u64, i64),
        sink: &mut impl Sink,
    ) -> anyhow::Result<(Self, Roster<A>)> {
        let plan = ShardPlan::new::<A>(settings, listings.len())?;
        settings.check_room_for(listings.len())?;
        let trading = listings.iter().filter(|listing| listing.is_trading).count();
        let mut protocol = Self {
            adapter: A::default(),
            symbols: Symbols::new(settings, &plan, trading, Arrival { recv_ns: wall_ns, now_ns, sender: 0 }),
            lines: Lines::new(&settings.connection, &plan),
            rest: RestScheduler::new(settings, plan.max_line_count(), now_ns),
            next_line: 0,
            pending: None,
        };
        let mut roster = Roster::new(settings, plan);
        let (mut update, _) = roster.update(listings, |_| true);
        protocol.symbols.begin_update(&mut update);
        let all_fit = update.symbols.iter_mut().all(|change| protocol.symbols.apply_change(change, sink));
        ensure!(all_fit, "another venue has filled the instrument table; raise engine.max_instruments");
        update.shards.iter_mut().for_each(|shard| _ = protocol.lines.try_update(shard, now_ns));
        Ok((protocol, roster))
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
        let is_rate_limited = self.lines.on_connect_failed(slot, refusal, self.now_ns());
        self.rest.counts.rate_limited += u64::from(is_rate_limited);
        forward_shard_changes(&mut self.lines, &mut self.symbols);
    }

    /// A fetch has ended.
    pub fn on_snapshot(&mut self, reply: SnapshotReply, sink: &mut impl Sink) {
        let (now_ns, id, position) = (self.now_ns(), reply.request.id, reply.request.symbol);
        self.rest.on_snapshot::<A>(&reply, now_ns);
        match reply.request.purpose {
            Purpose::Book => self.symbols.at(position, sink).on_rest_snapshot(id, reply.outcome),
            Purpose::Extension => {
                self.symbols.at(position, sink).on_extension_snapshot(id, reply.outcome.ok())
            }
            Purpose::Symbol => {
                reply.outcome.iter().for_each(|book| self.symbols.at(position, sink).on_probe(id, book));
                self.symbols.garbage().extend(reply.outcome);
            }
            Purpose::Shard(shard) => {
                let has_moved =
                    reply.outcome.as_ref().ok().map(|it| self.symbols.is_behind(position, it.update_id()));
                self.lines.on_probed(shard, has_moved, now_ns);
                forward_shard_changes(&mut self.lines, &mut self.symbols);
                self.symbols.garbage().extend(reply.outcome);
            }
        }
    }

    /// A read of the definitions has ended. What it changed comes through [`on_roster_update`](Self::on_roster_update).
    pub fn on_catalog(&mut self, reply: &CatalogReply) {
        self.rest.on_catalog::<A>(reply, self.now_ns());
    }

    /// Has the definitions read as soon as the venue's limits allow.
    pub fn request_catalog(&mut self) {
        self.rest.read_catalog_now();
    }

    /// Whether the last update has been applied and its garbage taken, so that another can come.
    pub fn can_take_update(&self) -> bool {
        self.pending.is_none()
    }

    /// Starts to apply the roster's next update.
    pub fn on_roster_update(&mut self, mut update: Box<RosterUpdate>) {
        assert!(self.can_take_update(), "updates are applied one at a time");
        self.symbols.begin_update(&mut update);
        self.pending = Some(PendingUpdate { update, symbols_done: 0, shards_done: 0 });
    }

    /// Runs timers. Due about every millisecond.
    pub fn on_timer(&mut self, transport: &mut impl Transport, sink: &mut impl Sink) {
        self.continue_update(sink);
        self.check_next_line(transport);
        self.check_next_symbols(sink);
        if let Some(slot) = self.next_connect() {
            transport.connect(slot);
        }
        if self.rest.take_catalog_turn(&mut self.symbols) {
            transport.fetch_catalog();
        }
        match A::RULES.book_source {
            // Each reply leaves a book to be freed, so requests wait for those to be taken.
            BookSource::Rest(_) if !self.symbols.garbage().is_empty() => {}
            BookSource::Rest(rest) => {
                let request = self.rest.next_request(&rest, &mut self.symbols, &mut self.lines);
                request.into_iter().for_each(|request| transport.fetch(request));
            }
            BookSource::Stream { .. } => self.resubscribe_for_snapshots(sink),
        }
        forward_shard_changes(&mut self.lines, &mut self.symbols);
    }

    /// The next thing to free. It must be taken as often as the timers run.
    pub fn take_garbage(&mut self) -> Option<Garbage> {
        let is_applied = |it: &mut PendingUpdate| {
            (it.symbols_done, it.shards_done) == (it.update.symbols.len(), it.update.shards.len())
        };
        let book = self.symbols.garbage().pop().map(Garbage::Book);
        book.or_else(|| self.pending.take_if(is_applied).map(|pending| Garbage::Roster(pending.update)))
    }

    /// How many lines there are now.
    pub fn line_count(&self) -> usize {
        self.lines.len()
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
        let (counters, rest) = (self.symbols.counters(), self.rest.counts);
        let (snapshot_requests, rest_weight) = self.rest.snapshots_requested();
        FeedCounters {
            snapshot_requests,
            rest_weight,
            snapshot_failures: rest.snapshot_failures,
            rate_limited: rest.rate_limited,
            definition_reads: rest.definition_reads,
            definition_failures: rest.definition_failures,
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

    /// Symbols come first, so that none is subscribed before it exists.
    fn continue_update(&mut self, sink: &mut impl Sink) {
        let now_ns = self.now_ns();
        let Some(PendingUpdate { update, symbols_done, shards_done }) = &mut self.pending else { return };
        for change in update.symbols[*symbols_done..].iter_mut().take(SYMBOL_CHANGES_PER_TURN) {
            self.symbols.apply_change(change, sink);
            *symbols_done += 1;
        }
        if let Some(shard) =
            update.shards.get_mut(*shards_done).filter(|_| *symbols_done == update.symbols.len())
        {
            *shards_done += usize::from(self.lines.try_update(shard, now_ns));
        }
    }

    fn check_next_line(&mut self, transport: &mut impl Transport) {
        let (Some(line), now_ns) = ((self.next_line + 1).checked_rem(self.lines.len()), self.now_ns()) else {
            return;
        };
        self.next_line = line;
        self.lines.on_timer(line, now_ns, transport);
        self.rest.silent_shards.extend(self.lines.take_silent_shard(line, now_ns));
    }

    fn check_next_symbols(&mut self, sink: &mut impl Sink) {
        let now_ns = self.now_ns();
        match self.symbols.check_timeouts(sink) {
            Some(Suspect::StreamStopped(shard)) => {
                self.lines.retire_shard(
                    shard,
                    "a stream of one symbol has stopped while others go on",
                    now_ns,
                );
            }
            Some(Suspect::TradesOverdue(shard)) => {
                let why =
                    "a busy symbol has had no trade for a long time, though the market may just be quiet";
                self.lines.retire_shard_as_precaution(shard, why, now_ns);
            }
            None => {}
        }
        if self.symbols.take_doubt_about_definitions() {
            self.rest.read_catalog_soon();
        }
    }

    /// With no REST call, a snapshot takes a new subscription, and a silent shard cannot be probed.
    fn resubscribe_for_snapshots(&mut self, sink: &mut impl Sink) {
        let now_ns = self.now_ns();
        if let Some(shard) = self.rest.silent_shards.pop_front() {
            self.lines.on_probed(shard, None, now_ns);
        }
        if let Some(shard) = self.symbols.next_resubscription(sink) {
            self.lines.retire_shard(shard, "a book needs the snapshot that opens a subscription", now_ns);
        }
    }
}
