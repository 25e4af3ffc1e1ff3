//! How far a receiver is behind the engine, found without comparing two hosts' clocks.
//!
//! The quickest message so far gives the offset between the clocks. Against that, a silent sender, a queue on
//! the way, a sender that has fallen behind and a stalled engine all show as the same thing.

use super::wire::Header;

/// The offset may grow by one part in this many, which is more than two disciplined clocks drift apart.
const DRIFT_PARTS: u64 = 1000;

#[derive(Clone, Copy, Debug)]
pub(super) struct LagEstimator {
    /// Our clock less the sender's.
    offset_ns: i128,
    received_at_ns: u64,
    /// The latest time, by our clock, at which we are known to have had all that the engine had published.
    current_at_ns: i128,
}

impl LagEstimator {
    pub fn new(header: &Header, now_ns: u64) -> Self {
        let offset_ns = i128::from(now_ns) - i128::from(header.sent_ns);
        let mut lag = Self { offset_ns, received_at_ns: now_ns, current_at_ns: 0 };
        lag.on_message(header, now_ns);
        lag
    }

    #[inline]
    pub fn on_message(&mut self, header: &Header, now_ns: u64) {
        let sent_ns = i128::from(header.sent_ns);
        let drift_ns = i128::from(now_ns.saturating_sub(self.received_at_ns) / DRIFT_PARTS);
        self.offset_ns = (self.offset_ns + drift_ns).min(i128::from(now_ns) - sent_ns);
        self.received_at_ns = now_ns;
        self.current_at_ns = sent_ns + self.offset_ns - i128::from(header.age_ms) * 1_000_000;
    }

    #[inline]
    pub fn lag_ns(&self, now_ns: u64) -> u64 {
        (i128::from(now_ns) - self.current_at_ns).clamp(0, u64::MAX.into()) as u64
    }
}
