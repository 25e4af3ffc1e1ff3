//! Extends a live book's complete range with a new snapshot, before the price reaches its end.
//!
//! The snapshot is of another moment than the book. So from before it is asked for, each diff is also kept, and those
//! that the snapshot lacks are applied to it. Once both stand at the same update id, the new book takes the place of
//! the old, and readers get it as a snapshot with no change of state.

use super::symbol::{ExtensionPhase, Phase, SymbolHandler};
use crate::feed::adapter::{Adapter, Continuity};
use crate::feed::book::Book;
use crate::feed::limits::{MILLISECOND_NS, SECOND_NS};
use crate::market::emit::Sink;
use crate::market::{Reason, State};

/// After a failure, diffs are kept for this long before the request, in case REST lags. It doubles each time.
const FIRST_LEAD_NS: u64 = 250 * MILLISECOND_NS;
const MAX_LEAD_DOUBLINGS: u32 = 8;
/// A book that uses up half of its range this soon needs deeper snapshots.
const FAST_DRIFT_NS: u64 = 60 * SECOND_NS;

/// A live book that a new snapshot would help.
#[derive(Clone, Copy, Debug)]
pub struct RangeCandidate {
    pub position: usize,
    /// Complete levels on its thinner side.
    pub margin: usize,
    /// Whether half of its range is used up. If not, it only has a shallower snapshot than it should.
    pub is_near_limit: bool,
    pub least_useful_depth: u32,
    pub target_depth: u32,
}

impl<A: Adapter, S: Sink> SymbolHandler<'_, A, S> {
    /// Whether it needs more range, and none is on its way.
    pub(super) fn need_for_range(&mut self) -> Option<RangeCandidate> {
        let (rest, sync) = (A::RULES.rest_snapshots()?, &mut self.symbol.sync);
        let is_under_way =
            !matches!(sync.extension.phase, ExtensionPhase::Idle | ExtensionPhase::Wanted { .. });
        let margin = sync.book.margin().filter(|_| self.symbol.state == State::Live && !is_under_way)?;
        let (depth, is_near_limit) = (sync.book.depth, sync.book.is_near_limit(margin));
        let is_drifting_fast = is_near_limit && self.shared.arrival.now_ns - sync.built_ns < FAST_DRIFT_NS;
        if is_drifting_fast && self.shared.deepens_snapshots && depth == sync.target_depth {
            sync.target_depth = rest.weights.deeper(depth);
        }
        (is_near_limit || depth < sync.target_depth).then_some(RangeCandidate {
            position: self.symbol.position.into(),
            margin,
            is_near_limit,
            least_useful_depth: if is_near_limit { (margin + margin / 4) as u32 + 1 } else { depth + 1 },
            target_depth: sync.target_depth,
        })
    }

    /// Starts to keep diffs, if it has not yet.
    pub(super) fn want_extension(&mut self) {
        let extension = &mut self.symbol.sync.extension;
        if matches!(extension.phase, ExtensionPhase::Idle) {
            let lead_ns =
                extension.failures.checked_sub(1).map_or(0, |n| FIRST_LEAD_NS << n.min(MAX_LEAD_DOUBLINGS));
            extension.phase = ExtensionPhase::Wanted { ask_at_ns: self.shared.arrival.now_ns + lead_ns };
        }
    }

    /// Takes the reply to request `id`, which is `None` if it failed.
    pub fn on_extension_snapshot(&mut self, id: u64, book: Option<Box<Book>>) {
        let extension = &mut self.symbol.sync.extension;
        match book {
            _ if !matches!(extension.phase, ExtensionPhase::InFlight(awaited) if awaited == id) => {
                self.shared.garbage.extend(book);
            }
            None => self.fail_extension(),
            Some(book) => {
                // If the diffs never reach its id, they have stopped.
                self.symbol.watch.probed = Some(book.top());
                extension.phase = ExtensionPhase::Merging(book);
                self.schedule();
            }
        }
    }

    /// Does the next small step of a merge. Returns the bytes that it worked through, or 0 when it must wait.
    pub(super) fn merge_step(&mut self) -> usize {
        let (sync, shared) = (&mut self.symbol.sync, &mut *self.shared);
        let (ExtensionPhase::Merging(book), Phase::Following) = (&mut sync.extension.phase, &sync.phase)
        else {
            return 0;
        };
        let Some(head) = sync.extension.diffs.head(&shared.pool) else {
            match book.update_id.cmp(&sync.book.update_id) {
                std::cmp::Ordering::Greater => {}
                std::cmp::Ordering::Equal if book.exponents == sync.book.exponents => self.finish_merge(),
                _ => self.fail_extension(),
            }
            return 0;
        };
        sync.extension.diffs.pop(&mut shared.pool, &mut shared.dequeued);
        let (bids, asks) = shared.dequeued.split_at(head.bid_count as usize);
        let is_in_step = match A::continuity(book.update_id, &head.header) {
            Continuity::Duplicate => true,
            Continuity::Next => book.apply(&head.header, bids.iter().copied(), asks.iter().copied()).is_ok(),
            Continuity::Gap => false,
        };
        if !is_in_step {
            self.fail_extension();
        }
        head.bytes()
    }

    fn finish_merge(&mut self) {
        let sync = &mut self.symbol.sync;
        let ExtensionPhase::Merging(book) = &mut sync.extension.phase else { return };
        self.shared.counters.checks += 1;
        if !book.matches_book(&sync.book) {
            return self.invalidate_book(Reason::Mismatch);
        }
        if book.validate().is_err() || book.margin().is_some_and(|new| Some(new) <= sync.book.margin()) {
            return self.fail_extension();
        }
        std::mem::swap(book, &mut sync.book);
        (sync.extension.failures, sync.built_ns) = (0, self.shared.arrival.now_ns);
        self.shared.counters.snapshot_merges += 1;
        self.cancel_extension();
        self.symbol.sync.phase = Phase::Publishing { snapshot: self.book_snapshot(false), is_refresh: false };
        self.schedule();
    }

    fn fail_extension(&mut self) {
        self.symbol.sync.extension.failures = self.symbol.sync.extension.failures.saturating_add(1);
        self.cancel_extension();
    }
}
