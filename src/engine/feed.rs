//! The interface between the loop and a venue.

use super::{Background, Publisher, ReadSchedule, Sockets};
use crate::config::EngineConfig;
use crate::feed::ConnectionConfig;
use crate::market::InstrumentId;
use crate::market::emit::{BookForm, Refresh};
use crate::shm::CounterTable;

/// One venue's sockets and state machines.
///
/// Every method runs on the hot thread, so none may block, and each does a bounded amount of work.
/// A `usize` result counts that work; 0 lets the loop go idle. The feed is dropped on another thread.
pub trait Feed: Send {
    /// One of its sockets has an event. Events are edge-triggered: what is left unread is for `resume`.
    fn on_ready(&mut self, socket: usize, publisher: &mut Publisher) -> usize;

    /// Called on every turn, for the sockets on its schedule, pieces of large jobs and short timers.
    fn resume(&mut self, publisher: &mut Publisher) -> usize;

    /// Called about every millisecond, for timers, queues from other threads and counters.
    fn on_timer(&mut self, publisher: &mut Publisher);

    /// Whether `resume` has something to do or to watch for, so that the loop must not wait for an event.
    fn needs_every_turn(&self) -> bool;

    /// Its sockets, if it has any.
    fn schedule(&self) -> Option<&ReadSchedule>;

    /// Starts to repeat a book for a reader. Another feed's instrument gets [`Refresh::Never`].
    fn begin_refresh(
        &mut self,
        instrument: InstrumentId,
        form: BookForm,
        publisher: &mut Publisher,
    ) -> Refresh;

    /// Publishes about `max_records` more of that book, and says whether there is more to come.
    fn continue_refresh(&mut self, max_records: usize, publisher: &mut Publisher) -> bool;

    /// The last call: closes its connections cleanly.
    fn shut_down(&mut self, publisher: &mut Publisher);
}

/// Starts one venue.
pub(super) type Start<'a> = Box<dyn FnOnce(Setup<'_>) -> anyhow::Result<Box<dyn Feed>> + 'a>;

/// What a venue starts with. Starting happens off the hot thread, and may block.
pub struct Setup<'a> {
    /// The `engine` section.
    pub engine: &'a EngineConfig,
    /// The `connection` section.
    pub connection: &'a ConnectionConfig,
    /// For the instruments that are known from the start.
    pub publisher: &'a mut Publisher,
    /// Where to add counters.
    pub counters: &'a CounterTable,
    /// Where to register sockets.
    pub sockets: Sockets,
    /// For the venue's own threads.
    pub background: &'a Background,
}
