//! One instrument's resting orders, in plain ordered maps.

use std::collections::{BTreeMap, HashMap};

use super::listing::Listing;
use super::truth::TrueOrder;

/// The side of an order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    /// A bid.
    Buy,
    /// An ask.
    Sell,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Order {
    pub id: i64,
    pub side: Side,
    pub price: i64,
    /// The whole amount, fills included.
    pub quantity: i64,
    pub filled: i64,
    /// What the feed shows.
    pub visible: i64,
    /// For an iceberg, the size of each slice.
    pub show: Option<i64>,
    pub sort_id: i64,
    pub rested_ns: i64,
    /// Whether it came through the order gateway. All such orders belong to one portfolio.
    pub is_client_order: bool,
}

pub(super) struct Book {
    pub listing: Listing,
    /// A price step that stays valid whatever happens to the tick size.
    pub grid: i64,
    pub mark_price: i64,
    queues: [BTreeMap<Priority, Order>; 2],
    priorities: HashMap<i64, (Side, Priority)>,
}

/// Lower matches first: the price (negated for a bid), then the sort id.
type Priority = (i64, i64);

impl Side {
    pub(super) const BOTH: [Self; 2] = [Self::Buy, Self::Sell];

    pub(super) fn opposite(self) -> Self {
        Self::BOTH[1 - self as usize]
    }

    /// The direction in which a price on this side gets more aggressive.
    pub(super) fn sign(self) -> i64 {
        if self == Self::Buy { 1 } else { -1 }
    }

    /// Whether an order on this side with that limit trades at `price`.
    pub(super) fn reaches(self, limit: i64, price: i64) -> bool {
        if self == Self::Buy { limit >= price } else { limit <= price }
    }
}

impl Order {
    pub fn remaining(&self) -> i64 {
        self.quantity - self.filled
    }

    /// What shows when it joins the back of a queue.
    pub fn slice(&self) -> i64 {
        self.show.map_or(self.remaining(), |show| show.min(self.remaining()))
    }
}

impl Book {
    pub fn new(listing: Listing) -> Self {
        let (grid, mark_price) = (listing.tick_at(i64::MAX), listing.opening_price);
        Self { listing, grid, mark_price, queues: Default::default(), priorities: HashMap::new() }
    }

    /// Best first.
    pub fn orders(&self, side: Side) -> impl DoubleEndedIterator<Item = &Order> + ExactSizeIterator {
        self.queues[side as usize].values()
    }

    pub fn all_orders(&self) -> Vec<Order> {
        self.orders(Side::Buy).chain(self.orders(Side::Sell)).copied().collect()
    }

    pub fn best(&self, side: Side) -> Option<Order> {
        self.orders(side).next().copied()
    }

    pub fn get(&self, order_id: i64) -> Option<Order> {
        self.priorities.get(&order_id).map(|&(side, priority)| self.queues[side as usize][&priority])
    }

    /// Inserts an order, or replaces the one with its id.
    pub fn put(&mut self, order: Order) {
        self.remove(order.id);
        let priority = (-order.side.sign() * order.price, order.sort_id);
        self.priorities.insert(order.id, (order.side, priority));
        self.queues[order.side as usize].insert(priority, order);
    }

    pub fn remove(&mut self, order_id: i64) -> Option<Order> {
        let (side, priority) = self.priorities.remove(&order_id)?;
        self.queues[side as usize].remove(&priority)
    }

    /// The lowest price for a sell and the highest for a buy.
    pub fn band(&self) -> (i64, i64) {
        let centre = self.mark_price / self.grid;
        let width = (centre.abs() / 20).max(500);
        let floor = if self.listing.is_combo() { i64::MIN } else { self.listing.tick_size };
        (((centre - width) * self.grid).max(floor), (centre + width) * self.grid)
    }

    pub fn visible(&self, side: Side) -> Vec<TrueOrder> {
        let shown = |order: &Order| TrueOrder {
            order_id: order.id,
            price: order.price,
            quantity: order.visible,
            sort_order_id: order.sort_id,
        };
        self.orders(side).map(shown).collect()
    }
}
