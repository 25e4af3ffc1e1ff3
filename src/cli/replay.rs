//! `spinfeed replay`: files to a new ring.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::ensure;

use super::serve::ServeArgs;
use crate::tape::{self, Playlist, ReplayOptions, Speed, StartTime};

/// Serve recordings as if they were the engine
///
/// Readers attach as they would to `spinfeed run`, and see a clean shutdown at the end.
/// Damage is reported, whatever can be read is served, and the exit status is then 1.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  spinfeed replay session.tape
  spinfeed replay feed.*.tape --start 2026-03-02T14:30:00Z --speed 10
  spinfeed replay session.tape --speed max --wait-for 2 --socket /tmp/backtest.sock")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// A multiple of the original pace, or `max`: as fast as the slowest reader, losing nothing
    #[arg(long, value_name = "X|max", default_value = "1")]
    speed: Speed,
    /// Begin once this many readers have attached [default: 1 with --speed max, otherwise 0]
    #[arg(long, value_name = "N")]
    wait_for: Option<usize>,
    #[command(flatten)]
    serve: ServeArgs,
}

/// Which recordings to read, and from when.
#[derive(clap::Args)]
pub struct InputArgs {
    /// Recordings, in any order
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,
    /// Begin here, with the books as they stood: a time, as in 2026-03-02T14:30:00Z, or an offset, as in +90s
    #[arg(long, value_name = "TIME")]
    start: Option<StartTime>,
}

impl InputArgs {
    pub fn open(&self) -> anyhow::Result<Playlist> {
        Playlist::open(&self.files, self.start)
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let serve = args.serve.resolve()?;
    let wait_for = args.wait_for.unwrap_or((args.speed == Speed::Max).into());
    let limit = serve.max_readers;
    ensure!(
        wait_for <= limit,
        "only {limit} readers may attach; lower --wait-for, or raise engine.max_readers in --config"
    );
    let mut playlist = args.input.open()?;
    let stop = super::stop::on_signal()?;
    tape::replay(&mut playlist, &ReplayOptions { serve, speed: args.speed, wait_for }, &stop)?;
    playlist.ensure_undamaged()?;
    Ok(ExitCode::SUCCESS)
}
