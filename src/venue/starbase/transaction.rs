//! One matching event: flags the last record on each instrument, and derives depth and quotes at the end.

use std::collections::VecDeque;

use super::books::{Book, Books, Phase};
use super::time::Timestamps;
use crate::book::{BookSnapshot, LevelChange};
use crate::market::emit::{BookForm, DepthEvent, Origin, Sink};
use crate::market::{Flags, Kind, Record, Side, TOP_LEVELS};

/// An order can have 2000 fills, each a trade and a change to the book.
const CAPACITY: usize = 8192;

/// A record's end flag is known only when its instrument's next record or the transaction's end comes. It waits
/// here until then, and those behind it wait too, so that the venue's order is kept.
#[derive(Debug)]
pub(super) struct Transaction {
    pub is_open: bool,
    /// The number and times of its latest message.
    pub seq: i64,
    pub times: Timestamps,
    pending: VecDeque<Record>,
    /// How many records have ever left `pending`.
    released: u64,
    changes: Vec<Change>,
    overflowed: bool,
}

#[derive(Clone, Copy, Debug)]
struct Change {
    book: u32,
    /// Of two changes to one level, the later counts.
    ordinal: u32,
    change: LevelChange,
}

impl Transaction {
    pub fn new() -> Self {
        Self {
            is_open: false,
            seq: 0,
            times: Timestamps::default(),
            pending: VecDeque::with_capacity(CAPACITY),
            released: 0,
            changes: Vec::with_capacity(CAPACITY),
            overflowed: false,
        }
    }

    /// Publishes a record, in order. An order or a trade must come with the end flag set; the flag is cleared if
    /// a later one follows for the same instrument.
    #[inline(always)]
    pub fn publish(&mut self, record: Record, book: Option<&mut Book>, sink: &mut impl Sink) {
        if !self.is_open && self.pending.is_empty() {
            sink.publish(record);
        } else {
            self.enqueue(record, book, sink);
        }
    }

    /// Whether records wait for their end flag.
    pub fn has_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Notes what a message did to a level.
    #[inline]
    pub fn add_change(&mut self, at: usize, book: &mut Book, change: LevelChange) {
        if self.changes.len() == CAPACITY {
            (book.overflowed, self.overflowed) = (true, true);
            return;
        }
        self.changes.push(Change { book: at as u32, ordinal: self.changes.len() as u32, change });
    }

    /// Publishes what was held back, and then each changed book's depth, quote and top levels.
    #[inline]
    pub fn close(&mut self, channel: usize, books: &mut Books, sink: &mut impl Sink) {
        self.is_open = false;
        while let Some(record) = self.pending.pop_front() {
            self.released += 1;
            sink.publish(record);
        }
        match self.changes[..] {
            // The usual case, for which the loops compile away.
            [only] => self.publish_changes(&[only], channel, books, sink),
            _ => self.publish_by_book(channel, books, sink),
        }
        self.changes.clear();
        if std::mem::take(&mut self.overflowed) {
            self.publish_whole_books(channel, books, sink);
        }
        let Timestamps { event_ns, recv_ns } = self.times;
        sink.end_message(&Origin { event_ns, recv_ns, ..Origin::default() });
    }

    fn enqueue(&mut self, record: Record, book: Option<&mut Book>, sink: &mut impl Sink) {
        if let Some(book) = book.filter(|_| is_flagged(&record)) {
            let earlier = self.pending.get_mut(book.last_record_at.wrapping_sub(self.released) as usize);
            earlier.filter(|earlier| earlier.instrument() == book.id).into_iter().for_each(unflag);
            book.last_record_at = self.released + self.pending.len() as u64;
        }
        self.pending.push_back(record);
        if self.pending.len() == CAPACITY {
            unflag(&mut self.pending[0]);
        }
        while let Some(record) = self.pending.pop_front_if(|record| !is_flagged(record)) {
            self.released += 1;
            sink.publish(record);
        }
    }

    #[inline(never)]
    fn publish_by_book(&mut self, channel: usize, books: &mut Books, sink: &mut impl Sink) {
        self.changes.sort_unstable_by_key(|entry| (entry.book, entry.level(), entry.ordinal));
        for changes in self.changes.chunk_by(|a, b| a.book == b.book) {
            self.publish_changes(changes, channel, books, sink);
        }
    }

    #[inline(always)]
    fn publish_changes(&self, changes: &[Change], channel: usize, books: &mut Books, sink: &mut impl Sink) {
        let at = changes[0].book as usize;
        let book = &mut books.all[at];
        // While the transaction was open, another channel may have taken the book or its position over.
        if book.phase != Phase::InSync || book.overflowed || book.channel != channel {
            return;
        }
        book.changed_seq = self.seq;
        let origin = book.origin(self.times);
        let mut event = DepthEvent::new(origin, Kind::Depth, Flags::NONE, self.seq);
        let mut unchanged = [TOP_LEVELS; 2];
        for (position, entry) in changes.iter().enumerate() {
            let LevelChange { side, level, rank } = entry.change;
            if changes.get(position + 1).is_none_or(|later| later.level() != entry.level()) {
                event.push(sink, side, level);
            }
            let levels = &mut unchanged[usize::from(side == Side::Sell)];
            *levels = (rank as usize).min(*levels);
        }
        event.finish(sink);
        if unchanged[0].min(unchanged[1]) < TOP_LEVELS {
            books.publish_top(at, unchanged, &origin, sink);
        }
    }

    #[cold]
    fn publish_whole_books(&self, channel: usize, books: &mut Books, sink: &mut impl Sink) {
        for at in 0..books.all.len() {
            let book = &mut books.all[at];
            if book.channel == channel && std::mem::take(&mut book.overflowed) {
                book.changed_seq = self.seq;
                let origin = book.origin(self.times);
                BookSnapshot::new(BookForm::Levels, origin, self.seq, false).finish(
                    &books.store,
                    &book.ladders,
                    sink,
                );
                books.publish_top(at, [0; 2], &origin, sink);
            }
        }
    }
}

impl Change {
    /// Sorts bids before asks, each best first.
    #[inline]
    fn level(&self) -> (u8, i64) {
        let LevelChange { side, level: (price, _), .. } = self.change;
        (side as u8, if side == Side::Buy { !price } else { price })
    }
}

fn is_flagged(record: &Record) -> bool {
    record.flags().contains(Flags::END_OF_TRANSACTION)
}

fn unflag(record: &mut Record) {
    record.remove_flags(Flags::END_OF_TRANSACTION);
}
