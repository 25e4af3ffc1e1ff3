//! Two sides, one stream: duplicates, gaps, heartbeats, silence and restarts.

use std::time::Duration;

use spinfeed::internals::venue::starbase::{LogEvent, Source};

use crate::packets::{INCREMENTAL, SNAPSHOT};
use crate::script::{A, B, GAP_WAIT, MILLISECOND, NOTHING, Script, X, Y, bid, trades};

#[test]
fn sides_that_cut_their_packets_differently_give_each_message_once() {
    let mut script = Script::live(1);
    for (side, seqs) in
        [(A, 100..103), (B, 100..102), (B, 102..106), (A, 103..105), (A, 105..108), (B, 106..108)]
    {
        script.send(side, seqs.start, &trades(seqs));
    }
    assert_eq!(script.trade_ids(), Vec::from_iter(100..108));
    let sides = [A, B].map(|side| script.feed.side_counters(0, side));
    assert_eq!(sides.map(|side| (side.first_messages, side.duplicate_messages)), [(5, 3), (3, 5)]);
}

#[test]
fn a_hole_that_the_other_side_fills_in_time_troubles_nobody() {
    let mut script = Script::live(1);
    script.send(A, 102, &trades(102..104));
    script.wait(GAP_WAIT / 2);
    assert_eq!(script.heard(), NOTHING);
    script.send(B, 100, &trades(100..103));
    script.wait(10 * GAP_WAIT);
    assert_eq!(script.trade_ids(), [100, 101, 102, 103]);
    assert_eq!((script.statuses(), script.requests), (vec![], vec![]));
}

#[test]
fn a_heartbeat_reveals_loss_at_the_tail() {
    let mut script = Script::live(1);
    script.send(A, 100, &[]);
    script.wait(10 * GAP_WAIT);
    assert_eq!(script.heard(), NOTHING);
    script.send(A, 103, &[]);
    script.wait(GAP_WAIT);
    assert_eq!(script.heard(), ["X stale gap", "Y stale gap"]);
    let asked = script.request();
    assert_eq!((asked.begin, asked.count), (100, 3));
}

#[test]
fn silence_makes_books_stale_and_a_heartbeat_in_step_ends_that() {
    let mut script = Script::live(1);
    for _ in 0..3 {
        script.wait(Duration::from_secs(5));
        script.send(B, 100, &[]);
    }
    assert_eq!(script.heard(), NOTHING, "a quiet market on one side alone is no fault");
    script.wait(Duration::from_secs(13));
    assert_eq!(script.heard(), ["X stale silence", "Y stale silence"]);
    assert_eq!((script.log_events(), script.counters().channel_up), (vec![LogEvent::Silent], 0));
    script.send(A, 100, &[]);
    assert_eq!(script.heard(), ["X live recovered", "Y live recovered"]);
}

#[test]
fn books_stay_stale_after_silence_until_what_it_hid_has_come() {
    let mut script = Script::live(1);
    script.wait(Duration::from_secs(13));
    script.heard();
    script.send(A, 101, &[]);
    assert_eq!(script.heard(), NOTHING);
    script.reply(100, &trades(100..101));
    assert_eq!(script.heard(), ["X trade 100 buy.", "X live recovered", "Y live recovered"]);
}

#[test]
fn a_restart_voids_the_books_and_whatever_is_numbered_the_old_way() {
    let mut script = Script::live(1);
    let late = script.packet(INCREMENTAL, 100, &[bid(2, 99, 1)]);
    script.wait(MILLISECOND);
    script.epoch_ns = script.now_ns;
    script.send(A, 1, &[bid(3, 98, 1)]);
    assert_eq!(script.heard(), ["X stale restart", "Y stale restart"]);
    script.deliver(Source::Incremental(B), &late);
    script.snapshot(X, 0, []);
    script.snapshot(Y, 1, []);
    let heard = script.heard();
    assert!(
        heard.contains(&"X bbo [1@98] []".into()) && heard.contains(&"Y live synchronized".into()),
        "{heard:?}"
    );
    script.wait(10 * GAP_WAIT);
    assert_eq!((script.heard(), script.counters().restarts, script.counters().live_books), (vec![], 1, 2));
}

#[test]
fn a_restart_shows_in_a_heartbeat_too() {
    let mut script = Script::live(0);
    script.send(A, 1, &[]);
    assert_eq!(script.heard(), ["X stale restart", "Y stale restart"]);
}

#[test]
fn a_side_that_lags_far_behind_is_no_restart() {
    let mut script = Script::live(1);
    for side in [A, B] {
        (100..3100).step_by(20).for_each(|seq| script.send(side, seq, &trades(seq..seq + 20)));
    }
    assert_eq!((script.trade_ids(), script.counters().restarts), (Vec::from_iter(100..3100), 0));
}

#[test]
fn a_jump_too_far_to_hold_is_a_loss_of_known_size() {
    let mut script = Script::live(1);
    script.send(A, 1_000_100, &trades(1_000_100..1_000_101));
    assert_eq!(script.heard(), ["X stale gap 1000000", "Y stale gap 1000000", "X trade 1000100 buy."]);
}

#[test]
fn another_group_or_stream_on_the_same_address_is_named_and_ignored() {
    let mut script = Script::live(1);
    let mut other_group = script.packet(INCREMENTAL, 100, &trades(100..101));
    other_group[16] += 1;
    script.deliver(Source::Incremental(B), &other_group);
    script.deliver(Source::Incremental(A), &script.packet(SNAPSHOT, 100, &trades(100..101)));
    assert_eq!((script.heard(), script.counters().foreign_packets), (vec![], 2));
    let wrong_channel = LogEvent::WrongChannel { expected: 44_849, found: 44_850 };
    assert_eq!(script.log_events(), [wrong_channel, LogEvent::WrongStream]);
}
