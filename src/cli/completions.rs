//! `spinfeed completions`

use std::io::Write;
use std::process::ExitCode;

use clap::CommandFactory;

/// Print a shell completion script
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  spinfeed completions bash > ~/.local/share/bash-completion/completions/spinfeed"
)]
pub struct Args {
    /// The shell to complete for
    shell: clap_complete::Shell,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    // The generator panics on a write error, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut super::Cli::command(), "spinfeed", &mut script);
    std::io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
