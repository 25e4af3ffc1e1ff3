//! Binance spot.
//!
//! ```text
//! Protocol    joins the three below, and acts on the world only through a Wire
//! ├ Lines     which connections should exist: dialling, subscribing, pings, silence, handover
//! ├ Markets   what their messages mean: the merge by id, books, statuses
//! └ Pacer     when REST may be asked for a snapshot
//! ```
//!
//! Symbols are dealt into *shards*, each as many as one connection can carry. A shard is carried by
//! `binance.lines` *lines* at once. A line has two *seats*, so that a connection and its replacement can overlap.

mod api_key;
/// Views of the stream messages, generated from `config/schemas/binance-stream.xml`.
pub mod codec_generated;
mod config;
mod counters;
pub mod decode;
pub mod limits;
mod lines;
mod markets;
mod notice;
mod protocol;
mod refusal;
pub mod rest;
mod window;

pub use api_key::{ApiKey, KeySource};
pub use config::{BinanceConfig, Stream};
pub use counters::{FeedCounters, LineCounters};
pub use lines::{Backoff, Outgoing, Seat};
pub use markets::Book;
pub use notice::{Ending, Excerpt, Notice};
pub use protocol::{Protocol, Settings, Wire};
pub use refusal::{Refusal, advice};
