//! The protocol and the simulated exchange, joined by an imaginary network and clock.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;
use spinfeed::internals::emit::MemorySink;
use spinfeed::internals::sim::starbase::{self as sim, Exchange, Stream};
use spinfeed::internals::venue::starbase::{ChannelCounters, Now, Options, Source, Starbase};

use crate::model::Reader;

const SETTLING_NS: i64 = 3_000_000_000;

pub struct World {
    pub rng: Rng,
    now_ns: i64,
    turn_ns: i64,
    /// Of the feed's large jobs. With few, datagrams find those jobs at every stage.
    pub steps_per_turn: RangeInclusive<usize>,
    pub exchange: Exchange,
    pub feed: Starbase,
    pub sink: MemorySink,
    pub reader: Reader,
    /// The gateways' answers on their way, by time of arrival.
    replies: BTreeMap<i64, (usize, Vec<u8>)>,
}

/// How many seeds to try. Fewer than usual would not reach the totals that show a test did its work.
pub fn seeds(usual: u64) -> u64 {
    std::env::var("SPINFEED_SEEDS").map_or(usual, |count| usual.max(count.parse().unwrap()))
}

impl World {
    /// The feed joins late.
    pub fn start(venue: &sim::Options, options: Options, turn: Duration) -> Self {
        println!("seed {}", venue.seed);
        let (mut rng, turn_ns) = (Rng::with_seed(venue.seed), turn.as_nanos() as i64);
        let mut now_ns = 1_800_000_000_000_000_000;
        let mut exchange = Exchange::new(venue, now_ns);
        for _ in 0..rng.usize(..400) {
            now_ns += turn_ns;
            exchange.advance(now_ns);
            while exchange.pop_datagram().is_some() {}
        }
        let mut feed = Starbase::new(options);
        (0..exchange.channels()).for_each(|_| feed.add_channel(2, now_ns as u64));
        let (sink, reader, replies) = Default::default();
        Self { rng, now_ns, turn_ns, steps_per_turn: 0..=2, exchange, feed, sink, reader, replies }
    }

    pub fn run(&mut self, turns: usize) {
        for _ in 0..turns {
            self.now_ns += self.turn_ns;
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

    fn resume(&mut self, now: Now) {
        for _ in 0..self.rng.usize(self.steps_per_turn.clone()) {
            if !self.feed.is_busy() {
                return;
            }
            let work = self.feed.resume(now, &mut self.sink, |request| {
                if let Some(reply) = self.exchange.retransmit(request.channel, &request.bytes) {
                    self.replies
                        .insert(self.now_ns + self.rng.i64(0..4 * self.turn_ns), (request.channel, reply));
                }
            });
            if work == 0 {
                return;
            }
        }
    }

    /// Stops the order flow but not the losses, after which every book must become the exchange's.
    pub fn settle(&mut self) {
        self.exchange.set_paused(true);
        self.run((SETTLING_NS / self.turn_ns) as usize);
        self.reader.assert_current(&self.exchange);
        assert_eq!(self.exchange.stats().violations, [""; 0]);
        let resting = self.exchange.listings().into_iter().map(|listing| self.exchange.truth(&listing.name));
        let resting: usize = resting.map(|truth| truth.bids.len() + truth.asks.len()).sum();
        assert_eq!(self.feed.order_count(), resting, "every dropped book has been freed");
    }

    pub fn total(&self, counter: fn(ChannelCounters) -> u64) -> u64 {
        (0..self.exchange.channels()).map(|channel| counter(self.feed.counters(channel))).sum()
    }
}
