//! The same quotes through each side: at Poisson times for latency, and on loopback in a burst for throughput.

use std::time::{Duration, Instant};

use spinfeed::client::Client;
use spinfeed::internals::feed::Stream;
use spinfeed::internals::sim::binance::market::Snapshot;
use spinfeed::market::{Kind, Record};

use super::contest::{self, Contender, Outcome, ROUNDS_PER_HEAT};
use super::cores::Cores;
use super::open_loop::{self, Latency, MESSAGES, poll};
use super::path::{Path, PathKind};
use super::recording;
use super::rig::Rig;
use super::traffic::{Digest, Message, Traffic};
use super::venue::{Link, PATIENCE, Venue};

/// A heat's quotes are fewer than the recording has, and fewer than the ring holds.
const BURST_QUOTES: usize = 7_500;
const PACED_QUOTES: usize = ROUNDS_PER_HEAT * MESSAGES;
const QUOTES: usize = PACED_QUOTES + (1 + ROUNDS_PER_HEAT) * BURST_QUOTES;
const BURST_WRITE_BYTES: usize = 64 << 10;

/// A name, and how to start that side afresh for a heat.
pub type Side<'a> = (&'static str, &'a dyn Fn(&Track<'_>) -> anyhow::Result<Rig>);

/// What a side connects to, and where it runs.
pub struct Track<'a> {
    pub venue: Venue,
    pub path: &'a Path,
    pub cores: Cores,
}

/// One symbol's quotes.
pub struct Workload {
    book: Snapshot,
    quotes: Vec<Message>,
}

impl Workload {
    /// The recorded quotes if `folder` exists, and else simulated ones. It says which.
    pub fn load(folder: &std::path::Path) -> anyhow::Result<Self> {
        let (book, mut quotes, source) = if folder.exists() {
            let recording = recording::load(folder)?;
            (recording.first_book, recording.messages, "recorded")
        } else {
            let mut traffic = Traffic::new(1);
            (traffic.books().remove(0), traffic.take(&[Stream::BestBidAsk], QUOTES), "simulated")
        };
        quotes.retain(|message| message.stream == Stream::BestBidAsk);
        anyhow::ensure!(quotes.len() >= QUOTES, "{} has fewer than {QUOTES} quotes", folder.display());
        quotes.truncate(QUOTES);
        println!("The quotes are {source}, of {}.\n", book.listing.name);
        Ok(Self { book, quotes })
    }
}

/// Measures each side in each round. It panics unless every quote reaches the reader exactly and in order.
pub fn race<const N: usize>(
    path: &Path,
    workload: &Workload,
    sides: [Side<'_>; N],
    heats: usize,
) -> anyhow::Result<[Outcome; N]> {
    let cores = Cores::choose();
    // Over a veth pair it is the venue, cutting its writes into segments, that limits a burst.
    let quotes = &workload.quotes[..if path.kind == PathKind::Loopback { QUOTES } else { PACED_QUOTES }];
    // A venue each, since it has the engine's control socket.
    let track =
        |_| Ok(Track { venue: Venue::start_on(path, vec![workload.book.clone()], cores)?, path, cores });
    let tracks = (0..N).map(track).collect::<anyhow::Result<Vec<_>>>()?;
    contest::hold(sides.map(|(name, _)| name), heats, cores, |side| {
        let (mut rig, mut wire) = (sides[side].1(&tracks[side])?, Vec::new());
        quotes.iter().for_each(|quote| rig.links[0].seal(&quote.payload, &mut wire));
        Ok(Runner { rig, quotes, wire, sent: 0 })
    })
}

struct Runner<'a> {
    rig: Rig,
    quotes: &'a [Message],
    /// A record for each quote, all of one length.
    wire: Vec<u8>,
    sent: usize,
}

impl Runner<'_> {
    fn next(&mut self, count: usize) -> Option<(&mut Rig, &[u8], &[Message])> {
        let (first, record_bytes) = (self.sent, self.wire.len() / self.quotes.len());
        self.sent += count;
        let quotes = self.quotes.get(first..self.sent)?;
        Some((&mut self.rig, &self.wire[first * record_bytes..self.sent * record_bytes], quotes))
    }
}

impl Contender for Runner<'_> {
    fn latency(&mut self, seed: u64) -> Latency {
        let (Rig { links, reader, .. }, wire, quotes) = self.next(MESSAGES).expect("there are enough quotes");
        let mut records = wire.chunks(wire.len() / MESSAGES);
        let send = |_| {
            let mut unsent = records.next().unwrap_or_default();
            while !unsent.is_empty() {
                unsent = links[0].write_some(unsent);
            }
        };
        open_loop::measure(reader, Kind::Bbo, seed, send, |index, record| check(record, &quotes[index]))
    }

    fn burst_ns(&mut self) -> Option<f64> {
        let (Rig { links, reader, .. }, wire, quotes) = self.next(BURST_QUOTES)?;
        Some(burst(&mut links[0], reader, wire, quotes).as_nanos() as f64 / BURST_QUOTES as f64)
    }

    fn stop(self) -> anyhow::Result<()> {
        self.rig.stop()
    }
}

/// Keeps the socket full, and reads the ring between writes.
fn burst(link: &mut Link, reader: &mut Client, mut wire: &[u8], quotes: &[Message]) -> Duration {
    let (started, mut expected) = (Instant::now(), quotes.iter());
    while expected.len() > 0 {
        if let offered @ [_, ..] = &wire[..wire.len().min(BURST_WRITE_BYTES)] {
            wire = &wire[offered.len() - link.write_some(offered).len()..];
        }
        // Once all is written, the reader follows as closely as a strategy would.
        for _ in 0..if wire.is_empty() { 1_000 } else { reader.backlog() } {
            if let Some(record) = poll(reader, Kind::Bbo) {
                check(&record, expected.next().expect("more quotes came than were sent"));
            }
        }
        assert!(started.elapsed() < PATIENCE, "the handler stopped reading");
    }
    started.elapsed()
}

#[inline]
fn check(record: &Record, quote: &Message) {
    assert_eq!(Digest::default().read(record), Some(quote.digest), "{record:?} changed on its way");
}
