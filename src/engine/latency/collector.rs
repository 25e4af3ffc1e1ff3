//! Takes the hot thread's tallies from it, by giving it empty ones.

use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use rtrb::{Consumer, Producer, RingBuffer};

use super::interval_log::IntervalLog;
use super::shared::SharedLatency;
use super::{Histograms, LatencyReport, Tallies};
use crate::shm::CounterTable;

const COLLECT_INTERVAL: Duration = Duration::from_millis(250);
/// The span of the "recent" percentiles.
const RECENT_INTERVAL: Duration = Duration::from_secs(1);

/// The hot thread's end. One spare set of tallies goes back and forth.
pub struct TallySwap {
    empty: Consumer<Tallies>,
    full: Producer<Tallies>,
}

impl TallySwap {
    /// Swaps `tallies` for the empty set, if the collector has sent it.
    pub fn offer(&mut self, tallies: &mut Tallies) {
        if let Ok(empty) = self.empty.pop() {
            self.full
                .push(std::mem::replace(tallies, empty))
                .expect("there is one spare set, and room for it");
        }
    }
}

/// The housekeeping thread's end.
pub struct Collector {
    empty: Producer<Tallies>,
    full: Consumer<Tallies>,
    /// `None` while the hot thread has been asked to swap.
    spare: Option<Tallies>,
    collected_at: Instant,
    swaps: u64,
    dump: Dump,
    total: Histograms,
    recent: Histograms,
    recent_since: Instant,
    shared: SharedLatency,
    log: Option<IntervalLog>,
}

/// A dump waits for a swap that was asked for after it, so that it holds everything up to the signal.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Dump {
    None,
    Wanted,
    OnNextHandover,
}

impl Collector {
    pub fn new(counters: &CounterTable, log_path: Option<&Path>) -> anyhow::Result<(Self, TallySwap)> {
        let ((give_empty, take_empty), (give_full, take_full)) = (RingBuffer::new(1), RingBuffer::new(1));
        let collector = Self {
            empty: give_empty,
            full: take_full,
            spare: Some(Tallies::default()),
            collected_at: Instant::now(),
            swaps: 0,
            dump: Dump::None,
            total: Histograms::default(),
            recent: Histograms::default(),
            recent_since: Instant::now(),
            shared: SharedLatency::new(counters)?,
            log: log_path.map(IntervalLog::new).transpose()?,
        };
        Ok((collector, TallySwap { empty: take_empty, full: give_full }))
    }

    /// Collects, shares and dumps whatever is due.
    pub fn turn(&mut self, now: Instant, wants_dump: bool) {
        if let Ok(mut tallies) = self.full.pop() {
            self.add(&tallies.take());
            (self.spare, self.collected_at, self.swaps) = (Some(tallies), now, self.swaps + 1);
            if self.dump == Dump::OnNextHandover {
                self.write_dump();
            }
        }
        if now - self.recent_since >= RECENT_INTERVAL {
            self.shared.store_recent(&self.recent);
            self.recent.reset();
            self.recent_since = now;
        }
        if wants_dump && self.dump == Dump::None {
            self.dump = Dump::Wanted;
        }
        let is_due = self.dump == Dump::Wanted || now - self.collected_at >= COLLECT_INTERVAL;
        if let Some(spare) = self.spare.take_if(|_| is_due) {
            self.empty.push(spare).expect("there is one spare set, and room for it");
            if self.dump == Dump::Wanted {
                self.dump = Dump::OnNextHandover;
            }
        }
    }

    /// How often the hot thread has answered. It stands still if that thread does.
    pub fn swaps(&self) -> u64 {
        self.swaps
    }

    /// Adds what the hot thread held at its end.
    pub fn finish(mut self, last: &mut Tallies) -> LatencyReport {
        if let Ok(mut tallies) = self.full.pop() {
            self.add(&tallies.take());
        }
        self.add(&last.take());
        if self.dump != Dump::None {
            self.write_dump();
        }
        LatencyReport(self.total)
    }

    fn add(&mut self, histograms: &Histograms) {
        self.total.add(histograms);
        self.recent.add(histograms);
        if let Some(log) = &mut self.log {
            log.add(histograms);
        }
        self.shared.store_total(&self.total);
    }

    fn write_dump(&mut self) {
        self.dump = Dump::None;
        if let Some(Err(error)) = self.log.as_mut().map(IntervalLog::append) {
            log::error!("{error:#}");
        }
        // One write, so that no log line lands inside the table.
        let table = LatencyReport(self.total.clone()).to_string();
        let _stderr_may_be_closed = std::io::stderr().write_all(table.as_bytes());
    }
}
