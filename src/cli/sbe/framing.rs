//! The flags that `decode` and `encode` share.

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use anyhow::Context;
use clap::error::ErrorKind;

use crate::sbe::framing::{Framing, Prefix};
use crate::sbe::schema::{Checked, Schema};
use crate::sbe::wire::Slot;

#[derive(clap::Args)]
#[group(skip)]
pub struct FramingArgs {
    /// The schema's XML file.
    #[arg(long, short, value_name = "FILE")]
    schema: PathBuf,
    /// How messages are delimited.
    #[arg(long, short, value_enum, default_value = "hex")]
    pub framing: FramingName,
    /// Bytes that open each datagram or hex line, or that precede each message in a stream.
    #[arg(long, value_name = "BYTES", default_value_t = 0)]
    packet_header: u16,
    /// The length that precedes each message.
    #[arg(long, value_enum, value_name = "TYPE")]
    length_prefix: Option<LengthType>,
    /// The length counts the prefix as well as the message.
    #[arg(long, requires = "length_prefix")]
    length_inclusive: bool,
    /// Bytes from the start of the length to the schema's header: more than the length's own if other members
    /// follow it, or 0 if it is the header's first member.
    #[arg(long, value_name = "BYTES", requires = "length_prefix")]
    prefix_size: Option<u16>,
    /// The input. Default, or `-`: stdin.
    #[arg(value_name = "FILE")]
    input: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum FramingName {
    /// One message a line, in hex.
    Hex,
    /// The Simple Open Framing Header before each message.
    Sofh,
    /// Messages back to back.
    Raw,
    /// UDP or TCP payloads in a pcap or pcapng capture.
    #[value(alias = "pcapng")]
    Pcap,
    /// Starbase order-entry frames.
    StarbaseTcp,
    /// Starbase market-data packets.
    StarbaseUdp,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LengthType {
    U8,
    U16le,
    U16be,
    U32le,
    U32be,
}

impl FramingArgs {
    /// Loads the schema. Flags that contradict each other end the process, as other bad usage does.
    pub fn load(&self) -> anyhow::Result<(Schema, Framing)> {
        let is_custom = self.length_prefix.is_some() || self.packet_header > 0;
        if is_custom && !matches!(self.framing, FramingName::Hex | FramingName::Raw | FramingName::Pcap) {
            exit_with_usage_error("--packet-header and --length-prefix go with --framing hex, raw or pcap");
        }
        let schema = Checked::file(&self.schema).into_schema()?;
        let framing = match (self.framing, self.length_prefix) {
            (_, Some(length)) => Framing::Prefixed(self.prefix(length)),
            (FramingName::Hex, None) => Framing::Whole,
            (FramingName::Raw | FramingName::Pcap, None) => Framing::Raw,
            (FramingName::Sofh, None) => Framing::Sofh { big_endian: schema.big_endian },
            (FramingName::StarbaseTcp, None) => Framing::StarbaseTcp,
            (FramingName::StarbaseUdp, None) => Framing::StarbaseUdp,
        };
        Ok((schema, framing))
    }

    pub fn packet_header_bytes(&self) -> usize {
        self.packet_header.into()
    }

    pub fn open(&self) -> anyhow::Result<Box<dyn Read>> {
        let Some(path) = self.input.as_ref().filter(|path| path.as_os_str() != "-") else {
            return Ok(Box::new(std::io::stdin()));
        };
        anyhow::ensure!(!path.is_dir(), "cannot read {}: it is a directory", path.display());
        Ok(Box::new(File::open(path).with_context(|| format!("cannot read {}", path.display()))?))
    }

    fn prefix(&self, length: LengthType) -> Prefix {
        let (width, slot): (_, fn(usize, usize) -> Slot) = match length {
            LengthType::U8 => (1, Slot::Le),
            LengthType::U16le => (2, Slot::Le),
            LengthType::U16be => (2, Slot::Be),
            LengthType::U32le => (4, Slot::Le),
            LengthType::U32be => (4, Slot::Be),
        };
        let size = self.prefix_size.map_or(width, usize::from);
        Prefix { length: slot(0, width), size, is_inclusive: self.length_inclusive }
    }
}

/// Ends the process with the status for bad usage.
pub fn exit_with_usage_error(problem: &str) -> ! {
    clap::Error::raw(ErrorKind::ArgumentConflict, format!("{problem}\n")).exit()
}
