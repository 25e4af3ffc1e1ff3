//! WebSocket messages: how to frame them, and what we and tungstenite each make of the frames.

use std::io::{self, Read, Write};

use spinfeed::internals::net::{FrameParser, Handler, ReceiveTime, StreamError};
use tungstenite::protocol::frame::coding::CloseCode;
use tungstenite::protocol::{Role, WebSocket, WebSocketConfig};

pub const FIN: u8 = 0x80;
pub const CONTINUATION: u8 = 0;
pub const TEXT: u8 = 1;
pub const BINARY: u8 = 2;
pub const CLOSE: u8 = 8;
pub const PING: u8 = 9;
pub const PONG: u8 = 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Binary(Vec<u8>),
    Text(String),
    Ping(Vec<u8>),
    Pong(Vec<u8>),
    Close(Option<u16>, String),
}

/// Keeps what a connection hands over.
#[derive(Debug, Default)]
pub struct Transcript {
    pub messages: Vec<Message>,
    /// The kernel's time for each read.
    pub reads: Vec<Option<u64>>,
}

impl Handler for Transcript {
    fn on_read(&mut self, time: Option<ReceiveTime>) {
        self.reads.push(time.map(|time| time.kernel_ns.cast_unsigned()));
    }
    fn on_binary(&mut self, payload: &[u8]) {
        self.messages.push(Message::Binary(payload.into()));
    }
    fn on_text(&mut self, text: &str) {
        self.messages.push(Message::Text(text.into()));
    }
    fn on_ping(&mut self, payload: &[u8]) {
        self.messages.push(Message::Ping(payload.into()));
    }
    fn on_pong(&mut self, payload: &[u8]) {
        self.messages.push(Message::Pong(payload.into()));
    }
    fn on_close(&mut self, code: Option<u16>, reason: &str) {
        self.messages.push(Message::Close(code, reason.into()));
    }
}

/// A server's frame.
pub fn frame(first_byte: u8, payload: &[u8]) -> Vec<u8> {
    let len = match payload.len() {
        len @ ..126 => vec![len as u8],
        len @ ..0x1_0000 => [&[126][..], &(len as u16).to_be_bytes()].concat(),
        len => [&[127][..], &(len as u64).to_be_bytes()].concat(),
    };
    [&[first_byte], &len[..], payload].concat()
}

/// What our parser makes of a stream that arrives in these pieces.
pub fn parse<'a>(
    pieces: impl IntoIterator<Item = &'a [u8]>,
    limit_bytes: usize,
) -> (Vec<Message>, Result<(), StreamError>) {
    let (mut parser, mut transcript) = (FrameParser::new(limit_bytes), Transcript::default());
    let outcome = pieces.into_iter().try_for_each(|piece| parser.feed(piece, &mut transcript));
    (transcript.messages, outcome)
}

/// Panics unless we read from `pieces` just what tungstenite reads from the whole stream.
pub fn assert_agrees_with_tungstenite(pieces: &[&[u8]], limit_bytes: usize) {
    // One of us may judge a frame by its header and the other once it is whole. Junk makes it whole.
    let junk = vec![0xff; limit_bytes + 256];
    for tail in [&[][..], &junk] {
        let (mut ours, outcome) = parse(pieces.iter().copied().chain([tail]), limit_bytes);
        let (theirs, refusal) =
            parse_with_tungstenite(&[&pieces.concat(), tail].concat(), Role::Client, limit_bytes);
        // It replaces a close code that the RFC reserves, where we report what the server said.
        if let Some(Message::Close(Some(code), reason)) = ours.last_mut()
            && !CloseCode::from(*code).is_allowed()
        {
            (*code, *reason) = (1002, "Protocol violation".into());
        }
        // It checks text fragment by fragment, and so misses control frames before the last one.
        if let Some(tungstenite::Error::Utf8(_)) = refusal {
            let is_control = |message: &mut _| !matches!(message, Message::Binary(_) | Message::Text(_));
            while ours.len() > theirs.len() && ours.pop_if(is_control).is_some() {}
        }
        assert_eq!(ours, theirs);
        assert!(tail.is_empty() || outcome.is_err());
    }
}

/// The messages before the end of `bytes`, a close or an error, and the error.
pub fn parse_with_tungstenite(
    bytes: &[u8],
    role: Role,
    limit_bytes: usize,
) -> (Vec<Message>, Option<tungstenite::Error>) {
    let config = WebSocketConfig::default().read_buffer_size(4096).max_message_size(Some(limit_bytes));
    // It reserves a frame's length before any of it has come.
    let config = config.max_frame_size(Some(limit_bytes.max(125)));
    let mut socket = WebSocket::from_raw_socket(Recorded(bytes), role, Some(config));
    let mut messages = Vec::new();
    while !matches!(messages.last(), Some(Message::Close(..))) {
        messages.push(match socket.read() {
            Ok(tungstenite::Message::Binary(payload)) => Message::Binary(payload.into()),
            Ok(tungstenite::Message::Text(text)) => Message::Text(text.as_str().into()),
            Ok(tungstenite::Message::Ping(payload)) => Message::Ping(payload.into()),
            Ok(tungstenite::Message::Pong(payload)) => Message::Pong(payload.into()),
            Ok(tungstenite::Message::Close(None)) => Message::Close(None, String::new()),
            Ok(tungstenite::Message::Close(Some(close))) => {
                Message::Close(Some(close.code.into()), close.reason.as_str().into())
            }
            Ok(tungstenite::Message::Frame(_)) => unreachable!("only for writing"),
            Err(tungstenite::Error::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => break,
            Err(error) => return (messages, Some(error)),
        });
    }
    (messages, None)
}

/// A socket that has received these bytes so far.
struct Recorded<'a>(&'a [u8]);

impl Read for Recorded<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.0.is_empty() { Err(io::ErrorKind::WouldBlock.into()) } else { self.0.read(buffer) }
    }
}

impl Write for Recorded<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
