//! `run --pcap`.

use std::path::PathBuf;
use std::process::Command;

use spinfeed::internals::sim::starbase::{Datagram, Exchange, Faults, Options, Stream};
use tempfile::TempDir;

use crate::engine::{PERPETUAL, assert_printed};
use crate::support::{Process, spinfeed};

const START_NS: i64 = 1_777_000_000_000_000_000;
/// Nanosecond times, version 2.4, a snap length of 65535, Ethernet.
const FILE_HEADER: [u32; 6] = [0xa1b2_3c4d, 0x0004_0002, 0, 0, 65_535, 1];

/// A folder that holds a capture, and is the runtime directory of the commands.
struct Folder(TempDir);

impl Folder {
    fn with(capture: &[u8]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        std::fs::write(folder.capture(), capture).unwrap();
        folder
    }

    fn capture(&self) -> PathBuf {
        self.0.path().join("feed.pcap")
    }

    fn command(&self, line: &str) -> Command {
        let mut command = spinfeed(line.split(' '));
        command.current_dir(self.0.path()).env("XDG_RUNTIME_DIR", self.0.path());
        command
    }

    /// Runs with a small configuration, whose ring a capture laps many times.
    fn run(&self, flags: &str) -> Process {
        let config = "engine: {idle: backoff, ring_slots: 1024, max_instruments: 16}";
        std::fs::write(self.0.path().join("small.yaml"), config).unwrap();
        Process::start(&mut self.command(&format!("run --config small.yaml --pcap feed.pcap {flags}")))
    }
}

fn append(capture: &mut Vec<u8>, time_ns: i64, group: u8, port: u16, payload: &[u8]) {
    let mut frame = vec![1, 0, 0x5e, 0, 12, group, 2, 0, 0, 0, 0, 1, 8, 0, 0x45, 0];
    frame.extend((28 + payload.len() as u16).to_be_bytes());
    frame.extend([0, 0, 0, 0, 9, 17, 0, 0, 192, 0, 2, 1, 224, 0, 12, group]);
    frame.extend([port, port, 8 + payload.len() as u16, 0].map(u16::to_be_bytes).as_flattened());
    frame.extend(payload);
    let header = [time_ns / 1_000_000_000, time_ns % 1_000_000_000, frame.len() as i64, frame.len() as i64];
    capture.extend(header.map(|field| (field as u32).to_le_bytes()).as_flattened());
    capture.extend(frame);
}

fn empty_capture() -> Vec<u8> {
    FILE_HEADER.map(u32::to_le_bytes).concat()
}

/// Two seconds of both channels, among other traffic. Side A loses a fifth of its datagrams.
fn record() -> (Vec<u8>, Exchange) {
    let faults = Faults { loss: [0.2, 0.0], ..Faults::default() };
    let mut exchange =
        Exchange::new(&Options { history: true, paused: true, ..Options::default() }, START_NS);
    let mut capture = empty_capture();
    for millisecond in 0..2000 {
        let time_ns = START_NS + millisecond * 1_000_000;
        // The first heartbeat comes after a second, and every trade after that is heard.
        if millisecond == 1100 {
            exchange.set_paused(false);
            exchange.inject(spinfeed::internals::sim::starbase::Fault::Set(faults)).unwrap();
        }
        exchange.advance(time_ns);
        append(&mut capture, time_ns, 1, 53, &[millisecond as u8; 60]);
        while let Some(Datagram { channel, stream, side, bytes }) = exchange.pop_datagram() {
            let (first_group, port) = if stream == Stream::Snapshot { (192, 4230) } else { (193, 4220) };
            append(&mut capture, time_ns, first_group + 2 * channel as u8 + 16 * side as u8, port, &bytes);
        }
    }
    (capture, exchange)
}

#[test]
fn a_capture_waits_for_its_reader_and_gives_every_trade_on_its_own_clock() {
    let (capture, exchange) = record();
    let folder = Folder::with(&capture);
    let engine = folder.run("--wait-for 1");
    engine.wait_for_stderr("ready");
    let lines = Process::run(&mut folder.command("tail --json")).exited(0).json_lines();
    let stderr = engine.wait().exited(0).stderr;

    let mut ids = Vec::from_iter(lines.iter().filter_map(|line| line["trade_id"].as_i64()));
    ids.sort_unstable();
    assert!(ids.len() > 30);
    assert_eq!(ids, Vec::from_iter(exchange.trades().iter().map(|trade| trade.match_id)));
    assert!(
        lines.len() > 2048 && lines.iter().all(|line| line["type"] != "overrun" && line["state"] != "stale")
    );
    let last_ns =
        lines.iter().filter(|line| line["type"] == "trade").filter_map(|line| line["recv_ns"].as_i64()).max();
    assert!((START_NS..START_NS + 2_000_000_000).contains(&last_ns.unwrap()));
    assert!(
        stderr.contains("skipped 2000 payloads") && stderr.contains("0 malformed; 3 of 3 books live"),
        "{stderr}"
    );
}

#[test]
fn with_no_configuration_the_final_books_can_be_held() {
    let (capture, exchange) = record();
    let folder = Folder::with(&capture);
    let engine = Process::start(&mut folder.command("run --pcap feed.pcap --wait-for 0 --hold"));
    engine.wait_for_stderr("holding the final books");
    let book = Process::run(&mut folder.command("book BTC-PERPETUAL --orders --json --depth all")).exited(0);
    assert_printed(&book.json_lines()[0], &exchange.truth(PERPETUAL));
    engine.terminate().exited(0);
}

#[test]
fn a_useless_or_damaged_file_is_explained() {
    let mut other_traffic = empty_capture();
    append(&mut other_traffic, START_NS, 1, 53, &[0; 60]);
    let whole = record().0;
    for (capture, complaints) in [
        (&b"starbase:\n  channels: []\n"[..], &["feed.pcap", "not a pcap"][..]),
        (&other_traffic, &["holds no Starbase market data"]),
        (&whole[..whole.len() - 9], &["3 of 3 books live", "ends in the middle"]),
    ] {
        let folder = Folder::with(capture);
        let stderr = folder.run("--wait-for 0").wait().exited(1).stderr;
        assert!(complaints.iter().all(|complaint| stderr.contains(complaint)), "{stderr}");
    }
}
