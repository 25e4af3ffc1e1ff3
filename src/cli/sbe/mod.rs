//! `spinfeed sbe`: the SBE toolchain.

mod check;
mod decode;
mod encode;
mod framing;
mod generate;
mod layout;
mod printer;
mod streams;

use std::path::PathBuf;
use std::process::ExitCode;

/// Check, inspect and compile FIX SBE 1.0 schemas, and decode or encode their messages.
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    Check(check::Args),
    Layout(layout::Args),
    Gen(generate::Args),
    Decode(decode::Args),
    Encode(encode::Args),
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.command {
        Command::Check(args) => check::run(args),
        Command::Layout(args) => layout::run(args),
        Command::Gen(args) => generate::run(args),
        Command::Decode(args) => decode::run(args),
        Command::Encode(args) => encode::run(args),
    }
}

/// The schema of a command that reads nothing else: an argument, or `--schema` as for `decode` and `encode`.
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct SchemaFile {
    /// The schema's XML file.
    #[arg(value_name = "FILE")]
    file: Option<PathBuf>,
    /// The same as FILE.
    #[arg(long, value_name = "FILE")]
    schema: Option<PathBuf>,
}

impl SchemaFile {
    fn path(self) -> PathBuf {
        self.file.or(self.schema).unwrap_or_default()
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
