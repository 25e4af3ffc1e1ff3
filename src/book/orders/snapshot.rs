//! Publishes an order-level book a piece at a time, as orders or as levels.

use super::{Ladders, NONE, OrderStore, RestingOrder};
use crate::market::emit::{BookForm, DepthEvent, OrderFields, Origin, Sink};
use crate::market::{Flags, Kind, OrderAction, Side};

/// A snapshot under way. The book must not change before it ends.
#[derive(Clone, Debug)]
pub struct BookSnapshot(Form);

#[derive(Clone, Debug)]
enum Form {
    Levels { event: DepthEvent, sent: usize },
    Orders(Orders),
}

#[derive(Clone, Debug)]
struct Orders {
    origin: Origin,
    flags: Flags,
    update_id: i64,
    /// Levels begun, bids first.
    levels_begun: usize,
    /// The next order, or `None` before the opening record.
    next: Option<u32>,
}

impl RestingOrder {
    /// The order as the body of a record.
    #[inline]
    pub fn fields(&self, action: OrderAction, update_id: i64) -> OrderFields {
        let &Self { id, side, price, qty, priority } = self;
        OrderFields { action, order_id: id, side, price, qty, priority, update_id }
    }
}

impl BookSnapshot {
    /// Starts one. `refresh` says that it only repeats a live book for a reader who asked.
    pub fn new(form: BookForm, origin: Origin, update_id: i64, refresh: bool) -> Self {
        let flags = if refresh { Flags::SNAPSHOT | Flags::REFRESH } else { Flags::SNAPSHOT };
        Self(match form {
            BookForm::Levels => {
                Form::Levels { event: DepthEvent::new(origin, Kind::Depth, flags, update_id), sent: 0 }
            }
            BookForm::Orders => {
                Form::Orders(Orders { origin, flags, update_id, levels_begun: 0, next: None })
            }
        })
    }

    /// Publishes about `max_records` more records, and returns itself if there is more to come.
    #[must_use]
    pub fn resume(
        self,
        store: &OrderStore,
        book: &Ladders,
        sink: &mut impl Sink,
        max_records: usize,
    ) -> Option<Self> {
        match self.0 {
            Form::Orders(orders) => orders.resume(store, book, sink, max_records).map(Form::Orders).map(Self),
            Form::Levels { mut event, sent } => {
                let until = sent.saturating_add(max_records.saturating_mul(DepthEvent::LEVELS_PER_RECORD));
                for place in sent..until {
                    let Some((side, price, level)) = nth_level(store, book, place) else {
                        event.finish(sink);
                        return None;
                    };
                    event.push(sink, side, (price, level.qty));
                }
                Some(Self(Form::Levels { event, sent: until }))
            }
        }
    }

    /// Publishes all that is left.
    pub fn finish(self, store: &OrderStore, book: &Ladders, sink: &mut impl Sink) {
        let rest = self.resume(store, book, sink, usize::MAX);
        debug_assert!(rest.is_none());
    }
}

impl Orders {
    fn resume(
        mut self,
        store: &OrderStore,
        book: &Ladders,
        sink: &mut impl Sink,
        max_records: usize,
    ) -> Option<Self> {
        const NOTHING: RestingOrder = RestingOrder { id: 0, side: Side::Buy, price: 0, qty: 0, priority: 0 };
        for _ in 0..max_records {
            let (fields, first, mut next) = match self.next.map(|at| &store.index.nodes[at as usize]) {
                Some(node) => {
                    (node.order().fields(OrderAction::Put, self.update_id), Flags::NONE, node.behind)
                }
                None => (NOTHING.fields(OrderAction::Clear, self.update_id), Flags::FIRST, NONE),
            };
            if next == NONE {
                next = nth_level(store, book, self.levels_begun).map_or(NONE, |(.., level)| level.head);
                self.levels_begun += 1;
            }
            let last = if next == NONE { Flags::LAST } else { Flags::NONE };
            sink.publish(self.origin.order(fields, self.flags | first | last));
            if next == NONE {
                return None;
            }
            self.next = Some(next);
        }
        Some(self)
    }
}

/// Counts through the bids and then the asks, each best first. Gives the level with its side and price.
fn nth_level<'a>(
    store: &'a OrderStore,
    book: &Ladders,
    place: usize,
) -> Option<(Side, i64, &'a super::Level)> {
    let (side, rank) =
        place.checked_sub(book.sides[0].len()).map_or((Side::Buy, place), |rank| (Side::Sell, rank));
    let ladder = &book.sides[super::side_index(side)];
    let at = ladder.len().checked_sub(rank + 1)?;
    Some((side, super::key(side, store.pool.keys(ladder)[at]), &store.pool.levels(ladder)[at]))
}
