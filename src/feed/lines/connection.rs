//! One open connection: its subscription, what it may send and when, and whether it is alive.

use super::venue_lag::VenueLag;
use crate::feed::adapter::Subscription;
use crate::feed::limits::{QUEUED_PONGS, REPLY_TIMEOUT_NS, SECOND_NS};
use crate::feed::log_event::CloseReason;
use crate::feed::roster::ShardRequests;
use crate::feed::rules::{Keepalive, Rules};
use crate::feed::transport::Outgoing;

const MAX_PING_BYTES: usize = 125;
/// An idle connection is pinged this soon while it is being replaced, since the handover waits for its answer.
const RETIRING_PING_NS: u64 = SECOND_NS;

/// What is known about an open connection. Times are monotonic.
#[derive(Debug)]
pub(super) struct Connection {
    pub opened_ns: u64,
    /// When the last of its requests was accepted.
    pub subscribed_ns: Option<u64>,
    /// A replacement is wanted. Until that has taken over, this one is read as before.
    pub is_retiring: bool,
    /// Its retirement counted as a failure, since it had not lasted.
    pub was_retired_young: bool,
    /// Nothing relies on it unless it is healthy.
    pub health: Health,
    /// The generation of its shard that it is subscribed to.
    pub generation: u32,
    pub task: Task,
    pub lag: VenueLag,
    /// Why it must close, once that is known.
    pub close_reason: Option<CloseReason>,
    pub last_read_ns: u64,
    pub messages: u64,
    /// When the latest of those was read.
    pub last_message_ns: u64,
    pub coverage: Coverage,
    /// When `messages` was last seen to have risen, and to what.
    pub last_data_ns: u64,
    pub messages_seen: u64,
    /// When its silence was last investigated.
    pub silence_checked_ns: u64,
    accepted_requests: usize,
    /// Of the request that is out.
    acks_received: usize,
    request_sent_ns: Option<u64>,
    /// The first ping since the last read, which `link_timeout` counts from; and the latest.
    ping_sent_ns: u64,
    keepalive_sent_ns: u64,
    next_send_ns: u64,
    /// A ring of payloads, each with its length.
    pongs: [([u8; MAX_PING_BYTES], u8); QUEUED_PONGS],
    pings_received: usize,
    pongs_sent: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Health {
    Healthy,
    /// Its data has stopped although the market has not.
    Stalled,
    /// Its data comes too late.
    Lagging,
}

/// The requests that it is working through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Task {
    Subscribe {
        in_small_requests: bool,
    },
    /// From one generation of its shard to the next.
    Amend,
    Done,
}

/// The span of a shard's messages, by the venue's clock, that a connection and its predecessors have delivered.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Coverage {
    /// The first message after the subscription was complete.
    pub first_event_ns: Option<i64>,
    /// The latest, or 0.
    pub last_event_ns: i64,
    /// Where a predecessor ended, if that was before this connection had a message to compare.
    pub predecessor_end_ns: Option<i64>,
}

impl Connection {
    pub fn new(in_small_requests: bool, now_ns: u64) -> Self {
        Self {
            opened_ns: now_ns,
            subscribed_ns: None,
            is_retiring: false,
            was_retired_young: false,
            health: Health::Healthy,
            generation: 0,
            task: Task::Subscribe { in_small_requests },
            lag: VenueLag::default(),
            close_reason: None,
            last_read_ns: now_ns,
            messages: 0,
            last_message_ns: now_ns,
            coverage: Coverage::default(),
            last_data_ns: now_ns,
            messages_seen: 0,
            silence_checked_ns: now_ns,
            accepted_requests: 0,
            acks_received: 0,
            request_sent_ns: None,
            ping_sent_ns: now_ns,
            keepalive_sent_ns: now_ns,
            next_send_ns: now_ns,
            pongs: [([0; _], 0); _],
            pings_received: 0,
            pongs_sent: 0,
        }
    }

    /// Whether readers can rely on it for every stream of its shard.
    pub fn is_active(&self) -> bool {
        self.subscribed_ns.is_some() && self.health == Health::Healthy
    }

    pub fn is_awaiting_reply(&self) -> bool {
        self.request_sent_ns.is_some()
    }

    pub fn on_ping(&mut self, payload: &[u8]) {
        let (bytes, len) = &mut self.pongs[self.pings_received % QUEUED_PONGS];
        *len = payload.len().min(MAX_PING_BYTES) as u8;
        bytes[..usize::from(*len)].copy_from_slice(&payload[..usize::from(*len)]);
        self.pings_received += 1;
        self.pongs_sent = self.pongs_sent.max(self.pings_received.saturating_sub(QUEUED_PONGS));
    }

    /// Gives up the requests that it was working through, and starts on others.
    pub fn set_task(&mut self, task: Task) {
        (self.task, self.accepted_requests, self.acks_received, self.request_sent_ns) = (task, 0, 0, None);
    }

    pub fn is_reply_overdue(&self, now_ns: u64) -> bool {
        self.request_sent_ns.is_some_and(|sent_ns| now_ns - sent_ns >= REPLY_TIMEOUT_NS)
    }

    /// Takes a reply of success, and says whether it was awaited.
    pub fn on_accepted(&mut self, id: u64, shard: &ShardRequests, now_ns: u64) -> bool {
        let requests = self.requests(shard);
        if !self.is_awaiting_reply() || id != self.accepted_requests as u64 + 1 {
            return false;
        }
        self.acks_received += 1;
        if self.acks_received < requests[self.accepted_requests].acks {
            return true;
        }
        (self.accepted_requests, self.acks_received, self.request_sent_ns) =
            (self.accepted_requests + 1, 0, None);
        if self.accepted_requests < requests.len() {
            return true;
        }
        self.generation = shard.generation;
        self.set_task(Task::Done);
        if self.subscribed_ns.is_none() {
            (self.subscribed_ns, self.silence_checked_ns) = (Some(now_ns), now_ns);
            // What came before this was only some of the streams.
            self.coverage.first_event_ns = None;
        }
        true
    }

    /// Why it must close now, if it must. A link is dead only once a ping has had time to be answered, so
    /// neither a quiet market nor a pause of our own process is mistaken for that.
    pub fn check_timeouts(&self, link_timeout_ns: u64, now_ns: u64) -> Option<CloseReason> {
        if self.close_reason.is_some() {
            return self.close_reason;
        }
        if self.is_reply_overdue(now_ns) {
            return Some(CloseReason::Unanswered);
        }
        (self.is_awaiting_pong() && now_ns - self.ping_sent_ns >= link_timeout_ns / 2)
            .then(|| CloseReason::LinkSilent(now_ns - self.last_read_ns))
    }

    /// The next message, if one is due and the rate limit allows it. It counts as sent.
    pub fn next_message<'a>(
        &'a mut self,
        rules: &Rules,
        shard: &'a ShardRequests,
        link_timeout_ns: u64,
        now_ns: u64,
    ) -> Option<Outgoing<'a>> {
        if now_ns < self.next_send_ns {
            return None;
        }
        // Requests are few and venues allow a pong a minute, so this order starves none.
        let request = self.requests(shard).get(self.accepted_requests).filter(|_| !self.is_awaiting_reply());
        let message = if let Keepalive::Text { ping, interval_ns } = rules.keepalive
            && now_ns - self.keepalive_sent_ns >= interval_ns
        {
            self.keepalive_sent_ns = now_ns;
            Outgoing::Text(ping)
        } else if let Some(request) = request {
            self.request_sent_ns = Some(now_ns);
            Outgoing::Text(&request.text)
        } else if self.pongs_sent < self.pings_received {
            let (bytes, len) = &self.pongs[self.pongs_sent % QUEUED_PONGS];
            self.pongs_sent += 1;
            Outgoing::Pong(&bytes[..usize::from(*len)])
        } else {
            self.next_ping(rules.keepalive, link_timeout_ns, now_ns)?
        };
        self.next_send_ns = now_ns + rules.send_spacing_ns;
        Some(message)
    }

    fn next_ping(
        &mut self,
        keepalive: Keepalive,
        link_timeout_ns: u64,
        now_ns: u64,
    ) -> Option<Outgoing<'static>> {
        let idle_ns = (link_timeout_ns / 2).min(if self.is_retiring { RETIRING_PING_NS } else { u64::MAX });
        if self.is_awaiting_pong() || now_ns - self.last_read_ns <= idle_ns {
            return None;
        }
        (self.ping_sent_ns, self.keepalive_sent_ns) = (now_ns, now_ns);
        Some(match keepalive {
            Keepalive::Frames => Outgoing::Ping,
            Keepalive::Text { ping, .. } => Outgoing::Text(ping),
        })
    }

    fn requests<'a>(&self, shard: &'a ShardRequests) -> &'a [Subscription] {
        match self.task {
            Task::Subscribe { in_small_requests } => &shard.whole[usize::from(in_small_requests)],
            Task::Amend => &shard.changes,
            Task::Done => &[],
        }
    }

    fn is_awaiting_pong(&self) -> bool {
        self.ping_sent_ns > self.last_read_ns
    }
}
