//! `tail` and `book` on a ring that is written by hand.

use std::path::Path;

use rustix::process::Signal;
use serde_json::{Value, json};
use spinfeed::internals::emit::Definition;
use spinfeed::market::{Flags, InstrumentId, Kind, Reason, State};

use crate::rig::{RING_SLOTS, Rig, delisting, depth, origin, snapshot, status, values};
use crate::support::{Process, spinfeed, wait_until};
use crate::toolchain::freeze;

fn start(arguments: &str, socket: &Path) -> Process {
    Process::start(spinfeed(arguments.split(' ')).arg("--socket").arg(socket))
}

fn complete_to(line: &Value) -> [Option<&Value>; 2] {
    ["bids_complete_to", "asks_complete_to"].map(|key| line.get(key))
}

#[test]
fn book_says_where_the_complete_part_ends() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("s");
    let mut rig = Rig::start(&socket);
    rig.list(0, "X");
    let mut book = |arguments| {
        let book = start(arguments, &socket);
        rig.request();
        rig.publish(&snapshot(0, Flags::REFRESH, 6, [Some(95), None]));
        book.wait().exited(0)
    };
    assert_eq!(
        complete_to(&book("book X --json").json_lines()[0]),
        [Some(&json!("0.95")), Some(&Value::Null)]
    );
    let text = book("book X").stdout;
    assert!(text.ends_with("|\nbids are complete down to 0.95\n"), "{text}");
}

#[test]
fn book_does_not_wait_for_an_instrument_that_is_closed() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("s");
    let mut rig = Rig::start(&socket);
    rig.list(0, "X");
    let waiting = start("book X", &socket);
    rig.request();
    rig.publish(&[origin(0).status(State::Closed, Reason::Halted, 0)]);
    assert!(waiting.wait().exited(1).stderr.contains("X is closed (halted), and has no book"));

    let lines = start("book X --json", &socket).wait().exited(1).json_lines();
    assert_eq!((&lines[0]["state"], &lines[0]["bids"]), (&json!("closed"), &json!([])));
    assert!(start("stats", &socket).wait().exited(0).stdout.contains("0 stale, 1 closed"));
}

#[test]
fn tail_follows_a_symbol_that_is_listed_later_redefined_closed_and_reopened() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("s");
    let mut rig = Rig::start(&socket);
    rig.list(0, "OTHER");
    let tail = start("tail --json --symbol x", &socket);
    tail.wait_for_stderr("waiting for it");

    let change = depth(1, Kind::Depth, Flags::NONE, &[(7, 1)], &[]);
    rig.list(1, "X");
    rig.publish(&[snapshot(1, Flags::NONE, 6, [Some(95), Some(200)]), change.clone()].concat());
    let halted = Definition {
        id: InstrumentId(1),
        symbol: "X",
        trading_status: "HALT",
        tick_size: 2,
        ..<_>::default()
    };
    rig.writer.define(&halted.build(), 0, 0, 0);
    rig.publish(&[origin(1).status(State::Closed, Reason::Halted, 0), change[0], status(1, State::Syncing)]);
    rig.publish(&snapshot(1, Flags::NONE, 6, [None; 2]));
    rig.close();

    let lines = tail.wait().exited(0).json_lines();
    let types = Vec::from_iter(lines.iter().map(|line| line["type"].as_str().unwrap()));
    assert_eq!(types, ["instrument", "depth", "depth", "instrument", "status", "status", "depth"]);
    assert_eq!(complete_to(&lines[1]), [Some(&json!("0.95")), Some(&json!("2.00"))]);
    assert_eq!((complete_to(&lines[2]), complete_to(&lines[6])), ([None; 2], [Some(&Value::Null); 2]));
    assert_eq!([&lines[3]["tick_size"], &lines[3]["trading_status"]], ["2", "HALT"]);
    assert_eq!([&lines[4]["state"], &lines[4]["reason"]], ["closed", "halted"]);
}

#[test]
fn tail_prints_the_values_that_it_missed_and_none_ahead_of_its_turn() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("s");
    let mut rig = Rig::start(&socket);
    rig.list(0, "GONE");
    rig.publish(&[&values(0, 100)[..], &[delisting(0)]].concat());
    rig.list(1, "X");
    rig.publish(&[values(1, 100), values(1, 200)].concat());
    let tail = start("tail --json", &socket);
    wait_until("the first values", || tail.stdout().contains("index_price"));

    freeze(&tail);
    rig.publish(&values(1, 300)[..2]);
    rig.publish(&[origin(1).bbo(1, (1, 1), (2, 2)); RING_SLOTS]);
    rig.publish(&[values(1, 400)[1], values(1, 500)[1]]);
    rig.close();
    tail.signal(Signal::CONT);
    let lines = tail.wait().exited(0).json_lines();
    let all = |key| Vec::from_iter(lines.iter().filter_map(|line| line.get(key)?.as_str()));
    assert_eq!([all("mark_price"), all("price")], [vec!["2.00", "3.00"], vec!["2.00"]]);
    assert_eq!(all("settlement_price"), ["2.00", "4.00", "5.00"]);
    assert!(!all("symbol").contains(&"GONE"));
}

#[test]
fn tail_and_book_follow_a_symbol_to_its_new_id() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("s");
    let mut rig = Rig::start(&socket);
    for id in 0..2 {
        rig.list(id, "X");
        rig.publish(&[values(id, 100 * i64::from(id))[0], delisting(id)]);
    }
    let tail = start("tail --json --symbol x", &socket);
    rig.request();
    rig.list(2, "X");
    let book = start("book X", &socket);
    assert_eq!(rig.request().instrument, Some(InstrumentId(2)));
    rig.publish(&snapshot(2, Flags::REFRESH, 1, [None; 2]));
    book.wait().exited(0);
    rig.close();

    let lines = tail.wait().exited(0).json_lines();
    let types = Vec::from_iter(lines.iter().map(|line| line["type"].as_str().unwrap()));
    assert_eq!(types, ["instrument", "status", "mark", "instrument", "depth"]);
    assert_eq!(lines[2]["mark_price"], "1.00");
}
