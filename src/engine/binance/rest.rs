//! Makes REST requests. It blocks, so it never runs on the hot thread.

use std::collections::HashMap;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, bail, ensure};

use super::Failure;
use super::journal::GIVEN_UP;
use crate::config::ConnectionConfig;
use crate::engine::Background;
use crate::net::{HttpClient, HttpResponse, Trust};
use crate::venue::binance::BinanceConfig;
use crate::venue::binance::limits::{EXCHANGE_INFO_BYTES, REST_TIMEOUT, SNAPSHOT_BYTES};
use crate::venue::binance::rest::{self, ExchangeInfo, Listing, SnapshotReply, SnapshotRequest};
use crate::venue::binance::{Backoff, Excerpt, Refusal, advice};

const USED_WEIGHT_HEADER: &str = "x-mbx-used-weight-1m";
/// The venue's limit, unless exchangeInfo says otherwise.
const USUAL_WEIGHT_LIMIT: u32 = 6000;
/// Keeps exchangeInfo within a fifth of that limit, however short the configured back-off.
const MIN_RETRY_WAIT: Duration = Duration::from_secs(1);
/// How many symbols one message names.
const NAMED_SYMBOLS: usize = 10;

pub(super) struct Rest {
    http: HttpClient,
    base_url: String,
    symbols: Vec<String>,
    /// What the whole address may spend in a minute.
    weight_limit: u32,
}

impl Rest {
    pub fn new(binance: &BinanceConfig, trust: &Trust) -> Self {
        Self {
            http: HttpClient::new(trust),
            base_url: binance.rest_base_url.to_string(),
            symbols: binance.symbols.clone(),
            weight_limit: USUAL_WEIGHT_LIMIT,
        }
    }

    /// The most weight a minute that the venue's limit leaves to this feed.
    pub fn usable_weight(&self) -> u32 {
        rest::usable_weight(self.weight_limit)
    }

    /// The configured symbols as the venue lists them, in the configuration's order.
    pub fn listings(
        &mut self,
        retries: &ConnectionConfig,
        background: &Background,
    ) -> anyhow::Result<Vec<Listing>> {
        let mut backoff = Backoff::new(retries, std::process::id().into());
        let mut named = &self.symbols[..];
        let info = loop {
            let failure = match self.get(&rest::exchange_info_path(named), EXCHANGE_INFO_BYTES) {
                Ok(reply) if reply.status == 200 => match ExchangeInfo::parse(&reply.body) {
                    Ok(info) => break info,
                    Err(error) => bail!(
                        "Binance: {} did not answer with exchangeInfo ({error}); check binance.rest_base_url",
                        self.base_url
                    ),
                },
                // The venue does not say which symbol it does not know. The whole list will.
                Ok(reply) if !named.is_empty() && rest::is_unknown_symbol(&reply.body) => {
                    named = &[];
                    continue;
                }
                Ok(reply) => refused(&reply),
                Err(failure) => failure,
            };
            let message = format!("Binance: exchangeInfo from {}: {}", self.base_url, failure.message);
            ensure!(!failure.is_permanent, message);
            log::warn!("{message}");
            let pause = failure.refusal.and_then(Refusal::pause).unwrap_or_default();
            let wait = backoff.fail().context(GIVEN_UP)?.max(pause).max(MIN_RETRY_WAIT);
            log::info!("Binance: asking again in {:.1} s", wait.as_secs_f64());
            ensure!(background.sleep(wait), "stopped before Binance was connected");
        };
        self.weight_limit = info.weight_per_minute().unwrap_or(USUAL_WEIGHT_LIMIT);
        self.choose(&info)
    }

    /// Fetches a snapshot and builds its book.
    pub fn snapshot(&self, request: SnapshotRequest) -> SnapshotReply {
        let symbol = &self.symbols[request.symbol];
        let reply = self.get(&request.path(symbol), SNAPSHOT_BYTES);
        let pause = reply.as_ref().ok().and_then(|reply| self.pause_after(reply));
        let book = reply.and_then(|reply| match reply.status {
            200 => request.parse(&reply.body).map_err(|error| failed(&error, false)),
            _ => Err(refused(&reply)),
        });
        let outcome = book.map_err(|failure| {
            log::warn!("Binance {symbol}: no snapshot: {}", failure.message);
            failure.refusal
        });
        SnapshotReply { request, outcome, pause }
    }

    fn get(&self, path: &str, max_body_bytes: usize) -> Result<HttpResponse, Failure> {
        let reply = self.http.get(&format!("{}{path}", self.base_url), REST_TIMEOUT, max_body_bytes);
        reply.map_err(|error| failed(&error, error.is_permanent()))
    }

    fn pause_after(&self, reply: &HttpResponse) -> Option<Duration> {
        let used = reply.header(USED_WEIGHT_HEADER).filter(|_| reply.status == 200)?.parse().ok()?;
        let unix_time = SystemTime::now().duration_since(UNIX_EPOCH).ok()?;
        let pause = rest::shared_budget_pause(used, self.weight_limit, unix_time)?;
        let (limit, seconds) = (self.weight_limit, pause.as_secs());
        log::warn!(
            "Binance: this address has used {used} of {limit} REST weight; no snapshots for {seconds} s"
        );
        Some(pause)
    }

    fn choose(&self, info: &ExchangeInfo) -> anyhow::Result<Vec<Listing>> {
        let listed: HashMap<_, _> = info.symbols.iter().map(|listing| (&listing.symbol, listing)).collect();
        let unknown = Vec::from_iter(self.symbols.iter().filter(|symbol| !listed.contains_key(symbol)));
        let with_hint = |symbol: &&String| match info.nearest(symbol) {
            Some(nearest) => format!("{symbol} (did you mean {nearest}?)"),
            None => symbol.to_string(),
        };
        ensure!(
            unknown.is_empty(),
            "Binance does not list {} at {}; correct binance.symbols",
            name_some(&unknown, with_hint),
            self.base_url
        );
        let listings = Vec::from_iter(self.symbols.iter().map(|symbol| listed[symbol].clone()));
        let idle = Vec::from_iter(listings.iter().filter(|listing| listing.status != "TRADING"));
        if !idle.is_empty() {
            let names = name_some(&idle, |listing| format!("{} ({})", listing.symbol, listing.status));
            log::warn!("Binance: not trading, so expect little or no data: {names}");
        }
        Ok(listings)
    }
}

fn name_some<T>(items: &[T], name: impl Fn(&T) -> String) -> String {
    let names = Vec::from_iter(items.iter().take(NAMED_SYMBOLS).map(name)).join(", ");
    match items.len().saturating_sub(NAMED_SYMBOLS) {
        0 => names,
        more => format!("{names} and {more} more"),
    }
}

fn failed(error: &impl ToString, is_permanent: bool) -> Failure {
    Failure { message: error.to_string(), refusal: None, is_permanent }
}

fn refused(reply: &HttpResponse) -> Failure {
    let refusal = Refusal { status: reply.status, retry_after: reply.retry_after };
    let body = Excerpt::new(String::from_utf8_lossy(&reply.body).trim());
    let (body, advice) = (crate::output::printable(body.as_str()), advice::for_rest(reply.status));
    Failure {
        message: format!("HTTP {}{}{body}{advice}", reply.status, if body.is_empty() { "" } else { ": " }),
        refusal: Some(refusal),
        is_permanent: refusal.is_permanent(),
    }
}
