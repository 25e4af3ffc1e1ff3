//! `spinfeed sbe encode`: JSON lines to messages.

use std::io::Write;
use std::process::ExitCode;

use serde_json::{Value as Json, json};

use super::counted;
use super::framing::{FramingArgs, FramingName};
use super::streams::{Output, for_each_line};
use crate::net::pcap;
use crate::sbe::framing::Framing;
use crate::sbe::json::{self as codec, Decoder, Options, Start, push_hex};
use crate::sbe::schema::Schema;

/// Encode JSON lines to messages, from a schema read at run time.
///
/// Each line is {"message", "version", "fields"}, as `decode` writes it; "version" is optional. A bad line gives
/// {"error", "offset", "line"} on stderr, the other lines are encoded, and the exit status is 1.
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  echo '{"message":"Heartbeat","fields":{"correlationId":0}}' |
      spinfeed sbe encode --schema starbase-orders.xml --framing starbase-tcp
  spinfeed sbe encode --schema venue.xml --framing sofh --validate orders.jsonl > orders.bin"#)]
pub struct Args {
    #[command(flatten)]
    framing_args: FramingArgs,
    /// Refuse messages that fail the standard's field-value checks.
    #[arg(long)]
    validate: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (schema, framing) = args.framing_args.load()?;
    let validator =
        args.validate.then(|| Decoder::new(&schema, Options { validate: true, ..Options::default() }));
    let encoder = Encoder { schema: &schema, framing, framing_args: &args.framing_args, validator };
    let (input, output) = (args.framing_args.open()?, Output::stdout());
    if args.framing_args.framing == FramingName::Pcap {
        output.write(&pcap::file_header())?;
    }
    let (mut messages, mut errors) = (0, 0);
    for_each_line(output.flush_before_reads(input), |line| {
        match line.text.and_then(|text| encoder.encode(text)) {
            Ok(bytes) => {
                messages += 1;
                output.write(&bytes)
            }
            Err(problem) => {
                errors += 1;
                // The exit status says it too, so a closed stderr need not stop the other lines.
                _ = writeln!(
                    std::io::stderr(),
                    "{}",
                    json!({"error": problem, "offset": line.offset, "line": line.number})
                );
                Ok(())
            }
        }
    })?;
    output.flush()?;
    anyhow::ensure!(errors == 0, "{}, {} encoded", counted(errors, "error"), counted(messages, "message"));
    Ok(ExitCode::SUCCESS)
}

struct Encoder<'e> {
    schema: &'e Schema,
    framing: Framing,
    framing_args: &'e FramingArgs,
    validator: Option<Decoder<'e>>,
}

impl Encoder<'_> {
    /// All that is written for one line.
    fn encode(&self, line: &[u8]) -> Result<Vec<u8>, String> {
        let json: Json = serde_json::from_slice(line)
            .map_err(|error| format!("malformed JSON: {error}; give one whole object a line"))?;
        self.validate(&json)?;
        let packet =
            [vec![0; self.framing_args.packet_header_bytes()], self.framing.encode(self.schema, &json)?]
                .concat();
        match self.framing_args.framing {
            FramingName::Hex => {
                let mut digits = String::new();
                push_hex(&mut digits, &packet);
                Ok((digits + "\n").into())
            }
            FramingName::Pcap => pcap::udp_record(&packet)
                .ok_or_else(|| format!("{} bytes do not fit a datagram", packet.len())),
            _ => Ok(packet),
        }
    }

    /// Checks the bytes rather than the JSON, so that the verdict is the one a receiver would reach.
    fn validate(&self, json: &Json) -> Result<(), String> {
        let Some(validator) = &self.validator else { return Ok(()) };
        let decoded = validator.decode(&codec::encode(self.schema, json)?, Start::Header, &mut String::new());
        decoded.map_err(|failure| failure.problem)?.violations.map_or(Ok(()), Err)
    }
}
