//! Attach and detach.
