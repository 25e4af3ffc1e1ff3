//! What a receiver's readers see when messages are missing, late or from elsewhere.

use std::collections::BTreeSet;

use spinfeed::client::End;
use spinfeed::internals::bridge::aeron::wire::{self, kind};
use spinfeed::internals::emit::{Definition, DepthEvent, MemorySink, Origin, definition_records};
use spinfeed::market::{Flags, InstrumentId, Kind, Reason, Record, Side, State};

use crate::checked_reader::CheckedReader;
use crate::line::{BOOKS, Line, RING_SLOTS};
use crate::script::Script;

/// A line whose receiver was there from the start and has had part of a script, and the script's rest.
fn under_way(seed: u64) -> (Line, CheckedReader, Vec<Record>) {
    let (mut line, mut records) = (Line::new(), Script::new(seed, 300).records);
    line.step(&[]);
    let (mut reader, rest) = (line.attach(), records.split_off(400));
    line.play(&records, &mut reader);
    (line, reader, rest)
}

/// The same after the whole script, when every book is live.
fn settled(seed: u64) -> (Line, CheckedReader) {
    let (mut line, mut reader, rest) = under_way(seed);
    line.play(&rest, &mut reader);
    assert_eq!(reader.books().len(), BOOKS);
    (line, reader)
}

#[track_caller]
fn assert_recovers(line: &mut Line, reader: &mut CheckedReader) {
    line.rest(4, reader);
    assert_eq!((reader.books().len(), reader.counter("bridge_recovering_instruments")), (BOOKS, 0));
    reader.assert_agrees_with(&line.truth);
    for id in (0..3).map(InstrumentId) {
        let tables = |it: &CheckedReader| {
            let (top, quote) = (it.client.latest_top(id).unwrap(), it.client.latest_quote(id).unwrap());
            (top.state, Vec::from_iter(top.value.bids().chain(top.value.asks())), quote.value)
        };
        assert_eq!(tables(reader), tables(&line.truth));
    }
}

fn stream_messages(line: &mut Line) -> Vec<Vec<Record>> {
    let decode = |message: Vec<u8>| {
        let mut records = Vec::new();
        (wire::decode(&message, &mut records).unwrap().kind == kind::STREAM).then_some(records)
    };
    line.send();
    line.network.drain(..).filter_map(decode).filter(|records| !records.is_empty()).collect()
}

fn depth(levels: i64) -> Vec<Record> {
    let mut sink = MemorySink::default();
    let mut event = DepthEvent::new(Origin::default(), Kind::Depth, Flags::NONE, 1);
    (0..levels).for_each(|price| event.push(&mut sink, Side::Buy, (price, 1)));
    event.finish(&mut sink);
    sink.records
}

#[test]
fn a_receiver_that_misses_nothing_has_the_engines_ring_record_for_record() {
    let (line, reader) = settled(1);
    assert!(reader.records.len() > RING_SLOTS);
    assert_eq!((&reader.records, &reader.overruns), (&line.truth.records, &vec![]));
}

#[test]
fn a_message_holds_whole_events_and_waits_for_none_that_has_not_begun() {
    let (mut line, _reader) = settled(2);
    let (quote, event) = (Origin::default().index_price(1), depth(12));
    let mut sizes_after = |records: &[Record]| {
        line.publish(records);
        Vec::from_iter(stream_messages(&mut line).iter().map(Vec::len))
    };
    assert_eq!(sizes_after(&[quote]), [1]);
    assert_eq!(sizes_after(&[quote, quote, event[0], event[1]]), [2]);
    assert_eq!(sizes_after(&[event[2], quote]), [4]);
    assert_eq!(sizes_after(&[vec![quote; 50], depth(80)].concat()), [50, 20], "63 records fit");
    assert_eq!(sizes_after(&depth(400)), [63, 37], "only an event too large for any message is cut");
}

#[test]
fn a_late_receiver_gets_instruments_and_books_wherever_it_joins() {
    for seed in 0..8 {
        let (mut line, records) = (Line::new(), Script::new(seed, 300).records);
        let (missed, rest) = records.split_at(100 + 37 * seed as usize);
        for records in missed.chunks(5) {
            line.publish(records);
            line.send();
        }
        line.network.clear();
        let (before_attaching, rest) = rest.split_at(1100);
        before_attaching.chunks(5).for_each(|records| line.step(records));
        let mut reader = line.attach();
        assert_eq!(reader.client.instruments().count(), 3);
        line.play(rest, &mut reader);
        assert_eq!(reader.books().len(), BOOKS, "it needs no pause in the stream");
        assert_recovers(&mut line, &mut reader);
    }
}

#[test]
fn whatever_is_lost_is_counted_and_no_wrong_book_is_ever_shown() {
    for seed in 0..8 {
        let (mut line, mut reader, rest) = under_way(seed);
        let (mut random, mut lost, mut records) = (fastrand::Rng::with_seed(seed), 0, Vec::new());
        for piece in rest.chunks(3) {
            line.publish(piece);
            line.send();
            line.network.retain(|message| {
                let (header, is_lost) = (wire::decode(message, &mut records).unwrap(), random.u8(..150) == 0);
                lost += if is_lost && header.kind == kind::STREAM { records.len() as u64 } else { 0 };
                !is_lost
            });
            line.deliver();
            reader.watch();
        }
        assert_recovers(&mut line, &mut reader);
        assert!(lost > 0);
        assert_eq!((reader.overruns.iter().sum::<u64>(), reader.counter("relay_lost_records")), (lost, lost));
    }
}

#[test]
fn messages_that_come_late_are_kept_but_leave_books_stale() {
    let (mut line, mut reader, rest) = under_way(3);
    for records in rest.chunks(10) {
        line.publish(records);
        line.send();
    }
    let prompt = line.network.split_off(line.network.len() / 4);
    line.deliver();
    reader.watch();
    assert!(reader.books().is_empty() && reader.counter("bridge_lag_ns") > 1_000_000_000);
    line.network = prompt;
    assert_recovers(&mut line, &mut reader);
}

#[test]
fn silence_makes_books_stale_and_costs_nothing_if_aeron_repairs_it() {
    let (mut line, mut reader) = settled(4);
    for step in 1..=150 {
        line.publish(&[]);
        line.send();
        line.receiver.turn(line.now_ns).unwrap();
        reader.watch();
        if step == 50 || step == 150 {
            assert_eq!(reader.books().len(), if step == 50 { BOOKS } else { 0 });
        }
    }
    line.deliver();
    reader.watch();
    assert_eq!((reader.books().len(), &reader.overruns), (BOOKS, &vec![]));
}

#[test]
fn a_stalled_engine_makes_books_stale_though_its_sender_is_well() {
    let (mut line, mut reader) = settled(5);
    crate::support::wait_until("stale books", || {
        line.now_ns += 10_000_000;
        line.send();
        line.deliver();
        reader.watch();
        reader.books().is_empty()
    });
    assert_recovers(&mut line, &mut reader);
    assert!(reader.overruns.is_empty());
}

#[test]
fn a_sender_that_is_lapped_says_so_and_gets_the_books_again() {
    let (mut line, mut reader, rest) = under_way(6);
    line.publish(&rest[..RING_SLOTS + 10]);
    line.play(&rest[RING_SLOTS + 10..], &mut reader);
    assert_recovers(&mut line, &mut reader);
    assert!(matches!(reader.overruns[..], [lost] if lost > 10));
}

#[test]
fn a_second_sender_is_ignored_until_the_first_falls_silent() {
    let (mut line, mut reader, rest) = under_way(7);
    let mut first = line.replace_sender();
    let (shared, alone) = rest.split_at(500);
    for records in shared.chunks(5) {
        line.publish(records);
        line.send();
        line.network.extend(std::iter::from_fn(|| first.next_message(line.now_ns).map(<[u8]>::to_vec)));
        line.deliver();
        reader.watch();
    }
    assert_eq!(reader.records, line.truth.records[..reader.records.len()]);
    assert!(reader.counter("bridge_ignored_messages") >= 100 && reader.counter("bridge_gaps") == 0);
    line.play(alone, &mut reader);
    assert_recovers(&mut line, &mut reader);
    assert_eq!((reader.overruns.len(), reader.end), (1, None));
}

#[test]
fn a_sender_that_leaves_makes_books_stale_at_once() {
    let (mut line, mut reader) = settled(8);
    line.network.push_back(line.sender.final_message(line.now_ns).to_vec());
    line.deliver();
    reader.watch();
    assert!(reader.books().is_empty());
    line.replace_sender();
    assert_recovers(&mut line, &mut reader);
}

#[test]
fn a_repeated_message_changes_nothing() {
    let (mut line, mut reader, rest) = under_way(9);
    for records in rest.chunks(5) {
        line.publish(records);
        line.send();
        line.network.extend(line.network.clone());
        line.deliver();
        reader.watch();
    }
    assert_eq!(reader.records, line.truth.records);
}

#[test]
fn the_ring_ends_as_the_engines_did_and_the_next_engine_gets_a_new_one() {
    for (end, is_heard) in [(End::Clean, true), (End::Crashed, true), (End::Clean, false)] {
        let (mut line, mut reader) = settled(10);
        line.replace_engine(|engine| engine.end(end));
        crate::support::wait_until("the sender to notice", || {
            line.send();
            line.sender.end() == Some(end)
        });
        line.network.retain(|_| is_heard);
        line.replace_sender();
        line.rest(2, &mut reader);
        crate::support::wait_until("the ring's end", || {
            reader.watch();
            reader.end.is_some()
        });
        assert_eq!(reader.end, Some(if is_heard { end } else { End::Crashed }));

        let mut reader = line.attach();
        line.play(&Script::new(11, 40).records, &mut reader);
        assert_eq!(reader.records, line.truth.records);
    }
}

#[test]
fn delisted_instruments_take_one_record_to_restate_and_close_where_that_was_missed() {
    let mut line = Line::new();
    line.step(&[]);
    let mut reader = line.attach();
    let origins = [0, 1, 2, 3].map(|id| Origin { instrument: InstrumentId(id), ..Origin::default() });
    for origin in origins {
        let definition = Definition { id: origin.instrument, symbol: "X", ..Definition::default() };
        line.step(&definition_records(&definition.build(), 0, 0));
        line.step(&[origin.status(State::Live, Reason::Synchronized, 0), origin.mark(1, 1, 1)]);
    }
    let delisting = |id: usize| origins[id].status(State::Closed, Reason::Delisted, 0);
    line.publish(&[delisting(0), delisting(1), origins[2].mark(2, 2, 2)]);
    line.send();
    line.network.clear();
    line.step(&[delisting(3)]);
    line.rest(3, &mut reader);
    let states = origins.map(|it| reader.client.latest_status(it.instrument).unwrap().value.state);
    assert_eq!(states, [State::Closed, State::Closed, State::Live, State::Closed]);
    assert_eq!(reader.counter("bridge_recovering_instruments"), 0);
    let mark = reader.client.latest_mark(reader.client.find("X").unwrap().id()).unwrap();
    assert_eq!(mark.value.mark_price.unwrap().mantissa, 2);

    let (mut restated, mut records) = (BTreeSet::new(), Vec::new());
    for _ in 0..200 {
        line.publish(&[]);
        line.send();
        for message in line.network.drain(..) {
            let header = wire::decode(&message, &mut records).unwrap();
            restated.extend(records.first().map(|first| (first.instrument().0, header.kind, records.len())));
        }
    }
    assert_eq!(
        Vec::from_iter(restated),
        [(0, kind::DELISTED, 1), (2, kind::SNAPSHOT, 8), (3, kind::DELISTED, 1)]
    );
}
