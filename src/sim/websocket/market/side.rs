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
