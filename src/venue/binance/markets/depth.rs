//! A symbol's book in step with its diffs.
//!
//! ```text
//!             snapshot               all published
//!  Unbuilt ─────────────► Publishing ─────────────► Following ──┐
//!     ▲                       ▲      a reader asks      │       │ a gap, a crossed book, a mismatch …
//!     │                       └─────────────────────────┘       │
//!     └─────────────────────────────────────────────────────────┘
//! ```
//!
//! Diffs queue unless the book is following. It is live once it follows and has nothing queued.

use super::book::{Book, Picture};
use super::queue::{Offer, Queue};
use super::symbol::{NO_ID, Symbol, publish_levels};
use super::{Arrival, Context};
use crate::book::DepthSnapshot;
use crate::market::emit::{Origin, Refresh, Sink};
use crate::market::{Kind, Reason, Side, State};
use crate::venue::binance::Notice;
use crate::venue::binance::Stream;
use crate::venue::binance::decode::{Diff, Message};
use crate::venue::binance::limits::{SECOND_NS, STABLE_NS};
use crate::venue::binance::rest;

/// Until its snapshot has been asked for, a book keeps only enough diffs to make up for REST lagging a little.
const FEWEST_DIFFS_KEPT: u32 = 8;
/// Resynchronisations in a row that cost no wait.
const PROMPT_RETRIES: u32 = 3;
const FIRST_RETRY_NS: u64 = SECOND_NS / 4;
const MAX_RETRY_DOUBLINGS: u32 = 8;

/// All that a symbol keeps for its book.
pub(super) struct Depth {
    pub book: Box<Book>,
    pub phase: Phase,
    pub diffs: Queue,
    pub picture: Picture,
    /// An outage may have hidden a change. The next diff or a snapshot will tell.
    pub is_in_doubt: bool,
    /// What to say when it goes live.
    pub good_news: Reason,
    pub fetch: Fetch,
    /// Whether it is in the list of books that want a snapshot.
    pub is_listed: bool,
    pub snapshot_depth: u32,
    /// The book's update id when other streams were seen to be ahead of it, and when that was.
    pub behind_since: Option<(i64, u64)>,
    /// Grows whenever a snapshot turns out to be older than the diffs kept for it.
    diffs_kept: u32,
    /// The venue's last quote, once the table shows a correction in its place.
    replaced_quote_id: i64,
    setbacks: u32,
    live_since_ns: u64,
}

pub(super) enum Phase {
    Unbuilt,
    Publishing(DepthSnapshot),
    Following,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fetch {
    Idle,
    Due { at_ns: u64 },
    InFlight,
}

impl Depth {
    pub fn new(snapshot_depth: u32) -> Self {
        Self {
            book: Box::default(),
            phase: Phase::Unbuilt,
            diffs: Queue::EMPTY,
            picture: Picture::NONE,
            is_in_doubt: false,
            good_news: Reason::Synchronized,
            fetch: Fetch::Idle,
            is_listed: false,
            snapshot_depth,
            behind_since: None,
            diffs_kept: FEWEST_DIFFS_KEPT,
            replaced_quote_id: NO_ID,
            setbacks: 0,
            live_since_ns: 0,
        }
    }

    /// With L the book's id, a diff applies when U <= L + 1 <= u. This is the left half.
    #[inline]
    fn reaches(&self, first_id: i64) -> bool {
        first_id <= self.book.update_id.saturating_add(1)
    }
}

impl Symbol {
    #[inline]
    pub(super) fn on_diff(
        &mut self,
        diff: Diff<'_>,
        frame: &[u8],
        arrival: &Arrival,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) -> bool {
        let header = diff.header();
        let is_newest = self.advance(Stream::Depth, &header, arrival, cx, sink);
        if !matches!(self.depth.phase, Phase::Unbuilt) && header.last_id <= self.depth.book.update_id {
            return is_newest;
        }
        if !matches!(self.depth.phase, Phase::Following) || !self.depth.reaches(header.first_id) {
            return self.queue_diff(diff, frame, arrival, cx, sink);
        }
        if let Err(reason) = self.apply(diff, arrival.recv_ns, cx, sink) {
            self.give_up_book(reason, arrival, cx, sink);
            return self.queue_diff(diff, frame, arrival, cx, sink);
        }
        if self.depth.is_in_doubt && cx.is_carried(self.shard) {
            (self.depth.is_in_doubt, self.depth.fetch) = (false, Fetch::Idle);
            cx.counters.recoveries += 1;
        }
        if self.state != State::Live || !self.depth.diffs.is_empty() {
            self.schedule(cx);
        }
        true
    }

    /// Does the next small step towards a live book. Returns the bytes of diff that it took, or 0 when done.
    pub(super) fn release_diff(&mut self, now: &Arrival, cx: &mut Context, sink: &mut impl Sink) -> usize {
        const SKIP_COST_BYTES: usize = 64;
        if !matches!(self.depth.phase, Phase::Following) {
            return 0;
        }
        let Some(head) = self.depth.diffs.head(&cx.pool) else {
            self.settle(now, cx, sink);
            return 0;
        };
        if head.last_id <= self.depth.book.update_id {
            self.depth.diffs.skip(&mut cx.pool);
            return SKIP_COST_BYTES;
        }
        if !self.depth.reaches(head.first_id) {
            if self.is_hole_final(&self.depth.diffs, &head, now.now_ns, cx) {
                self.give_up_book(Reason::Gap, now, cx, sink);
            }
            return 0;
        }
        let mut frame = std::mem::take(&mut cx.frame);
        self.depth.diffs.pop(&mut cx.pool, &mut frame);
        if let Ok(Message::Diff(diff)) = Message::decode(&frame)
            && let Err(reason) = self.apply(diff, head.recv_ns, cx, sink)
        {
            self.give_up_book(reason, now, cx, sink);
        }
        cx.frame = frame;
        cx.frame.len()
    }

    /// Swaps in a book that was built elsewhere, and leaves the old one in its place.
    pub(super) fn install(
        &mut self,
        book: &mut Box<Book>,
        now: &Arrival,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) {
        if let Err(reason) = book.soundness() {
            return self.give_up_book(reason, now, cx, sink);
        }
        std::mem::swap(&mut self.depth.book, book);
        if self.state != State::Syncing {
            self.set_state(State::Syncing, Reason::Resynchronizing, now.recv_ns, cx, sink);
        }
        self.checkable_id = NO_ID;
        let snapshot = DepthSnapshot::new(self.book_origin(now.recv_ns), self.depth.book.update_id, false);
        let depth = &mut self.depth;
        (depth.phase, depth.fetch) = (Phase::Publishing(snapshot), Fetch::Idle);
        (depth.is_in_doubt, depth.good_news) = (false, Reason::Synchronized);
        self.schedule(cx);
    }

    pub(super) fn begin_refresh(&mut self, recv_ns: i64, cx: &mut Context, sink: &mut impl Sink) -> Refresh {
        if self.state != State::Live || !matches!(self.depth.phase, Phase::Following) {
            return Refresh::Later;
        }
        let snapshot = DepthSnapshot::new(self.book_origin(recv_ns), self.depth.book.update_id, true);
        self.depth.phase = Phase::Publishing(snapshot);
        // Readers take its first record to mean "live", so no status may get in before that. A depth event
        // holds one record back, hence two.
        self.publish_piece(2, cx, sink);
        Refresh::Started
    }

    /// Publishes a piece of the snapshot that is under way, and says whether there is more.
    pub(super) fn publish_piece(
        &mut self,
        max_records: usize,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) -> bool {
        let Phase::Publishing(snapshot) = &mut self.depth.phase else { return false };
        if let Some(rest) = snapshot.clone().resume(&self.depth.book.levels, sink, max_records) {
            *snapshot = rest;
            return true;
        }
        (self.depth.phase, self.checkable_id) = (Phase::Following, self.depth.book.update_id);
        self.schedule(cx);
        false
    }

    /// Compares the book with a quote or a depth20 that has just reached its update id.
    #[inline(never)]
    pub(super) fn check_book(&mut self, now: &Arrival, cx: &mut Context, sink: &mut impl Sink) {
        if self.checkable_id != NO_ID && !self.agrees_with_venue(cx) {
            self.give_up_book(Reason::Mismatch, now, cx, sink);
        }
    }

    /// Tells readers, and asks for a snapshot. Queued diffs stay, since that may be older than they are.
    #[cold]
    pub(super) fn give_up_book(
        &mut self,
        reason: Reason,
        now: &Arrival,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) {
        if self.state == State::Live && now.now_ns.saturating_sub(self.depth.live_since_ns) >= STABLE_NS {
            self.depth.setbacks = 0;
        }
        if self.state == State::Syncing && reason == Reason::Gap {
            self.depth.diffs_kept = self.depth.diffs_kept.saturating_mul(8);
        }
        // After an outage readers know already, and the hole is no news.
        if !(self.state == State::Stale && reason == Reason::Gap) {
            self.set_state(State::Stale, reason, now.recv_ns, cx, sink);
            let update_id = self.depth.book.update_id;
            cx.notices.push(Notice::Stale { symbol: self.position.into(), reason, update_id });
            cx.counters.gaps += u64::from(reason == Reason::Gap);
            cx.counters.crossed_books += u64::from(reason == Reason::Crossed);
            cx.counters.mismatches += u64::from(reason == Reason::Mismatch);
        }
        cx.counters.resyncs += 1;
        if reason == Reason::OutOfRange && cx.deepens_snapshots {
            self.depth.snapshot_depth = rest::deeper(self.depth.snapshot_depth);
        }
        (self.depth.phase, self.checkable_id) = (Phase::Unbuilt, NO_ID);
        self.retry_snapshot(now.now_ns, cx);
    }

    /// Asks again, ever later, so that one sick symbol cannot use up the REST budget.
    pub(super) fn retry_snapshot(&mut self, now_ns: u64, cx: &mut Context) {
        let doublings = self.depth.setbacks.checked_sub(PROMPT_RETRIES);
        self.depth.setbacks = self.depth.setbacks.saturating_add(1);
        let wait_ns = doublings.map_or(0, |doublings| FIRST_RETRY_NS << doublings.min(MAX_RETRY_DOUBLINGS));
        self.want_snapshot(now_ns + wait_ns, cx);
    }

    /// Disowns any request in flight. With no subscription a snapshot would be no use, so none is wanted yet.
    pub(super) fn want_snapshot(&mut self, at_ns: u64, cx: &mut Context) {
        self.depth.fetch = if cx.is_carried(self.shard) { Fetch::Due { at_ns } } else { Fetch::Idle };
        if !std::mem::replace(&mut self.depth.is_listed, true) {
            cx.wanting.push_back(self.position);
        }
    }

    pub(super) fn forget_diffs(&mut self, cx: &mut Context) {
        self.depth.diffs.clear(&mut cx.pool);
        self.depth.picture.update_id = NO_ID;
    }

    /// The book changes before the diff is published, so that a doubt can be raised in the diff's place.
    #[inline]
    fn apply(
        &mut self,
        diff: Diff<'_>,
        recv_ns: i64,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) -> Result<(), Reason> {
        // Among many symbols all of this is out of the cache, and the misses may as well overlap.
        self.depth.book.levels.prefetch_top();
        [Side::Buy, Side::Sell].into_iter().for_each(|side| sink.prefetch_top(self.id, side, 0));
        self.depth.book.apply(diff)?;
        if !self.agrees_with_venue(cx) {
            return Err(Reason::Mismatch);
        }
        let (origin, update_id) = (self.origin(&diff.header(), recv_ns), self.depth.book.update_id);
        publish_levels(origin, Kind::Depth, update_id, diff.bids(), diff.asks(), sink);
        sink.end_message(&origin);
        self.checkable_id = update_id;
        self.share_top(&origin, sink);
        Ok(())
    }

    #[inline(never)]
    fn queue_diff(
        &mut self,
        diff: Diff<'_>,
        frame: &[u8],
        arrival: &Arrival,
        cx: &mut Context,
        sink: &mut impl Sink,
    ) -> bool {
        let header = diff.header();
        let mut offer = self.depth.diffs.offer(&mut cx.pool, frame, &header, arrival);
        if offer == Offer::Full {
            cx.counters.queue_overflows += 1;
            if !matches!(self.depth.phase, Phase::Unbuilt) {
                self.give_up_book(Reason::Capacity, arrival, cx, sink);
            }
            // The snapshot to come needs the newest diffs most.
            while offer == Offer::Full && !self.depth.diffs.is_empty() {
                self.depth.diffs.skip(&mut cx.pool);
                offer = self.depth.diffs.offer(&mut cx.pool, frame, &header, arrival);
            }
        }
        cx.counters.queued_messages += u64::from(offer == Offer::Queued);
        match self.depth.phase {
            Phase::Unbuilt if self.depth.fetch == Fetch::InFlight => {}
            Phase::Unbuilt if self.depth.diffs.len() <= self.depth.diffs_kept => {}
            Phase::Unbuilt => self.depth.diffs.skip(&mut cx.pool),
            // This also hurries a refresh along, since the diff now waits for it.
            Phase::Publishing(_) | Phase::Following => self.schedule(cx),
        }
        offer != Offer::Repeat
    }

    /// With nothing queued, a book that is not live yet either becomes so or is found wanting.
    fn settle(&mut self, now: &Arrival, cx: &mut Context, sink: &mut impl Sink) {
        if self.state == State::Live || self.depth.is_in_doubt {
            return;
        }
        let update_id = self.depth.book.update_id;
        if update_id < self.cursors[Stream::Depth as usize].id {
            return self.give_up_book(Reason::Capacity, now, cx, sink);
        }
        if !self.agrees_with_venue(cx) {
            return self.give_up_book(Reason::Mismatch, now, cx, sink);
        }
        let origin = self.book_origin(now.recv_ns);
        self.share_top(&origin, sink);
        self.correct_quote(&origin, sink);
        self.depth.diffs_kept = FEWEST_DIFFS_KEPT;
        self.set_state(State::Live, self.depth.good_news, now.recv_ns, cx, sink);
        self.depth.live_since_ns = now.now_ns;
        cx.notices.push(Notice::Live { symbol: self.position.into(), update_id });
    }

    #[inline]
    fn agrees_with_venue(&self, cx: &mut Context) -> bool {
        let Depth { book, picture, .. } = &self.depth;
        let same_scale = self.cursors[Stream::BestBidAsk as usize].exponents == Some(book.exponents);
        let quote = self.recent_quotes.iter().find(|quote| same_scale && quote.0 == book.update_id);
        let picture =
            Some(picture).filter(|top| (top.update_id, top.exponents) == (book.update_id, book.exponents));
        cx.counters.checks += u64::from(quote.is_some()) + u64::from(picture.is_some());
        quote.is_none_or(|quote| book.agrees_with_quote(quote.1))
            && picture.is_none_or(|top| book.agrees_with(top))
    }

    #[inline]
    fn share_top(&self, origin: &Origin, sink: &mut impl Sink) {
        let Book { levels, update_id, .. } = &*self.depth.book;
        sink.set_top(origin, *update_id, levels.levels(Side::Buy), levels.levels(Side::Sell));
    }

    /// The venue does not repeat a quote that an outage hid, so the table's would be live and wrong.
    fn correct_quote(&mut self, origin: &Origin, sink: &mut impl Sink) {
        let ((quote_id, levels), book) = (self.last_quote(), &self.depth.book);
        let has_quoted = self.cursors[Stream::BestBidAsk as usize].id != NO_ID;
        let is_replaced = self.depth.replaced_quote_id == quote_id;
        if has_quoted && quote_id < book.update_id && (is_replaced || !book.agrees_with_quote(levels)) {
            let [bid, ask] = [Side::Buy, Side::Sell].map(|side| book.levels.best(side).unwrap_or_default());
            sink.set_quote(origin.bbo(book.update_id, bid, ask));
            self.depth.replaced_quote_id = quote_id;
        }
    }

    /// A snapshot has no time of its own, but one that stands at the newest diff has that diff's.
    fn book_origin(&self, recv_ns: i64) -> Origin {
        let (book, newest) = (&self.depth.book, &self.cursors[Stream::Depth as usize]);
        Origin {
            instrument: self.id,
            price_exponent: book.exponents.price,
            qty_exponent: book.exponents.qty,
            event_ns: if newest.id == book.update_id { newest.event_ns } else { 0 },
            recv_ns,
        }
    }
}
