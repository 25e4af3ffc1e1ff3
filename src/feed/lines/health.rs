//! Links that answer pings, but deliver their data late or not at all.
//!
//! A silent link may have stalled, or the market may be quiet. In order of strength, the evidence is
//! another line that does have data, a book that REST shows to have
//! moved, and the connection's own message rate. A quiet market causes neither a status nor a loop of reconnects.

use super::connection::{Connection, Health};
use super::failover::LostConnection;
use super::table::Lines;
use crate::feed::adapter::Adapter;
use crate::feed::limits::SECOND_NS;
use crate::feed::log_event::LogEvent;
use crate::feed::transport::ConnectionSlot;
use crate::market::Reason;

const MAX_TIMEOUT_DOUBLINGS: u32 = 6;

impl<A: Adapter> Lines<A> {
    /// A shard that has been silent for too long. It is not offered again before [`on_probed`](Self::on_probed).
    pub fn take_silent_shard(&mut self, index: usize, now_ns: u64) -> Option<usize> {
        let shard = self.lines[index].shard;
        let slot = ConnectionSlot::of_line(index).into_iter().find(|&slot| self.is_silent(slot, now_ns))?;
        let has_data =
            |other: &Connection| other.messages > 0 && now_ns - other.last_data_ns < self.data_timeout_ns / 2;
        if self.connections_of(shard).any(has_data) {
            self.mark_stalled(slot, now_ns);
            return None;
        }
        (!std::mem::replace(&mut self.shards[shard].is_probing, true)).then_some(shard)
    }

    /// Says whether the market has moved during a shard's silence, if that could be learnt.
    pub fn on_probed(&mut self, shard: usize, has_moved: Option<bool>, now_ns: u64) {
        self.shards[shard].is_probing = false;
        for slot in self.slots_of(shard) {
            self.sample_activity(slot, now_ns);
            if !self.is_silent(slot, now_ns) {
                continue;
            }
            let Some(connection) = self.connection(slot) else { continue };
            connection.silence_checked_ns = now_ns;
            let was_busy = connection.messages > (now_ns - connection.opened_ns) / SECOND_NS;
            if has_moved.unwrap_or(was_busy) {
                self.mark_stalled(slot, now_ns);
            } else if has_moved.is_none() {
                // Probably quiet. A handover costs nothing if so, and repairs the connection if not.
                let doublings = &mut self.lines[slot.line()].timeout_doublings;
                *doublings = MAX_TIMEOUT_DOUBLINGS.min(*doublings + 1);
                self.retire(
                    slot,
                    "it has brought no data for a while, though the market may just be quiet",
                    now_ns,
                );
            }
        }
    }

    /// Stops relying on a connection that is too far behind the venue, and starts again once it has caught up.
    pub(super) fn check_lag(&mut self, slot: ConnectionSlot, now_ns: u64) {
        let (shard, max_lag_ns) = (self.lines[slot.line()].shard, self.max_lag_ns);
        let other_slots = self.slots_of(shard).filter(|&other| other != slot);
        let others =
            other_slots.filter_map(|other| self.lines[other.line()].slots[other.index_in_line()].as_ref());
        let others_best_ns = others.filter(|it| it.is_active()).filter_map(|it| it.lag.best_delay_ns()).min();
        let Some(connection) = self.connection(slot) else { return };
        let Some(lag_ns) = connection.lag.measure(others_best_ns, max_lag_ns, now_ns) else { return };
        if connection.health == Health::Lagging && lag_ns < max_lag_ns / 2 {
            self.mark_healthy(slot, now_ns);
        } else if connection.is_active() && lag_ns > max_lag_ns {
            self.lines[slot.line()].counters.lags += 1;
            self.log.push(LogEvent::Lagging { slot, lag_ns });
            self.retire(slot, "it is too far behind the venue (connection.max_lag)", now_ns);
            self.mark_unhealthy(slot, Health::Lagging, Reason::Lagging);
        }
    }

    fn is_silent(&self, slot: ConnectionSlot, now_ns: u64) -> bool {
        let line = &self.lines[slot.line()];
        line.slots[slot.index_in_line()].as_ref().is_some_and(|connection| {
            let since_ns = connection.last_data_ns.max(connection.silence_checked_ns);
            connection.is_active() && now_ns - since_ns >= self.data_timeout_ns << line.timeout_doublings
        })
    }

    fn mark_stalled(&mut self, slot: ConnectionSlot, now_ns: u64) {
        self.retire(
            slot,
            "its data has stopped although the link is alive (connection.data_timeout)",
            now_ns,
        );
        let line = &mut self.lines[slot.line()];
        (line.timeout_doublings, line.counters.silences) = (0, line.counters.silences + 1);
        self.mark_unhealthy(slot, Health::Stalled, Reason::Silence);
    }

    fn mark_unhealthy(&mut self, slot: ConnectionSlot, health: Health, reason: Reason) {
        let Some(connection) = self.connection(slot) else { return };
        let lost = LostConnection::of(connection);
        connection.health = health;
        self.fail_over(slot, lost, reason);
    }
}
