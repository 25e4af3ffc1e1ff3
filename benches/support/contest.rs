//! Sides take turns in short rounds, and are compared by the median of their ratios within a round.
//!
//! On a virtual machine the time from core to core can double from one second to the next, and the differences
//! sought are a few percent. So every side stays connected through a heat, paused while another has the CPU, and a
//! round of all of them takes a fraction of a second. Each heat starts them afresh.

use std::time::Duration;

use super::cores::Cores;
use super::open_loop::Latency;
use super::pause::Paused;
use super::stats::{Samples, paired_ratios};

pub const ROUNDS_PER_HEAT: usize = 8;
/// For a handler that has just been resumed to catch up with its timers, and for the threads that the venue holds up.
const SETTLING: Duration = Duration::from_millis(2);

/// A handler with a venue before it and a reader behind it.
pub trait Contender: Send {
    /// Sends the next round's messages at Poisson times.
    fn latency(&mut self, seed: u64) -> Latency;
    /// Sends the next burst, and gives the nanoseconds a message. `None` if the venue would be the limit.
    fn burst_ns(&mut self) -> Option<f64>;
    fn stop(self) -> anyhow::Result<()>;
}

/// What one side did, round by round.
pub struct Outcome {
    pub name: &'static str,
    latencies: Vec<Latency>,
    bursts_ns: Vec<f64>,
}

/// In each heat every side has [`ROUNDS_PER_HEAT`] rounds of latency, a burst to warm up, and as many bursts again.
pub fn hold<C: Contender, const N: usize>(
    names: [&'static str; N],
    heats: usize,
    cores: Cores,
    start: impl Fn(usize) -> anyhow::Result<C>,
) -> anyhow::Result<[Outcome; N]> {
    let mut outcomes = names.map(|name| Outcome { name, latencies: Vec::new(), bursts_ns: Vec::new() });
    let (mut order, mut random) = (Vec::from_iter(0..N), fastrand::Rng::with_seed(1));
    for _ in 0..heats {
        let start =
            |side| Paused::start(cores.far, || start(side)).map_err(|error| error.context(names[side]));
        let mut sides = (0..N).map(start).collect::<Result<Vec<_>, _>>()?;
        for round in 0..=2 * ROUNDS_PER_HEAT {
            random.shuffle(&mut order);
            let seed = random.u64(..);
            for &index in &order {
                let ((thread, side), outcome) = (&mut sides[index], &mut outcomes[index]);
                thread.run(|| {
                    std::thread::sleep(SETTLING);
                    cores.as_venue(|| match round {
                        ..ROUNDS_PER_HEAT => outcome.latencies.push(side.latency(seed)),
                        ROUNDS_PER_HEAT => _ = side.burst_ns(),
                        _ => outcome.bursts_ns.extend(side.burst_ns()),
                    });
                });
            }
        }
        for (thread, side) in sides {
            drop(thread);
            side.stop()?;
        }
    }
    Ok(outcomes)
}

pub fn print_table(title: &str, outcomes: &[Outcome]) {
    println!("{title:<32}{:>36}{:>14}{:>14}", "send to publish, µs", "read to", "burst,");
    println!(
        "{:<32}{:>9}{:>9}{:>9}{:>9}{:>14}{:>14}",
        "", "p50", "p90", "p99", "p99.9", "publish, ns", "ns a message"
    );
    for outcome in outcomes {
        let inside = Samples::from_iter(outcome.latencies.iter().flat_map(|it| it.read_to_publish.iter()));
        let burst = match &outcome.bursts_ns[..] {
            [] => "-".into(),
            bursts_ns => format!("{:.0}", Samples::from_iter(bursts_ns.iter().copied()).median()),
        };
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
        self.latencies.iter().flat_map(|round| round.send_to_publish.iter()).collect()
    }

    /// Our median latency over theirs.
    pub fn latency_vs(&self, other: &Self) -> Samples {
        let medians =
            |side: &Self| Vec::from_iter(side.latencies.iter().map(|it| it.send_to_publish.median()));
        paired_ratios(&medians(self), &medians(other))
    }

    /// Our messages a second in a burst over theirs.
    pub fn throughput_vs(&self, other: &Self) -> Samples {
        paired_ratios(&other.bursts_ns, &self.bursts_ns)
    }
}
