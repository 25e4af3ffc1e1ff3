//! From Starbase's messages to spinfeed's definitions and records. Nothing here touches a book.

use super::codec::{self, InstrumentDefinition, InstrumentStatus, InstrumentType, Message};
use super::wire::{ALIGNMENT, Frame};
use crate::book::RestingOrder;
use crate::market::emit::{
    BlockTradeFields, Definition, Origin, ReferenceFields, SummaryFields, TradeFields,
};
use crate::market::{Instrument, InstrumentClass, InstrumentId, NULL, Record, Side, Venue};

/// Every price is a `Price9`.
pub(super) const PRICE_EXPONENT: i8 = -9;
/// More than a definition holds, so that an excess is marked as cut.
const MAX_PAIRS: usize = 8;
/// Two groups with no entries.
const NO_GROUPS: [u8; 8] = [16, 0, 0, 0, 9, 0, 0, 0];

/// What a put, a reduction or a delete asks for.
#[derive(Clone, Copy, Debug)]
pub(super) enum OrderChange {
    Put(RestingOrder),
    Reduce { id: i64, side: Side, qty: i64 },
    Delete { id: i64, side: Side },
}

/// What an instrument's trading status means for its book.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trading {
    Open,
    Halted,
    Delivered,
}

/// The incoming order whose trades are being reported. A trade names only the maker.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Taker {
    venue_id: i64,
    order_id: i64,
    flags: codec::TradeFlags,
    trades_left: u32,
}

impl Trading {
    /// The daily settlement counts as open: it lasts seconds, and closing would have every book published again.
    pub fn of(instrument: &Instrument) -> Self {
        use InstrumentStatus::{Delivered, Halted, Inactive, Locked};
        let is = |status| instrument.trading_status() == trading_status(status);
        if is(Delivered) {
            Self::Delivered
        } else if is(Inactive) || is(Locked) || is(Halted) {
            Self::Halted
        } else {
            Self::Open
        }
    }
}

impl OrderChange {
    /// `None` if the message cannot be decoded as a change.
    #[inline(always)]
    pub fn in_frame(frame: &Frame<'_>) -> Option<Self> {
        Self::of(&frame.decode().ok()?)
    }

    #[inline]
    pub fn order_id(&self) -> i64 {
        let (Self::Put(RestingOrder { id, .. }) | Self::Reduce { id, .. } | Self::Delete { id, .. }) = *self;
        id
    }

    /// `None` if the message is no such change, or leaves an order with no price or nothing to trade.
    #[inline(always)]
    pub fn of(message: &Message<'_>) -> Option<Self> {
        macro_rules! put {
            ($put:ident, $side:expr) => {{
                let (id, price, qty) = ($put.order_id(), $put.price(), $put.quantity_mantissa());
                let order = RestingOrder { id, side: $side, price, qty, priority: $put.sort_order_id() };
                (qty > 0 && price != NULL).then_some(Self::Put(order))
            }};
        }
        let reduce = |id, side, qty| match qty {
            ..0 => None,
            0 => Some(Self::Delete { id, side }),
            1.. => Some(Self::Reduce { id, side, qty }),
        };
        match message {
            Message::BidPut(put) => put!(put, Side::Buy),
            Message::AskPut(put) => put!(put, Side::Sell),
            Message::BidQtyReduced(bid) => reduce(bid.order_id(), Side::Buy, bid.quantity_mantissa()),
            Message::AskQtyReduced(ask) => reduce(ask.order_id(), Side::Sell, ask.quantity_mantissa()),
            Message::BidDelete(bid) => Some(Self::Delete { id: bid.order_id(), side: Side::Buy }),
            Message::AskDelete(ask) => Some(Self::Delete { id: ask.order_id(), side: Side::Sell }),
            _ => None,
        }
    }
}

impl Taker {
    /// Takes each trade summary and trade in turn, and returns the taker that a trade belongs to.
    #[inline]
    pub fn track(&mut self, message: &Message<'_>) -> Option<Self> {
        match message {
            Message::TradeSummary(summary) => {
                *self = Self {
                    venue_id: summary.instrument_id(),
                    order_id: summary.taker_order_id(),
                    flags: summary.taker_flags(),
                    trades_left: summary.trade_count().max(0).unsigned_abs(),
                };
                None
            }
            Message::Trade(_) => {
                self.trades_left = self.trades_left.checked_sub(1)?;
                Some(*self)
            }
            _ => None,
        }
    }
}

/// The record for a trade, a mark or reference data. A trade is flagged as the last of its transaction.
#[inline]
pub(super) fn record(message: &Message<'_>, taker: Option<Taker>, origin: &Origin) -> Option<Record> {
    Some(match message {
        Message::Trade(trade) => {
            // On the leg of a combination the taker may be on the other side from its summary.
            let same_book = taker.filter(|taker| taker.venue_id == trade.instrument_id());
            let fields = TradeFields {
                trade_id: trade.match_id(),
                price: trade.fill_price(),
                qty: trade.fill_qty_mantissa(),
                aggressor: same_book.map_or(side(trade.maker_flags()).opposite(), |taker| side(taker.flags)),
                liquidation: trade.maker_flags().is_liquidation()
                    || taker.is_some_and(|taker| taker.flags.is_liquidation()),
                transact_ns: origin.event_ns,
                maker_order_id: trade.maker_order_id().unwrap_or(NULL),
                taker_order_id: taker.map_or(NULL, |taker| taker.order_id),
            };
            origin.trade(fields, true)
        }
        Message::TradeSummary(summary) => origin.trade_summary(SummaryFields {
            taker_order_id: summary.taker_order_id(),
            deepest_price: summary.deepest_price(),
            qty: summary.total_filled_mantissa(),
            aggressor: side(summary.taker_flags()),
            liquidation: summary.taker_flags().is_liquidation(),
            trade_count: summary.trade_count().max(0).unsigned_abs(),
            mark_price: summary.mark_price(),
            index_price: summary.index_price(),
        }),
        Message::BlockTrade(block) => origin.block_trade(BlockTradeFields {
            trade_id: block.match_id(),
            price: block.fill_price(),
            qty: block.fill_qty_mantissa(),
            aggressor: side(block.taker_flags()),
            liquidation: block.taker_flags().is_liquidation(),
            delayed: block.taker_flags().was_delayed(),
            leg_count: block.number_of_legs().into(),
            mark_price: block.mark_price(),
            index_price: block.index_price(),
            block_trade_id: block.block_trade_id(),
            block_rfq_id: block.block_rfq_id().unwrap_or(NULL),
            implied_volatility: block.implied_volatility().unwrap_or(f64::NAN),
            executed_ns: block.execution_timestamp().unwrap_or(NULL),
        }),
        Message::InstrumentInfo(info) => {
            origin.mark(info.mark_price(), info.min_sell_price(), info.max_buy_price())
        }
        Message::InstrumentRef(reference) => origin.reference(ReferenceFields {
            current_funding: reference.current_funding().unwrap_or(f64::NAN),
            funding_8h: reference.funding8h().unwrap_or(f64::NAN),
            estimated_delivery_price: reference.estimated_delivery_price().unwrap_or(NULL),
            delivery_price: reference.delivery_price().unwrap_or(NULL),
            settlement_price: reference.settlement_price().unwrap_or(NULL),
            open_interest: reference.open_interest().unwrap_or(f64::NAN),
        }),
        _ => return None,
    })
}

/// The instrument that a definition describes, under `id`. `None` if it is malformed.
pub(super) fn instrument(frame: &Frame<'_>, id: InstrumentId) -> Option<Instrument> {
    if frame.header.version <= codec::SCHEMA_VERSION {
        let Ok(Message::InstrumentDefinition(definition)) = frame.decode() else { return None };
        return build(&definition, id);
    }
    // The root's length is not sent, so a later version's groups can be trusted only if they are where today's are.
    let (root, groups) = frame.body().split_at_checked(InstrumentDefinition::BLOCK_LENGTH)?;
    let unmoved = |definition: &InstrumentDefinition<'_>| {
        groups.starts_with(&NO_GROUPS[..2]) || frame.body().len() < definition.encoded_len() + ALIGNMENT
    };
    let whole = InstrumentDefinition::decode_body(frame.body(), codec::SCHEMA_VERSION);
    if let Some(definition) = whole.ok().filter(unmoved) {
        return build(&definition, id);
    }
    let mut body = [0; InstrumentDefinition::BLOCK_LENGTH + NO_GROUPS.len()];
    body[..root.len()].copy_from_slice(root);
    body[root.len()..].copy_from_slice(&NO_GROUPS);
    let mut instrument = build(&InstrumentDefinition::decode_body(&body, codec::SCHEMA_VERSION).ok()?, id)?;
    instrument.mark_truncated();
    Some(instrument)
}

/// An index, which readers see as an instrument without a book.
pub(super) fn index(venue_id: i64, name: &[u8], id: InstrumentId) -> Instrument {
    Definition {
        id,
        venue: Venue::Starbase,
        class: InstrumentClass::Index,
        symbol: text(name),
        price_exponent: PRICE_EXPONENT,
        venue_id: Some(venue_id),
        ..Definition::default()
    }
    .build()
}

pub(super) fn trading_status(status: InstrumentStatus) -> &'static str {
    match status {
        InstrumentStatus::Open => "OPEN",
        InstrumentStatus::Inactive => "INACTIVE",
        InstrumentStatus::Settlement => "SETTLEMENT",
        InstrumentStatus::Delivered => "DELIVERED",
        InstrumentStatus::Locked => "LOCKED",
        InstrumentStatus::Halted => "HALTED",
        InstrumentStatus::Unlisted(_) => "UNKNOWN",
    }
}

/// As much as is valid UTF-8.
pub(super) fn text(bytes: &[u8]) -> &str {
    bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid())
}

fn build(definition: &InstrumentDefinition<'_>, id: InstrumentId) -> Option<Instrument> {
    let (mut legs, mut bands) = ([(0, 0); MAX_PAIRS], [(0, 0); MAX_PAIRS]);
    let ratios = definition.legs().iter().map(|leg| (leg.leg_instrument_id(), leg.ratio().into()));
    let ticks =
        definition.large_tick_sizes().iter().map(|band| (band.threshold_price(), band.large_tick_size()));
    let fields = Definition {
        id,
        venue: Venue::Starbase,
        class: class(definition.r#type()),
        symbol: text(definition.name()),
        trading_status: trading_status(definition.status()),
        qty_asset: text(definition.quantity_asset()),
        price_asset: text(definition.price_asset()),
        underlying: text(definition.underlying()),
        price_exponent: PRICE_EXPONENT,
        qty_exponent: definition.quantity_exponent(),
        tick_size: definition.tick_size(),
        step_size: definition.min_order_quantity(),
        venue_id: Some(definition.instrument_id()),
        index_venue_id: Some(definition.index_id()),
        strike: definition.strike_price(),
        expiry_ns: definition.expiry_time(),
        inverse: definition.flags().is_reversed(),
        put: definition.flags().is_put_option(),
        legs: fill(&mut legs, ratios),
        tick_bands: fill(&mut bands, ticks),
    };
    (!fields.symbol.is_empty()).then(|| fields.build())
}

fn fill(slots: &mut [(i64, i64)], pairs: impl Iterator<Item = (i64, i64)>) -> &[(i64, i64)] {
    let mut filled = 0;
    for (slot, pair) in slots.iter_mut().zip(pairs) {
        *slot = pair;
        filled += 1;
    }
    &slots[..filled]
}

fn class(kind: InstrumentType) -> InstrumentClass {
    match kind {
        InstrumentType::PerpFuture => InstrumentClass::Perpetual,
        InstrumentType::Option => InstrumentClass::Option,
        InstrumentType::Spot => InstrumentClass::Spot,
        InstrumentType::FutureCombo => InstrumentClass::FutureCombo,
        InstrumentType::OptionCombo => InstrumentClass::OptionCombo,
        InstrumentType::DatedFuture => InstrumentClass::Future,
        InstrumentType::Unlisted(_) => InstrumentClass::Unknown,
    }
}

#[inline]
fn side(flags: codec::TradeFlags) -> Side {
    if flags.is_sell() { Side::Sell } else { Side::Buy }
}
