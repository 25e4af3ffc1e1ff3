//! A fixed-size byte queue whose contents are always one slice.

pub(super) struct Buffer {
    bytes: Box<[u8]>,
    start: usize,
    end: usize,
}

impl Buffer {
    pub fn new(capacity: usize) -> Self {
        // Not zeros, which would leave the pages to be faulted in by the first orders.
        Self { bytes: vec![0xFF; capacity].into(), start: 0, end: 0 }
    }

    #[inline]
    pub fn contents(&self) -> &[u8] {
        &self.bytes[self.start..self.end]
    }

    /// The room behind the contents, which are moved to the front if there is less than `wanted`.
    #[inline]
    pub fn room(&mut self, wanted: usize) -> &mut [u8] {
        if self.bytes.len() - self.end < wanted && self.start > 0 {
            self.bytes.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        &mut self.bytes[self.end..]
    }

    /// Adds the first `count` bytes of the room to the contents.
    #[inline]
    pub fn commit(&mut self, count: usize) {
        self.end += count;
    }

    #[inline]
    pub fn consume(&mut self, count: usize) {
        assert!(count <= self.end - self.start, "more bytes were taken than were offered");
        self.start += count;
        if self.start == self.end {
            self.clear();
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        (self.start, self.end) = (0, 0);
    }
}
