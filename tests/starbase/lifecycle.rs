//! Instruments that are listed, halted, delivered and dropped from the snapshot cycle.

use std::time::Duration;

use spinfeed::internals::emit::{BookForm, Refresh};
use spinfeed::internals::sim::starbase::status::{DELIVERED, HALTED, INACTIVE, LOCKED, OPEN, SETTLEMENT};
use spinfeed::internals::venue::starbase::{LogEvent, Options, Source};
use spinfeed::market::{InstrumentId, Kind, Side};

use crate::packets::{
    INCREMENTAL, Message, NULL, SNAPSHOT, definition, definition_with_status, delete, end_of_cycle, packet,
    put, snapshot, status, transaction,
};
use crate::script::{A, B, NOTHING, Script, UNIT, X, Y, bid, options};

/// A whole cycle that lists these of X and Y.
fn cycle(script: &mut Script, side: usize, anchor: i64, instruments: &[i64]) {
    for &id in instruments {
        let (name, orders) = if id == X { ("X", vec![bid(1, 100, 5)]) } else { ("Y", vec![]) };
        script.send_snapshot(side, &snapshot(id, anchor, [vec![definition(id, name, 0)], orders].concat()));
    }
    script.send_snapshot(side, &[end_of_cycle()]);
}

fn refresh_of_x(script: &mut Script) -> Refresh {
    script.feed.begin_refresh(InstrumentId(0), BookForm::Levels, 0)
}

#[test]
fn a_delivery_closes_the_book_however_it_is_learnt() {
    let delivered = || definition_with_status(X, "X", DELIVERED);
    let ways: [&dyn Fn(&mut Script); 3] = [
        &|script| script.send(A, 100, &[status(X, DELIVERED)]),
        &|script| script.send(A, 100, &[delivered()]),
        &|script| script.send_snapshot(A, &snapshot(X, 99, [delivered(), bid(1, 100, 5)])),
    ];
    for deliver in ways {
        let mut script = Script::live(0);
        deliver(&mut script);
        assert_eq!(script.heard(), ["X defined", "X closed delisted"]);
        let counters = script.counters();
        assert_eq!((counters.books, counters.live_books, script.feed.order_count()), (1, 1, 0));
        assert_eq!(refresh_of_x(&mut script), Refresh::Never);
    }
}

#[test]
fn a_delivered_instrument_gives_its_delivery_price_and_nothing_else() {
    let mut script = Script::live(0);
    script.send(A, 100, &[status(X, DELIVERED)]);
    script.heard();
    let reference = Message::new(15).longs([X, 0, 0, NULL, 7 * UNIT, NULL, 0]);
    script.send(A, 101, &[delete(X, Side::Buy, 1), reference.clone()]);
    assert_eq!(script.heard(), ["X reference"]);

    script.snapshot(X, 99, [bid(1, 100, 5)]);
    script.send_snapshot(A, &snapshot(X, 102, [definition_with_status(X, "X", DELIVERED), reference]));
    script.send(A, 110, &[]);
    script.wait(Duration::from_secs(13));
    assert!(script.heard().iter().all(|line| line.starts_with("Y stale")));
    let counters = script.counters();
    assert_eq!([counters.undefined_messages, counters.snapshots_discarded, counters.mismatches], [0; 3]);
    assert_eq!(script.feed.order_count(), 0);
}

#[test]
fn a_stream_that_is_behind_the_snapshot_cannot_undo_a_delivery() {
    let mut script = Script::live(0);
    script.send(A, 100, &[delete(X, Side::Buy, 9)]);
    script.send_snapshot(A, &snapshot(X, 103, [definition_with_status(X, "X", DELIVERED)]));
    script.send(A, 101, &[status(X, SETTLEMENT), definition(X, "X", 0), status(X, DELIVERED)]);
    assert_eq!(script.statuses(), ["X stale mismatch", "X closed delisted"]);
}

#[test]
fn a_delivery_that_came_before_an_older_snapshot_counts() {
    for delivery in [status(X, DELIVERED), definition_with_status(X, "X", DELIVERED)] {
        let mut script = Script::new(options(), 0);
        script.send(A, 100, &[status(X, SETTLEMENT), delivery]);
        script.snapshot(X, 99, [bid(1, 100, 5)]);
        assert_eq!(script.statuses(), ["X syncing starting", "X closed delisted"]);
        assert_eq!(script.feed.order_count(), 0);
    }
}

#[test]
fn instruments_that_are_first_seen_delivered_or_are_filtered_out_use_up_nothing() {
    let mut script = Script::new(Options { max_instruments: 1, patterns: vec!["X*".into()], ..options() }, 0);
    script.send(A, 100, &[]);
    for id in 1000..41_000 {
        let name = if id % 8 == 0 { ("XD", DELIVERED) } else { ("FILTERED", OPEN) };
        script.send_snapshot(A, &snapshot(id, 99, [definition_with_status(id, name.0, name.1)]));
    }
    script.send(A, 100, &[definition_with_status(7, "XD", DELIVERED)]);
    script.snapshot(X, 100, [bid(1, 100, 5)]);
    assert_eq!(script.statuses(), ["X syncing starting", "X live synchronized"]);
    let counters = script.counters();
    assert_eq!(
        (script.sink.instruments.len(), counters.capacity_refusals, counters.snapshots_discarded),
        (1, 0, 0)
    );
}

#[test]
fn delivered_books_make_room_for_new_ones() {
    let mut script = Script::new(Options { max_instruments: 100_000, ..options() }, 0);
    script.send(A, 100, &[]);
    script.snapshot(X, 99, [bid(1, 100, 5)]);
    let mut seq = 100;
    for id in 1000..7000 {
        let defined = definition(id, &format!("D{id}"), 0);
        script.send(A, seq, &[defined.clone(), status(id - 1, DELIVERED)]);
        script.send_snapshot(A, &snapshot(id, seq + 1, [defined, put(id, Side::Buy, id, UNIT, 1, 1)]));
        seq += 2;
    }
    assert!(script.feed.book_slots() < 4200, "{}", script.feed.book_slots());
    assert_eq!((script.counters().books, script.counters().live_books, script.feed.order_count()), (2, 2, 2));
    script.heard();
    script.send(A, seq, &[bid(2, 101, 1), delete(6999, Side::Buy, 6999), delete(1000, Side::Buy, 1000)]);
    assert_eq!(script.heard_of(|kind| kind == Kind::Bbo), ["X bbo [1@101] []", "D6999 bbo [] []"]);
    let answers = [1, 5999, 6000].map(|id| script.feed.begin_refresh(InstrumentId(id), BookForm::Levels, 0));
    assert_eq!(answers, [Refresh::Never, Refresh::Never, Refresh::Started]);
}

#[test]
fn more_books_may_be_open_than_were_reserved() {
    let mut script = Script::new(Options { max_instruments: 70_000, ..options() }, 0);
    for (id, seq) in (1000..71_000).zip(100..) {
        script.send(A, seq, &[definition(id, &format!("N{id}"), 0)]);
        script.sink.records.clear();
    }
    assert_eq!((script.counters().books, script.counters().capacity_refusals), (70_000, 0));
    script.send(A, 70_100, &[status(1000, DELIVERED), status(70_999, DELIVERED)]);
    assert_eq!(script.statuses(), ["N1000 closed delisted", "N70999 closed delisted"]);
}

#[test]
fn a_forgotten_instrument_that_returns_is_not_built_from_a_snapshot_older_than_its_buffered_messages() {
    let mut script = Script::new(Options { max_instruments: 1, ..options() }, 0);
    script.send(A, 100, &[]);
    script.snapshot(X, 99, []);
    let messages = [bid(1, 100, 5), status(X, DELIVERED), definition(Y, "Y", 0), status(Y, DELIVERED)];
    script.send(A, 100, &messages);
    script.heard();
    script.snapshot(X, 99, []);
    assert_eq!(script.statuses(), ["X syncing starting"]);
}

#[test]
fn a_book_that_two_whole_cycles_omit_is_closed_until_one_lists_it() {
    let mut script = Script::live(0);
    cycle(&mut script, A, 99, &[X, Y]);
    cycle(&mut script, A, 99, &[Y]);
    assert_eq!(script.heard(), NOTHING);
    cycle(&mut script, A, 99, &[Y]);
    assert_eq!((script.heard(), script.feed.order_count()), (vec!["X closed delisted".to_owned()], 0));
    assert!(script.log_events().contains(&LogEvent::Absent { books: 1 }));

    cycle(&mut script, A, 99, &[X]);
    assert_eq!(script.statuses(), ["X syncing starting", "X live synchronized"]);
    (0..2).for_each(|_| cycle(&mut script, A, 99, &[]));
    assert_eq!(script.statuses(), ["Y closed delisted", "X closed delisted"]);
}

#[test]
fn a_cycle_with_a_hole_proves_no_absence() {
    let mut script = Script::live(0);
    for round in 0..10 {
        if round % 2 == 0 {
            script.snapshot_seq[A] += 4;
        } else {
            script.send_snapshot(A, &[Message::new(100).longs([X])]);
        }
        cycle(&mut script, A, 99, &[Y]);
    }
    assert_eq!(script.heard(), NOTHING);
}

#[test]
fn one_side_cannot_close_what_the_other_lists_unless_that_one_has_stopped() {
    let mut script = Script::live(0);
    for _ in 0..3 {
        cycle(&mut script, A, 99, &[X, Y]);
        (0..5).for_each(|_| cycle(&mut script, B, 99, &[Y]));
    }
    assert_eq!(script.heard(), NOTHING);
    script.wait(Duration::from_secs(2));
    cycle(&mut script, B, 99, &[Y]);
    assert_eq!(script.heard(), ["X closed delisted"]);
}

#[test]
fn a_listing_in_the_middle_of_a_cycle_is_not_absent() {
    let mut script = Script::live(0);
    (0..5).for_each(|_| cycle(&mut script, A, 99, &[X, Y]));
    script.send(A, 100, &[definition(7, "Z", 0)]);
    (0..2).for_each(|_| cycle(&mut script, A, 99, &[X, Y]));
    assert_eq!(script.statuses(), ["Z syncing starting"]);
}

#[test]
fn a_halted_book_is_closed_and_reopens_at_once_with_the_cancels_of_the_halt() {
    for halt in [INACTIVE, LOCKED, HALTED] {
        let mut script = Script::live(0);
        script.send(A, 100, &[bid(2, 99, 1), status(X, halt), delete(X, Side::Buy, 1)]);
        assert_eq!((script.statuses(), script.counters().books), (vec!["X closed halted".to_owned()], 1));
        script.send(A, 103, &[status(X, OPEN), bid(3, 98, 1)]);
        let snapshot = ["X snapshot clear", "X snapshot put 2 1@99", "X snapshot depth [1@99] []"];
        let rest = ["X put 3 1@98.", "X depth [1@98] []", "X bbo [1@99] []", "X live synchronized"];
        assert_eq!(script.heard(), [&["X defined", "X syncing starting"][..], &snapshot, &rest].concat());
    }
}

#[test]
fn a_halted_book_stays_closed_through_silence_loss_and_snapshots() {
    let mut script = Script::live(0);
    script.send(A, 100, &[status(X, HALTED)]);
    script.heard();
    script.wait(Duration::from_secs(13));
    script.send(A, 105, &[]);
    script.wait(Duration::from_secs(1));
    script.send_snapshot(A, &snapshot(X, 104, [definition_with_status(X, "X", HALTED), bid(7, 90, 1)]));
    assert!(script.statuses().iter().all(|line| line.starts_with("Y stale")));
    script.send(A, 105, &[status(X, OPEN)]);
    assert!(script.heard().ends_with(&["X bbo [1@90] []".into(), "X live synchronized".into()]));
}

#[test]
fn a_reopening_inside_a_transaction_keeps_its_orders_out_of_the_snapshot() {
    let mut script = Script::live(0);
    script.send(A, 100, &[status(X, LOCKED)]);
    script.heard();
    let messages = transaction([bid(2, 99, 1), status(X, OPEN), bid(3, 98, 1)]);
    script.send(A, 101, &messages[..2]);
    script.send(A, 103, &messages[2..]);
    let snapshot = ["X snapshot clear", "X snapshot put 1 5@100", "X snapshot put 2 1@99"];
    assert_eq!(
        script.heard_of(|kind| kind == Kind::Order),
        [&["X put 2 1@99."][..], &snapshot, &["X put 3 1@98."]].concat()
    );
}

#[test]
fn the_daily_settlement_closes_nothing() {
    let mut script = Script::live(0);
    script.send(A, 100, &[status(X, SETTLEMENT), status(X, OPEN)]);
    assert_eq!(script.heard(), ["X defined"; 2]);
}

#[test]
fn a_snapshot_ahead_of_the_stream_does_not_go_live_under_an_older_status() {
    let halted = snapshot(X, 103, [definition_with_status(X, "X", HALTED), bid(1, 100, 5)]);
    for early in [halted.len(), 2] {
        let mut script = Script::live(0);
        script.send(A, 100, &[delete(X, Side::Buy, 9)]);
        script.send_snapshot(A, &halted[..early]);
        script.send(A, 101, &[status(X, OPEN)]);
        script.send_snapshot(A, &halted[early..]);
        // The halt is among the messages that are lost.
        script.send(A, 104, &[]);
        script.wait(Duration::from_secs(1));
        script.send_snapshot(A, &halted);
        let statuses = script.statuses();
        assert!(statuses.iter().all(|line| !line.contains("live")), "{statuses:?}");
        assert_eq!(statuses.last().unwrap(), "X closed halted");
    }
}

#[test]
fn an_open_transaction_leaves_alone_a_book_that_another_channel_has_put_in_the_same_slot() {
    let mut script = Script::new(Options { max_instruments: 1, ..options() }, 0);
    script.feed.add_channel(0, script.now_ns as u64);
    script.send(A, 100, &[]);
    script.snapshot(X, 99, []);
    let messages = transaction([bid(2, 777, 9), status(X, DELIVERED), delete(X, Side::Buy, 2)]);
    script.send(A, 100, &messages[..2]);
    for (source, datagram) in [
        (Source::Incremental(A), packet(INCREMENTAL, script.now_ns, 50, &[])),
        (Source::Snapshot(A), packet(SNAPSHOT, script.now_ns, 1, &snapshot(9, 49, [definition(9, "Z", 0)]))),
    ] {
        script.feed.on_datagram(1, source, &datagram, script.now(), &mut script.sink);
    }
    script.wait(Duration::from_millis(1));
    assert_eq!(script.heard().last().unwrap(), "Z live synchronized");
    script.send(A, 102, &messages[2..]);
    assert_eq!(script.heard(), ["X put 2 9@777."]);
}

#[test]
fn a_book_that_is_delisted_again_is_kept_from_the_second_time() {
    let mut script = Script::new(Options { max_instruments: 2, ..options() }, 0);
    script.send(A, 100, &[]);
    for listed in [&[X, Y][..], &[Y], &[Y], &[X, Y]] {
        cycle(&mut script, A, 99, listed);
    }
    script.send(A, 100, &[status(Y, DELIVERED), status(X, DELIVERED), definition(9, "Z", 0)]);
    script.heard();
    script.send(A, 103, &[X, Y].map(|id| Message::new(15).longs([id, 0, 0, NULL, UNIT, NULL, 0])));
    assert_eq!(script.heard(), ["X reference"]);
}

#[test]
fn a_name_that_returns_under_a_later_id_ends_the_instrument_that_had_it() {
    let mut script = Script::live(0);
    script.send(A, 100, &[definition(600, "X", 0)]);
    assert_eq!(script.heard(), ["X closed delisted", "X defined", "X syncing starting"]);
    script.snapshot(X, 99, [bid(1, 100, 5)]);
    assert_eq!(script.heard(), NOTHING);
    script.send_snapshot(B, &snapshot(7, 99, [definition(7, "Y", 0)]));
    assert_eq!(
        script.statuses(),
        ["Y syncing starting", "Y live synchronized"],
        "an earlier id ends nothing"
    );
}
