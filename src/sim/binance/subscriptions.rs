//! One connection's streams, and the JSON requests that change them.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use serde_json::{Value, json};

use super::journal::Topic;
use super::{Listing, Stream, Violation};

/// Every stream that has data, by name.
pub(super) type Catalogue = Rc<HashMap<String, Topic>>;

pub(super) fn catalogue(listings: &[Listing]) -> Catalogue {
    let streams = listings.iter().enumerate().flat_map(|(symbol, listing)| {
        let name = listing.name.to_ascii_lowercase();
        Stream::ALL.map(|stream| (format!("{name}@{}", stream.suffix()), Topic::new(symbol, stream)))
    });
    Rc::new(streams.collect())
}

/// A refused request: the venue's code and words.
pub(super) struct Rejection(u8, pub &'static str);

impl Rejection {
    const TOO_MANY: Self = Self(4, "Too many subscriptions");
    const BAD_PARAMS: Self = Self(2, "Invalid request: invalid params");

    pub fn violation(&self) -> Violation {
        if self.0 == Self::TOO_MANY.0 { Violation::StreamCount } else { Violation::BadRequest(self.1.into()) }
    }
}

pub(super) struct Subscriptions {
    catalogue: Catalogue,
    limit: usize,
    names: BTreeSet<String>,
    /// By topic.
    wanted: Vec<bool>,
    /// Whether notices are wrapped. Binary frames never are.
    pub combined: bool,
}

impl Subscriptions {
    pub fn new(catalogue: Catalogue, limit: usize, combined: bool) -> Self {
        Self { wanted: vec![false; catalogue.len()], catalogue, limit, names: BTreeSet::new(), combined }
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }

    pub fn wants(&self, topic: Topic) -> bool {
        self.wanted[topic.0]
    }

    /// Adds all of the streams or none. As at the venue, an unknown or upper-case symbol is accepted and stays silent.
    pub fn add(&mut self, names: &[&str]) -> Result<(), Rejection> {
        let known = |suffix| Stream::ALL.iter().any(|stream| stream.suffix() == suffix);
        if !names.iter().all(|name| name.rsplit_once('@').is_some_and(|(_, suffix)| known(suffix))) {
            return Err(Rejection(2, "Invalid request: invalid stream"));
        }
        let new: BTreeSet<_> = names.iter().filter(|name| !self.names.contains(**name)).collect();
        if self.names.len() + new.len() > self.limit {
            return Err(Rejection::TOO_MANY);
        }
        for name in new {
            self.names.insert((*name).to_owned());
            self.mark(name, true);
        }
        Ok(())
    }

    /// The reply to a request, and the violation if it was refused.
    pub fn answer(&mut self, request: Option<&Value>) -> (String, Option<Violation>) {
        let id = request.map_or(&Value::Null, |request| &request["id"]);
        match request.ok_or(Rejection(3, "Invalid JSON")).and_then(|request| self.apply(request)) {
            Ok(result) => (json!({"result": result, "id": id}).to_string(), None),
            Err(rejection @ Rejection(code, message)) => {
                let reply = json!({"error": {"code": code, "msg": message}, "id": id});
                (reply.to_string(), Some(rejection.violation()))
            }
        }
    }

    fn apply(&mut self, request: &Value) -> Result<Value, Rejection> {
        let (id, params) = (&request["id"], &request["params"]);
        let is_token = |id: &str| id.len() <= 36 && id.bytes().all(|byte| byte.is_ascii_alphanumeric());
        if !(id.is_u64() || id.is_null() || id.as_str().is_some_and(is_token)) {
            return Err(Rejection(2, "Invalid request: request ID must be an unsigned integer"));
        }
        let names = || {
            let names = params.as_array().and_then(|names| names.iter().map(Value::as_str).collect());
            names.ok_or(Rejection::BAD_PARAMS)
        };
        match request["method"].as_str().unwrap_or_default() {
            "SUBSCRIBE" => names().and_then(|names: Vec<_>| self.add(&names))?,
            "UNSUBSCRIBE" => {
                for name in names()? {
                    self.names.remove(name);
                    self.mark(name, false);
                }
            }
            "LIST_SUBSCRIPTIONS" => return Ok(json!(self.names)),
            "GET_PROPERTY" | "SET_PROPERTY" if params[0] != "combined" => {
                return Err(Rejection(0, "Unknown property"));
            }
            "GET_PROPERTY" => return Ok(self.combined.into()),
            "SET_PROPERTY" => {
                self.combined =
                    params[1].as_bool().ok_or(Rejection(1, "Invalid value type: expected Boolean"))?;
            }
            _ => return Err(Rejection(2, "Invalid request: unknown method")),
        }
        Ok(Value::Null)
    }

    fn mark(&mut self, name: &str, wanted: bool) {
        if let Some(topic) = self.catalogue.get(name) {
            self.wanted[topic.0] = wanted;
        }
    }
}
