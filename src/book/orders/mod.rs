//! Order-by-order books in matching priority, sharing one preallocated store.
//!
//! ```text
//! Ladders (one book)     LevelPool                        OrderIndex
//!   bids ──────────────► [worst … best] price, total ───► first ⇄ … ⇄ last     by rising priority
//!   asks ──────────────► [worst … best]                     ▲
//!                                                 order id ─┘ hashed
//! ```
//!
//! After [`OrderStore::with_capacity`] nothing allocates. A full store refuses the order and says so.

mod hash;
mod index;
mod ladder;
pub(crate) mod memory;
mod order;
#[cfg(feature = "cli")]
mod prefetch;
#[cfg(feature = "cli")]
mod snapshot;
#[cfg(all(test, feature = "cli"))]
mod tests;

#[cfg(feature = "cli")]
pub(crate) use hash::mix;
use index::{NONE, Node, OrderIndex};
use ladder::{Ladder, Level, LevelPool};
pub use order::RestingOrder;
#[cfg(feature = "cli")]
pub use prefetch::PrefetchHint;
#[cfg(feature = "cli")]
pub use snapshot::BookSnapshot;

use super::levels::{index as side_index, key};
use crate::market::{RawLevel, Side};

/// What a change left at one price.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LevelChange {
    /// The level's side.
    pub side: Side,
    /// Its price and new total, which is zero if it is gone.
    pub level: RawLevel,
    /// How many levels are better.
    pub rank: u32,
}

/// Why a change was not made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refused {
    /// The store has no room.
    Full,
    /// The book has no such order.
    UnknownOrder,
    /// The quantity is not positive, or its level's total would overflow.
    BadQuantity,
}

/// One book: a handle to its part of the [`OrderStore`] that made it.
#[derive(Debug, Default)]
pub struct Ladders {
    sides: [Ladder; 2],
    digest: u64,
    tag: u32,
}

/// The orders and levels of any number of books.
#[derive(Debug)]
pub struct OrderStore {
    index: OrderIndex,
    pool: LevelPool,
    last_tag: u32,
}

#[cfg(feature = "cli")]
impl Ladders {
    /// Equal for books with the same orders, and almost surely different otherwise.
    #[inline]
    pub fn digest(&self) -> u64 {
        self.digest
    }

    /// Whether the book has no order.
    pub fn is_empty(&self) -> bool {
        self.sides.iter().all(|ladder| ladder.len() == 0)
    }
}

impl OrderStore {
    /// A store for up to `max_orders`, which is at most 2^30.
    pub fn with_capacity(max_orders: usize) -> Self {
        assert!(max_orders <= 1 << 30, "positions are 32 bits wide");
        Self {
            index: OrderIndex::with_capacity(max_orders),
            pool: LevelPool::for_orders(max_orders),
            last_tag: 0,
        }
    }

    /// The memory that such a store touches as it is made.
    #[cfg(feature = "cli")]
    pub fn min_bytes(max_orders: usize) -> usize {
        OrderIndex::min_bytes(max_orders) + LevelPool::min_bytes(max_orders)
    }

    /// An empty book.
    pub fn new_book(&mut self) -> Ladders {
        self.last_tag = self.last_tag.wrapping_add(2);
        Ladders { tag: self.last_tag, ..Ladders::default() }
    }

    /// Orders held, over all books.
    #[inline]
    pub fn order_count(&self) -> usize {
        self.index.len()
    }

    /// The most orders that it can hold.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.index.nodes.len()
    }

    /// Adds an order or replaces the one with its id, and returns the level that it left, if any, and the one
    /// that it joined. After a refusal the book holds no order with that id.
    #[inline]
    pub fn put(
        &mut self,
        book: &mut Ladders,
        order: &RestingOrder,
    ) -> Result<(Option<LevelChange>, LevelChange), Refused> {
        let left = self.index.find(book.tag, order.id).map(|at| self.remove_at(book, at).1);
        if order.qty <= 0 {
            return Err(Refused::BadQuantity);
        }
        if self.order_count() == self.capacity() {
            return Err(Refused::Full);
        }
        let (ladder, key) = (&mut book.sides[side_index(order.side)], key(order.side, order.price));
        let position = match self.pool.find(ladder, key) {
            Ok(position) => position,
            Err(position) => {
                self.pool.insert(ladder, position, key).ok_or(Refused::Full)?;
                position
            }
        };
        let level = self.pool.level_mut(ladder, position);
        level.qty = level.qty.checked_add(order.qty).ok_or(Refused::BadQuantity)?;
        let at = self.index.insert(book.tag, order);
        enqueue(&mut self.index.nodes, level, at);
        book.digest = book.digest.wrapping_add(order.digest());
        Ok((left, change(order, level.qty, ladder, position)))
    }

    /// Sets what remains of an order, which keeps its place. Returns the order as it now is.
    #[inline]
    pub fn reduce(
        &mut self,
        book: &mut Ladders,
        id: i64,
        qty: i64,
    ) -> Result<(RestingOrder, LevelChange), Refused> {
        let at = self.index.find(book.tag, id).ok_or(Refused::UnknownOrder)?;
        let before = self.index.nodes[at as usize].order();
        let after = RestingOrder { qty, ..before };
        let (ladder, position) = (&book.sides[side_index(before.side)], self.position(book, &before));
        let level = self.pool.level_mut(ladder, position);
        level.qty =
            (level.qty - before.qty).checked_add(qty).filter(|_| qty > 0).ok_or(Refused::BadQuantity)?;
        self.index.nodes[at as usize].qty = qty;
        book.digest = book.digest.wrapping_sub(before.digest()).wrapping_add(after.digest());
        Ok((after, change(&after, level.qty, ladder, position)))
    }

    /// Removes an order, and returns it as it was.
    #[inline]
    pub fn delete(&mut self, book: &mut Ladders, id: i64) -> Result<(RestingOrder, LevelChange), Refused> {
        let at = self.index.find(book.tag, id).ok_or(Refused::UnknownOrder)?;
        Ok(self.remove_at(book, at))
    }

    /// The order with this id.
    #[inline]
    pub fn get(&self, book: &Ladders, id: i64) -> Option<RestingOrder> {
        self.index.find(book.tag, id).map(|at| self.index.nodes[at as usize].order())
    }

    /// The quantity that is matched before an order at its own price.
    pub fn qty_ahead(&self, book: &Ladders, id: i64) -> Option<i64> {
        let ahead = |node: &Node| self.index.nodes.get(node.ahead as usize);
        let node = &self.index.nodes[self.index.find(book.tag, id)? as usize];
        Some(std::iter::successors(ahead(node), |node| ahead(node)).map(|node| node.qty).sum())
    }

    /// One side's orders in matching priority.
    pub fn orders(&self, book: &Ladders, side: Side) -> impl Iterator<Item = RestingOrder> {
        let node = |at: u32| self.index.nodes.get(at as usize);
        let queue =
            move |level: &Level| std::iter::successors(node(level.head), move |ahead| node(ahead.behind));
        self.side(book, side).iter().rev().flat_map(queue).map(Node::order)
    }

    /// One side's levels, best first.
    #[inline]
    pub fn levels(&self, book: &Ladders, side: Side) -> impl ExactSizeIterator<Item = RawLevel> {
        let keys = self.pool.keys(&book.sides[side_index(side)]);
        keys.iter()
            .zip(self.side(book, side))
            .rev()
            .map(move |(&stored, level)| (key(side, stored), level.qty))
    }

    #[inline]
    fn side(&self, book: &Ladders, side: Side) -> &[Level] {
        self.pool.levels(&book.sides[side_index(side)])
    }

    #[inline(always)]
    fn position(&self, book: &Ladders, order: &RestingOrder) -> usize {
        let found = self.pool.find(&book.sides[side_index(order.side)], key(order.side, order.price));
        found.expect("every order has a level")
    }

    #[inline(always)]
    fn remove_at(&mut self, book: &mut Ladders, at: u32) -> (RestingOrder, LevelChange) {
        let order = self.index.nodes[at as usize].order();
        let position = self.position(book, &order);
        let ladder = &mut book.sides[side_index(order.side)];
        let level = self.pool.level_mut(ladder, position);
        level.qty -= order.qty;
        let Node { ahead, behind, .. } = self.index.nodes[at as usize];
        link(&mut self.index.nodes, level, ahead, behind);
        self.index.remove(at);
        let change = change(&order, level.qty, ladder, position);
        if level.qty == 0 {
            self.pool.remove(ladder, position);
        }
        book.digest = book.digest.wrapping_sub(order.digest());
        (order, change)
    }
}

#[cfg(feature = "cli")]
impl OrderStore {
    /// Removes up to `max_orders` from a book that is no longer wanted, and returns how many.
    pub fn release(&mut self, book: &mut Ladders, max_orders: usize) -> usize {
        for released in 0..max_orders {
            let best = [Side::Buy, Side::Sell].into_iter().find_map(|side| self.side(book, side).last());
            let Some(&Level { head, .. }) = best else { return released };
            self.remove_at(book, head);
        }
        max_orders
    }
}

#[inline]
fn change(order: &RestingOrder, total: i64, ladder: &Ladder, position: usize) -> LevelChange {
    LevelChange { side: order.side, level: (order.price, total), rank: (ladder.len() - 1 - position) as u32 }
}

/// Searches from the back, where a new order nearly always belongs.
#[inline]
fn enqueue(nodes: &mut [Node], level: &mut Level, at: u32) {
    let priority = nodes[at as usize].priority;
    let (mut ahead, mut behind) = (level.tail, NONE);
    while let Some(node) = nodes.get(ahead as usize).filter(|node| node.priority > priority) {
        (ahead, behind) = (node.ahead, ahead);
    }
    link(nodes, level, ahead, at);
    link(nodes, level, at, behind);
}

/// Makes two orders neighbours. Either may be the queue's end.
#[inline]
fn link(nodes: &mut [Node], level: &mut Level, ahead: u32, behind: u32) {
    *nodes.get_mut(ahead as usize).map_or(&mut level.head, |node| &mut node.behind) = behind;
    *nodes.get_mut(behind as usize).map_or(&mut level.tail, |node| &mut node.ahead) = ahead;
}
