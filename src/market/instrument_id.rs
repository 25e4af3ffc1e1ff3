//! The number by which a record names its instrument.

/// An instrument's index in one engine's table. Ids are dense, start at 0 and hold until that engine ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InstrumentId(pub u32);

impl InstrumentId {
    /// For indexing a table of your own.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}
