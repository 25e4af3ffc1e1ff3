//! The one trait that a venue implements, and what it hands its messages to.

use std::fmt::{Debug, Display};

use super::message::{Header, Levels, Reply, Stream, Trades, Undecodable};
use super::rules::Rules;
use crate::market::{Instrument, RawLevel};

/// One venue's dialect. It is a type parameter, so the path from a frame to the ring is one inlined function.
///
/// `on_binary`, `on_text` and `continuity` run on the hot thread: they may not allocate, block or panic.
pub trait Adapter: Default + Send + 'static {
    /// Why a message could not be decoded. It is formatted on another thread.
    type Error: Copy + Debug + Display + Send;

    /// The venue's name, its limits, and the choices that need no code.
    const RULES: Rules;

    /// Which of the venue's endpoints serves a stream. Streams on different routes need different connections.
    fn route(_stream: Stream) -> usize {
        0
    }

    /// The requests that change one connection's streams. There are none for no instruments.
    fn subscriptions(batch: &SubscriptionBatch<'_>) -> Vec<Subscription>;

    /// Decodes a binary message, and hands on what it holds.
    fn on_binary(&mut self, payload: &[u8], handler: impl MessageHandler<Self::Error>);

    /// Decodes a text message, and hands on what it holds.
    fn on_text(&mut self, text: &str, handler: impl MessageHandler<Self::Error>);

    /// The sequencing rule: where a diff stands against a book at `update_id`.
    fn continuity(update_id: i64, diff: &Header) -> Continuity;
}

/// Takes decoded messages. A `symbol` is spelt as in its definition. Every line's copy of a message comes here.
pub trait MessageHandler<E> {
    /// The best bid and ask. An empty side has quantity 0.
    fn on_quote(&mut self, symbol: &[u8], header: &Header, bid_and_ask: [RawLevel; 2]);

    /// At least one trade. The header has the first one's `first_id`, and the highest `id`.
    fn on_trades(&mut self, symbol: &[u8], header: &Header, trades: impl Trades);

    /// Changes to the book. Quantities are absolute, and 0 deletes a level.
    fn on_diff(&mut self, symbol: &[u8], header: &Header, bids: impl Levels, asks: impl Levels);

    /// The best levels, up to 20 a side, whose update id is comparable with those of the diffs.
    fn on_top20(&mut self, symbol: &[u8], header: &Header, bids: impl Levels, asks: impl Levels);

    /// The whole book, where [`BookSource::Stream`](super::BookSource::Stream) applies.
    fn on_snapshot(&mut self, symbol: &[u8], header: &Header, bids: impl Levels, asks: impl Levels);

    /// The venue says that the book's update ids begin again at its time `event_ns`. See [`Rules::renumbers_books`].
    fn on_book_restart(&mut self, symbol: &[u8], event_ns: i64);

    /// A message about the connection, and its text for the log.
    fn on_reply(&mut self, reply: Reply, text: &str);

    /// A message that must be skipped.
    fn on_undecodable(&mut self, message: Undecodable<E>);
}

/// Where a diff stands against a book.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Continuity {
    /// The book has all of its changes already.
    Duplicate,
    /// It applies now.
    Next,
    /// An earlier diff is missing.
    Gap,
}

/// Streams to add to a connection, or to take from it.
#[derive(Clone, Copy, Debug)]
pub struct SubscriptionBatch<'a> {
    /// Which of the two.
    pub action: Action,
    /// Whose streams.
    pub instruments: &'a [&'a Instrument],
    /// The streams of each.
    pub streams: &'a [Stream],
    /// The id of the first request. The others count on from it.
    pub first_id: u64,
    /// The most streams that one request may name.
    pub streams_per_request: usize,
}

/// What a request does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Action {
    Subscribe,
    Unsubscribe,
}

/// One request to subscribe or unsubscribe.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subscription {
    /// The whole message.
    pub text: String,
    /// How many replies of success it earns: some venues send one for each stream.
    pub acks: usize,
}
