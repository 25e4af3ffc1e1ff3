//! A report as text for people, and the shapes that `top` shares with it.

use std::fmt;
use std::time::Duration;

use super::Report;
use super::report::{StateCounts, label};
use crate::client::Counter;
use crate::output::{printable, short_duration};

/// The engine's quantile labels, with their headings.
pub const QUANTILES: [(&str, &str); 5] =
    [("0.5", "p50"), ("0.9", "p90"), ("0.99", "p99"), ("0.999", "p99.9"), ("1", "max")];

/// One stage's latencies, in the order of [`QUANTILES`].
pub struct StageLatency<'a> {
    pub stage: &'a str,
    pub quantiles_ns: [u64; QUANTILES.len()],
}

/// The stages that have ever had a sample, with their values of the counter `name`.
pub fn stage_latencies<'a>(counters: &'a [Counter], name: &str) -> Vec<StageLatency<'a>> {
    let sampled = counters.iter().filter(|counter| counter.name == "latency_count" && counter.value > 0);
    let read = |stage| {
        let quantiles_ns = QUANTILES.map(|(quantile, _)| {
            let is_wanted = |counter: &&Counter| {
                counter.name == name
                    && label(counter, "stage") == Some(stage)
                    && label(counter, "quantile") == Some(quantile)
            };
            counters.iter().find(is_wanted).map_or(0, |counter| counter.value)
        });
        StageLatency { stage, quantiles_ns }
    };
    sampled.filter_map(|counter| label(counter, "stage")).map(read).collect()
}

/// `line=0 connection=1`
pub fn labels_text(labels: &[(String, String)]) -> String {
    Vec::from_iter(labels.iter().map(|(key, value)| format!("{}={}", printable(key), printable(value))))
        .join(" ")
}

impl fmt::Display for StateCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} live, {} syncing, {} stale", self.live, self.syncing, self.stale)?;
        if self.closed > 0 {
            write!(f, ", {} closed", self.closed)?;
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [uptime, heartbeat] = [self.uptime, self.heartbeat_age].map(short_duration);
        writeln!(
            f,
            "engine    {}, pid {}, up {uptime}, heartbeat {heartbeat} ago",
            self.health.as_str(),
            self.pid
        )?;
        writeln!(f, "ring      {} records published, {} slots", self.records, self.ring_slots)?;
        for (name, venue) in self.venues() {
            let age = venue.data_age.map(|age| format!("; last change {} ago", short_duration(age)));
            writeln!(f, "{name:<9} {}{}", venue.states, age.unwrap_or_default())?;
        }
        write_host(f, &self.counters)?;
        write_latencies(f, &self.counters)?;
        write_counters(f, &self.counters)
    }
}

/// What the engine has found out about its host. A replay or a bridge has none of these counters.
fn write_host(f: &mut fmt::Formatter<'_>, counters: &[Counter]) -> fmt::Result {
    let is_set = |name| counters.iter().any(|counter| counter.name == name && counter.value > 0);
    if is_set("engine_busy_poll_working") {
        writeln!(f, "polling   packets are being busy-polled")?;
    } else if is_set("engine_busy_poll_wanted") {
        writeln!(f, "polling   busy polling is on, but no packet is being busy-polled")?;
    }
    if is_set("engine_unpolled_deferral") {
        writeln!(
            f,
            "warning   the NIC defers its interrupts and nobody polls it, so packets wait for a timer"
        )?;
    }
    if is_set("engine_cpu_shared") {
        writeln!(f, "warning   another engine is pinned to the same CPU")?;
    }
    Ok(())
}

fn write_latencies(f: &mut fmt::Formatter<'_>, counters: &[Counter]) -> fmt::Result {
    let stages = stage_latencies(counters, "latency_ns");
    if stages.is_empty() {
        return Ok(());
    }
    let cells = |texts: [String; QUANTILES.len()]| texts.map(|text| format!("{text:>9}")).concat();
    writeln!(f, "\n{:<20}{}", "latency since start", cells(QUANTILES.map(|(_, heading)| heading.into())))?;
    for StageLatency { stage, quantiles_ns } in stages {
        let durations = quantiles_ns.map(Duration::from_nanos).map(short_duration);
        writeln!(f, "  {:<18}{}", printable(stage), cells(durations))?;
    }
    Ok(())
}

/// Counters that share their labels stand together under them.
fn write_counters(f: &mut fmt::Formatter<'_>, counters: &[Counter]) -> fmt::Result {
    let mut plain = Vec::from_iter(counters.iter().filter(|counter| !counter.name.starts_with("latency_")));
    plain.sort_by_key(|counter| &counter.labels);
    let width = plain.iter().map(|counter| counter.name.len()).max().unwrap_or_default();
    for group in plain.chunk_by(|a, b| a.labels == b.labels) {
        let heading = labels_text(&group[0].labels);
        writeln!(f, "\n{}", if heading.is_empty() { "counters" } else { &heading })?;
        for counter in group {
            writeln!(f, "  {:<width$} {:>15}", printable(&counter.name), counter.value)?;
        }
    }
    Ok(())
}
