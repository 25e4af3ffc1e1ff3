//! Tells from the kernel's count whether packets really are being busy-polled.

use std::fmt;

/// The kernel counts only some of the packets that a poll delivers, so a few reads with none counted prove nothing.
const READS_BEFORE_FAILURE: u64 = 1_000;

/// Running totals, and the queues that the hot thread polls now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sample {
    pub reads: u64,
    pub polled_packets: u64,
    pub polled_queues: u64,
}

/// What has become of busy polling. Displays as a line for the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Verdict {
    /// There has been too little traffic to tell.
    #[default]
    Unknown,
    Working,
    /// Data comes, but through no queue that can be polled.
    NoQueue,
    /// The hot thread tries, and interrupts or timers bring the packets all the same.
    NoPackets,
}

#[derive(Debug, Default)]
pub struct BusyPollMonitor {
    pub verdict: Verdict,
    previous: Sample,
    reads_when_last_polled: u64,
}

impl BusyPollMonitor {
    /// Takes a sample, a second or so after the last. Returns the verdict if it has changed.
    pub fn observe(&mut self, now: Sample) -> Option<Verdict> {
        let previous = std::mem::replace(&mut self.previous, now);
        // The count is the namespace's, so with no queue or no read it is some other program's doing.
        let verdict = if now.reads == previous.reads {
            self.verdict
        } else if now.polled_queues > 0 && now.polled_packets > previous.polled_packets {
            self.reads_when_last_polled = now.reads;
            Verdict::Working
        } else if now.polled_queues == 0 && previous.polled_queues == 0 && previous.reads > 0 {
            // Finding a socket's queue takes a moment, so this waits for a second sample.
            Verdict::NoQueue
        } else if now.polled_queues > 0 && now.reads - self.reads_when_last_polled >= READS_BEFORE_FAILURE {
            Verdict::NoPackets
        } else {
            self.verdict
        };
        (std::mem::replace(&mut self.verdict, verdict) != verdict).then_some(verdict)
    }
}

impl Verdict {
    pub fn has_failed(self) -> bool {
        matches!(self, Self::NoQueue | Self::NoPackets)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unknown => "busy polling is on; the first packets will show whether it works",
            Self::Working => "busy polling works: the hot thread takes packets from the NIC's queue",
            Self::NoQueue => {
                "no packet is being busy-polled: they come through no NAPI queue, as on loopback or under \
                 Onload; set engine.busy_poll_us to 0"
            }
            Self::NoPackets => {
                "no packet is being busy-polled: interrupts bring them first; see that SO_BUSY_POLL was \
                 granted, run tuning/nic.sh --busy-poll, and restart if the NIC's queues have changed"
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Verdict::*;
    use super::*;

    /// Each sample is reads, polled packets and polled queues.
    fn changes<const N: usize>(samples: [(u64, u64, u64); N]) -> [Option<Verdict>; N] {
        let mut monitor = BusyPollMonitor::default();
        samples.map(|(reads, polled_packets, polled_queues)| {
            monitor.observe(Sample { reads, polled_packets, polled_queues })
        })
    }

    #[test]
    fn it_works_while_the_kernels_count_rises_with_our_reads() {
        assert_eq!(
            changes([(0, 0, 0), (5, 1, 1), (900, 1, 1), (1_005, 1, 1), (1_005, 9, 1), (1_006, 10, 1)]),
            [None, Some(Working), None, Some(NoPackets), None, Some(Working)]
        );
    }

    #[test]
    fn data_from_no_queue_fails_whatever_other_programs_poll() {
        assert_eq!(changes([(1, 50, 0), (2, 90, 0), (3, 99, 0)]), [None, Some(NoQueue), None]);
    }

    #[test]
    fn a_reconnection_is_no_failure() {
        assert_eq!(changes([(1, 1, 1), (2, 2, 0), (2, 2, 0), (3, 3, 1)]), [Some(Working), None, None, None]);
    }
}
