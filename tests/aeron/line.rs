//! An engine, a sender and a receiver on the test's thread, with an imaginary network and clock between them.

use std::collections::VecDeque;
use std::time::Duration;

use spinfeed::client::Client;
use spinfeed::internals::bridge::aeron::{Receiver, Sender};
use spinfeed::internals::relay::{Relay, SegmentShape, ServeOptions};
use spinfeed::internals::shm::monotonic_ns;
use spinfeed::market::Record;
use tempfile::TempDir;

use crate::checked_reader::CheckedReader;
use crate::support::wait_until;

pub const RING_SLOTS: usize = 2048;
/// A script's three price-level books, and its one of orders.
pub const BOOKS: usize = 4;
const STEP_NS: u64 = 10_000_000;
/// So slow that the stream goes on between the pieces of a snapshot.
const SNAPSHOT_RATE: u32 = 300;
const MAX_MESSAGE_BYTES: usize = 8192;

pub struct Line {
    folder: TempDir,
    pub engine: Relay,
    /// The engine's reader.
    pub truth: CheckedReader,
    pub sender: Sender,
    /// Sent, and not yet delivered.
    pub network: VecDeque<Vec<u8>>,
    pub receiver: Receiver,
    pub now_ns: u64,
}

impl Line {
    pub fn new() -> Self {
        let (folder, now_ns) = (tempfile::tempdir().unwrap(), monotonic_ns());
        let (mut engine, truth) = start_engine(&folder);
        let sender = start_sender(&folder, &mut engine, now_ns);
        let receiver =
            Receiver::new(ServeOptions::new(folder.path().join("far")), Duration::from_secs(1)).unwrap();
        Self { folder, engine, truth, sender, network: VecDeque::new(), receiver, now_ns }
    }

    /// Returns the sender that there was.
    pub fn replace_sender(&mut self) -> Sender {
        let sender = start_sender(&self.folder, &mut self.engine, self.now_ns);
        std::mem::replace(&mut self.sender, sender)
    }

    /// Ends the engine and starts the next, of which the sender knows nothing yet.
    pub fn replace_engine(&mut self, end: impl FnOnce(Relay)) {
        let folder = tempfile::tempdir().unwrap();
        let (engine, truth) = start_engine(&folder);
        end(std::mem::replace(&mut self.engine, engine));
        std::fs::rename(folder.path().join("near"), self.folder.path().join("near")).unwrap();
        self.truth = truth;
    }

    /// A reader of the receiver's ring. Time stands still meanwhile.
    pub fn attach(&mut self) -> CheckedReader {
        let socket = self.folder.path().join("far");
        serving(
            || _ = self.receiver.turn(self.now_ns.max(monotonic_ns())).unwrap(),
            || CheckedReader::attach(&socket),
        )
    }

    /// Time passes, and the engine publishes these records.
    pub fn publish(&mut self, records: &[Record]) {
        self.now_ns += STEP_NS;
        for record in records {
            self.engine.publisher.push(record);
            self.truth.watch();
        }
        self.engine.serve(Duration::ZERO).unwrap();
        while self.engine.turn(self.now_ns).unwrap() {}
        self.truth.watch();
    }

    pub fn send(&mut self) {
        self.network.extend(std::iter::from_fn(|| self.sender.next_message(self.now_ns).map(<[u8]>::to_vec)));
    }

    pub fn deliver(&mut self) {
        self.network.drain(..).for_each(|message| self.receiver.receive(&message, self.now_ns).unwrap());
        self.receiver.turn(self.now_ns).unwrap();
    }

    /// One step in which nothing goes wrong.
    pub fn step(&mut self, records: &[Record]) {
        self.publish(records);
        self.send();
        self.deliver();
    }

    /// Plays the records a few to a step, with `reader` watching.
    pub fn play(&mut self, records: &[Record], reader: &mut CheckedReader) {
        for records in records.chunks(5) {
            self.step(records);
            reader.watch();
        }
    }

    /// Some seconds in which the market is quiet.
    pub fn rest(&mut self, seconds: u64, reader: &mut CheckedReader) {
        for _ in 0..seconds * 1_000_000_000 / STEP_NS {
            self.step(&[]);
            reader.watch();
        }
    }
}

fn start_engine(folder: &TempDir) -> (Relay, CheckedReader) {
    let options = ServeOptions::new(folder.path().join("near"));
    let mut engine =
        Relay::start(options.claim().unwrap(), &options, SegmentShape::new(RING_SLOTS, 4), false).unwrap();
    let truth = serving(|| engine.serve(Duration::ZERO).unwrap(), || CheckedReader::attach(&options.socket));
    (engine, truth)
}

fn start_sender(folder: &TempDir, engine: &mut Relay, now_ns: u64) -> Sender {
    let attach = || Client::attach(folder.path().join("near")).unwrap();
    Sender::new(
        serving(|| engine.serve(Duration::ZERO).unwrap(), attach),
        MAX_MESSAGE_BYTES,
        SNAPSHOT_RATE,
        now_ns,
    )
}

fn serving<T: Send>(mut serve: impl FnMut(), attach: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let attaching = scope.spawn(attach);
        wait_until("a reader to attach", || {
            serve();
            attaching.is_finished()
        });
        attaching.join().unwrap()
    })
}
