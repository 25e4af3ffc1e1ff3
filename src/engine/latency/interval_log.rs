//! `engine.latency_log`, in HdrHistogram's interval-log format: one line for each stage and dump.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Context;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use super::{Histograms, Stage};

/// The format's readable column of maxima is in milliseconds by convention.
const NANOSECONDS_A_MILLISECOND: f64 = 1e6;

/// What has been recorded since the last dump.
pub struct IntervalLog {
    path: PathBuf,
    interval: Histograms,
    since: SystemTime,
}

impl IntervalLog {
    /// Fails now if a dump would later.
    pub fn new(path: &Path) -> anyhow::Result<Self> {
        let log = Self { path: path.to_owned(), interval: Histograms::default(), since: SystemTime::now() };
        log.open().with_context(|| error_context(path))?;
        Ok(log)
    }

    /// Fails as [`new`](Self::new) would, without creating the file.
    pub fn check(path: &Path) -> anyhow::Result<()> {
        crate::writable::check_file(path).with_context(|| error_context(path))
    }

    pub fn add(&mut self, histograms: &Histograms) {
        self.interval.add(histograms);
    }

    /// Appends the interval and starts the next. After a failure the interval goes on.
    pub fn append(&mut self) -> anyhow::Result<()> {
        let now = SystemTime::now();
        self.write(now).with_context(|| error_context(&self.path))?;
        self.interval.reset();
        self.since = now;
        Ok(())
    }

    fn write(&self, now: SystemTime) -> anyhow::Result<()> {
        // Opened each time, so that the file can be rotated.
        let mut file = self.open()?;
        let mut builder = IntervalLogWriterBuilder::new();
        builder.with_max_value_divisor(NANOSECONDS_A_MILLISECOND);
        if file.metadata()?.len() == 0 {
            // With a base time of 0 every line carries its own date, whichever engine appends it.
            builder.add_comment("spinfeed latencies in nanoseconds").with_start_time(self.since);
            builder.with_base_time(UNIX_EPOCH);
        }
        let (mut text, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
        let mut writer = builder.begin_log_with(&mut text, &mut serializer)?;
        let start = self.since.duration_since(UNIX_EPOCH).unwrap_or_default();
        let length = now.duration_since(self.since).unwrap_or_default();
        for stage in Stage::ALL {
            writer.write_histogram(self.interval.get(stage), start, length, Tag::new(stage.name()))?;
        }
        Ok(file.write_all(&text)?)
    }

    fn open(&self) -> std::io::Result<File> {
        OpenOptions::new().append(true).create(true).open(&self.path)
    }
}

fn error_context(path: &Path) -> String {
    format!("cannot write the latency log {}; check engine.latency_log", path.display())
}

#[cfg(test)]
mod tests {
    use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

    use super::*;

    #[test]
    fn each_dump_appends_its_own_interval() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut log = IntervalLog::new(file.path()).unwrap();
        for duration_ns in [9_000_000, 2_000_000] {
            let mut tallies = crate::engine::latency::Tallies::default();
            tallies.record(Stage::LoopTurn, duration_ns);
            log.add(&tallies.take());
            log.append().unwrap();
        }
        let text = std::fs::read(file.path()).unwrap();
        let maxima_ms = IntervalLogIterator::new(&text).filter_map(|entry| match entry.unwrap() {
            LogEntry::Interval(line) if line.tag().unwrap().as_str() == "loop_turn" => {
                Some(line.max().round())
            }
            _ => None,
        });
        assert_eq!(Vec::from_iter(maxima_ms), [9.0, 2.0]);
    }
}
