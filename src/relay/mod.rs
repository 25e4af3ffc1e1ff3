//! Carries one ring's stream to another ring, whether a file or a network lies between.
//!
//! ```text
//! engine's ring ► RingSource ► … ► Relay ► new ring, tables and control socket
//! ```
//!
//! The stream is the engine's records, verbatim, plus *synthetic* ones with sequence number 0: an overrun, or a
//! snapshot of the state at that point. A [`Mirror`] caches a stream's state and can make a snapshot at any
//! record, which is how a file or a late receiver starts with instruments and books.
//!
//! Delisted instruments would outnumber the rest within weeks, so snapshots leave them out. A status of `closed`
//! (`delisted`) ends an instrument's part in the stream, which defines it anew before any later record about it.

mod mirror;
mod ring_publisher;
mod ring_server;
mod ring_source;
mod snapshot;
mod stream;
mod validate;

pub use mirror::Mirror;
pub use ring_server::{Relay, ServeOptions};
pub use ring_source::{RingSource, SourcePoll};
#[cfg(any(feature = "aeron", feature = "internals"))]
pub use stream::synthetic;
pub use stream::{SegmentShape, is_synthetic, loss, next_position, records_as_bytes, records_from_bytes};
#[cfg(any(feature = "aeron", feature = "internals"))]
pub use validate::is_well_formed;
