//! The output of `sbe decode`: a line for each message of a datagram or a stream, or for what went wrong.

use std::fmt::Write;
use std::io;
use std::net::SocketAddr;

use super::streams::Output;
use crate::sbe::framing::{Framing, Medium, Split, Splitter};
use crate::sbe::json::{Decoder, MAX_MESSAGE_BYTES, Start, Undecodable, push_string};

/// Beyond this, a message of unknown length is tried again only when a good deal more of it has come.
const LONG_MESSAGE_BYTES: usize = 1 << 20;

/// Where bytes came from.
#[derive(Clone, Copy)]
pub struct Origin {
    pub container: Container,
    /// In the input; or for a capture, in the datagram or the TCP stream.
    pub offset: u64,
}

#[derive(Clone, Copy)]
pub enum Container {
    File,
    Line(u64),
    Packet { index: u64, time_ns: i64, source: SocketAddr, destination: SocketAddr },
}

pub struct MessagePrinter<'t> {
    pub decoder: Decoder<'t>,
    pub framing: Framing,
    pub packet_header_bytes: usize,
    pub shows_origin: bool,
    pub output: &'t Output,
    pub line: String,
    pub messages: usize,
    pub errors: usize,
}

/// The part of a byte stream that has not been decoded yet.
pub struct Stream {
    splitter: Splitter,
    pending: Vec<u8>,
    /// Of the first pending byte.
    origin: Origin,
    /// Nothing new can be learned until so many bytes are pending.
    wanted: usize,
}

/// Why a run of messages stopped. The problem lies at the first byte not used.
enum Halt {
    Incomplete { missing: usize, problem: String },
    FramingLost(String),
}

impl MessagePrinter<'_> {
    pub fn datagram(&mut self, bytes: &[u8], mut origin: Origin) -> io::Result<()> {
        let Some(mut rest) = bytes.get(self.packet_header_bytes..) else {
            return self.error(&format!("{} bytes are too few for the packet header", bytes.len()), origin);
        };
        origin.advance(self.packet_header_bytes);
        let mut splitter = Splitter::new(self.framing, Medium::Datagram);
        match self.run(&mut splitter, &mut rest, &mut origin, 0)? {
            Some(Halt::Incomplete { problem, .. } | Halt::FramingLost(problem)) => {
                self.error(&problem, origin)
            }
            None => self.check_packet_is_complete(&splitter, origin),
        }
    }

    pub fn stream(&self, origin: Origin) -> Stream {
        Stream {
            splitter: Splitter::new(self.framing, Medium::Stream),
            pending: Vec::new(),
            origin,
            wanted: 0,
        }
    }

    /// Decodes what `bytes` complete. Returns false if the stream's framing is lost, having said so.
    pub fn feed(&mut self, stream: &mut Stream, bytes: &[u8], container: Container) -> io::Result<bool> {
        stream.origin.container = container;
        stream.pending.extend_from_slice(bytes);
        if stream.pending.len() < stream.wanted {
            return Ok(true);
        }
        let problem = match (self.drain(stream)?, stream.pending.len()) {
            (None, _) => {
                stream.wanted = 0;
                return Ok(true);
            }
            (Some(Halt::Incomplete { missing, .. }), pending)
                if pending.saturating_add(missing) <= MAX_MESSAGE_BYTES =>
            {
                let is_long = self.framing == Framing::Raw && pending > LONG_MESSAGE_BYTES;
                stream.wanted = pending + missing.max(if is_long { pending / 4 } else { 0 });
                return Ok(true);
            }
            (Some(Halt::Incomplete { .. }), _) => {
                format!("the message claims to be over {} MiB", MAX_MESSAGE_BYTES >> 20)
            }
            (Some(Halt::FramingLost(problem)), _) => problem,
        };
        self.error(&format!("{problem}; the next message cannot be found"), stream.origin)?;
        Ok(false)
    }

    /// Decodes what is left of a stream that has ended.
    pub fn end(&mut self, mut stream: Stream) -> io::Result<()> {
        match self.drain(&mut stream)? {
            Some(Halt::Incomplete { problem, .. } | Halt::FramingLost(problem)) => {
                self.error(&problem, stream.origin)
            }
            None => self.check_packet_is_complete(&stream.splitter, stream.origin),
        }
    }

    pub fn error(&mut self, problem: &str, origin: Origin) -> io::Result<()> {
        self.errors += 1;
        self.line.clear();
        self.line.push_str("{\"error\":");
        push_string(&mut self.line, problem);
        self.end_line(Some(origin))
    }

    fn drain(&mut self, stream: &mut Stream) -> io::Result<Option<Halt>> {
        let mut rest = &stream.pending[..];
        let halt = self.run(&mut stream.splitter, &mut rest, &mut stream.origin, self.packet_header_bytes)?;
        stream.pending.drain(..stream.pending.len() - rest.len());
        Ok(halt)
    }

    /// Decodes messages that each follow `lead` bytes of no interest, and moves `rest` and `origin` past them.
    fn run(
        &mut self,
        splitter: &mut Splitter,
        rest: &mut &[u8],
        origin: &mut Origin,
        lead: usize,
    ) -> io::Result<Option<Halt>> {
        while !rest.is_empty() {
            let bytes = rest.get(lead..).unwrap_or_default();
            let length = match splitter.split(bytes) {
                Split::Incomplete(missing) => {
                    let problem = format!("the frame is cut short by at least {missing} bytes");
                    return Ok(Some(Halt::Incomplete { missing, problem }));
                }
                Split::FramingLost(problem) => return Ok(Some(Halt::FramingLost(problem))),
                Split::Skip(length) => length,
                Split::Rejected { length, problem } => self.error(&problem, *origin).map(|()| length)?,
                Split::Frame { length, message, start, header } => {
                    match self.decoder.decode(message, start, &mut self.line) {
                        Ok(decoded) => self.message(decoded.violations, header, *origin)?,
                        Err(failure) => self.error(&failure.problem, *origin)?,
                    }
                    length
                }
                Split::Unframed => match self.decoder.decode(bytes, Start::HeaderInStream, &mut self.line) {
                    Ok(decoded) => {
                        self.message(decoded.violations, None, *origin).map(|()| decoded.length)?
                    }
                    Err(Undecodable { problem, missing: Some(missing) }) => {
                        return Ok(Some(Halt::Incomplete { missing, problem }));
                    }
                    Err(Undecodable { problem, missing: None }) => {
                        return Ok(Some(Halt::FramingLost(problem)));
                    }
                },
            };
            *rest = &bytes[length..];
            origin.advance(lead + length);
        }
        Ok(None)
    }

    /// Finishes the line that the decoder has written.
    fn message(
        &mut self,
        violations: Option<String>,
        header: Option<String>,
        origin: Origin,
    ) -> io::Result<()> {
        if let Some(violations) = violations {
            return self.error(&violations, origin);
        }
        self.messages += 1;
        self.line.pop();
        if let Some(header) = header {
            self.line.extend([",\"header\":", &header]);
        }
        self.end_line(self.shows_origin.then_some(origin))
    }

    fn end_line(&mut self, origin: Option<Origin>) -> io::Result<()> {
        if let Some(Origin { container, offset }) = origin {
            _ = write!(self.line, ",\"offset\":{offset}");
            _ = match container {
                Container::File => Ok(()),
                Container::Line(number) => write!(self.line, ",\"line\":{number}"),
                Container::Packet { index, time_ns, source, destination } => write!(
                    self.line,
                    r#","packet":{index},"time_ns":{time_ns},"source":"{source}","destination":"{destination}""#
                ),
            };
        }
        self.line.push_str("}\n");
        self.output.write(self.line.as_bytes())
    }

    fn check_packet_is_complete(&mut self, splitter: &Splitter, origin: Origin) -> io::Result<()> {
        match splitter.messages_remaining() {
            0 => Ok(()),
            remaining => {
                self.error(&format!("the packet ends with {remaining} of its messages missing"), origin)
            }
        }
    }
}

impl Stream {
    /// The memory that it holds.
    pub fn held_bytes(&self) -> usize {
        self.pending.capacity()
    }

    /// Gives back the memory of the bytes that have been decoded.
    pub fn shrink(&mut self) {
        self.pending.shrink_to(2 * self.pending.len());
    }
}

impl Origin {
    /// A line's messages are all placed at its start, since digits and bytes do not count alike.
    fn advance(&mut self, bytes: usize) {
        if !matches!(self.container, Container::Line(_)) {
            self.offset += bytes as u64;
        }
    }
}
