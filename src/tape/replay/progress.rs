//! Says now and then how far a replay has got.

use std::time::Instant;

use jiff::Timestamp;

use crate::market::Record;

const INTERVAL_NS: u64 = 2_000_000_000;

pub(super) struct Progress {
    started: Option<Instant>,
    records: u64,
    /// The recording's time.
    time_ns: i64,
    fraction: f64,
    /// How much of the playlist one record of this block stands for.
    step: f64,
    report_at_ns: Option<u64>,
    reported_records: u64,
}

impl Progress {
    pub fn new() -> Self {
        Self {
            started: None,
            records: 0,
            time_ns: 0,
            fraction: 0.0,
            step: 0.0,
            report_at_ns: None,
            reported_records: 0,
        }
    }

    pub fn begin_block(&mut self, records: usize, fraction_at_end: f64) {
        self.started.get_or_insert_with(Instant::now);
        self.step = (fraction_at_end - self.fraction) / records as f64;
    }

    #[inline]
    pub fn on_played(&mut self, played: &[Record], is_backpressured: bool, now_ns: u64) {
        self.records += played.len() as u64;
        self.fraction += self.step * played.len() as f64;
        self.time_ns = played.last().map_or(self.time_ns, Record::publish_ns);
        if now_ns < *self.report_at_ns.get_or_insert(now_ns + INTERVAL_NS) {
            return;
        }
        let is_stuck = is_backpressured && self.records == self.reported_records;
        let note = if is_stuck { "; waiting for a reader that has stopped reading" } else { "" };
        log::info!("{:3.0}%: {} records, at {:.3}{note}", self.fraction * 100.0, self.records, self.time());
        (self.report_at_ns, self.reported_records) = (Some(now_ns + INTERVAL_NS), self.records);
    }

    pub fn finish(&self) {
        let seconds = self.started.map_or(0.0, |started| started.elapsed().as_secs_f64());
        log::info!("replayed {} records in {seconds:.2} s, up to {:.3}", self.records, self.time());
    }

    fn time(&self) -> Timestamp {
        Timestamp::from_nanosecond(self.time_ns.into()).unwrap_or_default()
    }
}

pub(super) fn readers(count: usize) -> String {
    if count == 1 { "1 reader has".into() } else { format!("{count} readers have") }
}
