//! How far behind the first copy each connection's own comes.
//!
//! One message of a shard is timed at a time, which costs a comparison where timing all would cost a table.

use crate::venue::binance::limits::HOLD_NS;
use crate::venue::binance::markets::{Arrival, Receipt};

/// The message being timed.
#[derive(Debug, Default)]
pub(super) struct Race {
    fingerprint: i64,
    won_ns: i64,
    /// The connections that have yet to bring it.
    awaited: u16,
}

impl Race {
    /// Takes a message that `rivals` should bring too. Returns its lag, if it is a copy of the one being timed.
    #[inline]
    pub fn on_message(&mut self, receipt: &Receipt, arrival: &Arrival, rivals: u16) -> Option<u64> {
        let elapsed_ns = arrival.recv_ns.saturating_sub(self.won_ns).max(0) as u64;
        // A rival may never bring it: the venue drops quotes for a slow connection.
        if receipt.is_first && (self.awaited & (rivals | arrival.sender) == 0 || elapsed_ns > HOLD_NS) {
            *self = Self { fingerprint: receipt.fingerprint, won_ns: arrival.recv_ns, awaited: rivals };
            return Some(0);
        }
        if receipt.fingerprint != self.fingerprint || self.awaited & arrival.sender == 0 {
            return None;
        }
        self.awaited &= !arrival.sender;
        Some(elapsed_ns)
    }
}
