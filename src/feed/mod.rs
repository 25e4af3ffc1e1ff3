//! What every WebSocket venue needs, written once: state machines with no socket, no clock and no venue's name.
//!
//! ```text
//! Protocol        joins the parts below, and acts on the world only through a Transport and a Sink
//! ├ Adapter       one venue's dialect: decoding, subscriptions, the sequencing rule, limits
//! ├ Lines         which connections should exist: connecting, subscribing, keepalive, silence, failover
//! ├ Symbols       what their messages mean: arbitration by id, books, statuses
//! └ RestLimiter   when REST may be asked for a snapshot
//! ```
//!
//! A *shard* is as many streams as one connection can take. Each shard is received on one or more redundant
//! *lines*. A line has two *slots*, so that a connection and its replacement can overlap.

mod adapter;
mod backoff;
mod book;
mod counters;
pub mod limits;
mod lines;
mod log_event;
mod message;
mod protocol;
mod refusal;
mod rest_limiter;
mod rules;
mod settings;
mod shards;
mod sliding_window;
mod snapshot;
mod symbols;
mod transport;

pub use adapter::{Adapter, Continuity, MessageHandler, Subscription};
pub use backoff::Backoff;
pub use book::Book;
pub use counters::{FeedCounters, LineCounters};
pub use log_event::{CloseReason, Excerpt, LogEvent};
pub use message::{Exponents, Header, Levels, Reply, Stream, Trade, Trades, Undecodable};
pub use protocol::Protocol;
pub use refusal::Refusal;
pub use rest_limiter::{SnapshotWeights, shared_budget_pause, usable_weight};
pub use rules::{BookSource, Keepalive, RestSnapshots, Rules};
pub use settings::{ConnectionConfig, Settings};
pub use shards::ShardPlan;
pub use snapshot::{Purpose, SnapshotError, SnapshotReply, SnapshotRequest};
pub use transport::{ConnectionSlot, Outgoing, Transport};
