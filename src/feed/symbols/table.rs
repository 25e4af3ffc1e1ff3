//! Every symbol, and the work on them that is done a piece at a time.

use std::hint::cold_path;

use super::extension::RangeCandidate;
use super::shared::Shared;
use super::symbol::{ExtensionPhase, Phase, Symbol, SymbolHandler};
use super::watch::Finding;
use crate::feed::adapter::Adapter;
use crate::feed::book::Book;
use crate::feed::counters::FeedCounters;
use crate::feed::limits::{MILLISECOND_NS, SECOND_NS};
use crate::feed::lines::ShardChange;
use crate::feed::log_event::LogEvent;
use crate::feed::lookup::Lookup;
use crate::feed::message::{Arrival, NO_ID, Stream, Undecodable};
use crate::feed::settings::Settings;
use crate::feed::shards::ShardPlan;
use crate::market::emit::{Refresh, Sink};
use crate::market::{InstrumentId, Reason, State};

/// A turn's share of a snapshot, and of queued messages. Each is some microseconds of work.
const RECORDS_PER_TURN: usize = 64;
const QUEUED_BYTES_PER_TURN: usize = 1024;
/// How many symbols one call looks at. Their memory is probably cold.
pub(super) const SYMBOLS_PER_TURN: usize = 16;

/// Each symbol is checked this often, at evenly spread times, unless there are so many that checks would come closer
/// than the second figure. A check costs some cache misses, which a quote may have to wait for.
const CHECK_PERIOD_NS: u64 = 100 * MILLISECOND_NS;
const MIN_CHECK_SPACING_NS: u64 = MILLISECOND_NS / 4;
/// Books that need more range compete for this many places. Only those that have one keep their diffs.
const RANGE_CANDIDATES: usize = 8;

/// Every symbol. Its lists have room for all that there can ever be.
pub struct Symbols<A: Adapter> {
    pub(super) lookup: Lookup,
    pub(super) symbols: Vec<Symbol>,
    pub(super) shared: Shared<A>,
    /// Each symbol's first shard again, so that finding a shard's symbols touches little memory.
    pub(super) first_shards: Vec<u16>,
    /// The depth of snapshot that a new symbol should have.
    pub(super) first_depth: u32,
    /// By rising margin.
    pub(super) range_candidates: Vec<RangeCandidate>,
    /// How many books needed more range in the last round of checks, and so far in this one.
    pub(super) needing_range: [usize; 2],
    /// The symbol whose book is being repeated for a reader.
    refreshing: usize,
    last_checked: usize,
    next_check_ns: u64,
    /// Of the symbols seen to be due a probe since the last one, that which has waited longest, and since when.
    pub(super) most_idle: Option<(u64, usize)>,
    /// Undecodable messages are logged once a second at most.
    next_undecodable_log_ns: u64,
}

/// A shard whose connections should be replaced.
pub enum Suspect {
    /// A stream of one of its symbols has stopped.
    StreamStopped(usize),
    /// The trades of one of its symbols may have stopped.
    TradesOverdue(usize),
}

impl<A: Adapter> Symbols<A> {
    /// Starts with none, but sized for `count` to come first.
    pub(in crate::feed) fn new(settings: &Settings, plan: &ShardPlan, count: usize, now: Arrival) -> Self {
        Self {
            lookup: Lookup::new(std::iter::empty()),
            symbols: Vec::with_capacity(settings.max_symbols),
            shared: Shared::new(settings, plan, count, now),
            first_shards: Vec::with_capacity(settings.max_symbols),
            first_depth: 0,
            range_candidates: Vec::with_capacity(RANGE_CANDIDATES + 1),
            needing_range: [0; 2],
            refreshing: 0,
            last_checked: 0,
            next_check_ns: 0,
            most_idle: None,
            next_undecodable_log_ns: 0,
        }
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
        let is_refresh = matches!(handler.symbol.sync.phase, Phase::Publishing { is_refresh: true, .. });
        let is_urgent =
            !is_refresh || handler.symbol.state != State::Live || !handler.symbol.sync.diffs.is_empty();
        let mut has_more = is_urgent && handler.publish_piece(RECORDS_PER_TURN);
        let mut bytes = 0;
        while let step @ 1.. = handler.release_trades() + handler.release_diff() + handler.merge_step() {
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
        !self.symbols.is_empty() && self.at(self.refreshing, sink).publish_piece(max_records)
    }

    /// Takes a change in a shard's connections. Its symbols are told in pieces.
    pub fn on_shard_change(&mut self, index: usize, change: &ShardChange) {
        let shard = &mut self.shared.shards[index];
        shard.senders_lost = shard.senders_lost.wrapping_add((shard.senders & !change.senders).count_ones());
        (shard.senders, shard.generation) = (change.senders, change.generation);
        if let Some(reason) =
            change.outage.filter(|&reason| shard.is_connected || shard.last_outage != reason)
        {
            (shard.is_connected, shard.last_outage) = (false, reason);
            (shard.outage_pending, shard.connection_pending) = (Some(0), None);
        }
        if change.has_new_connection {
            // Instruments may have changed during an outage, or have been its cause.
            self.shared.doubts_definitions |= !shard.is_connected && shard.last_outage != Reason::Starting;
            (shard.is_connected, shard.connection_pending) = (true, Some(0));
        }
        let has_news = shard.outage_pending.is_some() || shard.connection_pending.is_some();
        if has_news && !self.shared.shards_to_notify.contains(&(index as u16)) {
            self.shared.shards_to_notify.push_back(index as u16);
        }
    }

    /// Checks the symbols whose turn has come, and stops at one that calls for new connections.
    pub fn check_timeouts(&mut self, sink: &mut impl Sink) -> Option<Suspect> {
        let (count, now_ns) = (self.symbols.len(), self.shared.arrival.now_ns);
        let spacing_ns = CHECK_PERIOD_NS.checked_div(count as u64)?.max(MIN_CHECK_SPACING_NS);
        self.next_check_ns =
            self.next_check_ns.max(now_ns.saturating_sub(spacing_ns * SYMBOLS_PER_TURN as u64));
        for _ in 0..SYMBOLS_PER_TURN.min(count) {
            if now_ns < self.next_check_ns {
                break;
            }
            self.next_check_ns += spacing_ns;
            let position = (self.last_checked + 1) % count;
            self.last_checked = position;
            if position == 0 {
                self.needing_range = [self.needing_range[1], 0];
            }
            let mut symbol = self.at(position, sink);
            symbol.check_queues();
            let (finding, need) = (symbol.check_streams(), symbol.need_for_range());
            self.rank_for_range(position, need, sink);
            let symbol = &self.symbols[position];
            let idle = symbol.is_due_a_probe(&self.shared).then_some((symbol.watch.active_ns, position));
            self.most_idle = self.most_idle.into_iter().chain(idle).min();
            match finding {
                Some(Finding::Stopped(stream)) => {
                    return Some(Suspect::StreamStopped(self.shard_of(position, stream)));
                }
                Some(Finding::TradesOverdue) => {
                    return Some(Suspect::TradesOverdue(self.shard_of(position, Stream::Trade)));
                }
                None => {}
            }
        }
        None
    }

    /// Whether something has suggested, since the last call, that the definitions are out of date.
    pub fn take_doubt_about_definitions(&mut self) -> bool {
        std::mem::take(&mut self.shared.doubts_definitions)
    }

    /// The counters as they stand.
    pub fn counters(&self) -> FeedCounters {
        let (queued_bytes, dropped_logs) = (self.shared.pool.used_bytes() as u64, self.shared.log.dropped);
        FeedCounters { queued_bytes, dropped_logs, ..self.shared.counters }
    }

    pub fn log(&mut self, event: LogEvent<A::Error>) {
        self.shared.log.push(event);
    }

    /// The oldest log event that has not been taken.
    pub fn take_log_event(&mut self) -> Option<LogEvent<A::Error>> {
        self.shared.log.pop()
    }

    /// Books to be freed on another thread.
    #[allow(clippy::vec_box, reason = "a box is what must not be freed here")]
    pub fn garbage(&mut self) -> &mut Vec<Box<Book>> {
        &mut self.shared.garbage
    }

    pub(super) fn shard_of(&self, position: usize, stream: Stream) -> usize {
        self.shared.shard_index(self.first_shards[position], stream)
    }

    /// Gives a symbol the place among the candidates that its `need` earns, if any.
    fn rank_for_range(&mut self, position: usize, need: Option<RangeCandidate>, sink: &mut impl Sink) {
        self.range_candidates.retain(|candidate| candidate.position != position);
        let unplaced = match need {
            None => Some(position),
            Some(need) => {
                self.needing_range[1] += 1;
                self.at(position, sink).want_extension();
                let rank = self.range_candidates.partition_point(|other| other.margin <= need.margin);
                self.range_candidates.insert(rank, need);
                let is_over = self.range_candidates.len() > RANGE_CANDIDATES;
                self.range_candidates.pop_if(|_| is_over).map(|last| last.position)
            }
        };
        if let Some(position) = unplaced
            && matches!(self.symbols[position].sync.extension.phase, ExtensionPhase::Wanted { .. })
        {
            self.at(position, sink).cancel_extension();
        }
    }

    /// However short an outage was, every symbol is told of it before any is told that it is over.
    fn notify_some_symbols(&mut self, index: usize, sink: &mut impl Sink) {
        let (first_shard, shard) = (self.shared.first_of_group(index), &self.shared.shards[index]);
        let outage = shard.outage_pending.map(|_| shard.last_outage);
        let mut next = shard.outage_pending.or(shard.connection_pending);
        for _ in 0..SYMBOLS_PER_TURN {
            let find = |from: usize| {
                Some(from + self.first_shards[from..].iter().position(|&it| it == first_shard)?)
            };
            let position = next.and_then(find);
            next = position.map(|position| position + 1);
            match (position, outage) {
                (Some(position), Some(reason)) => self.at(position, sink).on_outage(reason),
                (Some(position), None) => self.at(position, sink).on_connected(),
                (None, _) => break,
            }
        }
        let shard = &mut self.shared.shards[index];
        *(if outage.is_some() { &mut shard.outage_pending } else { &mut shard.connection_pending }) = next;
        if shard.outage_pending.is_none() && shard.connection_pending.is_none() {
            self.shared.shards_to_notify.pop_front();
        }
    }
}
