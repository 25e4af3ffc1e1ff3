//! An established WebSocket over TLS, as a state machine: bytes in, messages and bytes out.

use tungstenite::protocol::frame::FrameHeader;
use tungstenite::protocol::frame::coding::{Control, Data, OpCode};

use super::StreamError;
use super::buffer::Buffer;
use super::frames::{FrameParser, Handler, MAX_CONTROL_BYTES};
use super::tls::{self, Tls};

/// The most that one read takes, which bounds the work of one turn. It fits a full TLS 1.3 record.
pub const READ_BYTES: usize = 17 << 10;
/// The longest text message that can be sent.
pub const MAX_SEND_BYTES: usize = 64 << 10;
/// How much may wait for a server that is not reading.
pub const SEND_QUEUE_BYTES: usize = 128 << 10;
/// Two bytes, a 64-bit length and a mask.
const MAX_FRAME_HEADER_BYTES: usize = 14;

/// A connection without its socket. Any receive error is final, and is returned again from then on.
pub struct Session {
    tls: Tls,
    frames: FrameParser,
    /// Between reads, at most the start of one record.
    inbox: Buffer,
    outbox: Buffer,
    /// Frames that shared a record with the end of the upgrade reply.
    early_frames: Vec<u8>,
    outgoing_frame: Vec<u8>,
    /// Masks guard proxies against plaintext. Inside TLS they need not be unpredictable.
    masks: fastrand::Rng,
    failure: Option<StreamError>,
    has_sent_close: bool,
}

impl Session {
    pub(super) fn new(tls: Tls, outbox: Buffer, early_frames: Vec<u8>, max_message_bytes: usize) -> Self {
        Self {
            tls,
            frames: FrameParser::new(max_message_bytes),
            inbox: Buffer::new(tls::MAX_RECORD_BYTES + READ_BYTES),
            outbox,
            early_frames,
            outgoing_frame: Vec::with_capacity(MAX_FRAME_HEADER_BYTES + MAX_SEND_BYTES),
            masks: fastrand::Rng::new(),
            failure: None,
            has_sent_close: false,
        }
    }

    /// Whether [`received`](Self::received) has something to say with no new bytes: messages that
    /// came with the handshake, or the error that ended the connection.
    #[inline]
    pub fn has_backlog(&self) -> bool {
        self.failure.is_some() || !self.early_frames.is_empty()
    }

    /// Where the next read goes: [`READ_BYTES`] long.
    #[inline]
    pub fn read_space(&mut self) -> &mut [u8] {
        &mut self.inbox.spare()[..READ_BYTES]
    }

    /// Takes `count` bytes written to [`read_space`](Self::read_space), and hands over the messages
    /// of each record before it opens the next.
    #[inline(always)]
    pub fn received(&mut self, count: usize, handler: &mut impl Handler) -> Result<(), StreamError> {
        if self.has_backlog() {
            self.deliver_backlog(handler)?;
        }
        self.inbox.advance(count);
        self.open_records(handler).map_err(|error| self.fail(error))
    }

    /// The socket reached its end. Returns what that means at this point of the stream.
    #[cold]
    pub fn end_of_stream(&mut self) -> StreamError {
        let is_whole = self.inbox.is_empty() && self.frames.is_between_messages();
        self.fail(if is_whole { StreamError::Eof } else { StreamError::Truncated })
    }

    /// Ends the connection. Returns the first error that did so.
    #[cold]
    pub fn fail(&mut self, error: StreamError) -> StreamError {
        // Keeps `read_space` whole.
        let unread = self.inbox.filled().len();
        self.inbox.consume(unread);
        *self.failure.get_or_insert(error)
    }

    /// Queues a text message of at most [`MAX_SEND_BYTES`].
    pub fn send_text(&mut self, text: &str) -> Result<(), StreamError> {
        self.send(OpCode::Data(Data::Text), text.as_bytes(), MAX_SEND_BYTES)
    }

    /// Queues a ping.
    pub fn send_ping(&mut self, payload: &[u8]) -> Result<(), StreamError> {
        self.send(OpCode::Control(Control::Ping), payload, MAX_CONTROL_BYTES)
    }

    /// Queues a pong.
    pub fn send_pong(&mut self, payload: &[u8]) -> Result<(), StreamError> {
        self.send(OpCode::Control(Control::Pong), payload, MAX_CONTROL_BYTES)
    }

    /// Queues a close frame and TLS `close_notify`. Nothing can be sent after them.
    pub fn close(&mut self, code: u16) -> Result<(), StreamError> {
        self.send(OpCode::Control(Control::Close), &code.to_be_bytes(), MAX_CONTROL_BYTES)?;
        self.has_sent_close = true;
        self.tls.close(&mut self.outbox)
    }

    /// Bytes that wait to be written to the socket.
    #[inline]
    pub fn unsent(&mut self) -> &[u8] {
        self.outbox.filled()
    }

    /// The socket took the first `count` bytes of [`unsent`](Self::unsent).
    pub fn sent(&mut self, count: usize) {
        self.outbox.consume(count);
    }

    #[inline(always)]
    fn open_records(&mut self, handler: &mut impl Handler) -> Result<(), StreamError> {
        let mut unread = self.inbox.filled();
        let mut consumed = 0;
        while let Some(header) = unread.first_chunk() {
            let len = tls::record_len(header)?;
            let Some(record) = unread.split_off_mut(..len) else { break };
            self.frames.feed(self.tls.open(record, &mut self.outbox)?, handler)?;
            consumed += len;
        }
        self.inbox.consume(consumed);
        Ok(())
    }

    /// The handler is `dyn` here so that its code is inlined into `open_records` alone.
    #[cold]
    #[inline(never)]
    fn deliver_backlog(&mut self, handler: &mut dyn Handler) -> Result<(), StreamError> {
        if self.failure.is_none() {
            self.failure = self.frames.feed(&self.early_frames, handler).err();
            self.early_frames.clear();
        }
        self.failure.map_or(Ok(()), Err)
    }

    fn send(&mut self, opcode: OpCode, payload: &[u8], limit_bytes: usize) -> Result<(), StreamError> {
        let bytes = payload.len() as u64;
        // Nothing follows a fatal TLS error (RFC 8446, section 6), and rustls would meet the bad record again.
        if let Some(fatal @ (StreamError::Authentication | StreamError::Tls(_) | StreamError::Alert(_))) =
            self.failure
        {
            return Err(fatal);
        }
        if self.has_sent_close {
            return Err(StreamError::SendAfterClose);
        }
        if payload.len() > limit_bytes {
            return Err(StreamError::TooLarge { bytes, limit_bytes });
        }
        let mask = self.masks.u32(..).to_ne_bytes();
        let frame = &mut self.outgoing_frame;
        frame.clear();
        let header = FrameHeader { opcode, mask: Some(mask), ..FrameHeader::default() };
        header.format(bytes, frame).expect("writing to a Vec cannot fail");
        frame.extend(payload.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask));
        self.tls.seal(frame, &mut self.outbox)
    }
}
