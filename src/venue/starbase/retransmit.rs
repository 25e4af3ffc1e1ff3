//! One channel's retransmit requests: one at a time, with timeouts, until the gap is filled or given up.

use std::ops::Range;

use super::counters::ChannelCounters;

const MILLISECOND_NS: u64 = 1_000_000;
const FIRST_TIMEOUT_NS: u64 = 10 * MILLISECOND_NS;
const MAX_TIMEOUT_NS: u64 = 80 * MILLISECOND_NS;
/// After this long without progress, recovering from snapshots is quicker.
const GIVE_UP_AFTER_NS: u64 = 2_000 * MILLISECOND_NS;
/// The same when no gateway is configured, or none answered last time.
const UNRESPONSIVE_GIVE_UP_AFTER_NS: u64 = 50 * MILLISECOND_NS;

/// A and B.
pub(super) const MAX_GATEWAYS: usize = 2;

/// The most that one request can ask for.
pub(super) const MAX_COUNT: i64 = u8::MAX as i64;

#[derive(Debug)]
pub(super) struct RetransmitClient {
    gateways: usize,
    gateway: usize,
    /// Whether a gateway has answered since a gap was last given up.
    is_responsive: bool,
    correlation: i64,
    /// What the unanswered request asked for.
    pending: Range<i64>,
    /// `(seq, since_ns)`: the first missing message, and when the stream stopped at it.
    stalled_at: Option<(i64, u64)>,
    /// For each gateway, the message that it last said it no longer has.
    evicted: [Option<i64>; MAX_GATEWAYS],
    next_request_ns: u64,
    timeout_ns: u64,
}

/// What to do about a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Wait,
    Send { gateway: usize, correlation: i64 },
    GiveUp,
}

impl RetransmitClient {
    pub fn new(gateways: usize) -> Self {
        assert!(gateways <= MAX_GATEWAYS);
        Self {
            gateways,
            gateway: 0,
            is_responsive: true,
            correlation: 0,
            pending: 0..0,
            stalled_at: None,
            evicted: [None; _],
            next_request_ns: 0,
            timeout_ns: FIRST_TIMEOUT_NS,
        }
    }

    pub fn has_gateway(&self) -> bool {
        self.gateways > 0
    }

    /// `backoff_until_ns` is the end of the delay that the latest reject asked for.
    pub fn poll(
        &mut self,
        gap: Range<i64>,
        now_ns: u64,
        backoff_until_ns: u64,
        counters: &mut ChannelCounters,
    ) -> Action {
        let since_ns = match self.stalled_at {
            Some((seq, since_ns)) if seq == gap.start => since_ns,
            _ => self.start_gap(gap.start, now_ns),
        };
        let limit_ns = if self.has_gateway() && self.is_responsive {
            GIVE_UP_AFTER_NS
        } else {
            UNRESPONSIVE_GIVE_UP_AFTER_NS
        };
        if now_ns.max(backoff_until_ns) >= since_ns + limit_ns {
            self.is_responsive &= self.pending.is_empty();
            self.reset();
            return Action::GiveUp;
        }
        if !self.has_gateway() || now_ns < self.next_request_ns.max(backoff_until_ns) {
            return Action::Wait;
        }
        if !self.pending.is_empty() {
            counters.retransmit_timeouts += 1;
            self.switch_gateway();
        }
        if self.evicted[self.gateway] == Some(gap.start) {
            self.switch_gateway();
        }
        counters.retransmit_requests += 1;
        (self.pending, self.next_request_ns) = (gap, now_ns + self.timeout_ns);
        self.timeout_ns = (2 * self.timeout_ns).min(MAX_TIMEOUT_NS);
        self.correlation += 1;
        Action::Send { gateway: self.gateway, correlation: self.correlation }
    }

    /// A reply came, beginning with message `seq`. If it fell short, the next poll asks for the rest.
    pub fn on_reply(&mut self, seq: i64) {
        self.is_responsive = true;
        if seq == self.pending.start {
            self.pending = 0..0;
        }
    }

    /// A reject came. Returns the first message that was asked for, if every gateway has now evicted it.
    pub fn on_reject(&mut self, correlation: i64, is_evicted: bool) -> Option<i64> {
        self.is_responsive = true;
        if correlation != self.correlation || self.pending.is_empty() {
            return None;
        }
        let seq = std::mem::replace(&mut self.pending, 0..0).start;
        if is_evicted {
            (self.evicted[self.gateway], self.next_request_ns) = (Some(seq), 0);
        }
        // This gateway may be warming up, faulty or newly deployed with an empty cache, so try the other.
        self.switch_gateway();
        self.evicted[..self.gateways].iter().all(|&evicted| evicted == Some(seq)).then_some(seq)
    }

    /// Forgets the gap and any open request.
    pub fn reset(&mut self) {
        (self.pending, self.stalled_at, self.evicted) = (0..0, None, [None; _]);
    }

    fn switch_gateway(&mut self) {
        self.gateway = (self.gateway + 1) % self.gateways;
    }

    fn start_gap(&mut self, seq: i64, now_ns: u64) -> u64 {
        // When the slower side fills the front of a gap, the open request still covers the rest.
        if !self.pending.contains(&seq) {
            (self.pending, self.next_request_ns, self.timeout_ns) = (0..0, now_ns, FIRST_TIMEOUT_NS);
        }
        self.stalled_at = Some((seq, now_ns));
        now_ns
    }
}
