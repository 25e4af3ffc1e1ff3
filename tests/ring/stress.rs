//! A writer process flat out on a tiny ring, against reader processes that keep being lapped.
//!
//! Every word of a record follows from its sequence number, so a torn copy cannot pass.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;
use spinfeed::client::{Client, End, Options, Poll, Start};
use spinfeed::internals::control::{Endpoint, EndpointOptions, Server};
use spinfeed::internals::emit::Definition;
use spinfeed::internals::shm::{Writer, WriterOptions, monotonic_ns};
use spinfeed::market::{InstrumentId, Kind, Record};

use crate::support::{PATIENCE, Process, wait_until};

const RING_SLOTS: usize = 8;
const READERS: usize = 2;
const ROLE: &str = "SPINFEED_TEST_ROLE";
const SOCKET: &str = "SPINFEED_TEST_SOCKET";
/// What each reader must have seen before the writer may stop.
const MIN_RECORDS: u64 = 20_000;
const MIN_OVERRUNS: u64 = 20;

#[test]
fn no_record_is_torn_and_every_loss_is_counted() {
    if play_role() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let start = |role| start_role("no_record_is_torn_and_every_loss_is_counted", role, folder.path());
    let (writer, readers) = (start("writer"), [(); READERS].map(|()| start("reader")));
    readers.iter().for_each(|reader| reader.wait_for_stdout("seen enough"));
    std::fs::write(folder.path().join("stop"), "").unwrap();

    let written = writer.wait().exited(0).stdout;
    let total = written.lines().find_map(|line| line.split_once("wrote ")).unwrap().1;
    for reader in readers {
        let report = reader.wait().exited(0).stdout;
        assert!(report.contains(&format!("accounted for {total}, Clean")), "{total} written: {report}");
    }
}

#[test]
fn a_writer_killed_in_mid_flow_leaves_whole_records_and_a_crash() {
    if play_role() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let start = |role| {
        start_role("a_writer_killed_in_mid_flow_leaves_whole_records_and_a_crash", role, folder.path())
    };
    // The second round also shows that what the first left behind stands in nobody's way.
    for _ in 0..2 {
        let (writer, readers) = (start("writer"), [(); READERS].map(|()| start("reader")));
        readers.iter().for_each(|reader| reader.wait_for_stdout("seen enough"));
        writer.signal(Signal::KILL);
        for reader in readers {
            assert!(reader.wait().exited(0).stdout.contains("Crashed"));
        }
    }
}

/// Runs this test binary again, as one side of `test`.
fn start_role(test: &str, role: &str, folder: &Path) -> Process {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", &format!("stress::{test}"), "--nocapture"]);
    Process::start(command.env(ROLE, role).env(SOCKET, folder.join("control.sock")))
}

fn play_role() -> bool {
    let (Ok(role), Ok(socket)) = (std::env::var(ROLE), std::env::var(SOCKET)) else { return false };
    if role == "writer" {
        write(socket.as_ref())
    } else {
        read(socket.as_ref())
    }
    true
}

/// A quote of instrument 0, so that the latest-state table is raced as well.
fn record(seq: u64) -> Record {
    let mut words: [u64; 16] =
        std::array::from_fn(|index| seq.wrapping_mul(0x9e37_79b9_7f4a_7c15 + 2 * index as u64));
    (words[0], words[1], words[4]) = (seq, Kind::Bbo as u64, !seq);
    Record::from_bytes(words.map(u64::to_le_bytes).as_flattened().try_into().unwrap())
}

fn write(socket: &Path) {
    let options = WriterOptions {
        ring_slots: RING_SLOTS,
        max_instruments: 1,
        huge_pages: false,
        wants_positions: false,
    };
    let (mut writer, segment, _) = Writer::create(options).unwrap();
    writer.define(&Definition::default().build(), 0, 0, 0);
    let endpoint = Endpoint::claim(socket, EndpointOptions::default()).unwrap();
    let mut server = Server::start(endpoint, segment, READERS, writer.counters()).unwrap();
    wait_until("the readers", || {
        writer.heartbeat(monotonic_ns());
        server.turn(Duration::ZERO, drop).unwrap();
        server.positions().count() == READERS
    });
    let (started, mut random) = (std::time::Instant::now(), fastrand::Rng::with_seed(1));
    while !socket.with_file_name("stop").exists() && started.elapsed() < PATIENCE {
        for _ in 0..random.usize(1..4 * RING_SLOTS) {
            let seq = writer.next_seq();
            writer.publish(record(seq), !seq as i64);
        }
        writer.heartbeat(monotonic_ns());
        // Lets the readers in where there are fewer CPUs than processes.
        std::thread::yield_now();
    }
    println!("wrote {}", writer.next_seq() - 1);
    writer.close();
}

fn read(socket: &Path) {
    let mut client =
        Options::new().start(Start::Oldest).wait(PATIENCE).stall_after(PATIENCE).attach(socket).unwrap();
    let (mut accounted, mut records, mut overruns, mut has_seen_enough) =
        (client.position() - 1, 0, 0, false);
    loop {
        match client.poll() {
            Poll::Record(found) => {
                (accounted, records) = (accounted + 1, records + 1);
                assert_eq!(found.seq(), accounted);
                assert!(found.kind() == Kind::Instrument || found == record(accounted), "torn: {found:?}");
            }
            Poll::Overrun { lost } => (accounted, overruns) = (accounted + lost, overruns + 1),
            Poll::Idle | Poll::Stalled { .. } => {
                check_latest_quote(&client);
                std::thread::yield_now();
            }
            Poll::Ended(end) => {
                assert!(end == End::Crashed || client.backlog() == 0);
                return println!("accounted for {accounted}, {end:?}");
            }
        }
        if records >= MIN_RECORDS
            && overruns >= MIN_OVERRUNS
            && !std::mem::replace(&mut has_seen_enough, true)
        {
            println!("seen enough");
        }
    }
}

fn check_latest_quote(client: &Client) {
    let Some(latest) = client.latest_quote(InstrumentId(0)) else { return };
    assert_eq!(spinfeed::market::Body::Bbo(latest.value), record(latest.seq).body(), "a torn table entry");
}
