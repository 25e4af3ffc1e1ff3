//! spinfeed beside its peers, in one run.
//!
//! `cargo run --release --manifest-path benches/peers/Cargo.toml -- --json`

mod clients;
mod plot;
mod rings;
#[path = "../../support/mod.rs"]
mod support;
mod transports;

use std::path::PathBuf;

use anyhow::Context;
use clap::{Parser, ValueEnum};
use support::baselines::{plain_tcp, spinfeed, tungstenite};
use support::race::{print_table, race};
use support::stats::Target::{AtLeast, AtMost};
use support::stats::{Samples, Target, paired_ratios};

/// Measures spinfeed beside other WebSocket clients and shared-memory transports. It needs two idle CPUs.
#[derive(Parser)]
struct Args {
    /// End with one JSON object that holds the ratios.
    #[arg(long)]
    json: bool,
    /// Write a plot of latency by percentile to this SVG file.
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// How many times to measure each side.
    #[arg(long, default_value_t = 41, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Run one half.
    #[arg(long)]
    only: Option<Half>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Half {
    Sockets,
    Rings,
}

type Ratio = (&'static str, Target, Samples);

fn main() -> anyhow::Result<()> {
    let (args, mut ratios) = (Args::parse(), Vec::new());
    if args.only != Some(Half::Rings) {
        ratios.extend(socket_ratios(&args)?);
    }
    if args.only != Some(Half::Sockets) {
        ratios.extend(ring_ratios(&args));
    }
    ratios.iter().for_each(|(key, target, samples)| target.report(key, samples));
    if args.json {
        let rounded = |(key, _, samples): &Ratio| (*key, (samples.median() * 1e3).round() / 1e3);
        println!("{}", ratios.iter().map(rounded).collect::<serde_json::Value>());
    }
    Ok(())
}

fn socket_ratios(args: &Args) -> anyhow::Result<[Ratio; 6]> {
    let outcomes = race(
        [
            ("spinfeed", &|venue, cores| spinfeed(venue, cores, true)),
            ("spinfeed, no peek", &|venue, cores| spinfeed(venue, cores, false)),
            ("plain TCP", &|_, cores| plain_tcp(cores, true)),
            ("boomnet, direct", &clients::boomnet_direct),
            ("boomnet on mio", &clients::boomnet_on_mio),
            ("tungstenite on mio", &tungstenite),
            ("tokio-tungstenite", &clients::tokio_tungstenite),
        ],
        args.rounds.into(),
    )?;
    print_table(&outcomes);
    if let Some(path) = &args.plot {
        std::fs::write(path, plot::latency_by_percentile(&outcomes))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    let [ours, _, floor, direct, on_mio, tungstenite, tokio] = &outcomes;
    // boomnet is judged by whichever of its two set-ups does better.
    let by_median = |a: &Samples, b: &Samples| a.median().total_cmp(&b.median());
    let latency_vs_boomnet = std::cmp::max_by(ours.latency_vs(direct), ours.latency_vs(on_mio), by_median);
    let throughput_vs_boomnet =
        std::cmp::min_by(ours.throughput_vs(direct), ours.throughput_vs(on_mio), by_median);
    Ok([
        ("latency_vs_floor", AtMost(1.15), ours.latency_vs(floor)),
        ("latency_vs_boomnet", AtMost(0.85), latency_vs_boomnet),
        ("latency_vs_tungstenite", AtMost(0.75), ours.latency_vs(tungstenite)),
        ("latency_vs_tokio", AtMost(0.25), ours.latency_vs(tokio)),
        ("throughput_vs_tungstenite", AtLeast(2.0), ours.throughput_vs(tungstenite)),
        ("throughput_vs_boomnet", AtLeast(1.4), throughput_vs_boomnet),
    ])
}

fn ring_ratios(args: &Args) -> [Ratio; 3] {
    let [ours, cache_line, iceoryx2, aeron] = rings::race(
        [
            ("spinfeed", transports::ring),
            ("one cache line", transports::cache_line),
            ("iceoryx2", transports::iceoryx2),
            ("Aeron IPC", transports::aeron),
        ],
        args.rounds.into(),
    );
    [
        ("ring_vs_cache_line", AtMost(1.4), paired_ratios(&ours, &cache_line)),
        ("ring_vs_iceoryx2", AtMost(0.4), paired_ratios(&ours, &iceoryx2)),
        ("ring_vs_aeron", AtMost(1.0), paired_ratios(&ours, &aeron)),
    ]
}
