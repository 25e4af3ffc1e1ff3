//! A symbol's trades: each once, in order, and a status for any that are missing.

use super::queue::Offer;
use super::symbol::{NO_ID, Symbol};
use super::{Arrival, Context};
use crate::market::emit::{Sink, TradeFields};
use crate::market::{NULL, Reason};
use crate::venue::binance::Notice;
use crate::venue::binance::Stream;
use crate::venue::binance::decode::{Header, Message, Trades};

impl Symbol {
    #[inline]
    pub(super) fn on_trades(
        &mut self,
        (trades, header): (Trades<'_>, &Header<'_>),
        frame: &[u8],
        arrival: &Arrival,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) -> bool {
        self.advance(Stream::Trade, header, arrival, cx, sink);
        if header.last_id <= self.last_trade_id {
            return false;
        }
        let is_alone = cx.shards[usize::from(self.shard)].senders == arrival.sender;
        if self.trades_missing_before(header.first_id) > 0 && !(is_alone && self.early_trades.is_empty()) {
            match self.early_trades.offer(&mut cx.pool, frame, header, arrival) {
                Offer::Full => self.stop_waiting_for_trades(header.first_id, cx, sink),
                offer => {
                    cx.counters.queued_messages += u64::from(offer == Offer::Queued);
                    self.schedule(cx);
                    return offer == Offer::Queued;
                }
            }
        }
        self.publish_trades(trades, header, arrival.recv_ns, cx, sink);
        if !self.early_trades.is_empty() {
            self.schedule(cx);
        }
        true
    }

    /// Publishes the first waiting message if its turn has come. Returns its size, or 0 if there was none.
    pub(super) fn release_trades(&mut self, now_ns: u64, cx: &mut Context, sink: &mut impl Sink) -> usize {
        let Some(head) = self.early_trades.head(&cx.pool) else { return 0 };
        if self.trades_missing_before(head.first_id) > 0
            && !self.is_hole_final(&self.early_trades, &head, now_ns, cx)
        {
            return 0;
        }
        self.publish_waiting_trades(head.recv_ns, cx, sink)
    }

    /// Never loses a trade that did arrive: with no room to wait, the hole before it is reported.
    #[cold]
    fn stop_waiting_for_trades(&mut self, before_id: i64, cx: &mut Context, sink: &mut impl Sink) {
        cx.counters.queue_overflows += 1;
        while let Some(head) = self.early_trades.head(&cx.pool).filter(|head| head.first_id < before_id) {
            self.publish_waiting_trades(head.recv_ns, cx, sink);
        }
    }

    fn publish_waiting_trades(&mut self, recv_ns: i64, cx: &mut Context, sink: &mut impl Sink) -> usize {
        let mut frame = std::mem::take(&mut cx.frame);
        self.early_trades.pop(&mut cx.pool, &mut frame);
        if let Ok(Message::Trades(trades)) = Message::decode(&frame)
            && let Some(header) = trades.header()
        {
            self.publish_trades(trades, &header, recv_ns, cx, sink);
        }
        cx.frame = frame;
        cx.frame.len()
    }

    #[inline]
    fn publish_trades(
        &mut self,
        trades: Trades<'_>,
        header: &Header<'_>,
        recv_ns: i64,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) {
        let (origin, transact_ns) = (self.origin(header, recv_ns), trades.transact_ns());
        for trade in trades.iter() {
            if trade.id <= self.last_trade_id {
                continue;
            }
            let missed = self.trades_missing_before(trade.id);
            if missed > 0 {
                sink.publish(origin.status(self.state, Reason::TradeGap, missed));
                cx.counters.trade_gaps += 1;
                cx.counters.trades_missed = cx.counters.trades_missed.saturating_add(missed);
                cx.notices.push(Notice::TradeGap {
                    symbol: self.position.into(),
                    missed,
                    trade_id: trade.id,
                });
            }
            let fields = TradeFields {
                trade_id: trade.id,
                price: trade.price,
                qty: trade.qty,
                aggressor: trade.aggressor,
                liquidation: false,
                transact_ns,
                maker_order_id: NULL,
                taker_order_id: NULL,
            };
            sink.publish(origin.trade(fields, trade.id == header.last_id));
            self.last_trade_id = trade.id;
        }
        sink.end_message(&origin);
    }

    #[inline]
    fn trades_missing_before(&self, id: i64) -> u64 {
        if self.last_trade_id == NO_ID || id <= self.last_trade_id {
            0
        } else {
            id.abs_diff(self.last_trade_id) - 1
        }
    }
}
