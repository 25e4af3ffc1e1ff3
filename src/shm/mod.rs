//! The shared segment: one writer, any number of readers, and no way for a reader to disturb either.
//!
//! `layout` is the byte map, `seqlock` the ordering argument, and `ring` the stream built on it.

mod counters;
pub mod layout;
mod mapping;
#[cfg(feature = "cli")]
mod refresh;
pub mod ring;
mod seqlock;
mod view;
#[cfg(feature = "cli")]
mod writer;

pub use counters::Counter;
#[cfg(feature = "cli")]
pub use counters::{CounterBlock, CounterTable};
#[cfg(feature = "cli")]
pub use mapping::Backing;
#[cfg(feature = "cli")]
pub use refresh::{BookSource, RefreshQueue};
pub use view::{TopCell, View};
#[cfg(feature = "cli")]
pub use writer::{Writer, WriterOptions};

use rustix::time::{ClockId, clock_gettime};

/// The clock of the heartbeat. It never steps, and all processes on a host share it.
pub fn monotonic_ns() -> u64 {
    nanoseconds(ClockId::Monotonic)
}

/// The same clock, up to a timer tick behind, for a few nanoseconds a reading.
#[inline]
pub fn coarse_monotonic_ns() -> u64 {
    nanoseconds(ClockId::MonotonicCoarse)
}

#[inline]
fn nanoseconds(clock: ClockId) -> u64 {
    let now = clock_gettime(clock);
    now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
}
