//! `spinfeed bridge uds`: the ring as messages on a Unix socket.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::bail;

use crate::bridge::uds::Bridge;
use crate::cli::{logging, stop};
use crate::client::{End, Options, Start, default_socket_path};
use crate::config::Config;
use crate::control::EndpointOptions;
use crate::host;

/// Serve quotes, trades and books as floats, on the Unix socket `publisher.uds_path`
///
/// It runs until the engine ends, or until SIGINT or SIGTERM. The socket gets the mode and group of the
/// engine's control socket.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  spinfeed bridge uds --config config/config.yaml --follow
  taskset -c 4 spinfeed bridge uds --config config/config.yaml --spin")]
pub struct Args {
    /// The engine's YAML configuration; it needs no venue or key
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The engine's control socket [default: as in the configuration]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// When the engine ends, keep the clients and wait for the next one
    #[arg(long)]
    follow: bool,
    /// Take a whole CPU, and never sleep between events
    #[arg(long)]
    spin: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let Config { engine, publisher, logging, .. } = Config::load_any(&args.config)?;
    logging::init(&logging);
    let stop = stop::on_signal()?;
    let socket = args.socket.or(engine.control_socket).unwrap_or_else(default_socket_path);
    if socket == publisher.uds_path {
        bail!("publisher.uds_path is the engine's control socket; give the bridge a path of its own");
    }
    let group_id = engine.socket_group.as_deref().map(host::group_id).transpose()?;
    let mut bridge = Bridge::listen(publisher, EndpointOptions { mode: engine.socket_mode, group_id })?;

    let patience = if args.follow { Duration::MAX } else { stop::STARTUP_PATIENCE };
    let mut start = Start::Latest;
    while let Some(feed) = stop::attach(Options::new().books(true).start(start), &socket, patience, &stop)? {
        log::info!("attached to {}", socket.display());
        match bridge.forward(feed, args.spin, &stop)? {
            Some(_) if args.follow => log::info!("the engine has ended; waiting for the next"),
            Some(End::Crashed) => {
                bail!("the engine ended without shutting down; see its log, or use --follow")
            }
            Some(End::Clean) | None => break,
        }
        start = Start::Oldest;
    }
    Ok(ExitCode::SUCCESS)
}
