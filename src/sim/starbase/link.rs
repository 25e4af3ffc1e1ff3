//! The network between the exchange and its listeners, with its faults.

use std::collections::{BTreeMap, VecDeque};

use fastrand::Rng;

use super::options::Faults;
use super::time::nanos;
use super::truth::Stats;

/// The two streams of a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stream {
    /// Changes as they happen.
    Incremental,
    /// The repeating snapshots of every book.
    Snapshot,
}

/// A UDP payload and where it goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    /// The index of the channel.
    pub channel: usize,
    /// Which of its streams.
    pub stream: Stream,
    /// 0 for feed A, 1 for feed B.
    pub side: usize,
    /// The packet.
    pub bytes: Vec<u8>,
}

pub(super) struct Link {
    pub faults: Faults,
    pub stats: Stats,
    /// Apart from the market's, so that faults do not change the order flow.
    pub rng: Rng,
    pub now_ns: i64,
    pub arrived: VecDeque<Datagram>,
    /// By time of arrival, then by order of sending.
    delayed: BTreeMap<(i64, u64), Datagram>,
}

impl Link {
    pub fn new(faults: Faults, rng: Rng, now_ns: i64) -> Self {
        Self {
            faults,
            stats: Stats::default(),
            rng,
            now_ns,
            arrived: VecDeque::new(),
            delayed: BTreeMap::new(),
        }
    }

    pub fn advance(&mut self, now_ns: i64) {
        self.now_ns = self.now_ns.max(now_ns);
        while let Some(due) = self.delayed.first_entry().filter(|entry| entry.key().0 <= now_ns) {
            self.arrived.push_back(due.remove());
        }
    }

    pub fn send(&mut self, datagram: Datagram) {
        self.stats.datagrams += 1;
        if self.with_probability(self.faults.loss[datagram.side]) {
            self.stats.lost += 1;
            return;
        }
        if self.with_probability(self.faults.duplication) {
            self.stats.duplicated += 1;
            self.delay(datagram.clone());
        }
        if self.with_probability(self.faults.reordering) {
            self.stats.reordered += 1;
            return self.delay(datagram);
        }
        self.arrived.push_back(datagram);
    }

    pub fn with_probability(&mut self, probability: f64) -> bool {
        self.rng.f64() < probability
    }

    fn delay(&mut self, datagram: Datagram) {
        let due_ns = self.now_ns + self.rng.i64(0..=nanos(self.faults.max_delay));
        self.delayed.insert((due_ns, self.stats.duplicated + self.stats.reordered), datagram);
    }
}
