//! The venue's side of each adapter. A new venue adds a file here and a line to `schedules.rs`.

pub mod binance;
pub mod invented;

use spinfeed::internals::feed::{Action, Adapter, Stream};
use spinfeed::internals::sim::websocket::Limits;
use spinfeed::internals::sim::websocket::market::{Event, Snapshot};

use crate::model::Delivery;

pub trait Dialect {
    type Adapter: Adapter;

    /// The streams that the venue offers.
    const STREAMS: &[Stream] = &Stream::ALL;
    const TRADE_IDS: TradeIds = TradeIds::Consecutive;
    /// Whether each change to a book is a diff of its own, so that update ids rise by one.
    const DIFF_PER_CHANGE: bool = false;
    /// How long the venue keeps a connection whose client sends no text.
    const CLIENT_SILENCE_MS: Option<u64> = None;
    /// The warning that a server is about to go away.
    const SHUTDOWN: &str;
    /// A reply that turns a subscription down.
    const REJECTION: &str;

    /// What the venue enforces.
    fn limits() -> Limits {
        Limits::default()
    }

    /// The one route on which a stream has data. On any other it is accepted, and stays silent.
    fn route(_stream: Stream) -> usize {
        0
    }

    fn encode(event: &Event<'_>) -> Delivery;

    /// Reads a client's text message, and panics if the venue would not take it.
    fn read_request(text: &str) -> Request;

    /// The body of a REST reply, or the message that opens a subscription to diffs.
    fn snapshot(book: &Snapshot, time_us: i64) -> String;

    /// The weight of a REST snapshot.
    fn weight(depth: u32) -> u32;
}

/// What a client has asked for, and the replies that it gets.
pub struct Request {
    pub action: Action,
    /// Symbols in upper case. Empty for a keepalive.
    pub streams: Vec<(String, Stream)>,
    pub replies: Vec<String>,
}

/// How a reader can tell that trades were lost.
#[derive(Clone, Copy, PartialEq)]
pub enum TradeIds {
    /// Each id is one more than the last.
    Consecutive,
    /// One trade stands for all the fills of a message, under the last one's id.
    Aggregated,
    /// It cannot.
    Unrelated,
}
