//! `spinfeed run`: the engine.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1};
use signal_hook::iterator::Signals;

use crate::config::{KeyValues, Selection};
use crate::engine::{CaptureOptions, Config, Engine, RunOptions};

const SIGNAL_CHECK_INTERVAL: Duration = Duration::from_millis(10);

/// Run the engine: receive market data and publish it in shared memory
///
/// SIGINT and SIGTERM shut it down cleanly. SIGUSR1 prints its latency percentiles. SIGHUP rereads the
/// configuration, and adds or drops symbols.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  spinfeed run --config config/config.yaml --check
  taskset -c 3 spinfeed run --config config/config.yaml
  spinfeed run --pcap capture.pcap & spinfeed tail
  spinfeed run --pcap capture.pcap --wait-for 0 --hold")]
pub struct Args {
    /// The YAML configuration
    #[arg(long, value_name = "FILE", required_unless_present = "pcap")]
    config: Option<PathBuf>,
    /// Refuse whatever a start would refuse before it connects, and change nothing
    #[arg(long, requires = "config")]
    check: bool,
    /// Read Starbase traffic from a pcap or pcapng capture in place of the network
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Play the capture once this many readers have attached [default: wait up to 10 seconds for one]
    #[arg(long, value_name = "N", requires = "pcap")]
    wait_for: Option<u64>,
    /// Go on serving the final books after the capture's end, until stopped
    #[arg(long, requires = "pcap")]
    hold: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    // First of all, since the default for SIGUSR1 and SIGHUP is to end the process.
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGUSR1, SIGHUP])?;
    let mut config = match (&args.config, &args.pcap) {
        (Some(path), None) => Config::load(path)?,
        (Some(path), Some(_)) => Config::load_any(path)?,
        (None, _) => Config::default(),
    };
    super::logging::init(&config.logging);
    if args.pcap.is_some() {
        config.venues.starbase.get_or_insert_default();
        if config.venues.binance.take().is_some() {
            log::warn!("reading a capture, so the `binance:` section is left out");
        }
    }
    let pcap = args.pcap.map(|path| CaptureOptions { path, wait_for: args.wait_for, hold: args.hold });
    let options = RunOptions { pcap };
    if let Some(path) = args.config.as_ref().filter(|_| args.check) {
        crate::engine::check(&config, &options)?;
        eprintln!("{} is valid", path.display());
        return Ok(ExitCode::SUCCESS);
    }

    let file =
        args.config.as_deref().filter(|_| options.pcap.is_none()).map(|path| (path, KeyValues::read(path)));
    let engine = Engine::spawn(config, options)?;
    // The kernel delivers signals to this thread, which under `taskset` began on the hot CPU.
    let _logged_by_the_engine = engine.placement().pin_housekeeping_thread();
    while !engine.is_finished() && !handle_signals(&mut signals, &engine, file.as_ref()) {
        std::thread::sleep(SIGNAL_CHECK_INTERVAL);
    }
    // A start that is waiting for a venue has no reader to tell, and is not worth waiting for.
    if engine.is_ready() || engine.is_finished() {
        engine.stop()?;
    }
    Ok(ExitCode::SUCCESS)
}

/// Acts on the signals that have arrived, and says whether one asked to stop. `file` is the one to
/// reload, with its keys as they were at the start.
pub(super) fn handle_signals(
    signals: &mut Signals,
    engine: &Engine,
    file: Option<&(&Path, KeyValues)>,
) -> bool {
    let mut should_stop = false;
    for signal in signals.pending() {
        match (signal, file) {
            (SIGUSR1, _) => engine.dump_latency(),
            (SIGHUP, None) => log::warn!("there is no configuration to reload"),
            (SIGHUP, Some((path, keys))) => {
                if let Err(error) = reload(engine, path, keys) {
                    log::error!("reload refused, and nothing has changed: {error:#}");
                }
            }
            _ => should_stop = true,
        }
    }
    should_stop
}

fn reload(engine: &Engine, path: &Path, at_start: &KeyValues) -> anyhow::Result<()> {
    engine.reload(Config::load(path)?).map_err(|error| {
        let now = KeyValues::read(path);
        let is_fixed =
            |key: &&str| !key.split_once('.').is_some_and(|(_, key)| Selection::KEYS.contains(&key));
        match Vec::from_iter(at_start.differences(&now).into_iter().filter(is_fixed)).join(", ") {
            keys if keys.is_empty() => error,
            keys => error.context(format!("{} changes {keys}", path.display())),
        }
    })
}
