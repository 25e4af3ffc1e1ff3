//! One resting order, and its term in a book's digest.

use super::hash::mix;
use crate::market::Side;

/// One order, as bare mantissas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RestingOrder {
    /// Unique within its book.
    pub id: i64,
    /// Bid or ask.
    pub side: Side,
    /// May be zero or negative.
    pub price: i64,
    /// Always positive.
    pub qty: i64,
    /// At one price the lowest is matched first.
    pub priority: i64,
}

impl RestingOrder {
    /// Its term in a book's digest, which is the wrapping sum over all orders.
    #[inline]
    pub fn digest(&self) -> u64 {
        let place = mix(self.id as u64 ^ self.side as u64) ^ self.price as u64;
        (mix(place.wrapping_add(self.priority.rotate_left(32) as u64)) | 1).wrapping_mul(self.qty as u64)
    }
}
