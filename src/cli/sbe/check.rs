//! `spinfeed sbe check`: reports what is wrong with schemas.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use super::counted;
use crate::sbe::schema::{Checked, Severity};

/// Report every error in a schema, with its file, line and remedy.
///
/// Rules of the standard that can be broken without making the wire format unclear give warnings.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  spinfeed sbe check venue.xml
  spinfeed sbe check --strict schemas/*.xml")]
pub struct Args {
    /// The schemas' XML files.
    #[arg(required = true, value_name = "FILE")]
    schemas: Vec<PathBuf>,
    /// Treat warnings as errors.
    #[arg(long)]
    strict: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut status = ExitCode::SUCCESS;
    for path in &args.schemas {
        let Checked { schema, mut diagnostics, .. } = Checked::file(path);
        if args.strict {
            diagnostics.iter_mut().for_each(|diagnostic| diagnostic.severity = Severity::Error);
        }
        let errors = diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error).count();
        let warnings = counted(diagnostics.len() - errors, "warning");
        let mut findings: String = diagnostics.iter().map(|diagnostic| format!("{diagnostic}\n")).collect();
        let schema = schema.filter(|_| errors == 0);
        if schema.is_none() {
            findings += &format!("{}: invalid: {}, {warnings}\n", path.display(), counted(errors, "error"));
            status = ExitCode::FAILURE;
        }
        // The verdict is the exit status, so a reader that has left must not change it.
        _ = std::io::stderr().write_all(findings.as_bytes());
        if let Some(schema) = schema {
            let (id, version, messages) =
                (schema.id, schema.version, counted(schema.messages.len(), "message"));
            let file = path.display();
            _ = writeln!(
                std::io::stdout(),
                "{file}: valid: schema {id} version {version}, {messages}, {warnings}"
            );
        }
    }
    Ok(status)
}
