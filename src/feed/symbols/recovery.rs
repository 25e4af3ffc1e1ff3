//! What happens to a symbol between its messages: outages, the snapshots that end them, and timeouts.

use super::symbol::{Fetch, Symbol, SymbolHandler};
use crate::feed::adapter::Adapter;
use crate::feed::book::Book;
use crate::feed::limits::{RECOVERY_NS, REPLY_TIMEOUT_NS};
use crate::feed::message::{NO_ID, Stream};
use crate::feed::refusal::Refusal;
use crate::feed::rules::BookSource;
use crate::feed::snapshot::{Purpose, SnapshotRequest};
use crate::market::emit::Sink;
use crate::market::{Reason, State};

impl<A: Adapter, S: Sink> SymbolHandler<'_, A, S> {
    /// Takes a book that was built on another thread, and leaves in its place one that is no longer needed.
    pub fn on_rest_snapshot(&mut self, book: &mut Box<Book>) {
        if self.symbol.sync.fetch != Fetch::InFlight {
            return;
        }
        if let Err(reason) = book.validate() {
            return self.invalidate_book(reason);
        }
        std::mem::swap(&mut self.symbol.sync.book, book);
        self.start_publishing();
    }

    /// A request for a book has failed.
    pub fn on_snapshot_failed(&mut self, refusal: Option<Refusal>) {
        if self.symbol.sync.fetch != Fetch::InFlight {
            return;
        }
        if refusal.is_some_and(Refusal::is_permanent) {
            self.set_state(State::Stale, Reason::Refused);
        }
        self.retry_snapshot(self.shared.arrival.now_ns);
    }

    /// The book is kept: if the next diff follows on, nothing was missed.
    pub(super) fn on_outage(&mut self, reason: Reason) {
        let sync = &mut self.symbol.sync;
        (sync.is_unverified, sync.fetch) = (true, Fetch::Idle);
        sync.live_reason = Reason::Recovered;
        self.symbol.awaited_stream = None;
        self.set_state(State::Stale, reason);
    }

    /// One of its shards has a new active connection.
    pub(super) fn on_connected(&mut self) {
        if !self.is_connected() {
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

    /// Ends any wait that has run out. Says whether its diffs have stopped while its other streams move on.
    pub(super) fn check_timeouts(&mut self, stall_timeout_ns: u64) -> bool {
        let symbol = &*self.symbol;
        // A wait for a missing message ends with time, or with the connection that it was for.
        if !symbol.early_trades.is_empty() || (symbol.checkable_id != NO_ID && !symbol.sync.diffs.is_empty())
        {
            self.schedule();
        }
        let has_stalled = self.shared.keeps_books
            && self.symbol.time_behind_ns(self.shared.arrival.now_ns) >= stall_timeout_ns;
        if has_stalled {
            self.log_stale(Reason::Silence);
            self.symbol.sync.senders_lost_at_load = None;
            self.on_outage(Reason::Silence);
        }
        has_stalled
    }

    /// With no snapshot to be had, a quote from before an outage stays stale until the next one comes.
    fn resume_without_book(&mut self) {
        let symbol = &mut *self.symbol;
        if symbol.state == State::Live {
            return;
        }
        let has_data = |stream: &Stream| symbol.state == State::Stale && symbol.cursor(*stream).id != NO_ID;
        symbol.awaited_stream = [Stream::BestBidAsk, Stream::Depth20].into_iter().find(has_data);
        if symbol.awaited_stream.is_none() {
            self.set_state(State::Live, Reason::Synchronized);
        }
    }
}

impl Symbol {
    pub fn snapshot_request(&self, depth: u32, purpose: Purpose) -> SnapshotRequest {
        let streams = [Stream::Depth, Stream::Depth20, Stream::BestBidAsk];
        let exponents = streams.into_iter().find_map(|stream| self.cursor(stream).exponents);
        SnapshotRequest { symbol: self.position.into(), depth, exponents, purpose }
    }

    /// How long a live book has stood still although quotes or top levels show that the venue's has moved.
    fn time_behind_ns(&mut self, now_ns: u64) -> u64 {
        let newest_id = self.cursor(Stream::BestBidAsk).id.max(self.cursor(Stream::Depth20).id);
        let (book_id, since) = (self.checkable_id, &mut self.sync.behind_since);
        *since = (self.state == State::Live && newest_id > book_id)
            .then(|| since.filter(|(id, _)| *id == book_id).unwrap_or((book_id, now_ns)));
        since.map_or(0, |(_, since_ns)| now_ns - since_ns)
    }
}
