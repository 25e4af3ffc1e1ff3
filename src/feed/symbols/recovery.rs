//! What happens to a symbol between its messages: outages, and the snapshots that end them.

use super::symbol::{Fetch, SymbolHandler};
use crate::feed::adapter::Adapter;
use crate::feed::book::Book;
use crate::feed::limits::{RECOVERY_NS, REPLY_TIMEOUT_NS};
use crate::feed::message::{NO_ID, Stream};
use crate::feed::refusal::Refusal;
use crate::feed::rules::BookSource;
use crate::market::emit::Sink;
use crate::market::{Reason, State};

impl<A: Adapter, S: Sink> SymbolHandler<'_, A, S> {
    /// Takes the reply to request `id`: a book that was built on another thread, or else any refusal.
    pub fn on_rest_snapshot(&mut self, id: u64, outcome: Result<Box<Book>, Option<Refusal>>) {
        let is_awaited = self.symbol.sync.fetch == Fetch::InFlight(id);
        match outcome {
            Ok(mut book) => {
                match book.validate() {
                    _ if !is_awaited => {}
                    Err(reason) => self.invalidate_book(reason),
                    Ok(()) => {
                        std::mem::swap(&mut self.symbol.sync.book, &mut book);
                        self.start_publishing();
                    }
                }
                self.shared.garbage.push(book);
            }
            Err(refusal) if is_awaited => {
                if refusal.is_some_and(Refusal::is_permanent) {
                    self.set_state(State::Stale, Reason::Refused);
                }
                self.retry_snapshot(self.shared.arrival.now_ns);
            }
            Err(_) => {}
        }
    }

    /// The book is kept: if the next diff follows on, nothing was missed.
    pub(super) fn on_outage(&mut self, reason: Reason) {
        if self.symbol.state == State::Closed {
            return;
        }
        self.cancel_extension();
        let sync = &mut self.symbol.sync;
        (sync.is_unverified, sync.fetch) = (true, Fetch::Idle);
        sync.live_reason = Reason::Recovered;
        (self.symbol.awaited_stream, self.symbol.watch.probe_id) = (None, None);
        self.set_state(State::Stale, reason);
    }

    /// One of its shards has a new active connection, or a stream that had stopped has resumed.
    pub(super) fn on_connected(&mut self) {
        if self.symbol.watch.retry.is_none() {
            self.symbol.watch.stopped = None;
        }
        if self.symbol.state == State::Closed || !self.is_connected() {
            return;
        }
        if !self.shared.keeps_books {
            return self.resume_without_book();
        }
        let (sync, now_ns) = (&self.symbol.sync, self.shared.arrival.now_ns);
        if sync.fetch != Fetch::Idle || (sync.has_book() && !sync.is_unverified) {
            return;
        }
        let is_from_open_connection =
            sync.senders_lost_at_load == Some(self.shard(Stream::Depth).senders_lost);
        match A::RULES.book_source {
            BookSource::Rest(_) if sync.has_book() => self.want_snapshot(now_ns + RECOVERY_NS),
            BookSource::Rest(_) => self.want_snapshot(now_ns),
            BookSource::Stream { .. } if sync.has_book() && is_from_open_connection => {
                self.symbol.sync.is_unverified = false;
                self.schedule();
            }
            // This connection's own snapshot should be on its way.
            BookSource::Stream { .. } => self.want_snapshot(now_ns + REPLY_TIMEOUT_NS),
        }
    }

    /// A wait for a missing message ends with time, or with the connection that it was for.
    pub(super) fn check_queues(&mut self) {
        let symbol = &*self.symbol;
        if !symbol.early_trades.is_empty() || (symbol.checkable_id != NO_ID && !symbol.sync.diffs.is_empty())
        {
            self.schedule();
        }
    }

    /// With no book, a quote from before an outage stays stale until the next one comes, or a probe replaces it.
    fn resume_without_book(&mut self) {
        let symbol = &mut *self.symbol;
        if symbol.state == State::Live {
            return;
        }
        let has_data = |stream: &Stream| {
            symbol.cursor(*stream).id != NO_ID || (symbol.watch.is_seeded && self.shared.takes(*stream))
        };
        symbol.awaited_stream = [Stream::BestBidAsk, Stream::Depth20]
            .into_iter()
            .find(has_data)
            .filter(|_| symbol.sync.is_unverified);
        (symbol.watch.probed_ns, symbol.watch.seed_attempts) = (self.shared.arrival.now_ns, 0);
        if symbol.awaited_stream.is_none() {
            self.set_state(State::Live, Reason::Synchronized);
        }
    }
}
