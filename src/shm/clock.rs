//! The kernel's clocks.
//!
//! They are read through libc. rustix finds the vDSO by itself, in a way that crashes under valgrind.

#![allow(unsafe_code)]

/// The clock of the heartbeat. It never steps, and all processes on a host share it.
pub fn monotonic_ns() -> u64 {
    nanoseconds(libc::CLOCK_MONOTONIC)
}

/// The same clock, up to a timer tick behind, for a few nanoseconds a reading.
#[inline]
pub fn coarse_monotonic_ns() -> u64 {
    nanoseconds(libc::CLOCK_MONOTONIC_COARSE)
}

/// Nanoseconds since the Unix epoch.
#[cfg(feature = "cli")]
pub fn realtime_ns() -> i64 {
    nanoseconds(libc::CLOCK_REALTIME).cast_signed()
}

#[inline]
fn nanoseconds(clock: libc::clockid_t) -> u64 {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `now` outlives the call. Every Linux has these three clocks, so it cannot fail.
    unsafe { libc::clock_gettime(clock, &raw mut now) };
    now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
}
