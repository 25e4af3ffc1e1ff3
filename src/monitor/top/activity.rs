//! What the tables do not hold: rates, ages and history, measured by reading the ring.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use crate::client::{Client, Counter, Poll};
use crate::market::{Flags, InstrumentId, Kind, Record, State};
use crate::monitor::report::{StateCounts, is_delisted, last_change_ns, state_of};
use crate::monitor::text::{StageLatency, stage_latencies};
use crate::output::printable;

const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);
/// More samples than any terminal has columns for.
const HISTORY_SAMPLES: usize = 512;

/// One engine's recent past.
#[derive(Default)]
pub struct Activity {
    /// By instrument id.
    pub rows: Vec<Row>,
    pub states: StateCounts,
    pub counters: Vec<Counter>,
    /// Each stage's p99, a sample a second, newest first.
    pub p99_history_ns: HashMap<String, VecDeque<u64>>,
    /// Whether the ring lapped this view during the last sample, so that the rates are too low.
    pub was_overrun: bool,
    is_overrun: bool,
    epoch: u64,
    sampled_at: Option<Instant>,
}

#[derive(Default)]
pub struct Row {
    /// Safe to print. `None` for an id that is not defined yet or is delisted, which the list leaves out.
    pub symbol: Option<String>,
    /// `None` for an index.
    pub state: Option<State>,
    pub events_per_second: u64,
    pub last_event_ns: Option<i64>,
    /// Such a row is not read again until the ring has another status for it.
    is_delisted: bool,
    events: u64,
}

impl Activity {
    /// Reads what is new. True when it took a sample, which may change the rows' order.
    pub fn update(&mut self, client: &mut Client, now: Instant) -> bool {
        if self.epoch != client.epoch() {
            *self = Self { epoch: client.epoch(), ..Self::default() };
        }
        self.drain(client);
        let elapsed = self.sampled_at.map_or(SAMPLE_INTERVAL, |then| now - then);
        if elapsed < SAMPLE_INTERVAL {
            return false;
        }
        self.sampled_at = Some(now);
        self.was_overrun = std::mem::take(&mut self.is_overrun);
        self.sample_instruments(client, elapsed);
        self.sample_counters(client);
        true
    }

    /// Reads only what was waiting, so that a fast feed cannot freeze the screen.
    fn drain(&mut self, client: &mut Client) {
        for _ in 0..client.backlog().min(client.ring_slots()) {
            match client.poll() {
                Poll::Record(record) if ends_market_event(&record) => {
                    if let Some(row) = self.rows.get_mut(record.instrument().index()) {
                        row.events += 1;
                        row.last_event_ns = Some(record.publish_ns());
                    }
                }
                Poll::Record(record) if record.kind() == Kind::Status => {
                    if let Some(row) = self.rows.get_mut(record.instrument().index()) {
                        row.is_delisted = false;
                    }
                }
                Poll::Record(_) => {}
                Poll::Overrun { .. } => self.is_overrun = true,
                Poll::Idle | Poll::Stalled { .. } | Poll::Ended(_) => return,
            }
        }
    }

    fn sample_instruments(&mut self, client: &Client, elapsed: Duration) {
        self.states = StateCounts::default();
        self.rows.resize_with(client.view().instrument_count() as usize, Row::default);
        for (id, row) in (0..).map(InstrumentId).zip(&mut self.rows) {
            // The status that ended a delisting may have been among the records lost.
            if !row.is_delisted || (self.was_overrun && !is_delisted(client, id)) {
                row.sample(client, id, elapsed);
            }
            if let Some(state) = row.state {
                self.states.add(state);
            }
        }
    }

    fn sample_counters(&mut self, client: &Client) {
        self.counters = client.counters();
        for StageLatency { stage, quantiles_ns: [_, _, p99_ns, ..] } in
            stage_latencies(&self.counters, "latency_recent_ns")
        {
            let history = self.p99_history_ns.entry(stage.to_owned()).or_default();
            history.push_front(p99_ns);
            history.truncate(HISTORY_SAMPLES);
        }
    }
}

impl Row {
    fn sample(&mut self, client: &Client, id: InstrumentId, elapsed: Duration) {
        let Some(instrument) = client.instrument(id) else { return };
        self.symbol.get_or_insert_with(|| printable(instrument.symbol()).into_owned());
        self.is_delisted = is_delisted(client, id);
        self.state =
            state_of(client, &instrument).map(|state| if self.is_delisted { State::Closed } else { state });
        self.events_per_second =
            (std::mem::take(&mut self.events) as f64 / elapsed.as_secs_f64()).round() as u64;
        self.last_event_ns = self.last_event_ns.max(last_change_ns(client, id));
        if self.is_delisted {
            self.symbol = None;
        }
    }
}

/// A refresh answers a reader's request, so it is not a market event.
fn ends_market_event(record: &Record) -> bool {
    record.flags().contains(Flags::LAST)
        && !record.flags().contains(Flags::REFRESH)
        && !matches!(record.kind(), Kind::Instrument | Kind::Status)
}
