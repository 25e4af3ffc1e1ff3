//! What a strategy links.
