//! One channel's dealings with its retransmit gateways: one request at a time, until the hole fills or hope ends.

use std::ops::Range;

use super::counters::ChannelCounters;

const MILLISECOND: u64 = 1_000_000;
const FIRST_TIMEOUT_NS: u64 = 10 * MILLISECOND;
const MAX_TIMEOUT_NS: u64 = 80 * MILLISECOND;
/// How long the stream may stand still before snapshots are the quicker way back.
const PATIENCE_NS: u64 = 2_000 * MILLISECOND;
/// The same when no gateway is configured, or none answered last time.
const SHORT_PATIENCE_NS: u64 = 50 * MILLISECOND;

/// The most that one request can ask for.
pub(super) const MAX_COUNT: i64 = u8::MAX as i64;

#[derive(Debug)]
pub(super) struct Retransmit {
    gateways: usize,
    gateway: usize,
    /// Whether a gateway has spoken since a hole was last given up.
    answering: bool,
    correlation: i64,
    /// What the unanswered request asked for.
    asked: Range<i64>,
    /// The first missing message, and since when it has been.
    stuck: Option<(i64, u64)>,
    ask_at_ns: u64,
    timeout_ns: u64,
}

/// What to do about a hole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Wait,
    Ask { gateway: usize, correlation: i64 },
    GiveUp,
}

impl Retransmit {
    pub fn new(gateways: usize) -> Self {
        Self {
            gateways,
            gateway: 0,
            answering: true,
            correlation: 0,
            asked: 0..0,
            stuck: None,
            ask_at_ns: 0,
            timeout_ns: FIRST_TIMEOUT_NS,
        }
    }

    pub fn has_gateway(&self) -> bool {
        self.gateways > 0
    }

    /// `quiet_until_ns` is the end of the delay that the latest reject asked for.
    pub fn step(
        &mut self,
        hole: Range<i64>,
        now_ns: u64,
        quiet_until_ns: u64,
        counters: &mut ChannelCounters,
    ) -> Step {
        let since_ns = match self.stuck {
            Some((seq, since_ns)) if seq == hole.start => since_ns,
            _ => self.begin(hole.start, now_ns),
        };
        let patience_ns = if self.has_gateway() && self.answering { PATIENCE_NS } else { SHORT_PATIENCE_NS };
        if now_ns.max(quiet_until_ns) >= since_ns + patience_ns {
            self.answering &= self.asked.is_empty();
            self.reset();
            return Step::GiveUp;
        }
        if !self.has_gateway() || now_ns < self.ask_at_ns.max(quiet_until_ns) {
            return Step::Wait;
        }
        if !self.asked.is_empty() {
            counters.retransmit_timeouts += 1;
            self.gateway = (self.gateway + 1) % self.gateways;
        }
        counters.retransmit_requests += 1;
        (self.asked, self.ask_at_ns) = (hole, now_ns + self.timeout_ns);
        self.timeout_ns = (2 * self.timeout_ns).min(MAX_TIMEOUT_NS);
        self.correlation += 1;
        Step::Ask { gateway: self.gateway, correlation: self.correlation }
    }

    /// A reply came, beginning with message `seq`. If it fell short, the next step asks for the rest.
    pub fn on_reply(&mut self, seq: i64) {
        self.answering = true;
        if seq == self.asked.start {
            self.asked = 0..0;
        }
    }

    /// A reject came. If it answers the open request, returns the first message that was asked for.
    pub fn on_reject(&mut self, correlation: i64) -> Option<i64> {
        self.answering = true;
        if correlation != self.correlation || self.asked.is_empty() {
            return None;
        }
        // A gateway that is warming up or at fault may have a sound twin.
        self.gateway = (self.gateway + 1) % self.gateways;
        Some(std::mem::replace(&mut self.asked, 0..0).start)
    }

    /// Forgets the hole and any open request.
    pub fn reset(&mut self) {
        (self.asked, self.stuck) = (0..0, None);
    }

    fn begin(&mut self, seq: i64, now_ns: u64) -> u64 {
        // When the slower side fills the front of a hole, the open request still covers the rest.
        if !self.asked.contains(&seq) {
            (self.asked, self.ask_at_ns, self.timeout_ns) = (0..0, now_ns, FIRST_TIMEOUT_NS);
        }
        self.stuck = Some((seq, now_ns));
        now_ns
    }
}
