//! How logs and counters refer to connections. Both count from 1.

use crate::feed::{ConnectionSlot, ShardPlan};

#[derive(Clone, Copy)]
pub(super) struct LineNames {
    venue: &'static str,
    lines_per_shard: usize,
    has_many_shards: bool,
}

impl LineNames {
    pub fn new(venue: &'static str, plan: &ShardPlan) -> Self {
        Self { venue, lines_per_shard: plan.lines_per_shard(), has_many_shards: plan.shard_count() > 1 }
    }

    /// The shard of a line that is numbered as by [`ConnectionSlot::line`], and its place within that.
    pub fn numbers(self, line: usize) -> (usize, usize) {
        (line / self.lines_per_shard + 1, line % self.lines_per_shard + 1)
    }

    pub fn of(self, slot: ConnectionSlot) -> String {
        let (shard, line) = self.numbers(slot.line());
        let shard = if self.has_many_shards || shard > 1 { format!(" shard {shard}") } else { String::new() };
        let line = if self.lines_per_shard > 1 { format!(" line {line}") } else { String::new() };
        format!("{}{shard}{line}", self.venue)
    }
}
