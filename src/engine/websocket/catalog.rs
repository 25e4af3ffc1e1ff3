//! Finds the configured symbols among those that the venue lists.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{anyhow, ensure};

use super::failure::{given_up, stopped_early};
use super::rest::Rest;
use crate::config::WebSocketConfig;
use crate::engine::Background;
use crate::feed::{Adapter, Backoff, ConnectionConfig, Rules};
use crate::market::Instrument;
use crate::venue::websocket::{Listing, RestClient, RestError, WebSocketVenue};

/// A reply about a hundred symbols is about 200 kB.
const CATALOG_BYTES: usize = 64 << 20;
/// Keeps retries well within any weight limit, however short the configured back-off.
const MIN_RETRY_WAIT: Duration = Duration::from_secs(1);
/// How many symbols one message names.
const NAMED_SYMBOLS: usize = 10;

/// Retries each request until it succeeds, fails for good, or the engine stops.
pub(super) struct RetryingRest<'a, V> {
    rest: &'a Rest<V>,
    backoff: Backoff,
    background: &'a Background,
}

impl<'a, V> RetryingRest<'a, V> {
    pub fn new(rest: &'a Rest<V>, retries: &ConnectionConfig, background: &'a Background) -> Self {
        Self { rest, backoff: Backoff::new(retries, std::process::id().into()), background }
    }
}

impl<V: WebSocketVenue> RestClient for RetryingRest<'_, V> {
    fn get(&mut self, what: &str, path: &str) -> Result<Vec<u8>, RestError> {
        let rules = V::Adapter::RULES;
        loop {
            let (failure, body) = match self.rest.get(path, CATALOG_BYTES) {
                Ok(reply) if reply.status == 200 => return Ok(reply.body),
                Ok(reply) => (Rest::<V>::refused(&reply), reply.body),
                Err(failure) => (failure, Vec::new()),
            };
            let message =
                format!("{}: {what} from {}: {}", rules.name, self.rest.base_url(), failure.message);
            if failure.is_permanent {
                return Err(RestError { error: anyhow!(message), body });
            }
            log::warn!("{message}");
            let pause = failure.refusal.and_then(|refusal| refusal.pause(rules.default_pauses));
            let wait = self.backoff.fail().ok_or_else(|| given_up(&rules))?;
            let wait = wait.max(pause.unwrap_or_default()).max(MIN_RETRY_WAIT);
            log::info!("{}: asking again in {:.1} s", rules.name, wait.as_secs_f64());
            if !self.background.sleep(wait) {
                return Err(stopped_early(&rules).into());
            }
        }
    }
}

/// The configured symbols' definitions, in the configuration's order.
pub(super) fn select_instruments(
    listings: &[Listing],
    config: &WebSocketConfig,
    rules: &Rules,
) -> anyhow::Result<Vec<Instrument>> {
    let listed: HashMap<_, _> =
        listings.iter().map(|listing| (listing.instrument.symbol(), listing)).collect();
    let unknown =
        Vec::from_iter(config.symbols.iter().filter(|symbol| !listed.contains_key(symbol.as_str())));
    let with_hint = |symbol: &&String| match nearest(symbol, listed.keys().copied()) {
        Some(nearest) => format!("{symbol} (did you mean {nearest}?)"),
        None => symbol.to_string(),
    };
    ensure!(
        unknown.is_empty(),
        "{} does not list {} at {}; correct {}.symbols",
        rules.name,
        name_some(&unknown, with_hint),
        config.rest_base_url,
        rules.section
    );
    let selected = config.symbols.iter().map(|symbol| listed[symbol.as_str()]);
    let idle =
        Vec::from_iter(selected.clone().filter(|listing| !listing.is_trading).map(|it| &it.instrument));
    if !idle.is_empty() {
        let names = name_some(&idle, |it| format!("{} ({})", it.symbol(), it.trading_status()));
        log::warn!("{}: not trading, so expect little or no data: {names}", rules.name);
    }
    Ok(selected.map(|listing| listing.instrument).collect())
}

/// The listed symbol that somebody who wrote `name` most likely meant.
fn nearest<'a>(name: &str, listed: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let distances = listed.map(|listed| (strsim::damerau_levenshtein(name, listed), listed));
    distances.min().filter(|(distance, _)| *distance <= 2).map(|(_, listed)| listed)
}

fn name_some<T>(items: &[T], name: impl Fn(&T) -> String) -> String {
    let names = Vec::from_iter(items.iter().take(NAMED_SYMBOLS).map(name)).join(", ");
    match items.len().saturating_sub(NAMED_SYMBOLS) {
        0 => names,
        more => format!("{names} and {more} more"),
    }
}
