//! The writing side of the vocabulary: how a venue makes records, and where it puts them.

mod definition;
mod depth;
#[cfg(feature = "internals")]
mod memory;
mod origin;

pub use definition::{Definition, DefinitionParts, definition_records};
pub use depth::DepthEvent;
#[cfg(feature = "internals")]
pub use memory::MemorySink;
pub use origin::{BlockTradeFields, OrderFields, Origin, ReferenceFields, SummaryFields, TradeFields};

use super::{Instrument, InstrumentId, RawLevel, Record, Side};

/// Where a venue's state machine puts what it learns.
pub trait Sink {
    /// Publishes one record. The sink fills in its sequence number and publish time.
    fn publish(&mut self, record: Record);

    /// The next free instrument id, or `None` when the table is full.
    fn allocate_instrument(&mut self) -> Option<InstrumentId>;

    /// Publishes a new or changed definition. It must precede the instrument's first record.
    fn define(&mut self, instrument: &Instrument, event_ns: i64, recv_ns: i64);

    /// Replaces the instrument's top levels in the latest-state table. Both sides come best first.
    fn set_top(
        &mut self,
        origin: &Origin,
        update_id: i64,
        bids: impl Iterator<Item = RawLevel>,
        asks: impl Iterator<Item = RawLevel>,
    );

    /// Replaces an instrument's quote in the latest-state table alone. The next record must be its status.
    fn set_quote(&mut self, _quote: Record) {}

    /// The same, when the first `unchanged` bids and asks are already there.
    fn amend_top(
        &mut self,
        origin: &Origin,
        update_id: i64,
        _unchanged: [usize; 2],
        bids: impl ExactSizeIterator<Item = RawLevel>,
        asks: impl ExactSizeIterator<Item = RawLevel>,
    ) {
        self.set_top(origin, update_id, bids, asks);
    }

    /// A hint that one side's top levels are about to change, from the one of this rank down.
    fn prefetch_top(&self, _instrument: InstrumentId, _side: Side, _rank: usize) {}

    /// Ends one venue message: its records shared a publish time, and it makes one latency sample.
    fn end_message(&mut self, origin: &Origin);
}

/// The form of book that a reader asked to have repeated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BookForm {
    /// A depth snapshot.
    Levels,
    /// An order snapshot.
    Orders,
}

/// A venue's answer when asked to repeat a book.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refresh {
    /// The book is live and its snapshot is under way.
    Started,
    /// The book is not live, or is busy: ask again.
    Later,
    /// This venue keeps no such book.
    Never,
}
