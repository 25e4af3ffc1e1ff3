//! Recordings: a ring's stream in files, and those files served through a ring again.
//!
//! `format` is the bytes, `writer` and `reader` are one file, and `playlist` joins files into one stream.

mod destination;
pub mod export;
pub mod format;
mod playlist;
mod reader;
mod record_threads;
mod recorder;
mod replay;
mod writer;

pub use destination::Destination;
pub use playlist::{Item, Playlist, StartTime};
pub use reader::{Damage, OpenError, Piece, TapeReader};
pub use record_threads::record;
pub use recorder::{Recorder, Rotation, Totals};
pub use replay::{ReplayOptions, Speed, replay};
pub use writer::TapeWriter;
