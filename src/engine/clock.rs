//! The hot thread's clock: the CPU's counter, tied to the kernel's clocks every millisecond.
//!
//! A reading costs a third of `clock_gettime`, and there is one for every message. The counter is used
//! only where the kernel itself keeps time by it. Elsewhere a tick is a nanosecond of the monotonic clock.

#![allow(unsafe_code)]

use std::time::Duration;

use crate::shm::{monotonic_ns, realtime_ns};

const SCALE_SHIFT: u32 = 32;
/// Long enough to find the counter's rate within 50 ppm, which is 50 ns between anchors.
const CALIBRATION: Duration = Duration::from_millis(4);
/// Readings that took longer were interrupted, and do not describe one instant.
const MAX_ANCHOR_SPAN_NS: u64 = 1_000;
const ANCHOR_ATTEMPTS: usize = 3;
/// The rate is measured over this long, so that it follows NTP's corrections.
const RATE_WINDOW_NS: u64 = 1_000_000_000;

/// Wall and monotonic time.
#[derive(Debug)]
pub struct Clock {
    uses_counter: bool,
    /// Nanoseconds a tick, shifted left.
    scale: u64,
    anchor: Anchor,
    window_start: Anchor,
}

/// Three clocks at one instant.
#[derive(Clone, Copy, Debug, Default)]
struct Anchor {
    ticks: u64,
    monotonic_ns: u64,
    wall_ns: i64,
}

impl Clock {
    /// Calibrates a clock, which takes a few milliseconds.
    pub fn new() -> Self {
        let source =
            std::fs::read_to_string("/sys/devices/system/clocksource/clocksource0/current_clocksource");
        Self::with_counter(cfg!(target_arch = "x86_64") && source.is_ok_and(|name| name.trim() == "tsc"))
    }

    fn with_counter(uses_counter: bool) -> Self {
        let origin = Anchor::default();
        let mut clock = Self { uses_counter, scale: 1 << SCALE_SHIFT, anchor: origin, window_start: origin };
        clock.window_start = clock.sample();
        std::thread::sleep(CALIBRATION);
        clock.anchor = clock.sample();
        clock.measure_rate();
        clock
    }

    /// Nanoseconds since the Unix epoch.
    #[inline(always)]
    pub fn wall_ns(&self) -> i64 {
        self.anchor.wall_ns + self.since_anchor_ns() as i64
    }

    /// The monotonic clock. It may step back by some nanoseconds at [`anchor`](Self::anchor).
    #[inline(always)]
    pub fn monotonic_ns(&self) -> u64 {
        self.anchor.monotonic_ns + self.since_anchor_ns()
    }

    /// Takes up any drift of the counter, and any step of the wall clock.
    pub fn anchor(&mut self) {
        self.anchor = self.sample();
        if self.anchor.monotonic_ns - self.window_start.monotonic_ns >= RATE_WINDOW_NS {
            self.measure_rate();
        }
    }

    #[inline(always)]
    fn since_anchor_ns(&self) -> u64 {
        let ticks = self.ticks().saturating_sub(self.anchor.ticks);
        ((u128::from(ticks) * u128::from(self.scale)) >> SCALE_SHIFT) as u64
    }

    #[inline(always)]
    fn ticks(&self) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if self.uses_counter {
            // SAFETY: every x86-64 CPU has this instruction, and it touches no memory.
            return unsafe { std::arch::x86_64::_rdtsc() };
        }
        monotonic_ns()
    }

    fn measure_rate(&mut self) {
        let (from, to) = (std::mem::replace(&mut self.window_start, self.anchor), self.anchor);
        // A counter that went back, as after a suspend, says nothing about its rate.
        if self.uses_counter && to.ticks > from.ticks {
            let elapsed_ns = u128::from(to.monotonic_ns - from.monotonic_ns);
            self.scale = ((elapsed_ns << SCALE_SHIFT) / u128::from(to.ticks - from.ticks)) as u64;
        }
    }

    fn sample(&self) -> Anchor {
        let mut best = (u64::MAX, self.anchor);
        for _ in 0..ANCHOR_ATTEMPTS {
            let before_ns = monotonic_ns();
            let (wall_ns, ticks) = (realtime_ns(), self.ticks());
            let span_ns = monotonic_ns() - before_ns;
            if span_ns < best.0 {
                best = (span_ns, Anchor { ticks, monotonic_ns: before_ns + span_ns / 2, wall_ns });
            }
            if span_ns <= MAX_ANCHOR_SPAN_NS {
                break;
            }
        }
        best.1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Readings are bracketed by the kernel's, so a slow machine widens the bracket and cannot fail this.
    #[test]
    fn follows_the_kernel_with_or_without_the_counter() {
        const TOLERANCE_NS: u64 = 100_000;
        let kernel_wall_ns = || jiff::Timestamp::now().as_nanosecond() as u64;
        for mut clock in [Clock::new(), Clock::with_counter(false)] {
            clock.anchor();
            let until_ns = monotonic_ns() + 2_000_000;
            while monotonic_ns() < until_ns {}
            let before = [monotonic_ns(), kernel_wall_ns()];
            let ours = [clock.monotonic_ns(), clock.wall_ns() as u64];
            let after = [monotonic_ns(), kernel_wall_ns()];
            for index in 0..2 {
                assert!((before[index] - TOLERANCE_NS..after[index] + TOLERANCE_NS).contains(&ours[index]));
            }
        }
    }
}
