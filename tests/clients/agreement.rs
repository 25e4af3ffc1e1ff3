//! Every client reads the same run, and must print the same lines as the Rust one.

use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use rustix::fs::{MemfdFlags, SealFlags};
use rustix::process::Signal;
use serde_json::json;
use spinfeed::client::{End, Poll};
use spinfeed::internals::emit::{Definition, Origin};
use spinfeed::internals::sim::binance;
use spinfeed::market::{Flags, Instrument, InstrumentClass, InstrumentId, Kind, Record, State, Venue};

use crate::rig::{RING_SLOTS, Rig, delisting, depth, origin, snapshot, status, trade, values};
use crate::script::{Script, with_word};
use crate::support::{PATIENCE, Process, repository, spinfeed, wait_until};
use crate::toolchain::{Build, compile, freeze, python};
use crate::transcript::Transcript;

const SANITIZED: [Build; 2] = [Build::SanitizedC, Build::SanitizedCpp];

/// The Rust client and the probes, in step.
struct Readers {
    rust: Transcript,
    probes: Vec<Process>,
    socket: PathBuf,
    stall_after: Duration,
}

impl Readers {
    fn attach(probes: Vec<Command>, socket: &Path, stall_after_ms: i32) -> Self {
        let limits = [stall_after_ms.to_string(), PATIENCE.as_millis().to_string()];
        let probes =
            probes.into_iter().map(|mut probe| Process::start(probe.arg(socket).args(&limits))).collect();
        let stall_after = stall_after_ms.try_into().map_or(Duration::MAX, Duration::from_millis);
        let rust = Transcript::attach(socket, stall_after, Vec::new());
        let mut readers = Self { rust, probes, socket: socket.into(), stall_after };
        readers.agree();
        readers
    }

    fn follow(&mut self) {
        self.rust = Transcript::attach(&self.socket, self.stall_after, std::mem::take(&mut self.rust.lines));
        self.agree();
    }

    /// Drains the ring, and waits until each probe has printed as much. It may have gone further.
    #[track_caller]
    fn agree(&mut self) {
        let _ = self.rust.drain();
        self.compare();
    }

    #[track_caller]
    fn agree_on(&mut self, is_awaited: impl Fn(Poll) -> bool) {
        wait_until("the Rust client to notice", || is_awaited(self.rust.drain()));
        self.compare();
    }

    #[track_caller]
    fn compare(&mut self) {
        for (number, probe) in self.probes.iter_mut().enumerate() {
            wait_until("a probe to catch up", || {
                let (is_running, output) = (probe.is_running(), probe.stdout());
                let lines =
                    Vec::from_iter(output.split_inclusive('\n').filter_map(|it| it.strip_suffix('\n')));
                let differing = lines.iter().zip(&self.rust.lines).find(|(found, wanted)| found != wanted);
                assert_eq!(differing, None, "probe {number}, and then Rust");
                assert!(is_running || lines.len() == self.rust.lines.len(), "probe {number} has ended");
                lines.len() >= self.rust.lines.len()
            });
        }
    }

    /// Nobody reads while `write` runs.
    fn look_away(&mut self, write: impl FnOnce(&Transcript)) {
        self.probes.iter().for_each(freeze);
        write(&self.rust);
        self.probes.iter().for_each(|probe| probe.signal(Signal::CONT));
        self.agree();
    }

    fn count(&self, start: &str) -> usize {
        self.rust.lines.iter().filter(|line| line.starts_with(start)).count()
    }

    fn finish(mut self) {
        self.agree_on(|polled| polled == Poll::Ended(End::Clean));
        for probe in self.probes {
            assert_eq!(probe.wait().exited(0).stderr, "");
        }
    }
}

fn c_probes(builds: &[Build], folder: &Path) -> Vec<Command> {
    builds.iter().map(|&build| compile(build, &repository("tests/clients/probes/probe.c"), folder)).collect()
}

fn every_probe(folder: &Path) -> Vec<Command> {
    c_probes(&SANITIZED, folder).into_iter().chain([python("tests/clients/probes/probe.py")]).collect()
}

#[test]
fn c_reads_every_field_as_rust_does() {
    let folder = tempfile::tempdir().unwrap();
    read_a_scripted_day(c_probes(&[Build::C], folder.path()), folder.path());
}

#[test]
fn c_finds_late_values_and_relisted_symbols_as_rust_does() {
    let folder = tempfile::tempdir().unwrap();
    read_a_large_table(c_probes(&[Build::C], folder.path()), folder.path());
}

#[test]
#[ignore = "needs a C++ compiler, the sanitizers, Python and pip"]
fn every_client_finds_late_values_and_relisted_symbols() {
    let folder = tempfile::tempdir().unwrap();
    read_a_large_table(every_probe(folder.path()), folder.path());
}

fn read_a_large_table(probes: Vec<Command>, folder: &Path) {
    let (socket, mut file) = (folder.join("s"), None);
    let mut rig = Rig::start_with(&socket, 393_216, |_, segment| file.insert(segment).try_clone().unwrap());
    let allocated_blocks = || rustix::fs::fstat(file.as_ref().unwrap()).unwrap().st_blocks;
    let blocks_at_start = allocated_blocks();
    rig.list(0, "BTC-25DEC26");
    rig.publish(&[values(0, 100), values(0, 200)].concat());
    rig.publish(&[trade(origin(0), 1, 1); RING_SLOTS]);
    rig.publish(&snapshot(0, Flags::REFRESH, 6, [None; 2]));
    let mut readers = Readers::attach(probes, &socket, 1000);
    let mut found_after = |rig: &mut Rig, records: &[Record]| {
        rig.publish(&[records, &[with_word(status(0, State::Live), 1, 200)]].concat());
        readers.agree();
        readers.rust.feed.find("btc-25dec26").unwrap().id().0
    };
    assert_eq!(found_after(&mut rig, &[status(0, State::Live)]), 0);
    assert_eq!(found_after(&mut rig, &[delisting(0)]), 0);
    rig.list(1, "BTC-25DEC26-C");
    rig.list(2, "BTC-25DEC26");
    assert_eq!(found_after(&mut rig, &[]), 2);
    assert_eq!(found_after(&mut rig, &[delisting(2)]), 2, "the newest");
    rig.list(3, "BTC-25DEC26");
    assert_eq!(found_after(&mut rig, &[delisting(3)]), 3);
    for line in ["mark 2 10 2.00 0.50 -", "reference 2 11 ", "index 2 12 2.00"] {
        assert_eq!(readers.count(line), 1, "{line}");
    }
    rig.publish(&[status(0, State::Syncing)]);
    assert_eq!(readers.rust.feed.find("BTC-25DEC26").unwrap().id().0, 0, "the one that is open");
    rig.close();
    readers.finish();
    assert_eq!(allocated_blocks(), blocks_at_start, "a reader touched entries that are not listed");
}

#[test]
fn an_earlier_engines_smaller_entries_hold_no_values() {
    const ENTRY_BYTES_AT: usize = 80;
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("s");
    let _rig = Rig::start_with(&socket, 1, |writer, segment| {
        writer.define(&Definition { symbol: "X", ..Definition::default() }.build(), 0, 0, 0);
        let rest = [origin(0).bbo(1, (1, 1), (2, 2)), with_word(status(0, State::Live), 1, 200)];
        values(0, 100).into_iter().chain(rest).for_each(|record| writer.publish(record, 0));
        let mut bytes = Vec::new();
        std::fs::File::from(segment).read_to_end(&mut bytes).unwrap();
        bytes[ENTRY_BYTES_AT..][..8].copy_from_slice(&1280u64.to_le_bytes());
        let mut copy = std::fs::File::from(
            rustix::fs::memfd_create("old", MemfdFlags::ALLOW_SEALING | MemfdFlags::CLOEXEC).unwrap(),
        );
        copy.write_all(&bytes).unwrap();
        rustix::fs::fcntl_add_seals(&copy, SealFlags::SHRINK).unwrap();
        OwnedFd::from(copy)
    });
    let readers = Readers::attach(c_probes(&[Build::C], folder.path()), &socket, 1000);
    assert_eq!(["quote 1", "mark -", "reference -", "index -"].map(|line| readers.count(line)), [1; 4]);
}

#[test]
#[ignore = "needs a C++ compiler, the sanitizers, Python and pip"]
fn so_do_c_and_cpp_under_the_sanitizers_and_python() {
    let folder = tempfile::tempdir().unwrap();
    read_a_scripted_day(every_probe(folder.path()), folder.path());
}

/// Every kind of record, extreme values, both kinds of overrun, a stall, a crash and a restart.
fn read_a_scripted_day(probes: Vec<Command>, folder: &Path) {
    let (socket, script) = (folder.join("s"), Script::new(1, 100).records);
    let show_tables = [with_word(status(0, State::Live), 1, 200)];
    let mut rig = Rig::start(&socket);
    let mut readers = Readers::attach(probes, &socket, 1000);
    let clients = readers.probes.len() + 1;

    rig.publish(&script);
    define_with_every_field(&mut rig);
    rig.writer.set_top(&origin(1), 5, (1..=12).map(|at| (-at, at)), (1..=3).map(|at| (at, at)));
    rig.publish(&show_tables);
    readers.agree();
    assert!(readers.count("book") > 2 * readers.count("book -") && readers.count("top 2") == 1);

    rig.stall();
    readers.agree_on(|polled| matches!(polled, Poll::Stalled { .. }));
    rig.resume();
    rig.publish(&show_tables);
    readers.agree();
    assert_eq!(["top 3", "top 2"].map(|start| readers.count(start)), [1, 2]);

    extend_close_and_reopen_a_book(&mut rig, &mut readers);
    rig.publish(&extreme_trades());
    rig.publish(&disorderly_depth());
    readers.agree();

    readers.look_away(|_| (0..=RING_SLOTS / script.len()).for_each(|_| rig.publish(&script)));
    rig.publish(&[Origin::loss(123, 0), show_tables[0]]);
    readers.agree();
    assert_eq!((readers.count("overrun"), readers.count("overrun 123 ")), (2, 1));
    (0..2 * clients).for_each(|_| assert_eq!(rig.request().instrument, None));

    rig.crash();
    readers.agree_on(|polled| polled == Poll::Ended(End::Crashed));
    let mut rig = Rig::start(&socket);
    rig.publish(&Script::new(2, 20).records);
    readers.follow();
    rig.close();
    readers.finish();
}

fn extend_close_and_reopen_a_book(rig: &mut Rig, readers: &mut Readers) {
    const ID: u32 = 4;
    rig.list(ID, "LISTED-LATER");
    let mut book_after = |records: &[Record]| {
        rig.publish(records);
        readers.agree();
        let book = readers.rust.feed.book(InstrumentId(ID))?;
        let complete_to = [book.bids_complete_to(), book.asks_complete_to()];
        Some((book.bids().len(), complete_to.map(|price| price.map(|price| price.mantissa))))
    };
    let (narrow, wide, whole) = ([Some(99), Some(200)], [Some(-5), None], [None; 2]);
    let (extension, change) =
        (snapshot(ID, Flags::NONE, 9, wide), depth(ID, Kind::Depth, Flags::NONE, &[(7, 1)], &[]));
    assert_eq!(book_after(&snapshot(ID, Flags::REFRESH, 2, narrow)), Some((2, narrow)));
    assert_eq!(book_after(&change), Some((3, narrow)));
    assert_eq!(book_after(&snapshot(ID, Flags::REFRESH, 3, wide)), Some((3, narrow)), "it is skipped");
    assert_eq!(book_after(&extension[..3]), Some((3, narrow)));
    assert_eq!(book_after(&extension[3..]), Some((9, wide)));
    assert_eq!(book_after(&[extension[0], change[0]]), None, "abandoned");
    assert_eq!(book_after(&snapshot(ID, Flags::NONE, 4, whole)), Some((4, whole)));

    assert_eq!(book_after(&[status(ID, State::Closed), status(ID, State::Live)]), None);
    assert_eq!(book_after(&[&[status(ID, State::Syncing)], &extension[..]].concat()), None);
    assert_eq!(book_after(&[status(ID, State::Live)]), Some((9, wide)));
}

fn define_with_every_field(rig: &mut Rig) {
    let definition = Definition {
        id: InstrumentId(5),
        venue: Venue::Starbase,
        class: InstrumentClass::OptionCombo,
        symbol: &"S".repeat(128),
        trading_status: &"t".repeat(24),
        qty_asset: &"q".repeat(32),
        price_asset: &"p".repeat(32),
        underlying: &"u".repeat(65),
        price_exponent: -4,
        qty_exponent: 2,
        tick_size: 11,
        step_size: 12,
        venue_id: Some(13),
        index_venue_id: Some(14),
        strike: Some(15),
        expiry_ns: Some(16),
        inverse: false,
        put: true,
        legs: &[(21, -1), (22, 2), (23, -3), (24, 4)],
        tick_bands: &[1, 2, 3, 4, 5, 6, 7].map(|band| (100 * band, band)),
    };
    rig.writer.define(&definition.build(), 0, 0, 0);
}

/// Every exponent, with mantissas on both sides of what a float holds.
fn extreme_trades() -> Vec<Record> {
    let mut random = fastrand::Rng::with_seed(3);
    let scaled = |exponent| Origin { price_exponent: exponent, qty_exponent: !exponent, ..origin(0) };
    let exponents = (i8::MIN..=i8::MAX).chain((-23..=23).cycle().take(300));
    let trades = exponents.map(|exponent| {
        let any = random.i64(-i64::MAX..) >> random.u32(..64);
        let price = random.choice([0, (1 << 53) + 1, -i64::MAX, any, any, any]).unwrap();
        trade(scaled(exponent), price, random.i64(0..))
    });
    trades.collect()
}

/// Depth that no engine writes: any flags, counts that do not fit, repeated prices and changes of scale.
fn disorderly_depth() -> Vec<Record> {
    let mut random = fastrand::Rng::with_seed(4);
    let records = (0..1500).map(|_| {
        let id = random.u32(..2);
        if random.u8(..20) == 0 {
            return status(id, *[State::Stale, State::Closed].get(random.usize(..8)).unwrap_or(&State::Live));
        }
        let mut bytes = origin(id).bbo(random.i64(..99), (0, 0), (0, 0)).to_bytes();
        bytes[8] = Kind::Depth as u8;
        bytes[9] = if random.bool() { 3 } else { random.u8(..16) };
        bytes[10] += u8::from(random.u8(..30) == 0);
        (bytes[48], bytes[49]) = (random.choice([0, 1, 2, 3, 4, 200]).unwrap(), random.u8(..6));
        for pair in bytes[56..120].as_chunks_mut::<16>().0 {
            pair.copy_from_slice([random.i64(-5..5), random.i64(0..3)].map(i64::to_le_bytes).as_flattened());
        }
        Record::from_bytes(&bytes)
    });
    records.collect()
}

#[test]
#[ignore = "needs a C++ compiler, the sanitizers, Python and pip"]
fn all_agree_on_a_real_engine_through_an_overrun_and_a_restart() {
    let venue =
        binance::Simulator::start(binance::Options { paused: true, depth: 20, ..<_>::default() }).unwrap();
    let probes = every_probe(venue.directory());
    let settings = json!({"engine": {"ring_slots": RING_SLOTS}});
    let config = venue.write_config(settings).unwrap();
    let start_engine = || Process::start(spinfeed(["run", "--config"]).arg(&config));
    let reach_the_truth = |readers: &mut Readers| {
        venue.advance(20);
        wait_until("the true books", || {
            let _ = readers.rust.drain();
            let feed = &readers.rust.feed;
            let is_true = |it: &Instrument| {
                let truth = venue.truth(it.symbol());
                let sizes = (truth.update_id, truth.bids.len(), truth.asks.len());
                feed.book(it.id())
                    .is_some_and(|it| (it.update_id(), it.bids().len(), it.asks().len()) == sizes)
            };
            feed.instruments().filter(is_true).count() == 3
        });
        readers.agree();
    };

    let engine = start_engine();
    let mut readers = Readers::attach(probes, &venue.control_socket(), -1);
    reach_the_truth(&mut readers);

    // Where a lapped reader resumes depends on the writer's position, so the engine is held still at both ends.
    freeze(&engine);
    readers.agree();
    readers.look_away(|rust| {
        engine.signal(Signal::CONT);
        wait_until("a lap", || {
            venue.advance(20);
            rust.feed.backlog() > RING_SLOTS as u64 + 1
        });
        // Once the engine has caught up, nothing more is on its way to lap a reader again.
        wait_until("the engine to catch up", || {
            let version = |id| rust.feed.latest_top(id).map(|top| top.value.update_id());
            rust.feed.instruments().all(|it| version(it.id()) == Some(venue.truth(it.symbol()).update_id))
        });
        freeze(&engine);
    });
    assert_eq!(readers.count("overrun"), 1);
    engine.signal(Signal::CONT);
    reach_the_truth(&mut readers);

    drop(engine);
    readers.agree_on(|polled| polled == Poll::Ended(End::Crashed));
    let engine = start_engine();
    readers.follow();
    reach_the_truth(&mut readers);
    engine.terminate().exited(0);
    readers.finish();
}
