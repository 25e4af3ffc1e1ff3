//! A link that answers pings but brings no data: is it stuck, or is the market quiet?
//!
//! In order of strength, the evidence is another line that does have data, a book that REST shows to have
//! moved, and the connection's own past. A quiet market costs readers no status and the venue no loop of reconnects.

use super::{Connection, Line, Lines, Seat};
use crate::market::Reason;
use crate::venue::binance::limits::SECOND_NS;

const MAX_PATIENCE: u32 = 6;

impl Lines {
    /// A shard that has been silent for too long. It is not offered again before [`on_probed`](Self::on_probed).
    pub fn take_silent_shard(&mut self, index: usize, now_ns: u64) -> Option<usize> {
        let shard = self.lines[index].shard;
        let seat = Seat::of(index).into_iter().find(|&seat| self.is_overdue(seat, now_ns))?;
        let has_data =
            |other: &Connection| other.messages > 0 && now_ns - other.data_ns < self.data_timeout_ns / 2;
        if self.lines[self.lines_of(shard)].iter().flat_map(Line::connections).any(has_data) {
            self.condemn(seat);
            return None;
        }
        (!std::mem::replace(&mut self.shards[shard].is_probing, true)).then_some(shard)
    }

    /// Says whether the market has moved during a shard's silence, if that could be learnt.
    pub fn on_probed(&mut self, shard: usize, has_moved: Option<bool>, now_ns: u64) {
        self.shards[shard].is_probing = false;
        for seat in self.lines_of(shard).flat_map(Seat::of) {
            self.watch_data(seat, now_ns);
            if !self.is_overdue(seat, now_ns) {
                continue;
            }
            let Some(connection) = self.connection(seat) else { continue };
            connection.questioned_ns = now_ns;
            let was_busy = connection.messages > (now_ns - connection.opened_ns) / SECOND_NS;
            if has_moved.unwrap_or(was_busy) {
                self.condemn(seat);
            } else if has_moved.is_none() {
                // Probably quiet. A handover costs nothing if so, and mends the connection if not.
                let patience = &mut self.lines[seat.line()].patience;
                *patience = MAX_PATIENCE.min(*patience + 1);
                self.retire(seat, "it has brought no data for a while, though the market may just be quiet");
            }
        }
    }

    /// Notes whether messages have come, which is cheaper here than for each of them.
    pub(super) fn watch_data(&mut self, seat: Seat, now_ns: u64) {
        let line = &mut self.lines[seat.line()];
        let Some(connection) = &mut line.seats[seat.side()] else { return };
        let fresh =
            connection.messages - std::mem::replace(&mut connection.messages_seen, connection.messages);
        if fresh == 0 {
            return;
        }
        line.counters.messages += fresh;
        (line.data_ns, connection.data_ns) = (now_ns, now_ns);
        if std::mem::take(&mut connection.is_stuck) {
            // It has missed what came in between, so it counts as new.
            (connection.subscribed_ns, connection.coverage.first_event_ns) = (Some(now_ns), None);
            self.note_change(seat).has_new_carrier = true;
        }
    }

    fn is_overdue(&self, seat: Seat, now_ns: u64) -> bool {
        let line = &self.lines[seat.line()];
        line.seats[seat.side()].as_ref().is_some_and(|connection| {
            let since_ns = connection.data_ns.max(connection.questioned_ns);
            connection.is_carrying() && now_ns - since_ns >= self.data_timeout_ns << line.patience
        })
    }

    fn condemn(&mut self, seat: Seat) {
        self.retire(seat, "its data has stopped although the link is alive (connection.data_timeout)");
        let Some(connection) = self.connection(seat) else { return };
        let last_stand = connection.last_stand();
        connection.is_stuck = true;
        let line = &mut self.lines[seat.line()];
        (line.patience, line.counters.silences) = (0, line.counters.silences + 1);
        self.hand_over(seat, last_stand, Reason::Silence);
    }
}
