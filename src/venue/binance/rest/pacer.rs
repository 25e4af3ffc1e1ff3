//! Keeps REST requests within the weight budget.

use std::time::Duration;

use crate::venue::binance::limits::SECOND_NS;
use crate::venue::binance::window::Window;

/// The depth of a request that only wants the update id.
pub const PROBE_DEPTH: u32 = 1;
/// The deepest snapshot of each price band, and its weight.
const BANDS: [(u32, u32); 4] = [(100, 5), (500, 25), (1000, 50), (5000, 250)];
const FIRST_REST_NS: u64 = SECOND_NS / 8;
const LONGEST_REST_NS: u64 = 8 * SECOND_NS;

/// Allows one request at a time, so that a refusal is heard before anything more is asked.
#[derive(Debug)]
pub struct Pacer {
    budget: Window,
    is_in_flight: bool,
    paused_until_ns: u64,
    /// The wait after the latest failure in a row.
    rest_ns: u64,
    /// Requests allowed so far.
    pub requests: u64,
    /// Their weight.
    pub weight: u64,
}

impl Pacer {
    /// Starts with `spent` already used, by exchangeInfo.
    pub fn new(weight_per_minute: u32, spent: u32, now_ns: u64) -> Self {
        let mut budget = Window::new(weight_per_minute, 60 * SECOND_NS);
        budget.try_spend(spent, now_ns);
        Self { budget, is_in_flight: false, paused_until_ns: 0, rest_ns: 0, requests: 0, weight: 0 }
    }

    /// Whether a request awaits its reply.
    pub fn is_in_flight(&self) -> bool {
        self.is_in_flight
    }

    /// Books a request for a snapshot of this depth, if it may go now.
    pub fn try_request(&mut self, depth: u32, now_ns: u64) -> bool {
        let (_, weight) = band(|deepest| depth <= deepest);
        if self.is_in_flight || now_ns < self.paused_until_ns || !self.budget.try_spend(weight, now_ns) {
            return false;
        }
        (self.is_in_flight, self.requests, self.weight) =
            (true, self.requests + 1, self.weight + u64::from(weight));
        true
    }

    /// The request has ended. While REST as a whole `is_ailing`, requests are spaced ever wider.
    pub fn on_reply(&mut self, is_ailing: bool, now_ns: u64) {
        self.is_in_flight = false;
        self.rest_ns = if is_ailing { (2 * self.rest_ns).clamp(FIRST_REST_NS, LONGEST_REST_NS) } else { 0 };
        self.pause_until(now_ns + self.rest_ns);
    }

    /// Allows nothing before then.
    pub fn pause_until(&mut self, until_ns: u64) {
        self.paused_until_ns = self.paused_until_ns.max(until_ns);
    }
}

/// The deepest snapshot that every symbol can have for half a minute's budget, or else the cheapest.
pub fn affordable_depth(symbols: usize, weight_per_minute: u32) -> u32 {
    let is_affordable =
        |band: &(u32, u32)| symbols as u64 * u64::from(band.1) <= u64::from(weight_per_minute / 2);
    BANDS.into_iter().rfind(is_affordable).unwrap_or(BANDS[0]).0
}

/// The next depth up, for a book whose price outran its snapshot.
pub fn deeper(depth: u32) -> u32 {
    band(|deepest| depth < deepest).0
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

fn band(is_wanted: impl Fn(u32) -> bool) -> (u32, u32) {
    BANDS.into_iter().find(|band| is_wanted(band.0)).unwrap_or(BANDS[BANDS.len() - 1])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_symbols_get_shallower_snapshots() {
        assert_eq!(
            [1, 6, 7, 30, 31, 60, 61, 8192].map(|n| affordable_depth(n, 3000)),
            [5000, 5000, 1000, 1000, 500, 500, 100, 100]
        );
        assert_eq!([1, 100, 500, 1000, 5000].map(deeper), [100, 500, 1000, 5000, 5000]);
    }

    #[test]
    fn requests_wait_for_the_reply_the_pause_and_the_budget() {
        let mut pacer = Pacer::new(300, 20, 0);
        assert!(pacer.try_request(1001, 0) && !pacer.try_request(1, 0));
        pacer.on_reply(false, 0);
        pacer.pause_until(5);
        assert!(!pacer.try_request(1, 4) && !pacer.try_request(501, 5) && pacer.try_request(500, 5));
        pacer.on_reply(false, 5);
        assert!(!pacer.try_request(5000, 60 * SECOND_NS) && pacer.try_request(5000, 62 * SECOND_NS));
        assert_eq!((pacer.requests, pacer.weight), (3, 525));
    }

    #[test]
    fn a_nearly_spent_address_is_left_alone_until_the_next_minute() {
        let pause = |used| shared_budget_pause(used, 6000, Duration::from_secs(600 + 45));
        assert_eq!([pause(5399), pause(5400)], [None, Some(Duration::from_secs(16))]);
    }
}
