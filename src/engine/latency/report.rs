//! The table that SIGUSR1 prints.

use std::fmt;

use hdrhistogram::Histogram;

use super::{Histograms, Stage};

const COLUMNS: [(&str, f64); 5] = [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p99.9", 0.999), ("max", 1.0)];

/// Every latency since the engine started.
#[derive(Clone, Debug)]
pub struct LatencyReport(pub(super) Histograms);

impl LatencyReport {
    /// One stage's nanoseconds.
    pub fn histogram(&self, stage: Stage) -> &Histogram<u64> {
        self.0.get(stage)
    }
}

impl fmt::Display for LatencyReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:<17}", "latency, µs")?;
        COLUMNS.iter().try_for_each(|(title, _)| write!(out, " {title:>9}"))?;
        writeln!(out, " {:>11}", "count")?;
        for stage in Stage::ALL {
            let histogram = self.histogram(stage);
            write!(out, "{:<17}", stage.name())?;
            for (_, quantile) in COLUMNS {
                match histogram.value_at_quantile(quantile) as f64 / 1e3 {
                    _ if histogram.is_empty() => write!(out, " {:>9}", "-")?,
                    micros => write!(out, " {micros:>9.2}")?,
                }
            }
            writeln!(out, " {:>11}", histogram.len())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shows_percentiles_in_microseconds_and_a_dash_for_no_samples() {
        let mut tallies = crate::engine::latency::Tallies::default();
        (1..=100).for_each(|step| tallies.record(Stage::ReadToPublish, step * 2));
        let table = LatencyReport(tallies.take()).to_string();
        let rows =
            Vec::from_iter(table.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")));
        assert_eq!(
            rows[1..3],
            ["kernel_to_publish - - - - - 0", "read_to_publish 0.10 0.18 0.20 0.20 0.20 100"]
        );
    }
}
