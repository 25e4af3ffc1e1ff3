//! Makes REST requests. It blocks, so it never runs on the hot thread.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::failure::{Failure, with_advice};
use crate::config::BaseUrl;
use crate::feed::{
    Adapter, Excerpt, Refusal, RestSnapshots, SnapshotReply, SnapshotRequest, shared_budget_pause,
};
use crate::net::{HttpClient, HttpResponse};
use crate::output::printable;
use crate::venue::websocket::{Symptom, WebSocketVenue};

/// For a whole request.
const TIMEOUT: Duration = Duration::from_secs(15);
/// The deepest snapshot is about 350 kB.
const SNAPSHOT_BYTES: usize = 4 << 20;

pub(super) struct Rest<V> {
    venue: Arc<V>,
    http: HttpClient,
    /// What the whole address may spend in a minute.
    pub weight_limit: u32,
}

impl<V: WebSocketVenue> Rest<V> {
    pub fn new(venue: Arc<V>, http: HttpClient) -> Self {
        Self { venue, http, weight_limit: u32::MAX }
    }

    pub fn venue(&self) -> &V {
        &self.venue
    }

    pub fn base_url(&self) -> &BaseUrl {
        &self.venue.config().rest_base_url
    }

    /// Fetches a snapshot and builds its book.
    pub fn snapshot(&self, call: &RestSnapshots, request: SnapshotRequest, symbol: &str) -> SnapshotReply {
        let reply = self.get(&(call.path)(&request, symbol), SNAPSHOT_BYTES);
        let pause = reply.as_ref().ok().and_then(|reply| self.pause_after(reply));
        let book = reply.and_then(|reply| match reply.status {
            200 => (call.parse)(&request, &reply.body).map_err(|error| Failure::local(&error, false)),
            _ => Err(Self::refused(&reply)),
        });
        let outcome = book.map_err(|failure| {
            log::warn!("{} {}: no snapshot: {}", V::Adapter::RULES.name, printable(symbol), failure.message);
            failure.refusal
        });
        SnapshotReply { request, outcome, pause }
    }

    pub fn get(&self, path: &str, max_body_bytes: usize) -> Result<HttpResponse, Failure> {
        let reply = self.http.get(&format!("{}{path}", self.base_url()), TIMEOUT, max_body_bytes);
        reply.map_err(|error| Failure::local(&error, error.is_permanent()))
    }

    /// What a reply of any status but 200 amounts to.
    pub fn refused(reply: &HttpResponse) -> Failure {
        let refusal = Refusal { status: reply.status, retry_after: reply.retry_after };
        let body = Excerpt::new(String::from_utf8_lossy(&reply.body).trim());
        let body = printable(body.as_str());
        let message = format!("HTTP {}{}{body}", reply.status, if body.is_empty() { "" } else { ": " });
        Failure {
            message: with_advice(message, V::advice(Symptom::RestStatus(reply.status))),
            refusal: Some(refusal),
            is_permanent: refusal.is_permanent(),
        }
    }

    /// The wait that the address's used weight calls for, if any.
    pub fn pause_after(&self, reply: &HttpResponse) -> Option<Duration> {
        let used = reply.header(V::USED_WEIGHT_HEADER?).filter(|_| reply.status == 200)?.parse().ok()?;
        let unix_time = SystemTime::now().duration_since(UNIX_EPOCH).ok()?;
        let pause = shared_budget_pause(used, self.weight_limit, unix_time)?;
        let (venue, limit, seconds) = (V::Adapter::RULES.name, self.weight_limit, pause.as_secs());
        log::warn!(
            "{venue}: this address has used {used} of {limit} REST weight; no snapshots for {seconds} s"
        );
        Some(pause)
    }
}
