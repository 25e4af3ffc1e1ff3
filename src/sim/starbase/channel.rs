//! One product group's feeds: sequence numbers, the retransmit cache and packet boundaries.

use std::collections::VecDeque;

use super::link::{Datagram, Link, Stream};
use super::options::Options;
use super::time::nanos;
use super::wire::{self, Message};

/// The first channel's id in the venue's test environment.
const FIRST_CHANNEL_ID: i32 = 44_849;

pub(super) struct Channel {
    pub id: i32,
    pub restarts: u32,
    pub next_seq_num: i64,
    /// The time of the latest transaction.
    pub transact_ns: i64,
    /// The messages just below `next_seq_num`.
    pub cache: VecDeque<Message>,
    /// Coming messages that neither side will send.
    pub messages_to_lose: usize,
    index: usize,
    cache_messages: usize,
    /// The latest messages, not yet in packets.
    unsent: Vec<Message>,
    /// The venue does not promise that A and B number their snapshots alike, so here they do not.
    snapshot_seq_nums: [i64; 2],
    heartbeat_interval_ns: i64,
    last_sent_ns: i64,
}

impl Channel {
    pub fn new(index: usize, options: &Options, link: &mut Link) -> Self {
        Self {
            id: FIRST_CHANNEL_ID + index as i32,
            restarts: 0,
            next_seq_num: link.rng.i64(5_000_000_000..6_000_000_000),
            transact_ns: link.now_ns,
            cache: VecDeque::new(),
            messages_to_lose: 0,
            index,
            cache_messages: options.cache_messages,
            unsent: Vec::new(),
            snapshot_seq_nums: [(); 2].map(|()| link.rng.i64(40_000_000..50_000_000)),
            heartbeat_interval_ns: nanos(options.heartbeat_interval),
            last_sent_ns: link.now_ns,
        }
    }

    /// Gives `message` the next number, which is returned.
    pub fn publish(&mut self, message: Message) -> i64 {
        self.cache.push_back(message.clone());
        if self.cache.len() > self.cache_messages {
            self.cache.pop_front();
        }
        if self.messages_to_lose > 0 {
            debug_assert!(self.unsent.is_empty(), "a loss starts between flushes");
            self.messages_to_lose -= 1;
        } else {
            self.unsent.push(message);
        }
        self.next_seq_num += 1;
        self.next_seq_num - 1
    }

    /// Sends what has been published, or a heartbeat if one is due.
    pub fn flush(&mut self, link: &mut Link) {
        if self.unsent.is_empty() && link.now_ns - self.last_sent_ns < self.heartbeat_interval_ns {
            return;
        }
        self.last_sent_ns = link.now_ns;
        let messages = std::mem::take(&mut self.unsent);
        let first = self.next_seq_num - messages.len() as i64;
        self.send(Stream::Incremental, [first; 2], &messages, link);
    }

    pub fn send_snapshot(&mut self, messages: &[Message], link: &mut Link) {
        self.send(Stream::Snapshot, self.snapshot_seq_nums, messages, link);
        self.snapshot_seq_nums = self.snapshot_seq_nums.map(|first| first + messages.len() as i64);
    }

    /// Forgets the messages that have not been sent, as if nobody had been listening.
    pub fn discard_unsent(&mut self) {
        self.unsent.clear();
    }

    pub fn restart(&mut self) {
        self.restarts += 1;
        self.next_seq_num = 1;
        self.snapshot_seq_nums = [1; 2];
        self.cache.clear();
        self.unsent.clear();
    }

    /// A ends a packet with each transaction, and B wherever it likes. Either may come first.
    fn send(&self, stream: Stream, first_seq_nums: [i64; 2], messages: &[Message], link: &mut Link) {
        let kind = if stream == Stream::Incremental { wire::INCREMENTAL } else { wire::SNAPSHOT };
        for side in if link.rng.bool() { [0, 1] } else { [1, 0] } {
            let mut sent = 0;
            loop {
                let rest = &messages[sent..];
                let wanted = match side {
                    0 => rest.iter().position(Message::ends_transaction).map_or(rest.len(), |last| last + 1),
                    _ => link.rng.usize(1..=(2 * rest.len()).clamp(1, 48)),
                };
                let count = wanted.min(wire::messages_that_fit(rest));
                let seq_num = first_seq_nums[side] + sent as i64;
                let bytes = wire::packet(link.now_ns, seq_num, self.id, kind, &rest[..count]);
                link.send(Datagram { channel: self.index, stream, side, bytes });
                sent += count;
                if sent == messages.len() {
                    break;
                }
            }
        }
    }
}
