//! One resend request, and how far its replay has come.
//!
//! A gateway may replay only a page of messages for each request, and nothing marks the end of a page. A pause ends
//! the first. Later requests ask for as many numbers as the last one brought, so their ends are known, and a pause
//! that was only the network's costs no more repeated messages than have come already.

use super::Core;
use super::reset_check::Verdict;
use crate::orders::codec;
use crate::orders::encode::with_type_id;

/// A replay that stops for this long is taken to be over.
const PAGE_PAUSE_NS: i64 = 10_000_000;

#[derive(Default)]
pub(super) struct Replay {
    /// The number of the request, if one has been sent on this connection.
    pub request: Option<i64>,
    pub from: i64,
    /// The number after the last that was asked for, or `None` if all were.
    until: Option<i64>,
    /// Whether the request follows on from a page, and so may have met a replay that is still running.
    pub follows_page: bool,
    /// The number after the last that has come.
    reached: i64,
    progress_ns: i64,
    /// Where a gap fill would have ended, had it not been cut at the end of its page.
    cut_gap_fill_end: Option<i64>,
}

impl Replay {
    /// Everything from `from` onwards, which also covers what arrives while the request travels.
    fn all_from(from: i64) -> Self {
        Self { from, reached: from, ..Self::default() }
    }

    /// The page that starts at `from`. The one that reaches `highest` is left open-ended.
    fn next_page(&self, from: i64, highest: i64) -> Self {
        let until = Some(from + (self.reached - self.from)).filter(|&until| until <= highest);
        Self { until, follows_page: true, cut_gap_fill_end: self.cut_gap_fill_end, ..Self::all_from(from) }
    }

    pub fn on_progress(&mut self, reached: i64, now_ns: i64) {
        if reached > self.reached {
            (self.reached, self.progress_ns) = (reached, now_ns);
        }
    }

    pub fn page_has_ended(&self, now_ns: i64) -> bool {
        self.reached > self.from
            && (self.until == Some(self.reached) || now_ns - self.progress_ns >= PAGE_PAUSE_NS)
    }

    /// Ends a gap fill with its page. One that goes further may name the gateway's next live number, and so skip
    /// the later pages.
    pub fn cut_gap_fill(&mut self, expected: i64, end: i64) -> i64 {
        let Some(until) = self.until.filter(|&until| expected < until && until < end) else { return end };
        self.cut_gap_fill_end = Some(end);
        until
    }

    /// Whether a replayed message follows on from a gap fill that was cut, which was then right after all.
    pub fn follows_cut_gap_fill(&self, sequence: i64) -> bool {
        self.cut_gap_fill_end == Some(sequence)
    }
}

impl Core {
    /// The latest request has come to nothing, so this asks for all that is still missing.
    #[cold]
    pub(super) fn request_rest(&mut self) {
        self.end_reset_check(Verdict::NothingToCompare);
        if self.incoming.has_gap() {
            self.request_all_from(self.incoming.expected);
        }
    }

    #[cold]
    pub(super) fn request_next_page(&mut self) {
        let incoming = &mut self.incoming;
        let from = if incoming.is_checking_reset { incoming.replay.reached } else { incoming.expected };
        incoming.gap_fills.next_page_requested();
        self.request(self.incoming.replay.next_page(from, self.incoming.highest));
    }

    #[cold]
    pub(super) fn request_all_from(&mut self, from: i64) {
        self.incoming.gap_fills.replay_requested();
        self.request(Replay::all_from(from));
    }

    fn request(&mut self, mut replay: Replay) {
        let resend = codec::ResendRequestFields {
            from_sequence_number: replay.from,
            to_sequence_number: replay.until.map_or(0, |until| until - 1),
        };
        replay.request = self.send_session_message(|buffer, version| {
            with_type_id(codec::ResendRequest::TEMPLATE_ID, resend.encode_body(buffer, version))
        });
        self.incoming.replay = replay;
    }
}
