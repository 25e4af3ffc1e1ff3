//! From the venue's write to a strategy: the engine beside plain TCP and tungstenite, and its memory.
//!
//! `cargo bench --bench wire [-- --rounds N]`

mod memory;
#[path = "../support/mod.rs"]
mod support;

use clap::Parser;
use support::baselines::{plain_tcp, spinfeed, tungstenite};
use support::race::{print_table, race};
use support::stats::Target;

#[derive(Parser)]
struct Args {
    /// How many times to measure each side.
    #[arg(long, default_value_t = 31, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> anyhow::Result<()> {
    let outcomes = race(
        [
            ("spinfeed", &|venue, cores| spinfeed(venue, cores, true)),
            ("spinfeed, no peek", &|venue, cores| spinfeed(venue, cores, false)),
            ("plain TCP", &|_, cores| plain_tcp(cores, true)),
            ("plain TCP, no peek", &|_, cores| plain_tcp(cores, false)),
            ("tungstenite on mio", &tungstenite),
        ],
        Args::parse().rounds.into(),
    )?;
    print_table(&outcomes);
    let [ours, ours_no_peek, floor, floor_no_peek, tungstenite] = &outcomes;
    Target::AtMost(1.15).report("latency_vs_floor", &ours.latency_vs(floor));
    Target::AtMost(1.15).report("latency_vs_floor, no peek", &ours_no_peek.latency_vs(floor_no_peek));
    Target::AtMost(0.75).report("latency_vs_tungstenite", &ours.latency_vs(tungstenite));
    Target::AtLeast(2.0).report("throughput_vs_tungstenite", &ours.throughput_vs(tungstenite));
    println!(
        "\nPeeking multiplies latency by {:.2} and throughput by {:.2}.",
        ours.latency_vs(ours_no_peek).median(),
        ours.throughput_vs(ours_no_peek).median()
    );
    let megabytes = memory::peak_resident_bytes()? / 1e6;
    let verdict = Target::AtMost(100.0).verdict(megabytes);
    println!("Peak resident memory with the default ring and 10 books: {megabytes:.1} MB; {verdict}");
    Ok(())
}
