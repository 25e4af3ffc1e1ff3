//! One symbol's book, and how much of it is complete.
//!
//! A REST snapshot has a limited depth. Past its last price, a level is known only if it has changed since.

use super::limits::SPARE_LEVELS;
use super::message::{Exponents, Header, Levels, NO_ID};
use crate::book::LevelBook;
use crate::market::{RawLevel, Reason, Side, TOP_LEVELS};

const SIDES: [Side; 2] = [Side::Buy, Side::Sell];
pub(super) const TOP_DEPTH: usize = 20;

/// Made off the hot thread, with all the memory that it will ever use.
#[derive(Debug, Default)]
pub struct Book {
    pub(super) levels: LevelBook,
    pub(super) update_id: i64,
    pub(super) exponents: Exponents,
    /// For bids and for asks, the worst price up to which every level is known. `None` is the whole side.
    pub(super) complete_to: [Option<i64>; 2],
    /// How many levels a side must lie within that.
    min_complete_levels: usize,
    /// What its snapshot asked for.
    pub(super) depth: u32,
    capacity: usize,
}

/// The best bid and ask at one update id, according to any source. An empty side is `(0, 0)`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Top {
    pub update_id: i64,
    pub exponents: Exponents,
    pub levels: [RawLevel; 2],
}

/// The venue's own best levels at one update id, best first.
#[derive(Debug)]
pub(super) struct Top20 {
    pub update_id: i64,
    pub exponents: Exponents,
    levels: [[RawLevel; TOP_DEPTH]; 2],
    counts: [usize; 2],
}

impl Book {
    /// From the bids and asks that the venue gave when asked for `depth` a side.
    pub fn new(update_id: i64, exponents: Exponents, sides: [&[RawLevel]; 2], depth: usize) -> Self {
        let capacity = 2 * depth.max(sides[0].len()).max(sides[1].len()) + SPARE_LEVELS;
        let mut levels = LevelBook::with_capacity(capacity);
        let complete_to = [0, 1].map(|at| {
            levels.replace(SIDES[at], sides[at]);
            levels.levels(SIDES[at]).next_back().filter(|_| sides[at].len() >= depth).map(|worst| worst.0)
        });
        let min_complete_levels = depth.div_ceil(4).min(TOP_DEPTH);
        Self { levels, update_id, exponents, complete_to, min_complete_levels, depth: depth as u32, capacity }
    }

    /// The last change that it includes.
    pub fn update_id(&self) -> i64 {
        self.update_id
    }

    /// Starts over from a snapshot that came in the stream, without allocating. After an error the book is of no use.
    pub(super) fn load(&mut self, header: &Header, sides: [&[RawLevel]; 2]) -> Result<(), Reason> {
        (self.update_id, self.exponents, self.complete_to) = (header.last_id, header.exponents, [None; 2]);
        self.levels.clear();
        for (at, side) in sides.into_iter().enumerate() {
            // Snapshots list the best level first, and the book takes it most cheaply last.
            side.iter().rev().try_for_each(|&level| self.set(at, level))?;
        }
        self.validate()
    }

    /// Applies the next diff. After an error the book is of no use.
    #[inline]
    pub(super) fn apply(
        &mut self,
        header: &Header,
        mut bids: impl Levels,
        mut asks: impl Levels,
    ) -> Result<(), Reason> {
        if header.exponents != self.exponents {
            return Err(Reason::ExponentChanged);
        }
        bids.try_for_each(|level| self.set(0, level))?;
        asks.try_for_each(|level| self.set(1, level))?;
        self.update_id = header.last_id;
        self.validate()
    }

    /// Checks that it is uncrossed, and that its best levels are still within the complete range.
    #[inline]
    pub(super) fn validate(&self) -> Result<(), Reason> {
        if let [Some(bid), Some(ask)] = SIDES.map(|side| self.levels.best(side))
            && bid.0 >= ask.0
        {
            return Err(Reason::Crossed);
        }
        let is_in_range = |at: usize| {
            let deepest = || self.levels.levels(SIDES[at]).nth(self.min_complete_levels - 1);
            self.complete_to[at].is_none() || deepest().is_some_and(|level| self.is_complete_at(at, level.0))
        };
        if is_in_range(0) && is_in_range(1) { Ok(()) } else { Err(Reason::OutOfRange) }
    }

    /// The complete levels on the side that has fewer. `None` if both sides are whole.
    pub(super) fn margin(&self) -> Option<usize> {
        (0..2).filter_map(|at| Some(self.levels.count_to(SIDES[at], self.complete_to[at]?))).min()
    }

    /// Whether that margin is over halfway from the snapshot's depth to the least that a live book may have.
    pub(super) fn is_near_limit(&self, margin: usize) -> bool {
        margin < (self.depth as usize + self.min_complete_levels) / 2
    }

    /// A side's levels that the table may show: it has no way to say that some are incomplete.
    #[inline(always)]
    pub(super) fn table_levels(&self, at: usize) -> impl Iterator<Item = RawLevel> {
        let count = match self.complete_to[at] {
            Some(price) if self.min_complete_levels < TOP_LEVELS => self.levels.count_to(SIDES[at], price),
            _ => TOP_LEVELS,
        };
        self.levels.best_levels(SIDES[at], count)
    }

    pub(super) fn top(&self) -> Top {
        let levels = SIDES.map(|side| self.levels.best(side).unwrap_or_default());
        Top { update_id: self.update_id, exponents: self.exponents, levels }
    }

    /// Whether the best levels are the same, as far as both books are complete.
    pub(super) fn matches_book(&self, other: &Self) -> bool {
        (0..2).all(|at| {
            let is_complete =
                |level: &RawLevel| self.is_complete_at(at, level.0) && other.is_complete_at(at, level.0);
            let [ours, theirs] = [self, other]
                .map(|book| book.levels.levels(SIDES[at]).take(TOP_DEPTH).take_while(is_complete));
            ours.eq(theirs)
        })
    }

    pub(super) fn matches_quote(&self, bid_and_ask: [RawLevel; 2]) -> bool {
        let theirs = bid_and_ask.map(|level| (level.1 != 0).then_some(level));
        SIDES.map(|side| self.levels.best(side)) == theirs
    }

    pub(super) fn matches_top20(&self, top: &Top20) -> bool {
        (0..2).all(|at| {
            let is_complete = |level: &RawLevel| self.is_complete_at(at, level.0);
            let theirs = top.sides()[at].iter().copied().take_while(is_complete);
            self.levels.levels(SIDES[at]).take(TOP_DEPTH).take_while(is_complete).eq(theirs)
        })
    }

    #[inline]
    fn set(&mut self, at: usize, level: RawLevel) -> Result<(), Reason> {
        if level.1 < 0 {
            return Err(Reason::Undecodable);
        }
        if self.levels.levels(SIDES[at]).len() == self.capacity {
            self.drop_far_levels(at);
        }
        self.levels.set(SIDES[at], level);
        Ok(())
    }

    /// Levels pile up far from the price. Dropping them costs no more than a snapshot's own limit did.
    #[cold]
    fn drop_far_levels(&mut self, at: usize) {
        self.levels.truncate(SIDES[at], self.capacity - SPARE_LEVELS / 2);
        let worst = self.levels.levels(SIDES[at]).next_back().map(|level| level.0);
        self.complete_to[at] = worst.filter(|&price| self.is_complete_at(at, price)).or(self.complete_to[at]);
    }

    #[inline]
    fn is_complete_at(&self, at: usize, price: i64) -> bool {
        let is_within = |limit| if SIDES[at] == Side::Buy { price >= limit } else { price <= limit };
        self.complete_to[at].is_none_or(is_within)
    }
}

impl Top {
    /// Sources with different scales are not compared.
    pub fn differs_from(&self, other: &Self) -> bool {
        self.exponents == other.exponents && self.levels != other.levels
    }
}

impl Top20 {
    pub const NONE: Self = Self {
        update_id: NO_ID,
        exponents: Exponents { price: 0, qty: 0 },
        levels: [[(0, 0); _]; _],
        counts: [0; _],
    };

    /// Bids and asks.
    pub fn sides(&self) -> [&[RawLevel]; 2] {
        [0, 1].map(|at| &self.levels[at][..self.counts[at]])
    }

    pub fn top(&self) -> Option<Top> {
        let levels = self.sides().map(|side| side.first().copied().unwrap_or_default());
        (self.update_id != NO_ID).then_some(Top {
            update_id: self.update_id,
            exponents: self.exponents,
            levels,
        })
    }

    /// Fetches what [`set`](Self::set) will write.
    #[inline]
    pub fn prefetch(&self) {
        crate::cache::prefetch_last::<_, { 2 * TOP_DEPTH }>(self.levels.as_flattened());
    }

    /// Replaces the levels. Venues do not promise an order, so this sorts them.
    pub fn set(&mut self, header: &Header, new_bids: impl Levels, new_asks: impl Levels) {
        let [bids, asks] = &mut self.levels;
        (self.update_id, self.exponents) = (header.last_id, header.exponents);
        self.counts = [new_bids.len(), new_asks.len()].map(|count| count.min(TOP_DEPTH));
        bids.iter_mut().zip(new_bids).for_each(|(slot, level)| *slot = level);
        asks.iter_mut().zip(new_asks).for_each(|(slot, level)| *slot = level);
        bids[..self.counts[0]].sort_unstable_by_key(|level| !level.0);
        asks[..self.counts[1]].sort_unstable_by_key(|level| level.0);
    }
}
