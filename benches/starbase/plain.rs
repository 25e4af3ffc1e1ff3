//! The book that one would write first: a `HashMap` of orders, and `BTreeMap`s of levels and of their queues.
//!
//! It decodes with the same codec and publishes the same records. It is spared sequencing and recovery.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap};

use spinfeed::internals::book::RestingOrder;
use spinfeed::internals::emit::{DepthEvent, Origin, Sink};
use spinfeed::internals::venue::starbase::codec::Message;
use spinfeed::internals::venue::starbase::wire::{Frame, Packet};
use spinfeed::market::{Flags, InstrumentId, Kind, OrderAction, Side};

const TOP_LEVELS: usize = 10;

#[derive(Default)]
pub struct PlainBooks {
    books: HashMap<i64, Book>,
    orders: HashMap<i64, RestingOrder>,
}

#[derive(Default)]
struct Book {
    id: InstrumentId,
    /// Keyed so that the best comes first on both sides.
    sides: [BTreeMap<i64, Level>; 2],
    quote: [(i64, i64); 2],
}

#[derive(Default)]
struct Level {
    qty: i64,
    /// Order ids by priority.
    queue: BTreeMap<i64, i64>,
}

/// What a book message says. Only a put says everything.
#[inline]
pub fn decode(frame: &Frame<'_>) -> Option<(OrderAction, RestingOrder)> {
    let side = frame.book_side()?;
    let order = |id, price, qty, priority| RestingOrder { id, side, price, qty, priority };
    macro_rules! put {
        ($it:ident) => {
            order($it.order_id(), $it.price(), $it.quantity_mantissa(), $it.sort_order_id())
        };
    }
    Some(match frame.decode().ok()? {
        Message::BidPut(it) => (OrderAction::Put, put!(it)),
        Message::AskPut(it) => (OrderAction::Put, put!(it)),
        Message::BidQtyReduced(it) => {
            (OrderAction::Reduce, order(it.order_id(), 0, it.quantity_mantissa(), 0))
        }
        Message::AskQtyReduced(it) => {
            (OrderAction::Reduce, order(it.order_id(), 0, it.quantity_mantissa(), 0))
        }
        Message::BidDelete(it) => (OrderAction::Delete, order(it.order_id(), 0, 0, 0)),
        Message::AskDelete(it) => (OrderAction::Delete, order(it.order_id(), 0, 0, 0)),
        _ => return None,
    })
}

impl PlainBooks {
    pub fn order_count(&self) -> usize {
        self.orders.len()
    }

    /// Takes a snapshot's datagram or an incremental one.
    pub fn on_datagram(&mut self, datagram: &[u8], recv_ns: i64, sink: &mut impl Sink) {
        for (seq, frame) in Packet::parse(datagram).expect("a sound packet").frames() {
            let Some(((action, said), venue_id)) = decode(&frame).zip(frame.instrument_id()) else {
                continue;
            };
            let id = InstrumentId(self.books.len() as u32);
            let book = self.books.entry(venue_id).or_insert_with(|| Book { id, ..Book::default() });
            let before = match action {
                OrderAction::Put => self.orders.insert(said.id, said),
                OrderAction::Delete => self.orders.remove(&said.id),
                _ => (self.orders.get_mut(&said.id))
                    .map(|order| std::mem::replace(order, RestingOrder { qty: said.qty, ..*order })),
            };
            let after = match action {
                OrderAction::Put => said,
                _ => RestingOrder { qty: said.qty, ..before.expect("a known order") },
            };
            let event_ns = frame.header.transact_time;
            let origin =
                Origin { instrument: book.id, price_exponent: -9, qty_exponent: 0, event_ns, recv_ns };
            let flags = Flags::FIRST | Flags::LAST | Flags::END_OF_TRANSACTION;
            sink.publish(origin.order(after.fields(action, seq), flags));
            book.change(action, before, after, &origin, seq, sink);
            sink.end_message(&origin);
        }
    }
}

impl Book {
    fn change(
        &mut self,
        action: OrderAction,
        before: Option<RestingOrder>,
        after: RestingOrder,
        origin: &Origin,
        seq: i64,
        sink: &mut impl Sink,
    ) {
        let side = after.side;
        let levels = &mut self.sides[usize::from(side == Side::Sell)];
        let mut changed = [None, None];
        if let Some(before) = before {
            let Entry::Occupied(mut entry) = levels.entry(key(side, before.price)) else {
                panic!("no level")
            };
            let level = entry.get_mut();
            if action == OrderAction::Reduce {
                level.qty += after.qty;
            } else {
                level.queue.remove(&before.priority);
            }
            level.qty -= before.qty;
            let qty = if level.qty == 0 { entry.remove().qty } else { level.qty };
            changed[0] = Some((key(side, before.price), qty));
        }
        if action == OrderAction::Put {
            let level = levels.entry(key(side, after.price)).or_default();
            level.qty += after.qty;
            level.queue.insert(after.priority, after.id);
            changed = [
                changed[0].filter(|left| left.0 != key(side, after.price)),
                Some((key(side, after.price), level.qty)),
            ];
        }
        changed.sort_unstable();
        let mut event = DepthEvent::new(*origin, Kind::Depth, Flags::NONE, seq);
        changed.iter().flatten().for_each(|&(level, qty)| event.push(sink, side, (key(side, level), qty)));
        event.finish(sink);
        let best_changed = changed[0].or(changed[1]).map_or(0, |(level, _)| level);
        let rank = levels.keys().take(TOP_LEVELS).take_while(|&&level| level < best_changed).count();
        if rank < TOP_LEVELS {
            let quote = [Side::Buy, Side::Sell].map(|side| self.levels(side).next().unwrap_or_default());
            if std::mem::replace(&mut self.quote, quote) != quote {
                sink.publish(origin.bbo(seq, quote[0], quote[1]));
            }
            let unchanged = if side == Side::Buy { [rank, TOP_LEVELS] } else { [TOP_LEVELS, rank] };
            sink.amend_top(origin, seq, unchanged, self.levels(Side::Buy), self.levels(Side::Sell));
        }
    }

    fn levels(&self, side: Side) -> impl ExactSizeIterator<Item = (i64, i64)> {
        self.sides[usize::from(side == Side::Sell)].iter().map(move |(&at, level)| (key(side, at), level.qty))
    }
}

fn key(side: Side, price: i64) -> i64 {
    if side == Side::Buy { -price } else { price }
}
