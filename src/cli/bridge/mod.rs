//! `spinfeed bridge`

mod aeron;
mod uds;

use std::process::ExitCode;

/// Forward the ring to readers that cannot map it
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    transport: Transport,
}

#[derive(clap::Subcommand)]
enum Transport {
    Uds(uds::Args),
    Aeron(aeron::Args),
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.transport {
        Transport::Uds(args) => uds::run(args),
        Transport::Aeron(args) => aeron::run(args),
    }
}
