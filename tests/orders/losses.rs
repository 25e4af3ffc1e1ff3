//! Ways in which a gateway could drop fills without saying so.

use std::io::ErrorKind;

use spinfeed::market::Side;
use spinfeed::orders::*;

use crate::rig::{PERPETUAL, assert_events, key, level};
use crate::script::*;

/// Message 2 is next, and the new logon is answered by message `sequence`.
fn reconnected(mut script: Script, sequence: i64) -> Script {
    script.sent();
    script.session.disconnected(ErrorKind::ConnectionReset);
    script.wait(0);
    script.session.connected(0);
    assert_events!(script.hear(&logon_conf(sequence, 23)), []);
    script
}

/// A NewOrderResponse (200) or AmendOrderResponse (210) with `fills` fills of 0.5 each.
fn response(type_id: u16, total_filled: i64, fills: usize) -> Vec<u8> {
    let amounts = [decimal72(5, 4), decimal72(total_filled, 0), decimal72(0, 0)].concat();
    let ending = if type_id == 200 { &[1, 1, 0x80, 0, 0][..] } else { &[1, 0x80] };
    let fills = group(25, &vec![[words(&[77, 7]), decimal72(5, -1)].concat(); fills]);
    let body = [&words(&[1, 2, 3, 4, 5, 6, 7])[..], &amounts, &words(&[8]), ending, &fills, &group(34, &[])];
    frame(type_id, 19, 2, &body.concat())
}

#[test]
fn a_gap_fill_too_long_for_heartbeats_is_a_loss() {
    let mut script = Script::ready(key(), 1);
    script
        .session
        .send(NewOrder::limit(PERPETUAL.id, ClientOrderId(1), Side::Buy, level("1", "10")), 0)
        .unwrap();
    assert_events!(
        reconnected(script, 500).hear(&resent(gap_fill(2, 501))),
        [Event::Missed { count: Some(499), .. }, Event::Unanswered(left), Event::Ready { .. }]
            if left.fate == Fate::Unknown
    );
}

#[test]
fn a_gap_fill_is_trusted_if_it_is_short_or_follows_a_replayed_message() {
    let mut script = reconnected(Script::ready(key(), 1), 6);
    assert_events!(script.hear(&resent(gap_fill(2, 7))), [Event::Ready { skipped: 5, .. }]);

    let mut script = reconnected(Script::ready(key(), 1), 500);
    let replay = [filled(2, &[20]), gap_fill(3, 501)].map(resent).concat();
    assert_events!(script.hear(&replay), [Event::Fill(_), Event::Ready { skipped: 498, .. }]);
}

#[test]
fn a_gap_fill_over_a_fill_that_was_seen_is_a_loss() {
    let mut script = Script::ready(key(), 1);
    script.hear(&filled(3, &[30]));
    assert_events!(script.hear(&resent(gap_fill(2, 4))), [Event::Missed { .. }, Event::Ready { .. }]);
}

#[test]
fn a_gap_fill_that_starts_late_is_a_loss_even_without_the_resend_flag() {
    let events = reconnected(Script::ready(key(), 1), 4).hear(&gap_fill(4, 5));
    assert_events!(events, [Event::Missed { count: Some(2), .. }, Event::Ready { skipped: 1, .. }]);
}

#[test]
fn numbers_that_go_back_after_a_replay_end_the_connection() {
    let mut script = reconnected(Script::ready(key(), 1), 3);
    script.hear(&[filled(2, &[20]), gap_fill(3, 4)].map(resent).concat());
    assert_events!(script.hear(&filled(3, &[30])), [Event::Disconnected(Cause::Protocol(_))]);
}

#[test]
fn fills_that_a_message_leaves_out_are_a_loss() {
    // An amend's total includes earlier fills, so only its length can tell.
    for (type_id, total_filled, fills, is_cut) in
        [(200, 2, 4, false), (200, 2, 3, true), (210, 2, 3, false), (210, 2000, 2390, true)]
    {
        let events = Script::ready(key(), 1).hear(&response(type_id, total_filled, fills));
        if is_cut {
            assert_events!(events[fills..], [Event::Order(_), Event::Missed { count: Some(0), .. }]);
        } else {
            assert_events!(events[fills..], [Event::Order(_)]);
        }
    }
}
