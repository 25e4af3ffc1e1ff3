//! Whether the sequences were reset while the session was away.
//!
//! Nothing in a logon says so, once another logon has reset them and the new numbers have passed the old. So each
//! logon asks again for the last report that was delivered, and compares it. If the gateway cannot show one, the
//! calendar decides.

use crate::orders::SECOND_NS;
use crate::orders::checkpoint::Anchor;
use crate::orders::codec::{self, FrameHeader};

const MINUTE_NS: i64 = 60 * SECOND_NS;
const WEEK_NS: i64 = 7 * 24 * 60 * MINUTE_NS;
/// Saturday at 16:45 UTC, in weeks that start on Thursday as the Unix epoch does. The hosts reset at about 11:55 and
/// 12:00 US Central time, which is from 16:55 to 18:00 UTC over the year.
const EARLIEST_RESET_NS: i64 = ((2 * 24 + 16) * 60 + 45) * MINUTE_NS;
const RESET_WINDOW_NS: i64 = 90 * MINUTE_NS;

#[derive(Clone, Copy)]
pub(super) enum Verdict {
    NotReset,
    Reset,
    NothingToCompare,
}

/// Whether it is a business message, which the gateway keeps for replay.
#[inline]
pub(super) fn is_report(header: &FrameHeader) -> bool {
    header.message_type_id >= codec::NewOrderRequest::TEMPLATE_ID
}

/// Every report begins with the matching engine's time.
#[inline]
pub(super) fn report_time_ns(body: &[u8]) -> i64 {
    body.first_chunk().map_or(0, |&bytes| i64::from_le_bytes(bytes))
}

/// What a frame shows, if anything. It stands for the numbers up to `end`, and `expected` is the next to deliver.
pub(super) fn compare(
    anchor: &Anchor,
    header: &FrameHeader,
    body: &[u8],
    end: i64,
    expected: i64,
) -> Option<Verdict> {
    let sequence = header.sequence_number;
    if (sequence..end).contains(&anchor.sequence)
        && let Some(time_ns) = anchor.report_time_ns
    {
        let is_same = is_report(header) && report_time_ns(body) == time_ns;
        return Some(if is_same { Verdict::NotReset } else { Verdict::Reset });
    }
    let is_replayed = header.flags.is_resend()
        || sequence < expected
        || header.message_type_id == codec::GapFill::TEMPLATE_ID;
    if is_report(header) && (anchor.sequence..expected).contains(&sequence) {
        // The session had only heartbeats and the like under these numbers.
        Some(Verdict::Reset)
    } else {
        (is_replayed && end >= expected).then_some(Verdict::NothingToCompare)
    }
}

/// Whether the weekly reset may have come between these times.
pub(super) fn spans_weekly_reset(from_ns: i64, to_ns: i64) -> bool {
    let since_window_ns = to_ns.saturating_sub(EARLIEST_RESET_NS).rem_euclid(WEEK_NS);
    to_ns.saturating_sub(from_ns) >= since_window_ns - RESET_WINDOW_NS
}
