//! What differs from one simulated venue to the next.

use std::time::Duration;

use serde_json::Value;
use tungstenite::protocol::frame::coding::Data;

use super::http::{Request, Response};
use super::market::{Event, Market};
use super::options::Limits;
use super::stats::Violation;
use super::subscriptions::Subscriptions;
use crate::feed::Stream;

/// One venue's wire formats. A value is what the venue remembers about one connection, beyond its subscriptions.
pub trait Dialect: Sized + 'static {
    /// Its section of the engine's configuration.
    const SECTION: &'static str;
    /// Whether market data is sent in binary or in text frames.
    const FRAME: Data;
    /// The header in which REST replies say how much weight has been used.
    const USED_WEIGHT_HEADER: Option<&'static str>;

    /// What an engine needs in that section, apart from the URLs, the CA file and the symbols.
    fn config_keys() -> Value;

    /// The name by which a client subscribes to one stream of one symbol.
    fn topic_name(symbol: &str, stream: Stream) -> String;

    /// Appends an event's payload to `out`.
    fn encode(event: &Event<'_>, schema: Schema, out: &mut Vec<u8>);

    /// A well-formed payload of a kind that no client knows.
    fn unknown_message() -> Vec<u8>;

    /// Checks an upgrade request, and subscribes to any streams that it names.
    fn accept(
        request: &Request,
        subscriptions: &mut Subscriptions,
    ) -> Result<Self, (Response, Option<Violation>)>;

    /// Whether a client's message asks to subscribe.
    fn is_subscription(text: &str) -> bool;

    /// Acts on a client's message. Returns the reply, and the violation if it was refused.
    fn answer(&mut self, text: &str, subscriptions: &mut Subscriptions) -> (String, Option<Violation>);

    /// The warning that the server is about to go away.
    fn shutdown_warning(&self, now: Duration) -> String;

    /// What a REST request costs, and what it is for.
    fn classify(request: &Request) -> RestCall;

    /// The body of the reply to a REST request that no limit or fault has refused.
    fn serve(request: &Request, market: &Market, limits: &Limits, now: Duration) -> Result<String, Response>;

    /// A refusal with this status, in the venue's words.
    fn refusal(status: u16) -> Response;
}

/// What the core needs to know about a REST request.
pub struct RestCall {
    pub weight: u32,
    /// The symbol, if it asks for a book.
    pub snapshot_of: Option<String>,
}

/// The version of its messages that a venue sends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Schema {
    /// As published.
    #[default]
    Current,
    /// An imagined compatible successor, with fields added to everything.
    Newer,
}
