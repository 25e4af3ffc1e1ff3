//! The command line: one file a command. Data goes to stdout, everything else to stderr.

mod attach;
mod book;
mod bridge;
mod completions;
mod demo;
mod doctor;
mod export;
mod logging;
mod record;
mod replay;
mod run;
mod sbe;
mod serve;
mod sim;
mod stats;
mod stop;
mod tail;
mod top;

use std::io::ErrorKind;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Market data from SBE venues to strategies, through shared memory.
#[derive(Parser)]
#[command(name = "spinfeed", version, arg_required_else_help = true)]
#[command(after_help = "\
Examples:
  spinfeed demo
  taskset -c 3 spinfeed run --config config/config.yaml
  spinfeed top

`spinfeed COMMAND --help` has each command's flags and examples.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Sim(sim::Args),
    Run(run::Args),
    Tail(tail::Args),
    Book(book::Args),
    Top(top::Args),
    Stats(stats::Args),
    Bridge(bridge::Args),
    Doctor(doctor::Args),
    Sbe(sbe::Args),
    Record(record::Args),
    Replay(replay::Args),
    Export(export::Args),
    Completions(completions::Args),
}

impl Command {
    fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Sim(args) => sim::run(args),
            Self::Run(args) => run::run(args),
            Self::Tail(args) => tail::run(args),
            Self::Book(args) => book::run(args),
            Self::Top(args) => top::run(args),
            Self::Stats(args) => stats::run(args),
            Self::Bridge(args) => bridge::run(args),
            Self::Doctor(args) => doctor::run(args),
            Self::Sbe(args) => sbe::run(args),
            Self::Record(args) => record::run(args),
            Self::Replay(args) => replay::run(args),
            Self::Export(args) => export::run(args),
            Self::Completions(args) => completions::run(args),
        }
    }
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    abort_on_panic();
    match Cli::parse().command.run() {
        Ok(status) => status,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// A broken invariant on any thread must stop the process, so that readers see a crash and not a wrong book.
/// A hook does that under every build profile, and lets benchmarks, which always unwind, run the code that ships.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}

/// `spinfeed tail | head` is not a failure. Only a bare write error counts: one with context is not stdout's.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().count() == 1
        && error.downcast_ref::<std::io::Error>().is_some_and(|cause| cause.kind() == ErrorKind::BrokenPipe)
}
