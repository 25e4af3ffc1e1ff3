//! What all symbols use.

use std::collections::VecDeque;
use std::ops::Range;

use super::queue::{Pair, Pool};
use crate::feed::adapter::Adapter;
use crate::feed::counters::FeedCounters;
use crate::feed::limits::{QUEUE_BYTES, QUEUE_BYTES_PER_SYMBOL};
use crate::feed::log_event::LogQueue;
use crate::feed::message::{Arrival, Stream};
use crate::feed::settings::Settings;
use crate::feed::shards::ShardPlan;
use crate::market::Reason;

/// The work lists hold each symbol or shard at most once, so they never grow.
pub(super) struct Shared<A: Adapter> {
    /// The time, and the connection being read.
    pub arrival: Arrival,
    pub keeps_books: bool,
    pub deepens_snapshots: bool,
    pub shards: Box<[Shard]>,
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
    pub symbols: Range<usize>,
    /// The connections that could still deliver a missing message.
    pub senders: u16,
    /// How many times one of those has gone.
    pub senders_lost: u32,
    /// Whether it has an active connection.
    pub is_connected: bool,
    pub last_outage: Reason,
    /// The symbols that have yet to be told of that outage, and of the connection that ended it.
    pub outage_pending: Range<usize>,
    pub connection_pending: Range<usize>,
}

impl<A: Adapter> Shared<A> {
    pub fn new(settings: &Settings, plan: &ShardPlan, symbols: usize, arrival: Arrival) -> Self {
        let shard = |(symbols, _)| Shard {
            symbols,
            senders: 0,
            senders_lost: 0,
            is_connected: false,
            last_outage: Reason::Starting,
            outage_pending: 0..0,
            connection_pending: 0..0,
        };
        Self {
            arrival,
            keeps_books: settings.streams.contains(&Stream::Depth),
            deepens_snapshots: settings.snapshot_depth.is_none(),
            shards: plan.shards().map(shard).collect(),
            shards_per_group: plan.shards_per_group(),
            shard_in_group: Stream::ALL.map(|stream| plan.shard_in_group(stream) as u8),
            counters: FeedCounters { symbols: symbols as u64, ..FeedCounters::default() },
            log: LogQueue::new(),
            pool: Pool::new(settings.queue_bytes.unwrap_or(QUEUE_BYTES + symbols * QUEUE_BYTES_PER_SYMBOL)),
            dequeued: Pool::message_buffer(),
            scheduled: VecDeque::with_capacity(symbols),
            snapshot_list: VecDeque::with_capacity(symbols),
            shards_to_notify: VecDeque::with_capacity(plan.shard_count()),
        }
    }

    /// The shard that takes a stream, in the group that begins with `first_shard`.
    #[inline]
    pub fn shard_index(&self, first_shard: u16, stream: Stream) -> usize {
        usize::from(first_shard) + usize::from(self.shard_in_group[stream as usize])
    }

    /// Whether every shard of that group has an active connection.
    pub fn is_group_connected(&self, first_shard: u16) -> bool {
        self.shards[first_shard.into()..][..self.shards_per_group].iter().all(|shard| shard.is_connected)
    }
}
