//! Joining, and the checks that snapshots allow afterwards.

use spinfeed::internals::venue::starbase::{LogEvent, Options};
use spinfeed::market::{Kind, Side};

use crate::packets::{Message, definition, delete, put, reduce, snapshot};
use crate::script::{A, B, NOTHING, Script, UNIT, X, Y, bid, options, trades};

#[test]
fn a_late_joiner_replays_exactly_what_came_after_the_anchor() {
    let mut script = Script::new(options(), 1);
    script.send(A, 100, &[bid(2, 100, 7), reduce(X, Side::Buy, 2, 6), delete(X, Side::Buy, 1)]);
    script.snapshot(X, 100, [bid(2, 100, 7), bid(1, 100, 5)]);
    let expected = [
        "X defined",
        "X syncing starting",
        "X snapshot clear",
        "X snapshot put 1 5@100",
        "X snapshot put 2 7@100",
        "X snapshot depth [12@100] []",
        "X reduce 2 6@100",
        "X delete 1 0@100.",
        "X depth [6@100] []",
        "X bbo [6@100] []",
        "X live synchronized",
    ];
    assert_eq!(script.heard(), expected);
}

#[test]
fn an_anchor_must_touch_the_first_message_heard() {
    for (anchor, live_books) in [(98, 0), (99, 1)] {
        let mut script = Script::new(options(), 1);
        script.send(A, 100, &[]);
        script.snapshot(X, anchor, []);
        assert_eq!(script.counters().live_books, live_books);
    }
}

#[test]
fn a_snapshot_ahead_of_the_stream_waits_for_it_and_skips_what_it_holds() {
    let mut script = Script::new(options(), 1);
    script.send(A, 100, &[]);
    script.snapshot(X, 101, [bid(2, 99, 1)]);
    script.send(A, 100, &[delete(X, Side::Buy, 1)]);
    assert_eq!(script.statuses(), ["X syncing starting"]);
    script.send(A, 101, &[bid(2, 99, 1), bid(3, 99, 4)]);
    assert_eq!(script.heard_of(|kind| kind == Kind::Bbo), ["X bbo [5@99] []"]);
    assert_eq!((script.counters().live_books, script.counters().mismatches), (1, 0));
}

#[test]
fn trades_from_before_the_first_definition_are_not_lost() {
    let mut script = Script::new(options(), 1);
    script.send(A, 100, &trades(100..103));
    (0..2).for_each(|_| script.snapshot(X, 101, []));
    assert_eq!(script.trade_ids(), [100, 101, 102]);
}

#[test]
fn a_snapshot_with_a_hole_or_two_anchors_is_not_used_but_the_other_side_s_is() {
    let mut script = Script::new(options(), 1);
    script.send(A, 100, &[]);
    let whole = snapshot(X, 99, [definition(X, "X", 0), bid(1, 100, 5), bid(2, 100, 5)]);
    script.send_snapshot(A, &[&whole[..4], &snapshot(X, 100, [])[1..]].concat());
    script.send_snapshot(A, &whole[..2]);
    script.send_snapshot(B, &whole[..3]);
    script.snapshot_seq[A] += 1;
    script.send_snapshot(A, &whole[3..]);
    assert_eq!(script.statuses(), ["X syncing starting"]);
    script.send_snapshot(B, &whole[3..]);
    assert_eq!(script.heard_of(|kind| kind == Kind::Bbo), ["X bbo [10@100] []"]);
    assert_eq!((script.feed.order_count(), script.counters().snapshots_discarded), (2, 2));
}

#[test]
fn the_log_hears_that_all_are_live_only_after_a_whole_cycle() {
    let (mut script, end) = (Script::live(1), [Message::new(119).bytes(&[2, 0, 0, 0])]);
    [A, B].into_iter().for_each(|side| script.send_snapshot(side, &end));
    assert_eq!(script.log_events(), []);
    [A, B].into_iter().for_each(|side| script.send_snapshot(side, &end));
    assert_eq!(script.log_events(), [LogEvent::Synchronized { books: 2 }]);
}

#[test]
fn a_quiet_book_is_checked_against_each_snapshot() {
    let mut script = Script::live(1);
    script.snapshot(X, 99, [bid(1, 100, 5)]);
    assert_eq!((script.heard(), script.counters().snapshots_verified), (vec![], 1));
    script.send(A, 100, &[bid(2, 90, 1)]);
    script.snapshot(X, 99, [bid(1, 100, 5)]);
    assert_eq!(script.statuses(), NOTHING, "a snapshot from before the last change proves nothing");
    script.snapshot(X, 100, [bid(1, 100, 5), put(X, Side::Buy, 2, 90 * UNIT, 1, 77)]);
    assert_eq!(script.heard(), ["X stale mismatch"]);
}

#[test]
fn a_change_to_an_unknown_order_costs_that_book_alone() {
    for change in [delete(X, Side::Buy, 9), reduce(X, Side::Buy, 9, 1), delete(X, Side::Sell, 1)] {
        let mut script = Script::live(1);
        script.send(A, 100, &[change]);
        assert_eq!(script.heard(), ["X stale mismatch"]);
        script.snapshot(X, 100, []);
        assert_eq!(script.statuses(), ["X live synchronized"]);
    }
}

#[test]
fn a_new_scale_rebuilds_the_book_and_an_older_snapshot_cannot_undo_it() {
    let mut script = Script::live(1);
    script.send(A, 100, &[definition(X, "X", -1)]);
    assert_eq!(script.heard(), ["X stale exponent_changed", "X defined"]);
    script.snapshot(X, 99, [bid(1, 100, 5)]);
    assert_eq!(script.heard(), NOTHING);
    script.send_snapshot(A, &snapshot(X, 100, [definition(X, "X", -1), bid(1, 100, 50)]));
    assert_eq!(script.heard_of(|kind| kind == Kind::Bbo), ["X bbo [5@100] []"]);
}

#[test]
fn a_full_store_is_reported_and_the_book_returns_once_it_fits() {
    let mut script = Script::new(Options { max_orders: 2, ..options() }, 1);
    script.send(A, 100, &[]);
    script.snapshot(X, 99, [bid(1, 100, 1), bid(2, 99, 1)]);
    script.heard();
    script.send(A, 100, &[bid(3, 98, 1), delete(X, Side::Buy, 1)]);
    assert_eq!(script.statuses(), ["X stale capacity"]);
    assert!(script.log_events().contains(&LogEvent::OrdersFull));
    script.snapshot(X, 101, [bid(2, 99, 1), bid(3, 98, 1)]);
    assert_eq!(script.statuses(), ["X live synchronized"]);
}

#[test]
fn a_full_instrument_table_is_reported() {
    let mut script = Script::new(Options { max_instruments: 1, ..options() }, 1);
    script.send(A, 100, &[]);
    [X, Y].into_iter().for_each(|instrument| script.snapshot(instrument, 99, []));
    assert_eq!((script.counters().live_books, script.counters().capacity_refusals), (1, 1));
    assert!(script.log_events().contains(&LogEvent::InstrumentsFull));
}

#[test]
fn patterns_limit_the_instruments_in_either_case() {
    let mut script = Script::new(Options { patterns: vec!["btc-*-c".into(), "?".into()], ..options() }, 1);
    script.send(A, 100, &[]);
    for (id, name) in (1..).zip(["BTC-1JAN27-9-C", "BTC-1JAN27-9-P", "币", "ETH-1JAN27-9-C"]) {
        script.send_snapshot(
            A,
            &snapshot(id, 99, [definition(id, name, 0), put(id, Side::Buy, id, UNIT, 1, 1)]),
        );
    }
    assert_eq!(script.heard_of(|kind| kind == Kind::Instrument), ["BTC-1JAN27-9-C defined", "币 defined"]);
    script.send(A, 100, &[put(2, Side::Buy, 8, UNIT, 1, 2)]);
    assert_eq!((script.heard(), script.feed.order_count()), (vec![], 2));
}

#[test]
fn a_lagging_side_s_snapshot_does_not_undo_a_newer_one_s_definition() {
    let mut script = Script::new(options(), 0);
    script.send(A, 100, &[]);
    script.send_snapshot(A, &snapshot(X, 99, [definition(X, "X", -1)]));
    script.heard();
    script.send_snapshot(B, &snapshot(X, 90, [definition(X, "X", 0)]));
    assert_eq!((script.heard(), script.counters().live_books), (vec![], 1));
}

#[test]
fn a_renamed_book_is_not_built_from_a_snapshot_older_than_its_journal() {
    let mut script = Script::live(1);
    script.send(A, 100, &[bid(2, 101, 1)]);
    script.heard();
    (0..2).for_each(|_| script.send_snapshot(A, &snapshot(X, 99, [definition(X, "Z", 0), bid(1, 100, 5)])));
    assert_eq!(script.statuses(), ["X closed delisted", "Z syncing starting"]);
    script.send_snapshot(A, &snapshot(X, 100, [definition(X, "Z", 0), bid(1, 100, 5), bid(2, 101, 1)]));
    assert_eq!(script.heard_of(|kind| kind == Kind::Bbo), ["Z bbo [1@101] []"]);
}

#[test]
fn snapshots_that_keep_being_discarded_are_warned_about() {
    let too_old = |script: &mut Script| script.snapshot(X, 99, []);
    let incomplete = |script: &mut Script| {
        script.send_snapshot(A, &snapshot(X, 100, [definition(X, "X", 0)])[..2]);
        script.snapshot_seq[A] += 1;
        script.send_snapshot(A, &[Message::new(99)]);
    };
    let cases = [
        (too_old as fn(&mut Script), LogEvent::OldSnapshots { venue_id: X, count: 4 }),
        (incomplete, LogEvent::IncompleteSnapshots { venue_id: X, count: 4 }),
    ];
    for (discard, warning) in cases {
        let mut script = Script::live(0);
        script.send(A, 100, &[delete(X, Side::Buy, 9)]);
        script.log_events();
        (0..3).for_each(|_| discard(&mut script));
        assert_eq!(script.log_events(), []);
        discard(&mut script);
        assert!(script.log_events() == [warning] && warning.is_warning());
    }
}
