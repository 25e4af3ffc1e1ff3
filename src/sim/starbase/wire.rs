//! Market-data bytes, schema version 2.

use super::book::{Book, Order, Side};
use super::listing::{Class, INDEX_ID, INDEX_NAME, Listing};
use super::truth::TrueTrade;
use crate::sbe::{EncodeError, padded};
use crate::venue::starbase::codec::*;

pub(super) const PACKET_HEADER_BYTES: usize = PacketHeader::SIZE;
const MAX_PACKET_BYTES: usize = 1400;

/// Values of a packet's `type`.
pub(super) const REJECT: u16 = 0;
pub(super) const INCREMENTAL: u16 = 1;
pub(super) const SNAPSHOT: u16 = 2;
pub(super) const RETRANSMITTED: u16 = 5;

/// One message. Its body is padded.
#[derive(Clone)]
pub(super) struct Message {
    frame: MessageFrame,
    body: Vec<u8>,
}

/// The prices that trade messages quote beside their own.
#[derive(Clone, Copy)]
pub(super) struct Marks {
    pub mark_price: i64,
    pub index_price: i64,
}

/// A datagram: the packet header, then `messages`.
pub(super) fn packet(now_ns: i64, seq_num: i64, channel_id: i32, kind: u16, messages: &[Message]) -> Vec<u8> {
    let header = PacketHeader {
        sending_time: now_ns,
        seq_num,
        channel_id,
        packet_type: PacketType(kind),
        message_count: messages.len() as u16,
    };
    let mut bytes = header.to_bytes().to_vec();
    for message in messages {
        bytes.extend(message.frame.to_bytes());
        bytes.extend(&message.body);
    }
    bytes
}

/// How many of `messages` fit in one datagram.
pub(super) fn messages_that_fit(messages: &[Message]) -> usize {
    let mut bytes = PACKET_HEADER_BYTES;
    let fits = |message: &&Message| {
        bytes += usize::from(message.frame.message_length);
        bytes <= MAX_PACKET_BYTES
    };
    messages.iter().take_while(fits).count().max(1).min(messages.len())
}

/// The message of this view, from a struct of its fields, if they are all that it has.
macro_rules! flat {
    ($view:ident, $fields:expr) => {
        Message::new($view::TEMPLATE_ID, |buffer| $fields.encode_body(buffer, SCHEMA_VERSION))
    };
}

/// The same for two messages that differ only in the side that their templates stand for.
macro_rules! sided {
    ($side:expr, $bid:ident($bid_fields:ident) | $ask:ident($ask_fields:ident), $values:tt) => {
        match $side {
            Side::Buy => flat!($bid, $bid_fields $values),
            Side::Sell => flat!($ask, $ask_fields $values),
        }
    };
}

impl Message {
    pub fn definition(listing: &Listing) -> Self {
        let asset = text(if listing.is_option_like() { "BTC" } else { "USD" });
        let fields = InstrumentDefinitionFields {
            instrument_id: listing.id,
            name: text(&listing.name),
            index_id: INDEX_ID,
            underlying: text(if listing.is_option_like() { "BTC-26MAR27" } else { INDEX_NAME }),
            quantity_asset: asset,
            price_asset: asset,
            expiry_time: listing.expiry_ns(),
            strike_price: listing.strike,
            min_order_quantity: listing.min_quantity,
            tick_size: listing.tick_size,
            quantity_exponent: listing.quantity_exponent,
            r#type: InstrumentType::from_raw(listing.class as i8),
            flags: InstrumentFlags::default()
                .with_is_reversed(true)
                .with_is_put_option(listing.is_put)
                .with_is_perpetual(listing.class == Class::Perpetual),
            status: InstrumentStatus::from_raw(listing.status),
        };
        let ticks = listing.large_ticks.iter().map(|&(large_tick_size, threshold_price)| {
            InstrumentDefinitionLargeTickSizesFields { large_tick_size, threshold_price }
        });
        let legs = listing
            .legs
            .iter()
            .map(|&(leg_instrument_id, ratio)| InstrumentDefinitionLegsFields { leg_instrument_id, ratio });
        Self::new(InstrumentDefinition::TEMPLATE_ID, |buffer| {
            fields.encode_body(buffer, SCHEMA_VERSION)?.large_tick_sizes(ticks)?.legs(legs)
        })
    }

    pub fn index_definition() -> Self {
        flat!(IndexDefinition, IndexDefinitionFields { index_id: INDEX_ID, name: text(INDEX_NAME) })
    }

    pub fn index_info(price: i64) -> Self {
        flat!(IndexInfo, IndexInfoFields { index_id: INDEX_ID, index_price: price })
    }

    pub fn instrument_info(book: &Book) -> Self {
        let (min_sell_price, max_buy_price) = book.band();
        let (instrument_id, mark_price) = (book.listing.id, book.mark_price);
        flat!(
            InstrumentInfo,
            InstrumentInfoFields { instrument_id, min_sell_price, max_buy_price, mark_price }
        )
    }

    pub fn instrument_ref(book: &Book, index_price: i64) -> Self {
        let listing = &book.listing;
        let premium = (book.mark_price - index_price) as f64 / index_price as f64;
        let funding = (listing.class == Class::Perpetual).then_some(premium);
        let fields = InstrumentRefFields {
            instrument_id: listing.id,
            current_funding: funding,
            funding8h: funding.map(|funding| funding / 3.0),
            estimated_delivery_price: listing.expiry_ns().map(|_| index_price),
            delivery_price: None,
            settlement_price: Some(listing.opening_price),
            open_interest: (!listing.is_combo()).then(|| (listing.id * 10) as f64),
        };
        flat!(InstrumentRef, fields)
    }

    pub fn status(listing: &Listing) -> Self {
        let (instrument_id, trading_status) = (listing.id, InstrumentStatus::from_raw(listing.status));
        flat!(InstrumentStatusUpdate, InstrumentStatusUpdateFields { instrument_id, trading_status })
    }

    pub fn put(instrument_id: i64, order: &Order) -> Self {
        let Order { id: order_id, visible: quantity_mantissa, price, sort_id: sort_order_id, .. } = *order;
        sided!(order.side, BidPut(BidPutFields) | AskPut(AskPutFields), {
            order_id, instrument_id, quantity_mantissa, price, sort_order_id
        })
    }

    /// A Put in the layout of before release 1.0, which ends before the sort id.
    pub fn short_put(instrument_id: i64, order: &Order) -> Self {
        let mut put = Self::put(instrument_id, order);
        put.body.truncate(put.body.len() - size_of::<i64>());
        put.frame.message_length -= size_of::<i64>() as u16;
        put
    }

    pub fn reduced(instrument_id: i64, order: &Order) -> Self {
        sided!(order.side, BidQtyReduced(BidQtyReducedFields) | AskQtyReduced(AskQtyReducedFields), {
            order_id: order.id, instrument_id, quantity_mantissa: order.visible
        })
    }

    pub fn delete(instrument_id: i64, order: &Order) -> Self {
        sided!(order.side, BidDelete(BidDeleteFields) | AskDelete(AskDeleteFields), {
            order_id: order.id, instrument_id
        })
    }

    pub fn trade_summary(
        instrument_id: i64,
        taker: &Order,
        (quantity, deepest_price): (i64, i64),
        marks: Marks,
        trade_count: usize,
    ) -> Self {
        let fields = TradeSummaryFields {
            instrument_id,
            taker_order_id: taker.id,
            total_filled_mantissa: quantity,
            deepest_price,
            mark_price: marks.mark_price,
            index_price: marks.index_price,
            trade_count: trade_count as i32,
            taker_flags: TradeFlags::default().with_is_sell(taker.side == Side::Sell),
        };
        flat!(TradeSummary, fields)
    }

    pub fn trade(trade: &TrueTrade) -> Self {
        let fields = TradeFields {
            match_id: trade.match_id,
            instrument_id: trade.instrument_id,
            maker_order_id: trade.maker_order_id,
            fill_qty_mantissa: trade.quantity,
            fill_price: trade.price,
            maker_flags: TradeFlags::default().with_is_sell(!trade.taker_sells),
        };
        flat!(Trade, fields)
    }

    /// `executed_ns` is given for a trade whose publication was delayed.
    pub fn block_trade(trade: &TrueTrade, marks: Marks, volatility: f64, executed_ns: Option<i64>) -> Self {
        let fields = BlockTradeFields {
            match_id: trade.match_id,
            instrument_id: trade.instrument_id,
            block_trade_id: trade.match_id % 1_000_000,
            block_rfq_id: (trade.match_id % 3 == 0).then_some(trade.match_id % 100_000),
            fill_qty_mantissa: trade.quantity,
            fill_price: trade.price,
            mark_price: marks.mark_price,
            index_price: marks.index_price,
            implied_volatility: Some(volatility),
            taker_flags: TradeFlags::default()
                .with_is_sell(trade.taker_sells)
                .with_was_delayed(executed_ns.is_some()),
            number_of_legs: 1,
            padding2: 0,
            execution_timestamp: executed_ns,
        };
        flat!(BlockTrade, fields)
    }

    /// The header and the trailer of one instrument's snapshot.
    pub fn snapshot_ends(instrument_id: i64, anchor_ns: i64, anchor: i64) -> [Self; 2] {
        let header = SnapshotHeaderFields {
            instrument_id,
            incremental_timestamp: anchor_ns,
            incremental_seq_num: anchor,
        };
        let trailer =
            SnapshotTrailerFields { instrument_id, timestamp: anchor_ns, increment_seq_num: anchor };
        [flat!(SnapshotHeader, header), flat!(SnapshotTrailer, trailer)]
    }

    pub fn end_of_cycle(instruments: usize) -> Self {
        flat!(EndOfCycle, EndOfCycleFields { active_instrument_count: instruments as i32 })
    }

    pub fn retransmit_reject(delay_ns: i64, details: &str, reason: u8) -> Self {
        let (details, reason) = (text(details), RetransmitRejectReason::from_raw(reason.cast_signed()));
        flat!(RetransmitReject, RetransmitRejectFields { retry_delay_nanos: delay_ns, details, reason })
    }

    /// A message from a later schema.
    pub fn unknown() -> Self {
        Self::framed(77, [1, 2, 3].map(i64::to_le_bytes).concat())
    }

    pub fn set_transaction(&mut self, transact_ns: i64, starts: bool, ends: bool) {
        self.frame.flags = TransactionFlags::default().with_start(starts).with_end(ends);
        self.frame.transact_time = transact_ns;
    }

    pub fn ends_transaction(&self) -> bool {
        self.frame.flags.end()
    }

    fn new(template_id: u16, encode: impl FnOnce(&mut [u8]) -> Result<usize, EncodeError>) -> Self {
        let mut buffer = [0; MAX_PACKET_BYTES];
        let length = encode(&mut buffer).expect("every simulated message fits a packet");
        Self::framed(template_id, buffer[..length.next_multiple_of(8)].to_vec())
    }

    fn framed(template_id: u16, body: Vec<u8>) -> Self {
        let message_length = (MessageFrame::SIZE + body.len()) as u16;
        Self {
            frame: MessageFrame {
                message_length,
                template_id,
                version: SCHEMA_VERSION,
                ..MessageFrame::default()
            },
            body,
        }
    }
}

fn text<const N: usize>(text: &str) -> [u8; N] {
    padded(text.as_bytes()).expect("the simulator's names fit their fields")
}
