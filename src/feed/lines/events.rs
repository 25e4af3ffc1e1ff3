//! What happens to a line: attempts to connect, reads, replies and timers.

use super::connection::{Connection, Task};
use super::table::{Line, Lines};
use crate::feed::adapter::Adapter;
use crate::feed::limits::nanos;
use crate::feed::log_event::{CloseReason, Excerpt, HeldBack, Hold, LogEvent};
use crate::feed::message::{Arbitration, Arrival, Reply};
use crate::feed::refusal::Refusal;
use crate::feed::transport::{ConnectionSlot, Transport};
use crate::market::Reason;

/// A new sample's share of the moving average of a line's lag is one in this many.
const LAG_SMOOTHING: u64 = 8;

impl<A: Adapter> Lines<A> {
    /// A slot that should connect now. It counts as an attempt from here on.
    pub fn next_connect(&mut self, now_ns: u64) -> Option<ConnectionSlot> {
        let is_due = |line: &Line| {
            line.connect_at_ns.is_some_and(|at_ns| at_ns <= now_ns)
                && line.connections().all(|old| old.is_retiring)
                && !self.is_unneeded(line.shard)
        };
        let (_, index, free_slot) = (self.lines.iter().enumerate())
            .filter(|(_, line)| is_due(line))
            .filter_map(|(index, line)| {
                Some((line.connect_at_ns, index, line.slots.iter().position(Option::is_none)?))
            })
            .min()?;
        let pause =
            (now_ns < self.paused_until_ns).then(|| Hold::Pause { left_ns: self.paused_until_ns - now_ns });
        if let Some(hold) = pause.or_else(|| (!self.attempts.try_spend(1, now_ns)).then_some(Hold::Budget)) {
            self.holds
                .event(HeldBack::Connections, hold, now_ns)
                .into_iter()
                .for_each(|event| self.log.push(event));
            return None;
        }
        self.lines[index].connect_at_ns = None;
        self.lines[index].counters.attempts += 1;
        Some(ConnectionSlot::of_line(index)[free_slot])
    }

    pub fn on_opened(&mut self, slot: ConnectionSlot, now_ns: u64) {
        let line = &mut self.lines[slot.line()];
        (line.slots[slot.index_in_line()], line.connect_at_ns) =
            (Some(Connection::new(line.uses_small_requests, now_ns)), Some(now_ns));
        line.counters.connects += 1;
        self.mark_changed(slot);
    }

    /// Says whether the refusal pauses all attempts.
    pub fn on_connect_failed(&mut self, slot: ConnectionSlot, refusal: Option<Refusal>, now_ns: u64) -> bool {
        let pause = refusal.and_then(|refusal| refusal.pause(A::RULES.default_pauses));
        self.paused_until_ns = self.paused_until_ns.max(pause.map_or(0, |pause| now_ns + nanos(pause)));
        let is_permanent = refusal.is_some_and(Refusal::is_permanent);
        if is_permanent && !self.has_active_connection(self.lines[slot.line()].shard) {
            self.mark_changed(slot).outage = Some(Reason::Refused);
        }
        self.back_off(slot, is_permanent, now_ns);
        pause.is_some()
    }

    /// Bytes have come. Returns the connection's bit among those of its shard.
    #[inline(always)]
    pub fn on_read(&mut self, slot: ConnectionSlot, now_ns: u64) -> u16 {
        let line = &mut self.lines[slot.line()];
        if let Some(connection) = &mut line.slots[slot.index_in_line()] {
            connection.last_read_ns = now_ns;
        }
        line.first_bit << slot.index_in_line()
    }

    #[inline(always)]
    pub(in crate::feed) fn on_message(
        &mut self,
        slot: ConnectionSlot,
        message: &Arbitration,
        arrival: &Arrival,
    ) {
        let line = &mut self.lines[slot.line()];
        let Some(connection) = &mut line.slots[slot.index_in_line()] else { return };
        connection.messages += 1;
        connection.last_message_ns = arrival.now_ns;
        connection.coverage.last_event_ns = message.event_ns;
        connection.coverage.first_event_ns.get_or_insert(message.event_ns);
        line.counters.wins += u64::from(message.is_first);

        let shard = &mut self.shards[line.shard];
        let others = shard.change.senders & !arrival.sender;
        if others != 0
            && let Some(lag_ns) = shard.lag.on_message(message, arrival, others)
        {
            let average_ns = &mut line.counters.lag_ns;
            *average_ns = *average_ns - average_ns.div_ceil(LAG_SMOOTHING) + lag_ns / LAG_SMOOTHING;
        }
    }

    pub fn on_reply(&mut self, slot: ConnectionSlot, reply: Reply, text: &str, now_ns: u64) {
        let line = &mut self.lines[slot.line()];
        let Some(connection) = &mut line.slots[slot.index_in_line()] else { return };
        let task = connection.task;
        match reply {
            Reply::Accepted(id) if connection.on_accepted(id, &self.shards[line.shard].requests, now_ns) => {
                match (task, connection.task) {
                    (Task::Subscribe { .. }, Task::Done) => {
                        self.log.push(LogEvent::Subscribed { slot });
                        self.mark_changed(slot).has_new_connection = true;
                    }
                    (Task::Amend, Task::Done) => _ = self.mark_changed(slot),
                    _ => {}
                }
            }
            Reply::Rejected if connection.is_awaiting_reply() && task == Task::Amend => {
                self.log.push(LogEvent::UnexpectedText { slot, text: Excerpt::new(text) });
                self.abandon_amendment(slot, now_ns);
            }
            Reply::Rejected if connection.is_awaiting_reply() => {
                connection.close_reason = Some(CloseReason::Rejected(Excerpt::new(text)));
            }
            // Its read has already shown that the link is alive.
            Reply::Pong => {}
            Reply::Shutdown => self.retire(slot, "the server is shutting down", now_ns),
            _ => self.log.push(LogEvent::UnexpectedText { slot, text: Excerpt::new(text) }),
        }
    }

    pub fn on_ping(&mut self, slot: ConnectionSlot, payload: &[u8]) {
        if let Some(connection) = self.connection(slot) {
            connection.on_ping(payload);
        }
    }

    pub fn on_close_frame(&mut self, slot: ConnectionSlot, code: Option<u16>, reason: &str) {
        if let Some(connection) = self.connection(slot) {
            connection.close_reason.get_or_insert(CloseReason::CloseFrame(code, Excerpt::new(reason)));
        }
    }

    /// The socket can be read no more.
    pub fn on_broken(&mut self, slot: ConnectionSlot, now_ns: u64, transport: &mut impl Transport) {
        if let Some(reason) = self.connection(slot).map(|connection| connection.close_reason) {
            self.close(slot, reason.unwrap_or(CloseReason::Broken), now_ns, transport);
        }
    }

    /// Runs one line's timers, and sends what is due on it.
    pub fn on_timer(&mut self, index: usize, now_ns: u64, transport: &mut impl Transport) {
        self.check_suspicion(self.lines[index].shard, now_ns);
        for slot in ConnectionSlot::of_line(index) {
            self.sample_activity(slot, now_ns);
            self.check_deferred_failover(slot);
            self.check_lag(slot, now_ns);
            if self.connection(slot).is_some_and(|it| it.task == Task::Amend && it.is_reply_overdue(now_ns)) {
                self.abandon_amendment(slot, now_ns);
            }
            let Some(connection) = &self.lines[index].slots[slot.index_in_line()] else { continue };
            if let Some(reason) = connection
                .check_timeouts(self.link_timeout_ns, now_ns)
                .or_else(|| self.why_surplus(slot, now_ns))
            {
                self.close(slot, reason, now_ns, transport);
                continue;
            }
            if now_ns - connection.opened_ns >= self.lifetime_ns {
                self.start_replacing(slot, "it has reached connection.preemptive_reconnect_hours");
            }
            let line = &mut self.lines[index];
            let requests = &self.shards[line.shard].requests;
            if let Some(connection) = &mut line.slots[slot.index_in_line()]
                && let Some(message) =
                    connection.next_message(&A::RULES, requests, self.link_timeout_ns, now_ns)
            {
                transport.send(slot, message);
            }
        }
    }

    fn why_surplus(&self, slot: ConnectionSlot, now_ns: u64) -> Option<CloseReason> {
        if self.is_unneeded(self.lines[slot.line()].shard) {
            Some(CloseReason::Unneeded)
        } else if self.is_replaced(slot, now_ns) {
            Some(CloseReason::Replaced)
        } else {
            self.must_make_room(slot).then_some(CloseReason::Unhealthy)
        }
    }

    /// The connection still serves the symbols that it had, so it stays until another has them all.
    fn abandon_amendment(&mut self, slot: ConnectionSlot, now_ns: u64) {
        self.connection(slot).into_iter().for_each(|connection| connection.set_task(Task::Done));
        self.retire(slot, "the venue did not accept a change of its symbols", now_ns);
    }
}
