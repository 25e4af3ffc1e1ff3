//! Incoming WebSocket frames (RFC 6455, client side, no extensions), parsed where they lie.

use std::hint::{black_box, cold_path};

use super::{ReceiveTime, StreamError};

/// The longest payload of a ping, pong or close frame.
pub const MAX_CONTROL_BYTES: usize = 125;
/// Two bytes and a 64-bit length. A server's frames have no mask.
const MAX_HEADER_BYTES: usize = 10;
/// How much of the assembly buffer is resident from the start.
const PREFAULT_BYTES: usize = 64 << 10;

const FIN: u8 = 0x80;
const RESERVED_BITS: u8 = 0x70;
const MASKED: u8 = 0x80;
const CONTINUATION: u8 = 0;
const TEXT: u8 = 1;
const BINARY: u8 = 2;
const CLOSE: u8 = 8;
const PING: u8 = 9;
const PONG: u8 = 10;
const WHOLE_BINARY: u8 = FIN | BINARY;

/// Takes what a connection receives. Each slice is valid for that call only.
pub trait Handler {
    /// A read has returned, and its messages (if it completes any) follow. `time` is when its newest
    /// bytes arrived, if timestamps are on.
    fn on_read(&mut self, time: Option<ReceiveTime>);
    /// A whole binary message. Mark it `#[inline(always)]`: the receive loop calls it in one place.
    fn on_binary(&mut self, payload: &[u8]);
    /// A whole text message.
    fn on_text(&mut self, text: &str);
    /// A ping. The pong is the caller's to send, because venues count it against their rate limits.
    fn on_ping(&mut self, payload: &[u8]);
    /// A pong.
    fn on_pong(&mut self, payload: &[u8]);
    /// A close frame. Nothing follows it.
    fn on_close(&mut self, code: Option<u16>, reason: &str);
}

/// Turns a byte stream, cut anywhere, into messages.
///
/// A message that lies whole within one call to [`feed`](Self::feed) is lent from there. Any other
/// is copied together first.
pub struct FrameParser {
    max_message_bytes: usize,
    /// No frame or message is under way: all that the fast path needs to know.
    between_messages: bool,
    header: [u8; MAX_HEADER_BYTES],
    header_len: usize,
    /// The frame whose payload is arriving.
    frame: Option<Frame>,
    /// The opcode of the text or binary message that is arriving.
    message_opcode: Option<u8>,
    message: Vec<u8>,
    /// Apart from `message`, since a control frame may come between its fragments.
    control: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Frame {
    opcode: u8,
    is_final: bool,
    missing_bytes: usize,
}

impl FrameParser {
    /// Reserves address space for the largest message. Memory is used only as messages need it.
    pub fn new(max_message_bytes: usize) -> Self {
        let mut message = Vec::with_capacity(max_message_bytes);
        message.resize(max_message_bytes.min(PREFAULT_BYTES), 0xff);
        black_box(&mut message).clear();
        Self {
            max_message_bytes,
            between_messages: true,
            header: [0; MAX_HEADER_BYTES],
            header_len: 0,
            frame: None,
            message_opcode: None,
            message,
            control: Vec::with_capacity(MAX_CONTROL_BYTES),
        }
    }

    /// Whether the stream could end here without cutting a message short.
    pub fn is_between_messages(&self) -> bool {
        self.between_messages
    }

    /// Hands over every message that `bytes` completes. After an error, feed it no more.
    #[inline(always)]
    pub fn feed<H: Handler + ?Sized>(
        &mut self,
        mut bytes: &[u8],
        handler: &mut H,
    ) -> Result<(), StreamError> {
        while !bytes.is_empty() {
            let payload;
            (payload, bytes) = if let Some(split) = self.split_whole_binary(bytes) {
                split
            } else {
                cold_path();
                let mut rest = bytes;
                match self.assemble(&mut rest)? {
                    Some((BINARY, payload)) => (payload, rest),
                    other => {
                        other.map_or(Ok(()), |(opcode, payload)| {
                            deliver_non_binary(opcode, payload, handler)
                        })?;
                        bytes = rest;
                        continue;
                    }
                }
            };
            handler.on_binary(payload);
        }
        Ok(())
    }

    /// The fast path: an unfragmented binary frame that is all here, and what follows it.
    #[inline(always)]
    fn split_whole_binary<'a>(&self, bytes: &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
        let (len, rest) = match *bytes {
            [WHOLE_BINARY, len @ ..126, ref rest @ ..] => (usize::from(len), rest),
            [WHOLE_BINARY, 126, high, low, ref rest @ ..] => {
                (usize::from(u16::from_be_bytes([high, low])), rest)
            }
            _ => return None,
        };
        if self.between_messages && len <= self.max_message_bytes { rest.split_at_checked(len) } else { None }
    }

    /// Takes bytes up to the end of one frame. Returns the opcode and payload of a message that it completes.
    #[inline(never)]
    fn assemble(&mut self, bytes: &mut &[u8]) -> Result<Option<(u8, &[u8])>, StreamError> {
        self.between_messages = false;
        if self.frame.is_none() {
            self.frame = self.take_header(bytes)?;
        }
        let Some(frame) = &mut self.frame else { return Ok(None) };

        let (part, rest) = bytes.split_at(frame.missing_bytes.min(bytes.len()));
        *bytes = rest;
        frame.missing_bytes -= part.len();
        let is_control = frame.opcode >= CLOSE;
        let payload = if is_control { &mut self.control } else { &mut self.message };
        payload.extend_from_slice(part);
        if frame.missing_bytes > 0 {
            return Ok(None);
        }

        let opcode = match *frame {
            Frame { opcode, .. } if is_control => Some(opcode),
            Frame { is_final: true, .. } => self.message_opcode.take(),
            Frame { is_final: false, .. } => None,
        };
        self.frame = None;
        self.between_messages = self.message_opcode.is_none();
        Ok(opcode.map(|opcode| (opcode, payload.as_slice())))
    }

    fn take_header(&mut self, bytes: &mut &[u8]) -> Result<Option<Frame>, StreamError> {
        while let Some(&byte) = bytes.split_off_first() {
            self.header[self.header_len] = byte;
            self.header_len += 1;
            let len = match self.header[..self.header_len] {
                [_, second] if second & MASKED != 0 => return Err(StreamError::WebSocket("masked frame")),
                [_, len @ ..126] => u64::from(len),
                [_, 126, high, low] => u64::from(u16::from_be_bytes([high, low])),
                [_, 127, a, b, c, d, e, f, g, h] => u64::from_be_bytes([a, b, c, d, e, f, g, h]),
                _ => continue,
            };
            self.header_len = 0;
            return self.begin_frame(self.header[0], len).map(Some);
        }
        Ok(None)
    }

    /// Checks a frame's header, before any of its payload is stored.
    fn begin_frame(&mut self, first_byte: u8, len: u64) -> Result<Frame, StreamError> {
        let violation = |rule| Err(StreamError::WebSocket(rule));
        let (opcode, is_final) = (first_byte & 0x0f, first_byte & FIN != 0);
        if first_byte & RESERVED_BITS != 0 {
            return violation("reserved bits set, though no extension was agreed");
        }
        match (opcode, self.message_opcode) {
            (CLOSE | PING | PONG, _) if !is_final => return violation("fragmented control frame"),
            (CLOSE | PING | PONG, _) if len > MAX_CONTROL_BYTES as u64 => {
                return violation("control frame of more than 125 bytes");
            }
            (CLOSE | PING | PONG, _) => self.control.clear(),
            (TEXT | BINARY, None) => {
                self.message.clear();
                self.message_opcode = Some(opcode);
            }
            (TEXT | BINARY, Some(_)) => return violation("new message inside a fragmented one"),
            (CONTINUATION, Some(_)) => {}
            (CONTINUATION, None) => return violation("continuation frame with nothing to continue"),
            _ => return violation("unknown opcode"),
        }
        let bytes = len.saturating_add(self.message.len() as u64);
        if opcode < CLOSE && bytes > self.max_message_bytes as u64 {
            return Err(StreamError::TooLarge { bytes, limit_bytes: self.max_message_bytes });
        }
        Ok(Frame { opcode, is_final, missing_bytes: len as usize })
    }
}

#[cold]
#[inline(never)]
fn deliver_non_binary<H: Handler + ?Sized>(
    opcode: u8,
    payload: &[u8],
    handler: &mut H,
) -> Result<(), StreamError> {
    let utf8 = |bytes| str::from_utf8(bytes).map_err(|_| StreamError::WebSocket("text that is not UTF-8"));
    match opcode {
        TEXT => handler.on_text(utf8(payload)?),
        PING => handler.on_ping(payload),
        PONG => handler.on_pong(payload),
        _ => {
            match *payload {
                [] => handler.on_close(None, ""),
                [_] => return Err(StreamError::WebSocket("close frame with half a code")),
                [high, low, ref reason @ ..] => {
                    handler.on_close(Some(u16::from_be_bytes([high, low])), utf8(reason)?);
                }
            }
            return Err(StreamError::Closed);
        }
    }
    Ok(())
}
