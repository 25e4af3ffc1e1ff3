//! Latency against offered load, with each message timed from when it should have been sent.

use std::time::Duration;

use serde_json::json;
use spinfeed::client::Options;
use spinfeed::internals::feed::Stream;

use crate::support::cores::Cores;
use crate::support::open_loop::arrivals;
use crate::support::playback::Playback;
use crate::support::rig::Rig;
use crate::support::stats::Samples;
use crate::support::traffic::Traffic;
use crate::support::venue::Venue;

const SYMBOLS: usize = 10;
const RATES: [f64; 12] = [1e4, 5e4, 1e5, 2e5, 5e5, 1e6, 1.5e6, 2e6, 3e6, 4e6, 6e6, 1e7];
const SECONDS_PER_RATE: f64 = 0.5;
const MAX_MESSAGES: usize = 500_000;
/// Below this share of the offered rate, a backlog is growing.
const KEEPING_UP: f64 = 0.95;

pub fn measure(cores: Cores) -> anyhow::Result<()> {
    println!("{SYMBOLS} simulated symbols on four streams, from the intended send time to the reader, µs");
    for (name, peek) in [("peek", true), ("no peek", false)] {
        let mut traffic = Traffic::new(SYMBOLS);
        let venue = Venue::start(traffic.books(), cores)?;
        let mut rig =
            Rig::engine(&venue, &Stream::ALL, json!({"cpu": cores.far, "peek": peek}), Options::new())?;
        println!(
            "{name:<9}{:>11}{:>11}{:>9}{:>9}{:>9}{:>9}",
            "offered/s", "read/s", "p50", "p90", "p99", "p99.9"
        );
        cores.on_near(|| {
            for rate in RATES {
                let messages =
                    traffic.take(&Stream::ALL, MAX_MESSAGES.min((rate * SECONDS_PER_RATE) as usize));
                let due = arrivals(rate, messages.len(), 1);
                let read_at = Playback::new(&mut rig, &venue, &messages).open_loop(&due);
                if !report(&due, &read_at) {
                    break;
                }
            }
        });
        rig.stop()?;
    }
    Ok(())
}

/// Prints a row, and says whether the reader kept up.
fn report(due: &[Duration], read_at: &[Duration]) -> bool {
    let [offered, read] =
        [due, read_at].map(|times| times.len() as f64 / times[times.len() - 1].as_secs_f64());
    let latency_ns =
        Samples::from_iter(read_at.iter().zip(due).map(|(&read, &due)| (read - due).as_nanos() as f64));
    let keeps_up = read >= offered * KEEPING_UP;
    let remark = if keeps_up { "" } else { "  saturated" };
    println!("{offered:>20.0}{read:>11.0}{}{remark}", latency_ns.columns_in_micros());
    keeps_up
}
