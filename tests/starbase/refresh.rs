//! A book that changes while it is being repeated for a reader.

use spinfeed::internals::emit::{BookForm, Refresh};
use spinfeed::internals::sim::starbase::status::{DELIVERED, HALTED, OPEN};
use spinfeed::internals::venue::starbase::Source;
use spinfeed::market::{Flags, InstrumentId, Kind, Record, Side};

use crate::packets::{INCREMENTAL, Message, definition, delete, put, snapshot, status, transaction};
use crate::script::{A, MILLISECOND, Script, UNIT, X, Y, bid, options};

const DEPTH: i64 = 4000;

/// X has a bid at each price up to `DEPTH`, and its refresh has begun. Y is empty, and message 100 is next.
fn refreshing(form: BookForm) -> Script {
    let mut script = Script::new(options(), 0);
    script.send(A, 100, &[]);
    let orders = (1..=DEPTH).map(|order| bid(order, order, 1));
    snapshot(X, 99, [definition(X, "X", 0)].into_iter().chain(orders))
        .chunks(24)
        .for_each(|part| script.send_snapshot(A, part));
    script.snapshot(Y, 99, []);
    script.heard();
    assert_eq!(script.feed.begin_refresh(InstrumentId(0), form, 0), Refresh::Started);
    script
}

/// A packet, with no turn after it.
fn receive(script: &mut Script, seq: i64, messages: &[Message]) {
    let packet = script.packet(INCREMENTAL, seq, messages);
    script.feed.on_datagram(0, Source::Incremental(A), &packet, script.now(), &mut script.sink);
}

fn is_refresh(record: &Record) -> bool {
    record.flags().contains(Flags::REFRESH)
}

#[test]
fn its_changes_follow_the_snapshot_and_other_books_do_not_wait() {
    for (form, records) in [(BookForm::Orders, DEPTH + 1), (BookForm::Levels, DEPTH / 4)] {
        let mut script = refreshing(form);
        let both = transaction([delete(X, Side::Buy, DEPTH), delete(X, Side::Buy, 7)]).into_iter();
        let mut messages = Vec::from_iter(both.map(|message| message.at(1)));
        messages.extend([bid(9000, 1, 2).at(2), put(Y, Side::Buy, 9001, UNIT, 1, 1).at(3)]);
        let packet = crate::packets::packet(INCREMENTAL, script.now_ns, 100, &messages);
        script.feed.on_datagram(0, Source::Incremental(A), &packet, script.now(), &mut script.sink);
        assert_eq!(script.sink.records.last().unwrap().instrument(), InstrumentId(1));
        assert_eq!(script.feed.begin_refresh(InstrumentId(1), form, 0), Refresh::Later);

        let mut published = 0;
        while script.feed.is_busy() {
            assert!(script.sink.records.len() - published < 150, "one turn published too much");
            published = script.sink.records.len();
            script.feed.resume(script.now(), &mut script.sink, drop);
        }
        let last = script.sink.records.iter().rposition(is_refresh).unwrap();
        assert!(script.sink.records[last].flags().contains(Flags::LAST));
        assert_eq!(script.sink.records.drain(..=last).filter(is_refresh).count() as i64, records);
        let first =
            ["X delete 4000 0@4000", "X delete 7 0@7.", "X depth [0@4000 0@7] []", "X bbo [1@3999] []"];
        assert_eq!(script.heard(), [&first[..], &["X put 9000 2@1.", "X depth [3@1] []"]].concat());
    }
}

#[test]
fn a_status_neither_finishes_the_snapshot_nor_comes_before_its_first_record() {
    for form in [BookForm::Orders, BookForm::Levels] {
        let mut script = refreshing(form);
        script.wait(std::time::Duration::from_secs(13));
        assert!(is_refresh(&script.sink.records[0]) && script.sink.records.len() < 10);
        assert_eq!(script.statuses(), ["X stale silence", "Y stale silence"]);
        assert!(script.feed.continue_refresh(1, &mut script.sink));
    }
}

#[test]
fn a_book_that_is_dropped_meanwhile_ends_its_snapshot_and_its_waiting_changes() {
    for (message, heard) in
        [(status(X, DELIVERED), "X closed delisted"), (definition(X, "X", -1), "X stale exponent_changed")]
    {
        let mut script = refreshing(BookForm::Orders);
        receive(&mut script, 100, &[bid(9000, 1, 2), message]);
        script.wait(MILLISECOND);
        assert!(script.sink.records.iter().all(|record| record.kind() != Kind::Order || is_refresh(record)));
        assert!(script.sink.records.len() < 150 && !script.feed.continue_refresh(1, &mut script.sink));
        assert_eq!((script.statuses(), script.feed.order_count()), (vec![heard.to_owned()], 0));
    }
}

#[test]
fn a_halt_and_a_reopening_meanwhile_lose_no_change() {
    let mut script = refreshing(BookForm::Levels);
    receive(&mut script, 100, &[bid(9000, 9000, 2), status(X, HALTED), status(X, OPEN)]);
    script.wait(MILLISECOND);
    assert!(script.heard().ends_with(&["X bbo [2@9000] []".into(), "X live synchronized".into()]));
    assert_eq!(script.feed.order_count() as i64, DEPTH + 1);
}

#[test]
fn a_waiting_change_that_does_not_fit_the_book_is_a_mismatch() {
    let mut script = refreshing(BookForm::Orders);
    script.send(A, 100, &[delete(X, Side::Buy, 9000)]);
    assert_eq!(script.statuses(), ["X stale mismatch"]);
}

#[test]
fn its_changes_are_released_even_if_every_packet_ends_inside_a_transaction() {
    let mut script = refreshing(BookForm::Orders);
    let in_y = |order| transaction([order, order + 1].map(|order| put(Y, Side::Buy, order, UNIT, 1, order)));
    script.send(A, 100, &[delete(X, Side::Buy, DEPTH), in_y(9000).remove(0)]);
    script.send(A, 102, &[in_y(9000).remove(1), in_y(9002).remove(0)]);
    assert_eq!(script.heard_of(|kind| kind == Kind::Bbo), ["Y bbo [2@1] []", "X bbo [1@3999] []"]);
}
