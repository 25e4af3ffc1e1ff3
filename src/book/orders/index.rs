//! Every resting order, in one preallocated table, found by its book and id.

use super::hash::mix;
use super::{RestingOrder, memory};
use crate::market::Side;

/// The end of a list.
pub(super) const NONE: u32 = u32::MAX;

/// One order and its links.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub(super) struct Node {
    pub id: i64,
    pub price: i64,
    pub qty: i64,
    pub priority: i64,
    /// The order before this one in its level's queue.
    pub ahead: u32,
    pub behind: u32,
    /// The next node in the same bucket or, for a free node, the next free one.
    pub chain: u32,
    /// The book's tag, which is even, plus one for an ask.
    owner: u32,
}

/// A chained hash table whose nodes never move, so that queues can link them.
#[derive(Debug)]
pub(super) struct OrderIndex {
    pub nodes: Vec<Node>,
    buckets: Vec<u32>,
    first_free: u32,
    /// Every node from here up has never been handed out.
    unused_from: u32,
    len: usize,
}

impl Node {
    #[inline]
    pub fn side(&self) -> Side {
        if self.owner & 1 == 0 { Side::Buy } else { Side::Sell }
    }

    #[inline]
    pub fn order(&self) -> RestingOrder {
        RestingOrder {
            id: self.id,
            side: self.side(),
            price: self.price,
            qty: self.qty,
            priority: self.priority,
        }
    }
}

impl OrderIndex {
    pub fn with_capacity(max_orders: usize) -> Self {
        let buckets = (2 * max_orders).next_power_of_two();
        Self {
            nodes: memory::table(Node::default(), max_orders, max_orders),
            buckets: memory::table(NONE, buckets, buckets),
            first_free: NONE,
            unused_from: 0,
            len: 0,
        }
    }

    /// What [`with_capacity`](Self::with_capacity) takes.
    #[cfg(feature = "cli")]
    pub fn min_bytes(max_orders: usize) -> usize {
        max_orders * size_of::<Node>() + (2 * max_orders).next_power_of_two() * size_of_val(&NONE)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn find(&self, tag: u32, id: i64) -> Option<u32> {
        let mut at = *self.bucket(id);
        loop {
            let node = self.nodes.get(at as usize)?;
            if node.id == id && node.owner & !1 == tag {
                return Some(at);
            }
            at = node.chain;
        }
    }

    /// Adds an order that is not there, linked to no queue. The table must have room.
    #[inline]
    pub fn insert(&mut self, tag: u32, order: &RestingOrder) -> u32 {
        let at = match self.nodes.get(self.first_free as usize) {
            Some(free) => std::mem::replace(&mut self.first_free, free.chain),
            None => {
                self.unused_from += 1;
                self.unused_from - 1
            }
        };
        let &RestingOrder { id, side, price, qty, priority } = order;
        let bucket = self.bucket_of(id);
        let chain = std::mem::replace(&mut self.buckets[bucket], at);
        let owner = tag | u32::from(side == Side::Sell);
        self.nodes[at as usize] = Node { id, price, qty, priority, ahead: NONE, behind: NONE, chain, owner };
        self.len += 1;
        at
    }

    #[inline]
    pub fn remove(&mut self, at: u32) {
        let Node { id, chain, .. } = self.nodes[at as usize];
        let bucket = self.bucket_of(id);
        let mut link = &mut self.buckets[bucket];
        while *link != at {
            let next = *link as usize;
            link = &mut self.nodes[next].chain;
        }
        *link = chain;
        self.nodes[at as usize].chain = std::mem::replace(&mut self.first_free, at);
        self.len -= 1;
    }

    /// The first node that `id` may be in.
    #[inline]
    pub fn bucket(&self, id: i64) -> &u32 {
        &self.buckets[self.bucket_of(id)]
    }

    #[inline]
    fn bucket_of(&self, id: i64) -> usize {
        mix(id as u64) as usize & (self.buckets.len() - 1)
    }
}
