//! `spinfeed bridge`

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
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.transport {
        Transport::Uds(args) => uds::run(args),
    }
}
