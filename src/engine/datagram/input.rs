//! What the live sockets and a capture have in common.

use super::handler::Handler;
use crate::engine::{Publisher, ReadSchedule};

/// Where datagrams and the time come from.
pub(super) trait Input: Send {
    /// A socket has an event.
    fn on_ready(&mut self, socket: usize, handler: &mut Handler, publisher: &mut Publisher) -> usize;

    /// Called on every turn.
    fn resume(&mut self, handler: &mut Handler, publisher: &mut Publisher) -> usize;

    /// Called about every millisecond.
    fn on_timer(&mut self, handler: &mut Handler, publisher: &mut Publisher);

    /// Whether a datagram may be waiting that no event will announce.
    fn needs_every_turn(&self) -> bool;

    /// Its sockets, if it has any.
    fn schedule(&self) -> Option<&ReadSchedule>;
}
