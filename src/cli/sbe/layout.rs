//! `spinfeed sbe layout`: where everything lies.

use std::io::Write;
use std::process::ExitCode;

use super::SchemaFile;
use crate::sbe::layout;
use crate::sbe::schema::{Checked, Message, closest};

/// Print the offset and size of every field.
///
/// A field's offset is from the start of its block, which follows the header or the group's dimension.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  spinfeed sbe layout venue.xml --message NewOrder
  spinfeed sbe layout venue.xml --json | jq '.messages[] | {name, blockLength}'")]
pub struct Args {
    #[command(flatten)]
    schema: SchemaFile,
    /// Only the message with this name or template id. May be repeated.
    #[arg(long, short, value_name = "NAME")]
    message: Vec<String>,
    /// Print one JSON object, with null values, ranges and the values of enums and sets.
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut schema = Checked::file(&args.schema.path()).into_schema()?;
    let is_called = |message: &Message, name: &str| {
        message.block.about.name == name || name.parse() == Ok(message.template_id)
    };
    if let Some(name) = args.message.iter().find(|name| !schema.messages.iter().any(|m| is_called(m, name))) {
        let meant = closest(name, schema.messages.iter().map(|message| message.block.about.name.as_str()));
        let remedy =
            meant.map_or("leave out --message to see them all".to_owned(), |meant| format!("try `{meant}`"));
        anyhow::bail!("the schema has no message `{name}`; {remedy}");
    }
    if !args.message.is_empty() {
        schema.messages.retain(|message| args.message.iter().any(|name| is_called(message, name)));
    }
    let text = if args.json { format!("{}\n", layout::json(&schema)) } else { layout::table(&schema) };
    std::io::stdout().write_all(text.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
