//! The stream to the gateway: frames, their numbers, and how much has been written.

use crate::orders::buffer::Buffer;
use crate::orders::codec::FrameHeader;
use crate::orders::encode::{BodyBuffer, Encoded};
use crate::orders::frame;

const OUTBOX_BYTES: usize = 1 << 18;
/// Requests that add risk stop at this much unwritten. The rest is for cancels and session messages.
const MAX_BACKLOG_BYTES: usize = 1 << 16;
const FRAME_BYTES: usize = FrameHeader::SIZE + size_of::<BodyBuffer>();

pub(super) struct Outgoing {
    /// The schema version offered, and then the one accepted.
    pub version: u16,
    pub next_sequence: i64,
    pub last_sent_ns: i64,
    outbox: Buffer,
    /// Bytes of this connection that the transport has taken.
    written: u64,
}

impl Outgoing {
    pub fn new(next_sequence: i64) -> Self {
        Self { version: 0, next_sequence, last_sent_ns: 0, outbox: Buffer::new(OUTBOX_BYTES), written: 0 }
    }

    pub fn begin(&mut self, version: u16, resets: bool) {
        (self.version, self.written) = (version, 0);
        if resets {
            self.next_sequence = 1;
        }
    }

    /// Drops what is unwritten, so that it can never reach a later connection. Returns how much was written.
    pub fn end(&mut self) -> u64 {
        self.outbox.clear();
        self.written
    }

    /// Where to encode the next body, unless too much is unwritten.
    #[inline(always)]
    pub fn room(&mut self, is_urgent: bool) -> Option<&mut BodyBuffer> {
        if !is_urgent && self.unwritten().len() >= MAX_BACKLOG_BYTES {
            return None;
        }
        self.outbox.room(FRAME_BYTES).get_mut(FrameHeader::SIZE..)?.first_chunk_mut()
    }

    /// Puts a header on the body that was encoded in the room, and returns the frame's number.
    #[inline(always)]
    pub fn commit(&mut self, (type_id, body_bytes): Encoded, last_processed: i64, now_ns: i64) -> i64 {
        let header = FrameHeader {
            sequence_number: self.next_sequence,
            last_processed_seq_no: last_processed,
            send_time_ns: now_ns,
            ..frame::header(type_id, self.version, body_bytes)
        };
        self.outbox.room(0)[..FrameHeader::SIZE].copy_from_slice(&header.to_bytes());
        self.outbox.commit(FrameHeader::SIZE + body_bytes);
        self.last_sent_ns = now_ns;
        self.next_sequence += 1;
        header.sequence_number
    }

    #[inline]
    pub fn unwritten(&self) -> &[u8] {
        self.outbox.contents()
    }

    #[inline]
    pub fn written(&mut self, count: usize) {
        self.outbox.consume(count);
        self.written += count as u64;
    }

    /// Where the latest frame ends in this connection's stream.
    #[inline]
    pub fn end_offset(&self) -> u64 {
        self.written + self.unwritten().len() as u64
    }
}
