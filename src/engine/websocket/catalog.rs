//! Finds the wanted symbols among those that the venue lists.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{anyhow, ensure};

use super::failure::{given_up, stopped_early};
use super::rest::Rest;
use crate::config::Selection;
use crate::engine::Background;
use crate::feed::{Adapter, Backoff, ConnectionConfig, Listing};
use crate::output::printable;
use crate::venue::websocket::{Catalog, CatalogQuery, RestClient, RestError, WebSocketVenue};

/// A reply about a hundred symbols is about 200 kB.
const CATALOG_BYTES: usize = 64 << 20;
/// Keeps retries well within any weight limit, however short the configured back-off.
const MIN_RETRY_WAIT: Duration = Duration::from_secs(1);
/// How many symbols one message names.
const NAMED_SYMBOLS: usize = 10;

/// The requests of one read of the definitions.
pub(super) struct CatalogClient<'a, V> {
    rest: &'a Rest<V>,
    /// At the start, each request is retried until it succeeds, fails for good, or the engine stops. Later the
    /// protocol decides when to try again.
    retries: Option<(Backoff, &'a Background)>,
    /// What the requests have cost.
    pub weight: u32,
    /// A wait that the address's used weight calls for.
    pub pause: Option<Duration>,
}

impl<'a, V: WebSocketVenue> CatalogClient<'a, V> {
    pub fn new(rest: &'a Rest<V>) -> Self {
        Self { rest, retries: None, weight: 0, pause: None }
    }

    pub fn retrying(self, config: &ConnectionConfig, background: &'a Background) -> Self {
        Self { retries: Some((Backoff::new(config, std::process::id().into()), background)), ..self }
    }

    /// Asks about all that any of `selections` wants. `missing` holds the names that the last read did not find.
    pub fn read(
        &mut self,
        selections: &[&Selection],
        missing: &HashSet<String>,
    ) -> Result<Catalog, RestError> {
        let mut seen = HashSet::new();
        let names = selections
            .iter()
            .flat_map(|selection| selection.names())
            .filter(|name| seen.insert(*name))
            .collect();
        let wants_all = selections.iter().any(|selection| selection.has_patterns());
        self.rest.venue().catalog(&CatalogQuery { names, wants_all, missing }, self)
    }
}

impl<V: WebSocketVenue> RestClient for CatalogClient<'_, V> {
    fn get(&mut self, what: &str, path: &str, weight: u32) -> Result<Vec<u8>, RestError> {
        let rules = V::Adapter::RULES;
        self.weight = self.weight.saturating_add(weight);
        loop {
            let (failure, body) = match self.rest.get(path, CATALOG_BYTES) {
                Ok(reply) if reply.status == 200 => {
                    self.pause = self.pause.max(self.rest.pause_after(&reply));
                    return Ok(reply.body);
                }
                Ok(reply) => (Rest::<V>::refused(&reply), reply.body),
                Err(failure) => (failure, Vec::new()),
            };
            let message =
                format!("{}: {what} from {}: {}", rules.name, self.rest.base_url(), failure.message);
            let Some((backoff, background)) = self.retries.as_mut().filter(|_| !failure.is_permanent) else {
                return Err(RestError { error: anyhow!(message), refusal: failure.refusal, body });
            };
            log::warn!("{message}");
            let pause = failure.refusal.and_then(|refusal| refusal.pause(rules.default_pauses));
            let wait = backoff.fail().ok_or_else(|| given_up(&rules))?;
            let wait = wait.max(pause.unwrap_or_default()).max(MIN_RETRY_WAIT);
            log::info!("{}: asking again in {:.1} s", rules.name, wait.as_secs_f64());
            if !background.sleep(wait) {
                return Err(stopped_early(&rules).into());
            }
        }
    }
}

/// The listings that `selection` wants, in its order. Of the entries that `is_new` picks, one that matches nothing
/// is a warning, or an error if it is a name or leaves no symbol at all and the selection does not wait.
pub(super) fn select<V: WebSocketVenue>(
    venue: &V,
    listings: &[Listing],
    selection: &Selection,
    is_new: impl Fn(&str) -> bool,
) -> anyhow::Result<Vec<Listing>> {
    let (chosen, mut unknown) = selection.choose(listings, |listing| listing.instrument.symbol());
    unknown.retain(|entry| is_new(entry));
    if !unknown.is_empty() {
        let with_hint = |entry: &&str| match nearest(entry, listings) {
            Some(nearest) => format!("{entry} (did you mean {nearest}?)"),
            None => entry.to_string(),
        };
        let (rules, names, url) =
            (V::Adapter::RULES, name_some(&unknown, with_hint), &venue.config().rest_base_url);
        let (name, section) = (rules.name, rules.section);
        // A pattern may be meant for listings to come.
        let names_one = selection.names().any(|name| unknown.contains(&name));
        ensure!(
            selection.waits_for_unknown || !(names_one || chosen.is_empty()),
            "{name} does not list {names} at {url}; correct {section}.symbols, or set {section}.unknown_symbols: wait"
        );
        log::warn!("{name} does not list {names} at {url}; waiting for that to change");
    }
    Ok(chosen.into_iter().copied().collect())
}

/// The names of `selection` that are not among `listings`.
pub(super) fn missing_names(selection: &Selection, listings: &[Listing]) -> HashSet<String> {
    let listed: HashSet<_> = listings.iter().map(|listing| listing.instrument.symbol()).collect();
    selection.names().filter(|name| !listed.contains(name)).map(String::from).collect()
}

/// The first few, safe for a terminal, and how many more there are.
pub(super) fn name_some<T>(items: &[T], name: impl Fn(&T) -> String) -> String {
    let names = Vec::from_iter(items.iter().take(NAMED_SYMBOLS).map(name)).join(", ");
    match items.len().saturating_sub(NAMED_SYMBOLS) {
        0 => printable(&names).into(),
        more => format!("{} and {more} more", printable(&names)),
    }
}

/// The listed symbol that somebody who wrote `name` most likely meant.
fn nearest<'a>(name: &str, listings: &'a [Listing]) -> Option<&'a str> {
    let listed = listings.iter().map(|listing| listing.instrument.symbol());
    let distances = listed.map(|listed| (strsim::damerau_levenshtein(name, listed), listed));
    distances.min().filter(|(distance, _)| *distance <= 2).map(|(_, listed)| listed)
}
