//! `spinfeed sbe decode`: messages to JSON lines.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::ExitCode;

use super::counted;
use super::framing::{FramingArgs, FramingName, exit_with_usage_error};
use super::printer::{Container, MessagePrinter, Origin, Stream};
use super::streams::{CHUNK_BYTES, Output, for_each_line};
use crate::net::pcap::{self, Capture, Payload, Transport};
use crate::sbe::framing::{Framing, STARBASE_SECRET};
use crate::sbe::json::{Decoder, MAX_MESSAGE_BYTES, Options, from_hex};

/// For the unfinished messages of all of a capture's connections.
const MAX_HELD_BYTES: usize = 4 * MAX_MESSAGE_BYTES;

/// Decode messages to JSON lines, from a schema read at run time.
///
/// A message gives {"message", "version", "fields"}. A bad one gives {"error", "offset"}, decoding goes on where
/// the framing allows, and the exit status is 1. Every framing but hex also reads a pcap or pcapng capture.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  spinfeed sbe decode --schema venue.xml --framing hex messages.txt
  spinfeed sbe decode --schema venue.xml --framing sofh --validate --pretty < session.bin
  spinfeed sbe decode --schema starbase-market-data.xml --framing starbase-udp feed.pcap

CME MDP 3.0:
  spinfeed sbe decode --schema templates.xml --framing pcap \\
      --packet-header 12 --length-prefix u16le --length-inclusive feed.pcap")]
pub struct Args {
    #[command(flatten)]
    framing_args: FramingArgs,
    /// In a capture, read only packets from or to this port. May be repeated.
    #[arg(long, value_name = "PORT")]
    port: Vec<u16>,
    /// Apply the standard's field-value checks: ranges, nulls, characters, enums, dates and times.
    #[arg(long)]
    validate: bool,
    /// Show decimals, timestamps, dates and MonthYear as people read them. Such output cannot be encoded.
    #[arg(long)]
    pretty: bool,
    /// Say where each message was found, as an error does: offset, line or packet, time and addresses.
    #[arg(long)]
    origin: bool,
    /// Show the API secret in a Starbase Logon.
    #[arg(long)]
    show_secrets: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (schema, framing) = args.framing_args.load()?;
    let hidden = (framing == Framing::StarbaseTcp && !args.show_secrets).then_some(STARBASE_SECRET);
    let output = Output::stdout();
    let mut printer = MessagePrinter {
        decoder: Decoder::new(&schema, Options { validate: args.validate, pretty: args.pretty, hidden }),
        framing,
        packet_header_bytes: args.framing_args.packet_header_bytes(),
        shows_origin: args.origin,
        output: &output,
        line: String::new(),
        messages: 0,
        errors: 0,
    };

    let mut input = output.flush_before_reads(args.framing_args.open()?);
    let mut magic = Vec::new();
    if args.framing_args.framing != FramingName::Hex {
        input.by_ref().take(4).read_to_end(&mut magic)?;
    }
    let input = magic.as_slice().chain(input);
    if args.framing_args.framing == FramingName::Pcap || pcap::is_capture(&magic) {
        decode_capture(&mut printer, input, &args.port)?;
    } else if !args.port.is_empty() {
        exit_with_usage_error("--port goes with a pcap or pcapng capture, and the input is not read as one");
    } else if args.framing_args.framing == FramingName::Hex {
        decode_lines(&mut printer, input)?;
    } else {
        decode_stream(&mut printer, input)?;
    }
    output.flush()?;

    let MessagePrinter { messages, errors, .. } = printer;
    anyhow::ensure!(errors == 0, "{}, {} decoded", counted(errors, "error"), counted(messages, "message"));
    Ok(ExitCode::SUCCESS)
}

fn decode_lines(printer: &mut MessagePrinter, input: impl Read) -> io::Result<()> {
    for_each_line(input, |line| {
        let origin = Origin { container: Container::Line(line.number), offset: line.offset };
        let hint = |problem| format!("{problem}; for binary input, choose another --framing");
        match line.text.and_then(|text| {
            from_hex(text).map_err(|problem| if text.is_ascii() { problem } else { hint(problem) })
        }) {
            Ok(bytes) if bytes.is_empty() => printer.error("the line has no hex digits", origin),
            Ok(bytes) => printer.datagram(&bytes, origin),
            Err(problem) => printer.error(&problem, origin),
        }
    })
}

fn decode_stream(printer: &mut MessagePrinter, input: impl Read) -> io::Result<()> {
    let mut input = BufReader::with_capacity(CHUNK_BYTES, input);
    let mut stream = printer.stream(Origin { container: Container::File, offset: 0 });
    loop {
        let chunk = input.fill_buf()?;
        let length = chunk.len();
        if length == 0 {
            return printer.end(stream);
        }
        if !printer.feed(&mut stream, chunk, Container::File)? {
            return Ok(());
        }
        input.consume(length);
    }
}

fn decode_capture(printer: &mut MessagePrinter, input: impl Read, ports: &[u16]) -> anyhow::Result<()> {
    let mut capture = Capture::new(input)?;
    let mut connections = Connections::default();
    let (mut payloads, only) = (0, transport_of(printer.framing));
    let failure = loop {
        let payload = match capture.next_payload() {
            Ok(Some(payload)) => payload,
            Ok(None) => break None,
            Err(pcap::Error::Io(error)) => return Err(error.into()),
            Err(error) => break Some(error),
        };
        let is_on_port = [payload.source, payload.destination].iter().any(|end| ports.contains(&end.port()));
        if !(is_on_port || ports.is_empty()) || only.is_some_and(|only| only != payload.transport) {
            continue;
        }
        payloads += 1;
        match payload.transport {
            Transport::Udp => decode_datagram(printer, &payload)?,
            Transport::Tcp => connections.feed(printer, &payload)?,
        }
        anyhow::ensure!(
            connections.held_bytes <= MAX_HELD_BYTES,
            "too many messages are unfinished; choose a --port"
        );
    };
    connections.streams.into_values().try_for_each(|stream| printer.end(stream))?;
    if let Some(error) = failure {
        let offset = capture.offset();
        printer.error(&error.to_string(), Origin { container: Container::File, offset })?;
    } else if payloads == 0 {
        eprintln!("warning: the capture has no payload for this --framing and --port");
    }
    Ok(())
}

fn decode_datagram(printer: &mut MessagePrinter, payload: &Payload) -> io::Result<()> {
    let origin = origin_of(payload);
    printer.datagram(payload.bytes, origin)?;
    if payload.missing > 0 {
        let problem =
            format!("the datagram's last {} bytes were cut off or sent as IP fragments", payload.missing);
        printer.error(&problem, Origin { offset: payload.bytes.len() as u64, ..origin })?;
    }
    Ok(())
}

/// The TCP streams of a capture, by sender and receiver.
#[derive(Default)]
struct Connections {
    streams: BTreeMap<(SocketAddr, SocketAddr), Stream>,
    held_bytes: usize,
}

impl Connections {
    /// After a hole or a loss of framing, the best guess at a message's start is the next segment's.
    fn feed(&mut self, printer: &mut MessagePrinter, payload: &Payload) -> io::Result<()> {
        let (ends, origin) = ((payload.source, payload.destination), origin_of(payload));
        let mut stream = self.streams.remove(&ends);
        self.held_bytes -= stream.as_ref().map_or(0, Stream::held_bytes);
        if let Some(broken) = stream.take_if(|_| payload.offset == 0 || payload.missing > 0) {
            printer.end(broken)?;
        }
        if payload.missing > 0 {
            let problem = format!("{} bytes of the TCP stream were not captured", payload.missing);
            printer.error(&problem, Origin { offset: payload.offset - payload.missing, ..origin })?;
        }
        let mut stream = stream.unwrap_or_else(|| printer.stream(origin));
        if printer.feed(&mut stream, payload.bytes, origin.container)? {
            stream.shrink();
            self.held_bytes += stream.held_bytes();
            self.streams.insert(ends, stream);
        }
        Ok(())
    }
}

fn origin_of(payload: &Payload) -> Origin {
    let Payload { packet: index, time_ns, source, destination, offset, .. } = *payload;
    Origin { container: Container::Packet { index, time_ns, source, destination }, offset }
}

fn transport_of(framing: Framing) -> Option<Transport> {
    match framing {
        Framing::StarbaseTcp => Some(Transport::Tcp),
        Framing::StarbaseUdp => Some(Transport::Udp),
        _ => None,
    }
}
