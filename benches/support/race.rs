//! The same quotes through each side: at Poisson times for latency, and on loopback in a burst for throughput.

use std::time::{Duration, Instant};

use spinfeed::client::Client;
use spinfeed::internals::sim::binance::Stream;
use spinfeed::internals::sim::binance::market::Snapshot;
use spinfeed::market::{Kind, Record};

use super::cores::Cores;
use super::open_loop::{self, MESSAGES, poll};
use super::outcome::{Outcome, Round, run_rounds};
use super::path::{Path, PathKind};
use super::recording;
use super::rig::Rig;
use super::traffic::{Digest, Message, Traffic};
use super::venue::{Link, PATIENCE, Venue};

const WARM_UP_BURST_QUOTES: usize = 10_000;
/// With the others, fewer than the recording has, and fewer than the ring holds.
const BURST_QUOTES: usize = 60_000;
const QUOTES: usize = MESSAGES + WARM_UP_BURST_QUOTES + BURST_QUOTES;
const BURST_WRITE_BYTES: usize = 64 << 10;

/// A name, and how to start that side afresh for a round.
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
    rounds: usize,
) -> anyhow::Result<[Outcome; N]> {
    let cores = Cores::choose();
    let track = Track { venue: Venue::start_on(path, vec![workload.book.clone()], cores)?, path, cores };
    // Over a veth pair it is the venue, cutting its writes into segments, that limits a burst.
    let quotes = &workload.quotes[..if path.kind == PathKind::Loopback { QUOTES } else { MESSAGES }];
    Ok(run_rounds(sides.map(|(name, _)| name), rounds, |side| {
        let mut rig = sides[side].1(&track)?;
        let (link, reader) = (&mut rig.links[0], &mut rig.reader);
        let round = cores.as_venue(|| measure(link, reader, quotes));
        rig.stop().map(|()| round)
    }))
}

fn measure(link: &mut Link, reader: &mut Client, mut quotes: &[Message]) -> Round {
    let mut wire = Vec::new();
    quotes.iter().for_each(|quote| link.seal(&quote.payload, &mut wire));
    let (record_bytes, mut wire) = (wire.len() / quotes.len(), &wire[..]);
    let mut take = |count: usize| wire.split_off(..count * record_bytes).zip(quotes.split_off(..count));

    let (records, paced) = take(MESSAGES).expect("there are enough quotes");
    let send = |index| {
        let mut unsent = &records[index * record_bytes..][..record_bytes];
        while !unsent.is_empty() {
            unsent = link.write_some(unsent);
        }
    };
    let latency = open_loop::measure(reader, Kind::Bbo, send, |index, record| check(record, &paced[index]));
    let burst_ns = take(WARM_UP_BURST_QUOTES).zip(take(BURST_QUOTES)).map(|(warm_up, counted)| {
        burst(link, reader, warm_up);
        burst(link, reader, counted).as_nanos() as f64 / BURST_QUOTES as f64
    });
    Round { latency, burst_ns }
}

/// Keeps the socket full, and reads the ring between writes.
fn burst(link: &mut Link, reader: &mut Client, (mut wire, quotes): (&[u8], &[Message])) -> Duration {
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
