//! The bridge's throughput against bare Aeron's, over UDP on loopback, with a core for each end.
//!
//! The bridge goes from a full ring to another ring, with its checks, books and tables. Bare Aeron carries the
//! messages that a sender made of the same records beforehand, and only counts their bytes. Both have the same
//! drivers and channel settings.
//!
//! `cargo bench --features aeron --bench aeron_bridge [-- --rounds N]`

#[path = "support/mod.rs"]
mod support;

use std::net::UdpSocket;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use clap::Parser;
use spinfeed::client::{Client, Options, Poll, Start};
use spinfeed::internals::bridge::aeron::{
    Channel, MediaDriver, Publisher, Receiver, Sender, Subscriber, wire,
};
use spinfeed::internals::relay::{Relay, ServeOptions};
use spinfeed::internals::shm::monotonic_ns;
use spinfeed::market::Record;
use support::cores::Cores;
use support::stats::{Samples, Target, paired_ratios, shuffled_rounds};
use support::stream;

/// Most of a default ring.
const RECORDS_PER_ROUND: usize = 200_000;
const SNAPSHOT_RATE: u32 = 20_000;
/// The first byte of a bare message, which shares the bridge's stream.
const BARE: u8 = 0;
const STREAM_ID: i32 = 1;
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Parser)]
struct Args {
    /// How many times to measure each side.
    #[arg(long, default_value_t = 31, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

/// What the two threads share.
#[derive(Default)]
struct Far {
    bare_bytes: AtomicUsize,
    stop: AtomicBool,
}

/// The sending end.
struct Near {
    engine: Relay,
    sender: Sender,
    publisher: Publisher,
    far: Arc<Far>,
}

fn main() -> anyhow::Result<()> {
    let (rounds, cores, folder) = (Args::parse().rounds.into(), Cores::choose(), tempfile::tempdir()?);
    let address = UdpSocket::bind("127.0.0.1:0")?.local_addr()?;
    let channel: Channel = format!("aeron:udp?endpoint={address}").parse()?;
    let (far, far_socket) = (Arc::new(Far::default()), folder.path().join("far"));
    let receiving = cores.spawn_far({
        let (far, channel, socket) = (far.clone(), channel.clone(), far_socket.clone());
        move || receive(&far, &channel, &socket).expect("the receiver failed")
    });

    let publisher = Publisher::open(MediaDriver::open(None)?, &channel, STREAM_ID, &[])?;
    let market = stream::market(RECORDS_PER_ROUND);
    let messages = bare_messages(&folder.path().join("bare"), &market, publisher.max_message_bytes())?;
    let (engine, client) = stream::start_engine(&folder.path().join("near"), false)?;
    let sender = Sender::new(client, publisher.max_message_bytes(), SNAPSHOT_RATE, monotonic_ns());
    let mut near = Near { engine, sender, publisher, far: far.clone() };

    let seconds = cores.on_near(|| {
        let mut reader = near.connect(&far_socket)?;
        near.bridge(&stream::opening(), &mut reader)?;
        let measure = |side| if side == 0 { near.bridge(&market, &mut reader) } else { near.bare(&messages) };
        shuffled_rounds(2, rounds, measure)
            .into_iter()
            .map(Result::from_iter)
            .collect::<anyhow::Result<Vec<Vec<_>>>>()
    });
    far.stop.store(true, Ordering::Relaxed);
    receiving.join().unwrap();
    let seconds = seconds?;

    let bytes = messages.iter().map(Vec::len).sum::<usize>() as f64;
    for (name, seconds) in ["bridge", "bare Aeron"].into_iter().zip(&seconds) {
        let median = Samples::from_iter(seconds.iter().copied()).median();
        let (millions, gigabits) = (market.len() as f64 / median / 1e6, bytes * 8.0 / median / 1e9);
        println!("{name:<12}{millions:>6.2} million records a second, {gigabits:.2} Gbit/s");
    }
    Target::AtLeast(0.8).report("bridge_vs_bare_aeron", &paired_ratios(&seconds[1], &seconds[0]));
    Ok(())
}

fn receive(far: &Far, channel: &Channel, socket: &Path) -> anyhow::Result<()> {
    let mut receiver = Receiver::new(ServeOptions::new(socket.to_owned()), PATIENCE)?;
    let mut subscriber = Subscriber::open(MediaDriver::open(None)?, channel, STREAM_ID)?;
    let mut bare_bytes = 0;
    while !far.stop.load(Ordering::Relaxed) {
        let now_ns = monotonic_ns();
        subscriber.poll(now_ns, |message| {
            if message[0] != BARE {
                return receiver.receive(message, now_ns);
            }
            bare_bytes += message.len();
            far.bare_bytes.store(bare_bytes, Ordering::Relaxed);
            Ok(())
        })?;
        receiver.turn(now_ns)?;
    }
    Ok(())
}

/// What a sender makes of the market, without its restatements.
fn bare_messages(socket: &Path, market: &[Record], max_bytes: usize) -> anyhow::Result<Vec<Vec<u8>>> {
    let (mut engine, client) = stream::start_engine(socket, false)?;
    let now_ns = monotonic_ns();
    let mut sender = Sender::new(client, max_bytes, SNAPSHOT_RATE, now_ns);
    let mut send = |records: &[Record]| {
        records.iter().for_each(|record| engine.publisher.push(record));
        Vec::from_iter(std::iter::from_fn(|| sender.next_message(now_ns).map(<[u8]>::to_vec)))
    };
    send(&stream::opening());
    let (mut messages, mut records) = (send(market), Vec::new());
    messages
        .retain(|it| wire::decode(it, &mut records).is_ok_and(|header| header.kind == wire::kind::STREAM));
    messages.iter_mut().for_each(|message| message[0] = BARE);
    let carried = messages.iter().map(|it| (it.len() - wire::Header::BYTES) / Record::BYTES).sum::<usize>();
    ensure!(carried == market.len(), "the bare messages do not hold the market");
    Ok(messages)
}

impl Near {
    fn connect(&mut self, socket: &Path) -> anyhow::Result<Client> {
        std::thread::scope(|scope| {
            let attaching = scope.spawn(|| Options::new().start(Start::Oldest).wait(PATIENCE).attach(socket));
            while !attaching.is_finished() {
                self.turn()?;
                std::thread::yield_now();
            }
            Ok(attaching.join().unwrap()?)
        })
    }

    /// Fills the ring, and then times its way to the far one.
    fn bridge(&mut self, records: &[Record], reader: &mut Client) -> anyhow::Result<f64> {
        records.iter().for_each(|record| self.engine.publisher.push(record));
        let started = Instant::now();
        // The far ring's head is looked at only when all has been sent, so as not to slow its writer.
        while self.turn()? || reader.backlog() < records.len() as u64 {
            ensure!(started.elapsed() < PATIENCE, "the bridge has stopped");
        }
        let seconds = started.elapsed().as_secs_f64();
        for wanted in records {
            match reader.poll() {
                Poll::Record(record) if stream::is_same(&record, wanted) => {}
                other => bail!("the far ring has {other:?}, and not {wanted:?}"),
            }
        }
        Ok(seconds)
    }

    fn bare(&mut self, messages: &[Vec<u8>]) -> anyhow::Result<f64> {
        let wanted =
            self.far.bare_bytes.load(Ordering::Relaxed) + messages.iter().map(Vec::len).sum::<usize>();
        let started = Instant::now();
        for message in messages {
            self.publisher.send(message, monotonic_ns(), |_| started.elapsed() < PATIENCE)?;
        }
        while self.far.bare_bytes.load(Ordering::Relaxed) != wanted {
            self.publisher.media.turn(monotonic_ns())?;
            ensure!(started.elapsed() < PATIENCE, "bare Aeron has stopped");
        }
        Ok(started.elapsed().as_secs_f64())
    }

    /// One turn of `bridge aeron send`. Says whether there was a message.
    fn turn(&mut self) -> anyhow::Result<bool> {
        let now_ns = monotonic_ns();
        self.engine.heartbeat();
        let Some(message) = self.sender.next_message(now_ns) else {
            return self.publisher.media.turn(now_ns).map(|_| false);
        };
        let is_patient = |_| monotonic_ns() < now_ns + PATIENCE.as_nanos() as u64;
        self.publisher.send(message, now_ns, is_patient).map(|()| true)
    }
}
