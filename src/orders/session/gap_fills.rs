//! Whether a gap fill can be believed.
//!
//! It should stand only for heartbeats and the like, but a gateway might also cover with it what it no longer has.

use std::ops::Range;

/// More session messages than a gateway sends unheard between losing a client and giving it up.
const UNHEARD_PER_CONNECTION: u64 = 8;

/// What is known of the messages that one recovery waits for.
#[derive(Default)]
pub(super) struct GapFills {
    /// Messages passed over so far.
    pub skipped: u64,
    /// Those of them that no replayed message came before.
    unproven: u64,
    /// How many of the missing messages may have been session messages.
    explained: u64,
    /// The first and last business messages that came ahead of their turn.
    dropped: Option<[i64; 2]>,
    /// The gateway forgets its oldest messages first, so it has all that follow one that it replayed.
    has_replayed: bool,
}

impl GapFills {
    pub fn connection_died(&mut self) {
        self.explained += UNHEARD_PER_CONNECTION;
    }

    pub fn session_message(&mut self) {
        self.explained += 1;
    }

    pub fn early_business_message(&mut self, sequence: i64) {
        self.dropped = Some([self.dropped.map_or(sequence, |[first, _]| first), sequence]);
    }

    pub fn replay_requested(&mut self) {
        self.has_replayed = false;
    }

    pub fn message_replayed(&mut self) {
        self.has_replayed = true;
    }

    /// Counts `numbers` as skipped, unless there is reason to think that they held a business message.
    pub fn accept(&mut self, numbers: &Range<i64>) -> bool {
        let count = numbers.end.abs_diff(numbers.start);
        let unproven = self.unproven + if self.has_replayed { 0 } else { count };
        // One more connection, for that of the process which left the checkpoint.
        let is_plausible = unproven <= self.explained + UNHEARD_PER_CONNECTION;
        let is_sound = is_plausible && !self.dropped.iter().flatten().any(|seen| numbers.contains(seen));
        if is_sound {
            (self.skipped, self.unproven) = (self.skipped.saturating_add(count), unproven);
        }
        is_sound
    }
}
