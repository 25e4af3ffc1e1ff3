//! What to do with the messages about each of the venue's ids.

use std::collections::VecDeque;

use super::id_map::IdMap;

/// Unwanted instruments are remembered so that their messages cost one lookup. Beyond this many, the oldest is
/// forgotten until its next definition.
const MAX_IGNORED: usize = 32_768;

#[derive(Debug)]
pub(super) struct Subscriptions {
    by_venue_id: IdMap<Subscription>,
    /// Oldest first.
    ignored: VecDeque<i64>,
    has_forgotten: bool,
}

/// Whether a defined instrument has a book.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Subscription {
    /// Its position in `Books::all`.
    Book(u32),
    /// It matches no pattern, or there was no room.
    Ignored,
}

impl Subscriptions {
    pub fn with_capacity(books: usize) -> Self {
        Self {
            by_venue_id: IdMap::with_capacity(books + MAX_IGNORED),
            ignored: VecDeque::with_capacity(MAX_IGNORED),
            has_forgotten: false,
        }
    }

    #[inline]
    pub fn get(&self, venue_id: i64) -> Option<Subscription> {
        self.by_venue_id.get(venue_id)
    }

    #[inline]
    pub fn prefetch(&self, venue_id: i64) {
        self.by_venue_id.prefetch(venue_id);
    }

    pub fn is_ignored(&self, venue_id: i64) -> bool {
        self.get(venue_id) == Some(Subscription::Ignored)
    }

    /// Whether an unknown id may have been known once, in which case its messages of that time were not buffered.
    pub fn has_forgotten(&self) -> bool {
        self.has_forgotten
    }

    pub fn add_book(&mut self, venue_id: i64, at: usize) {
        self.by_venue_id.insert(venue_id, Subscription::Book(at as u32));
    }

    pub fn remove_book(&mut self, venue_id: i64, at: usize) {
        self.forget(venue_id, Subscription::Book(at as u32));
    }

    pub fn ignore(&mut self, venue_id: i64) {
        if self.is_ignored(venue_id) {
            return;
        }
        if self.ignored.len() == MAX_IGNORED
            && let Some(oldest) = self.ignored.pop_front()
        {
            self.forget(oldest, Subscription::Ignored);
        }
        self.ignored.push_back(venue_id);
        self.by_venue_id.insert(venue_id, Subscription::Ignored);
    }

    /// An id that has been renamed since has another subscription, which stays.
    fn forget(&mut self, venue_id: i64, subscription: Subscription) {
        self.has_forgotten |= self.by_venue_id.remove_entry(venue_id, subscription);
    }
}
