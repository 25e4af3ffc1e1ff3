//! The shared segment: one writer, any number of readers, and no way for a reader to disturb either.
//!
//! `layout` is the byte map, `seqlock` the ordering argument, and `ring` the stream built on it.

mod clock;
mod counters;
#[cfg(feature = "cli")]
mod instrument_set;
pub mod layout;
mod mapping;
#[cfg(feature = "cli")]
mod memory;
#[cfg(feature = "cli")]
mod refresh;
pub mod ring;
mod seqlock;
mod view;
#[cfg(feature = "cli")]
mod writer;

#[cfg(feature = "cli")]
pub use clock::realtime_ns;
pub use clock::{coarse_monotonic_ns, monotonic_ns};
pub use counters::Counter;
#[cfg(feature = "cli")]
pub use counters::{CounterBlock, CounterTable};
#[cfg(feature = "cli")]
pub use instrument_set::InstrumentSet;
#[cfg(feature = "cli")]
pub use memory::{Backing, TableMemory};
#[cfg(feature = "cli")]
pub use refresh::{BookSource, RefreshQueue};
pub use view::{TopCell, View};
#[cfg(feature = "cli")]
pub use writer::{Writer, WriterOptions};
