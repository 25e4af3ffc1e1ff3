//! A budget over a sliding window of time.

const BUCKETS: u64 = 60;

/// Allows at most so much in any span of the window's length, wherever the venue puts its own boundaries.
#[derive(Clone, Debug)]
pub struct SlidingWindow {
    budget: u32,
    bucket_ns: u64,
    /// Two more than fill the window: the current one is partial, and a request takes time to arrive.
    spent: [u32; BUCKETS as usize + 2],
    total: u32,
    current: u64,
}

impl SlidingWindow {
    pub fn new(budget: u32, window_ns: u64) -> Self {
        Self { budget, bucket_ns: window_ns / BUCKETS, spent: [0; _], total: 0, current: 0 }
    }

    /// Spends `cost` if there is room. An empty window has room for anything, or a large cost would wait for ever.
    pub fn try_spend(&mut self, cost: u32, now_ns: u64) -> bool {
        self.expire(now_ns);
        if self.total > 0 && self.total + cost > self.budget {
            return false;
        }
        self.spend(cost, now_ns);
        true
    }

    /// Spends `cost`, room or not.
    pub fn spend(&mut self, cost: u32, now_ns: u64) {
        self.expire(now_ns);
        self.spent[(self.current % self.spent.len() as u64) as usize] += cost;
        self.total += cost;
    }

    /// What could be spent now.
    pub fn available(&mut self, now_ns: u64) -> u32 {
        self.expire(now_ns);
        self.budget.saturating_sub(self.total)
    }

    fn expire(&mut self, now_ns: u64) {
        let (bucket, count) = (now_ns / self.bucket_ns, self.spent.len() as u64);
        for expired in (self.current + 1..=bucket).take(count as usize) {
            self.total -= std::mem::take(&mut self.spent[(expired % count) as usize]);
        }
        self.current = self.current.max(bucket);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_span_holds_more_than_the_budget_and_little_is_wasted() {
        let (mut window, mut random) = (SlidingWindow::new(1000, 60_000), fastrand::Rng::with_seed(1));
        let (mut spent, mut now) = (Vec::new(), 0);
        while now < 600_000 {
            now += random.u64(..200);
            let cost = [5, 50, 250][random.usize(..3)];
            if window.try_spend(cost, now) {
                spent.push((now, cost));
            }
        }
        for &(from, _) in &spent {
            let span = spent.iter().filter(|(at, _)| (from..=from + 60_000).contains(at));
            assert!(span.map(|(_, cost)| cost).sum::<u32>() <= 1000);
        }
        assert!(spent.iter().map(|(_, cost)| cost).sum::<u32>() > 9000);
    }
}
