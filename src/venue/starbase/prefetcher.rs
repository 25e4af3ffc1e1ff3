//! Prefetches what later messages will touch while earlier ones are applied: those of a packet, or of a batch of packets.
//!
//! A change to a large market is a chain of five cache misses. Here the chains of several messages overlap.

use super::books::Books;
use super::subscriptions::Subscription;
use super::wire::OrderKey;
use crate::book::orders::PrefetchHint;
use crate::cache::prefetch;
use crate::market::TOP_LEVELS;
use crate::market::emit::Sink;

/// As many deletes as fit a datagram.
const MAX_CHANGES: usize = 44;
/// How many changes ahead each stage runs.
const DISTANCES: [usize; 5] = [24, 18, 12, 8, 4];

#[derive(Debug)]
pub(super) struct Prefetcher {
    changes: Vec<Change>,
    applied: usize,
    /// How many changes each stage has prefetched for.
    fetched: [usize; DISTANCES.len()],
}

#[derive(Clone, Copy, Debug)]
struct Change {
    key: OrderKey,
    /// Its book's position.
    at: Option<u32>,
    place: Option<PrefetchHint>,
}

impl Prefetcher {
    pub fn new() -> Self {
        Self { changes: Vec::with_capacity(MAX_CHANGES), applied: 0, fetched: [0; _] }
    }

    /// Fetches for the first change alone, so that the others do not delay its record.
    #[inline]
    pub fn begin(&mut self, keys: impl Iterator<Item = OrderKey>, books: &Books) {
        self.changes.clear();
        self.changes.extend(keys.take(MAX_CHANGES).map(|key| Change { key, at: None, place: None }));
        (self.applied, self.fetched) = (0, [0; _]);
        self.fetch_orders(books);
    }

    /// A change has been applied, or passed over.
    #[inline(always)]
    pub fn advance(&mut self, books: &Books, sink: &impl Sink) {
        self.applied += 1;
        self.fetch_orders(books);
        self.fetch_levels(books, sink);
    }

    #[inline(always)]
    fn fetch_orders(&mut self, books: &Books) {
        for Change { key, .. } in self.due(0) {
            books.subscriptions.prefetch(key.venue_id);
            books.store.prefetch_bucket(key.order_id);
        }
        for change in self.due(1) {
            if let Some(Subscription::Book(at)) = books.subscriptions.get(change.key.venue_id) {
                change.at = Some(at);
                prefetch(&books.all[at as usize].ladders);
                prefetch(&books.all[at as usize].changed_seq);
                books.store.prefetch_order(change.key.order_id);
            }
        }
        for &mut Change { key, at, .. } in self.due(2) {
            if let Some(at) = at {
                books.store.prefetch_prices(&books.all[at as usize].ladders, key.side, key.order_id);
            }
        }
    }

    #[inline(always)]
    fn fetch_levels(&mut self, books: &Books, sink: &impl Sink) {
        for Change { key, at, place } in self.due(3) {
            let Some(book) = at.map(|at| &books.all[at as usize]) else { continue };
            let found = books.store.prefetch_levels(&book.ladders, key.side, key.order_id, key.price);
            if found.rank < TOP_LEVELS {
                books.store.prefetch_top(&book.ladders, key.side);
                sink.prefetch_top(book.id, key.side, found.rank);
            }
            *place = Some(found);
        }
        for change in self.due(4) {
            if let Some((at, place)) = change.at.zip(change.place) {
                books.store.prefetch_queue(&books.all[at as usize].ladders, change.key.side, place);
            }
        }
    }

    /// The changes that have come within a stage's distance.
    #[inline(always)]
    fn due(&mut self, stage: usize) -> &mut [Change] {
        let end = self.changes.len().min(if self.applied == 0 { 1 } else { self.applied + DISTANCES[stage] });
        let start = std::mem::replace(&mut self.fetched[stage], end).max(self.applied).min(end);
        &mut self.changes[start..end]
    }
}
