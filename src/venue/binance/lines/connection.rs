//! One open connection: its subscription, what it may send and when, and whether it is alive.

use super::succession::Coverage;
use crate::venue::binance::Ending;
use crate::venue::binance::limits::{QUEUED_PONGS, REPLY_TIMEOUT_NS, SECOND_NS, SEND_SPACING_NS};

const MAX_PING_BYTES: usize = 125;
/// An idle connection is pinged this soon while it is being replaced, since the handover waits to hear from it.
const RETIRING_PING_NS: u64 = SECOND_NS;

/// A message for the venue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outgoing<'a> {
    /// A request.
    Text(&'a str),
    /// A ping without a payload.
    Ping,
    /// The answer to a ping with this payload.
    Pong(&'a [u8]),
}

/// What is known about an open connection. Times are monotonic.
#[derive(Debug)]
pub(super) struct Connection {
    pub opened_ns: u64,
    /// When the last of its requests was accepted.
    pub subscribed_ns: Option<u64>,
    /// A replacement is wanted. Until that has taken over, this one is read as before.
    pub is_retiring: bool,
    /// Its data has stopped although the market has not, so nothing counts on it.
    pub is_stuck: bool,
    /// Why it must end, once that is known.
    pub ending: Option<Ending>,
    pub heard_ns: u64,
    pub messages: u64,
    pub coverage: Coverage,
    /// When `messages` was last seen to have risen, and to what.
    pub data_ns: u64,
    pub messages_seen: u64,
    /// When its silence was last looked into.
    pub questioned_ns: u64,
    accepted_requests: usize,
    request_sent_ns: Option<u64>,
    ping_sent_ns: u64,
    next_send_ns: u64,
    /// A ring of payloads, each with its length.
    pongs: [([u8; MAX_PING_BYTES], u8); QUEUED_PONGS],
    pings_received: usize,
    pongs_sent: usize,
}

impl Connection {
    pub fn new(now_ns: u64) -> Self {
        Self {
            opened_ns: now_ns,
            subscribed_ns: None,
            is_retiring: false,
            is_stuck: false,
            ending: None,
            heard_ns: now_ns,
            messages: 0,
            coverage: Coverage::default(),
            data_ns: now_ns,
            messages_seen: 0,
            questioned_ns: now_ns,
            accepted_requests: 0,
            request_sent_ns: None,
            ping_sent_ns: now_ns,
            next_send_ns: now_ns,
            pongs: [([0; _], 0); _],
            pings_received: 0,
            pongs_sent: 0,
        }
    }

    /// Whether readers can count on it for every stream of its shard.
    pub fn is_carrying(&self) -> bool {
        self.subscribed_ns.is_some() && !self.is_stuck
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

    /// Takes a reply of success, and says whether it was the one awaited.
    pub fn on_accepted(&mut self, id: u64, request_count: usize, now_ns: u64) -> bool {
        if !self.is_awaiting_reply() || id != self.accepted_requests as u64 + 1 {
            return false;
        }
        (self.accepted_requests, self.request_sent_ns) = (self.accepted_requests + 1, None);
        if self.accepted_requests == request_count {
            (self.subscribed_ns, self.questioned_ns) = (Some(now_ns), now_ns);
            // What came before this was only some of the streams.
            self.coverage.first_event_ns = None;
        }
        true
    }

    /// Why it must end now, if it must. A link is dead only once a ping has had time to be answered, so
    /// neither a quiet market nor a pause of our own process is mistaken for that.
    pub fn verdict(&self, link_timeout_ns: u64, now_ns: u64) -> Option<Ending> {
        if self.ending.is_some() {
            return self.ending;
        }
        if self.request_sent_ns.is_some_and(|sent_ns| now_ns - sent_ns >= REPLY_TIMEOUT_NS) {
            return Some(Ending::Unanswered);
        }
        (self.ping_sent_ns > self.heard_ns && now_ns - self.ping_sent_ns >= link_timeout_ns / 2)
            .then(|| Ending::LinkSilent(now_ns - self.heard_ns))
    }

    /// The next message, if one is due and the rate limit allows it. It counts as sent.
    pub fn next_message<'a>(
        &'a mut self,
        requests: &'a [String],
        link_timeout_ns: u64,
        now_ns: u64,
    ) -> Option<Outgoing<'a>> {
        if now_ns < self.next_send_ns {
            return None;
        }
        let idle_ns = (link_timeout_ns / 2).min(if self.is_retiring { RETIRING_PING_NS } else { u64::MAX });
        // Requests are few and a pong has a minute, so this order starves neither.
        let request = requests.get(self.accepted_requests).filter(|_| !self.is_awaiting_reply());
        let message = if let Some(request) = request {
            self.request_sent_ns = Some(now_ns);
            Outgoing::Text(request)
        } else if self.pongs_sent < self.pings_received {
            let (bytes, len) = &self.pongs[self.pongs_sent % QUEUED_PONGS];
            self.pongs_sent += 1;
            Outgoing::Pong(&bytes[..usize::from(*len)])
        } else if self.ping_sent_ns <= self.heard_ns && now_ns - self.heard_ns > idle_ns {
            self.ping_sent_ns = now_ns;
            Outgoing::Ping
        } else {
            return None;
        };
        self.next_send_ns = now_ns + SEND_SPACING_NS;
        Some(message)
    }
}
