//! Starbase's framing around the generated codec: a packet header, then messages that state their own length.

use super::codec::{self, Message, MessageFrame, PacketHeader, PacketType};
use crate::market::Side;
use crate::sbe::DecodeError;

/// Messages are padded to a multiple of this.
pub(super) const ALIGNMENT: usize = 8;
/// Larger sequence numbers are refused, so that sums of them cannot overflow.
const MAX_SEQ: i64 = 1 << 62;
const REQUEST_MESSAGE_BYTES: usize = MessageFrame::SIZE + codec::RetransmitRequest::BLOCK_LENGTH;

/// The size of a retransmit request.
pub const REQUEST_BYTES: usize = PacketHeader::SIZE + REQUEST_MESSAGE_BYTES;

/// One datagram.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    /// Its header.
    pub header: PacketHeader,
    messages: &'a [u8],
}

/// One message, with its header.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// Its header.
    pub header: MessageFrame,
    /// The header, the body and any padding.
    pub bytes: &'a [u8],
}

/// Enough of a book message to prefetch for it.
#[derive(Clone, Copy, Debug)]
pub(super) struct OrderKey {
    pub side: Side,
    pub order_id: i64,
    pub venue_id: i64,
    /// Only a put is long enough to have one.
    pub price: Option<i64>,
}

/// Why a message has no view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    /// Its template is from a later schema.
    Unknown,
    /// It is too short, or laid out as before the schema's first release.
    Malformed,
}

impl<'a> Packet<'a> {
    /// `None` if there is no valid header.
    #[inline]
    pub fn parse(datagram: &'a [u8]) -> Option<Self> {
        let (header, messages) = datagram.split_first_chunk()?;
        let header = PacketHeader::from_bytes(header);
        (0..MAX_SEQ).contains(&header.seq_num).then_some(Self { header, messages })
    }

    /// The number after its last message.
    #[inline]
    pub fn end_seq(&self) -> i64 {
        self.header.seq_num + i64::from(self.header.message_count)
    }

    /// Its messages and their numbers, up to the first whose length is impossible.
    #[inline]
    pub fn frames(&self) -> impl Iterator<Item = (i64, Frame<'a>)> + use<'a> {
        let mut rest = self.messages;
        (self.header.seq_num..self.end_seq()).map_while(move |seq| {
            let frame = Frame::parse(rest)?;
            rest = &rest[frame.bytes.len()..];
            Some((seq, frame))
        })
    }

    /// Whether the messages are all there and fill it exactly, which other traffic does not do by chance.
    pub fn is_exact(&self) -> bool {
        let (count, bytes) =
            self.frames().fold((0, 0), |(count, bytes), (_, frame)| (count + 1, bytes + frame.bytes.len()));
        (count, bytes) == (self.header.message_count, self.messages.len())
    }
}

impl<'a> Frame<'a> {
    /// The message at the start of `bytes`.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let header = MessageFrame::from_bytes(bytes.first_chunk()?);
        let length = usize::from(header.message_length);
        (MessageFrame::SIZE..=bytes.len()).contains(&length).then(|| Self { header, bytes: &bytes[..length] })
    }

    /// What follows the header.
    #[inline]
    pub fn body(&self) -> &'a [u8] {
        &self.bytes[MessageFrame::SIZE..]
    }

    /// A checked view of the message.
    #[inline(always)]
    pub fn decode(&self) -> Result<Message<'a>, Unreadable> {
        let MessageFrame { template_id, version, .. } = self.header;
        match Message::decode_body(template_id, self.body(), version) {
            // Early layouts reused today's template numbers. A later version may append fields, but an
            // earlier one that is longer than today's has its fields elsewhere.
            Ok(message)
                if version < codec::SCHEMA_VERSION
                    && self.body().len() >= message.encoded_len() + ALIGNMENT =>
            {
                Err(Unreadable::Malformed)
            }
            Ok(message) => Ok(message),
            Err(DecodeError::UnknownTemplate { .. }) => Err(Unreadable::Unknown),
            Err(_) => Err(Unreadable::Malformed),
        }
    }

    /// The side of the book that it changes, if it is a put, a reduction or a delete.
    #[inline]
    pub fn book_side(&self) -> Option<Side> {
        match self.header.template_id {
            codec::BidPut::TEMPLATE_ID
            | codec::BidQtyReduced::TEMPLATE_ID
            | codec::BidDelete::TEMPLATE_ID => Some(Side::Buy),
            codec::AskPut::TEMPLATE_ID
            | codec::AskQtyReduced::TEMPLATE_ID
            | codec::AskDelete::TEMPLATE_ID => Some(Side::Sell),
            _ => None,
        }
    }

    /// Whether it is a trade summary, a trade or a block trade.
    #[inline]
    pub fn is_trade(&self) -> bool {
        matches!(
            self.header.template_id,
            codec::TradeSummary::TEMPLATE_ID | codec::Trade::TEMPLATE_ID | codec::BlockTrade::TEMPLATE_ID
        )
    }

    /// Whether it is an instrument's definition.
    #[inline]
    pub fn is_definition(&self) -> bool {
        self.header.template_id == codec::InstrumentDefinition::TEMPLATE_ID
    }

    /// The instrument that it is about. This needs no view, so a message cut short can still be attributed.
    #[inline]
    pub fn instrument_id(&self) -> Option<i64> {
        match self.header.template_id {
            codec::Trade::TEMPLATE_ID | codec::BlockTrade::TEMPLATE_ID => self.word(1),
            codec::InstrumentDefinition::TEMPLATE_ID
            | codec::InstrumentInfo::TEMPLATE_ID
            | codec::InstrumentRef::TEMPLATE_ID
            | codec::InstrumentStatusUpdate::TEMPLATE_ID
            | codec::TradeSummary::TEMPLATE_ID => self.word(0),
            _ => self.book_side().and_then(|_| self.word(1)),
        }
    }

    /// What a book message is about, unchecked.
    #[inline]
    pub(super) fn order_key(&self) -> Option<OrderKey> {
        Some(OrderKey {
            side: self.book_side()?,
            order_id: self.word(0)?,
            venue_id: self.word(1)?,
            price: self.word(3),
        })
    }

    #[inline]
    fn word(&self, index: usize) -> Option<i64> {
        self.body().as_chunks().0.get(index).copied().map(i64::from_le_bytes)
    }
}

/// Asks for `count` messages from `begin_seq_num`. A reject repeats `correlation` as its sequence number.
pub(super) fn retransmit_request(
    channel_id: i32,
    correlation: i64,
    begin_seq_num: i64,
    count: u8,
) -> [u8; REQUEST_BYTES] {
    let packet = PacketHeader {
        sending_time: 0,
        seq_num: correlation,
        channel_id,
        packet_type: PacketType::default().with_retransmit(true),
        message_count: 1,
    };
    let frame = MessageFrame {
        message_length: REQUEST_MESSAGE_BYTES as u16,
        template_id: codec::RetransmitRequest::TEMPLATE_ID,
        version: codec::SCHEMA_VERSION,
        flags: codec::TransactionFlags::default(),
        transact_time: 0,
    };
    let mut request = [0; REQUEST_BYTES];
    let (headers, body) = request.split_at_mut(PacketHeader::SIZE + MessageFrame::SIZE);
    headers[..PacketHeader::SIZE].copy_from_slice(&packet.to_bytes());
    headers[PacketHeader::SIZE..].copy_from_slice(&frame.to_bytes());
    codec::RetransmitRequestFields { begin_seq_num, message_count: count }
        .encode_body(body, codec::SCHEMA_VERSION)
        .expect("the buffer is sized for it");
    request
}
