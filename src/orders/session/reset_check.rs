//! Whether the sequences were reset while the session was away.
//!
//! Nothing in a logon says so, once another logon has reset them and the new numbers have passed the old. So each
//! logon asks again for the last report that was delivered, and compares it. If the gateway cannot show one, the
//! calendar decides.

use std::num::NonZeroU64;

use super::Core;
use super::incoming::Incoming;
use crate::orders::SECOND_NS;
use crate::orders::checkpoint::Anchor;
use crate::orders::codec::{self, FrameHeader, Message};
use crate::sbe::DecodeError;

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

impl Core {
    /// Returns whether the frame ended the check.
    #[cold]
    pub(super) fn check_reset(
        &mut self,
        header: &FrameHeader,
        body: &[u8],
        message: &Result<Message<'_>, DecodeError>,
    ) -> bool {
        let end = match message {
            Ok(Message::GapFill(fill)) => fill.new_sequence_number(),
            _ => header.sequence_number + 1,
        };
        let verdict = compare(&self.incoming.anchor, header, body, end, self.incoming.expected);
        verdict.map(|verdict| self.end_reset_check(verdict)).is_some()
    }

    /// After a reset the session carries on from its own number. Going back could repeat fills if the verdict is wrong.
    #[cold]
    pub(super) fn end_reset_check(&mut self, verdict: Verdict) {
        let Incoming { is_checking_reset, anchor, expected, .. } = &mut self.incoming;
        if !std::mem::take(is_checking_reset) {
            return;
        }
        let confirmed_ns = anchor.confirmed_ns.replace(self.now_ns);
        let may_be_reset = match verdict {
            Verdict::NotReset => return,
            Verdict::Reset => true,
            Verdict::NothingToCompare => {
                confirmed_ns.is_some_and(|from_ns| spans_weekly_reset(from_ns, self.now_ns))
            }
        };
        if may_be_reset {
            anchor.restart_at(*expected);
            self.report_missed(None);
        }
    }
}

/// Whether it is a business message, which the gateway keeps for replay.
#[inline]
pub(super) fn is_report(header: &FrameHeader) -> bool {
    header.message_type_id >= codec::NewOrderRequest::TEMPLATE_ID
}

/// A hash of a report's first 56 bytes, which hold its time and ids and are the same in every schema version.
///
/// Checkpoints store it, so it must never change. Padding counts for nothing, since a replay's may differ.
#[inline]
pub(super) fn fingerprint(body: &[u8]) -> NonZeroU64 {
    let padded;
    let start: &[u8; 56] = match body.first_chunk() {
        Some(start) => start,
        None => {
            padded = std::array::from_fn(|index| body.get(index).copied().unwrap_or(0));
            &padded
        }
    };
    let words = start.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word));
    NonZeroU64::MIN
        | words
            .fold(0, |hash: u64, word| (hash.rotate_left(23) ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15))
            .rotate_left(23)
}

/// What a frame shows, if anything. It stands for the numbers up to `end`, and `expected` is the next to deliver.
fn compare(anchor: &Anchor, header: &FrameHeader, body: &[u8], end: i64, expected: i64) -> Option<Verdict> {
    let sequence = header.sequence_number;
    if anchor.fingerprint.is_some() && (sequence..end).contains(&anchor.sequence) {
        let is_same = is_report(header) && anchor.fingerprint == Some(fingerprint(body));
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
fn spans_weekly_reset(from_ns: i64, to_ns: i64) -> bool {
    let since_window_ns = to_ns.saturating_sub(EARLIEST_RESET_NS).rem_euclid(WEEK_NS);
    to_ns.saturating_sub(from_ns) >= since_window_ns - RESET_WINDOW_NS
}
