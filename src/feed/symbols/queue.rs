//! Messages that came too early: before their book's snapshot, or before the message that they follow.
//!
//! They wait decoded, in blocks from one pool, so that a busy symbol can use what quiet ones do not.

use crate::feed::limits::{MESSAGE_BYTES, QUEUED_MESSAGES};
use crate::feed::message::{Arrival, Header};

const NONE: u32 = u32::MAX;
const PAIRS_PER_BLOCK: usize = 11;
/// No encoding spends fewer than 8 bytes on what becomes one pair.
const MAX_PAIRS: usize = MESSAGE_BYTES / 8;

/// The unit that messages are stored in: one level, or part of a trade.
pub type Pair = (i64, i64);

/// The memory behind every [`Queue`].
pub struct Pool {
    blocks: Box<[Block]>,
    first_free: u32,
    free_count: usize,
}

/// One stream's waiting messages, in order of id.
#[derive(Debug)]
pub struct Queue {
    head: u32,
    tail: u32,
    len: u32,
    /// The connections that have gone past the gap before the head, and so will never fill it.
    passed: u16,
}

/// All of a queued message but its pairs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Queued {
    pub header: Header,
    pub recv_ns: i64,
    pub queued_ns: u64,
    pub pairs: u32,
    /// How many of the pairs, from the first, are bids.
    pub bid_count: u32,
    /// Whether it is a whole book among diffs.
    pub is_snapshot: bool,
    /// The connections that have delivered it.
    pub senders: u16,
}

/// What became of a message that was offered to a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offer {
    Queued,
    Duplicate,
    Full,
}

/// Only a message's first block uses `message`, `earlier` and `later`.
#[derive(Clone)]
struct Block {
    message: Queued,
    earlier: u32,
    later: u32,
    /// The rest of the message, or the next free block.
    next: u32,
    pairs: [Pair; PAIRS_PER_BLOCK],
}

impl Queued {
    pub(in crate::feed) fn new(header: Header, pairs: usize, arrival: &Arrival) -> Self {
        let &Arrival { recv_ns, now_ns: queued_ns, sender: senders } = arrival;
        Self {
            header,
            recv_ns,
            queued_ns,
            pairs: pairs.try_into().unwrap_or(u32::MAX),
            senders,
            ..Self::default()
        }
    }

    /// Its size, as a measure of the work that it takes.
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.pairs as usize * size_of::<Pair>()
    }

    fn ids(&self) -> (i64, i64) {
        (self.header.first_id, self.header.last_id)
    }

    fn blocks(&self) -> usize {
        (self.pairs as usize).div_ceil(PAIRS_PER_BLOCK).max(1)
    }
}

impl Pool {
    /// Touches all of its memory, so that no page fault comes later.
    pub fn new(bytes: usize) -> Self {
        let count = bytes / size_of::<Block>();
        let block =
            |next| Block { message: Queued::default(), earlier: NONE, later: NONE, next, pairs: [(0, 0); _] };
        Self { blocks: (1..=count as u32).map(block).collect(), first_free: 0, free_count: count }
    }

    /// A buffer that any message fits in.
    pub fn message_buffer() -> Vec<Pair> {
        Vec::with_capacity(MAX_PAIRS)
    }

    pub fn used_bytes(&self) -> usize {
        (self.blocks.len() - self.free_count) * size_of::<Block>()
    }

    /// Takes blocks from the front of the free list, where they are already chained.
    fn store(&mut self, message: &Queued, mut pairs: impl Iterator<Item = Pair>) -> Option<u32> {
        self.free_count = self.free_count.checked_sub(message.blocks())?;
        let first = self.first_free;
        for _ in 0..message.blocks() {
            let block = &mut self.blocks[self.first_free as usize];
            block.pairs.iter_mut().zip(&mut pairs).for_each(|(slot, pair)| *slot = pair);
            self.first_free = block.next;
        }
        Some(first)
    }

    fn release(&mut self, first: u32, mut read: impl FnMut(&[Pair])) {
        let (mut at, mut pairs_left) = (first, self.block(first).message.pairs as usize);
        loop {
            let block = &mut self.blocks[at as usize];
            read(&block.pairs[..pairs_left.min(PAIRS_PER_BLOCK)]);
            self.free_count += 1;
            if pairs_left <= PAIRS_PER_BLOCK {
                block.next = std::mem::replace(&mut self.first_free, first);
                return;
            }
            (at, pairs_left) = (block.next, pairs_left - PAIRS_PER_BLOCK);
        }
    }

    fn block(&mut self, at: u32) -> &mut Block {
        &mut self.blocks[at as usize]
    }
}

impl Queue {
    pub const EMPTY: Self = Self { head: NONE, tail: NONE, len: 0, passed: 0 };

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn len(&self) -> u32 {
        self.len
    }

    pub fn head(&self, pool: &Pool) -> Option<Queued> {
        pool.blocks.get(self.head as usize).map(|block| block.message)
    }

    /// Whether all of these connections have gone past the gap before the head.
    pub fn is_passed_by(&self, connections: u16) -> bool {
        connections & !self.passed == 0
    }

    /// Puts a message in its place, which is nearly always the end.
    pub fn offer(&mut self, pool: &mut Pool, message: Queued, pairs: impl Iterator<Item = Pair>) -> Offer {
        self.passed |= message.senders;
        let (mut earlier, mut later) = (self.tail, NONE);
        while let Some(block) = pool.blocks.get_mut(earlier as usize) {
            match block.message.ids().cmp(&message.ids()) {
                std::cmp::Ordering::Less => break,
                std::cmp::Ordering::Greater => (earlier, later) = (block.earlier, earlier),
                std::cmp::Ordering::Equal => {
                    block.message.senders |= message.senders;
                    return Offer::Duplicate;
                }
            }
        }
        let fits = self.len < QUEUED_MESSAGES && message.pairs as usize <= MAX_PAIRS;
        let Some(at) = fits.then(|| pool.store(&message, pairs)).flatten() else { return Offer::Full };
        let block = pool.block(at);
        (block.message, block.earlier, block.later) = (message, earlier, later);
        *(if earlier == NONE { &mut self.head } else { &mut pool.block(earlier).later }) = at;
        *(if later == NONE { &mut self.tail } else { &mut pool.block(later).earlier }) = at;
        self.len += 1;
        Offer::Queued
    }

    /// Moves the first message's pairs into `pairs`.
    pub fn pop(&mut self, pool: &mut Pool, pairs: &mut Vec<Pair>) {
        pairs.clear();
        self.remove_head(pool, |piece| pairs.extend_from_slice(piece));
    }

    /// Forgets the first message, if there is one.
    pub fn skip(&mut self, pool: &mut Pool) {
        self.remove_head(pool, |_| {});
    }

    pub fn clear(&mut self, pool: &mut Pool) {
        (0..self.len).for_each(|_| self.skip(pool));
    }

    fn remove_head(&mut self, pool: &mut Pool, read: impl FnMut(&[Pair])) {
        if self.is_empty() {
            return;
        }
        let later = pool.block(self.head).later;
        pool.release(self.head, read);
        if later == NONE {
            *self = Self::EMPTY;
            return;
        }
        let block = pool.block(later);
        block.earlier = NONE;
        (self.head, self.len, self.passed) = (later, self.len - 1, block.message.senders);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn queues_that_share_a_small_pool_agree_with_tree_maps() {
        let (mut pool, mut random, mut popped) =
            (Pool::new(8 << 10), fastrand::Rng::with_seed(5), Vec::new());
        let mut queues = [(); 2].map(|()| (Queue::EMPTY, BTreeMap::new()));
        let mut offers = Vec::new();
        for _ in 0..20_000 {
            let (queue, model) = &mut queues[random.usize(..2)];
            if random.u8(..5) < 2 {
                assert_eq!(queue.head(&pool).map(|head| head.header.first_id), model.keys().next().copied());
                queue.pop(&mut pool, &mut popped);
                assert_eq!(popped, model.pop_first().map_or(Vec::new(), |(_, pairs)| pairs));
                continue;
            }
            let id = random.i64(..).rem_euclid(50);
            let pairs = Vec::from_iter((0..random.i64(0..=34)).map(|at| (at, random.i64(..))));
            let header = Header { first_id: id, last_id: id, ..Header::default() };
            let message = Queued::new(header, pairs.len(), &Arrival::default());
            let offer = queue.offer(&mut pool, message, pairs.iter().copied());
            assert_eq!(offer == Offer::Duplicate, model.contains_key(&id));
            if offer == Offer::Queued {
                model.insert(id, pairs);
            }
            offers.push(offer);
        }
        assert!([Offer::Queued, Offer::Duplicate, Offer::Full].iter().all(|offer| offers.contains(offer)));
        queues.iter_mut().for_each(|(queue, _)| queue.clear(&mut pool));
        assert_eq!(pool.used_bytes(), 0);
    }
}
