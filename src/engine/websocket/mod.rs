//! The sockets and threads around any WebSocket venue's [`Protocol`](crate::feed::Protocol).
//!
//! ```text
//! hot thread   Driver ─ Connections ──I/O requests──► the I/O thread ─┬► a thread for each connect ─┐
//!                │  ▲ ▲                                               ├► the REST threads ──────────┤
//!                │  │ └──────────updates of the symbols───────────────┴► the catalog thread         │
//!                │  └─────────────────I/O results───────────────────────────────────────────────────┘
//!                └────────────────────log events──► the log thread
//! ```
//!
//! The other threads poll their queues, so that the hot thread never has to wake one.

mod catalog;
mod catalog_thread;
mod connections;
mod connector;
mod driver;
mod failure;
mod io_threads;
mod line_counters;
mod line_names;
mod logger;
mod rest;
mod startup;
mod symbol_names;

pub(super) use startup::{check, start};
