//! Watching the feed from another process.

mod text;

pub use text::printable;
