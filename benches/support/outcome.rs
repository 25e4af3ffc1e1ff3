//! What each side of a race did, round by round, and the ratios between sides.

use super::open_loop::Latency;
use super::stats::{Samples, paired_ratios, shuffled_rounds};

pub struct Round {
    pub latency: Latency,
    /// Nanoseconds a message, where the path allows a burst that the handler alone limits.
    pub burst_ns: Option<f64>,
}

pub struct Outcome {
    pub name: &'static str,
    rounds: Vec<Round>,
}

/// Measures each side once in each round, in a new order every time.
pub fn run_rounds<const N: usize>(
    names: [&'static str; N],
    rounds: usize,
    mut measure: impl FnMut(usize) -> anyhow::Result<Round>,
) -> [Outcome; N] {
    let measure = |side| measure(side).unwrap_or_else(|error| panic!("{} failed: {error:#}", names[side]));
    let mut results = shuffled_rounds(N, rounds, measure).into_iter();
    names.map(|name| Outcome { name, rounds: results.next().unwrap_or_default() })
}

pub fn print_table(title: &str, outcomes: &[Outcome]) {
    println!("{title:<32}{:>36}{:>14}{:>14}", "send to publish, µs", "read to", "burst,");
    println!(
        "{:<32}{:>9}{:>9}{:>9}{:>9}{:>14}{:>14}",
        "", "p50", "p90", "p99", "p99.9", "publish, ns", "ns a message"
    );
    for outcome in outcomes {
        let inside = Samples::from_iter(outcome.rounds.iter().map(|it| it.latency.read_to_publish.median()));
        let burst = Some(outcome.burst_ns()).filter(|rounds| !rounds.is_empty());
        let burst = burst.map_or("-".into(), |rounds| format!("{:.0}", Samples::from_iter(rounds).median()));
        println!(
            "{:<32}{}{:>14.0}{burst:>14}",
            outcome.name,
            outcome.latency_ns().columns_in_micros(),
            inside.median()
        );
    }
    println!();
}

impl Outcome {
    /// The samples of all rounds.
    pub fn latency_ns(&self) -> Samples {
        self.rounds.iter().flat_map(|round| round.latency.send_to_publish.iter()).collect()
    }

    /// Our median latency over theirs.
    pub fn latency_vs(&self, other: &Self) -> Samples {
        let medians =
            |side: &Self| Vec::from_iter(side.rounds.iter().map(|it| it.latency.send_to_publish.median()));
        paired_ratios(&medians(self), &medians(other))
    }

    /// Our messages a second in a burst over theirs.
    pub fn throughput_vs(&self, other: &Self) -> Samples {
        paired_ratios(&other.burst_ns(), &self.burst_ns())
    }

    fn burst_ns(&self) -> Vec<f64> {
        self.rounds.iter().filter_map(|round| round.burst_ns).collect()
    }
}
