//! A report in Prometheus's text format, under its naming rules: base units, and `_total` on counters.

use std::collections::{BTreeMap, HashSet};
use std::fmt::{self, Display, Write};

use super::report::label;
use super::{Health, Report};
use crate::client::Counter;
use crate::market::State;

const PREFIX: &str = "spinfeed_";
/// Time units in counter names, and how many of each make a second.
const TIME_UNITS: [(&str, f64); 4] = [("ns", 1e9), ("us", 1e6), ("ms", 1e3), ("s", 1.0)];

/// The page for one scrape. `None` is an engine that cannot be reached.
///
/// Only the first `max_instruments` get series of their own, since an options venue lists tens of thousands.
pub fn render(report: Option<&Report>, max_instruments: usize) -> String {
    let mut page = Page::default();
    let is_up = report.is_some_and(|report| report.health == Health::Running);
    page.gauge("up", "Whether an engine is attached and its heartbeat is fresh.").add(&[], u8::from(is_up));
    if let Some(report) = report {
        add_engine(&mut page, report);
        add_instruments(&mut page, report, max_instruments);
        add_histograms(&mut page, &report.counters);
        report.counters.iter().for_each(|counter| add_counter(&mut page, counter));
    }
    page.to_string()
}

fn add_engine(page: &mut Page, report: &Report) {
    page.gauge("start_time_seconds", "When the engine started, since the Unix epoch.")
        .add(&[], report.started_ns as f64 / 1e9);
    page.gauge("heartbeat_age_seconds", "Time since the hot thread's last heartbeat.")
        .add(&[], report.heartbeat_age.as_secs_f64());
}

fn add_instruments(page: &mut Page, report: &Report, max_instruments: usize) {
    for (name, venue) in report.venues() {
        for (state, count) in venue.states.named() {
            page.gauge("instruments", "Instruments in each state.")
                .add(&[("venue", name), ("state", state.as_str())], count);
        }
        if let Some(age) = venue.data_age {
            page.gauge("data_age_seconds", "Time since any quote or book of the venue changed.")
                .add(&[("venue", name)], age.as_secs_f64());
        }
    }
    page.gauge("instruments_omitted", "Instruments without series of their own; see --max-instruments.")
        .add(&[], report.instruments.len().saturating_sub(max_instruments));
    // A name that was listed twice would repeat a series, so only its last open listing counts, or else its last.
    let mut seen = HashSet::new();
    let mut shown = Vec::from_iter(report.instruments.iter().take(max_instruments).rev());
    shown.sort_by_key(|instrument| instrument.state == State::Closed);
    for instrument in
        shown.into_iter().filter(|instrument| seen.insert((instrument.venue, &instrument.symbol)))
    {
        let labels = [("venue", instrument.venue.as_str()), ("symbol", &instrument.symbol)];
        page.gauge("instrument_live", "Whether the instrument's book is in sync with the venue.")
            .add(&labels, u8::from(instrument.state == State::Live));
        if let Some(age) = instrument.data_age {
            page.gauge("instrument_data_age_seconds", "Time since the instrument's quote or book changed.")
                .add(&labels, age.as_secs_f64());
        }
    }
}

fn add_histograms(page: &mut Page, counters: &[Counter]) {
    for count in counters.iter().filter(|counter| counter.name == "latency_count") {
        let Some(stage) = label(count, "stage") else { continue };
        let named =
            |name| counters.iter().filter(move |c| c.name == name && label(c, "stage") == Some(stage));
        let buckets: BTreeMap<u64, u64> = named("latency_bucket")
            .filter_map(|bucket| Some((label(bucket, "le_ns")?.parse().ok()?, bucket.value)))
            .collect();
        let family = page.family("latency_seconds", "histogram", "Latency of each stage.");
        // The engine may store between two of our reads, and a histogram must never fall.
        let mut so_far = 0;
        for (bound_ns, samples) in buckets {
            so_far = samples.max(so_far);
            family.add_part(
                "_bucket",
                &[("stage", stage), ("le", &(bound_ns as f64 / 1e9).to_string())],
                so_far,
            );
        }
        let total = count.value.max(so_far);
        let sum_ns = named("latency_sum_ns").next().map_or(0, |sum| sum.value);
        family.add_part("_bucket", &[("stage", stage), ("le", "+Inf")], total);
        family.add_part("_sum", &[("stage", stage)], sum_ns as f64 / 1e9);
        family.add_part("_count", &[("stage", stage)], total);
    }
}

fn add_counter(page: &mut Page, counter: &Counter) {
    let name = match counter.name.as_str() {
        "latency_bucket" | "latency_sum_ns" | "latency_count" => return,
        // `latency_seconds` is the histogram.
        "latency_ns" => "latency_since_start_ns",
        name => name,
    };
    let (stem, unit) = name.rsplit_once('_').unwrap_or((name, ""));
    let (name, value) = match TIME_UNITS.iter().find(|(known, _)| *known == unit) {
        Some((_, per_second)) => (format!("{stem}_seconds"), (counter.value as f64 / per_second).to_string()),
        None => (name.to_owned(), counter.value.to_string()),
    };
    let (name, kind) = match (label(counter, "quantile"), counter.gauge) {
        (Some(_), _) => (name, "summary"),
        (None, true) => (name, "gauge"),
        (None, false) => (name + "_total", "counter"),
    };
    let labels = Vec::from_iter(counter.labels.iter().map(|(key, value)| (key.as_str(), value.as_str())));
    page.family(&name, kind, &counter.help).add(&labels, value);
}

/// Families by name, since the format wants each one's samples together.
#[derive(Default)]
struct Page(BTreeMap<String, Family>);

struct Family {
    name: String,
    text: String,
}

impl Page {
    fn gauge(&mut self, name: &str, help: &str) -> &mut Family {
        self.family(name, "gauge", help)
    }

    fn family(&mut self, name: &str, kind: &str, help: &str) -> &mut Family {
        self.0.entry(format!("{PREFIX}{name}")).or_insert_with_key(|name| Family {
            text: format!("# HELP {name} {}\n# TYPE {name} {kind}\n", escape(help)),
            name: name.clone(),
        })
    }
}

impl Display for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.values().try_for_each(|family| f.write_str(&family.text))
    }
}

impl Family {
    fn add(&mut self, labels: &[(&str, &str)], value: impl Display) {
        self.add_part("", labels, value);
    }

    fn add_part(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        let pairs =
            labels.iter().map(|(key, value)| format!("{key}=\"{}\"", escape(value).replace('"', "\\\"")));
        let labels = if labels.is_empty() {
            String::new()
        } else {
            format!("{{{}}}", Vec::from_iter(pairs).join(","))
        };
        writeln!(self.text, "{}{suffix}{labels} {value}", self.name).expect("a string takes any text");
    }
}

fn escape(text: &str) -> String {
    text.replace('\\', "\\\\").replace('\n', "\\n")
}

#[cfg(test)]
mod tests {
    use super::super::test_engine::TestEngine;
    use super::*;

    fn assert_has(page: &str, lines: &[&str]) {
        for line in lines {
            assert!(page.lines().any(|found| found == *line), "no {line} in\n{page}");
        }
    }

    #[test]
    fn an_engine_that_is_down_has_one_sample() {
        assert_eq!(
            Vec::from_iter(render(None, 9).lines().filter(|line| !line.starts_with('#'))),
            ["spinfeed_up 0"]
        );
    }

    #[test]
    fn counters_get_base_units_and_one_heading_a_family() {
        let engine = TestEngine::start(0);
        for (line, lead_ns) in [("0", 1500), ("1", 0)] {
            engine.count("binance_lead_ns", &[("line", line)], lead_ns);
            engine.count("binance_bytes", &[("line", line)], u64::MAX);
        }
        let page = render(Some(&Report::read(&engine.attach())), 9);
        assert_has(
            &page,
            &[
                "spinfeed_up 1",
                "spinfeed_binance_lead_seconds_total{line=\"0\"} 0.0000015",
                "spinfeed_binance_bytes_total{line=\"1\"} 18446744073709551615",
            ],
        );
        assert_eq!(page.matches("# TYPE spinfeed_binance_bytes_total counter").count(), 1);
    }

    #[test]
    fn a_histogram_read_during_an_update_still_rises() {
        let engine = TestEngine::start(0);
        engine.count("latency_bucket", &[("stage", "a"), ("le_ns", "20000")], 6);
        engine.count("latency_bucket", &[("stage", "a"), ("le_ns", "3000")], 7);
        engine.count("latency_count", &[("stage", "a")], 5);
        engine.count("latency_sum_ns", &[("stage", "a")], 2_000_000_000);
        assert_has(
            &render(Some(&Report::read(&engine.attach())), 9),
            &[
                "spinfeed_latency_seconds_bucket{stage=\"a\",le=\"0.00002\"} 7",
                "spinfeed_latency_seconds_bucket{stage=\"a\",le=\"+Inf\"} 7",
                "spinfeed_latency_seconds_count{stage=\"a\"} 7",
                "spinfeed_latency_seconds_sum{stage=\"a\"} 2",
            ],
        );
    }

    #[test]
    fn delisted_instruments_are_counted_and_leave_their_series_to_open_ones() {
        let mut engine = TestEngine::start(4);
        for (id, symbol) in (0..).zip(["GONE", "A", "A"]) {
            engine.list(id, symbol, State::Live);
        }
        engine.list(3, "A", State::Closed);
        (0..2).for_each(|id| engine.delist(id));
        let page = render(Some(&Report::read(&engine.attach())), 2);
        assert_has(
            &page,
            &[
                r#"spinfeed_instruments{venue="binance",state="closed"} 3"#,
                r#"spinfeed_instrument_live{venue="binance",symbol="A"} 1"#,
                "spinfeed_instruments_omitted 0",
            ],
        );
        assert!(!page.contains("GONE"), "{page}");
    }

    #[test]
    fn a_closed_instrument_is_neither_stale_nor_silent() {
        let mut engine = TestEngine::start(2);
        engine.list(0, "A", State::Live);
        engine.quote(0, (1, 1), (2, 1));
        engine.list(0, "A", State::Closed);
        let report = Report::read(&engine.attach());
        let page = render(Some(&report), 9);
        assert_has(
            &page,
            &[
                r#"spinfeed_instruments{venue="binance",state="closed"} 1"#,
                r#"spinfeed_instruments{venue="binance",state="stale"} 0"#,
                r#"spinfeed_instruments{venue="binance",state="syncing"} 0"#,
            ],
        );
        assert!(!page.contains("data_age"), "{page}");
        assert_eq!(report.to_json()["venues"]["binance"]["closed"], 1);
    }

    #[test]
    fn a_name_listed_twice_has_one_series() {
        let mut engine = TestEngine::start(2);
        engine.list(0, "A", State::Stale);
        engine.list(1, "A", State::Live);
        let page = render(Some(&Report::read(&engine.attach())), 9);
        assert!(page.matches("symbol=").count() == 1 && page.contains("symbol=\"A\"} 1"), "{page}");
    }

    #[test]
    fn symbols_are_escaped_and_those_past_the_limit_are_counted() {
        let mut engine = TestEngine::start(3);
        engine.list(0, "币\"a\\b\nc", State::Live);
        engine.list(1, "B", State::Stale);
        engine.list(2, "C", State::Live);
        let page = render(Some(&Report::read(&engine.attach())), 2);
        assert_has(
            &page,
            &[
                r#"spinfeed_instrument_live{venue="binance",symbol="币\"a\\b\nc"} 1"#,
                r#"spinfeed_instrument_live{venue="binance",symbol="B"} 0"#,
                r#"spinfeed_instruments{venue="binance",state="live"} 2"#,
                "spinfeed_instruments_omitted 1",
            ],
        );
        assert!(!page.contains("\"C\""));
    }
}
