//! The venue's REST endpoint: snapshots and definitions, their weights, and bans.

use std::collections::VecDeque;

use spinfeed::internals::feed::{Refusal, SnapshotRequest};

pub const CATALOG_WEIGHT: u32 = 20;

#[derive(Default)]
pub struct Rest {
    /// Each request, when its next step is due, and its body once that has been taken.
    pub fetches: Vec<(u64, SnapshotRequest, Option<String>)>,
    pub catalog_due_ms: Option<u64>,
    pub ban: Ban,
    weight_per_minute: u32,
    /// When, and how much.
    spent: VecDeque<(u64, u32)>,
}

/// Until when an endpoint has asked to be left alone.
#[derive(Default)]
pub struct Ban(u64);

impl Rest {
    pub fn new(weight_per_minute: u32) -> Self {
        Self { weight_per_minute, spent: [(0, CATALOG_WEIGHT)].into(), ..Self::default() }
    }

    pub fn charge(&mut self, weight: u32, now_ms: u64) {
        assert!(self.ban.is_over(now_ms), "a request before Retry-After had passed");
        while self.spent.pop_front_if(|(at_ms, _)| now_ms - *at_ms > 60_000).is_some() {}
        self.spent.push_back((now_ms, weight));
        assert!(
            self.spent.iter().map(|(_, weight)| weight).sum::<u32>() <= self.weight_per_minute,
            "too much REST weight"
        );
    }
}

impl Ban {
    pub fn is_over(&self, now_ms: u64) -> bool {
        now_ms >= self.0
    }

    pub fn refuse(&mut self, refusal: Option<Refusal>, now_ms: u64) -> Option<Refusal> {
        let wait_ms = refusal.and_then(|refusal| refusal.retry_after).unwrap_or_default().as_millis() as u64;
        self.0 = self.0.max(now_ms + wait_ms);
        refusal
    }
}
