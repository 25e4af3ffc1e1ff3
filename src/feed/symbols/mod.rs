//! From the messages of any number of connections to one stream of records for each symbol. Each file uses only
//! those before it.
//!
//! ```text
//! queue           messages that came too early
//! shared          what all symbols use: the time, shards, counters, work lists
//! symbol          one symbol's state, and the handler that joins it to the above and to the sink
//! book_sync       a book in step with its diffs
//! trades          each trade once and in order
//! extension       a new snapshot merged into a live book
//! recovery        outages, and the snapshots that end them
//! watch           streams that have stopped
//! messages        arbitration by id, and the path of each kind of message
//! table           every symbol, and the work that is done in pieces
//! listings        symbols that are added, closed and reopened
//! requests        who needs a snapshot
//! ```

mod book_sync;
mod extension;
mod listings;
mod messages;
mod queue;
mod recovery;
mod requests;
mod shared;
mod symbol;
mod table;
mod trades;
mod watch;

pub(super) use extension::RangeCandidate;
pub(super) use symbol::SymbolHandler;
pub(super) use table::{Suspect, Symbols};
