//! Every symbol, and the work on them that is done a piece at a time.

use std::hint::cold_path;

use super::lookup::Lookup;
use super::shared::Shared;
use super::symbol::{BookSync, Fetch, Symbol, SymbolHandler};
use crate::feed::adapter::Adapter;
use crate::feed::book::Book;
use crate::feed::counters::FeedCounters;
use crate::feed::limits::{REPLY_TIMEOUT_NS, SECOND_NS, nanos};
use crate::feed::log_event::LogEvent;
use crate::feed::message::{Arrival, Exponents, NO_ID, Stream, Undecodable};
use crate::feed::rules::BookSource;
use crate::feed::settings::Settings;
use crate::feed::shards::ShardPlan;
use crate::feed::snapshot::{Purpose, SnapshotRequest};
use crate::market::emit::{Refresh, Sink};
use crate::market::{Instrument, InstrumentId, Reason, State};

/// A turn's share of a snapshot, and of queued messages. Each is some microseconds of work.
const RECORDS_PER_TURN: usize = 64;
const QUEUED_BYTES_PER_TURN: usize = 1024;
/// How many symbols one call looks at. Their memory is probably cold.
const SYMBOLS_PER_TURN: usize = 16;

/// Every symbol.
pub struct Symbols<A: Adapter> {
    lookup: Lookup,
    symbols: Box<[Symbol]>,
    shared: Shared<A>,
    /// The symbol whose book is being repeated for a reader.
    refreshing: usize,
    /// The last symbol whose timeouts were checked.
    last_checked: usize,
    stall_timeout_ns: u64,
    /// Undecodable messages are logged once a second at most.
    next_undecodable_log_ns: u64,
}

impl<A: Adapter> Symbols<A> {
    /// Defines the instruments. `None` if the sink has no room for them.
    pub(in crate::feed) fn new(
        settings: &Settings,
        instruments: &[Instrument],
        plan: &ShardPlan,
        now: Arrival,
        sink: &mut impl Sink,
    ) -> Option<Self> {
        let mut shared = Shared::<A>::new(settings, plan, instruments.len(), now);
        let mut symbols = Vec::with_capacity(instruments.len());
        for (first_shard, (positions, _)) in plan.shards().enumerate().step_by(plan.shards_per_group()) {
            for position in positions {
                let id = sink.allocate_instrument()?;
                sink.define(&instruments[position].with_id(id), 0, now.recv_ns);
                let sync = empty_book(A::RULES.book_source, settings, instruments.len());
                let mut symbol = Symbol::new(id, position, first_shard, sync);
                SymbolHandler { symbol: &mut symbol, shared: &mut shared, sink }
                    .set_state(State::Syncing, Reason::Starting);
                symbols.push(symbol);
            }
        }
        Some(Self {
            lookup: Lookup::new(instruments.iter().map(Instrument::symbol)),
            symbols: symbols.into(),
            shared,
            refreshing: 0,
            last_checked: 0,
            stall_timeout_ns: nanos(settings.connection.data_timeout),
            next_undecodable_log_ns: 0,
        })
    }

    /// The time, and the connection being read.
    #[inline(always)]
    pub(in crate::feed) fn arrival(&self) -> &Arrival {
        &self.shared.arrival
    }

    #[inline(always)]
    pub(in crate::feed) fn set_arrival(&mut self, arrival: Arrival) {
        self.shared.arrival = arrival;
    }

    /// The symbol of this name. A name that nobody subscribed to is counted.
    #[inline(always)]
    pub fn find<'a, S>(&'a mut self, name: &[u8], sink: &'a mut S) -> Option<SymbolHandler<'a, A, S>> {
        let Some(symbol) = self.lookup.find(name).and_then(|at| self.symbols.get_mut(at)) else {
            cold_path();
            self.shared.counters.unknown_symbols += 1;
            return None;
        };
        Some(SymbolHandler { symbol, shared: &mut self.shared, sink })
    }

    pub fn at<'a, S>(&'a mut self, position: usize, sink: &'a mut S) -> SymbolHandler<'a, A, S> {
        SymbolHandler { symbol: &mut self.symbols[position], shared: &mut self.shared, sink }
    }

    pub fn on_undecodable(&mut self, message: Undecodable<A::Error>, sink: &mut impl Sink) {
        let Shared { counters, log, arrival, .. } = &mut self.shared;
        if message.is_unknown_kind {
            counters.unknown_templates += 1;
            if counters.unknown_templates > 1 {
                return;
            }
        } else {
            counters.undecodable += 1;
        }
        if arrival.now_ns >= self.next_undecodable_log_ns {
            self.next_undecodable_log_ns = arrival.now_ns + SECOND_NS;
            log.push(LogEvent::Undecodable { error: message.error, bytes: message.bytes });
        }
        // The id tells whose next diff this was. Waiting for the gap to show would leave a quiet book live and wrong.
        let book_id = message.follows_id.filter(|&id| id != NO_ID);
        let Some(owner) = self.symbols.iter().position(|symbol| Some(symbol.checkable_id) == book_id) else {
            return;
        };
        let mut symbol = self.at(owner, sink);
        if symbol.is_only_sender(Stream::Depth) {
            symbol.invalidate_book(Reason::Undecodable);
        }
    }

    /// Whether [`resume`](Self::resume) has anything to do.
    #[inline(always)]
    pub fn is_busy(&self) -> bool {
        !self.shared.scheduled.is_empty() || !self.shared.shards_to_notify.is_empty()
    }

    /// Does one bounded piece of the work that is waiting.
    pub fn resume(&mut self, sink: &mut impl Sink) {
        if let Some(&shard) = self.shared.shards_to_notify.front() {
            return self.notify_some_symbols(shard.into(), sink);
        }
        let Some(position) = self.shared.scheduled.pop_front() else { return };
        let mut handler = self.at(position.into(), sink);
        handler.symbol.is_scheduled = false;
        // A refresh keeps to its reader's pace unless a diff is waiting for it.
        let is_urgent = handler.symbol.state != State::Live || !handler.symbol.sync.diffs.is_empty();
        let mut has_more = is_urgent && handler.publish_piece(RECORDS_PER_TURN);
        let mut bytes = 0;
        while let step @ 1.. = handler.release_trades() + handler.release_diff() {
            bytes += step;
            if bytes >= QUEUED_BYTES_PER_TURN {
                has_more = true;
                break;
            }
        }
        if has_more {
            handler.schedule();
        }
    }

    /// Starts to repeat a live book.
    pub fn begin_refresh(&mut self, id: InstrumentId, sink: &mut impl Sink) -> Refresh {
        let position = self.symbols.binary_search_by_key(&id, |symbol| symbol.id);
        let Some(position) = position.ok().filter(|_| self.shared.keeps_books) else { return Refresh::Never };
        self.refreshing = position;
        self.at(position, sink).begin_refresh()
    }

    /// Publishes more of that book, and says whether there is more to come.
    pub fn continue_refresh(&mut self, max_records: usize, sink: &mut impl Sink) -> bool {
        self.at(self.refreshing, sink).publish_piece(max_records)
    }

    /// Sets the connections of a shard that are worth waiting for.
    pub fn set_senders(&mut self, shard: usize, senders: u16) {
        let shard = &mut self.shared.shards[shard];
        shard.senders_lost = shard.senders_lost.wrapping_add((shard.senders & !senders).count_ones());
        shard.senders = senders;
    }

    /// Says why a shard may have missed messages. Its symbols are told in pieces.
    pub fn on_outage(&mut self, index: usize, reason: Reason) {
        let shard = &mut self.shared.shards[index];
        if shard.is_connected || shard.last_outage != reason {
            (shard.is_connected, shard.last_outage) = (false, reason);
            (shard.outage_pending, shard.connection_pending) = (shard.symbols.clone(), 0..0);
            self.list_for_notifying(index);
        }
    }

    /// A shard has a new active connection, so books that were waiting for one can be rebuilt.
    pub fn on_connected(&mut self, index: usize) {
        let shard = &mut self.shared.shards[index];
        (shard.is_connected, shard.connection_pending) = (true, shard.symbols.clone());
        self.list_for_notifying(index);
    }

    /// Checks the next few symbols. Returns the shard of one whose diffs have stopped while its book moves on.
    pub fn check_timeouts(&mut self, sink: &mut impl Sink) -> Option<usize> {
        for _ in 0..SYMBOLS_PER_TURN.min(self.symbols.len()) {
            let (position, timeout_ns) =
                ((self.last_checked + 1) % self.symbols.len(), self.stall_timeout_ns);
            self.last_checked = position;
            if self.at(position, sink).check_timeouts(timeout_ns) {
                return Some(self.depth_shard(position));
            }
        }
        None
    }

    /// The next REST snapshot that is due, if `can_afford` its depth. It counts as in flight from here on.
    pub fn next_rest_request(&mut self, can_afford: impl FnOnce(u32) -> bool) -> Option<SnapshotRequest> {
        let position = self.first_due_for_snapshot()?;
        let symbol = &mut self.symbols[position];
        let depth = Some(symbol.sync.snapshot_depth).filter(|&depth| can_afford(depth))?;
        self.shared.snapshot_list.pop_front();
        (symbol.sync.fetch, symbol.sync.is_listed) = (Fetch::InFlight, false);
        Some(symbol.snapshot_request(depth, Purpose::Book))
    }

    /// The shard of the next book that is due a snapshot from the stream. The book asks again if none comes.
    pub fn next_resubscription(&mut self, sink: &mut impl Sink) -> Option<usize> {
        let (position, now_ns) = (self.first_due_for_snapshot()?, self.shared.arrival.now_ns);
        self.at(position, sink).retry_snapshot(now_ns + 2 * REPLY_TIMEOUT_NS);
        Some(self.depth_shard(position))
    }

    /// A request that would show whether a silent shard is just quiet: for its live book that changed last.
    pub fn probe(&self, shard: usize, depth: u32) -> Option<SnapshotRequest> {
        let positions = self.shared.shards[shard].symbols.clone();
        if !self.shared.keeps_books || self.depth_shard(positions.start) != shard {
            return None;
        }
        let live = self.symbols[positions].iter().filter(|symbol| symbol.state == State::Live);
        let latest = live.max_by_key(|symbol| symbol.cursor(Stream::Depth).event_ns)?;
        Some(latest.snapshot_request(depth, Purpose::Probe { shard }))
    }

    /// Whether the venue's book, at this update id, is past ours.
    pub fn is_behind(&self, position: usize, update_id: i64) -> bool {
        self.symbols[position].sync.book.update_id < update_id
    }

    /// The counters as they stand.
    pub fn counters(&self) -> FeedCounters {
        let (queued_bytes, dropped_logs) = (self.shared.pool.used_bytes() as u64, self.shared.log.dropped);
        FeedCounters { queued_bytes, dropped_logs, ..self.shared.counters }
    }

    /// The oldest log event that has not been taken.
    pub fn take_log_event(&mut self) -> Option<LogEvent<A::Error>> {
        self.shared.log.pop()
    }

    fn depth_shard(&self, position: usize) -> usize {
        self.shared.shard_index(self.symbols[position].first_shard, Stream::Depth)
    }

    /// Looks through a few entries of the snapshot list, and leaves the one that it returns at the front.
    fn first_due_for_snapshot(&mut self) -> Option<usize> {
        let list = &mut self.shared.snapshot_list;
        for _ in 0..SYMBOLS_PER_TURN.min(list.len()) {
            let position = usize::from(*list.front()?);
            let sync = &mut self.symbols[position].sync;
            match sync.fetch {
                Fetch::Due { at_ns } if at_ns > self.shared.arrival.now_ns => list.rotate_left(1),
                Fetch::Due { .. } => return Some(position),
                Fetch::Idle | Fetch::InFlight => {
                    list.pop_front();
                    sync.is_listed = false;
                }
            }
        }
        None
    }

    /// However short an outage was, every symbol is told of it before any is told that it is over.
    fn notify_some_symbols(&mut self, index: usize, sink: &mut impl Sink) {
        let shard = &mut self.shared.shards[index];
        let outage = Some(shard.last_outage).filter(|_| !shard.outage_pending.is_empty());
        let pending =
            if outage.is_some() { &mut shard.outage_pending } else { &mut shard.connection_pending };
        let piece = pending.start..pending.end.min(pending.start + SYMBOLS_PER_TURN);
        pending.start = piece.end;
        if shard.outage_pending.is_empty() && shard.connection_pending.is_empty() {
            self.shared.shards_to_notify.pop_front();
        }
        for position in piece {
            match outage {
                Some(reason) => self.at(position, sink).on_outage(reason),
                None => self.at(position, sink).on_connected(),
            }
        }
    }

    fn list_for_notifying(&mut self, shard: usize) {
        if !self.shared.shards_to_notify.contains(&(shard as u16)) {
            self.shared.shards_to_notify.push_back(shard as u16);
        }
    }
}

/// A book from REST comes with its own memory. One that is loaded from the stream needs that now.
fn empty_book(source: BookSource, settings: &Settings, symbols: usize) -> BookSync {
    match source {
        BookSource::Rest(rest) => {
            let affordable = || rest.weights.affordable_depth(symbols, settings.rest_weight_per_minute);
            BookSync::new(Book::default(), settings.snapshot_depth.unwrap_or_else(affordable))
        }
        BookSource::Stream { depth } if settings.streams.contains(&Stream::Depth) => {
            BookSync::new(Book::new(0, Exponents::default(), [&[]; 2], depth as usize), depth)
        }
        BookSource::Stream { depth } => BookSync::new(Book::default(), depth),
    }
}
