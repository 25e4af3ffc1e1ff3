//! `spinfeed sim`

mod binance;
mod starbase;

use std::process::ExitCode;

/// Run a simulated venue on this machine, with faults on request
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    venue: Venue,
}

#[derive(clap::Subcommand)]
enum Venue {
    Binance(binance::Args),
    Starbase(starbase::Args),
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.venue {
        Venue::Binance(args) => binance::run(args),
        Venue::Starbase(args) => starbase::run(args),
    }
}
