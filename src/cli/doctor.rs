//! `spinfeed doctor`

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use crate::engine::Config;
use crate::host::doctor::{CheckTarget, Verdict};
use crate::output::printable;

/// Check how well this host is tuned; changes nothing and needs no root
#[derive(clap::Args)]
#[command(after_help = "Examples:
  spinfeed doctor
  spinfeed doctor --config /etc/spinfeed/config.yaml --strict
  spinfeed doctor --cpu 3 --interface eth1 --json")]
pub struct Args {
    /// The engine's configuration, for its CPU, interface, ring size and options
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The CPU to check [default: engine.cpu, else the last isolated CPU, else the last]
    #[arg(long, value_name = "N")]
    cpu: Option<usize>,
    /// The NIC to check [default: that of Starbase's feed, else that of the default route]
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// How long to spin on the CPU to measure its jitter; 0 skips that
    #[arg(long, value_name = "MS", default_value_t = 1000, value_parser = clap::value_parser!(u64).range(..=600_000))]
    jitter_ms: u64,
    /// Print one JSON object for each check
    #[arg(long)]
    json: bool,
    /// Exit 1 if any check warns
    #[arg(long)]
    strict: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let config = args.config.as_deref().map(Config::load_any).transpose()?.unwrap_or_default();
    let workload = config.workload();
    let target = CheckTarget::new(Path::new("/"), &workload, args.cpu, args.interface)?;
    eprintln!(
        "checking CPU {} and interface {}",
        target.cpu,
        printable(target.interface.as_deref().unwrap_or("none"))
    );
    let findings = [target.check_settings(), target.measure(Duration::from_millis(args.jitter_ms))].concat();

    let mut out = std::io::stdout().lock();
    for finding in &findings {
        writeln!(out, "{}", if args.json { finding.to_json().to_string() } else { finding.to_string() })?;
    }
    let [ok, warn, unknown] = [Verdict::Ok, Verdict::Warn, Verdict::Unknown]
        .map(|verdict| findings.iter().filter(|finding| finding.verdict == verdict).count());
    eprintln!(
        "{ok} ok, {warn} to fix, {unknown} unknown. The engine is correct on any host; tuning shortens its tail."
    );
    Ok(if args.strict && warn > 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
