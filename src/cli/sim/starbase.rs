//! `spinfeed sim starbase`

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Context;
use serde_json::json;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::sim::starbase::{
    CalendarOptions, Fault, Faults, GatewayFault, Listing, Options, SECRET, Simulator, Stats, status,
};

const HELP: &str = "\
Faults are written NAME[,symbol=SYMBOL][,at=SECONDS][,every=SECONDS]:
  on the symbol's channel   restart, gap, evict, unknown-template
  on the symbol             sweep, halt, open, deliver, remove, relist, change-tick, rescale, truncate
  on everything             no-snapshots, snapshots, no-retransmits, retransmits
  on the order gateway      orders-disconnect, orders-gap, orders-forget, orders-reset, orders-mmp
The symbol is BTC-PERPETUAL and the time 5 s after the start, unless given.

Examples:
  spinfeed sim starbase
  spinfeed sim starbase --loss 20 --duplicate 5 --reorder 5
  spinfeed sim starbase --loss 0,100
  spinfeed sim starbase --listings 50 --day 5 --evict-after 2
  spinfeed sim starbase --fault restart,every=30 --fault halt,symbol=BTC-26MAR27,at=10";

type BuildFault = fn(Listing) -> Fault;

const FAULTS: &[(&str, BuildFault)] = &[
    ("restart", |listing| Fault::Restart(listing.channel)),
    ("gap", |listing| Fault::Lose(listing.channel, 100)),
    ("evict", |listing| Fault::Evict(listing.channel)),
    ("unknown-template", |listing| Fault::UnknownTemplate(listing.channel)),
    ("sweep", |listing| Fault::Sweep(listing.name)),
    ("halt", |listing| Fault::Status(listing.name, status::HALTED)),
    ("open", |listing| Fault::Status(listing.name, status::OPEN)),
    ("deliver", |listing| Fault::Status(listing.name, status::DELIVERED)),
    ("remove", |listing| Fault::Remove(listing.name)),
    ("relist", |listing| Fault::Relist(listing.name)),
    ("change-tick", |listing| Fault::ChangeTick(listing.name)),
    ("rescale", |listing| Fault::Rescale(listing.name)),
    ("truncate", |listing| Fault::Truncate(listing.name)),
    ("no-snapshots", |_| Fault::Snapshots(false)),
    ("snapshots", |_| Fault::Snapshots(true)),
    ("no-retransmits", |_| Fault::Retransmits(false)),
    ("retransmits", |_| Fault::Retransmits(true)),
    ("orders-disconnect", |_| Fault::Gateway(GatewayFault::Disconnect)),
    ("orders-gap", |_| Fault::Gateway(GatewayFault::Gap)),
    ("orders-forget", |_| Fault::Gateway(GatewayFault::Forget)),
    ("orders-reset", |_| Fault::Gateway(GatewayFault::Reset)),
    ("orders-mmp", |_| Fault::Gateway(GatewayFault::TriggerMmp)),
];

/// Simulate Deribit Starbase's feeds and gateways on loopback
///
/// Writes an engine configuration, prints its path, and serves until interrupted. Exits 1 if a client broke
/// the protocol.
#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    /// List this many more perpetuals beside the six standard instruments
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u16).range(..=5000))]
    extra: u16,
    /// List this many options each simulated day, and deliver them three days later
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u16).range(..=2000))]
    listings: u16,
    /// The length of a simulated day
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = day_seconds, requires = "listings")]
    day: Duration,
    /// Take delivered options out of the snapshot cycle after this many days [default: never]
    #[arg(long, value_name = "DAYS", requires = "listings")]
    evict_after: Option<u32>,
    /// Events a second, over all instruments
    #[arg(long, value_name = "N", default_value_t = Options::default().rate)]
    rate: u32,
    /// Resting orders on each side of a book
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=1000))]
    depth: u16,
    /// Decides the sequence of events
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Use this UDP port and the next, and this TCP port for orders [default: free ones]
    #[arg(long)]
    port: Option<u16>,
    /// Keep the configuration here [default: a temporary directory]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// Stop after this long
    #[arg(long, value_name = "N", value_parser = seconds)]
    seconds: Option<Duration>,
    /// Datagrams lost on each feed, or on A and on B, as in 5,20
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = percent_for_each_side)]
    loss: [f64; 2],
    /// Datagrams sent twice
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = percent)]
    duplicate: f64,
    /// Datagrams held back for up to 2 ms
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = percent)]
    reorder: f64,
    /// Retransmit requests left unanswered
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = percent)]
    retransmit_loss: f64,
    /// Retransmit requests rejected
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = percent)]
    retransmit_rejects: f64,
    /// Inject a fault; may be repeated
    #[arg(long = "fault", value_name = "FAULT", value_parser = ScheduledFault::parse)]
    faults: Vec<ScheduledFault>,
}

pub fn run(mut args: Args) -> anyhow::Result<ExitCode> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())?;
    }
    let simulator = Simulator::start(args.options())?;
    print_instructions(&simulator)?;

    let (started, mut reported) = (Instant::now(), 0);
    while !stop.load(Ordering::Relaxed) && args.seconds.is_none_or(|limit| started.elapsed() < limit) {
        std::thread::sleep(Duration::from_millis(20));
        args.faults.retain_mut(|fault| fault.inject_if_due(&simulator, started.elapsed()));
        for violation in &simulator.stats().violations[reported..] {
            eprintln!("violation: {violation}");
            reported += 1;
        }
    }
    let Stats { messages, datagrams, lost, retransmit_requests, order_requests, violations, .. } =
        simulator.stats();
    eprintln!(
        "messages: {messages}, datagrams: {datagrams} ({lost} lost), retransmit requests: {retransmit_requests}, \
         order requests: {order_requests}, violations: {}",
        violations.len()
    );
    Ok(if violations.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl Args {
    fn options(&self) -> Options {
        let listings = [Listing::standard(), Listing::many(self.extra.into())].concat();
        let defaults = Options::default();
        let calendar = CalendarOptions {
            listings_per_day: self.listings.into(),
            day: self.day,
            days_until_removal: self.evict_after,
            ..defaults.calendar
        };
        // A larger market gets a longer cycle, so that snapshots stay near 50,000 messages a second.
        let books = listings.len() as u32 + calendar.listings_per_day * calendar.days_open;
        let cycle_messages = books * (2 * u32::from(self.depth) + 5);
        Options {
            seed: self.seed,
            listings,
            calendar,
            depth: self.depth.into(),
            rate: self.rate,
            snapshot_interval: defaults.snapshot_interval.max(Duration::from_micros(20) * cycle_messages),
            faults: Faults {
                loss: self.loss,
                duplication: self.duplicate,
                reordering: self.reorder,
                retransmit_loss: self.retransmit_loss,
                retransmit_rejects: self.retransmit_rejects,
                ..Faults::default()
            },
            port: self.port.unwrap_or(0),
            directory: self.dir.clone(),
            ..defaults
        }
    }
}

fn print_instructions(simulator: &Simulator) -> anyhow::Result<()> {
    // On the default control socket, readers need no flag.
    let config = simulator.write_config(json!({"engine": {"control_socket": null}}));
    let config = config.with_context(|| format!("cannot write in {}", simulator.directory().display()))?;
    eprintln!("Simulating Starbase on loopback. The prices are not real. In other terminals:\n");
    eprintln!("  spinfeed run --config {}", config.display());
    eprintln!("  spinfeed tail\n  spinfeed book BTC-PERPETUAL --orders\n");
    eprintln!(
        "The order gateway is at {}. Use any client id, and the secret {SECRET:?}.\n",
        simulator.gateway()
    );
    Ok(writeln!(std::io::stdout(), "{}", config.display())?)
}

/// A fault and its times, which count from the start.
#[derive(Clone, Debug)]
struct ScheduledFault {
    name: &'static str,
    fault: Fault,
    at: Duration,
    every: Option<Duration>,
}

impl ScheduledFault {
    fn parse(text: &str) -> Result<Self, String> {
        let mut parts = text.split(',').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let &(name, build) = FAULTS.iter().find(|row| row.0 == name).ok_or_else(|| {
            let names: Vec<_> = FAULTS.iter().map(|row| row.0).collect();
            format!("no fault is called {name:?}; choose from {}", names.join(", "))
        })?;
        let (mut symbol, mut at, mut every) = ("BTC-PERPETUAL", Duration::from_secs(5), None);
        for part in parts {
            match part.split_once('=') {
                Some(("symbol", value)) => symbol = value,
                Some(("at", value)) => at = seconds(value)?,
                Some(("every", value)) => every = Some(seconds(value)?),
                _ => return Err(format!("{part:?} is none of symbol=SYMBOL, at=SECONDS and every=SECONDS")),
            }
        }
        if every == Some(Duration::ZERO) {
            return Err("every must be more than 0".to_owned());
        }
        let listings = Listing::standard();
        let listing =
            listings.iter().find(|listing| listing.name.eq_ignore_ascii_case(symbol)).ok_or_else(|| {
                let names: Vec<_> = listings.iter().map(|listing| listing.name.as_str()).collect();
                format!("{symbol:?} is not a standard instrument; choose from {}", names.join(", "))
            })?;
        Ok(Self { name, fault: build(listing.clone()), at, every })
    }

    /// Injects the fault if it is due. Returns whether it is still to come.
    fn inject_if_due(&mut self, simulator: &Simulator, elapsed: Duration) -> bool {
        if elapsed < self.at {
            return true;
        }
        match simulator.inject(self.fault.clone()) {
            Ok(()) => eprintln!("fault: {}", self.name),
            Err(error) => eprintln!("fault {} skipped: {error}", self.name),
        }
        self.at = elapsed + self.every.unwrap_or_default();
        self.every.is_some()
    }
}

fn seconds(text: &str) -> Result<Duration, String> {
    number_up_to(1e9, text).map(Duration::from_secs_f64)
}

fn day_seconds(text: &str) -> Result<Duration, String> {
    let day = number_up_to(86_400.0, text).ok().filter(|&seconds| seconds >= 0.1);
    day.map(Duration::from_secs_f64).ok_or_else(|| format!("{text:?} is not a number from 0.1 to 86400"))
}

/// As a probability.
fn percent(text: &str) -> Result<f64, String> {
    number_up_to(100.0, text.trim_end_matches('%')).map(|percent| percent / 100.0)
}

fn percent_for_each_side(text: &str) -> Result<[f64; 2], String> {
    let (a, b) = text.split_once(',').unwrap_or((text, text));
    Ok([percent(a)?, percent(b)?])
}

fn number_up_to(limit: f64, text: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| (0.0..=limit).contains(number));
    number.ok_or_else(|| format!("{text:?} is not a number from 0 to {limit}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_fault_can_be_injected_and_is_in_the_help_and_the_manual() {
        let simulator = Simulator::start(Options::default()).unwrap();
        for (name, _) in FAULTS {
            simulator.inject(ScheduledFault::parse(name).unwrap().fault).unwrap();
            assert!(HELP.contains(name), "{name}");
            assert!(include_str!("../../../docs/simulators.md").contains(&format!("`{name}`")), "{name}");
        }
    }

    #[test]
    fn settings_reach_the_fault_and_mistakes_are_explained() {
        let restart = ScheduledFault::parse("restart, symbol=btc-26mar27-70000-c,at=0.5,every=2").unwrap();
        assert!(matches!(restart.fault, Fault::Restart(1)));
        assert_eq!((restart.at, restart.every), (Duration::from_millis(500), Some(Duration::from_secs(2))));
        assert_eq!(percent_for_each_side("5%,20"), Ok([0.05, 0.2]));
        for (text, hint) in [
            ("boom", "choose from restart"),
            ("halt,symbol=X", "choose from BTC-PERPETUAL"),
            ("gap,7", "at=SECONDS"),
            ("gap,at=nan", "not a number"),
            ("gap,every=0", "more than 0"),
        ] {
            assert!(ScheduledFault::parse(text).unwrap_err().contains(hint), "{text}");
        }
    }
}
