//! `spinfeed demo`: both simulated venues, the engine and a reader, in one process.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use serde_json::json;
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};
use signal_hook::iterator::Signals;

use super::attach::IDLE_SLEEP;
use super::run::handle_signals;
use crate::client::{Client, Options, Poll, Start};
use crate::engine::Config;
use crate::engine::{Engine, RunOptions};
use crate::host::Placement;
use crate::market::{InstrumentClass, Kind, Level};
use crate::monitor::top;
use crate::sim::{binance, starbase};

const PRINT_INTERVAL: Duration = Duration::from_secs(1);

/// Try it out: simulated venues, the engine and a reader, on loopback
///
/// It needs no key, network or root. On a terminal it opens `top`; otherwise it prints prices.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  spinfeed demo
  spinfeed demo --seconds 3 | cat")]
pub struct Args {
    /// How long to run; 0 runs until Ctrl-C
    #[arg(long, value_name = "N", default_value_t = 15)]
    seconds: u32,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGUSR1])?;
    let time_limit = (args.seconds > 0).then(|| Duration::from_secs(args.seconds.into()));
    let placement = Placement::choose(None, None)?;
    let (binance, starbase) = start_venues(&placement)?;
    // With a single CPU, spinning would starve the venues that it is waiting for.
    let idle = if placement.housekeeping.contains(placement.hot) { "backoff" } else { "spin" };
    let yaml = binance.config_with(json!({
        "starbase": starbase.config_section(),
        "engine": {"idle": idle, "kernel_timestamps": true},
    }));
    let engine = Engine::start(Config::parse(&yaml, binance.directory())?, RunOptions::default())?;
    let _at_worst_slower = placement.pin_housekeeping_thread();

    let socket = binance.control_socket();
    let shown = if io::stdout().is_terminal() && io::stdin().is_terminal() {
        top::run(&socket, top::Options { banner: Some("simulated prices"), time_limit })
    } else {
        print_prices(&socket, time_limit, || handle_signals(&mut signals, &engine, None))
    };
    let report = engine.stop()?;
    shown?;
    let note = "Prices were simulated. These times are over loopback, on a host that may not be tuned.";
    writeln!(io::stdout(), "\n{report}\n{note}")?;
    Ok(ExitCode::SUCCESS)
}

/// From a thread of their own, so that theirs inherit CPUs other than the engine's.
fn start_venues(placement: &Placement) -> anyhow::Result<(binance::Simulator, starbase::Simulator)> {
    let start = || {
        let _at_worst_slower = placement.pin_housekeeping_thread();
        let binance = binance::Simulator::start(binance::Options::default())?;
        anyhow::Ok((binance, starbase::Simulator::start(starbase::Options::default())?))
    };
    let started = std::thread::scope(|scope| scope.spawn(start).join());
    started.map_err(|_| anyhow!("a simulator panicked"))?.context("cannot start the simulated venues")
}

/// An ordinary strategy, which keeps every book and prints its top.
fn print_prices(
    socket: &Path,
    time_limit: Option<Duration>,
    mut should_stop: impl FnMut() -> bool,
) -> anyhow::Result<()> {
    let mut client = Options::new().start(Start::Oldest).books(true).attach(socket)?;
    let mut out = io::stdout().lock();
    writeln!(out, "Simulated prices, from a simulated Binance and a simulated Starbase on loopback.")?;
    writeln!(out, "Attach another reader with: spinfeed tail --socket {}", socket.display())?;
    let (started, mut print_after, mut trades) = (Instant::now(), PRINT_INTERVAL, 0u64);
    loop {
        match client.poll() {
            Poll::Record(record) => trades += u64::from(record.kind() == Kind::Trade),
            Poll::Ended(_) => return Ok(()),
            _ if should_stop() => return Ok(()),
            _ => std::thread::sleep(IDLE_SLEEP),
        }
        let elapsed = started.elapsed();
        if elapsed >= print_after {
            writeln!(out, "\n{} s: {} records, {trades} trades", elapsed.as_secs(), client.position() - 1)?;
            print_books(&mut out, &client)?;
            print_after = Duration::from_secs(elapsed.as_secs()) + PRINT_INTERVAL;
        }
        if time_limit.is_some_and(|limit| elapsed >= limit) {
            return Ok(());
        }
    }
}

fn print_books(mut out: impl Write, client: &Client) -> io::Result<()> {
    let text = |level: Option<Level>| {
        level.map_or("-".into(), |level| format!("{} @ {}", level.qty.trimmed(), level.price.trimmed()))
    };
    for instrument in client.instruments().filter(|instrument| instrument.class() != InstrumentClass::Index) {
        write!(out, "  {:<9}{:<30}", instrument.venue(), instrument.symbol())?;
        match client.book(instrument.id()) {
            Some(book) => writeln!(out, "{:>22} | {}", text(book.best_bid()), text(book.best_ask()))?,
            None => writeln!(out, "{:>22}", "syncing")?,
        }
    }
    Ok(())
}
