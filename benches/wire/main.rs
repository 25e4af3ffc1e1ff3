//! From the venue's write to the publish, on loopback: the engine beside plain TCP and tungstenite, and its memory.
//!
//! `cargo bench --bench wire [-- --heats N]`

mod memory;
#[path = "../support/mod.rs"]
mod support;

use std::path::PathBuf;

use clap::Parser;
use support::baselines::{plain_tcp, spinfeed, tungstenite};
use support::contest::print_table;
use support::path::Path;
use support::peer::Reading::{Peek, Plain};
use support::race::{Workload, race};
use support::stats::Target;

#[derive(Parser)]
struct Args {
    /// How many times to start each side afresh. A heat has eight rounds.
    #[arg(long, default_value_t = 31, value_parser = clap::value_parser!(u16).range(1..))]
    heats: u16,
    /// A folder of recorded Binance streams. If it does not exist, the quotes are simulated.
    #[arg(long, value_name = "FOLDER", default_value = "../shared/data/binance")]
    recording: PathBuf,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    let outcomes = race(
        &Path::LOOPBACK,
        &Workload::load(&args.recording)?,
        [
            ("spinfeed, direct", &|track| spinfeed(track, "direct", Peek)),
            ("spinfeed, direct, no peek", &|track| spinfeed(track, "direct", Plain)),
            ("spinfeed, mio", &|track| spinfeed(track, "mio", Peek)),
            ("plain TCP with peek", &|track| plain_tcp(track, Peek)),
            ("tungstenite with peek", &|track| tungstenite(track, Peek)),
            ("tungstenite as shipped", &|track| tungstenite(track, Plain)),
        ],
        args.heats.into(),
    )?;
    print_table("Quotes on loopback", &outcomes);
    let [ours, ours_no_peek, _, floor, tungstenite_with_peek, tungstenite] = &outcomes;
    Target::AtMost(1.08).report("latency_vs_floor", &ours.latency_vs(floor));
    Target::AtMost(1.0).report("latency_vs_tungstenite", &ours.latency_vs(tungstenite_with_peek));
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
