//! Fetches what a change will touch, in steps that each read only what the one before has fetched.
//!
//! These are hints. None changes a book, and one that has become wrong costs only time.

use super::index::Node;
use super::{Ladders, OrderStore, key, side_index};
use crate::cache::{prefetch, prefetch_last};
use crate::market::{Side, TOP_LEVELS};

/// How many of a side's best prices are fetched before a search.
const FETCHED_KEYS: usize = 40;
/// How many levels are fetched before they are shifted.
const FETCHED_LEVELS: usize = 16;

/// Where a change is expected to fall.
#[derive(Clone, Copy, Debug)]
pub struct PrefetchHint {
    /// How many levels are better.
    pub rank: usize,
    /// The position of the level whose queue an order will join.
    joins: Option<usize>,
}

impl OrderStore {
    /// Step 1.
    #[inline]
    pub fn prefetch_bucket(&self, id: i64) {
        prefetch(self.index.bucket(id));
    }

    /// Step 2: the first order in the bucket.
    #[inline]
    pub fn prefetch_order(&self, id: i64) {
        self.prefetch_node(*self.index.bucket(id));
    }

    /// Step 3: the next order in the bucket, and the side's prices.
    #[inline]
    pub fn prefetch_prices(&self, book: &Ladders, side: Side, id: i64) {
        if let Some(node) = self.index.nodes.get(*self.index.bucket(id) as usize) {
            self.prefetch_node(if node.id == id { super::NONE } else { node.chain });
        }
        let keys = self.pool.keys(&book.sides[side_index(side)]);
        prefetch_last::<_, FETCHED_KEYS>(keys);
    }

    /// Step 4: the order's neighbours, the level that it leaves, and the one at the `price` of a put.
    #[inline]
    pub fn prefetch_levels(&self, book: &Ladders, side: Side, id: i64, price: Option<i64>) -> PrefetchHint {
        let mut place = PrefetchHint { rank: usize::MAX, joins: None };
        if let Some(at) = self.index.find(book.tag, id) {
            let &Node { price, ahead, behind, .. } = &self.index.nodes[at as usize];
            for neighbour in [ahead, behind].into_iter().filter_map(|at| self.index.nodes.get(at as usize)) {
                prefetch(&neighbour.ahead);
            }
            place.rank = self.prefetch_level(book, side, price, ahead == behind).rank;
        }
        price.map_or(place, |price| {
            let joined = self.prefetch_level(book, side, price, false);
            PrefetchHint { rank: joined.rank.min(place.rank), ..joined }
        })
    }

    /// Step 5: the last order in the queue that a put joins.
    #[inline]
    pub fn prefetch_queue(&self, book: &Ladders, side: Side, place: PrefetchHint) {
        if let Some(level) = place.joins.and_then(|at| self.side(book, side).get(at)) {
            self.prefetch_node(level.tail);
        }
    }

    /// The levels that the table of top levels shows.
    #[inline]
    pub fn prefetch_top(&self, book: &Ladders, side: Side) {
        prefetch_last::<_, TOP_LEVELS>(self.side(book, side));
    }

    /// A level that comes or goes shifts those between it and the nearer end.
    #[inline(always)]
    fn prefetch_level(&self, book: &Ladders, side: Side, price: i64, goes: bool) -> PrefetchHint {
        let ladder = &book.sides[side_index(side)];
        let (found, levels) = (self.pool.find(ladder, key(side, price)), self.pool.levels(ladder));
        let (Ok(at) | Err(at)) = found;
        if found.is_ok() && !goes {
            prefetch(&levels[at]);
        } else {
            let shifted = if at < levels.len() / 2 { &levels[..=at] } else { &levels[at..] };
            prefetch_last::<_, FETCHED_LEVELS>(shifted);
        }
        PrefetchHint { rank: levels.len() - at - usize::from(found.is_ok()), joins: found.ok() }
    }

    #[inline]
    fn prefetch_node(&self, at: u32) {
        if let Some(node) = self.index.nodes.get(at as usize) {
            prefetch(&node.id);
            prefetch(&node.chain);
        }
    }
}
