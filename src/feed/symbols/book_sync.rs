//! A symbol's book in step with its diffs.
//!
//! ```text
//!                    snapshot               all published
//!  AwaitingSnapshot ──────────► Publishing ───────────────► Following ──┐
//!        ▲                          ▲       a reader asks       │       │ a gap, a crossed book, a mismatch …
//!        │                          └───────────────────────────┘       │
//!        └──────────────────────────────────────────────────────────────┘
//! ```
//!
//! Diffs queue unless the book is following. It is live once it follows and has nothing queued.

use super::queue::{Offer, Queued};
use super::symbol::{BookSync, ExtensionPhase, FEWEST_DIFFS_KEPT, Fetch, Phase, SymbolHandler};
use crate::book::{DepthSnapshot, hidden_quote};
use crate::feed::adapter::{Adapter, Continuity};
use crate::feed::limits::{SECOND_NS, STABLE_NS};
use crate::feed::log_event::LogEvent;
use crate::feed::message::{Header, Levels, NO_ID, Stream};
use crate::market::emit::{Origin, Refresh, Sink};
use crate::market::{Kind, RawLevel, Reason, Side, State};

/// Resynchronisations in a row that cost no wait.
const PROMPT_RETRIES: u32 = 3;
const FIRST_RETRY_NS: u64 = SECOND_NS / 4;
const MAX_RETRY_DOUBLINGS: u32 = 8;
/// After this many, the venue's top 20 levels are more likely to mean something else than the book to be wrong.
const SUSPECT_TOP20_FAILURES: u32 = 3;

impl<A: Adapter, S: Sink> SymbolHandler<'_, A, S> {
    /// Applies or queues a diff, and says whether it was new. `None` if the book has it already.
    #[inline]
    pub(super) fn sequence_diff(
        &mut self,
        header: &Header,
        bids: impl Levels,
        asks: impl Levels,
    ) -> Option<bool> {
        let sync = &self.symbol.sync;
        match A::continuity(sync.book.update_id, header) {
            Continuity::Duplicate if sync.has_book() => return None,
            Continuity::Next if sync.is_following() => {}
            _ => return Some(self.queue_diff(*header, bids, asks)),
        }
        if let Err(reason) = self.apply(header, self.shared.arrival.recv_ns, bids.clone(), asks.clone()) {
            self.invalidate_book(reason);
            return Some(self.queue_diff(*header, bids, asks));
        }
        if self.symbol.sync.is_unverified && self.is_connected() && self.is_message_current(Stream::Depth) {
            (self.symbol.sync.is_unverified, self.symbol.sync.fetch) = (false, Fetch::Idle);
            self.shared.counters.recoveries += 1;
        }
        if self.symbol.state != State::Live || !self.symbol.sync.diffs.is_empty() {
            self.schedule();
        }
        Some(true)
    }

    /// A book that is in sync takes a snapshot from the stream only in place of diffs that never
    /// come, so that a handover disturbs no reader.
    pub(super) fn sequence_snapshot(&mut self, header: &Header, bids: impl Levels, asks: impl Levels) {
        let sync = &self.symbol.sync;
        let is_in_sync = sync.has_book() && !sync.is_unverified;
        if (sync.has_book() && header.last_id < sync.book.update_id)
            || (is_in_sync && header.last_id == sync.book.update_id)
        {
            return;
        }
        if is_in_sync {
            // It sorts after the diffs that it includes, and before the next.
            let header = Header { first_id: header.last_id.saturating_add(1), ..*header };
            self.enqueue(
                Queued { is_snapshot: true, ..self.describe(header, &bids, &asks) },
                bids.chain(asks),
            );
            return;
        }
        let (mut levels, bid_count) = (std::mem::take(&mut self.shared.dequeued), bids.len());
        levels.clear();
        if bid_count + asks.len() <= levels.capacity() {
            levels.extend(bids.chain(asks));
            self.load_book(header, levels.split_at(bid_count).into());
            self.symbol.sync.senders_lost_at_load = Some(self.shard(Stream::Depth).senders_lost);
        }
        self.shared.dequeued = levels;
    }

    /// Does the next small step towards a live book. Returns the bytes that it worked through, or 0 when done.
    pub(super) fn release_diff(&mut self) -> usize {
        const SKIP_COST_BYTES: usize = 64;
        let sync = &mut self.symbol.sync;
        if !sync.is_following() {
            return 0;
        }
        let Some(head) = sync.diffs.head(&self.shared.pool) else {
            self.go_live_if_caught_up();
            return 0;
        };
        let continuity = match head.is_snapshot {
            true if head.header.last_id <= sync.book.update_id => Continuity::Duplicate,
            true => Continuity::Gap,
            false => A::continuity(sync.book.update_id, &head.header),
        };
        match continuity {
            Continuity::Duplicate => {
                sync.diffs.skip(&mut self.shared.pool);
                SKIP_COST_BYTES
            }
            Continuity::Gap if !self.is_gap_final(Stream::Depth, &self.symbol.sync.diffs, &head) => 0,
            Continuity::Gap if !head.is_snapshot => {
                self.invalidate_book(Reason::Gap);
                0
            }
            Continuity::Gap | Continuity::Next => self.apply_queued(&head),
        }
    }

    /// Publishes the book that has just been built, and then follows the diffs from there.
    pub(super) fn start_publishing(&mut self) {
        if self.symbol.state != State::Syncing {
            self.set_state(State::Syncing, Reason::Resynchronizing);
        }
        self.symbol.checkable_id = NO_ID;
        let snapshot = self.book_snapshot(false);
        let sync = &mut self.symbol.sync;
        (sync.phase, sync.fetch) = (Phase::Publishing { snapshot, is_refresh: false }, Fetch::Idle);
        sync.built_ns = self.shared.arrival.now_ns;
        (sync.is_unverified, sync.live_reason) = (false, Reason::Synchronized);
        self.schedule();
    }

    pub(super) fn begin_refresh(&mut self) -> Refresh {
        // If it reopens, every reader gets its first snapshot anyway.
        if self.symbol.state == State::Closed {
            return Refresh::Never;
        }
        if self.symbol.state != State::Live || !self.symbol.sync.is_following() {
            return Refresh::Later;
        }
        let snapshot = self.book_snapshot(true);
        self.symbol.sync.phase = Phase::Publishing { snapshot, is_refresh: true };
        // Readers take its first record to mean "live", so no status may get in before that. A depth event
        // holds one record back, hence two.
        self.publish_piece(2);
        Refresh::Started
    }

    /// Publishes a piece of the snapshot that is under way, and says whether there is more.
    pub(super) fn publish_piece(&mut self, max_records: usize) -> bool {
        let sync = &mut self.symbol.sync;
        let Phase::Publishing { snapshot, .. } = &mut sync.phase else { return false };
        if let Some(rest) = snapshot.clone().resume(&sync.book.levels, self.sink, max_records) {
            *snapshot = rest;
            return true;
        }
        (sync.phase, self.symbol.checkable_id) = (Phase::Following, sync.book.update_id);
        self.schedule();
        false
    }

    /// Compares the book with a quote or top levels that have just reached its update id.
    #[inline(never)]
    pub(super) fn cross_check(&mut self) {
        if self.symbol.checkable_id != NO_ID && !self.matches_other_streams() {
            self.invalidate_book(Reason::Mismatch);
        }
    }

    /// Tells readers, and asks for a snapshot. Queued diffs stay, since that may be older than they are.
    #[cold]
    pub(super) fn invalidate_book(&mut self, reason: Reason) {
        if self.symbol.state == State::Closed {
            return;
        }
        self.cancel_extension();
        let (state, sync) = (self.symbol.state, &mut self.symbol.sync);
        if state == State::Live && self.shared.arrival.now_ns.saturating_sub(sync.live_since_ns) >= STABLE_NS
        {
            sync.resync_failures = 0;
        }
        if state == State::Syncing && reason == Reason::Gap {
            sync.diffs_kept = sync.diffs_kept.saturating_mul(8);
        }
        if let Some(rest) = A::RULES.rest_snapshots()
            && reason == Reason::OutOfRange
            && self.shared.deepens_snapshots
        {
            sync.target_depth = sync.target_depth.max(rest.weights.deeper(sync.book.depth));
        }
        // After an outage readers know already, and a gap is to be expected.
        if !(state == State::Stale && reason == Reason::Gap) {
            self.set_state(State::Stale, reason);
            self.log_stale(reason);
            let counters = &mut self.shared.counters;
            counters.gaps += u64::from(reason == Reason::Gap);
            counters.crossed_books += u64::from(reason == Reason::Crossed);
            counters.mismatches += u64::from(reason == Reason::Mismatch);
        }
        self.shared.counters.resyncs += 1;
        (self.symbol.sync.phase, self.symbol.checkable_id) = (Phase::AwaitingSnapshot, NO_ID);
        self.retry_snapshot(self.shared.arrival.now_ns);
    }

    /// The book's ids have begun again, so nothing that is queued for it counts.
    pub(super) fn restart_book(&mut self) {
        self.symbol.sync.diffs.clear(&mut self.shared.pool);
        self.invalidate_book(Reason::Restart);
    }

    /// Asks again, ever later after `earliest_ns`, so that one failing symbol cannot use up the venue's limits.
    pub(super) fn retry_snapshot(&mut self, earliest_ns: u64) {
        let failures = &mut self.symbol.sync.resync_failures;
        let doublings = failures.checked_sub(PROMPT_RETRIES);
        *failures = failures.saturating_add(1);
        let wait_ns = doublings.map_or(0, |doublings| FIRST_RETRY_NS << doublings.min(MAX_RETRY_DOUBLINGS));
        self.want_snapshot(earliest_ns + wait_ns);
    }

    /// The reply to any request in flight will be ignored. With no connection a snapshot would be of no use, so
    /// none is wanted yet.
    pub(super) fn want_snapshot(&mut self, at_ns: u64) {
        self.symbol.sync.fetch = if self.is_connected() { Fetch::Due { at_ns } } else { Fetch::Idle };
        if !std::mem::replace(&mut self.symbol.sync.is_listed, true) {
            self.shared.snapshot_list.push_back(self.symbol.position);
        }
    }

    pub(super) fn log_stale(&mut self, reason: Reason) {
        let (symbol, update_id) = (self.symbol.position.into(), self.symbol.sync.book.update_id);
        self.shared.log.push(LogEvent::Stale { symbol, reason, update_id });
    }

    /// The book changes before the diff is published, so that a status can take the place of a bad diff.
    #[inline]
    fn apply(
        &mut self,
        header: &Header,
        recv_ns: i64,
        bids: impl Levels,
        asks: impl Levels,
    ) -> Result<(), Reason> {
        let symbol = &mut *self.symbol;
        // Among many symbols all of this is out of the cache, and the misses may as well overlap.
        symbol.sync.book.levels.prefetch_top();
        [Side::Buy, Side::Sell].into_iter().for_each(|side| self.sink.prefetch_top(symbol.id, side, 0));
        symbol.sync.book.apply(header, bids.clone(), asks.clone())?;
        if !self.matches_other_streams() {
            return Err(Reason::Mismatch);
        }
        let origin = self.symbol.origin(header, recv_ns);
        self.publish_levels(origin, (Kind::Depth, header.last_id), bids.clone(), asks.clone());
        self.symbol.checkable_id = header.last_id;
        self.update_top_levels(&origin);
        if !matches!(self.symbol.sync.extension.phase, ExtensionPhase::Idle) {
            self.keep_for_extension(*header, bids, asks);
        }
        Ok(())
    }

    /// The snapshot that will extend the book's range may be from before this diff.
    #[inline(never)]
    fn keep_for_extension(&mut self, header: Header, bids: impl Levels, asks: impl Levels) {
        let message = self.describe(header, &bids, &asks);
        let (extension, pool) = (&mut self.symbol.sync.extension, &mut self.shared.pool);
        if extension.diffs.offer(pool, message, bids.chain(asks)) == Offer::Full {
            extension.failures = extension.failures.saturating_add(1);
            return self.cancel_extension();
        }
        // Until the request goes, only a few are needed, and more each time that those were too few.
        let kept = FEWEST_DIFFS_KEPT << (2 * extension.failures.min(4));
        match extension.phase {
            ExtensionPhase::Wanted { .. } if extension.diffs.len() > kept => extension.diffs.skip(pool),
            ExtensionPhase::Merging(_) => self.schedule(),
            _ => {}
        }
    }

    /// Takes the `head` off the queue and into the book. Returns its size in bytes.
    fn apply_queued(&mut self, head: &Queued) -> usize {
        let mut levels = std::mem::take(&mut self.shared.dequeued);
        self.symbol.sync.diffs.pop(&mut self.shared.pool, &mut levels);
        let (bids, asks) = levels.split_at(head.bid_count as usize);
        if head.is_snapshot {
            self.load_book(&head.header, [bids, asks]);
        } else if let Err(reason) =
            self.apply(&head.header, head.recv_ns, bids.iter().copied(), asks.iter().copied())
        {
            self.invalidate_book(reason);
        }
        self.shared.dequeued = levels;
        head.bytes()
    }

    fn load_book(&mut self, header: &Header, sides: [&[RawLevel]; 2]) {
        if let Err(reason) = self.symbol.sync.book.load(header, sides) {
            return self.invalidate_book(reason);
        }
        self.start_publishing();
        // Until its connection has subscribed, nobody would report the loss of that connection.
        self.symbol.sync.is_unverified = !self.is_connected();
        self.symbol.sync.senders_lost_at_load = None;
    }

    #[inline(never)]
    fn queue_diff(&mut self, header: Header, bids: impl Levels, asks: impl Levels) -> bool {
        self.enqueue(self.describe(header, &bids, &asks), bids.chain(asks))
    }

    fn describe(&self, header: Header, bids: &impl Levels, asks: &impl Levels) -> Queued {
        Queued {
            bid_count: bids.len() as u32,
            ..Queued::new(header, bids.len() + asks.len(), &self.shared.arrival)
        }
    }

    /// Says whether the message was new to the queue.
    fn enqueue(&mut self, message: Queued, levels: impl Iterator<Item = RawLevel> + Clone) -> bool {
        let mut offer = self.symbol.sync.diffs.offer(&mut self.shared.pool, message, levels.clone());
        if offer == Offer::Full {
            self.shared.counters.queue_overflows += 1;
            if self.symbol.sync.has_book() {
                self.invalidate_book(Reason::Capacity);
            }
            // The snapshot to come needs the newest diffs most.
            let (diffs, pool) = (&mut self.symbol.sync.diffs, &mut self.shared.pool);
            while offer == Offer::Full && !diffs.is_empty() {
                diffs.skip(pool);
                offer = diffs.offer(pool, message, levels.clone());
            }
        }
        self.shared.counters.queued_messages += u64::from(offer == Offer::Queued);
        let sync = &mut self.symbol.sync;
        if sync.has_book() {
            // This also hurries a refresh along, since the diff now waits for it.
            self.schedule();
        } else if !matches!(sync.fetch, Fetch::InFlight(_)) && sync.diffs.len() > sync.diffs_kept {
            sync.diffs.skip(&mut self.shared.pool);
        }
        offer != Offer::Duplicate
    }

    /// With nothing queued, a book that is not live yet either becomes so or turns out to be wrong.
    fn go_live_if_caught_up(&mut self) {
        if self.symbol.state == State::Live || self.symbol.sync.is_unverified {
            return;
        }
        let update_id = self.symbol.sync.book.update_id;
        if update_id < self.symbol.cursor(Stream::Depth).id {
            return self.invalidate_book(Reason::Capacity);
        }
        if !self.matches_other_streams() {
            return self.invalidate_book(Reason::Mismatch);
        }
        let origin = self.book_origin();
        self.update_top_levels(&origin);
        self.correct_quote(&origin);
        self.symbol.snapshot_id = update_id;
        self.set_state(State::Live, self.symbol.sync.live_reason);
        let sync = &mut self.symbol.sync;
        (sync.diffs_kept, sync.live_since_ns) = (FEWEST_DIFFS_KEPT, self.shared.arrival.now_ns);
        self.shared.log.push(LogEvent::Live { symbol: self.symbol.position.into(), update_id });
    }

    #[inline]
    fn matches_other_streams(&mut self) -> bool {
        let BookSync { book, top20, .. } = &self.symbol.sync;
        let same_scale = self.symbol.cursor(Stream::BestBidAsk).exponents == Some(book.exponents);
        let quote = self.symbol.recent_quotes.iter().find(|quote| same_scale && quote.0 == book.update_id);
        let is_comparable = self.shared.checks_top20
            && (top20.update_id, top20.exponents) == (book.update_id, book.exponents);
        self.shared.counters.checks += u64::from(quote.is_some()) + u64::from(is_comparable);
        if quote.is_some_and(|quote| !book.matches_quote(quote.1)) {
            return false;
        }
        let matches = !is_comparable || book.matches_top20(top20);
        if !matches {
            self.count_top20_failure();
        }
        matches
    }

    #[cold]
    fn count_top20_failure(&mut self) {
        let sync = &mut self.symbol.sync;
        let is_fresh = self.shared.arrival.now_ns - sync.built_ns < STABLE_NS;
        sync.top20_failures = if is_fresh { sync.top20_failures.saturating_add(1) } else { 0 };
        if sync.top20_failures == SUSPECT_TOP20_FAILURES {
            self.shared.log.push(LogEvent::CrossCheckKeepsFailing { symbol: self.symbol.position.into() });
        }
    }

    #[inline]
    fn update_top_levels(&mut self, origin: &Origin) {
        let book = &self.symbol.sync.book;
        self.sink.set_top(origin, book.update_id, book.table_levels(0), book.table_levels(1));
    }

    /// Keeps the table from showing, as live, a quote from before an outage, or none for a quiet symbol.
    fn correct_quote(&mut self, origin: &Origin) {
        let book = &self.symbol.sync.book;
        if self.shared.takes(Stream::BestBidAsk)
            && let Some(quote) =
                hidden_quote(&self.symbol.shown_quote(), &book.levels, book.update_id, origin)
        {
            self.set_quote(quote);
        }
    }

    pub(super) fn book_snapshot(&self, is_refresh: bool) -> DepthSnapshot {
        let book = &self.symbol.sync.book;
        DepthSnapshot::new(self.book_origin(), book.update_id, is_refresh).complete_to(book.complete_to)
    }

    /// A snapshot has no time of its own, but one that stands at the newest diff has that diff's.
    fn book_origin(&self) -> Origin {
        let (book, newest) = (&self.symbol.sync.book, self.symbol.cursor(Stream::Depth));
        let event_ns = if newest.id == book.update_id { newest.event_ns } else { 0 };
        let header = Header { event_ns, exponents: book.exponents, ..Header::default() };
        self.symbol.origin(&header, self.shared.arrival.recv_ns)
    }
}
