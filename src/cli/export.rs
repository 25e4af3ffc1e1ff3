//! `spinfeed export`: recordings as JSON lines, CSV or Parquet.

use std::io::{self, IsTerminal};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use clap::ValueEnum;
use clap::builder::PossibleValuesParser;

use super::replay::InputArgs;
use crate::config::LoggingConfig;
use crate::tape::Destination;
use crate::tape::export::{self, Format, Selection};

/// Turn recordings into JSON lines, CSV or Parquet, with exact values
///
/// JSON lines are those of `tail --json`. CSV and Parquet are one table, with the columns of the chosen types
/// and a row for each event, or for each level of a depth event. Overruns are never left out.
/// Damage is reported, whatever can be read is exported, and the exit status is then 1.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  spinfeed export session.tape | jq 'select(.type == \"status\")'
  spinfeed export feed.*.tape --type trade --symbol BTCUSDT --out trades.csv
  spinfeed export session.tape --type bbo --out quotes.parquet")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// [default: by the extension of --out, otherwise jsonl]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Only events of this type; may be repeated
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = PossibleValuesParser::new(export::type_names()))]
    types: Vec<String>,
    /// Only this instrument; may be repeated
    #[arg(long = "symbol", value_name = "SYMBOL", value_delimiter = ',')]
    symbols: Vec<String>,
    /// Replace the file if it exists
    #[arg(long, requires = "out")]
    force: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    super::logging::init(&LoggingConfig::default());
    let by_extension = || Format::from_str(args.out.as_ref()?.extension()?.to_str()?, true).ok();
    let format = args.format.or_else(by_extension).unwrap_or(Format::Jsonl);
    format.check()?;
    let mut playlist = args.input.open()?;
    let selection = Selection { types: args.types, symbols: args.symbols };
    match args.out {
        Some(path) => {
            let is_input = args.input.files.iter().any(|input| is_same_file(input, &path));
            ensure!(!is_input, "{} is one of the recordings; choose another name", path.display());
            let destination = Destination::Single { path, force: args.force };
            destination.check()?;
            let (file, path) = destination.create()?;
            export::export(&mut playlist, &selection, format, file)
                .with_context(|| format!("{} is incomplete", path.display()))?;
        }
        None => {
            ensure!(
                format != Format::Parquet || !io::stdout().is_terminal(),
                "Parquet is binary; give --out FILE"
            );
            export::export(&mut playlist, &selection, format, io::stdout())?;
        }
    }
    playlist.ensure_undamaged()?;
    Ok(ExitCode::SUCCESS)
}

fn is_same_file(first: &Path, second: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    identity(first).is_some_and(|first| Some(first) == identity(second))
}
