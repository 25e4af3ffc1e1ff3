//! Carries one ring's stream to another ring, whether a file or a network lies between.
//!
//! ```text
//! engine's ring ► Tap ► … ► Relay ► new ring, tables and control socket
//! ```
//!
//! The stream is the engine's records, verbatim, plus *made-up* ones with sequence number 0: an overrun, or
//! a restatement of what held at that point. A [`Mirror`] follows a stream and can restate it anywhere, which
//! is how a file or a late receiver starts with instruments and books.

mod check;
mod mirror;
mod outlet;
mod restate;
mod serving;
mod stream;
mod tap;

pub use mirror::Mirror;
pub use serving::{Relay, ServeOptions};
pub use stream::{Shape, advance, is_made_up, loss, records_as_bytes, records_from_bytes};
pub use tap::{Tap, Tapped};
#[cfg(any(feature = "aeron", feature = "internals"))]
pub use {check::is_well_formed, stream::wall_ns};
