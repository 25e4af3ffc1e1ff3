//! `spinfeed replay`, as its readers see it.

use std::fs;

use spinfeed::client::{Client, End, Poll};
use spinfeed::internals::emit::Origin;
use spinfeed::internals::tape::Rotation;
use spinfeed::market::{InstrumentId, Record, State};

use crate::rig::{RING_SLOTS, TestDir, but_for_definition_times, has_books, next, reader, sides};
use crate::script::{START_NS, SYMBOLS, Script, with_word};
use crate::support::{counter, wait_until};

const REPLAY: &str = "replay a.000001.tape --socket control.sock";

/// Reads to the clean end. Also says whether the books were ever the script's last ones.
fn read_all(client: &mut Client, script: &Script) -> (Vec<Record>, bool) {
    let (mut records, mut had_books) = (Vec::new(), false);
    loop {
        match next(client) {
            Poll::Record(record) => records.push(record),
            Poll::Ended(End::Clean) => return (but_for_definition_times(&records), had_books),
            other => panic!("{other:?}"),
        }
        had_books = has_books(client, &script.truths);
    }
}

/// The script, and then one record a day later, which keeps a paced replay running.
fn with_long_tail(script: &Script) -> Vec<Record> {
    let last = with_word(Origin::default().index_price(1), 0, script.records.len() as i64 + 1);
    [&script.records[..], &[with_word(last, 4, START_NS + 86_400_000_000_000)]].concat()
}

#[test]
fn flat_out_it_waits_for_the_slowest_reader_and_both_get_every_record() {
    let (dir, script) = (TestDir::new(), Script::new(1, 800));
    assert!(script.records.len() > 4 * RING_SLOTS);
    dir.record(1, &script.records, Rotation::default());
    let replay = dir.start(&format!("{REPLAY} --speed max --wait-for 2"));
    let watcher = reader().passive(true).attach(dir.socket()).unwrap();
    let mut fast = reader().attach(dir.socket()).unwrap();
    assert_eq!(SYMBOLS.map(|symbol| fast.find(symbol).unwrap().id().0), [0, 1, 2], "the table is ready");
    wait_until("two attachments", || counter(&watcher, "readers_attached") == 2);
    assert_eq!(fast.backlog(), 0, "a passive reader does not count");

    let mut slow = reader().attach(dir.socket()).unwrap();
    let wanted = (but_for_definition_times(&script.records), true);
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(read_all(&mut fast, &script), wanted));
        replay.wait_for_stderr("waiting for a reader that has stopped reading");
        assert!(slow.backlog() > RING_SLOTS as u64 - 8 && slow.backlog() <= RING_SLOTS as u64);
        assert_eq!(read_all(&mut slow, &script), wanted);
    });
    assert!(replay.wait().exited(0).stderr.contains(&format!("replayed {} records", script.records.len())));
    assert_eq!(counter(&watcher, "engine_records"), script.records.len() as u64);
    assert!(!dir.socket().exists());
}

#[test]
fn a_reader_that_leaves_does_not_hold_it_up() {
    let dir = TestDir::new();
    dir.record(1, &Script::new(2, 800).records, Rotation::default());
    let replay = dir.start(&format!("{REPLAY} --speed max"));
    let mut client = dir.attach();
    assert!(matches!(next(&mut client), Poll::Record(record) if record.seq() == 1));
    drop(client);
    replay.wait().exited(0);
}

#[test]
fn paced_it_holds_a_record_until_its_time_and_serves_late_readers_meanwhile() {
    let (dir, script) = (TestDir::new(), Script::new(3, 800));
    dir.record(1, &with_long_tail(&script), Rotation::default());
    let replay = dir.start(&format!("{REPLAY} --speed 50"));
    let watcher = reader().passive(true).books(false).orders(false).attach(dir.socket()).unwrap();
    wait_until("the script", || counter(&watcher, "engine_records") == script.records.len() as u64);

    let mut late = reader().attach(dir.socket()).unwrap();
    while !has_books(&late, &script.truths) {
        assert!(matches!(next(&mut late), Poll::Record(_)));
    }
    for (id, truth) in (0..).map(InstrumentId).zip(&script.truths) {
        let top = late.latest_top(id).unwrap();
        let wanted = truth.levels().map(|side| side[..side.len().min(10)].to_vec());
        assert_eq!((sides(top.value.bids(), top.value.asks()), top.state), (wanted, State::Live));
        assert!(late.latest_quote(id).is_some());
    }
    let book =
        dir.start("book BTC-PERPETUAL --socket control.sock --json --depth all --orders").wait().exited(0);
    assert_eq!(
        book.json_lines()[0]["bid_orders"].as_array().unwrap().len(),
        script.truths[2].orders()[0].len()
    );

    replay.wait_for_stderr("%: ");
    replay.terminate().exited(0);
    assert_eq!(late.ended(), Some(End::Clean));
}

#[test]
fn from_a_start_time_the_books_are_exact() {
    let (dir, script) = (TestDir::new(), Script::new(4, 300));
    dir.record(1, &script.records, Rotation::default());
    let replay = dir.start(&format!("{REPLAY} --speed max --start 2026-03-02T15:30:01.5+01:00"));
    let (records, has_books) = read_all(&mut dir.attach(), &script);
    assert!(has_books && records.len() < script.records.len() - 1300);
    replay.wait().exited(0);

    let refusal = dir.start(&format!("{REPLAY} --start +1h")).wait().exited(1).stderr;
    assert!(refusal.contains("before --start 2026-03-02T15:30:00Z"), "{refusal}");
}

#[test]
fn each_engine_in_the_files_gets_a_ring_of_its_own() {
    let (dir, scripts) = (TestDir::new(), [5, 6].map(|seed| Script::new(seed, 30)));
    dir.record(2, &scripts[1].records, Rotation::default());
    dir.record(1, &scripts[0].records, Rotation::default());
    let replay = dir.start(&format!("{REPLAY} a.000002.tape --speed max"));
    for script in &scripts {
        assert_eq!(read_all(&mut dir.attach(), script), (but_for_definition_times(&script.records), true));
    }
    replay.wait().exited(0);
}

#[test]
fn damage_reaches_readers_as_an_overrun_and_the_user_as_a_failure() {
    let dir = TestDir::new();
    let file = &dir.record(1, &Script::new(7, 300).records, Rotation::default())[0];
    let mut bytes = fs::read(file).unwrap();
    bytes[20_000] ^= 1;
    fs::write(file, bytes).unwrap();
    let replay = dir.start(&format!("{REPLAY} --speed max"));
    let lines = dir.start("tail --socket control.sock --json").wait().exited(0).json_lines();
    let overruns =
        Vec::from_iter(lines.iter().filter(|line| line["type"] == "overrun").map(|line| &line["lost"]));
    assert_eq!(overruns, [100]);
    let before = &lines[..lines.iter().position(|line| line["type"] == "overrun").unwrap()];
    for symbol in SYMBOLS {
        let status = before.iter().rfind(|line| line["type"] == "status" && line["symbol"] == symbol);
        assert_eq!(status.unwrap()["state"], "stale", "{symbol}");
    }
    assert!(before.iter().any(|line| line["reason"] == "upstream"));
    assert!(replay.wait().exited(1).stderr.contains("are damaged, and were skipped"));
}

#[test]
fn what_cannot_be_replayed_is_refused_with_its_cause() {
    let dir = TestDir::new();
    let mut newer = fs::read(&dir.record(1, &Script::new(8, 5).records, Rotation::default())[0]).unwrap();
    newer[8] = 2;
    for (name, bytes) in [("newer", &newer[..]), ("empty", b""), ("text", b"{\"type\":\"trade\"}\n")] {
        fs::write(dir.path(name), bytes).unwrap();
    }
    for (arguments, code, cause) in [
        ("newer", 1, "cannot read newer: its format is version 2"),
        ("empty", 1, "cannot read empty: it is empty"),
        ("text", 1, "cannot read text: it is not a spinfeed recording"),
        ("absent", 1, "cannot read absent: No such file"),
        (".", 1, "it is not a regular file"),
        ("a.000001.tape --wait-for 65", 1, "only 64 readers may attach"),
        ("a.000001.tape --speed 0", 2, "give a number above 0"),
        ("a.000001.tape --start 14:30", 2, "give a time with its zone"),
    ] {
        let stderr =
            dir.start(&format!("replay --socket control.sock {arguments}")).wait().exited(code).stderr;
        assert!(stderr.contains(cause), "{stderr}");
    }
    let first = dir.start(&format!("{REPLAY} --wait-for 1"));
    first.wait_for_stderr("waiting until 1 reader has attached");
    assert!(dir.start(REPLAY).wait().exited(1).stderr.contains("another process is already serving"));
    first.terminate().exited(0);
}

#[cfg(not(feature = "aeron"))]
#[test]
fn without_its_feature_the_aeron_bridge_says_how_to_get_it() {
    let refusal =
        TestDir::new().start("bridge aeron receive --channel aeron:ipc --socket control.sock").wait();
    assert!(refusal.exited(1).stderr.contains("--features aeron"));
}
