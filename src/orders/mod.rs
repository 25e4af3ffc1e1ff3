//! Starbase order entry.
