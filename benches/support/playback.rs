//! Sends messages to the engine on a schedule, and checks that each reaches the reader exactly.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use spinfeed::client::Poll;

use super::rig::Rig;
use super::traffic::{Digest, Message};
use super::venue::{PATIENCE, Venue};

const MAX_WRITE_BYTES: usize = 64 << 10;
/// Read between writes. More than one write can cause, so that the reader keeps up.
const RECORDS_PER_PASS: usize = 8_192;

/// Messages that are sealed and ready to go. It panics on any record that they do not call for.
pub struct Playback<'a> {
    rig: &'a mut Rig,
    /// For each link.
    wires: Vec<Wire>,
    /// Each message's link, and where it ends on that link's wire.
    ends: Vec<(usize, usize)>,
    /// For each symbol, its messages to come, by index and digest.
    awaited: Vec<VecDeque<(usize, Digest)>>,
    partial: Digest,
    unread: usize,
}

#[derive(Clone, Default)]
struct Wire {
    bytes: Vec<u8>,
    released: usize,
    written: usize,
}

impl<'a> Playback<'a> {
    pub fn new(rig: &'a mut Rig, venue: &Venue, messages: &[Message]) -> Self {
        let mut carriers = HashMap::new();
        for (index, link) in rig.links.iter().enumerate() {
            carriers.extend(link.streams.iter().filter_map(|name| Some((name.split_once('@')?.0, index))));
        }
        let link_of = Vec::from_iter(venue.symbols.iter().map(|name| carriers[&*name.to_ascii_lowercase()]));
        let (mut wires, mut awaited) =
            (vec![Wire::default(); rig.links.len()], vec![VecDeque::new(); link_of.len()]);
        let seal = |(index, message): (usize, &Message)| {
            let link = link_of[message.symbol];
            rig.links[link].seal(&message.payload, &mut wires[link].bytes);
            awaited[message.symbol].push_back((index, message.digest));
            (link, wires[link].bytes.len())
        };
        let ends = messages.iter().enumerate().map(seal).collect();
        Self { rig, wires, ends, awaited, partial: Digest::default(), unread: messages.len() }
    }

    /// Keeps the sockets full. Returns the nanoseconds that each message took after the first `warm_up`.
    pub fn burst(mut self, warm_up: usize) -> f64 {
        (0..self.ends.len()).for_each(|index| self.release(index));
        let [_, ns_per_message] = [self.unread - warm_up, 0].map(|unread_after| {
            let (started, unread_before) = (Instant::now(), self.unread);
            while self.unread > unread_after {
                self.pass(drop);
                assert!(started.elapsed() < PATIENCE, "{} messages never came", self.unread);
            }
            started.elapsed().as_nanos() as f64 / (unread_before - self.unread) as f64
        });
        ns_per_message
    }

    /// Sends each message once the one before has been read. Returns their latencies in nanoseconds.
    pub fn one_at_a_time(mut self, pause: Duration) -> Vec<f64> {
        let count = self.ends.len();
        let time_one = |index| {
            let rested = Instant::now();
            while rested.elapsed() < pause {}
            self.release(index);
            let (sent, mut latency) = (Instant::now(), None);
            loop {
                self.pass(|_| latency = Some(sent.elapsed()));
                match latency {
                    Some(latency) => return latency.as_nanos() as f64,
                    None => assert!(sent.elapsed() < PATIENCE, "message {index} never came"),
                }
            }
        };
        (0..count).map(time_one).collect()
    }

    /// Sends each message when it is due, whatever became of the others. Returns when each was read.
    pub fn open_loop(mut self, due: &[Duration]) -> Vec<Duration> {
        // Not zero, which would leave the pages untouched.
        let (mut read_at, mut next) = (vec![Duration::MAX; due.len()], 0);
        let started = Instant::now();
        while self.unread > 0 {
            let now = started.elapsed();
            while due.get(next).is_some_and(|&due| due <= now) {
                self.release(next);
                next += 1;
            }
            self.pass(|index| read_at[index] = started.elapsed());
            assert!(now < PATIENCE, "{} messages never came", self.unread);
        }
        read_at
    }

    fn release(&mut self, index: usize) {
        let (link, end) = self.ends[index];
        self.wires[link].released = end;
    }

    /// Writes once to each link, and then reads the ring.
    #[inline(always)]
    fn pass(&mut self, mut on_message: impl FnMut(usize)) {
        for (wire, link) in self.wires.iter_mut().zip(&mut self.rig.links) {
            if let offered @ [_, ..] =
                &wire.bytes[wire.written..wire.released.min(wire.written + MAX_WRITE_BYTES)]
            {
                wire.written += offered.len() - link.write_some(offered).len();
            }
        }
        for _ in 0..RECORDS_PER_PASS {
            let record = match self.rig.reader.poll() {
                Poll::Record(record) => record,
                Poll::Idle | Poll::Stalled { .. } => return,
                other => panic!("the reader found {other:?}"),
            };
            if let Some(digest) = self.partial.read(&record) {
                let awaited = self.awaited[record.instrument().index()].pop_front();
                let (index, wanted) = awaited.expect("more messages came than were sent");
                on_message(index);
                assert_eq!(digest, wanted, "message {index} changed on its way, ending in {record:?}");
                self.unread -= 1;
            }
        }
    }
}
