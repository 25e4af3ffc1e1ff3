//! A set of instrument ids, at a bit each.

use crate::market::InstrumentId;

/// It never allocates, or takes a page fault, after [`new`](Self::new). Ids beyond its size are never members.
#[derive(Debug)]
pub struct InstrumentSet {
    /// Id `i` is bit `i % 64` of word `i / 64`.
    pub(super) words: Box<[u64]>,
}

impl InstrumentSet {
    /// An empty set for a table of this size.
    pub fn new(instrument_capacity: usize) -> Self {
        // An allocation that is known to be zeros would come with its pages untouched.
        let words = (0..instrument_capacity.div_ceil(64)).map(|_| std::hint::black_box(0));
        Self { words: words.collect() }
    }

    /// Whether the id is a member.
    #[inline]
    pub fn contains(&self, id: InstrumentId) -> bool {
        self.words.get(id.index() / 64).is_some_and(|word| word >> (id.0 % 64) & 1 != 0)
    }

    /// Adds the id, or removes it.
    #[inline]
    pub fn set(&mut self, id: InstrumentId, is_member: bool) {
        if let Some(word) = self.words.get_mut(id.index() / 64) {
            *word = *word & !(1 << (id.0 % 64)) | u64::from(is_member) << (id.0 % 64);
        }
    }
}
