//! `tail`, `book` and `demo`.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::{Value, json};
use spinfeed::client::Options;
use spinfeed::market::Decimal;

use crate::rig::{Rig, SYMBOL, levels};
use crate::support::{Process, counter, spinfeed, wait_for, wait_until};

/// The book that the `depth` lines give, as a script would build it. Each run of them must open with a snapshot.
fn rebuild(lines: &[Value]) -> Option<([Vec<[Decimal; 2]>; 2], i64)> {
    let mut book: Option<([BTreeMap<Decimal, Decimal>; 2], i64)> = None;
    for line in lines {
        if line["type"] == "overrun" {
            book = None;
        } else if line["type"] == "depth" && line["symbol"] == SYMBOL {
            if line["snapshot"] == true {
                book = Some(Default::default());
            }
            let (sides, update_id) = book.as_mut().expect("a change before any snapshot");
            *update_id = line["update_id"].as_i64().unwrap();
            for (side, changes) in sides.iter_mut().zip(levels(line)) {
                side.extend(changes.into_iter().map(|[price, qty]| (price, qty)));
                side.retain(|_, qty| qty.mantissa != 0);
            }
        }
    }
    let ([bids, asks], update_id) = book?;
    Some((
        [bids.into_iter().rev().map(Into::into).collect(), asks.into_iter().map(Into::into).collect()],
        update_id,
    ))
}

fn assert_reaches_the_truth(rig: &Rig, tail: &Process) {
    rig.venue.pause();
    let truth = rig.truth();
    assert_eq!(
        wait_for("the last update", || rebuild(&tail.json_lines()).filter(|book| book.1 == truth.1)),
        truth
    );
}

#[test]
fn a_late_tail_gets_the_instrument_its_state_and_the_exact_book() {
    let rig = Rig::new(json!({}));
    let engine = rig.start_engine();
    let tail = Process::start(&mut rig.reader(&["tail", "--json", "--symbol", "btcusdt"]));
    tail.wait_for_stdout("\"snapshot\":false");
    assert_reaches_the_truth(&rig, &tail);
    engine.terminate().exited(0);

    let lines = tail.wait().exited(0).json_lines();
    assert_eq!((&lines[0]["type"], &lines[1]["state"]), (&json!("instrument"), &json!("live")));
    assert!(lines.iter().all(|line| line["symbol"] == SYMBOL && line["venue"] == "binance"));
    assert!(lines.is_sorted_by_key(|line| line["seq"].as_u64().unwrap()));
}

#[test]
fn an_overrun_tail_says_so_and_recovers() {
    let rig = Rig::new(json!({"engine": {"ring_slots": 2048}}));
    let _engine = rig.start_engine();
    let tail = Process::start(&mut rig.reader(&["tail", "--json"]));
    tail.wait_for_stdout("\"snapshot\":true");
    tail.signal(Signal::STOP);
    let idle_reader = rig.attach(Options::new());
    wait_until("a lap", || idle_reader.backlog() > 2 * idle_reader.ring_slots());
    tail.signal(Signal::CONT);
    tail.wait_for_stdout("\"overrun\"");
    assert_reaches_the_truth(&rig, &tail);
}

#[test]
fn tail_into_a_closed_pipe_ends_quietly() {
    let rig = Rig::new(json!({}));
    let _engine = rig.start_engine();
    let mut tail = rig.reader(&["tail"]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(tail.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let ended = tail.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), vec![]));
}

#[test]
fn book_prints_the_venues_book_to_the_depth_asked() {
    let rig = Rig::new(json!({}));
    let _engine = rig.start_engine();
    rig.venue.pause();
    let (truth, update_id) = rig.truth();
    let book = |depth| Process::run(&mut rig.reader(&["book", SYMBOL, "--json", "--depth", depth])).exited(0);
    let whole = wait_for("the last update", || {
        book("all").json_lines().pop().filter(|it| it["update_id"] == update_id)
    });
    assert_eq!((levels(&whole), &whole["state"]), (truth.clone(), &json!("live")));
    assert_eq!(levels(&book("2").json_lines()[0]), truth.map(|side| side[..2].to_vec()));
}

#[test]
fn book_explains_what_it_cannot_show() {
    let rig = Rig::new(json!({"binance": {"streams": ["trade"]}}));
    let _engine = rig.start_engine();
    let readers = [
        (&["book", "BTCUSD"][..], "the nearest is BTCUSDT"),
        (&["book", SYMBOL], "add `depth` to binance.streams"),
        (&["book", SYMBOL, "--orders"], "leave out --orders"),
    ]
    .map(|(arguments, remedy)| (Process::start(&mut rig.reader(arguments)), remedy));
    for (reader, remedy) in readers {
        let refusal = reader.wait().exited(1);
        assert!(refusal.stderr.contains(remedy) && refusal.stdout.is_empty(), "{refusal:?}");
    }
    Process::run(&mut rig.reader(&["book", SYMBOL, "--depth", "0"])).exited(2);
}

#[test]
fn a_reader_may_start_before_the_engine() {
    let rig = Rig::new(json!({}));
    let tail = Process::start(&mut rig.reader(&["tail", "--json", "--follow", "--from", "oldest"]));
    let _engine = rig.start_engine();
    tail.wait_for_stdout("\"snapshot\":true");
    assert_eq!(tail.json_lines()[0]["type"], "instrument");
    assert!(counter(&rig.attach(Options::new()), "readers_attached") >= 1);
}

#[test]
fn the_demo_shows_both_venues_says_that_they_are_simulated_and_ends_with_the_table() {
    let demo = Process::start(&mut spinfeed(["demo", "--seconds", "0"]));
    let has_prices = |symbol| demo.stdout().lines().any(|line| line.contains(symbol) && line.contains(" @ "));
    wait_until("prices", || has_prices("BTCUSDT") && has_prices("BTC-PERPETUAL"));

    let socket =
        demo.stdout().lines().find_map(|line| Some(line.split_once("--socket ")?.1.to_owned())).unwrap();
    let tail = Process::start(&mut spinfeed(["tail", "--json", "--socket", &socket]));
    for venue in ["binance", "starbase"] {
        let is_quote = |line: &Value| line["type"] == "bbo" && line["venue"] == venue;
        let quote = wait_for("a quote", || tail.json_lines().into_iter().find(is_quote));
        let [event_ns, recv_ns] = ["event_ns", "recv_ns"].map(|key| quote[key].as_i64().unwrap());
        assert!(event_ns.abs_diff(recv_ns) < 86_400_000_000_000, "not today's date: {quote}");
    }

    let stdout = demo.terminate().exited(0).stdout;
    assert!(stdout.starts_with("Simulated prices") && stdout.contains("read_to_publish"), "{stdout}");
}
