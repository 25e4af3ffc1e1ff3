//! A symbol's trades: each once, in order, and a status for any that are missing.

use super::queue::{Offer, Pair, Queued};
use super::symbol::SymbolHandler;
use crate::feed::adapter::Adapter;
use crate::feed::log_event::LogEvent;
use crate::feed::message::{Header, NO_ID, Stream, Trade, Trades};
use crate::market::emit::{Origin, Sink, TradeFields};
use crate::market::{NULL, Reason, Side};

const PAIRS_PER_TRADE: usize = 3;

impl<A: Adapter, S: Sink> SymbolHandler<'_, A, S> {
    /// Publishes or queues a message's trades, and says whether any was new.
    #[inline]
    pub(super) fn sequence_trades(&mut self, header: &Header, trades: impl Trades) -> bool {
        if header.last_id <= self.symbol.last_trade_id {
            return false;
        }
        if self.trades_missing_before(header.first_id) > 0
            && !(self.is_only_sender(Stream::Trade) && self.symbol.early_trades.is_empty())
            && let offer @ (Offer::Queued | Offer::Duplicate) = self.queue_trades(*header, trades.clone())
        {
            return offer == Offer::Queued;
        }
        self.publish_trades(header, self.shared.arrival.recv_ns, trades);
        if !self.symbol.early_trades.is_empty() {
            self.schedule();
        }
        true
    }

    /// Publishes the first queued message if its turn has come. Returns its size in bytes, or 0 if there was none.
    pub(super) fn release_trades(&mut self) -> usize {
        let Some(head) = self.symbol.early_trades.head(&self.shared.pool) else { return 0 };
        if self.trades_missing_before(head.header.first_id) > 0
            && !self.is_gap_final(Stream::Trade, &self.symbol.early_trades, &head)
        {
            return 0;
        }
        self.publish_queued_trades(&head);
        head.bytes()
    }

    /// Never loses a trade that did arrive: with no room to wait, those before it are published, gaps and all.
    #[cold]
    fn queue_trades(&mut self, header: Header, trades: impl Trades) -> Offer {
        let message = Queued::new(header, trades.len() * PAIRS_PER_TRADE, &self.shared.arrival);
        let offer = self.symbol.early_trades.offer(&mut self.shared.pool, message, trades.flat_map(to_pairs));
        if offer != Offer::Full {
            self.shared.counters.queued_messages += u64::from(offer == Offer::Queued);
            self.schedule();
            return offer;
        }
        self.shared.counters.queue_overflows += 1;
        let is_earlier = |head: &Queued| head.header.first_id < header.first_id;
        while let Some(head) = self.symbol.early_trades.head(&self.shared.pool).filter(is_earlier) {
            self.publish_queued_trades(&head);
        }
        offer
    }

    fn publish_queued_trades(&mut self, head: &Queued) {
        let mut pairs = std::mem::take(&mut self.shared.dequeued);
        self.symbol.early_trades.pop(&mut self.shared.pool, &mut pairs);
        self.publish_trades(&head.header, head.recv_ns, pairs.as_chunks().0.iter().map(from_pairs));
        self.shared.dequeued = pairs;
    }

    #[inline]
    fn publish_trades(&mut self, header: &Header, recv_ns: i64, trades: impl Trades) {
        let origin = self.symbol.origin(header, recv_ns);
        for Trade { id, first_id, price, qty, aggressor, transact_ns } in trades {
            if id <= self.symbol.last_trade_id {
                continue;
            }
            if let missed @ 1.. = self.trades_missing_before(first_id) {
                self.report_trade_gap(origin, missed, id);
            }
            let fields = TradeFields {
                trade_id: id,
                price,
                qty,
                aggressor,
                liquidation: false,
                transact_ns,
                maker_order_id: NULL,
                taker_order_id: NULL,
            };
            self.sink.publish(origin.trade(fields, id == header.last_id));
            self.symbol.last_trade_id = id;
        }
        self.sink.end_message(&origin);
    }

    #[cold]
    fn report_trade_gap(&mut self, origin: Origin, missed: u64, trade_id: i64) {
        self.sink.publish(origin.status(self.symbol.state, Reason::TradeGap, missed));
        let counters = &mut self.shared.counters;
        counters.trade_gaps += 1;
        counters.trades_missed = counters.trades_missed.saturating_add(missed);
        self.shared.log.push(LogEvent::TradeGap { symbol: self.symbol.position.into(), missed, trade_id });
    }

    #[inline]
    fn trades_missing_before(&self, id: i64) -> u64 {
        let last_id = self.symbol.last_trade_id;
        if last_id == NO_ID || id <= last_id { 0 } else { id.abs_diff(last_id) - 1 }
    }
}

fn to_pairs(trade: Trade) -> [Pair; PAIRS_PER_TRADE] {
    [
        (trade.id, trade.first_id),
        (trade.price, trade.qty),
        (trade.transact_ns, (trade.aggressor == Side::Sell).into()),
    ]
}

fn from_pairs(&[(id, first_id), (price, qty), (transact_ns, is_sell)]: &[Pair; PAIRS_PER_TRADE]) -> Trade {
    Trade {
        id,
        first_id,
        price,
        qty,
        aggressor: if is_sell == 1 { Side::Sell } else { Side::Buy },
        transact_ns,
    }
}
