//! Messages for books that await a snapshot, kept so that those after the snapshot's anchor can be replayed.

use super::message_cache::{MessageCache, SequencedMessage, WINDOW};
use crate::book::orders::mix;

const CHAINS: usize = 1 << 14;
const END_OF_CHAIN: i64 = i64::MIN;

/// Each message links to the one before it whose instrument has the same hash, so nothing need be known about
/// an instrument before its first message.
#[derive(Debug)]
pub(super) struct ReplayBuffer {
    cache: MessageCache,
    latest: Vec<i64>,
    /// The outcome of the last `select`, newest first.
    selected: Vec<i64>,
}

impl ReplayBuffer {
    pub fn new() -> Self {
        let selected = Vec::with_capacity(WINDOW as usize);
        Self { cache: MessageCache::new(), latest: vec![END_OF_CHAIN; CHAINS], selected }
    }

    /// Sequence numbers must rise.
    pub fn push(&mut self, venue_id: i64, message: &SequencedMessage<'_>) {
        let previous = std::mem::replace(&mut self.latest[chain_of(venue_id)], message.seq);
        self.cache.insert(message, previous);
    }

    /// Picks out an instrument's messages numbered above `after_seq`, and says whether they are all still there.
    pub fn select(&mut self, venue_id: i64, after_seq: i64) -> bool {
        self.selected.clear();
        let mut seq = self.latest[chain_of(venue_id)];
        while seq > after_seq {
            let Some((message, previous)) = self.cache.get(seq) else { return false };
            if message.frame.instrument_id() == Some(venue_id) {
                self.selected.push(seq);
            }
            seq = previous;
        }
        true
    }

    /// What `select` picked, oldest first.
    pub fn selected(&self) -> impl Iterator<Item = SequencedMessage<'_>> {
        self.selected.iter().rev().filter_map(|&seq| Some(self.cache.get(seq)?.0))
    }

    pub fn clear(&mut self) {
        self.cache.clear();
        self.latest.fill(END_OF_CHAIN);
    }
}

fn chain_of(venue_id: i64) -> usize {
    mix(venue_id as u64) as usize % CHAINS
}
