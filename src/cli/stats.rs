//! `spinfeed stats`

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, ensure};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::attach::SocketArgs;
use crate::client::Options;
use crate::config::LoggingConfig;
use crate::monitor::{Health, Report, exporter};

/// Print the engine's counters, or serve them to Prometheus
#[derive(clap::Args)]
#[command(after_help = "Examples:
  spinfeed stats
  spinfeed stats --json | jq .venues
  spinfeed stats --listen 127.0.0.1:9184")]
pub struct Args {
    #[command(flatten)]
    socket: SocketArgs,
    /// Print one JSON object
    #[arg(long, conflicts_with = "listen")]
    json: bool,
    /// Serve /metrics until stopped, across engine restarts. A bare port is on 127.0.0.1
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    listen: Option<SocketAddr>,
    /// How many instruments get metrics of their own; the totals always cover all
    #[arg(long, value_name = "N", default_value_t = 2000, requires = "listen")]
    max_instruments: usize,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let socket = args.socket.path();
    if let Some(address) = args.listen {
        return serve(address, &socket, args.max_instruments);
    }
    let report = Report::read(&Options::new().passive(true).attach(&socket)?);
    let text = if args.json { format!("{}\n", report.to_json()) } else { report.to_string() };
    std::io::stdout().write_all(text.as_bytes())?;
    ensure!(
        report.health == Health::Running,
        "the engine has stopped publishing; these are its last figures"
    );
    Ok(ExitCode::SUCCESS)
}

fn serve(address: SocketAddr, socket: &Path, max_instruments: usize) -> anyhow::Result<ExitCode> {
    super::logging::init(&LoggingConfig::default());
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot serve metrics on {address}; choose another --listen address"))?;
    // There is nothing to save, so a request to stop is met at once.
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, 0, Arc::new(true.into()))?;
    }
    log::info!("serving metrics at http://{}/metrics", listener.local_addr()?);
    exporter::serve(&listener, socket, max_instruments)
}

/// `HOST:PORT`, `PORT` on loopback, or `:PORT` on every interface, as Prometheus's own tools read it.
fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let (host, port) =
        text.strip_prefix(':').map_or((Ipv4Addr::LOCALHOST, text), |port| (Ipv4Addr::UNSPECIFIED, port));
    let bare = port.parse::<u16>().ok().map(|port| (host, port).into());
    bare.or_else(|| text.to_socket_addrs().ok()?.next())
        .ok_or_else(|| "write an address and a port, such as 127.0.0.1:9184".into())
}
