//! One side of a simulated book, in ticks and steps so that a change of exponents leaves it alone.

use std::collections::{BTreeMap, VecDeque};

use super::{Level, Listing};

/// Levels are keyed by rank: the price in ticks for asks and its negation for bids. The lowest rank is the best
/// on either side, and a rank crosses the other side's `r` when it is at most `-r`.
#[derive(Clone, Default)]
pub(super) struct Side {
    /// Rank and steps, best first.
    levels: VecDeque<(i64, i64)>,
    /// What the next diff will say.
    unsent: BTreeMap<i64, i64>,
}

impl Side {
    pub fn len(&self) -> usize {
        self.levels.len()
    }

    /// The rank and steps at `position` from the best, or of the worst level. A side is never empty.
    pub fn at(&self, position: usize) -> (i64, i64) {
        self.levels[position.min(self.len() - 1)]
    }

    /// Zero steps delete the level.
    pub fn set(&mut self, rank: i64, steps: i64) {
        match (self.levels.binary_search_by_key(&rank, |level| level.0), steps) {
            (Ok(position), 0) => drop(self.levels.remove(position)),
            (Ok(position), _) => self.levels[position].1 = steps,
            (Err(_), 0) => {}
            (Err(position), _) => self.levels.insert(position, (rank, steps)),
        }
        self.announce(rank, steps);
    }

    /// Puts a level in the next diff, whether or not it is true.
    pub fn announce(&mut self, rank: i64, steps: i64) {
        self.unsent.insert(rank, steps);
    }

    /// Moves each level of odd rank one tick away from the spread, so that it fits a tick twice as large.
    pub fn align_to_even_ranks(&mut self) {
        for (rank, steps) in self.levels.clone().into_iter().filter(|level| level.0 % 2 != 0) {
            // A bid cannot go to a price of zero.
            let aligned = if rank == -1 { -2 } else { rank + 1 };
            let resting = self.levels.iter().find(|level| level.0 == aligned).map_or(0, |level| level.1);
            self.set(aligned, resting + steps);
            self.set(rank, 0);
        }
    }

    /// Restates the ranks in another tick. No diff may be pending.
    pub fn convert_ranks(&mut self, convert: fn(i64) -> i64) {
        self.levels.iter_mut().for_each(|level| level.0 = convert(level.0));
    }

    pub fn best(&self, listing: &Listing) -> Level {
        scale(self.at(0), listing)
    }

    pub fn top(&self, count: usize, listing: &Listing) -> Vec<Level> {
        self.levels.iter().take(count).map(|&level| scale(level, listing)).collect()
    }

    pub fn take_unsent(&mut self, listing: &Listing) -> Vec<Level> {
        std::mem::take(&mut self.unsent).into_iter().map(|level| scale(level, listing)).collect()
    }
}

pub(super) fn scale((rank, steps): (i64, i64), listing: &Listing) -> Level {
    Level { price: rank.abs() * listing.tick, qty: steps * listing.step }
}
