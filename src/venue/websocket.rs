//! What the engine's WebSocket driver asks of a venue, off the hot thread.

use crate::config::WebSocketConfig;
use crate::feed::Adapter;
use crate::market::Instrument;

/// How to reach a venue: its handshake, its instruments, and the remedies for its refusals.
pub trait WebSocketVenue: Send + Sync + 'static {
    /// Its dialect.
    type Adapter: Adapter;

    /// The header in which REST replies say how much weight the address has used this minute.
    const USED_WEIGHT_HEADER: Option<&'static str> = None;

    /// Its section of the configuration.
    fn config(&self) -> &WebSocketConfig;

    /// Text that must never reach the log, even if the venue echoes it.
    fn secrets(&self) -> Vec<&str>;

    /// The request that opens a connection on one of its [routes](Adapter::route). It is asked for each attempt.
    fn upgrade(&self, route: usize) -> Upgrade;

    /// Asks which instruments exist, with as many requests as that takes.
    fn catalog(&self, rest: &mut impl RestClient) -> Result<Catalog<Self::Adapter>, RestError>;

    /// The likely cause and the remedy, to follow an error message.
    fn advice(symptom: Symptom) -> Option<&'static str>;
}

/// A WebSocket upgrade request.
pub struct Upgrade {
    /// A `wss://` URL.
    pub url: String,
    /// Headers beyond those that every upgrade has.
    pub headers: Vec<(&'static str, String)>,
}

/// What a venue lists.
#[derive(Debug)]
pub struct Catalog<A> {
    /// An adapter that knows these instruments.
    pub adapter: A,
    /// At least those of the configured symbols that exist.
    pub listings: Vec<Listing>,
    /// The REST weight that one address may spend in a minute.
    pub weight_per_minute: u32,
}

/// One instrument of a [`Catalog`].
#[derive(Clone, Copy, Debug)]
pub struct Listing {
    /// Its definition. The feed gives it an id.
    pub instrument: Instrument,
    /// Whether its status is one in which it trades.
    pub is_trading: bool,
}

/// The venue's REST endpoint, for a thread that may block.
pub trait RestClient {
    /// The body of a successful reply. Failures that may pass are retried; `what` names the request in the log.
    fn get(&mut self, what: &str, path: &str) -> Result<Vec<u8>, RestError>;
}

/// A failure that retrying will not mend.
#[derive(Debug)]
pub struct RestError {
    /// The cause and the remedy.
    pub error: anyhow::Error,
    /// The body of the venue's refusal, or nothing.
    pub body: Vec<u8>,
}

impl From<anyhow::Error> for RestError {
    fn from(error: anyhow::Error) -> Self {
        Self { error, body: Vec::new() }
    }
}

/// A number with which the venue has turned something down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symptom {
    /// The HTTP status of a refused upgrade.
    UpgradeStatus(u16),
    /// The HTTP status of a refused REST request.
    RestStatus(u16),
    /// The code in a close frame.
    CloseCode(u16),
}
