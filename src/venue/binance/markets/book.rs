//! One symbol's book, and how much of it can be trusted.
//!
//! A snapshot has a limited depth. Past its last price, a level is known only if it has changed since.

use super::symbol::NO_ID;
use crate::book::LevelBook;
use crate::market::{RawLevel, Reason, Side};
use crate::venue::binance::decode::{Diff, Exponents, Top};
use crate::venue::binance::limits::SPARE_LEVELS;

const SIDES: [Side; 2] = [Side::Buy, Side::Sell];
const TOP_DEPTH: usize = 20;

/// Built from a snapshot off the hot thread, with all the memory that it will ever use.
#[derive(Debug, Default)]
pub struct Book {
    pub(super) levels: LevelBook,
    pub(super) update_id: i64,
    pub(super) exponents: Exponents,
    /// For bids and for asks, the worst price up to which every level is known. `None` is the whole side.
    edges: [Option<i64>; 2],
    /// How many levels a side must lie within the edge.
    sure_depth: usize,
    capacity: usize,
}

/// The venue's own best levels at one update id, best first.
#[derive(Debug)]
pub(super) struct Picture {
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
        let edges = [0, 1].map(|at| {
            levels.replace(SIDES[at], sides[at]);
            levels.levels(SIDES[at]).next_back().filter(|_| sides[at].len() >= depth).map(|worst| worst.0)
        });
        Self { levels, update_id, exponents, edges, sure_depth: depth.div_ceil(4).min(TOP_DEPTH), capacity }
    }

    /// The last change that it includes.
    pub fn update_id(&self) -> i64 {
        self.update_id
    }

    /// Applies the next diff. After an error the book is of no use.
    #[inline]
    pub(super) fn apply(&mut self, diff: Diff<'_>) -> Result<(), Reason> {
        let header = diff.header();
        if header.exponents != self.exponents {
            return Err(Reason::ExponentChanged);
        }
        diff.bids().try_for_each(|level| self.set(0, level))?;
        diff.asks().try_for_each(|level| self.set(1, level))?;
        self.update_id = header.last_id;
        self.soundness()
    }

    /// Whether it is uncrossed, and its best levels are still within the edges.
    #[inline]
    pub(super) fn soundness(&self) -> Result<(), Reason> {
        if let [Some(bid), Some(ask)] = SIDES.map(|side| self.levels.best(side))
            && bid.0 >= ask.0
        {
            return Err(Reason::Crossed);
        }
        let is_sure = |at: usize| {
            let deepest = || self.levels.levels(SIDES[at]).nth(self.sure_depth - 1);
            self.edges[at].is_none() || deepest().is_some_and(|level| self.covers(at, level.0))
        };
        if is_sure(0) && is_sure(1) { Ok(()) } else { Err(Reason::OutOfRange) }
    }

    pub(super) fn agrees_with_quote(&self, bid_and_ask: [RawLevel; 2]) -> bool {
        let theirs = bid_and_ask.map(|level| (level.1 != 0).then_some(level));
        SIDES.map(|side| self.levels.best(side)) == theirs
    }

    pub(super) fn agrees_with(&self, picture: &Picture) -> bool {
        (0..2).all(|at| {
            let covered = |level: &RawLevel| self.covers(at, level.0);
            let theirs = picture.sides()[at].iter().copied().take_while(covered);
            self.levels.levels(SIDES[at]).take(TOP_DEPTH).take_while(covered).eq(theirs)
        })
    }

    #[inline]
    fn set(&mut self, at: usize, level: RawLevel) -> Result<(), Reason> {
        if level.1 < 0 {
            return Err(Reason::Undecodable);
        }
        if self.levels.levels(SIDES[at]).len() == self.capacity {
            self.forget_far_levels(at);
        }
        self.levels.set(SIDES[at], level);
        Ok(())
    }

    /// Levels pile up far from the price. Dropping them costs no more than a snapshot's own limit did.
    #[cold]
    fn forget_far_levels(&mut self, at: usize) {
        self.levels.truncate(SIDES[at], self.capacity - SPARE_LEVELS / 2);
        let worst = self.levels.levels(SIDES[at]).next_back().map(|level| level.0);
        self.edges[at] = worst.filter(|&price| self.covers(at, price)).or(self.edges[at]);
    }

    #[inline]
    fn covers(&self, at: usize, price: i64) -> bool {
        self.edges[at].is_none_or(|edge| if SIDES[at] == Side::Buy { price >= edge } else { price <= edge })
    }
}

impl Picture {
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

    /// Fetches what [`set`](Self::set) will write.
    #[inline]
    pub fn prefetch(&self) {
        crate::cache::prefetch_last::<_, { 2 * TOP_DEPTH }>(self.levels.as_flattened());
    }

    /// Replaces the picture. The venue does not promise an order, so this makes one.
    pub fn set(&mut self, top: Top<'_>) {
        let (header, [bids, asks]) = (top.header(), &mut self.levels);
        (self.update_id, self.exponents) = (header.last_id, header.exponents);
        self.counts = [top.bids().len(), top.asks().len()].map(|count| count.min(TOP_DEPTH));
        bids.iter_mut().zip(top.bids()).for_each(|(slot, level)| *slot = level);
        asks.iter_mut().zip(top.asks()).for_each(|(slot, level)| *slot = level);
        bids[..self.counts[0]].sort_unstable_by_key(|level| !level.0);
        asks[..self.counts[1]].sort_unstable_by_key(|level| level.0);
    }
}
