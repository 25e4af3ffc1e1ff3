//! Builds the records that are a whole event each.

use crate::market::body::{DELAYED, LIQUIDATION};
use crate::market::record::{BODY_WORDS, HEADER_WORDS};
use crate::market::{Flags, InstrumentId, Kind, OrderAction, RawLevel, Reason, Record, Side, State};

const WHOLE: Flags = Flags(Flags::FIRST.0 | Flags::LAST.0);

/// What the records made from one venue message have in common.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    /// The instrument that they are about.
    pub instrument: InstrumentId,
    /// The scale of their prices.
    pub price_exponent: i8,
    /// The scale of their quantities.
    pub qty_exponent: i8,
    /// The venue's time, or 0.
    pub event_ns: i64,
    /// When the bytes arrived.
    pub recv_ns: i64,
}

/// [`Trade`](crate::market::Trade) as mantissas. An absent id is `i64::MIN`.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the fields are those of the record")]
pub struct TradeFields {
    pub trade_id: i64,
    pub price: i64,
    pub qty: i64,
    pub aggressor: Side,
    pub liquidation: bool,
    pub transact_ns: i64,
    pub maker_order_id: i64,
    pub taker_order_id: i64,
}

/// [`Order`](crate::market::Order) as mantissas.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the fields are those of the record")]
pub struct OrderFields {
    pub action: OrderAction,
    pub order_id: i64,
    pub side: Side,
    pub price: i64,
    pub qty: i64,
    pub priority: i64,
    pub update_id: i64,
}

/// [`TradeSummary`](crate::market::TradeSummary) as mantissas. An absent price is `i64::MIN`.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the fields are those of the record")]
pub struct SummaryFields {
    pub taker_order_id: i64,
    pub deepest_price: i64,
    pub qty: i64,
    pub aggressor: Side,
    pub liquidation: bool,
    pub trade_count: u32,
    pub mark_price: i64,
    pub index_price: i64,
}

/// [`BlockTrade`](crate::market::BlockTrade) as mantissas. An absent value is `i64::MIN` or NaN.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the fields are those of the record")]
pub struct BlockTradeFields {
    pub trade_id: i64,
    pub price: i64,
    pub qty: i64,
    pub aggressor: Side,
    pub liquidation: bool,
    pub delayed: bool,
    pub leg_count: u32,
    pub mark_price: i64,
    pub index_price: i64,
    pub block_trade_id: i64,
    pub block_rfq_id: i64,
    pub implied_volatility: f64,
    pub executed_ns: i64,
}

/// [`Reference`](crate::market::Reference) as mantissas. An absent value is `i64::MIN` or NaN.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the fields are those of the record")]
pub struct ReferenceFields {
    pub current_funding: f64,
    pub funding_8h: f64,
    pub estimated_delivery_price: i64,
    pub delivery_price: i64,
    pub settlement_price: i64,
    pub open_interest: f64,
}

impl Origin {
    /// The origin that `record` was made with.
    #[inline]
    pub fn of(record: &Record) -> Self {
        Self {
            instrument: record.instrument(),
            price_exponent: record.price_exponent(),
            qty_exponent: record.qty_exponent(),
            event_ns: record.event_ns(),
            recv_ns: record.recv_ns(),
        }
    }

    /// A change of state, or a notice.
    #[inline]
    pub fn status(&self, state: State, reason: Reason, missed: u64) -> Record {
        self.record(Kind::Status, WHOLE, [pack(state as u8, reason as u8, 0), missed as i64])
    }

    /// Best bid and ask. An empty side has quantity 0.
    #[inline]
    pub fn bbo(&self, update_id: i64, bid: RawLevel, ask: RawLevel) -> Record {
        self.record(Kind::Bbo, WHOLE, [update_id, bid.0, bid.1, ask.0, ask.1])
    }

    /// One trade.
    #[inline]
    pub fn trade(&self, trade: TradeFields, ends_transaction: bool) -> Record {
        let TradeFields { trade_id, price, qty, transact_ns, maker_order_id, taker_order_id, .. } = trade;
        let detail = pack(trade.aggressor as u8, bit(trade.liquidation, LIQUIDATION), 0);
        let flags = WHOLE | Flags(bit(ends_transaction, Flags::END_OF_TRANSACTION.0));
        self.record(
            Kind::Trade,
            flags,
            [trade_id, price, qty, detail, transact_ns, maker_order_id, taker_order_id],
        )
    }

    /// One order. `flags` are all of its flags, since a snapshot is one event of many orders.
    #[inline]
    pub fn order(&self, order: OrderFields, flags: Flags) -> Record {
        let OrderFields { order_id, price, qty, priority, update_id, .. } = order;
        let detail = pack(order.side as u8, order.action as u8, 0);
        self.record(Kind::Order, flags, [order_id, price, qty, detail, priority, update_id])
    }

    /// The totals of the trades that follow.
    #[inline]
    pub fn trade_summary(&self, summary: SummaryFields) -> Record {
        let SummaryFields { taker_order_id, deepest_price, qty, mark_price, index_price, .. } = summary;
        let detail =
            pack(summary.aggressor as u8, bit(summary.liquidation, LIQUIDATION), summary.trade_count);
        self.record(
            Kind::TradeSummary,
            WHOLE,
            [taker_order_id, deepest_price, qty, detail, mark_price, index_price],
        )
    }

    /// One fill of a block trade.
    #[inline]
    pub fn block_trade(&self, block: BlockTradeFields) -> Record {
        let bits = bit(block.liquidation, LIQUIDATION) | bit(block.delayed, DELAYED);
        let fields = [
            block.trade_id,
            block.price,
            block.qty,
            pack(block.aggressor as u8, bits, block.leg_count),
            block.mark_price,
            block.index_price,
            block.block_trade_id,
            block.block_rfq_id,
            block.implied_volatility.to_bits() as i64,
            block.executed_ns,
        ];
        self.record(Kind::BlockTrade, WHOLE, fields)
    }

    /// An index's price.
    #[inline]
    pub fn index_price(&self, price: i64) -> Record {
        self.record(Kind::IndexPrice, WHOLE, [price])
    }

    /// Mark price and price band.
    #[inline]
    pub fn mark(&self, mark_price: i64, min_sell_price: i64, max_buy_price: i64) -> Record {
        self.record(Kind::Mark, WHOLE, [mark_price, min_sell_price, max_buy_price])
    }

    /// Funding, settlement prices and open interest.
    #[inline]
    pub fn reference(&self, reference: ReferenceFields) -> Record {
        let fields = [
            reference.current_funding.to_bits() as i64,
            reference.funding_8h.to_bits() as i64,
            reference.estimated_delivery_price,
            reference.delivery_price,
            reference.settlement_price,
            reference.open_interest.to_bits() as i64,
        ];
        self.record(Kind::Reference, WHOLE, fields)
    }

    /// Says that `lost` records never reached this ring. It is about no instrument.
    pub fn loss(lost: u64, recv_ns: i64) -> Record {
        let origin = Self { instrument: InstrumentId(u32::MAX), recv_ns, ..Self::default() };
        origin.record(Kind::Loss, WHOLE, [lost as i64])
    }

    /// The rest of the body is zero, which is how later releases can add fields.
    #[inline]
    pub(crate) fn record<const N: usize>(&self, kind: Kind, flags: Flags, fields: [i64; N]) -> Record {
        const { assert!(N <= BODY_WORDS) };
        let mut words = [0; _];
        let low = [kind as u8, flags.0, self.price_exponent as u8, self.qty_exponent as u8];
        words[1] = u64::from(u32::from_le_bytes(low)) | u64::from(self.instrument.0) << 32;
        words[2] = self.event_ns as u64;
        words[3] = self.recv_ns as u64;
        for (word, field) in words[HEADER_WORDS..].iter_mut().zip(fields) {
            *word = field as u64;
        }
        Record { words }
    }
}

impl Record {
    /// For a record that has not been published yet.
    #[inline]
    pub(crate) fn remove_flags(&mut self, flags: Flags) {
        self.words[1] &= !(u64::from(flags.0) << 8);
    }
}

/// Two bytes, two reserved bytes and a count, as one word.
#[inline]
pub(super) const fn pack(first: u8, second: u8, count: u32) -> i64 {
    first as i64 | (second as i64) << 8 | (count as i64) << 32
}

#[inline]
pub(super) const fn bit(set: bool, mask: u8) -> u8 {
    if set { mask } else { 0 }
}
