//! Latency histograms. The hot thread only records and swaps; sums, percentiles and text are made elsewhere.

mod collector;
mod interval_log;
mod report;
mod shared;
mod tallies;

use hdrhistogram::Histogram;

pub(super) use collector::{Collector, TallySwap};
pub(super) use interval_log::IntervalLog;
pub use report::LatencyReport;
pub(super) use tallies::Tallies;

/// Longer times count as this long.
const MAX_NS: u64 = 3_600_000_000_000;
/// Within 1%, in a tenth of the cache lines that three digits would take.
const SIGNIFICANT_DIGITS: u8 = 2;

/// What is timed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// From the kernel's receive timestamp to the ring.
    KernelToPublish,
    /// From the return of the read to the ring.
    ReadToPublish,
    /// From the venue's event time to our receive time, across two clocks.
    VenueToReceive,
    /// One turn of the loop that found work.
    LoopTurn,
    /// From the NIC's receive timestamp to the ring.
    NicToPublish,
}

impl Stage {
    const ALL: [Self; 5] = [
        Self::KernelToPublish,
        Self::ReadToPublish,
        Self::VenueToReceive,
        Self::LoopTurn,
        Self::NicToPublish,
    ];

    /// In labels, tags and tables.
    const fn name(self) -> &'static str {
        match self {
            Self::KernelToPublish => "kernel_to_publish",
            Self::ReadToPublish => "read_to_publish",
            Self::VenueToReceive => "venue_to_receive",
            Self::LoopTurn => "loop_turn",
            Self::NicToPublish => "nic_to_publish",
        }
    }
}

/// One histogram of nanoseconds for each stage.
#[derive(Clone, Debug)]
pub(super) struct Histograms([Histogram<u64>; Stage::ALL.len()]);

impl Default for Histograms {
    fn default() -> Self {
        let empty = |_| Histogram::new_with_max(MAX_NS, SIGNIFICANT_DIGITS).expect("the bounds are constant");
        Self(Stage::ALL.map(empty))
    }
}

impl Histograms {
    pub fn get(&self, stage: Stage) -> &Histogram<u64> {
        &self.0[stage as usize]
    }

    fn add(&mut self, other: &Self) {
        for (sum, histogram) in self.0.iter_mut().zip(&other.0) {
            sum.add(histogram).expect("all have the same bounds");
        }
    }

    fn reset(&mut self) {
        self.0.iter_mut().for_each(Histogram::reset);
    }
}
