//! One connection's streams.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use super::market::Listing;
use super::message_log::Topic;
use crate::feed::Stream;

/// Every stream that has data, by name.
pub(super) type Topics = Rc<HashMap<String, Topic>>;

pub(super) fn topics(listings: &[Listing], name: fn(&str, Stream) -> String) -> Topics {
    let streams = listings.iter().enumerate().flat_map(|(symbol, listing)| {
        Stream::ALL.map(|stream| (name(&listing.name, stream), Topic::new(symbol, stream)))
    });
    Rc::new(streams.collect())
}

pub struct Subscriptions {
    topics: Topics,
    limit: usize,
    names: BTreeSet<String>,
    /// By topic.
    wanted: Vec<bool>,
}

/// A request would take a connection past its limit.
pub struct TooManyStreams;

impl Subscriptions {
    pub(super) fn new(topics: Topics, limit: usize) -> Self {
        Self { wanted: vec![false; topics.len()], topics, limit, names: BTreeSet::new() }
    }

    pub fn names(&self) -> &BTreeSet<String> {
        &self.names
    }

    /// Adds all of the streams or none. A name that has no data is accepted, and stays silent.
    pub fn add(&mut self, names: &[&str]) -> Result<(), TooManyStreams> {
        let new: BTreeSet<_> = names.iter().filter(|name| !self.names.contains(**name)).collect();
        if self.names.len() + new.len() > self.limit {
            return Err(TooManyStreams);
        }
        for name in new {
            self.names.insert((*name).to_owned());
            self.mark(name, true);
        }
        Ok(())
    }

    pub fn remove(&mut self, name: &str) {
        self.names.remove(name);
        self.mark(name, false);
    }

    pub(super) fn wants(&self, topic: Topic) -> bool {
        self.wanted[topic.0]
    }

    fn mark(&mut self, name: &str, wanted: bool) {
        if let Some(topic) = self.topics.get(name) {
            self.wanted[topic.0] = wanted;
        }
    }
}
