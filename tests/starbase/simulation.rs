//! The protocol against the simulated exchange, with an imaginary network and clock.
//!
//! `SPINFEED_SEEDS=1000 cargo test --profile quick --test starbase` tries more seeds.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use fastrand::Rng;
use spinfeed::internals::emit::MemorySink;
use spinfeed::internals::sim::starbase::{self as sim, Exchange, Fault, Faults, Listing, Stream, status};
use spinfeed::internals::venue::starbase::{ChannelCounters, LogEvent, Now, Source, Starbase};

use crate::model::Reader;

const TURN_NS: i64 = 250_000;
const TURNS_A_SECOND: usize = 4000;

struct World {
    rng: Rng,
    now_ns: i64,
    exchange: Exchange,
    feed: Starbase,
    sink: MemorySink,
    reader: Reader,
    /// The gateways' answers on their way, by time of arrival.
    replies: BTreeMap<i64, (usize, Vec<u8>)>,
}

/// How many seeds to try. Fewer than usual would not reach the totals that show a test did its work.
pub fn seeds(usual: u64) -> u64 {
    std::env::var("SPINFEED_SEEDS").map_or(usual, |count| usual.max(count.parse().unwrap()))
}

impl World {
    /// Every other seed has the worst network, and the rest anything up to it. The feed joins late.
    fn new(seed: u64, cache_messages: usize) -> Self {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let mut up_to = |worst: f64| if seed.is_multiple_of(2) { worst } else { worst * rng.f64() };
        let faults = Faults {
            loss: [up_to(0.2), up_to(0.2)],
            duplication: up_to(0.05),
            reordering: up_to(0.05),
            retransmit_loss: up_to(0.2),
            retransmit_rejects: up_to(0.2),
            ..Faults::default()
        };
        let options = sim::Options {
            seed,
            faults,
            cache_messages,
            depth: [4, 8, 24][seed as usize % 3],
            history: true,
            snapshot_interval: Duration::from_millis(50),
            heartbeat_interval: Duration::from_millis(100),
            ..sim::Options::default()
        };
        let mut now_ns = 1_800_000_000_000_000_000;
        let mut exchange = Exchange::new(&options, now_ns);
        for _ in 0..rng.usize(..400) {
            now_ns += TURN_NS;
            exchange.advance(now_ns);
            while exchange.pop_datagram().is_some() {}
        }
        let mut feed = Starbase::new(crate::script::options());
        (0..exchange.channels()).for_each(|_| feed.add_channel(2, now_ns as u64));
        let (sink, reader, replies) = Default::default();
        Self { rng, now_ns, exchange, feed, sink, reader, replies }
    }

    fn run(&mut self, turns: usize) {
        for _ in 0..turns {
            self.now_ns += TURN_NS;
            let now = Now { monotonic_ns: self.now_ns as u64, recv_ns: self.now_ns };
            self.exchange.advance(self.now_ns);
            while let Some(sim::Datagram { channel, stream, side, bytes }) = self.exchange.pop_datagram() {
                let source = if stream == Stream::Snapshot {
                    Source::Snapshot(side)
                } else {
                    Source::Incremental(side)
                };
                self.feed.on_datagram(channel, source, &bytes, now, &mut self.sink);
                self.resume(now);
            }
            while let Some(due) = self.replies.first_entry().filter(|entry| *entry.key() <= self.now_ns) {
                let (channel, bytes) = due.remove();
                self.feed.on_datagram(channel, Source::Gateway, &bytes, now, &mut self.sink);
            }
            self.resume(now);
            self.feed.check_timeouts(now, &mut self.sink);
            self.reader.read(&mut self.sink, &self.exchange);
        }
    }

    /// Takes none to two steps, so that datagrams find large jobs at every stage.
    fn resume(&mut self, now: Now) {
        for _ in 0..self.rng.usize(0..=2) * usize::from(self.feed.is_busy()) {
            self.feed.resume(now, &mut self.sink, |request| {
                if let Some(reply) = self.exchange.retransmit(request.channel, &request.bytes) {
                    self.replies.insert(self.now_ns + self.rng.i64(0..4 * TURN_NS), (request.channel, reply));
                }
            });
        }
    }

    /// Stops the order flow but not the losses, after which every book must become the exchange's.
    fn settle(&mut self) {
        self.exchange.set_paused(true);
        self.run(3 * TURNS_A_SECOND);
        self.reader.assert_current(&self.exchange);
        assert_eq!(self.exchange.stats().violations, [""; 0]);
        let resting = self.exchange.listings().into_iter().map(|listing| self.exchange.truth(&listing.name));
        let resting: usize = resting.map(|truth| truth.bids.len() + truth.asks.len()).sum();
        assert_eq!(self.feed.order_count(), resting, "every dropped book has been freed");
    }

    fn total(&self, counter: fn(ChannelCounters) -> u64) -> u64 {
        (0..self.exchange.channels()).map(|channel| counter(self.feed.counters(channel))).sum()
    }

    fn inject_random_fault(&mut self, round: usize) {
        let (channel, listing) = (self.rng.usize(..2), self.rng.choice(self.exchange.listings()).unwrap());
        let name = listing.name;
        let faults = match self.rng.u8(..9) {
            0 => vec![Fault::Lose(channel, self.rng.usize(1..200))],
            1 => vec![Fault::Retransmits(self.rng.bool())],
            2 => vec![Fault::Lose(channel, 20), Fault::Sweep(name), Fault::Evict(channel)],
            3 => vec![Fault::Sweep(name), Fault::UnknownTemplate(channel)],
            4 => vec![Fault::Truncate(name)],
            5 if listing.quantity_exponent > -3 => vec![Fault::Rescale(name)],
            6 if round < 10 => vec![Fault::List(Listing::perpetual(round as i64, &format!("NEW-{round}")))],
            7 => vec![Fault::Status(name.clone(), status::HALTED), Fault::Status(name, status::OPEN)],
            _ => vec![Fault::ChangeTick(name)],
        };
        faults.into_iter().for_each(|fault| self.exchange.inject(fault).unwrap());
    }
}

#[test]
fn with_retransmit_available_books_are_exact_and_no_trade_is_lost_or_repeated() {
    let mut recovered = 0;
    for seed in 0..seeds(8) {
        let mut world = World::new(seed, 100_000);
        world.run(TURNS_A_SECOND);
        let mut joined_at = HashMap::new();
        while let Some((channel, event)) = world.feed.pop_log_event() {
            if let LogEvent::Joined { seq, .. } = event {
                joined_at.insert(channel, seq);
            }
        }
        world.exchange.inject(Fault::Lose(0, 400)).unwrap();
        world.exchange.inject(Fault::Sweep("BTC-PERPETUAL".into())).unwrap();
        world.run(2 * TURNS_A_SECOND);
        world.settle();

        let sent = world.exchange.trades().iter().filter(|trade| trade.seq_num >= joined_at[&trade.channel]);
        let mut sent = Vec::from_iter(sent.map(|it| (it.match_id, it.price, it.quantity, it.taker_sells)));
        sent.sort_unstable();
        world.reader.trades.sort_unstable();
        assert_eq!(world.reader.trades, sent);
        assert!(sent.len() > 100 && world.reader.comparisons > 500);
        assert_eq!(
            world.total(|it| it.lost_messages + it.mismatches + it.restarts + it.malformed_packets),
            0
        );
        recovered += world.total(|it| it.recovered_messages);
    }
    assert!(recovered > 1000);
}

#[test]
fn through_restarts_evictions_and_bad_messages_a_live_book_is_the_matching_engine_s() {
    let (mut lost, mut comparisons) = (0, 0);
    for seed in 0..seeds(12) {
        let mut world = World::new(seed, 500);
        world.run(TURNS_A_SECOND / 4);
        for round in 0..24 {
            match round {
                8 | 16 => world.exchange.inject(Fault::Restart(world.rng.usize(..2))).unwrap(),
                _ => world.inject_random_fault(round),
            }
            let turns = world.rng.usize(1..TURNS_A_SECOND / 3);
            world.run(turns);
        }
        world.exchange.inject(Fault::Retransmits(true)).unwrap();
        world.settle();

        let mut unseen = HashSet::<_>::from_iter(world.exchange.trades().iter().map(|trade| trade.match_id));
        assert!(world.reader.trades.iter().all(|trade| unseen.remove(&trade.0)), "a trade came twice");
        assert_eq!([world.total(|it| it.restarts), world.total(|it| it.mismatches)], [2, 0]);
        (lost, comparisons) =
            (lost + world.total(|it| it.lost_messages), comparisons + world.reader.comparisons);
    }
    assert!(lost > 100 && comparisons > 5000, "{lost} lost, {comparisons} comparisons");
}
