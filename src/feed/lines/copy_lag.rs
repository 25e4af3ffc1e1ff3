//! How long after the first copy of a message each connection delivers its own.
//!
//! One message of a shard is timed at a time, which costs a comparison where timing all would cost a table.

use crate::feed::limits::GAP_WAIT_NS;
use crate::feed::message::{Arbitration, Arrival};

/// The message being timed.
#[derive(Debug, Default)]
pub(super) struct LagSampler {
    fingerprint: i64,
    first_recv_ns: i64,
    /// The connections that have yet to deliver it.
    awaited: u16,
}

impl LagSampler {
    /// Takes a message that `others` should deliver too. Returns its lag, if it is a copy of the one being timed.
    #[inline]
    pub fn on_message(&mut self, message: &Arbitration, arrival: &Arrival, others: u16) -> Option<u64> {
        let elapsed_ns = arrival.recv_ns.saturating_sub(self.first_recv_ns).max(0) as u64;
        // Another connection may never deliver it: venues drop quotes for a slow one.
        if message.is_first && (self.awaited & (others | arrival.sender) == 0 || elapsed_ns > GAP_WAIT_NS) {
            *self =
                Self { fingerprint: message.fingerprint, first_recv_ns: arrival.recv_ns, awaited: others };
            return Some(0);
        }
        if message.fingerprint != self.fingerprint || self.awaited & arrival.sender == 0 {
            return None;
        }
        self.awaited &= !arrival.sender;
        Some(elapsed_ns)
    }
}
