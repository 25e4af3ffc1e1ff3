//! Whether a gap fill can be trusted.
//!
//! It should stand only for heartbeats and the like, but a gateway might also cover with it what it no longer has.

use std::ops::Range;

/// More session messages than a gateway can send into a dead connection before it notices.
const MAX_LOST_PER_DISCONNECT: u64 = 8;

/// What is known of the messages that one recovery waits for.
#[derive(Default)]
pub(super) struct GapFills {
    /// Messages skipped so far.
    pub skipped: u64,
    /// Those of them skipped before any message was replayed, which the gateway may simply no longer have.
    unverified: u64,
    /// How many of the missing messages may have been session messages.
    possible_session_messages: u64,
    /// The first and last business messages that were dropped for arriving after the gap.
    dropped: Option<[i64; 2]>,
    /// The gateway discards its oldest messages first, so it has all that follow one that it replayed.
    has_replayed: bool,
    /// How far behind its latest message the gateway has replayed one, in this replay's pages.
    proven_depth: Option<i64>,
}

impl GapFills {
    pub fn connection_died(&mut self) {
        self.possible_session_messages += MAX_LOST_PER_DISCONNECT;
    }

    pub fn session_message(&mut self) {
        self.possible_session_messages += 1;
    }

    pub fn early_business_message(&mut self, sequence: i64) {
        self.dropped = Some([self.dropped.map_or(sequence, |[first, _]| first), sequence]);
    }

    pub fn replay_requested(&mut self) {
        (self.has_replayed, self.proven_depth) = (false, None);
    }

    /// The gateway may have discarded more since the page before, but only to make room.
    pub fn next_page_requested(&mut self) {
        self.has_replayed = false;
    }

    pub fn message_replayed(&mut self, sequence: i64, highest: i64) {
        (self.has_replayed, self.proven_depth) = (true, self.proven_depth.max(Some(highest - sequence)));
    }

    /// Counts `numbers` as skipped, unless there is reason to think that they held a business message.
    pub fn accept(&mut self, numbers: &Range<i64>, highest: i64) -> bool {
        let count = numbers.end.abs_diff(numbers.start);
        let is_kept = self.has_replayed || self.proven_depth >= Some(highest - numbers.start);
        let unverified = self.unverified + if is_kept { 0 } else { count };
        // Allows for one more disconnect: that of the process which wrote the checkpoint.
        let is_plausible = unverified <= self.possible_session_messages + MAX_LOST_PER_DISCONNECT;
        let is_valid = is_plausible && !self.dropped.iter().flatten().any(|seen| numbers.contains(seen));
        if is_valid {
            (self.skipped, self.unverified) = (self.skipped.saturating_add(count), unverified);
        }
        is_valid
    }
}
