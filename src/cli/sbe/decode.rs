//! `spinfeed sbe decode`: messages to JSON lines.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::ExitCode;

use super::counted;
use super::framing::{Name, Wire, misuse};
use super::streams::{CHUNK_BYTES, Output, for_each_line};
use super::transcript::{Carrier, Origin, Stream, Transcript};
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
    wire: Wire,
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
    let (schema, framing) = args.wire.load()?;
    let hidden = (framing == Framing::StarbaseTcp && !args.show_secrets).then_some(STARBASE_SECRET);
    let output = Output::stdout();
    let mut transcript = Transcript {
        decoder: Decoder::new(&schema, Options { validate: args.validate, pretty: args.pretty, hidden }),
        framing,
        packet_header_bytes: args.wire.packet_header_bytes(),
        shows_origin: args.origin,
        output: &output,
        line: String::new(),
        messages: 0,
        errors: 0,
    };

    let mut input = output.paced(args.wire.open()?);
    let mut magic = Vec::new();
    if args.wire.framing != Name::Hex {
        input.by_ref().take(4).read_to_end(&mut magic)?;
    }
    let input = magic.as_slice().chain(input);
    if args.wire.framing == Name::Pcap || pcap::is_capture(&magic) {
        decode_capture(&mut transcript, input, &args.port)?;
    } else if !args.port.is_empty() {
        misuse("--port goes with a pcap or pcapng capture, and the input is not read as one");
    } else if args.wire.framing == Name::Hex {
        decode_lines(&mut transcript, input)?;
    } else {
        decode_stream(&mut transcript, input)?;
    }
    output.flush()?;

    let Transcript { messages, errors, .. } = transcript;
    anyhow::ensure!(errors == 0, "{}, {} decoded", counted(errors, "error"), counted(messages, "message"));
    Ok(ExitCode::SUCCESS)
}

fn decode_lines(transcript: &mut Transcript, input: impl Read) -> io::Result<()> {
    for_each_line(input, |line| {
        let origin = Origin { carrier: Carrier::Line(line.number), offset: line.offset };
        let hint = |problem| format!("{problem}; for binary input, choose another --framing");
        match line.text.and_then(|text| {
            from_hex(text).map_err(|problem| if text.is_ascii() { problem } else { hint(problem) })
        }) {
            Ok(bytes) if bytes.is_empty() => transcript.error("the line has no hex digits", origin),
            Ok(bytes) => transcript.datagram(&bytes, origin),
            Err(problem) => transcript.error(&problem, origin),
        }
    })
}

fn decode_stream(transcript: &mut Transcript, input: impl Read) -> io::Result<()> {
    let mut input = BufReader::with_capacity(CHUNK_BYTES, input);
    let mut stream = transcript.stream(Origin { carrier: Carrier::File, offset: 0 });
    loop {
        let chunk = input.fill_buf()?;
        let length = chunk.len();
        if length == 0 {
            return transcript.end(stream);
        }
        if !transcript.feed(&mut stream, chunk, Carrier::File)? {
            return Ok(());
        }
        input.consume(length);
    }
}

fn decode_capture(transcript: &mut Transcript, input: impl Read, ports: &[u16]) -> anyhow::Result<()> {
    let mut capture = Capture::new(input)?;
    let mut connections = Connections::default();
    let (mut payloads, only) = (0, transport_of(transcript.framing));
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
            Transport::Udp => decode_datagram(transcript, &payload)?,
            Transport::Tcp => connections.feed(transcript, &payload)?,
        }
        anyhow::ensure!(
            connections.held_bytes <= MAX_HELD_BYTES,
            "too many messages are unfinished; choose a --port"
        );
    };
    connections.streams.into_values().try_for_each(|stream| transcript.end(stream))?;
    if let Some(error) = failure {
        let offset = capture.offset();
        transcript.error(&error.to_string(), Origin { carrier: Carrier::File, offset })?;
    } else if payloads == 0 {
        eprintln!("warning: the capture has no payload for this --framing and --port");
    }
    Ok(())
}

fn decode_datagram(transcript: &mut Transcript, payload: &Payload) -> io::Result<()> {
    let origin = origin_of(payload);
    transcript.datagram(payload.bytes, origin)?;
    if payload.missing > 0 {
        let problem =
            format!("the datagram's last {} bytes were cut off or sent as IP fragments", payload.missing);
        transcript.error(&problem, Origin { offset: payload.bytes.len() as u64, ..origin })?;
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
    fn feed(&mut self, transcript: &mut Transcript, payload: &Payload) -> io::Result<()> {
        let (ends, origin) = ((payload.source, payload.destination), origin_of(payload));
        let mut stream = self.streams.remove(&ends);
        self.held_bytes -= stream.as_ref().map_or(0, Stream::held_bytes);
        if let Some(broken) = stream.take_if(|_| payload.offset == 0 || payload.missing > 0) {
            transcript.end(broken)?;
        }
        if payload.missing > 0 {
            let problem = format!("{} bytes of the TCP stream were not captured", payload.missing);
            transcript.error(&problem, Origin { offset: payload.offset - payload.missing, ..origin })?;
        }
        let mut stream = stream.unwrap_or_else(|| transcript.stream(origin));
        if transcript.feed(&mut stream, payload.bytes, origin.carrier)? {
            stream.shrink();
            self.held_bytes += stream.held_bytes();
            self.streams.insert(ends, stream);
        }
        Ok(())
    }
}

fn origin_of(payload: &Payload) -> Origin {
    let Payload { packet: index, time_ns, source, destination, offset, .. } = *payload;
    Origin { carrier: Carrier::Packet { index, time_ns, source, destination }, offset }
}

fn transport_of(framing: Framing) -> Option<Transport> {
    match framing {
        Framing::StarbaseTcp => Some(Transport::Tcp),
        Framing::StarbaseUdp => Some(Transport::Udp),
        _ => None,
    }
}
