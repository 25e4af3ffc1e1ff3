//! Counts the snapshot cycles of both sides, to tell when the venue has stopped listing an instrument.

/// A side counts as running for this long after its last packet.
const RUNNING_NS: i64 = 1_000_000_000;

/// A moment, as the number of cycles that had ended by then on either side.
pub(in crate::venue::starbase) type CycleCount = u64;

#[derive(Debug, Default)]
pub(super) struct Cycles {
    ended: CycleCount,
    sides: [Side; 2],
}

/// A start of 0 stands for a cycle whose beginning was not seen.
#[derive(Debug, Default)]
struct Side {
    current_start: CycleCount,
    has_hole: bool,
    /// Of the last cycle that ended, whole or not.
    last_start: CycleCount,
    /// Of the last two that were whole, the older first.
    whole_starts: [CycleCount; 2],
    last_packet_at: CycleCount,
    last_packet_ns: i64,
}

impl Cycles {
    pub fn now(&self) -> CycleCount {
        self.ended
    }

    pub fn on_packet(&mut self, side: usize, recv_ns: i64) {
        (self.sides[side].last_packet_at, self.sides[side].last_packet_ns) = (self.ended, recv_ns);
    }

    /// An instrument may have gone by unseen.
    pub fn on_hole(&mut self, side: usize) {
        self.sides[side].has_hole = true;
    }

    /// Returns whether the cycle was followed from its start. The first may have been joined in the middle.
    pub fn on_end(&mut self, side: usize) -> bool {
        self.ended += 1;
        let side = &mut self.sides[side];
        side.last_start = std::mem::replace(&mut side.current_start, self.ended);
        if !std::mem::take(&mut side.has_hole) {
            side.whole_starts = [side.whole_starts[1], side.last_start];
        }
        side.last_start > 0
    }

    /// An instrument that was last listed before this has been absent from two whole cycles of `side`. If the other
    /// side is running, it was missing from that side's last cycle too: one that is starting up may list too few.
    pub fn absent_if_listed_before(&self, side: usize) -> CycleCount {
        let (own, other) = (&self.sides[side], &self.sides[1 - side]);
        let since = own.whole_starts[0];
        let is_other_running = other.last_packet_ns != 0
            && (other.last_packet_at >= since || other.last_packet_ns > own.last_packet_ns - RUNNING_NS);
        if is_other_running { since.min(other.last_start) } else { since }
    }
}
