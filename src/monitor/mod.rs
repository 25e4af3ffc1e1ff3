//! Watching the feed from another process.
