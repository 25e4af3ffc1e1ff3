//! `spinfeed bridge uds`, as its clients see it.

use std::collections::BTreeMap;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use rustix::process::Signal;
use spinfeed::internals::emit::Origin;
use spinfeed::market::{Flags, Kind, Record, State};
use tempfile::TempDir;

use crate::rig::{RING_SLOTS, Rig, delisting, depth, origin, refresh, snapshot, status, trade, values};
use crate::script::{SYMBOLS, Script};
use crate::support::{PATIENCE, Process, spinfeed};
use crate::toolchain::freeze;

const HEARTBEAT: [u8; 3] = [0xFF, 0, 0];
const EVENT_US: i64 = 1_700_000_000_123_456;
const WHOLE: u8 = 3;
const TOP_ONLY: u8 = 4;
const VOID: u8 = 8;

struct Bridge {
    process: Process,
    folder: TempDir,
}

struct Subscriber(UnixStream);

#[derive(Debug, PartialEq)]
struct Depth {
    kind: u8,
    flags: u8,
    bids: Vec<(f64, f64)>,
    asks: Vec<(f64, f64)>,
    symbol: String,
}

impl Bridge {
    fn start(publisher: &str, flags: &[&str]) -> (Rig, Self) {
        let folder = tempfile::tempdir().unwrap();
        let config = format!("engine: {{control_socket: s}}\npublisher: {{uds_path: feed, {publisher}}}\n");
        std::fs::write(folder.path().join("config.yaml"), config).unwrap();
        let rig = Rig::start(&folder.path().join("s"));
        let mut command = spinfeed(["bridge", "uds", "--config", "config.yaml"]);
        let process = Process::start(command.args(flags).current_dir(folder.path()));
        process.wait_for_stderr("attached");
        (rig, Self { process, folder })
    }

    fn path(&self) -> PathBuf {
        self.folder.path().join("feed")
    }

    fn dial(&self) -> Subscriber {
        let socket = UnixStream::connect(self.path()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Subscriber(socket)
    }

    fn connect(&self) -> Subscriber {
        let mut subscriber = self.dial();
        assert_eq!(subscriber.any().unwrap(), HEARTBEAT);
        subscriber
    }
}

impl Subscriber {
    /// A whole message, or the end. Half a message fails the test.
    fn any(&mut self) -> Option<Vec<u8>> {
        let mut message = vec![0; 3];
        if self.0.read(&mut message[..1]).unwrap() == 0 {
            return None;
        }
        self.0.read_exact(&mut message[1..]).unwrap();
        message.resize(3 + usize::from(u16::from_le_bytes([message[1], message[2]])), 0);
        self.0.read_exact(&mut message[3..]).unwrap();
        Some(message)
    }

    fn depth(&mut self) -> Depth {
        Depth::parse(&self.next().unwrap())
    }
}

/// Heartbeats are left out.
impl Iterator for Subscriber {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        let started = std::time::Instant::now();
        std::iter::from_fn(|| self.any())
            .inspect(|_| assert!(started.elapsed() < PATIENCE, "nothing but heartbeats"))
            .find(|message| *message != HEARTBEAT)
    }
}

impl Depth {
    fn parse(message: &[u8]) -> Self {
        let [bids, asks] = [20, 22].map(|at| usize::from(u16::from_le_bytes([message[at], message[at + 1]])));
        let (levels, symbol) = message[24..].split_at(16 * (bids + asks));
        let floats = Vec::from_iter(levels.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)));
        let mut bids_and_asks = Vec::from_iter(floats.chunks(2).map(|pair| (pair[0], pair[1])));
        let (asks, symbol) = (bids_and_asks.split_off(bids), String::from_utf8(symbol.into()).unwrap());
        Self { kind: message[0], flags: message[19], bids: bids_and_asks, asks, symbol }
    }

    fn of_x(kind: u8, flags: u8, bids: &[(f64, f64)]) -> Self {
        Self { kind, flags, bids: bids.into(), asks: Vec::new(), symbol: "X".into() }
    }

    fn void() -> Self {
        Self::of_x(4, WHOLE | VOID, &[])
    }
}

fn quote(update_id: i64) -> Record {
    origin(0).bbo(update_id, (1, 1), (2, 2))
}

fn floats<const N: usize>(values: [f64; N]) -> Vec<u8> {
    values.map(f64::to_le_bytes).concat()
}

#[test]
fn each_type_of_message_is_right_to_the_byte() {
    let (mut rig, bridge) = Bridge::start("", &[]);
    let mut client = bridge.connect();
    assert_eq!(bridge.path().metadata().unwrap().permissions().mode() & 0o777, 0o600);
    rig.list(0, "币USDT");
    let (time, symbol) = (&EVENT_US.to_le_bytes()[..], "币USDT".as_bytes());

    // Multiplying by 1e-8 misses the bid's quantity by a bit, and dividing by 1e8 misses the ask's price.
    let fine = Origin { price_exponent: -8, qty_exponent: -8, ..origin(0) };
    let (bid, ask) = ((2_535_190_003, 3), (9_007_199_254_740_993, 100_000_000));
    rig.publish(&[fine.bbo(7, bid, ask), fine.bbo(8, (5, 0), ask), trade(origin(0), -1234, 5)]);
    let ask_price: f64 = "90071992.54740993".parse().unwrap();
    for (update_id, bid) in [(7_i64, [25.35190003, 3e-8]), (8, [0.0, 0.0])] {
        let values = [floats(bid), floats([ask_price, 1.0])].concat();
        assert_eq!(
            client.next().unwrap(),
            [&[1, 55, 0], time, &update_id.to_le_bytes(), &values, symbol].concat()
        );
    }
    let (id, values, transact_us) = (77_i64.to_le_bytes(), floats([-12.34, 0.005]), 9_i64.to_le_bytes());
    assert_eq!(
        client.next().unwrap(),
        [&[2, 48, 0], time, &id, &values, &transact_us, &[2], symbol].concat()
    );

    rig.publish(&[status(0, State::Live)]);
    for (kind, flags, message, message_flags) in [
        (Kind::Depth, Flags::SNAPSHOT, 4, WHOLE),
        (Kind::Depth, Flags::NONE, 3, WHOLE),
        (Kind::Depth, Flags::SNAPSHOT, 4, WHOLE),
        (Kind::Depth20, Flags::NONE, 4, WHOLE | TOP_ONLY),
    ] {
        rig.publish(&depth(0, kind, flags, &[(200, 1), (100, 2)], &[(300, 3)]));
        let (head, levels) = ([message_flags, 2, 0, 1, 0], floats([2.0, 0.001, 1.0, 0.002, 3.0, 0.003]));
        let wanted = [&[message, 76, 0], time, &42_i64.to_le_bytes(), &head, &levels, symbol].concat();
        assert_eq!(client.next().unwrap(), wanted);
    }
    assert_eq!(client.any().unwrap(), HEARTBEAT);

    let path = bridge.path();
    bridge.process.terminate().exited(0);
    assert_eq!((client.next(), path.exists()), (None, false));
}

#[test]
fn a_long_event_is_split_and_a_late_client_starts_with_the_book() {
    let (mut rig, bridge) = Bridge::start("write_timeout: 60", &[]);
    let mut early = bridge.connect();
    rig.list(0, "X");
    let side = |sign: i64| Vec::from_iter((1..=2600).map(|at| (sign * at * 100, 1000)));
    rig.publish(&depth(0, Kind::Depth, refresh(), &side(-1), &side(1)));
    let parts = [(); 6].map(|()| early.depth());
    assert_eq!(parts.each_ref().map(|part| part.flags), [1, 0, 0, 0, 0, 2]);
    assert!(parts.iter().flat_map(|part| part.bids.clone()).eq((1..=2600).map(|at| (-f64::from(at), 1.0))));
    assert!(parts.iter().flat_map(|part| part.asks.clone()).eq((1..=2600).map(|at| (f64::from(at), 1.0))));

    let mut late = bridge.connect();
    assert_eq!([(); 6].map(|()| late.depth()), parts);
    // Neither that nor another reader's refresh reaches a client that has the book.
    rig.publish(&depth(0, Kind::Depth, refresh(), &side(-1), &side(1)));
    rig.publish(&[quote(1)]);
    assert_eq!([early, late].map(|mut client| client.next().unwrap()[0]), [1, 1]);
}

#[test]
fn clients_that_join_at_any_moment_end_with_the_true_books() {
    let (mut rig, bridge) = Bridge::start("max_clients: 100, write_timeout: 60", &[]);
    let script = Script::new(5, 300);
    assert!(script.records.len() < RING_SLOTS);
    let joined = script.records.chunks(150).map(|records| {
        let client = bridge.connect();
        rig.publish(records);
        client
    });
    let clients = Vec::from_iter(joined);
    rig.publish(&[quote(-1)]);
    for mut client in clients {
        let mut books = BTreeMap::<String, [BTreeMap<i64, i64>; 2]>::new();
        let mut has_all_changes = false;
        while !has_all_changes || books.len() < SYMBOLS.len() {
            let message = client.next().unwrap();
            has_all_changes |= message[11..19] == (-1_i64).to_le_bytes();
            let Some(depth) = matches!(message[0], 3 | 4).then(|| Depth::parse(&message)) else { continue };
            match (depth.kind, depth.flags) {
                (4, WHOLE) => drop(books.insert(depth.symbol.clone(), <_>::default())),
                (4, flags) if flags & VOID != 0 => drop(books.remove(&depth.symbol)),
                (4, _) => continue,
                _ => assert!(books.contains_key(&depth.symbol), "a diff without a book"),
            }
            for (side, levels) in
                books.get_mut(&depth.symbol).into_iter().flatten().zip([depth.bids, depth.asks])
            {
                side.extend(
                    levels
                        .iter()
                        .map(|level| ((level.0 * 1e2).round() as i64, (level.1 * 1e8).round() as i64)),
                );
                side.retain(|_, qty| *qty != 0);
            }
        }
        for (symbol, truth) in SYMBOLS.iter().zip(&script.truths) {
            let truth = truth.levels().map(|side| BTreeMap::from_iter(side.iter().map(|it| (it.0, it.1))));
            assert_eq!(books[*symbol], truth);
        }
    }
}

#[test]
fn a_snapshot_of_a_live_book_is_sent_once_with_no_void_and_closing_voids_everything() {
    let (mut rig, bridge) = Bridge::start("", &[]);
    let mut client = bridge.connect();
    rig.list(0, "X");
    rig.publish(&snapshot(0, Flags::REFRESH, 2, [Some(99), None]));
    rig.publish(&snapshot(0, Flags::NONE, 9, [Some(92), None]));
    let sent = [(); 2].map(|()| client.depth()).map(|depth| (depth.kind, depth.flags, depth.bids.len()));
    assert_eq!(sent, [(4, WHOLE, 2), (4, WHOLE, 9)]);

    rig.publish(&[status(0, State::Stale), quote(1), status(0, State::Closed)]);
    assert_eq!(
        (client.depth(), client.next().unwrap()[0], client.depth()),
        (Depth::void(), 1, Depth::void())
    );
    rig.publish(&[status(0, State::Syncing)]);
    rig.publish(&snapshot(0, Flags::NONE, 3, [None; 2]));
    rig.publish(&[status(0, State::Live)]);
    assert_eq!(client.depth().bids.len(), 3);
}

#[test]
fn every_doubt_voids_the_book_and_a_snapshot_follows() {
    let (mut rig, bridge) = Bridge::start("", &["--follow"]);
    let mut client = bridge.connect();
    let book = |price| depth(0, Kind::Depth, refresh(), &[(price, 1000)], &[]);
    let mut expect =
        |messages: &[Depth]| messages.iter().for_each(|wanted| assert_eq!(client.depth(), *wanted));
    let snapshot = |price| Depth::of_x(4, WHOLE, &[(price, 1.0)]);
    rig.list(0, "X");
    rig.publish(&book(100));
    expect(&[snapshot(1.0)]);

    rig.publish(&[status(0, State::Stale)]);
    rig.publish(&depth(0, Kind::Depth, Flags::NONE, &[(100, 0), (200, 1000)], &[]));
    rig.publish(&[status(0, State::Live)]);
    expect(&[Depth::void(), snapshot(2.0)]);

    rig.stall();
    expect(&[Depth::void()]);
    rig.resume();
    expect(&[snapshot(2.0)]);

    freeze(&bridge.process);
    rig.publish(&depth(0, Kind::Depth, Flags::NONE, &[(7, 7); 4], &[]).repeat(RING_SLOTS + 1));
    bridge.process.signal(Signal::CONT);
    assert!(rig.request().levels);
    rig.publish(&book(300));
    expect(&[Depth::void(), snapshot(3.0)]);

    rig.crash();
    let mut rig = Rig::start(&bridge.folder.path().join("s"));
    rig.list(0, "X");
    rig.publish(&book(400));
    expect(&[Depth::void(), snapshot(4.0)]);
}

#[test]
fn a_quote_without_a_book_is_voided_too_and_the_engines_end_is_the_bridges() {
    for (end, code) in [(Rig::close as fn(Rig), 0), (Rig::crash, 1)] {
        let (mut rig, bridge) = Bridge::start("", &[]);
        let client = bridge.connect();
        rig.list(0, "X");
        let (syncing, live, stale) =
            (status(0, State::Syncing), status(0, State::Live), status(0, State::Stale));
        rig.publish(&[syncing, live, quote(1), stale, syncing, live, quote(2)]);
        end(rig);
        let messages = Vec::from_iter(client);
        assert_eq!(Vec::from_iter(messages.iter().map(|message| message[0])), [1, 4, 1, 4]);
        assert_eq!(Depth::parse(&messages[1]), Depth::void());
        bridge.process.wait().exited(code);
    }
}

#[test]
fn a_client_that_stops_reading_delays_nobody_and_is_dropped_between_messages() {
    for (timeout, is_dropped) in [("write_timeout: 3600", false), ("write_timeout: 0.05", true)] {
        let (mut rig, bridge) = Bridge::start(timeout, &[]);
        let (stuck, mut keen) = (bridge.connect(), bridge.connect());
        rig.list(0, "X");
        // A round fits the socket, so the keen client is never blocked, however late this thread runs.
        let mut sent = Vec::new();
        for round in 0..300 {
            rig.publish(&Vec::from_iter((0..50).map(|at| quote(50 * round + at))));
            rig.publish(&depth(0, Kind::Depth20, Flags::NONE, &[(round, 1); 1234], &[]));
            sent.extend(keen.by_ref().take(52));
        }
        assert_eq!(sent.len(), 300 * 52);
        if is_dropped {
            bridge.process.wait_for_stderr("dropped client 1: it read nothing for 50ms");
        }
        let received = Vec::from_iter(stuck.take(sent.len()));
        assert!(!received.is_empty() && sent.starts_with(&received));
        assert_eq!(received.len() < sent.len(), is_dropped);
    }
}

#[test]
fn a_client_with_a_backlog_holds_up_neither_the_next_engine_nor_the_end() {
    let (mut rig, bridge) = Bridge::start("write_timeout: 3600", &["--follow"]);
    let (stuck, mut keen) = (bridge.connect(), bridge.connect());
    rig.list(0, "X");
    for _ in 0..50 {
        rig.publish(&depth(0, Kind::Depth20, Flags::NONE, &[(1, 1); 1000], &[]));
        keen.depth();
    }
    rig.close();
    let mut rig = Rig::start(&bridge.folder.path().join("s"));
    rig.list(0, "X");
    rig.publish(&[quote(1)]);
    assert_eq!((keen.depth(), keen.next().unwrap()[0]), (Depth::void(), 1));
    bridge.process.signal(Signal::TERM);
    assert_eq!(keen.next(), None);
    assert_eq!(stuck.count(), 52);
    bridge.process.wait().exited(0);
}

#[test]
fn clients_beyond_the_limit_are_turned_away_until_one_leaves() {
    let (_rig, bridge) = Bridge::start("max_clients: 2", &[]);
    let (first, _second) = (bridge.connect(), bridge.connect());
    assert_eq!(bridge.dial().any(), None);
    bridge.process.wait_for_stderr("raise publisher.max_clients");
    // Unlike a close, this holds even if another test's child has just inherited the descriptor.
    first.0.shutdown(std::net::Shutdown::Both).unwrap();
    bridge.connect();

    let mut second = spinfeed(["bridge", "uds", "--config", "config.yaml"]);
    let refusal = Process::run(second.current_dir(bridge.folder.path())).exited(1).stderr;
    assert!(refusal.contains("another process is already serving"), "{refusal}");
}

/// The messages for `values(_, price)` of the symbol X.
fn value_messages(price: f64) -> [Vec<u8>; 3] {
    let none = f64::NAN;
    let bodies = [
        (5, floats([price, 0.5, none])),
        (6, floats([0.25, none, none, none, price, 12.5])),
        (7, floats([price])),
    ];
    bodies.map(|(kind, body)| {
        [&[kind, body.len() as u8 + 9, 0], &EVENT_US.to_le_bytes()[..], &body, b"X"].concat()
    })
}

#[test]
fn values_reach_a_late_client_and_are_made_up_for_after_an_overrun() {
    let (mut rig, bridge) = Bridge::start("", &[]);
    let mut early = bridge.connect();
    rig.list(0, "X");
    rig.publish(&[&values(0, 100)[..], &[delisting(0)]].concat());
    rig.list(1, "X");
    rig.publish(&values(1, 200));
    assert_eq!(Vec::from_iter(early.by_ref().take(6)), [1.0, 2.0].map(value_messages).concat());
    let mut late = bridge.connect();
    assert_eq!(Vec::from_iter(late.by_ref().take(3)), value_messages(2.0));

    freeze(&bridge.process);
    rig.publish(&values(1, 300)[..2]);
    rig.publish(&[status(1, State::Live); RING_SLOTS]);
    rig.publish(&[values(1, 400)[1], values(1, 500)[1]]);
    rig.close();
    bridge.process.signal(Signal::CONT);
    let wanted = [(3.0, 0), (4.0, 1), (5.0, 1)].map(|(price, at)| value_messages(price)[at].clone());
    assert_eq!([Vec::from_iter(early), Vec::from_iter(late)], [wanted.clone(), wanted]);
}
