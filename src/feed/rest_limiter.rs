//! Keeps REST requests within the weight budget.

use std::time::Duration;

use super::limits::SECOND_NS;
use super::log_event::Hold;
use super::sliding_window::SlidingWindow;

const FIRST_FAILURE_WAIT_NS: u64 = SECOND_NS / 8;
const LONGEST_FAILURE_WAIT_NS: u64 = 8 * SECOND_NS;

/// A venue's price list, cheapest first: the deepest snapshot of each tier, and its weight. It is never empty.
#[derive(Clone, Copy, Debug)]
pub struct SnapshotWeights(pub &'static [(u32, u32)]);

/// How many requests may be in flight at once.
pub const MAX_REQUESTS_IN_FLIGHT: usize = 8;
/// How many of those may be recent, while REST works. Otherwise it is one, so that a refusal is seen before more
/// is asked.
const MAX_RECENT_REQUESTS: usize = 4;
/// A request that has been out for this long may be hanging, and no longer holds others back.
const RECENT_NS: u64 = SECOND_NS / 2;

/// Decides whether a request may go now.
#[derive(Debug)]
pub(super) struct RestLimiter {
    budget: SlidingWindow,
    /// Each request's id, and when it went.
    in_flight: Vec<(u64, u64)>,
    is_working: bool,
    paused_until_ns: u64,
    /// The wait after the latest failure in a row.
    failure_wait_ns: u64,
    /// Snapshot requests allowed so far.
    pub requests: u64,
    /// Their weight.
    pub weight: u64,
}

impl RestLimiter {
    /// Starts with `spent` already used.
    pub fn new(weight_per_minute: u32, spent: u32, now_ns: u64) -> Self {
        let mut budget = SlidingWindow::new(weight_per_minute, 60 * SECOND_NS);
        budget.spend(spent, now_ns);
        Self {
            budget,
            in_flight: Vec::with_capacity(MAX_REQUESTS_IN_FLIGHT),
            is_working: false,
            paused_until_ns: 0,
            failure_wait_ns: 0,
            requests: 0,
            weight: 0,
        }
    }

    /// Whether the requests in flight leave room for another.
    pub fn has_room(&self, now_ns: u64) -> bool {
        let recent = self.in_flight.iter().filter(|(_, sent_ns)| now_ns - sent_ns < RECENT_NS).count();
        recent < if self.is_working { MAX_RECENT_REQUESTS } else { 1 }
            && self.in_flight.len() < MAX_REQUESTS_IN_FLIGHT
    }

    /// The weight that is left of the budget.
    pub fn available(&mut self, now_ns: u64) -> u32 {
        self.budget.available(now_ns)
    }

    /// Counts weight that has been used already.
    pub fn charge(&mut self, weight: u32, now_ns: u64) {
        self.budget.spend(weight, now_ns);
    }

    /// Spends `weight`, if it may be spent now.
    pub fn try_spend(&mut self, weight: u32, now_ns: u64) -> Result<(), Hold> {
        if now_ns < self.paused_until_ns {
            return Err(Hold::Pause { left_ns: self.paused_until_ns - now_ns });
        }
        if self.budget.try_spend(weight, now_ns) { Ok(()) } else { Err(Hold::Budget) }
    }

    /// Counts a snapshot request as sent if it may go now, and returns its id. There must be [room](Self::has_room).
    pub fn try_request(&mut self, weight: u32, now_ns: u64) -> Result<u64, Hold> {
        self.try_spend(weight, now_ns)?;
        self.requests += 1;
        self.weight += u64::from(weight);
        self.in_flight.push((self.requests, now_ns));
        Ok(self.requests)
    }

    /// A request has ended. While REST as a whole `is_failing`, requests are spaced ever wider.
    pub fn on_reply(&mut self, id: u64, is_failing: bool, now_ns: u64) {
        let sent =
            self.in_flight.iter().position(|(out, _)| *out == id).map(|at| self.in_flight.swap_remove(at));
        // One that hung while later ones succeeded says nothing about REST as a whole.
        if is_failing && self.is_working && sent.is_some_and(|(_, sent_ns)| now_ns - sent_ns >= RECENT_NS) {
            self.is_working = false;
            return;
        }
        self.is_working = !is_failing;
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

    pub(super) fn cheapest(self) -> u32 {
        self.0[0].1
    }

    /// Each depth worth asking for up to `target`, with its weight, cheapest first. The last is `target` itself.
    pub(super) fn up_to(self, target: u32) -> impl DoubleEndedIterator<Item = (u32, u32)> {
        let count = self.0.iter().position(|tier| target <= tier.0).map_or(self.0.len(), |last| last + 1);
        self.0[..count].iter().map(move |&(deepest, weight)| (deepest.min(target), weight))
    }

    /// The deepest snapshot that every symbol can have for half a minute's budget, or else the cheapest.
    pub(super) fn affordable_depth(self, symbols: usize, weight_per_minute: u32) -> u32 {
        let is_affordable =
            |tier: &&(u32, u32)| symbols as u64 * u64::from(tier.1) <= u64::from(weight_per_minute / 2);
        self.0.iter().rfind(is_affordable).unwrap_or(&self.0[0]).0
    }

    /// The next depth up, for a book whose price moves fast.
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
    fn requests_wait_for_the_pause_and_the_budget() {
        let mut limiter = RestLimiter::new(300, 20, 0);
        assert_eq!(limiter.try_request(WEIGHTS.of(1001), 0), Ok(1));
        limiter.on_reply(1, false, 0);
        limiter.pause_until(5);
        assert_eq!(limiter.try_request(WEIGHTS.of(1), 4), Err(Hold::Pause { left_ns: 1 }));
        assert_eq!(
            [501, 500].map(|depth| limiter.try_request(WEIGHTS.of(depth), 5)),
            [Err(Hold::Budget), Ok(2)]
        );
        assert_eq!(
            [60, 62].map(|at_s| limiter.try_request(250, at_s * SECOND_NS)),
            [Err(Hold::Budget), Ok(3)]
        );
        assert_eq!((limiter.requests, limiter.weight), (3, 525));
    }

    #[test]
    fn requests_overlap_only_while_rest_works_or_when_one_hangs() {
        let mut limiter = RestLimiter::new(3000, 0, 0);
        let send_all = |limiter: &mut RestLimiter, now_ns| {
            std::iter::from_fn(|| limiter.has_room(now_ns).then(|| limiter.try_request(1, now_ns))).count()
        };
        assert_eq!([0, RECENT_NS - 1, RECENT_NS].map(|now_ns| send_all(&mut limiter, now_ns)), [1, 0, 1]);
        limiter.on_reply(2, false, RECENT_NS);
        assert_eq!([1, 2, 3].map(|n| send_all(&mut limiter, n * RECENT_NS)), [4, 3, 0]);
    }

    #[test]
    fn a_nearly_spent_address_is_left_alone_until_the_next_minute() {
        let pause = |used| shared_budget_pause(used, 6000, Duration::from_secs(600 + 45));
        assert_eq!([pause(5399), pause(5400)], [None, Some(Duration::from_secs(16))]);
    }
}
