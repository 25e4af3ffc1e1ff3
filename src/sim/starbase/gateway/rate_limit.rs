//! The gateway's rate limits.

use crate::sim::starbase::time::SECOND_NS;

/// Tokens that a request adds to its bucket. Cancelling quotes costs a twentieth.
pub(super) const REQUEST_COST: i64 = 2000;

/// A leaky bucket that drains in a second.
pub(super) struct LeakyBucket {
    capacity: i64,
    tokens: f64,
    updated_ns: i64,
}

impl LeakyBucket {
    pub fn new(requests_per_second: u32) -> Self {
        Self { capacity: i64::from(requests_per_second) * REQUEST_COST, tokens: 0.0, updated_ns: 0 }
    }

    /// Takes the tokens if they fit, and says whether they did.
    pub fn try_charge(&mut self, cost: i64, now_ns: i64) -> bool {
        self.charge(0, now_ns);
        // Rounded, so that a client which keeps exactly to the rate is not refused.
        let fits = self.tokens.round() as i64 + cost <= self.capacity;
        self.charge(if fits { cost } else { 0 }, now_ns);
        fits
    }

    /// For cancels, which are never refused.
    pub fn charge(&mut self, cost: i64, now_ns: i64) {
        let capacity = self.capacity as f64;
        let drained = capacity * (now_ns - self.updated_ns) as f64 / SECOND_NS as f64;
        (self.tokens, self.updated_ns) =
            (((self.tokens - drained).max(0.0) + cost as f64).min(capacity), now_ns);
    }
}
