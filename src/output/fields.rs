//! The name and value of every field. JSON, text and exports all come from this one list.

use super::{Content, Event};
use crate::market::{Body, Decimal, Flags, Instrument, Level, OrderAction, Record};

/// Where the complete part of a book's bids and of its asks ends.
pub const COMPLETE_TO_FIELDS: [&str; 2] = ["bids_complete_to", "asks_complete_to"];

/// A field's value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// The venue gave none.
    Null,
    /// A flag.
    Bool(bool),
    /// An id, a count or a time.
    Integer(i64),
    /// A price or a quantity.
    Decimal(Decimal),
    /// A float of the venue's own.
    Float(f64),
    /// A name.
    Text(&'a str),
    /// Pairs of price and quantity.
    Levels(&'a [Level]),
    /// An instrument's legs, as pairs of venue id and ratio.
    Legs(&'a Instrument),
    /// An instrument's tick bands, as pairs of lowest price and tick.
    TickBands(&'a Instrument),
}

macro_rules! value_from {
    ($($source:ty => |$value:ident| $made:expr,)*) => {$(
        impl<'a> From<$source> for Value<'a> {
            fn from($value: $source) -> Self {
                $made
            }
        }
    )*};
}

value_from! {
    bool => |value| Self::Bool(value),
    i64 => |value| Self::Integer(value),
    u32 => |value| Self::Integer(value.into()),
    u64 => |value| Self::Integer(value.try_into().unwrap_or(i64::MAX)),
    f64 => |value| Self::Float(value),
    Decimal => |value| Self::Decimal(value),
    &'a str => |value| Self::Text(value),
    &'a [Level] => |value| Self::Levels(value),
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// Calls `$visit` with each `name: value`.
macro_rules! fields {
    ($visit:ident; $($name:ident: $value:expr),* $(,)?) => {{
        $($visit(stringify!($name), Value::from($value));)*
    }};
}

impl<'a> Event<'a> {
    /// Visits every field. One type of event always has the same fields, in the same order, except that a depth
    /// snapshot has [`COMPLETE_TO_FIELDS`] too.
    pub fn fields(&self, mut visit: impl FnMut(&'static str, Value<'a>)) {
        fields!(visit; type: self.name(), seq: self.seq);
        if self.instrument.is_some() || self.record().is_some() {
            let venue = self.instrument.map(|instrument| instrument.venue().as_str());
            fields!(visit; venue: venue, symbol: self.instrument.map(Instrument::symbol));
        }
        if let Some(record) = self.record() {
            fields!(visit; event_ns: record.event_ns(), recv_ns: record.recv_ns());
            fields!(visit; publish_ns: record.publish_ns());
        }
        self.own_fields(visit);
    }

    /// The fields that belong to its type alone.
    pub(super) fn own_fields(&self, mut visit: impl FnMut(&'static str, Value<'a>)) {
        match self.content {
            Content::Definition => {
                self.instrument.into_iter().for_each(|it| definition_fields(it, &mut visit))
            }
            Content::Record(record) => record_fields(record, visit),
            Content::Depth(record, levels) => {
                if let Body::Depth(_) = record.body() {
                    fields!(visit; snapshot: record.flags().contains(Flags::SNAPSHOT));
                }
                fields!(visit; update_id: record.depth().update_id);
                fields!(visit; bids: &levels.bids[..], asks: &levels.asks[..]);
                if record.flags().contains(Flags::SNAPSHOT) {
                    for (name, price) in COMPLETE_TO_FIELDS.into_iter().zip(levels.complete_to) {
                        visit(name, price.into());
                    }
                }
            }
            Content::Overrun(lost) => fields!(visit; lost: lost),
            Content::Engine(state) => fields!(visit; state: state),
        }
    }
}

fn definition_fields<'a>(instrument: &'a Instrument, mut visit: impl FnMut(&'static str, Value<'a>)) {
    fields!(visit;
        id: instrument.id().0,
        class: instrument.class().as_str(),
        trading_status: instrument.trading_status(),
        tick_size: instrument.tick_size(),
        step_size: instrument.step_size(),
        qty_asset: instrument.qty_asset(),
        price_asset: instrument.price_asset(),
        venue_id: instrument.venue_id(),
        index_venue_id: instrument.index_venue_id(),
        underlying: Some(instrument.underlying()).filter(|name| !name.is_empty()),
        strike: instrument.strike(),
        expiry_ns: instrument.expiry_ns(),
        inverse: instrument.is_inverse(),
        put: instrument.is_put(),
        legs: Value::Legs(instrument),
        tick_bands: Value::TickBands(instrument),
        truncated: instrument.is_truncated(),
    );
}

fn record_fields<'a>(record: &Record, mut visit: impl FnMut(&'static str, Value<'a>)) {
    let flag = |flag| record.flags().contains(flag);
    match record.body() {
        Body::Status(status) => {
            fields!(visit; state: status.state.as_str(), reason: status.reason.as_str(), missed: status.missed);
        }
        Body::Bbo(bbo) => fields!(visit;
            update_id: bbo.update_id,
            bid_price: bbo.bid.map(|level| level.price),
            bid_qty: bbo.bid.map(|level| level.qty),
            ask_price: bbo.ask.map(|level| level.price),
            ask_qty: bbo.ask.map(|level| level.qty),
        ),
        Body::Trade(trade) => fields!(visit;
            trade_id: trade.trade_id,
            price: trade.price,
            qty: trade.qty,
            aggressor: trade.aggressor.as_str(),
            transact_ns: trade.transact_ns,
            maker_order_id: trade.maker_order_id,
            taker_order_id: trade.taker_order_id,
            liquidation: trade.liquidation,
            end_of_transaction: flag(Flags::END_OF_TRANSACTION),
        ),
        Body::Order(order) => {
            let one = (order.action != OrderAction::Clear).then_some(order);
            fields!(visit;
                action: order.action.as_str(),
                order_id: one.map(|order| order.order_id),
                side: one.map(|order| order.side.as_str()),
                price: one.map(|order| order.price),
                qty: one.map(|order| order.qty),
                priority: one.map(|order| order.priority),
                update_id: order.update_id,
                snapshot: flag(Flags::SNAPSHOT),
                end_of_transaction: flag(Flags::END_OF_TRANSACTION),
            );
        }
        Body::TradeSummary(summary) => fields!(visit;
            taker_order_id: summary.taker_order_id,
            aggressor: summary.aggressor.as_str(),
            qty: summary.qty,
            deepest_price: summary.deepest_price,
            trade_count: summary.trade_count,
            mark_price: summary.mark_price,
            index_price: summary.index_price,
            liquidation: summary.liquidation,
        ),
        Body::BlockTrade(block) => fields!(visit;
            trade_id: block.trade_id,
            price: block.price,
            qty: block.qty,
            aggressor: block.aggressor.as_str(),
            block_trade_id: block.block_trade_id,
            block_rfq_id: block.block_rfq_id,
            leg_count: block.leg_count,
            mark_price: block.mark_price,
            index_price: block.index_price,
            implied_volatility: block.implied_volatility,
            executed_ns: block.executed_ns,
            liquidation: block.liquidation,
            delayed: block.delayed,
        ),
        Body::IndexPrice(index) => fields!(visit; price: index.price),
        Body::Mark(mark) => fields!(visit;
            mark_price: mark.mark_price,
            min_sell_price: mark.min_sell_price,
            max_buy_price: mark.max_buy_price,
        ),
        Body::Reference(reference) => fields!(visit;
            current_funding: reference.current_funding,
            funding_8h: reference.funding_8h,
            estimated_delivery_price: reference.estimated_delivery_price,
            delivery_price: reference.delivery_price,
            settlement_price: reference.settlement_price,
            open_interest: reference.open_interest,
        ),
        Body::Instrument | Body::Depth(_) | Body::Depth20(_) | Body::Unknown => {}
    }
}
