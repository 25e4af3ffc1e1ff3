//! One reading of an engine: its health, its instruments' states and its counters.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Map, Value, json};

use crate::client::{Client, Counter};
use crate::market::{Instrument, InstrumentClass, InstrumentId, State, Venue};
use crate::shm::realtime_ns;

/// The client's own default, so that a monitor and a strategy agree on a stall.
const STALLED_AFTER: Duration = Duration::from_secs(1);

/// What an engine showed at one moment. It displays as text for people.
pub struct Report {
    /// Whether the engine is running.
    pub health: Health,
    pub(super) pid: u32,
    pub(super) started_ns: u64,
    pub(super) uptime: Duration,
    pub(super) heartbeat_age: Duration,
    pub(super) records: u64,
    pub(super) ring_slots: u64,
    /// All but those that are delisted, which over months are nearly all, and so are only counted.
    pub(super) instruments: Vec<InstrumentReport>,
    delisted: BTreeMap<&'static str, usize>,
    pub(super) counters: Vec<Counter>,
}

/// Whether an engine's loop is running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    /// It does.
    Running,
    /// The process exists, but its heartbeat has stopped.
    Stalled,
    /// The process has gone.
    Ended,
}

pub(super) struct InstrumentReport {
    pub venue: Venue,
    pub symbol: String,
    pub state: State,
    /// Since its quote or its book last changed, if it has either and is not closed.
    pub data_age: Option<Duration>,
}

/// How many instruments are in each state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct StateCounts {
    pub live: usize,
    pub syncing: usize,
    pub stale: usize,
    pub closed: usize,
}

#[derive(Default)]
pub(super) struct VenueReport {
    pub states: StateCounts,
    /// That of its freshest instrument.
    pub data_age: Option<Duration>,
}

impl Report {
    /// Reads the tables. It asks nothing of the engine.
    pub fn read(client: &Client) -> Self {
        let now_ns = realtime_ns();
        let (health, mut delisted) = (Health::of(client), BTreeMap::new());
        let instruments = client.instruments().filter_map(|instrument| {
            if instrument.class() != InstrumentClass::Index && is_delisted(client, instrument.id()) {
                *delisted.entry(instrument.venue().as_str()).or_default() += 1;
                return None;
            }
            // The client reads a coarser clock, so it may notice a stall a moment later.
            let state = state_of(client, &instrument)
                .map(|it| if health == Health::Running { it } else { State::Stale })?;
            // A closed instrument is meant to be silent.
            let changed_ns = last_change_ns(client, instrument.id()).filter(|_| state != State::Closed);
            Some(InstrumentReport {
                venue: instrument.venue(),
                symbol: instrument.symbol().to_owned(),
                state,
                data_age: changed_ns.map(|then_ns| age(then_ns, now_ns)),
            })
        });
        Self {
            health,
            pid: client.engine_pid(),
            started_ns: client.epoch(),
            uptime: age(client.epoch() as i64, now_ns),
            heartbeat_age: client.heartbeat_age(),
            records: (client.position() + client.backlog()).saturating_sub(1),
            ring_slots: client.ring_slots(),
            instruments: instruments.collect(),
            delisted,
            counters: client.counters(),
        }
    }

    /// The report as one JSON object.
    pub fn to_json(&self) -> Value {
        let venues = self.venues().into_iter().map(|(name, venue)| {
            let StateCounts { live, syncing, stale, closed } = venue.states;
            let data_age_ns = venue.data_age.map(|age| age.as_nanos() as u64);
            (
                name.into(),
                json!({"live": live, "syncing": syncing, "stale": stale, "closed": closed, "data_age_ns": data_age_ns}),
            )
        });
        let counters = self.counters.iter().map(|counter| {
            let labels = counter.labels.iter().map(|(key, value)| (key.clone(), json!(value)));
            json!({"name": counter.name, "labels": Map::from_iter(labels), "value": counter.value})
        });
        json!({
            "engine": self.health.as_str(),
            "pid": self.pid,
            "started_ns": self.started_ns,
            "heartbeat_age_ns": self.heartbeat_age.as_nanos() as u64,
            "records": self.records,
            "ring_slots": self.ring_slots,
            "venues": Map::from_iter(venues),
            "counters": Vec::from_iter(counters),
        })
    }

    pub(super) fn venues(&self) -> BTreeMap<&'static str, VenueReport> {
        let mut venues = BTreeMap::<_, VenueReport>::new();
        for (&venue, &count) in &self.delisted {
            venues.entry(venue).or_default().states.closed = count;
        }
        for instrument in &self.instruments {
            let venue = venues.entry(instrument.venue.as_str()).or_default();
            venue.states.add(instrument.state);
            venue.data_age = venue.data_age.into_iter().chain(instrument.data_age).min();
        }
        venues
    }
}

impl Health {
    pub(super) fn of(client: &Client) -> Self {
        match client.ended() {
            Some(_) => Self::Ended,
            None if client.heartbeat_age() > STALLED_AFTER => Self::Stalled,
            None => Self::Running,
        }
    }

    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Stalled => "stalled",
            Self::Ended => "ended",
        }
    }
}

impl StateCounts {
    /// A state from a later release is not live, so it counts as stale.
    pub fn add(&mut self, state: State) {
        *match state {
            State::Live => &mut self.live,
            State::Syncing => &mut self.syncing,
            State::Closed => &mut self.closed,
            _ => &mut self.stale,
        } += 1;
    }

    pub fn named(self) -> [(State, usize); 4] {
        [
            (State::Live, self.live),
            (State::Syncing, self.syncing),
            (State::Stale, self.stale),
            (State::Closed, self.closed),
        ]
    }
}

/// `None` for an index, which has no book to count.
pub(super) fn state_of(client: &Client, instrument: &Instrument) -> Option<State> {
    let state = client.latest_status(instrument.id()).map_or(State::Syncing, |status| status.state);
    (instrument.class() != InstrumentClass::Index).then_some(state)
}

pub(super) fn is_delisted(client: &Client, id: InstrumentId) -> bool {
    client.view().was_delisted_before(id, u64::MAX)
}

pub(super) fn last_change_ns(client: &Client, id: InstrumentId) -> Option<i64> {
    client.latest_quote(id).map(|quote| quote.recv_ns).max(client.latest_top(id).map(|top| top.recv_ns))
}

pub(super) fn label<'a>(counter: &'a Counter, key: &str) -> Option<&'a str> {
    counter.labels.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
}

pub(super) fn age(then_ns: i64, now_ns: i64) -> Duration {
    Duration::from_nanos(now_ns.saturating_sub(then_ns).max(0) as u64)
}
