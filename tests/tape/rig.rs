//! Files, a scripted engine, and readers.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use spinfeed::client::{Client, Options, Poll, Start};
use spinfeed::internals::control::{Endpoint, EndpointOptions, Server};
use spinfeed::internals::emit::{DefinitionParts, DepthEvent, MemorySink, Origin};
use spinfeed::internals::relay::SegmentShape;
use spinfeed::internals::shm::{Writer, WriterOptions, monotonic_ns};
use spinfeed::internals::tape::format::FileHeader;
use spinfeed::internals::tape::{Destination, Item, Playlist, Recorder, Rotation, StartTime};
use spinfeed::market::{Flags, InstrumentId, Kind, Level, Record, Side};
use tempfile::TempDir;

use crate::script::{PERPETUAL, Sides, Truth};
use crate::support::{PATIENCE, Process, spinfeed, wait_for, wait_until};

pub const RING_SLOTS: usize = 1024;

/// A temporary folder.
pub struct TestDir(TempDir);

impl TestDir {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn socket(&self) -> PathBuf {
        self.path("control.sock")
    }

    /// The recordings in it, by name.
    pub fn tapes(&self) -> Vec<PathBuf> {
        let paths = std::fs::read_dir(self.0.path()).unwrap().map(|entry| entry.unwrap().path());
        let mut tapes =
            Vec::from_iter(paths.filter(|path| path.extension().is_some_and(|end| end == "tape")));
        tapes.sort();
        tapes
    }

    /// The command with these arguments, split at spaces, run in the folder.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = spinfeed(arguments.split(' '));
        command.current_dir(self.0.path());
        command
    }

    pub fn start(&self, arguments: &str) -> Process {
        Process::start(&mut self.command(arguments))
    }

    /// Records to `a.000001.tape` and so on, a block to each hundred records. Returns all the folder's files.
    pub fn record(&self, epoch: u64, records: &[Record], rotation: Rotation) -> Vec<PathBuf> {
        let destination = Destination::Numbered(self.path("a.tape"));
        let mut recorder = Recorder::create(&destination, rotation, header(epoch), &[]).unwrap();
        for block in records.chunks(100) {
            block.iter().for_each(|record| recorder.push(record).unwrap());
            recorder.flush().unwrap();
        }
        recorder.finish().unwrap();
        self.tapes()
    }

    /// A reader from the oldest record, with both kinds of book.
    pub fn attach(&self) -> Client {
        reader().start(Start::Oldest).attach(self.socket()).unwrap()
    }
}

/// A ring and control socket that publish what the test says.
pub struct ScriptedEngine {
    writer: Writer,
    server: Server,
    parts: DefinitionParts,
    pub book_requests: usize,
}

impl ScriptedEngine {
    pub fn start(socket: &Path) -> Self {
        let options = WriterOptions {
            ring_slots: RING_SLOTS,
            max_instruments: 4,
            huge_pages: false,
            wants_positions: true,
        };
        let (writer, segment, _) = Writer::create(options).unwrap();
        let endpoint = Endpoint::claim(socket, EndpointOptions::default()).unwrap();
        let server = Server::start(endpoint, segment, 8, writer.counters()).unwrap();
        Self { writer, server, parts: DefinitionParts::default(), book_requests: 0 }
    }

    /// Publishes at once, whether or not that laps a reader.
    pub fn publish(&mut self, records: &[Record]) {
        for record in records {
            if record.kind() != Kind::Instrument {
                self.writer.publish(*record, record.publish_ns());
            } else if let Some(instrument) = self.parts.push(record) {
                self.writer.define(&instrument, record.event_ns(), record.recv_ns(), record.publish_ns());
            }
        }
    }

    /// Publishes so that one reader gets everything.
    pub fn feed(&mut self, records: &[Record]) {
        for piece in records.chunks(RING_SLOTS / 2) {
            self.publish(piece);
            self.await_reader();
        }
    }

    /// Waits until a reader has attached and read everything.
    pub fn await_reader(&mut self) {
        self.serve_until("a reader", |engine| {
            engine.server.positions().any(|at| at == Some(engine.writer.next_seq()))
        });
    }

    pub fn serve_until(&mut self, what: &str, mut condition: impl FnMut(&Self) -> bool) {
        wait_until(what, || {
            self.writer.heartbeat(monotonic_ns());
            self.server.turn(Duration::ZERO, |_| self.book_requests += 1).unwrap();
            condition(self)
        });
    }

    pub fn close(self) {
        self.writer.close();
    }
}

pub fn header(epoch: u64) -> FileHeader {
    FileHeader { part: 0, epoch, shape: SegmentShape::new(RING_SLOTS, 4) }
}

pub fn reader() -> Options {
    Options::new().books(true).orders(true).wait(PATIENCE).stall_after(PATIENCE)
}

/// The files' stream, and whether they are undamaged.
pub fn stream(files: &[PathBuf], start: Option<StartTime>) -> (Vec<Record>, bool) {
    let (mut playlist, mut records) = (Playlist::open(files, start).unwrap(), Vec::new());
    while let Some(item) = playlist.next_item().unwrap() {
        if let Item::Records(more) = item {
            records.extend(more);
        }
    }
    (records, playlist.ensure_undamaged().is_ok())
}

/// The next thing that is not `Idle`.
pub fn next(client: &mut Client) -> Poll {
    wait_for("a record", || Some(client.poll()).filter(|polled| *polled != Poll::Idle))
}

/// Whether the client has exactly these books.
pub fn has_books(client: &Client, truths: &[Truth]) -> bool {
    let orders = client.orders(PERPETUAL).map(|book| {
        let side =
            |side| book.orders(side).map(|order| (order.price.mantissa, order.qty.mantissa, order.order_id));
        [Side::Buy, Side::Sell].map(|it| side(it).collect())
    });
    orders == Some(truths[PERPETUAL.index()].orders())
        && (0..).zip(truths).all(|(id, truth)| {
            client
                .book(InstrumentId(id))
                .is_some_and(|book| sides(book.bids(), book.asks()) == truth.levels())
        })
}

pub fn sides(bids: impl Iterator<Item = Level>, asks: impl Iterator<Item = Level>) -> Sides {
    let raw = |level: Level| (level.price.mantissa, level.qty.mantissa, 0);
    [bids.map(raw).collect(), asks.map(raw).collect()]
}

/// A snapshot of the first instrument, whose bids are complete from 100 down to `lowest_bid`.
pub fn partial_snapshot(lowest_bid: i64) -> Vec<Record> {
    let mut sink = MemorySink::default();
    let mut event = DepthEvent::new(Origin::default(), Kind::Depth, Flags::SNAPSHOT, 1);
    event.limit_range(&mut sink, [Some(lowest_bid), None]);
    (lowest_bid..=100).rev().for_each(|price| event.push(&mut sink, Side::Buy, (price, 1)));
    event.finish(&mut sink);
    sink.records
}

/// A definition is published at one time, which a script's is not.
pub fn but_for_definition_times(records: &[Record]) -> Vec<Record> {
    let level = |&record: &Record| match record.kind() {
        Kind::Instrument => crate::script::with_word(record, 4, 0),
        _ => record,
    };
    records.iter().map(level).collect()
}
