//! Copies of recent messages, by sequence number, in fixed memory. Old ones are overwritten.

#![allow(unexpected_cfgs, reason = "tests/fuzz sets `fuzzing`")]

use super::time::Timestamps;
use super::wire::Frame;
use crate::book::orders::memory;

/// The widest span of sequence numbers that can be held at once. The fuzzer makes two caches for each input.
pub(super) const WINDOW: i64 = if cfg!(fuzzing) { 1 << 10 } else { 1 << 16 };
/// A put is 56 bytes.
const BYTES: usize = 64 * WINDOW as usize;

#[derive(Debug)]
pub(super) struct MessageCache {
    slots: Vec<Slot>,
    bytes: Vec<u8>,
    /// Bytes written so far. The buffer holds the last `BYTES` of them.
    written_bytes: usize,
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    seq: i64,
    written_at: usize,
    recv_ns: i64,
    link: i64,
}

/// A message, its number and when it arrived.
#[derive(Clone, Copy, Debug)]
pub(super) struct SequencedMessage<'a> {
    pub seq: i64,
    pub frame: Frame<'a>,
    pub recv_ns: i64,
}

const EMPTY: Slot = Slot { seq: i64::MIN, written_at: 0, recv_ns: 0, link: 0 };

impl SequencedMessage<'_> {
    #[inline]
    pub fn times(&self) -> Timestamps {
        Timestamps { event_ns: self.frame.header.transact_time, recv_ns: self.recv_ns }
    }
}

impl MessageCache {
    pub fn new() -> Self {
        let slots = memory::table(EMPTY, WINDOW as usize, WINDOW as usize);
        Self { slots, bytes: memory::table(u8::MAX, BYTES, BYTES), written_bytes: 0 }
    }

    /// `link` is the owner's to use.
    pub fn insert(&mut self, message: &SequencedMessage<'_>, link: i64) {
        let &SequencedMessage { seq, frame: Frame { bytes, .. }, recv_ns } = message;
        if self.written_bytes % BYTES + bytes.len() > BYTES {
            self.written_bytes = self.written_bytes.next_multiple_of(BYTES);
        }
        self.bytes[self.written_bytes % BYTES..][..bytes.len()].copy_from_slice(bytes);
        self.slots[slot_of(seq)] = Slot { seq, written_at: self.written_bytes, recv_ns, link };
        self.written_bytes += bytes.len();
    }

    #[inline]
    pub fn contains(&self, seq: i64) -> bool {
        let slot = &self.slots[slot_of(seq)];
        slot.seq == seq && self.written_bytes - slot.written_at <= BYTES
    }

    /// The message and its link.
    pub fn get(&self, seq: i64) -> Option<(SequencedMessage<'_>, i64)> {
        let slot = self.contains(seq).then(|| &self.slots[slot_of(seq)])?;
        let frame = Frame::parse(&self.bytes[slot.written_at % BYTES..])?;
        Some((SequencedMessage { seq, frame, recv_ns: slot.recv_ns }, slot.link))
    }

    pub fn clear(&mut self) {
        self.slots.fill(EMPTY);
    }
}

#[inline]
fn slot_of(seq: i64) -> usize {
    (seq & (WINDOW - 1)) as usize
}
