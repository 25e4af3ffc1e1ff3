//! Market-data bytes, schema version 2.
//!
//! Fields are packed, so each message is its fields in order. This does not use the generated codec, so that a
//! mistake in the schema cannot cancel itself out between the simulator and the feed handler.

use super::book::{Book, Order, Side};
use super::listing::{INDEX_ID, INDEX_NAME};
use super::{Class, Listing, TrueTrade};
use crate::market::NULL;

pub(super) const PACKET_HEADER_BYTES: usize = 24;
const MESSAGE_HEADER_BYTES: usize = 16;
const MAX_PACKET_BYTES: usize = 1400;
const VERSION: u16 = 2;

/// Values of a packet's `type`.
pub(super) const REJECT: u16 = 0;
pub(super) const INCREMENTAL: u16 = 1;
pub(super) const SNAPSHOT: u16 = 2;
pub(super) const RETRANSMITTED: u16 = 5;

const STARTS: u8 = 1;
const ENDS: u8 = 2;

/// One message, header and padding included.
#[derive(Clone)]
pub(super) struct Message(Vec<u8>);

/// The prices that trade messages quote beside their own.
#[derive(Clone, Copy)]
pub(super) struct Marks {
    pub mark_price: i64,
    pub index_price: i64,
}

/// A datagram: the packet header, then `messages`.
pub(super) fn packet(now_ns: i64, seq_num: i64, channel_id: i32, kind: u16, messages: &[Message]) -> Vec<u8> {
    let mut bytes = [now_ns.to_le_bytes(), seq_num.to_le_bytes()].concat();
    bytes.extend(channel_id.to_le_bytes());
    bytes.extend(kind.to_le_bytes());
    bytes.extend((messages.len() as u16).to_le_bytes());
    messages.iter().for_each(|message| bytes.extend(&message.0));
    bytes
}

/// How many of `messages` fit in one datagram.
pub(super) fn fitting(messages: &[Message]) -> usize {
    let mut bytes = PACKET_HEADER_BYTES;
    let fits = |message: &&Message| {
        bytes += message.0.len();
        bytes <= MAX_PACKET_BYTES
    };
    messages.iter().take_while(fits).count().max(1).min(messages.len())
}

impl Message {
    pub fn definition(listing: &Listing) -> Self {
        let (quantity_asset, price_asset) =
            if listing.is_option_like() { ("BTC", "BTC") } else { ("USD", "USD") };
        let flags = 1 | u8::from(listing.is_put) << 1 | u8::from(listing.class == Class::Perpetual) << 2;
        let mut body = Body::of(10)
            .longs([listing.id])
            .text::<128>(&listing.name)
            .longs([INDEX_ID])
            .text::<64>(if listing.is_option_like() { "BTC-26MAR27" } else { INDEX_NAME })
            .text::<8>(quantity_asset)
            .text::<8>(price_asset)
            .longs([listing.expiry_ns().unwrap_or(NULL), listing.strike.unwrap_or(NULL)])
            .longs([listing.min_quantity, listing.tick_size])
            .bytes([listing.quantity_exponent as u8, listing.class as u8, flags, listing.status as u8])
            .group(16, listing.large_ticks.len());
        for &(tick, threshold) in &listing.large_ticks {
            body = body.longs([tick, threshold]);
        }
        body = body.group(9, listing.legs.len());
        for &(id, ratio) in &listing.legs {
            body = body.longs([id]).bytes([ratio as u8]);
        }
        body.end()
    }

    pub fn index_definition() -> Self {
        Body::of(11).longs([INDEX_ID]).text::<128>(INDEX_NAME).end()
    }

    pub fn index_info(price: i64) -> Self {
        Body::of(12).longs([INDEX_ID, price]).end()
    }

    pub fn instrument_info(book: &Book) -> Self {
        let (min_sell, max_buy) = book.band();
        Body::of(14).longs([book.listing.id, min_sell, max_buy, book.mark_price]).end()
    }

    pub fn instrument_ref(book: &Book, index_price: i64) -> Self {
        let listing = &book.listing;
        let premium = (book.mark_price - index_price) as f64 / index_price as f64;
        let funding = if listing.class == Class::Perpetual { premium } else { f64::NAN };
        let open_interest = if listing.is_combo() { f64::NAN } else { (listing.id * 10) as f64 };
        let estimated_delivery = listing.expiry_ns().map_or(NULL, |_| index_price);
        Body::of(15)
            .longs([listing.id])
            .bytes(funding.to_le_bytes())
            .bytes((funding / 3.0).to_le_bytes())
            .longs([estimated_delivery, NULL, listing.opening_price])
            .bytes(open_interest.to_le_bytes())
            .end()
    }

    pub fn status(listing: &Listing) -> Self {
        Body::of(16).longs([listing.id]).bytes([listing.status as u8]).end()
    }

    pub fn put(instrument_id: i64, order: &Order) -> Self {
        Body::of(20 + order.side as u16)
            .longs([order.id, instrument_id, order.visible, order.price, order.sort_id])
            .end()
    }

    /// A Put in the layout of before release 1.0, which has no sort id.
    pub fn short_put(instrument_id: i64, order: &Order) -> Self {
        Body::of(20 + order.side as u16).longs([order.id, instrument_id, order.visible, order.price]).end()
    }

    pub fn reduced(instrument_id: i64, order: &Order) -> Self {
        Body::of(22 + order.side as u16).longs([order.id, instrument_id, order.visible]).end()
    }

    pub fn delete(instrument_id: i64, order: &Order) -> Self {
        Body::of(24 + order.side as u16).longs([order.id, instrument_id]).end()
    }

    pub fn trade_summary(
        instrument_id: i64,
        taker: &Order,
        (quantity, deepest_price): (i64, i64),
        marks: Marks,
        trade_count: usize,
    ) -> Self {
        Body::of(30)
            .longs([instrument_id, taker.id, quantity, deepest_price, marks.mark_price, marks.index_price])
            .bytes((trade_count as i32).to_le_bytes())
            .bytes(u32::from(taker.side == Side::Sell).to_le_bytes())
            .end()
    }

    pub fn trade(trade: &TrueTrade) -> Self {
        let maker = trade.maker_order_id.unwrap_or(NULL);
        Body::of(31)
            .longs([trade.match_id, trade.instrument_id, maker, trade.quantity, trade.price])
            .bytes(u32::from(!trade.taker_sells).to_le_bytes())
            .end()
    }

    /// `executed_ns` is given for a trade whose publication was delayed.
    pub fn block_trade(trade: &TrueTrade, marks: Marks, volatility: f64, executed_ns: Option<i64>) -> Self {
        let flags = u32::from(trade.taker_sells) | u32::from(executed_ns.is_some()) << 2;
        let rfq_id = if trade.match_id % 3 == 0 { trade.match_id % 100_000 } else { NULL };
        Body::of(33)
            .longs([trade.match_id, trade.instrument_id, trade.match_id % 1_000_000, rfq_id])
            .longs([trade.quantity, trade.price, marks.mark_price, marks.index_price])
            .bytes(volatility.to_le_bytes())
            .bytes(flags.to_le_bytes())
            .bytes([1, 0, 0, 0])
            .longs([executed_ns.unwrap_or(NULL)])
            .end()
    }

    /// The header and the trailer of one instrument's snapshot.
    pub fn snapshot_ends(instrument_id: i64, anchor_ns: i64, anchor: i64) -> [Self; 2] {
        [100, 101].map(|template| Body::of(template).longs([instrument_id, anchor_ns, anchor]).end())
    }

    pub fn end_of_cycle(instruments: usize) -> Self {
        Body::of(119).bytes((instruments as i32).to_le_bytes()).end()
    }

    pub fn retransmit_reject(delay_ns: i64, details: &str, reason: u8) -> Self {
        Body::of(202).longs([delay_ns]).text::<40>(details).bytes([reason]).end()
    }

    /// A message from a later schema.
    pub fn unknown() -> Self {
        Body::of(77).longs([1, 2, 3]).end()
    }

    pub fn stamp(&mut self, transact_ns: i64, starts: bool, ends: bool) {
        self.0[6] = u8::from(starts) * STARTS + u8::from(ends) * ENDS;
        self.0[8..16].copy_from_slice(&transact_ns.to_le_bytes());
    }

    pub fn ends_transaction(&self) -> bool {
        self.0[6] & ENDS != 0
    }
}

/// A message being written.
struct Body(Vec<u8>);

impl Body {
    fn of(template: u16) -> Self {
        let mut bytes = Vec::with_capacity(72);
        bytes.extend([0, template, VERSION].map(u16::to_le_bytes).as_flattened());
        bytes.resize(MESSAGE_HEADER_BYTES, 0);
        Self(bytes)
    }

    fn bytes<const N: usize>(mut self, bytes: [u8; N]) -> Self {
        self.0.extend(bytes);
        self
    }

    fn longs<const N: usize>(mut self, values: [i64; N]) -> Self {
        self.0.extend(values.map(i64::to_le_bytes).as_flattened());
        self
    }

    fn text<const N: usize>(mut self, text: &str) -> Self {
        self.0.extend(text.bytes().chain(std::iter::repeat(0)).take(N));
        self
    }

    fn group(self, entry_bytes: u16, count: usize) -> Self {
        self.bytes(entry_bytes.to_le_bytes()).bytes((count as u16).to_le_bytes())
    }

    fn end(mut self) -> Message {
        let length = self.0.len().next_multiple_of(8);
        self.0.resize(length, 0);
        self.0[..2].copy_from_slice(&(length as u16).to_le_bytes());
        Message(self.0)
    }
}
