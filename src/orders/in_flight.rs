//! The requests that await an answer.

use std::collections::VecDeque;

use super::{ClientOrderId, Event, Fate, RequestId, Unanswered};

/// Requests that add risk stop here.
const MAX_REQUESTS: usize = 1024;
/// Cancels stop here, which leaves room to cancel a member's 2,000 open orders one by one.
pub(super) const MAX_WITH_CANCELS: usize = 4096;

/// In the order sent, so ids rise.
pub(super) struct InFlight(VecDeque<Entry>);

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub request: RequestId,
    pub client_order_id: Option<ClientOrderId>,
    pub sequence: i64,
    /// Where its frame ends in the connection's byte stream.
    pub end_offset: u64,
    /// Whether it belongs to a connection that has died.
    pub is_in_doubt: bool,
    /// Whether messages have been missed since it was sent.
    pub may_have_missed_answer: bool,
}

impl InFlight {
    pub fn new() -> Self {
        Self(VecDeque::with_capacity(MAX_WITH_CANCELS))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn has_room(&self, for_cancel: bool) -> bool {
        self.0.len() < if for_cancel { MAX_WITH_CANCELS } else { MAX_REQUESTS }
    }

    #[inline]
    pub fn push(&mut self, entry: Entry) {
        self.0.push_back(entry);
    }

    /// Takes out the request that `event` answers.
    ///
    /// A copy of another session's answer may bear the same id by chance. It is about another order, and loses the id.
    #[inline]
    pub fn answer(&mut self, event: &mut Event) {
        let Some(id) = event.request() else { return };
        let Ok(place) = self.0.binary_search_by_key(&id, |entry| entry.request) else { return };
        let asked = self.0[place].client_order_id;
        match event {
            Event::Order(order) if asked != Some(order.client_order_id) => order.request = None,
            // A cancel by the venue's id has no id of ours to compare.
            Event::Canceled(order) if asked.is_some_and(|id| id != order.client_order_id) => {
                order.request = None
            }
            _ => _ = self.0.remove(place),
        }
        // Start again at the front, so that a quiet session keeps reusing one warm cache line.
        if self.0.is_empty() {
            self.0.clear();
        }
    }

    /// Takes out the latest request with this sequence number. Numbers repeat after a reset.
    pub fn remove_by_sequence(&mut self, sequence: i64) -> Option<Entry> {
        self.0.remove(self.0.iter().rposition(|entry| entry.sequence == sequence)?)
    }

    pub fn note_missed(&mut self) {
        self.0.iter_mut().for_each(|entry| entry.may_have_missed_answer = true);
    }

    /// Reports the requests of a connection that died after `written` bytes.
    pub fn connection_died(&mut self, written: u64, events: &mut Vec<Event>) {
        self.0.retain_mut(|entry| {
            if !entry.is_in_doubt {
                entry.is_in_doubt = entry.end_offset <= written;
                events.push(entry.report(if entry.is_in_doubt { Fate::InDoubt } else { Fate::NotSent }));
            }
            entry.is_in_doubt
        });
    }

    /// Gives up on the requests whose answers the replay should have held.
    pub fn caught_up(&mut self, events: &mut Vec<Event>) {
        self.0.retain(|entry| {
            let is_over = entry.is_in_doubt || entry.may_have_missed_answer;
            if is_over {
                events.push(entry.report(if entry.may_have_missed_answer {
                    Fate::Unknown
                } else {
                    Fate::Lost
                }));
            }
            !is_over
        });
    }
}

impl Entry {
    fn report(&self, fate: Fate) -> Event {
        Event::Unanswered(Unanswered { request: self.request, client_order_id: self.client_order_id, fate })
    }
}
