//! The engine under real traffic, under rising load, with many symbols, and while it is disturbed.
//!
//! `cargo bench --bench load [-- PART...]`

mod disturbances;
mod offered;
mod recorded;
#[path = "../support/mod.rs"]
mod support;
mod symbols;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};
use support::cores::Cores;
use support::recording;

/// Measures the engine under load. It needs two idle CPUs.
#[derive(Parser)]
struct Args {
    /// What to measure [default: everything].
    parts: Vec<Part>,
    /// A folder of gzipped `<receive ns> <JSON>` lines: one symbol's spot streams and one REST snapshot.
    #[arg(long, value_name = "FOLDER", default_value = "../shared/data/binance")]
    recording: PathBuf,
    /// How many times to repeat each comparison.
    #[arg(long, default_value_t = 31, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// A recorded session, with books, peeking and not.
    Recorded,
    /// Latency against offered load, up to saturation, peeking and not.
    Offered,
    /// The cost of a message with 10 symbols and with 1,000.
    Symbols,
    /// The longest turn around a snapshot, a new reader, a reconnection and a latency dump.
    Disturbances,
}

fn main() -> anyhow::Result<()> {
    let (args, cores) = (Args::parse(), Cores::choose());
    let rounds = args.rounds.into();
    for part in if args.parts.is_empty() { Part::value_variants() } else { &args.parts } {
        match part {
            Part::Recorded if args.parts.is_empty() && !args.recording.exists() => {
                println!(
                    "Skipped the recorded session: {} is missing; see --help.",
                    args.recording.display()
                );
            }
            Part::Recorded => recorded::measure(&recording::load(&args.recording)?, cores, rounds)?,
            Part::Offered => offered::measure(cores)?,
            Part::Symbols => symbols::measure(cores, rounds)?,
            Part::Disturbances => disturbances::measure(cores, rounds)?,
        }
        println!();
    }
    Ok(())
}
