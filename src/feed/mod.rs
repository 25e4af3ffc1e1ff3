//! What every WebSocket venue needs, written once: state machines with no socket, no clock and no venue's name.
//!
//! ```text
//! Protocol        joins the parts below, and acts on the world only through a Transport and a Sink
//! ├ Adapter       one venue's dialect: decoding, subscriptions, the sequencing rule, limits
//! ├ Lines         which connections should exist: connecting, subscribing, keepalive, silence, failover
//! ├ Symbols       what their messages mean: arbitration by id, books, statuses
//! └ RestScheduler what to ask of REST next, within one budget
//! Roster          off the hot thread: which symbols there are, and on which shards
//! ```
//!
//! A *shard* is as many streams as one connection can take. Each shard is received on one or more redundant
//! *lines*. A line has two *slots*, so that a connection and its replacement can overlap.

mod adapter;
mod backoff;
mod book;
mod counters;
mod dispatch;
pub mod limits;
mod lines;
mod log_event;
mod lookup;
mod message;
mod protocol;
mod refusal;
mod rest_limiter;
mod rest_scheduler;
mod roster;
mod rules;
mod settings;
mod shards;
mod sliding_window;
mod snapshot;
mod symbols;
mod transport;

pub use adapter::{Action, Adapter, Continuity, MessageHandler, Subscription, SubscriptionBatch};
pub use backoff::Backoff;
pub use book::Book;
pub use counters::{FeedCounters, LineCounters};
pub use log_event::{CloseReason, Excerpt, HeldBack, Hold, LogEvent};
pub use message::{Exponents, Header, Reply, Stream, Trade, Undecodable};
pub use protocol::{Garbage, Protocol};
pub use refusal::Refusal;
pub use rest_limiter::{MAX_REQUESTS_IN_FLIGHT, SnapshotWeights, shared_budget_pause, usable_weight};
pub use roster::{Availability, Listing, Roster, RosterUpdate};
pub use rules::{BookSource, Keepalive, RestSnapshots, Rules};
pub use settings::{ConnectionConfig, Settings};
pub use shards::ShardPlan;
pub use snapshot::{CatalogReply, SnapshotError, SnapshotReply, SnapshotRequest};
pub use transport::{ConnectionSlot, Outgoing, Transport};
#[cfg(feature = "internals")]
pub use {message::Levels, message::Trades, snapshot::Purpose};
