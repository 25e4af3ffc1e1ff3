//! From the messages of any number of connections to one stream of records for each symbol. Each file uses only
//! those before it.
//!
//! ```text
//! lookup, queue   from a name to a position; messages that came too early
//! shared          what all symbols use: the time, shards, counters, work lists
//! symbol          one symbol's state, and the handler that joins it to the above and to the sink
//! book_sync       a book in step with its diffs
//! trades          each trade once and in order
//! recovery        outages, and the snapshots that end them
//! messages        arbitration by id, and the path of each kind of message
//! table           every symbol, and the work that is done in pieces
//! ```

mod book_sync;
mod lookup;
mod messages;
mod queue;
mod recovery;
mod shared;
mod symbol;
mod table;
mod trades;

pub(super) use symbol::SymbolHandler;
pub(super) use table::Symbols;
