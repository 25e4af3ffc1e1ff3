//! `spinfeed top`

use std::process::ExitCode;

use super::attach::SocketArgs;
use crate::monitor::top;

/// Watch instruments, depth, lines and latency in the terminal
#[derive(clap::Args)]
#[command(after_help = "Keys:
  arrows, j, k, PgUp, PgDn, Home, End   select an instrument
  /   find by symbol     s   change the order     c   every counter     q   quit

Examples:
  spinfeed top
  spinfeed top --socket /run/spinfeed/control.sock")]
pub struct Args {
    #[command(flatten)]
    socket: SocketArgs,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    top::run(&args.socket.path(), top::Options::default())?;
    Ok(ExitCode::SUCCESS)
}
