//! Keeps REST requests within the weight budget.

use std::time::Duration;

use super::limits::SECOND_NS;
use super::sliding_window::SlidingWindow;

const FIRST_FAILURE_WAIT_NS: u64 = SECOND_NS / 8;
const LONGEST_FAILURE_WAIT_NS: u64 = 8 * SECOND_NS;

/// A venue's price list, cheapest first: the deepest snapshot of each tier, and its weight. It is never empty.
#[derive(Clone, Copy, Debug)]
pub struct SnapshotWeights(pub &'static [(u32, u32)]);

/// Allows one request at a time, so that a refusal is seen before anything more is asked.
#[derive(Debug)]
pub(super) struct RestLimiter {
    budget: SlidingWindow,
    is_in_flight: bool,
    paused_until_ns: u64,
    /// The wait after the latest failure in a row.
    failure_wait_ns: u64,
    /// Requests allowed so far.
    pub requests: u64,
    /// Their weight.
    pub weight: u64,
}

impl RestLimiter {
    /// Starts with `spent` already used.
    pub fn new(weight_per_minute: u32, spent: u32, now_ns: u64) -> Self {
        let mut budget = SlidingWindow::new(weight_per_minute, 60 * SECOND_NS);
        budget.try_spend(spent, now_ns);
        Self { budget, is_in_flight: false, paused_until_ns: 0, failure_wait_ns: 0, requests: 0, weight: 0 }
    }

    /// Whether a request awaits its reply.
    pub fn is_in_flight(&self) -> bool {
        self.is_in_flight
    }

    /// Counts a request of this weight as sent, if it may go now.
    pub fn try_request(&mut self, weight: u32, now_ns: u64) -> bool {
        if self.is_in_flight || now_ns < self.paused_until_ns || !self.budget.try_spend(weight, now_ns) {
            return false;
        }
        self.is_in_flight = true;
        self.requests += 1;
        self.weight += u64::from(weight);
        true
    }

    /// The request has ended. While REST as a whole `is_failing`, requests are spaced ever wider.
    pub fn on_reply(&mut self, is_failing: bool, now_ns: u64) {
        self.is_in_flight = false;
        let doubled_ns = (2 * self.failure_wait_ns).clamp(FIRST_FAILURE_WAIT_NS, LONGEST_FAILURE_WAIT_NS);
        self.failure_wait_ns = if is_failing { doubled_ns } else { 0 };
        self.pause_until(now_ns + self.failure_wait_ns);
    }

    /// Allows nothing before then.
    pub fn pause_until(&mut self, until_ns: u64) {
        self.paused_until_ns = self.paused_until_ns.max(until_ns);
    }
}

impl SnapshotWeights {
    /// What a snapshot of this depth costs.
    pub(super) fn of(self, depth: u32) -> u32 {
        self.first_tier(|deepest| depth <= deepest).1
    }

    /// The deepest snapshot that every symbol can have for half a minute's budget, or else the cheapest.
    pub(super) fn affordable_depth(self, symbols: usize, weight_per_minute: u32) -> u32 {
        let is_affordable =
            |tier: &&(u32, u32)| symbols as u64 * u64::from(tier.1) <= u64::from(weight_per_minute / 2);
        self.0.iter().rfind(is_affordable).unwrap_or(&self.0[0]).0
    }

    /// The next depth up, for a book whose price has left its snapshot's range.
    pub(super) fn deeper(self, depth: u32) -> u32 {
        self.first_tier(|deepest| depth < deepest).0
    }

    fn first_tier(self, is_wanted: impl Fn(u32) -> bool) -> (u32, u32) {
        *self.0.iter().find(|tier| is_wanted(tier.0)).unwrap_or(&self.0[self.0.len() - 1])
    }
}

/// How much of the address's limit may be reached before requests stop.
pub fn usable_weight(limit: u32) -> u32 {
    limit - limit / 10
}

/// Other programs at this address spend from the same limit. When the venue reports nine tenths of it
/// used, the rest of the minute is left to them.
pub fn shared_budget_pause(used_weight: u32, limit: u32, unix_time: Duration) -> Option<Duration> {
    (used_weight >= usable_weight(limit)).then(|| Duration::from_secs(61 - unix_time.as_secs() % 60))
}

#[cfg(test)]
mod tests {
    use super::*;

    const WEIGHTS: SnapshotWeights = SnapshotWeights(&[(100, 5), (500, 25), (1000, 50), (5000, 250)]);

    #[test]
    fn more_symbols_get_shallower_snapshots() {
        assert_eq!(
            [1, 6, 7, 30, 31, 60, 61, 8192].map(|n| WEIGHTS.affordable_depth(n, 3000)),
            [5000, 5000, 1000, 1000, 500, 500, 100, 100]
        );
        assert_eq!(
            [1, 100, 500, 1000, 5000].map(|depth| WEIGHTS.deeper(depth)),
            [100, 500, 1000, 5000, 5000]
        );
    }

    #[test]
    fn requests_wait_for_the_reply_the_pause_and_the_budget() {
        let (mut limiter, depth) = (RestLimiter::new(300, 20, 0), |depth| WEIGHTS.of(depth));
        assert!(limiter.try_request(depth(1001), 0) && !limiter.try_request(depth(1), 0));
        limiter.on_reply(false, 0);
        limiter.pause_until(5);
        assert!(
            !limiter.try_request(depth(1), 4)
                && !limiter.try_request(depth(501), 5)
                && limiter.try_request(depth(500), 5)
        );
        limiter.on_reply(false, 5);
        assert!(
            !limiter.try_request(depth(5000), 60 * SECOND_NS)
                && limiter.try_request(depth(5000), 62 * SECOND_NS)
        );
        assert_eq!((limiter.requests, limiter.weight), (3, 525));
    }

    #[test]
    fn a_nearly_spent_address_is_left_alone_until_the_next_minute() {
        let pause = |used| shared_budget_pause(used, 6000, Duration::from_secs(600 + 45));
        assert_eq!([pause(5399), pause(5400)], [None, Some(Duration::from_secs(16))]);
    }
}
