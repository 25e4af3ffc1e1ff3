//! Asks `exchangeInfo` about any number of symbols, some of which may not exist.
//!
//! The unfiltered list leaves out symbols that only some accounts may trade, so names are asked for by name, in
//! chunks. One unknown name fails its whole chunk, and the venue does not say which it was.

use std::collections::HashSet;

use anyhow::anyhow;

use super::exchange_info::{
    EXCHANGE_INFO_WEIGHT, ExchangeInfo, chunks, exchange_info_path, is_unknown_symbol,
};
use crate::config::BaseUrl;
use crate::venue::websocket::{Catalog, CatalogQuery, RestClient, RestError};

/// The venue's limit, unless exchangeInfo says otherwise.
const USUAL_WEIGHT_LIMIT: u32 = 6000;
/// Bounds the weight spent on telling restricted symbols from unknown ones. Beyond it they all count as unknown.
const MAX_SEARCH_REQUESTS: usize = 32;

struct Reader<'a, R> {
    rest: &'a mut R,
    base_url: &'a BaseUrl,
    catalog: Catalog,
    found: HashSet<String>,
}

pub fn read(
    query: &CatalogQuery<'_>,
    base_url: &BaseUrl,
    rest: &mut impl RestClient,
) -> Result<Catalog, RestError> {
    let catalog = Catalog { listings: Vec::new(), weight_per_minute: USUAL_WEIGHT_LIMIT };
    let mut reader = Reader { rest, base_url, catalog, found: HashSet::new() };
    // Names that were missing last time would only fail again. If they return, the whole list shows it.
    let (missing, expected): (Vec<&str>, Vec<&str>) =
        query.names.iter().partition(|name| query.missing.contains(**name));
    let has_whole_list = query.wants_all || !missing.is_empty();
    if has_whole_list {
        reader.ask(&[])?;
    }
    let mut failed = Vec::new();
    for chunk in chunks(&reader.not_found(&expected)) {
        if !reader.ask(chunk)? {
            failed.extend_from_slice(chunk);
        }
    }
    if !failed.is_empty() && !has_whole_list {
        reader.ask(&[])?;
    }
    reader.search(&reader.not_found(&failed))?;
    Ok(reader.catalog)
}

impl<R: RestClient> Reader<'_, R> {
    /// Asks about these names, or with none about all. Says whether the venue knew every one.
    fn ask(&mut self, names: &[&str]) -> Result<bool, RestError> {
        let body = match self.rest.get("exchangeInfo", &exchange_info_path(names), EXCHANGE_INFO_WEIGHT) {
            Err(error) if !names.is_empty() && is_unknown_symbol(&error.body) => return Ok(false),
            reply => reply?,
        };
        let info = ExchangeInfo::parse(&body).map_err(|error| {
            let url = self.base_url;
            anyhow!("Binance: {url} did not answer with exchangeInfo ({error}); check binance.rest_base_url")
        })?;
        self.catalog.weight_per_minute = info.weight_per_minute().unwrap_or(self.catalog.weight_per_minute);
        let new = info
            .listings()
            .into_iter()
            .filter(|listing| self.found.insert(listing.instrument.symbol().into()));
        self.catalog.listings.extend(new);
        Ok(true)
    }

    /// Halves each set of names that fails, until those that exist have been found.
    fn search(&mut self, names: &[&str]) -> Result<(), RestError> {
        let mut sets = chunks(names);
        for _ in 0..MAX_SEARCH_REQUESTS {
            let Some(set) = sets.pop() else { break };
            if !self.ask(set)? && set.len() > 1 {
                sets.extend(<[_; 2]>::from(set.split_at(set.len() / 2)));
            }
        }
        Ok(())
    }

    fn not_found<'a>(&self, names: &[&'a str]) -> Vec<&'a str> {
        names.iter().copied().filter(|name| !self.found.contains(*name)).collect()
    }
}

#[cfg(test)]
mod tests {
    use percent_encoding::percent_decode_str;
    use serde_json::json;

    use super::*;

    /// Lists `S0` to `S599`, and leaves `S0` out of its unfiltered list. It keeps how many names each request had.
    struct Venue(Vec<usize>);

    impl RestClient for Venue {
        fn get(&mut self, _: &str, path: &str, _: u32) -> Result<Vec<u8>, RestError> {
            assert!(path.len() < 4100);
            let named: Vec<String> = path.split_once("symbols=").map_or(Vec::new(), |(_, names)| {
                serde_json::from_str(&percent_decode_str(names).decode_utf8_lossy()).unwrap()
            });
            self.0.push(named.len());
            if named.iter().any(|name| !name.starts_with('S')) {
                return Err(RestError { body: br#"{"code":-1121}"#.into(), ..anyhow!("unknown").into() });
            }
            let listed = if named.is_empty() { names("S", 1..600) } else { named };
            Ok(json!({"symbols": Vec::from_iter(listed.iter().map(|name| json!({"symbol": name})))})
                .to_string()
                .into())
        }
    }

    fn names(prefix: &str, numbers: std::ops::Range<usize>) -> Vec<String> {
        numbers.map(|number| format!("{prefix}{number}")).collect()
    }

    /// Whether the restricted symbol was found, and the requests that it took.
    fn ask(names: &[String], missing: &[&str]) -> (bool, Vec<usize>) {
        let missing = missing.iter().map(|&name| name.into()).collect();
        let query = CatalogQuery {
            names: names.iter().map(String::as_str).collect(),
            wants_all: false,
            missing: &missing,
        };
        let mut venue = Venue(Vec::new());
        let catalog = read(&query, &BaseUrl::new("https", "venue", 443), &mut venue).unwrap();
        let found: HashSet<_> = catalog.listings.iter().map(|listing| listing.instrument.symbol()).collect();
        assert_eq!(found.len(), catalog.listings.len());
        assert!(
            names.iter().all(|name| name == "S0" || found.contains(name.as_str()) == name.starts_with('S'))
        );
        (found.contains("S0"), venue.0)
    }

    #[test]
    fn a_long_list_goes_in_chunks_and_never_unfiltered() {
        let (is_found, requests) = ask(&names("S", 0..600), &[]);
        assert!(is_found && requests.len() > 1 && !requests.contains(&0));
        assert_eq!(requests.iter().sum::<usize>(), 600);
    }

    #[test]
    fn an_unknown_name_hides_no_restricted_one_and_is_not_asked_for_twice() {
        let names = [names("S", 0..5), names("X", 0..1)].concat();
        assert_eq!(ask(&names, &[]), (true, vec![6, 0, 2, 1, 1]));
        assert_eq!(ask(&names, &["X0"]), (true, vec![0, 1]));
    }

    #[test]
    fn many_unknown_names_cost_a_bounded_number_of_requests() {
        assert!(ask(&names("X", 0..200), &[]).1.len() <= 2 + MAX_SEARCH_REQUESTS);
    }
}
