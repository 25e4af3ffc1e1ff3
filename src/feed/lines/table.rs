//! Every line and shard, and the bookkeeping that all kinds of event share.

use std::collections::VecDeque;
use std::ops::Range;

use super::connection::{Connection, Health, Task};
use super::copy_lag::LagSampler;
use crate::feed::adapter::Adapter;
use crate::feed::backoff::Backoff;
use crate::feed::counters::LineCounters;
use crate::feed::limits::{MILLISECOND_NS, STABLE_NS, nanos};
use crate::feed::log_event::{HoldLog, LogEvent, LogQueue};
use crate::feed::roster::{ShardRequests, ShardUpdate};
use crate::feed::settings::ConnectionConfig;
use crate::feed::shards::ShardPlan;
use crate::feed::sliding_window::SlidingWindow;
use crate::feed::transport::{ConnectionSlot, SLOTS_PER_LINE};
use crate::market::Reason;

/// In units of `data_timeout`: how long data must flow to undo the doublings of a quiet spell, and the least time
/// between two replacements on mere suspicion.
const BUSY_TIMEOUTS: u64 = 4;
const PRECAUTION_TIMEOUTS: u64 = 20;

/// Every connection.
pub struct Lines<A: Adapter> {
    /// Like `shards`, it has room for all that there can ever be.
    pub(super) lines: Vec<Line>,
    pub(super) shards: Vec<Shard>,
    config: ConnectionConfig,
    lines_per_shard: usize,
    pub(super) attempts: SlidingWindow,
    pub(super) paused_until_ns: u64,
    pub(super) link_timeout_ns: u64,
    pub(super) data_timeout_ns: u64,
    pub(super) max_lag_ns: u64,
    pub(super) lifetime_ns: u64,
    pub(super) holds: HoldLog,
    /// Shards with a change that has yet to be taken.
    changed: VecDeque<usize>,
    pub log: LogQueue<A::Error>,
}

/// What a shard's symbols need to know about its connections.
#[derive(Clone, Copy, Debug, Default)]
pub struct ShardChange {
    /// Messages may have been missed, for this reason.
    pub outage: Option<Reason>,
    /// A connection has become active, or one is still active after that outage.
    pub has_new_connection: bool,
    /// The connections that can still deliver messages.
    pub senders: u16,
    /// The generation that every active connection has reached.
    pub generation: u32,
}

pub(super) struct Line {
    pub shard: usize,
    /// The first slot's bit among its shard's.
    pub first_bit: u16,
    pub slots: [Option<Connection>; SLOTS_PER_LINE],
    /// When it may connect: `None` while it does, and once it has given up.
    pub connect_at_ns: Option<u64>,
    has_given_up: bool,
    pub backoff: Backoff,
    /// How often `data_timeout` has been doubled because the market is quiet.
    pub timeout_doublings: u32,
    last_data_ns: u64,
    /// Since when its data has come without a pause of `data_timeout`.
    busy_since_ns: u64,
    /// A request that failed is not repeated as it was.
    pub uses_small_requests: bool,
    pub counters: LineCounters,
}

#[derive(Default)]
pub(super) struct Shard {
    pub requests: ShardRequests,
    pub change: ShardChange,
    pub lag: LagSampler,
    /// Whether it waits for REST to say if its market has moved.
    pub is_probing: bool,
    /// Mere suspicion replaces no connection before then.
    next_precaution_ns: u64,
    /// A suspicion that waits for that time.
    suspicion: Option<&'static str>,
}

impl<A: Adapter> Lines<A> {
    /// Starts with no shard.
    pub fn new(config: &ConnectionConfig, plan: &ShardPlan) -> Self {
        Self {
            lines: Vec::with_capacity(plan.max_line_count()),
            shards: Vec::with_capacity(plan.max_line_count()),
            changed: VecDeque::with_capacity(plan.max_line_count()),
            config: config.clone(),
            lines_per_shard: plan.lines_per_shard(),
            attempts: SlidingWindow::new(A::RULES.attempts_per_window, A::RULES.attempt_window_ns),
            paused_until_ns: 0,
            link_timeout_ns: nanos(config.link_timeout),
            data_timeout_ns: nanos(config.data_timeout),
            max_lag_ns: nanos(config.max_lag),
            lifetime_ns: nanos(config.preemptive_reconnect),
            holds: HoldLog::default(),
            log: LogQueue::new(),
        }
    }

    /// Swaps in a shard's next generation of requests, unless a connection is still working through the present one.
    pub(in crate::feed) fn try_update(&mut self, update: &mut ShardUpdate, now_ns: u64) -> bool {
        if update.index == self.shards.len() {
            self.add_shard(now_ns);
        }
        if self.connections_of(update.index).any(|connection| connection.task != Task::Done) {
            return false;
        }
        let (lines, requests) = (self.lines_of(update.index), &mut self.shards[update.index].requests);
        std::mem::swap(requests, &mut update.requests);
        // One that has missed a generation is being replaced already.
        for connection in self.lines[lines].iter_mut().flat_map(|line| line.slots.iter_mut().flatten()) {
            if connection.generation + 1 == requests.generation {
                connection.set_task(Task::Amend);
            }
        }
        true
    }

    pub fn len(&self) -> usize {
        self.lines.len()
    }

    pub fn counters(&self, line: usize, now_ns: u64) -> LineCounters {
        let line = &self.lines[line];
        let up = line.connections().any(Connection::is_active).into();
        let data_age_ms = now_ns.saturating_sub(line.last_data_ns) / MILLISECOND_NS;
        let lag_ns = line.connections().map(|connection| connection.lag.lag_ns).max().unwrap_or(0);
        LineCounters { up, data_age_ms, venue_lag_ms: lag_ns / MILLISECOND_NS, ..line.counters }
    }

    /// Whether some shard has no line left that will ever connect.
    pub fn has_given_up(&self) -> bool {
        let is_over = |line: &Line| line.has_given_up && line.connections().next().is_none();
        self.lines.chunks(self.lines_per_shard).any(|lines| lines.iter().all(is_over))
    }

    /// The next shard whose connections have changed.
    pub fn take_change(&mut self) -> Option<(usize, ShardChange)> {
        let shard = self.changed.pop_front()?;
        let change = &mut self.shards[shard].change;
        let unchanged = ShardChange { outage: None, has_new_connection: false, ..*change };
        Some((shard, std::mem::replace(change, unchanged)))
    }

    /// Has a shard's connections replaced, but for any that has yet to subscribe.
    pub fn retire_shard(&mut self, shard: usize, why: &'static str, now_ns: u64) {
        for slot in self.slots_of(shard) {
            if self.connection(slot).is_some_and(|connection| connection.subscribed_ns.is_some()) {
                self.retire(slot, why, now_ns);
            }
        }
    }

    /// The same on mere suspicion, and so perhaps only after a wait.
    pub fn retire_shard_as_precaution(&mut self, shard: usize, why: &'static str, now_ns: u64) {
        self.shards[shard].suspicion = Some(why);
        self.check_suspicion(shard, now_ns);
    }

    pub(super) fn check_suspicion(&mut self, index: usize, now_ns: u64) {
        let shard = &mut self.shards[index];
        if let Some(why) = shard.suspicion.take_if(|_| now_ns >= shard.next_precaution_ns) {
            shard.next_precaution_ns = now_ns + PRECAUTION_TIMEOUTS * self.data_timeout_ns;
            self.retire_shard(index, why, now_ns);
        }
    }

    /// Has a connection replaced for a fault. If it has not lasted, its line backs off as after any failure.
    pub(super) fn retire(&mut self, slot: ConnectionSlot, why: &'static str, now_ns: u64) {
        if let Some(connection) = self.start_replacing(slot, why)
            && connection.subscribed_ns.is_none_or(|since_ns| now_ns - since_ns < STABLE_NS)
        {
            connection.was_retired_young = true;
            self.back_off(slot, false, now_ns);
        }
    }

    /// Returns the connection, unless it was being replaced already.
    pub(super) fn start_replacing(
        &mut self,
        slot: ConnectionSlot,
        why: &'static str,
    ) -> Option<&mut Connection> {
        let connection =
            self.lines[slot.line()].slots[slot.index_in_line()].as_mut().filter(|it| !it.is_retiring)?;
        connection.is_retiring = true;
        self.log.push(LogEvent::Replacing { slot, why });
        Some(connection)
    }

    /// Whether a shard has no streams, and so needs no connection.
    pub(super) fn is_unneeded(&self, shard: usize) -> bool {
        self.shards[shard].requests.whole[0].is_empty()
    }

    fn add_shard(&mut self, now_ns: u64) {
        for index_in_shard in 0..self.lines_per_shard {
            self.lines.push(Line {
                shard: self.shards.len(),
                first_bit: 1 << (index_in_shard * SLOTS_PER_LINE),
                slots: [None, None],
                connect_at_ns: Some(now_ns),
                has_given_up: false,
                backoff: Backoff::new(&self.config, now_ns ^ self.lines.len() as u64),
                timeout_doublings: 0,
                last_data_ns: now_ns,
                busy_since_ns: now_ns,
                uses_small_requests: false,
                counters: LineCounters::default(),
            });
        }
        self.shards.push(Shard::default());
    }

    pub(super) fn back_off(&mut self, slot: ConnectionSlot, is_permanent: bool, now_ns: u64) {
        let line = &mut self.lines[slot.line()];
        let wait = line.backoff.fail().map(|wait| if is_permanent { line.backoff.longest() } else { wait });
        line.connect_at_ns = wait.map(|wait| self.paused_until_ns.max(now_ns + nanos(wait)));
        line.has_given_up = wait.is_none();
        self.log.push(match line.connect_at_ns {
            Some(at_ns) => LogEvent::Retrying { slot, wait_ns: at_ns - now_ns },
            None => LogEvent::GaveUp { slot, attempts: line.backoff.failures() },
        });
    }

    /// Notes whether messages have come, which is cheaper here than for each of them.
    pub(super) fn sample_activity(&mut self, slot: ConnectionSlot, now_ns: u64) {
        let line = &mut self.lines[slot.line()];
        let Some(connection) = &mut line.slots[slot.index_in_line()] else { return };
        let new_messages =
            connection.messages - std::mem::replace(&mut connection.messages_seen, connection.messages);
        if new_messages == 0 {
            return;
        }
        line.counters.messages += new_messages;
        if now_ns - line.last_data_ns >= self.data_timeout_ns {
            line.busy_since_ns = now_ns;
        } else if now_ns - line.busy_since_ns >= BUSY_TIMEOUTS * self.data_timeout_ns {
            line.timeout_doublings = 0;
        }
        (line.last_data_ns, connection.last_data_ns) = (now_ns, now_ns);
        connection.lag.sample(connection.coverage.last_event_ns, connection.last_message_ns);
        if connection.health == Health::Stalled {
            self.mark_healthy(slot, now_ns);
        }
    }

    /// It may have missed messages meanwhile, so it counts as new. It must have its shard's latest symbols.
    pub(super) fn mark_healthy(&mut self, slot: ConnectionSlot, now_ns: u64) {
        let generation = self.shards[self.lines[slot.line()].shard].requests.generation;
        let Some(connection) = self.connection(slot).filter(|it| it.generation == generation) else { return };
        connection.health = Health::Healthy;
        (connection.subscribed_ns, connection.coverage.first_event_ns) = (Some(now_ns), None);
        self.mark_changed(slot).has_new_connection = true;
    }

    /// Queues a change to the slot's shard, with its senders brought up to date.
    pub(super) fn mark_changed(&mut self, slot: ConnectionSlot) -> &mut ShardChange {
        let shard = self.lines[slot.line()].shard;
        let slots = self.lines[self.lines_of(shard)].iter().flat_map(|line| &line.slots);
        let is_sender = |slot: &Option<Connection>| {
            slot.as_ref().is_some_and(|connection| connection.health == Health::Healthy)
        };
        let senders = slots.enumerate().map(|(bit, slot)| u16::from(is_sender(slot)) << bit).sum();
        if !self.changed.contains(&shard) {
            self.changed.push_back(shard);
        }
        let generation = self.connections_of(shard).filter(|it| it.is_active()).map(|it| it.generation).min();
        let change = &mut self.shards[shard].change;
        change.senders = senders;
        if let Some(generation) = generation.filter(|&generation| generation > change.generation) {
            (change.generation, change.has_new_connection) = (generation, true);
        }
        change
    }

    pub(super) fn has_active_connection(&self, shard: usize) -> bool {
        self.connections_of(shard).any(Connection::is_active)
    }

    pub(super) fn lines_of(&self, shard: usize) -> Range<usize> {
        shard * self.lines_per_shard..(shard + 1) * self.lines_per_shard
    }

    pub(super) fn slots_of(&self, shard: usize) -> impl Iterator<Item = ConnectionSlot> + use<A> {
        self.lines_of(shard).flat_map(ConnectionSlot::of_line)
    }

    pub(super) fn connections_of(&self, shard: usize) -> impl Iterator<Item = &Connection> {
        self.lines[self.lines_of(shard)].iter().flat_map(Line::connections)
    }

    pub(super) fn connection(&mut self, slot: ConnectionSlot) -> Option<&mut Connection> {
        self.lines[slot.line()].slots[slot.index_in_line()].as_mut()
    }
}

impl Line {
    pub fn connections(&self) -> impl Iterator<Item = &Connection> {
        self.slots.iter().flatten()
    }

    pub fn active_connections_mut(&mut self) -> impl Iterator<Item = &mut Connection> {
        self.slots.iter_mut().flatten().filter(|connection| connection.is_active())
    }
}
