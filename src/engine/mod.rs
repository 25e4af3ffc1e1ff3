//! The spin loop.
