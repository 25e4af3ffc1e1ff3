//! How an engine starts and ends, and what its readers are told.

use rustix::process::Signal;
use serde_json::json;
use spinfeed::client::{Client, End, Options, Poll};
use spinfeed::market::State;

use crate::rig::{Rig, SYMBOL};
use crate::support::{Process, counter, wait_for, wait_until};

/// Polls until `wanted` picks something.
fn poll_for<T>(client: &mut Client, what: &str, mut wanted: impl FnMut(Poll, &Client) -> Option<T>) -> T {
    wait_for(what, || (0..10_000).find_map(|_| wanted(client.poll(), client)))
}

fn end_of(client: &mut Client) -> End {
    poll_for(client, "the end", |polled, _| if let Poll::Ended(end) = polled { Some(end) } else { None })
}

#[test]
fn either_signal_is_a_clean_end_that_leaves_nothing_behind() {
    let rig = Rig::new(json!({}));
    for signal in [Signal::INT, Signal::TERM] {
        let engine = rig.start_engine();
        let mut client = rig.attach(Options::new());
        engine.signal(signal);
        engine.wait().exited(0);
        assert_eq!(end_of(&mut client), End::Clean);
        assert!(!rig.venue.control_socket().exists());
    }
}

#[test]
fn a_kill_is_a_crash_and_the_next_engine_needs_no_clean_up() {
    let rig = Rig::new(json!({}));
    let engine = rig.start_engine();
    let mut client = rig.attach(Options::new().books(true));
    let id = client.find(SYMBOL).unwrap().id();
    poll_for(&mut client, "a book", |_, client| client.book(id).map(drop));
    let tail = Process::start(&mut rig.reader(&["tail", "--json"]));
    let follower = Process::start(&mut rig.reader(&["tail", "--json", "--follow"]));
    [&tail, &follower].iter().for_each(|reader| reader.wait_for_stdout("\"bbo\""));

    engine.signal(Signal::KILL);
    assert_eq!(end_of(&mut client), End::Crashed);
    assert!(client.book(id).is_none());
    assert!(client.latest_quote(id).is_none_or(|quote| quote.state == State::Stale));
    assert!(tail.wait().exited(1).stderr.contains("ended without shutting down"));

    let _next = rig.start_engine();
    assert_ne!(rig.attach(Options::new()).epoch(), client.epoch());
    wait_until("the next engine's book", || {
        let mut since_crash = follower.json_lines().into_iter().skip_while(|line| line["state"] != "crashed");
        since_crash.any(|line| line["snapshot"] == true)
    });
}

#[test]
fn a_hang_is_neither_and_withholds_the_books_while_it_lasts() {
    let rig = Rig::new(json!({"connection": {"link_timeout": 600, "data_timeout": 600}}));
    let engine = rig.start_engine();
    let mut client = rig.attach(Options::new().books(true));
    let id = client.find(SYMBOL).unwrap().id();
    poll_for(&mut client, "a book", |_, client| client.book(id).map(drop));

    engine.signal(Signal::STOP);
    poll_for(&mut client, "a stall", |polled, _| matches!(polled, Poll::Stalled { .. }).then_some(()));
    assert!(client.book(id).is_none() && client.ended().is_none());
    engine.signal(Signal::CONT);
    poll_for(&mut client, "the book again", |_, client| client.book(id).map(drop));
}

#[test]
fn a_second_engine_on_the_socket_is_refused_and_harms_nothing() {
    let rig = Rig::new(json!({}));
    let first = rig.start_engine();
    assert!(Process::run(&mut rig.run_command()).exited(1).stderr.contains("already serving"));
    assert_eq!(rig.attach(Options::new()).engine_pid(), first.id());
}

#[test]
fn a_reader_that_stops_or_attaches_in_a_loop_costs_the_others_nothing() {
    let rig = Rig::new(json!({}));
    let _engine = rig.start_engine();
    let stopped = Process::start(&mut rig.reader(&["tail"]));
    stopped.wait_for_stdout("bbo");
    stopped.signal(Signal::STOP);

    let mut steady = rig.attach(Options::new().books(true));
    let id = steady.find(SYMBOL).unwrap().id();
    let no_overrun = |polled| assert!(!matches!(polled, Poll::Overrun { .. }));
    for _ in 0..100 {
        drop(rig.attach(Options::new().books(true)));
        (0..1000).for_each(|_| no_overrun(steady.poll()));
    }
    rig.venue.pause();
    let (_, update_id) = rig.truth();
    poll_for(&mut steady, "the last update", |polled, client| {
        no_overrun(polled);
        client.book(id).filter(|book| book.update_id() == update_id).map(drop)
    });
    wait_until("the others to have gone", || counter(&steady, "readers_attached") == 2);
}

#[test]
fn sigusr1_prints_every_stage_and_appends_to_the_log() {
    let rig = Rig::new(json!({"engine": {"latency_log": "latency.hlog", "kernel_timestamps": true}}));
    let engine = rig.start_engine();
    for dumps in 1..=2 {
        engine.signal(Signal::USR1);
        wait_until("a table", || engine.stderr().matches("loop_turn").count() == dumps);
    }
    let stderr = engine.terminate().exited(0).stderr;
    let log = std::fs::read_to_string(rig.config.with_file_name("latency.hlog")).unwrap();
    for stage in ["kernel_to_publish", "read_to_publish", "venue_to_receive", "loop_turn"] {
        let row = stderr.lines().rfind(|line| line.starts_with(stage)).unwrap();
        let figures = Vec::from_iter(row.split_whitespace().skip(1).map(|cell| cell.parse::<f64>().unwrap()));
        assert!(figures[..5].is_sorted() && figures[5] > 0.0, "{row}");
        assert_eq!(log.matches(&format!("Tag={stage},")).count(), 2);
    }
}

#[test]
fn check_reads_the_files_and_connects_to_nothing() {
    let rig = Rig::new(json!({}));
    Process::run(rig.run_command().arg("--check")).exited(0);
    std::fs::remove_file(rig.venue.ca_file()).unwrap();
    let refusal = Process::run(rig.run_command().arg("--check")).exited(1).stderr;
    assert!(refusal.contains(rig.venue.ca_file().to_str().unwrap()), "{refusal}");
    let stats = rig.venue.stats();
    assert_eq!((stats.attempts, stats.rest_requests), (0, 0));
}
