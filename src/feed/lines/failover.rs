//! The end of a connection, and whether those that remain have left a gap.
//!
//! A busy symbol would show a gap by its ids. A quiet one would not, so connections are compared by the
//! venue's times: one that began before another ended continues it.

use super::connection::{Connection, Coverage, Health};
use super::table::{Line, Lines};
use crate::feed::adapter::Adapter;
use crate::feed::limits::{GAP_WAIT_NS, OVERLAP_NS, STABLE_NS};
use crate::feed::log_event::{CloseReason, LogEvent};
use crate::feed::transport::{ConnectionSlot, Transport};
use crate::market::Reason;

/// What a connection had delivered when readers stopped relying on it.
#[derive(Clone, Copy)]
pub(super) struct LostConnection {
    coverage: Coverage,
    subscribed_ns: u64,
    /// Up to when its link is known to have worked.
    last_read_ns: u64,
}

impl<A: Adapter> Lines<A> {
    /// Whether a connection's replacement has overlapped it for long enough.
    pub(super) fn is_replaced(&self, slot: ConnectionSlot, now_ns: u64) -> bool {
        let (slots, index) = (&self.lines[slot.line()].slots, slot.index_in_line());
        let (Some(old), Some(new)) = (&slots[index], &slots[1 - index]) else { return false };
        let Some(since_ns) = new.subscribed_ns.filter(|_| new.opened_ns > old.opened_ns && new.is_active())
        else {
            return false;
        };
        let overlap_ns = match new.coverage.first_event_ns {
            Some(first_event_ns) if first_event_ns <= old.coverage.last_event_ns => OVERLAP_NS,
            Some(_) => OVERLAP_NS + GAP_WAIT_NS,
            // With no message to compare, only a pong shows that the old link did not die before the new began.
            None if old.last_read_ns >= since_ns + GAP_WAIT_NS => OVERLAP_NS,
            None => return false,
        };
        now_ns - since_ns >= overlap_ns
    }

    /// When a replacement turns out to be unhealthy, one of the two must make room: itself, unless the other is too.
    pub(super) fn must_make_room(&self, slot: ConnectionSlot) -> bool {
        let (slots, index) = (&self.lines[slot.line()].slots, slot.index_in_line());
        let (Some(own), Some(other)) = (&slots[index], &slots[1 - index]) else { return false };
        match own.opened_ns > other.opened_ns {
            true => own.health != Health::Healthy && other.is_active(),
            false => other.health != Health::Healthy && !own.is_active(),
        }
    }

    #[cold]
    pub(super) fn close(
        &mut self,
        slot: ConnectionSlot,
        reason: CloseReason,
        now_ns: u64,
        transport: &mut impl Transport,
    ) {
        self.sample_activity(slot, now_ns);
        let line = &mut self.lines[slot.line()];
        let Some(closed) = line.slots[slot.index_in_line()].take() else { return };
        transport.close(slot);
        self.log.push(LogEvent::Closed { slot, reason });
        let is_replaced = reason == CloseReason::Replaced;
        line.counters.handovers += u64::from(is_replaced);
        line.counters.disconnects += u64::from(!is_replaced && reason != CloseReason::Unneeded);
        line.uses_small_requests ^= matches!(reason, CloseReason::Unanswered | CloseReason::Rejected(_));
        line.counters.silences += u64::from(matches!(reason, CloseReason::LinkSilent(_)));
        // A handshake alone proves nothing: some keys are accepted and then cut off.
        let has_lasted = closed.subscribed_ns.is_some_and(|since_ns| now_ns - since_ns >= STABLE_NS);
        if !closed.was_retired_young && (is_replaced || has_lasted) {
            line.backoff.reset();
        }
        // The end of a retiring connection is no new failure: its replacement is there or on its way.
        if !closed.is_retiring && reason != CloseReason::Unneeded {
            self.back_off(slot, false, now_ns);
        }
        // Readers were told when it became unhealthy, and that reason still stands.
        match closed.health {
            Health::Healthy => self.fail_over(slot, LostConnection::of(&closed), reason.status_reason()),
            Health::Stalled | Health::Lagging => _ = self.mark_changed(slot),
        }
    }

    /// Leaves a shard to its other connections, and declares an outage unless they cover the one that was lost.
    pub(super) fn fail_over(&mut self, slot: ConnectionSlot, lost: Option<LostConnection>, reason: Reason) {
        let shard = self.lines[slot.line()].shard;
        let (lines, is_connected) = (self.lines_of(shard), self.has_active_connection(shard));
        let others = self.lines[lines].iter_mut().flat_map(Line::active_connections_mut);
        let is_covered = lost.map_or(is_connected, |lost| lost.is_covered_by(others));
        let change = self.mark_changed(slot);
        if !is_covered {
            (change.outage, change.has_new_connection) = (Some(reason), is_connected);
        }
    }

    /// Finishes a comparison that had to wait for this connection's first message.
    pub(super) fn check_deferred_failover(&mut self, slot: ConnectionSlot) {
        let Some(Connection { coverage, .. }) = self.connection(slot) else { return };
        let Some(first_event_ns) = coverage.first_event_ns else { return };
        if coverage.predecessor_end_ns.take().is_some_and(|end_ns| first_event_ns > end_ns) {
            let change = self.mark_changed(slot);
            (change.outage, change.has_new_connection) = (Some(Reason::Disconnected), true);
        }
    }
}

impl LostConnection {
    /// `None` if nothing relied on it.
    pub fn of(connection: &Connection) -> Option<Self> {
        let subscribed_ns = connection.subscribed_ns.filter(|_| connection.is_active())?;
        Some(Self { coverage: connection.coverage, subscribed_ns, last_read_ns: connection.last_read_ns })
    }

    /// Whether one of `others` continues it without a gap, as far as can be told yet. Those that do take over its
    /// coverage. If none does, one that has had no message yet is left to be compared later.
    fn is_covered_by<'a>(&self, others: impl Iterator<Item = &'a mut Connection>) -> bool {
        let (mut is_covered, mut undecided) = (false, None);
        for other in others {
            if self.is_continued_by(other) {
                let first_event_ns = &mut other.coverage.first_event_ns;
                *first_event_ns = first_event_ns.iter().copied().chain(self.coverage.first_event_ns).min();
                is_covered = true;
            } else if other.coverage.first_event_ns.is_none() {
                undecided = Some(other);
            }
        }
        let Some(other) = undecided.filter(|_| !is_covered) else { return is_covered };
        other.coverage.predecessor_end_ns.get_or_insert(self.end_event_ns());
        true
    }

    fn is_continued_by(&self, other: &Connection) -> bool {
        let subscribed_ns = other.subscribed_ns.unwrap_or_default();
        // Lines that open together subscribe in any order, and one of them may never deliver anything.
        let grace_ns = if self.coverage.last_event_ns == 0 { GAP_WAIT_NS } else { 0 };
        let subscribed_earlier =
            subscribed_ns <= self.subscribed_ns + grace_ns && self.coverage.predecessor_end_ns.is_none();
        match other.coverage.first_event_ns {
            _ if subscribed_earlier => true,
            Some(first_event_ns) => first_event_ns <= self.end_event_ns(),
            None => self.last_read_ns >= subscribed_ns + GAP_WAIT_NS,
        }
    }

    /// The venue's time up to which nothing is known to be missing.
    fn end_event_ns(&self) -> i64 {
        self.coverage.predecessor_end_ns.unwrap_or(self.coverage.last_event_ns)
    }
}
