//! `spinfeed sbe gen`: compiles a schema to Rust.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;

use super::SchemaFile;
use crate::sbe::Generator;

/// Generate safe Rust views and encoders from a schema.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  spinfeed sbe gen venue.xml --out src/venue_generated.rs

A build script can do the same with spinfeed::sbe::Generator.")]
pub struct Args {
    #[command(flatten)]
    schema: SchemaFile,
    /// The file to write. Default: stdout.
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// The path by which the generated code reaches spinfeed's `sbe` module.
    #[arg(long, value_name = "PATH", default_value = "::spinfeed::sbe")]
    runtime: String,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let source = Generator::new(args.schema.path()).runtime(&args.runtime).generate()?;
    match args.out {
        Some(path) => {
            std::fs::write(&path, source).with_context(|| format!("cannot write {}", path.display()))?
        }
        None => std::io::stdout().write_all(source.as_bytes())?,
    }
    Ok(ExitCode::SUCCESS)
}
