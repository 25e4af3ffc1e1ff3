//! A byte queue of fixed capacity.

/// Bytes are appended at the back and consumed from the front, and are always contiguous.
///
/// What is left moves to the start. Nearly always nothing is, so that message after message lands
/// on the same few cache lines, where a ring would walk through all of its own.
pub struct Buffer {
    bytes: Box<[u8]>,
    len: usize,
}

impl Buffer {
    /// Allocates the buffer and touches every page, so that no page fault comes later.
    pub fn new(capacity: usize) -> Self {
        Self { bytes: vec![0xff; capacity].into(), len: 0 }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn filled(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.len]
    }

    #[inline]
    pub fn spare(&mut self) -> &mut [u8] {
        &mut self.bytes[self.len..]
    }

    /// Appends the first `count` bytes of [`spare`](Self::spare).
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.len += count;
    }

    #[inline]
    pub fn consume(&mut self, count: usize) {
        if count > 0 && count < self.len {
            self.bytes.copy_within(count..self.len, 0);
        }
        self.len -= count;
    }
}
