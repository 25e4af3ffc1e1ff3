//! What the engine's WebSocket driver asks of a venue, off the hot thread.

use std::collections::HashSet;

use crate::config::WebSocketConfig;
use crate::feed::{Adapter, Listing, Refusal};

/// How to reach a venue: its handshake, its instruments, and the remedies for its refusals.
pub trait WebSocketVenue: Send + Sync + 'static {
    /// Its dialect.
    type Adapter: Adapter;

    /// The header in which REST replies say how much weight the address has used this minute.
    const USED_WEIGHT_HEADER: Option<&'static str> = None;

    /// Its section of the configuration, as it was at the start.
    fn config(&self) -> &WebSocketConfig;

    /// Text that must never reach the log, even if the venue echoes it.
    fn secrets(&self) -> Vec<&str>;

    /// The request that opens a connection on one of its [routes](Adapter::route). It is asked for each attempt.
    fn upgrade(&self, route: usize) -> Upgrade;

    /// Asks which instruments exist, with as many requests as that takes.
    fn catalog(&self, query: &CatalogQuery<'_>, rest: &mut impl RestClient) -> Result<Catalog, RestError>;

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

/// The instruments that the feed wants to know about.
#[derive(Debug)]
pub struct CatalogQuery<'a> {
    /// Those that the configuration names.
    pub names: Vec<&'a str>,
    /// Whether it has patterns too, which need the whole list.
    pub wants_all: bool,
    /// The names that the last read did not find.
    pub missing: &'a HashSet<String>,
}

/// What a venue lists.
#[derive(Debug)]
pub struct Catalog {
    /// At least those of the query's instruments that exist, each once.
    pub listings: Vec<Listing>,
    /// The REST weight that one address may spend in a minute.
    pub weight_per_minute: u32,
}

/// The venue's REST endpoint, for a thread that may block.
pub trait RestClient {
    /// The body of a successful reply. `what` names the request in the log.
    fn get(&mut self, what: &str, path: &str, weight: u32) -> Result<Vec<u8>, RestError>;
}

/// A request that failed.
#[derive(Debug)]
pub struct RestError {
    /// The cause and the remedy.
    pub error: anyhow::Error,
    /// The venue's refusal, if that was the cause.
    pub refusal: Option<Refusal>,
    /// The body of that refusal, or nothing.
    pub body: Vec<u8>,
}

impl From<anyhow::Error> for RestError {
    fn from(error: anyhow::Error) -> Self {
        Self { error, refusal: None, body: Vec::new() }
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
