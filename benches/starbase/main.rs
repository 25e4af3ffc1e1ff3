//! Starbase's order-level books at full size: throughput beside a plain book, latency beside bare UDP, and memory.
//!
//! `cargo bench --bench starbase [-- --rounds N] [throughput] [scaling] [latency]`

mod latency;
#[path = "../../tests/starbase/packets.rs"]
mod packets;
mod plain;
#[path = "../support/mod.rs"]
mod support;
mod throughput;
mod traffic;

use clap::{Parser, ValueEnum};
use support::cores::Cores;

const INSTRUMENTS: usize = 5_000;
const ORDERS: usize = 1_000_000;

#[derive(Parser)]
struct Args {
    /// What to measure [default: all].
    parts: Vec<Part>,
    /// How many times to measure each side.
    #[arg(long, default_value_t = 31, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Throughput,
    Scaling,
    Latency,
}

fn main() -> anyhow::Result<()> {
    let (args, cores) = (Args::parse(), Cores::choose());
    let (rounds, is_wanted) =
        (args.rounds.into(), |part| args.parts.is_empty() || args.parts.contains(&part));
    println!("{INSTRUMENTS} instruments and {ORDERS} resting orders.\n");
    if is_wanted(Part::Throughput) {
        cores.on_near(|| throughput::beside_plain_book(rounds))?;
    }
    if is_wanted(Part::Scaling) {
        cores.on_near(|| throughput::at_ten_times_the_orders(rounds))?;
    }
    if is_wanted(Part::Latency) {
        latency::beside_bare_udp(cores, rounds)?;
    }
    Ok(())
}
