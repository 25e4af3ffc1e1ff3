//! An instrument's life: it trades, is halted, reopens, and ends when it is delivered or leaves the snapshot cycle.
//!
//! ```text
//! syncing, live, stale ─ halted, locked, inactive ──► closed (halted): the book is kept, and published again on reopening
//!                      └ delivered, absent, replaced ► closed (delisted): the book and its slot are given back
//! ```

use super::BookBuilder;
use super::cycles::CycleCount;
use crate::market::emit::Sink;
use crate::market::{Instrument, Reason, State};
use crate::venue::starbase::books::Phase;
use crate::venue::starbase::codec::InstrumentStatus;
use crate::venue::starbase::context::Context;
use crate::venue::starbase::log_event::LogEvent;
use crate::venue::starbase::translate::{self, Trading};

const BOOKS_PER_TURN: usize = 64;

/// A search, a piece at a time, for the books that the snapshot cycle no longer lists.
#[derive(Clone, Copy, Debug)]
pub(super) struct AbsenceScan {
    listed_before: CycleCount,
    next: usize,
    closed: u64,
}

impl BookBuilder {
    /// Takes a change of status, which is message `seq`.
    pub(super) fn update_status(
        &mut self,
        at: usize,
        status: InstrumentStatus,
        seq: i64,
        cx: &mut Context<'_, impl Sink>,
    ) {
        let book = &mut cx.books.all[at];
        if book.channel != self.channel || seq <= book.defined_seq {
            return;
        }
        book.defined_seq = seq;
        let mut instrument = cx.books.definitions[at];
        instrument.set_trading_status(translate::trading_status(status));
        self.drop_snapshots_ahead(at, &instrument, seq, cx.books);
        cx.redefine(at, &instrument);
        self.follow_definition(at, cx);
    }

    /// Brings a book's state into line with the trading status in its definition.
    pub(super) fn follow_definition(&mut self, at: usize, cx: &mut Context<'_, impl Sink>) {
        let trading = Trading::of(&cx.books.definitions[at]);
        if trading == Trading::Delivered {
            return cx.delist(at);
        }
        let book = &mut cx.books.all[at];
        book.listed_at = self.cycles.now();
        let was_delisted = book.phase == Phase::Delisted;
        if was_delisted {
            (book.phase, book.min_anchor) = (Phase::AwaitingSnapshot, self.last_seq);
        }
        match (trading, book.state) {
            (Trading::Open, State::Closed | State::Unknown) => self.open(at, cx),
            (Trading::Halted, state) if state != State::Closed || was_delisted => {
                cx.set_status(at, State::Closed, Reason::Halted, 0);
            }
            _ => {}
        }
    }

    /// A name that returns under a later id ends the instrument that had it, even if its delivery went unseen.
    pub(super) fn close_namesake(
        &self,
        instrument: &Instrument,
        venue_id: i64,
        cx: &mut Context<'_, impl Sink>,
    ) {
        let Some(at) = cx.books.named(instrument.symbol()).filter(|&at| cx.books.all[at].venue_id < venue_id)
        else {
            return;
        };
        cx.delist(at);
        let book = &mut cx.books.all[at];
        if book.channel == self.channel {
            book.defined_seq = book.defined_seq.max(self.last_seq);
        }
    }

    /// Looks for the books that the cycle which has just ended on `side` shows to be absent.
    pub(super) fn begin_absence_scan(&mut self, side: usize) {
        let listed_before = self.cycles.absent_if_listed_before(side);
        let scan = self.absence_scan.get_or_insert(AbsenceScan { listed_before, next: 0, closed: 0 });
        scan.listed_before = scan.listed_before.max(listed_before);
    }

    /// Takes a step of that search, and returns how much work that was.
    pub(super) fn close_absent(&mut self, cx: &mut Context<'_, impl Sink>) -> usize {
        let Some(mut scan) = self.absence_scan.take() else { return 0 };
        let end = cx.books.all.len().min(scan.next + BOOKS_PER_TURN);
        for at in std::mem::replace(&mut scan.next, end)..end {
            let book = &cx.books.all[at];
            if book.channel == self.channel
                && book.phase != Phase::Delisted
                && book.listed_at < scan.listed_before
            {
                cx.delist(at);
                scan.closed += 1;
            }
        }
        if end < cx.books.all.len() {
            self.absence_scan = Some(scan);
        } else if scan.closed > 0 {
            cx.books.log(self.channel, LogEvent::Absent { books: scan.closed });
        }
        1
    }

    /// Readers drop a closed instrument's book, so one that was kept through a halt serves as its own snapshot.
    fn open(&mut self, at: usize, cx: &mut Context<'_, impl Sink>) {
        cx.set_status(at, State::Syncing, Reason::Starting, 0);
        self.logged_all_live = false;
        let book = &mut cx.books.all[at];
        let anchor = match book.phase {
            Phase::InSync => self.last_seq,
            Phase::Publishing | Phase::Held => book.changed_seq,
            Phase::AwaitingSnapshot | Phase::SnapshotLoaded | Phase::Delisted => return,
        };
        book.min_anchor = book.min_anchor.max(anchor);
        let (ladders, changed_ns) = (std::mem::take(&mut book.ladders), book.changed_ns);
        cx.books.unload(at);
        self.load(at, ladders, anchor, changed_ns, cx.books);
    }
}
