//! `spinfeed sim binance`

mod schedule;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Context;
use clap::error::ErrorKind;
use serde_json::json;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::sim::binance::{Listing, Options, Simulator, Stats};
use schedule::Scheduled;

const HELP: &str = "\
Faults are written NAME[,KEY=VALUE]...:
  disconnect, close, link-silence, data-silence   on=all|oldest|newest
  server-shutdown, lag                            on, seconds
  lag-new, slow-snapshots                         seconds
  diff-gap, trade-gap                             symbol, on
  crossed-book, wrong-book, change-exponents      symbol
  halt, resume, delist, list, change-tick         symbol
  quiet, hang-snapshots                           symbol
  trend                                           symbol, levels
  stall-stream                                    symbol, stream, on
  undecodable                                     symbol, stream
  refuse-streams, refuse-rest, refuse-snapshots   status, count, retry-after
  ignore-subscriptions                            count
  unknown-template, newer-schema, fragment, clear
Each also takes at=SECONDS, counted from the first subscription, or at=start; and every=SECONDS.

Examples:
  spinfeed sim binance
  spinfeed sim binance --count 300 --rate 50000
  spinfeed sim binance --fault diff-gap,symbol=ETHUSDT,every=10 --fault server-shutdown,at=30
  spinfeed sim binance --unlisted NEWUSDT --fault list,symbol=NEWUSDT,at=30
  spinfeed sim binance --fault refuse-snapshots,status=429,retry-after=5";

/// Simulate Binance's SBE streams and REST API on 127.0.0.1
///
/// Writes an engine configuration and a CA file, prints the configuration's path, and serves until interrupted.
/// Exits 1 if a client broke one of Binance's rules.
#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    /// Symbols to list, separated by commas [default: BTCUSDT,ETHUSDT,SOLUSDT]
    #[arg(long, value_name = "SYMBOL", value_delimiter = ',', conflicts_with = "count")]
    symbols: Vec<String>,
    /// List this many symbols of the simulator's choosing
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=5000))]
    count: Option<u16>,
    /// More symbols, which are unknown until a `list` fault
    #[arg(long, value_name = "SYMBOL", value_delimiter = ',')]
    unlisted: Vec<String>,
    /// Book changes a second, over all symbols
    #[arg(long, value_name = "N", default_value_t = Options::default().rate)]
    rate: u32,
    /// Levels on each side of a book
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = clap::value_parser!(u16).range(2..=10_000))]
    depth: u16,
    /// Decides each symbol's sequence of changes
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The port for streams and REST [default: a free one]
    #[arg(long)]
    port: Option<u16>,
    /// Keep the configuration and the CA file here [default: a temporary directory]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// Speak TLS 1.2 in place of 1.3
    #[arg(long)]
    tls12: bool,
    /// Stop after this long
    #[arg(long, value_name = "N", value_parser = schedule::seconds)]
    seconds: Option<Duration>,
    /// Inject a fault; may be repeated
    #[arg(long = "fault", value_name = "FAULT")]
    faults: Vec<String>,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let listings = match args.symbols.as_slice() {
        [] => Listing::many(args.count.unwrap_or(3).into()),
        names => names.iter().map(|name| Listing::named(name.trim())).collect(),
    };
    let unlisted: Vec<_> = args.unlisted.iter().map(|name| Listing::named(name.trim())).collect();
    let known = [&listings[..], &unlisted].concat();
    let faults = args.faults.iter().map(|text| parse_fault(text, &known)).collect();
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())?;
    }
    let simulator = Simulator::start(Options {
        seed: args.seed,
        listings,
        unlisted,
        depth: args.depth.into(),
        rate: args.rate,
        tls12: args.tls12,
        port: args.port.unwrap_or(0),
        directory: args.dir,
        ..Options::default()
    })?;
    let mut director = Director { faults, subscribed_at: None, seen: Stats::default() };
    director.turn(&simulator);
    introduce(&simulator)?;

    let started = Instant::now();
    while !stop.load(Ordering::Relaxed) && args.seconds.is_none_or(|limit| started.elapsed() < limit) {
        std::thread::sleep(Duration::from_millis(20));
        director.turn(&simulator);
    }
    let Stats { messages, accepted, rest_requests, violations, .. } = director.seen;
    eprintln!(
        "messages sent: {messages}, stream connections: {accepted}, REST requests: {rest_requests}, violations: {}",
        violations.len()
    );
    Ok(if violations.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Exits with a usage error if the fault makes no sense for these listings.
fn parse_fault(text: &str, listings: &[Listing]) -> Scheduled {
    let listed = |symbol| listings.iter().any(|listing| listing.name == symbol);
    let problem = match Scheduled::parse(text, &listings[0].name) {
        Ok(scheduled) if scheduled.fault.symbol().is_none_or(|symbol| listed(symbol.to_owned())) => {
            return scheduled;
        }
        Ok(_) => "that symbol is not listed; add it to --symbols or --unlisted".to_owned(),
        Err(problem) => problem,
    };
    clap::Error::raw(ErrorKind::InvalidValue, format!("--fault {text}: {problem}\n")).exit()
}

fn introduce(simulator: &Simulator) -> anyhow::Result<()> {
    // On the default control socket, readers need no flag.
    let config = simulator.write_config(json!({"engine": {"control_socket": null}}));
    let config = config.with_context(|| format!("cannot write in {}", simulator.directory().display()))?;
    eprintln!(
        "Simulating Binance at {}. The prices are not real. In other terminals:\n",
        simulator.address()
    );
    eprintln!("  spinfeed run --config {}\n  spinfeed tail\n", config.display());
    Ok(writeln!(std::io::stdout(), "{}", config.display())?)
}

/// Injects faults as they fall due, and reports what clients do.
struct Director {
    faults: Vec<Scheduled>,
    subscribed_at: Option<Instant>,
    seen: Stats,
}

impl Director {
    fn turn(&mut self, simulator: &Simulator) {
        self.report(simulator.stats());
        if self.seen.streams() > 0 {
            self.subscribed_at.get_or_insert_with(Instant::now);
        }
        let elapsed = self.subscribed_at.map(|at| at.elapsed());
        self.faults.retain_mut(|Scheduled { name, fault, at, every }| {
            // A fault that finds no connection waits for one.
            if *at > elapsed || simulator.inject(fault.clone()).is_err() {
                return true;
            }
            eprintln!("fault: {name}");
            *at = every.map(|every| elapsed.unwrap_or_default() + every);
            at.is_some()
        });
    }

    fn report(&mut self, stats: Stats) {
        for id in self.seen.accepted + 1..=stats.accepted {
            eprintln!("connection {id} opened");
        }
        let known = self.seen.connections.iter().map(|connection| connection.id);
        for id in known.chain(self.seen.accepted + 1..=stats.accepted) {
            if stats.connections.iter().all(|open| open.id != id) {
                eprintln!("connection {id} closed");
            }
        }
        if stats.slow_drops > self.seen.slow_drops {
            eprintln!("a client fell too far behind the market, and was cut off");
        }
        for violation in &stats.violations[self.seen.violations.len()..] {
            eprintln!("violation: {violation}");
        }
        self.seen = stats;
    }
}
