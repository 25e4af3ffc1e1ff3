//! `spinfeed record`, against a scripted engine.

use std::fs;
use std::process::Command;

use rustix::process::Signal;
use spinfeed::client::Poll;
use spinfeed::internals::emit::{Definition, Origin, definition_records};
use spinfeed::internals::relay::Mirror;
use spinfeed::market::{InstrumentId, Kind, Reason, Record, State};

use crate::rig::{ScriptedEngine, TestDir, but_for_definition_times, next, stream};
use crate::script::{Script, lost, state_of};
use crate::support::{Process, wait_until};

const RECORD: &str = "record --socket control.sock --out a.tape";

#[test]
fn every_record_is_kept_until_the_engine_ends_or_a_signal_comes() {
    let script = Script::new(1, 300);
    for (ending, code) in [("shutdown", 0), ("crash", 1), ("signal", 0)] {
        let dir = TestDir::new();
        let mut engine = ScriptedEngine::start(&dir.socket());
        let recorder = dir.start(RECORD);
        engine.await_reader();
        let (most, last) = script.records.split_at(script.records.len() - 100);
        engine.feed(most);
        engine.publish(last);
        match ending {
            "shutdown" => engine.close(),
            "crash" => drop(engine),
            _ => recorder.signal(Signal::INT),
        }
        assert!(
            recorder
                .wait()
                .exited(code)
                .stderr
                .contains(&format!("recorded {} records", script.records.len()))
        );
        let (records, is_whole) = stream(&dir.tapes(), None);
        assert_eq!(
            (but_for_definition_times(&records), is_whole),
            (but_for_definition_times(&script.records), true)
        );
        assert!(
            fs::metadata(dir.path("a.tape")).unwrap().len() < records.len() as u64 * 128 / 3,
            "it is compressed"
        );
    }
}

#[test]
fn a_late_recorder_opens_with_the_tables_and_asks_for_the_books() {
    let dir = TestDir::new();
    let mut engine = ScriptedEngine::start(&dir.socket());
    engine.publish(&Script::new(2, 100).records);
    let recorder = dir.start(RECORD);
    engine.serve_until("requests for levels and orders", |engine| engine.book_requests == 2);
    engine.close();
    recorder.wait().exited(0);
    let (records, _) = stream(&dir.tapes(), None);
    let latest = [Kind::Bbo, Kind::Mark, Kind::Reference, Kind::IndexPrice, Kind::Status];
    let wanted = [&[Kind::Instrument; 18][..], &latest.repeat(3)].concat();
    assert_eq!(Vec::from_iter(records.iter().map(|record| record.kind())), wanted);
}

#[test]
fn an_overrun_is_recorded_with_its_size_and_with_what_it_hid() {
    let dir = TestDir::new();
    let mut engine = ScriptedEngine::start(&dir.socket());
    let recorder = dir.start(RECORD);
    engine.await_reader();
    let script = Script::new(3, 20).records;
    engine.feed(&script);

    recorder.signal(Signal::STOP);
    let state = || fs::read_to_string(format!("/proc/{}/stat", recorder.id())).unwrap();
    wait_until("the recorder to stop", || state().contains(") T "));
    let listing = Definition { id: InstrumentId(3), symbol: "NEW", ..<_>::default() }.build();
    engine.publish(&definition_records(&listing, 0, 0));
    engine.publish(&[Origin::default().status(State::Stale, Reason::Crossed, 0)]);
    engine.publish(&vec![Origin::default().index_price(1); 5000]);
    recorder.signal(Signal::CONT);
    engine.serve_until("requests for levels and orders", |engine| engine.book_requests == 2);
    engine.close();
    assert!(recorder.wait().exited(0).stderr.contains("overrun"));

    let (records, is_whole) = stream(&dir.tapes(), None);
    let (loss, after) = records[script.len()..].split_first().unwrap();
    let (synthetic, real): (Vec<_>, Vec<_>) = after.iter().copied().partition(|record| record.seq() == 0);
    assert_eq!((lost(loss), is_whole), (Some(5007 - real.len() as u64), true));
    assert_eq!(synthetic[0].instrument(), listing.id());
    assert!(synthetic.iter().any(|record| state_of(record) == Some((State::Stale, Reason::Crossed))));
}

#[test]
fn a_killed_recorder_leaves_its_blocks_and_export_reports_the_cut() {
    let dir = TestDir::new();
    let mut engine = ScriptedEngine::start(&dir.socket());
    let recorder = dir.start(RECORD);
    engine.await_reader();
    let script = Script::new(4, 50).records;
    engine.feed(&script);
    wait_until("a flush", || stream(&dir.tapes(), None).0.len() == script.len());
    recorder.signal(Signal::KILL);
    recorder.wait();
    let exported = dir.start("export a.tape").wait().exited(1);
    assert!(exported.stderr.contains("a.tape: it is cut short after byte"), "{}", exported.stderr);
    assert_eq!(exported.json_lines().last().unwrap()["seq"], script.len());
}

#[test]
fn a_write_that_fails_stops_the_recorder_and_spoils_no_earlier_block() {
    let dir = TestDir::new();
    let mut engine = ScriptedEngine::start(&dir.socket());
    // A limit on file size fails a write partway, as a full disk does.
    let limited = format!("trap '' XFSZ; ulimit -f 16; exec \"$0\" {RECORD}");
    let mut command = Command::new("sh");
    let recorder = Process::start(
        command.args(["-c", &limited, env!("CARGO_BIN_EXE_spinfeed")]).current_dir(dir.path("")),
    );
    engine.await_reader();
    let script = Script::new(5, 300).records;
    engine.feed(&script[..100]);
    wait_until("a flush", || stream(&dir.tapes(), None).0.len() >= 95);
    engine.publish(&script[100..1100]);
    let failure = recorder.wait().exited(1).stderr;
    assert!(
        failure.contains("complete blocks of a.tape can still be read") && failure.contains("too large"),
        "{failure}"
    );
    let (records, is_whole) = stream(&dir.tapes(), None);
    assert!(!is_whole && records.len() >= 95);
    assert_eq!(but_for_definition_times(&records), but_for_definition_times(&script[..records.len()]));
}

#[test]
fn no_file_is_replaced_unasked_nor_while_it_is_being_written() {
    let dir = TestDir::new();
    fs::write(dir.path("a.tape"), "precious").unwrap();
    assert!(
        dir.start(RECORD)
            .wait()
            .exited(1)
            .stderr
            .contains("a.tape exists; choose another name, or add --force")
    );
    assert!(dir.start("record --out no/a.tape").wait().exited(1).stderr.contains("folder does not exist"));
    dir.start(&format!("{RECORD} --force --rotate-size 1M")).wait().exited(2);
    assert_eq!(fs::read(dir.path("a.tape")).unwrap(), b"precious");

    let mut engine = ScriptedEngine::start(&dir.socket());
    let first = dir.start(&format!("{RECORD} --force"));
    engine.serve_until("the file", |_| first.stderr().contains("recording to"));
    let second = dir.start(&format!("{RECORD} --force"));
    engine.serve_until("a refusal", |_| second.stderr().contains("another process is writing a.tape"));
    second.wait().exited(1);
    first.terminate().exited(0);
    assert_eq!(stream(&dir.tapes(), None), (vec![], true));
}

#[test]
fn a_follower_gives_each_engine_files_of_its_own_after_those_that_exist() {
    let dir = TestDir::new();
    fs::write(dir.path("a.000041.tape"), "precious").unwrap();
    let recorder = dir.start(&format!("{RECORD} --follow --from oldest"));
    let scripts = [6, 7].map(|seed| Script::new(seed, 20).records);
    for records in &scripts {
        let mut engine = ScriptedEngine::start(&dir.socket());
        engine.feed(records);
    }
    wait_until("both engines' ends", || recorder.stderr().matches("waiting for the next").count() == 2);
    recorder.terminate().exited(0);
    assert_eq!(dir.tapes(), [41, 42, 43].map(|number| dir.path(&format!("a.0000{number}.tape"))));
    assert_eq!(fs::read(&dir.tapes()[0]).unwrap(), b"precious");
    let (records, _) = stream(&dir.tapes()[1..], None);
    assert_eq!(but_for_definition_times(&records), but_for_definition_times(&scripts.concat()));
}

#[test]
fn a_late_recorder_has_the_values_and_leaves_delisted_instruments_out_until_they_are_heard_of() {
    let dir = TestDir::new();
    let mut engine = ScriptedEngine::start(&dir.socket());
    let [open, delivered, relisted, gone] = [0, 1, 2, 3].map(|id| {
        let instrument = InstrumentId(id);
        let definition = Definition { id: instrument, symbol: &format!("S{id}"), ..Definition::default() };
        engine.publish(&definition_records(&definition.build(), 0, 0));
        Origin { instrument, ..Origin::default() }
    });
    engine.publish(&[open.mark(1, 1, 1), open.mark(2, 2, 2), open.index_price(3)]);
    engine.publish(&[delivered, relisted, gone].map(|it| it.status(State::Closed, Reason::Delisted, 0)));
    let recorder = dir.start(RECORD);
    engine.await_reader();
    engine.publish(&[delivered.mark(4, 4, 4), relisted.status(State::Syncing, Reason::Starting, 0)]);
    engine.close();
    recorder.wait().exited(0);

    let lines = dir.start("export a.tape").wait().exited(0).json_lines();
    let summary = lines.iter().map(|line| {
        let keys = ["symbol", "type", "mark_price", "price", "state"];
        Vec::from_iter(keys.iter().filter_map(|key| line[key].as_str())).join(" ")
    });
    let wanted = "S0 instrument, S0 mark 2, S0 index_price 3, S1 instrument, S1 mark 4, S1 status closed, \
                  S2 instrument, S2 status syncing";
    assert_eq!(Vec::from_iter(summary).join(", "), wanted);

    let mut mirror = Mirror::new(4);
    stream(&dir.tapes(), None).0.iter().for_each(|record| _ = mirror.apply(record));
    let mut next_opening = Vec::from_iter(mirror.snapshot(0).iter().map(Record::instrument));
    next_opening.sort();
    next_opening.dedup();
    assert_eq!(next_opening, [open.instrument, relisted.instrument]);

    let _replay = dir.start("replay a.tape --socket control.sock --wait-for 1");
    let mut reader = dir.attach();
    while !matches!(next(&mut reader), Poll::Ended(_)) {}
    assert_eq!(reader.latest_mark(open.instrument).unwrap().value.mark_price.unwrap().mantissa, 2);
}
