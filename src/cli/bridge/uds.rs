//! `spinfeed bridge uds`: the ring as messages on a Unix socket.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::bail;

use crate::bridge::uds::Bridge;
use crate::cli::{logging, stop};
use crate::client::{End, Options, Start, default_socket_path};
use crate::control::EndpointOptions;
use crate::engine::Config;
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
    let socket = args.socket.clone().or(engine.control_socket).unwrap_or_else(default_socket_path);
    if socket == publisher.uds_path {
        bail!("publisher.uds_path is the engine's control socket; give the bridge a path of its own");
    }
    let group_id = engine.socket_group.as_deref().map(host::group_id).transpose()?;
    let mut bridge = Bridge::listen(publisher, EndpointOptions { mode: engine.socket_mode, group_id })?;

    let outcome = serve(&mut bridge, &socket, &args, &stop);
    bridge.close();
    outcome.map(|()| ExitCode::SUCCESS)
}

fn serve(bridge: &mut Bridge, socket: &Path, args: &Args, stop: &AtomicBool) -> anyhow::Result<()> {
    let timeout = if args.follow { Duration::MAX } else { stop::STARTUP_TIMEOUT };
    let mut options = Options::new().books(true).wait(Duration::ZERO);
    loop {
        // A client that is still reading the last engine's messages must not keep the others from the next.
        let mut feed = None;
        while feed.is_none() && bridge.flush() {
            feed = options.attach(socket).ok();
        }
        if feed.is_none() {
            feed = stop::attach(options.clone(), socket, timeout, stop)?;
        }
        let Some(feed) = feed else { return Ok(()) };
        log::info!("attached to {}", socket.display());
        match bridge.forward(feed, args.spin, stop)? {
            Some(_) if args.follow => log::info!("the engine has ended; waiting for the next"),
            Some(End::Crashed) => {
                bail!("the engine ended without shutting down; see its log, or use --follow")
            }
            Some(End::Clean) | None => return Ok(()),
        }
        options = options.start(Start::Oldest);
    }
}
