//! Shares one REST budget among everything that needs it.
//!
//! In order of priority: a probe of a silent shard, definitions, books that are out of sync, books that need more
//! range, and probes of idle symbols. A snapshot is only as deep as leaves enough for all that are waiting, and for
//! every other book to come back at the cheapest depth if the whole market moves.

use std::collections::VecDeque;

use super::adapter::Adapter;
use super::limits::{SECOND_NS, nanos};
use super::lines::Lines;
use super::log_event::{HeldBack, Hold, HoldLog};
use super::refusal::Refusal;
use super::rest_limiter::RestLimiter;
use super::rules::RestSnapshots;
use super::settings::Settings;
use super::snapshot::{CatalogReply, Purpose, SnapshotReply, SnapshotRequest};
use super::symbols::{RangeCandidate, Symbols};

const MINUTE_NS: u64 = 60 * SECOND_NS;
/// The least time between two reads of the definitions, and the first wait after one fails.
const CATALOG_SPACING_NS: u64 = 5 * SECOND_NS;
/// Neither definitions nor probes of idle symbols take more than one in this many parts of the budget.
const BACKGROUND_SHARE: u64 = 4;

pub(super) struct RestScheduler {
    limiter: RestLimiter,
    weight_per_minute: u32,
    /// Silent shards that wait for a probe.
    pub silent_shards: VecDeque<usize>,
    next_idle_probe_ns: u64,
    catalog: CatalogSchedule,
    holds: HoldLog,
    pub counts: RestCounts,
}

#[derive(Clone, Copy, Default)]
pub(super) struct RestCounts {
    pub snapshot_failures: u64,
    pub rate_limited: u64,
    pub definition_reads: u64,
    pub definition_failures: u64,
}

struct CatalogSchedule {
    /// What the last read cost.
    weight: u32,
    due_ns: u64,
    /// Data and reconnections can bring `due_ns` forward, but only this far.
    earliest_ns: u64,
    is_in_flight: bool,
    failures: u32,
}

impl RestScheduler {
    /// The definitions have just been read.
    pub fn new(settings: &Settings, max_shards: usize, now_ns: u64) -> Self {
        let weight = settings.catalog_weight;
        let mut scheduler = Self {
            limiter: RestLimiter::new(settings.rest_weight_per_minute, weight, now_ns),
            weight_per_minute: settings.rest_weight_per_minute,
            silent_shards: VecDeque::with_capacity(max_shards),
            next_idle_probe_ns: 0,
            catalog: CatalogSchedule { weight, due_ns: 0, earliest_ns: 0, is_in_flight: false, failures: 0 },
            holds: HoldLog::default(),
            counts: RestCounts::default(),
        };
        scheduler.schedule_next_catalog(now_ns);
        scheduler
    }

    /// Snapshot requests so far, and their weight.
    pub fn snapshots_requested(&self) -> (u64, u64) {
        (self.limiter.requests, self.limiter.weight)
    }

    /// Something suggests that the definitions have changed.
    pub fn read_catalog_soon(&mut self) {
        self.catalog.due_ns = self.catalog.due_ns.min(self.catalog.earliest_ns);
    }

    /// The operator asks.
    pub fn read_catalog_now(&mut self) {
        self.catalog.due_ns = 0;
    }

    /// Whether to read the definitions now. If so, the read counts as in flight.
    pub fn take_catalog_turn<A: Adapter>(&mut self, symbols: &mut Symbols<A>) -> bool {
        let now_ns = symbols.arrival().now_ns;
        if self.catalog.is_in_flight || now_ns < self.catalog.due_ns {
            return false;
        }
        if let Err(hold) = self.limiter.try_spend(self.catalog.weight, now_ns) {
            self.note_hold(HeldBack::Definitions, hold, symbols);
            return false;
        }
        self.catalog.is_in_flight = true;
        self.counts.definition_reads += 1;
        self.schedule_next_catalog(now_ns);
        true
    }

    pub fn on_catalog<A: Adapter>(&mut self, reply: &CatalogReply, now_ns: u64) {
        self.catalog.is_in_flight = false;
        self.limiter.pause_until(now_ns + reply.pause.map_or(0, nanos));
        match reply.outcome {
            Ok(weight) => {
                // It was charged as the read before it.
                self.limiter.charge(weight.saturating_sub(self.catalog.weight), now_ns);
                (self.catalog.weight, self.catalog.failures) = (weight, 0);
            }
            Err(refusal) => {
                let wait_ns = (CATALOG_SPACING_NS << self.catalog.failures.min(4)).min(MINUTE_NS);
                self.catalog.earliest_ns = self.catalog.earliest_ns.max(now_ns + wait_ns);
                self.catalog.failures = self.catalog.failures.saturating_add(1);
                self.counts.definition_failures += 1;
                self.read_catalog_soon();
                self.pause_after::<A>(refusal, now_ns);
            }
        }
    }

    pub fn on_snapshot<A: Adapter>(&mut self, reply: &SnapshotReply, now_ns: u64) {
        // HTTP 400 is about one symbol, which backs off by itself and may have been delisted.
        let is_about_symbol = matches!(reply.outcome, Err(Some(Refusal { status: 400, .. })));
        self.limiter.on_reply(reply.request.id, reply.outcome.is_err() && !is_about_symbol, now_ns);
        self.limiter.pause_until(now_ns + reply.pause.map_or(0, nanos));
        if is_about_symbol {
            self.read_catalog_soon();
        }
        if let Err(refusal) = reply.outcome {
            self.counts.snapshot_failures += 1;
            self.pause_after::<A>(refusal, now_ns);
        }
    }

    /// The snapshot to fetch now, if any. It counts as in flight.
    pub fn next_request<A: Adapter>(
        &mut self,
        rest: &RestSnapshots,
        symbols: &mut Symbols<A>,
        lines: &mut Lines<A>,
    ) -> Option<SnapshotRequest> {
        let now_ns = symbols.arrival().now_ns;
        if !self.limiter.has_room(now_ns) {
            return None;
        }
        if let Some(shard) = self.silent_shards.pop_front() {
            let position = symbols.witness_of(shard);
            let probe = position
                .and_then(|at| self.send(rest, symbols, at, (rest.probe_depth, Purpose::Shard(shard))));
            if probe.is_none() {
                lines.on_probed(shard, None, now_ns);
            }
            return probe;
        }
        if let Some(position) = symbols.first_due_for_snapshot() {
            let depth = self.recovery_depth(rest, symbols, position);
            return self.send(rest, symbols, position, (depth, Purpose::Book));
        }
        self.next_extension(rest, symbols).or_else(|| self.next_idle_probe(rest, symbols))
    }

    fn recovery_depth<A: Adapter>(
        &mut self,
        rest: &RestSnapshots,
        symbols: &Symbols<A>,
        position: usize,
    ) -> u32 {
        let waiting = symbols.books_waiting();
        let spare = self.spare_weight(rest, symbols);
        let mut tiers = rest.weights.up_to(symbols.target_depth(position));
        let cheapest = tiers.next().map_or(1, |(depth, _)| depth);
        tiers
            .rfind(|&(_, weight)| u64::from(weight) * waiting as u64 <= spare)
            .map_or(cheapest, |(depth, _)| depth)
    }

    /// For the book nearest to the end of its range, of those that the budget can help.
    fn next_extension<A: Adapter>(
        &mut self,
        rest: &RestSnapshots,
        symbols: &mut Symbols<A>,
    ) -> Option<SnapshotRequest> {
        let (spare, demand) = (self.spare_weight(rest, symbols), symbols.books_needing_range().max(1) as u64);
        let depth_for = |book: &RangeCandidate| {
            let useful = || {
                rest.weights.up_to(book.target_depth).filter(|&(depth, _)| depth >= book.least_useful_depth)
            };
            // Half is left, since more books may be about to follow.
            let fair = useful().rfind(|&(_, weight)| u64::from(weight) * demand <= spare / 2);
            // At the cheapest depth, a book near its limit costs the reserve no more than its recovery would.
            let is_affordable = |&(_, weight): &(u32, u32)| {
                u64::from(weight) <= spare || (book.is_near_limit && weight == rest.weights.cheapest())
            };
            fair.or(useful().next().filter(is_affordable)).map(|(depth, _)| depth)
        };
        let Some((position, depth)) =
            symbols.range_candidates().find_map(|it| Some((it.position, depth_for(&it)?)))
        else {
            if symbols.range_candidates().any(|book| book.is_near_limit) {
                self.note_hold(HeldBack::Snapshots, Hold::Budget, symbols);
            }
            return None;
        };
        self.send(rest, symbols, position, (depth, Purpose::Extension))
    }

    fn next_idle_probe<A: Adapter>(
        &mut self,
        rest: &RestSnapshots,
        symbols: &mut Symbols<A>,
    ) -> Option<SnapshotRequest> {
        let (now_ns, depth) = (symbols.arrival().now_ns, symbols.probe_depth(rest));
        let weight = rest.weights.of(depth);
        if now_ns < self.next_idle_probe_ns || self.spare_weight(rest, symbols) < weight.into() {
            return None;
        }
        let position = symbols.next_idle()?;
        self.next_idle_probe_ns = now_ns + self.spacing_ns(weight);
        self.send(rest, symbols, position, (depth, Purpose::Symbol))
    }

    fn send<A: Adapter>(
        &mut self,
        rest: &RestSnapshots,
        symbols: &mut Symbols<A>,
        position: usize,
        (depth, purpose): (u32, Purpose),
    ) -> Option<SnapshotRequest> {
        match self.limiter.try_request(rest.weights.of(depth), symbols.arrival().now_ns) {
            Ok(id) => Some(symbols.start_request(position, id, depth, purpose)),
            Err(hold) => {
                self.note_hold(HeldBack::Snapshots, hold, symbols);
                None
            }
        }
    }

    /// What is left beyond the reserve for an outage: the definitions and every book at the cheapest depth, up to half
    /// of the budget.
    fn spare_weight<A: Adapter>(&mut self, rest: &RestSnapshots, symbols: &Symbols<A>) -> u64 {
        let books = symbols.open_books() as u64 * u64::from(rest.weights.cheapest());
        let reserve = (books + u64::from(self.catalog.weight)).min((self.weight_per_minute / 2).into());
        u64::from(self.limiter.available(symbols.arrival().now_ns)).saturating_sub(reserve)
    }

    /// The interval at which a request of this weight uses its share of the budget.
    fn spacing_ns(&self, weight: u32) -> u64 {
        MINUTE_NS / u64::from(self.weight_per_minute.max(1)) * BACKGROUND_SHARE * u64::from(weight)
    }

    fn schedule_next_catalog(&mut self, now_ns: u64) {
        let spacing_ns = self.spacing_ns(self.catalog.weight);
        self.catalog.earliest_ns = now_ns + spacing_ns.max(CATALOG_SPACING_NS);
        self.catalog.due_ns = now_ns + spacing_ns.max(MINUTE_NS);
    }

    fn pause_after<A: Adapter>(&mut self, refusal: Option<Refusal>, now_ns: u64) {
        if let Some(pause) = refusal.and_then(|refusal| refusal.pause(A::RULES.default_pauses)) {
            self.limiter.pause_until(now_ns + nanos(pause));
            self.counts.rate_limited += 1;
        }
    }

    fn note_hold<A: Adapter>(&mut self, what: HeldBack, hold: Hold, symbols: &mut Symbols<A>) {
        if let Some(event) = self.holds.event(what, hold, symbols.arrival().now_ns) {
            symbols.log(event);
        }
    }
}
