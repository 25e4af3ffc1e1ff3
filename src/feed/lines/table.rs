//! Every line and shard, and the bookkeeping that all kinds of event share.

use std::collections::VecDeque;
use std::ops::Range;

use super::connection::Connection;
use super::lag::LagSampler;
use crate::feed::adapter::{Adapter, Subscription};
use crate::feed::backoff::Backoff;
use crate::feed::counters::LineCounters;
use crate::feed::limits::{MILLISECOND_NS, nanos};
use crate::feed::log_event::{LogEvent, LogQueue};
use crate::feed::settings::Settings;
use crate::feed::sliding_window::SlidingWindow;
use crate::feed::transport::{ConnectionSlot, SLOTS_PER_LINE};
use crate::market::Reason;

/// Every connection.
pub struct Lines<A: Adapter> {
    pub(super) lines: Box<[Line]>,
    pub(super) shards: Box<[Shard]>,
    lines_per_shard: usize,
    pub(super) attempts: SlidingWindow,
    pub(super) paused_until_ns: u64,
    pub(super) link_timeout_ns: u64,
    pub(super) data_timeout_ns: u64,
    pub(super) lifetime_ns: u64,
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
    pub counters: LineCounters,
}

pub(super) struct Shard {
    pub subscriptions: Vec<Subscription>,
    pub change: ShardChange,
    pub lag: LagSampler,
    /// Whether it waits for REST to say if its market has moved.
    pub is_probing: bool,
}

impl<A: Adapter> Lines<A> {
    /// `subscriptions` holds each shard's.
    pub fn new(settings: &Settings, subscriptions: Vec<Vec<Subscription>>, now_ns: u64) -> Self {
        let line = |index: usize| Line {
            shard: index / settings.lines,
            first_bit: 1 << (index % settings.lines * SLOTS_PER_LINE),
            slots: [None, None],
            connect_at_ns: Some(now_ns),
            has_given_up: false,
            backoff: Backoff::new(&settings.connection, now_ns ^ index as u64),
            timeout_doublings: 0,
            last_data_ns: now_ns,
            counters: LineCounters::default(),
        };
        let shard = |subscriptions| Shard {
            subscriptions,
            change: ShardChange::default(),
            lag: LagSampler::default(),
            is_probing: false,
        };
        Self {
            lines: (0..subscriptions.len() * settings.lines).map(line).collect(),
            changed: VecDeque::with_capacity(subscriptions.len()),
            shards: subscriptions.into_iter().map(shard).collect(),
            lines_per_shard: settings.lines,
            attempts: SlidingWindow::new(A::RULES.attempts_per_window, A::RULES.attempt_window_ns),
            paused_until_ns: 0,
            link_timeout_ns: nanos(settings.connection.link_timeout),
            data_timeout_ns: nanos(settings.connection.data_timeout),
            lifetime_ns: nanos(settings.connection.preemptive_reconnect),
            log: LogQueue::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.lines.len()
    }

    pub fn counters(&self, line: usize, now_ns: u64) -> LineCounters {
        let line = &self.lines[line];
        let up = line.connections().any(Connection::is_active).into();
        let data_age_ms = now_ns.saturating_sub(line.last_data_ns) / MILLISECOND_NS;
        LineCounters { up, data_age_ms, ..line.counters }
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
        let unchanged = ShardChange { senders: change.senders, ..ShardChange::default() };
        Some((shard, std::mem::replace(change, unchanged)))
    }

    /// Makes no attempt to connect before then.
    pub fn pause_until(&mut self, until_ns: u64) {
        self.paused_until_ns = self.paused_until_ns.max(until_ns);
    }

    /// Has every connection of a shard replaced.
    pub fn retire_shard(&mut self, shard: usize, why: &'static str) {
        self.slots_of(shard).for_each(|slot| self.retire(slot, why));
    }

    pub(super) fn retire(&mut self, slot: ConnectionSlot, why: &'static str) {
        let Some(connection) = self.connection(slot) else { return };
        if !std::mem::replace(&mut connection.is_retiring, true) {
            self.log.push(LogEvent::Replacing { slot, why });
        }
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
        (line.last_data_ns, connection.last_data_ns) = (now_ns, now_ns);
        if std::mem::take(&mut connection.is_stalled) {
            // It has missed what came in between, so it counts as new.
            (connection.subscribed_ns, connection.coverage.first_event_ns) = (Some(now_ns), None);
            self.mark_changed(slot).has_new_connection = true;
        }
    }

    /// Queues a change to the slot's shard, with its senders brought up to date.
    pub(super) fn mark_changed(&mut self, slot: ConnectionSlot) -> &mut ShardChange {
        let shard = self.lines[slot.line()].shard;
        let slots = self.lines[self.lines_of(shard)].iter().flat_map(|line| &line.slots);
        let is_sender =
            |slot: &Option<Connection>| slot.as_ref().is_some_and(|connection| !connection.is_stalled);
        let senders = slots.enumerate().map(|(bit, slot)| u16::from(is_sender(slot)) << bit).sum();
        if !self.changed.contains(&shard) {
            self.changed.push_back(shard);
        }
        let change = &mut self.shards[shard].change;
        change.senders = senders;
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
