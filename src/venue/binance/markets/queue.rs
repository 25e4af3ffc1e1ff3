//! Messages that came too early: before their book's snapshot, or before the message that they follow.
//!
//! They wait as they arrived, in blocks from one pool, so that a busy symbol can use what quiet ones do not.

use super::Arrival;
use crate::venue::binance::decode::Header;
use crate::venue::binance::limits::{MESSAGE_BYTES, QUEUED_MESSAGES};

const NONE: u32 = u32::MAX;
const PAYLOAD_BYTES: usize = 200;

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
    /// The connections that have gone past the hole before the head, and so will never fill it.
    passed: u16,
}

/// What is known about a waiting message without decoding it again.
#[derive(Clone, Copy, Debug, Default)]
pub struct Waiting {
    pub first_id: i64,
    pub last_id: i64,
    pub recv_ns: i64,
    pub queued_ns: u64,
    bytes: u32,
    senders: u16,
}

/// What became of a message that was offered to a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offer {
    Queued,
    Repeat,
    Full,
}

/// Only a message's first block uses `waiting`, `earlier` and `later`.
#[derive(Clone)]
struct Block {
    waiting: Waiting,
    earlier: u32,
    later: u32,
    /// The rest of the message, or the next free block.
    next: u32,
    payload: [u8; PAYLOAD_BYTES],
}

impl Pool {
    /// Touches all of its memory, so that no page fault comes later.
    pub fn new(bytes: usize) -> Self {
        let count = bytes / size_of::<Block>();
        let block =
            |next| Block { waiting: Waiting::default(), earlier: NONE, later: NONE, next, payload: [0; _] };
        Self { blocks: (1..=count as u32).map(block).collect(), first_free: 0, free_count: count }
    }

    /// A buffer that any message fits in.
    pub fn frame_buffer() -> Vec<u8> {
        Vec::with_capacity(MESSAGE_BYTES)
    }

    pub fn used_bytes(&self) -> usize {
        (self.blocks.len() - self.free_count) * size_of::<Block>()
    }

    /// Takes blocks from the front of the free list, where they are already chained.
    fn store(&mut self, frame: &[u8]) -> Option<u32> {
        self.free_count = self.free_count.checked_sub(frame.len().div_ceil(PAYLOAD_BYTES))?;
        let first = self.first_free;
        for piece in frame.chunks(PAYLOAD_BYTES) {
            let block = &mut self.blocks[self.first_free as usize];
            block.payload[..piece.len()].copy_from_slice(piece);
            self.first_free = block.next;
        }
        Some(first)
    }

    fn release(&mut self, first: u32, mut read: impl FnMut(&[u8])) {
        let (mut at, mut bytes_left) = (first, self.block(first).waiting.bytes as usize);
        loop {
            let block = &mut self.blocks[at as usize];
            read(&block.payload[..bytes_left.min(PAYLOAD_BYTES)]);
            self.free_count += 1;
            if bytes_left <= PAYLOAD_BYTES {
                block.next = std::mem::replace(&mut self.first_free, first);
                return;
            }
            (at, bytes_left) = (block.next, bytes_left - PAYLOAD_BYTES);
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

    pub fn head(&self, pool: &Pool) -> Option<Waiting> {
        pool.blocks.get(self.head as usize).map(|block| block.waiting)
    }

    /// Whether all of these connections have gone past the hole before the head.
    pub fn is_passed_by(&self, connections: u16) -> bool {
        connections & !self.passed == 0
    }

    /// Puts a message in its place, which is nearly always the end.
    pub fn offer(&mut self, pool: &mut Pool, frame: &[u8], header: &Header<'_>, arrival: &Arrival) -> Offer {
        self.passed |= arrival.sender;
        let (mut earlier, mut later) = (self.tail, NONE);
        while let Some(block) = pool.blocks.get_mut(earlier as usize) {
            match (block.waiting.first_id, block.waiting.last_id).cmp(&(header.first_id, header.last_id)) {
                std::cmp::Ordering::Less => break,
                std::cmp::Ordering::Greater => (earlier, later) = (block.earlier, earlier),
                std::cmp::Ordering::Equal => {
                    block.waiting.senders |= arrival.sender;
                    return Offer::Repeat;
                }
            }
        }
        let fits = self.len < QUEUED_MESSAGES && (1..=MESSAGE_BYTES).contains(&frame.len());
        let Some(at) = fits.then(|| pool.store(frame)).flatten() else { return Offer::Full };
        let block = pool.block(at);
        (block.earlier, block.later) = (earlier, later);
        block.waiting = Waiting {
            first_id: header.first_id,
            last_id: header.last_id,
            recv_ns: arrival.recv_ns,
            queued_ns: arrival.now_ns,
            bytes: frame.len() as u32,
            senders: arrival.sender,
        };
        *(if earlier == NONE { &mut self.head } else { &mut pool.block(earlier).later }) = at;
        *(if later == NONE { &mut self.tail } else { &mut pool.block(later).earlier }) = at;
        self.len += 1;
        Offer::Queued
    }

    /// Moves the first message into `frame`.
    pub fn pop(&mut self, pool: &mut Pool, frame: &mut Vec<u8>) {
        frame.clear();
        self.remove_head(pool, |piece| frame.extend_from_slice(piece));
    }

    /// Forgets the first message, if there is one.
    pub fn skip(&mut self, pool: &mut Pool) {
        self.remove_head(pool, |_| {});
    }

    pub fn clear(&mut self, pool: &mut Pool) {
        (0..self.len).for_each(|_| self.skip(pool));
    }

    fn remove_head(&mut self, pool: &mut Pool, read: impl FnMut(&[u8])) {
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
        (self.head, self.len, self.passed) = (later, self.len - 1, block.waiting.senders);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn queues_that_share_a_small_pool_agree_with_tree_maps() {
        let (mut pool, mut random, mut frame) = (Pool::new(8 << 10), fastrand::Rng::with_seed(5), Vec::new());
        let mut queues = [(); 2].map(|()| (Queue::EMPTY, BTreeMap::new()));
        let mut offers = Vec::new();
        for _ in 0..20_000 {
            let (queue, model) = &mut queues[random.usize(..2)];
            if random.u8(..5) < 2 {
                assert_eq!(queue.head(&pool).map(|head| head.first_id), model.keys().next().copied());
                queue.pop(&mut pool, &mut frame);
                assert_eq!(frame, model.pop_first().map_or(Vec::new(), |(_, bytes)| bytes));
                continue;
            }
            let (id, bytes) = (random.i64(..).rem_euclid(50), vec![random.u8(..); random.usize(1..=601)]);
            let header =
                Header { symbol: b"", event_ns: 0, exponents: <_>::default(), first_id: id, last_id: id };
            let offer = queue.offer(&mut pool, &bytes, &header, &Arrival::default());
            assert_eq!(offer == Offer::Repeat, model.contains_key(&id));
            if offer == Offer::Queued {
                model.insert(id, bytes);
            }
            offers.push(offer);
        }
        assert!([Offer::Queued, Offer::Repeat, Offer::Full].iter().all(|offer| offers.contains(offer)));
        queues.iter_mut().for_each(|(queue, _)| queue.clear(&mut pool));
        assert_eq!(pool.used_bytes(), 0);
    }
}
