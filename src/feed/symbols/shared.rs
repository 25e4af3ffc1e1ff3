//! What all symbols use.

use std::collections::VecDeque;

use super::queue::{Pair, Pool};
use crate::feed::adapter::Adapter;
use crate::feed::book::Book;
use crate::feed::counters::FeedCounters;
use crate::feed::limits::{QUEUE_BYTES, QUEUE_BYTES_PER_SYMBOL, nanos};
use crate::feed::log_event::LogQueue;
use crate::feed::message::{Arrival, Stream};
use crate::feed::rest_limiter::MAX_REQUESTS_IN_FLIGHT;
use crate::feed::settings::Settings;
use crate::feed::shards::ShardPlan;
use crate::market::Reason;

/// The work lists hold each symbol or shard at most once, so they never grow.
pub(super) struct Shared<A: Adapter> {
    /// The time, and the connection being read.
    pub arrival: Arrival,
    pub keeps_books: bool,
    pub deepens_snapshots: bool,
    pub checks_top20: bool,
    pub data_timeout_ns: u64,
    /// By [`Stream`].
    takes: [bool; Stream::ALL.len()],
    /// Something suggests that the definitions are out of date.
    pub doubts_definitions: bool,
    /// Books to be freed on another thread.
    #[allow(clippy::vec_box, reason = "they came boxed, and a box is what must not be freed here")]
    pub garbage: Vec<Box<Book>>,
    pub shards: Vec<Shard>,
    shards_per_group: usize,
    /// By [`Stream`], which of a group's shards takes it.
    shard_in_group: [u8; Stream::ALL.len()],
    pub counters: FeedCounters,
    pub log: LogQueue<A::Error>,
    pub pool: Pool,
    /// Where a queued message is put together again.
    pub dequeued: Vec<Pair>,
    /// Symbols with a snapshot to publish or a queue to look at.
    pub scheduled: VecDeque<u16>,
    /// Symbols that may want a snapshot.
    pub snapshot_list: VecDeque<u16>,
    /// Shards with symbols that have yet to be told of an outage, or of its end.
    pub shards_to_notify: VecDeque<u16>,
}

pub(super) struct Shard {
    /// The connections that could still deliver a missing message.
    pub senders: u16,
    /// How many times one of those has gone.
    pub senders_lost: u32,
    /// Whether it has an active connection.
    pub is_connected: bool,
    /// The generation that all of those have reached.
    pub generation: u32,
    pub last_outage: Reason,
    /// From which position on its symbols have yet to be told of that outage, and of the connection that ended it.
    pub outage_pending: Option<usize>,
    pub connection_pending: Option<usize>,
}

impl<A: Adapter> Shared<A> {
    pub fn new(settings: &Settings, plan: &ShardPlan, symbols: usize, arrival: Arrival) -> Self {
        Self {
            arrival,
            keeps_books: settings.streams.contains(&Stream::Depth),
            deepens_snapshots: settings.snapshot_depth.is_none(),
            checks_top20: settings.checks_top20,
            data_timeout_ns: nanos(settings.connection.data_timeout),
            takes: Stream::ALL.map(|stream| settings.streams.contains(&stream)),
            doubts_definitions: false,
            garbage: Vec::with_capacity(settings.max_symbols + MAX_REQUESTS_IN_FLIGHT),
            shards: Vec::with_capacity(plan.max_line_count()),
            shards_per_group: plan.shards_per_group(),
            shard_in_group: Stream::ALL.map(|stream| plan.shard_in_group(stream) as u8),
            counters: FeedCounters::default(),
            log: LogQueue::new(),
            pool: Pool::new(settings.queue_bytes.unwrap_or(QUEUE_BYTES + symbols * QUEUE_BYTES_PER_SYMBOL)),
            dequeued: Pool::message_buffer(),
            scheduled: VecDeque::with_capacity(settings.max_symbols),
            snapshot_list: VecDeque::with_capacity(settings.max_symbols),
            shards_to_notify: VecDeque::with_capacity(plan.max_line_count()),
        }
    }

    pub fn grow_to(&mut self, shard_count: usize) {
        self.shards.resize_with(shard_count, || Shard {
            senders: 0,
            senders_lost: 0,
            is_connected: false,
            generation: 0,
            last_outage: Reason::Starting,
            outage_pending: None,
            connection_pending: None,
        });
    }

    #[inline]
    pub fn takes(&self, stream: Stream) -> bool {
        self.takes[stream as usize]
    }

    /// The first shard of the group that a shard belongs to.
    pub fn first_of_group(&self, shard: usize) -> u16 {
        (shard - shard % self.shards_per_group) as u16
    }

    /// The shard that takes a stream, in the group that begins with `first_shard`.
    #[inline]
    pub fn shard_index(&self, first_shard: u16, stream: Stream) -> usize {
        usize::from(first_shard) + usize::from(self.shard_in_group[stream as usize])
    }

    /// Whether every shard of that group has active connections, all of this generation or later.
    pub fn is_group_connected(&self, first_shard: u16, generation: u32) -> bool {
        self.shards[first_shard.into()..][..self.shards_per_group]
            .iter()
            .all(|shard| shard.is_connected && shard.generation >= generation)
    }
}
