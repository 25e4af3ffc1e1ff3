//! Joins the blocks of one engine's files by sequence number: an overlap is dropped, and a gap becomes a loss.

use crate::market::Record;
use crate::relay::{advance, is_made_up, loss};

/// Where the stream stands.
#[derive(Debug, Default)]
pub(super) struct Splice {
    /// The engine's sequence number that should come next.
    position: Option<u64>,
    /// A loss that has yet to be put in the stream.
    owed: Option<u64>,
    /// Books went with a loss of ours, and no snapshots follow that as they follow a recorder's overrun.
    lacks_books: bool,
    /// This file's opening is wanted, and has not given way to its records yet.
    is_opening: bool,
    /// This file is repeating what an earlier one gave.
    is_behind: bool,
    now_ns: i64,
}

impl Splice {
    /// A file begins, whose stream starts with `first`. Returns how many records lie between it and the last.
    pub fn begin_file(&mut self, first: Option<&Record>) -> u64 {
        let first_seq = first.filter(|record| !is_made_up(record)).map(Record::seq);
        let Some(position) = self.position else {
            (self.position, self.is_opening) = (first_seq, true);
            return 0;
        };
        // With no number to go by, the file adds nothing, or starts with an overrun that says it all.
        let first_seq = first_seq.unwrap_or(0);
        let missing = first_seq.saturating_sub(position);
        if missing > 0 {
            (self.position, self.owed) = (Some(first_seq), Some(missing));
        }
        self.is_behind = first_seq < position;
        self.is_opening = missing > 0 || (self.lacks_books && !self.is_behind);
        self.lacks_books &= !self.is_opening;
        missing
    }

    /// Something unreadable was skipped. Among the stream's records, their numbers will show how much.
    pub fn damage(&mut self) {
        if self.is_opening {
            self.lacks_books = true;
            self.owed.get_or_insert(0);
        }
    }

    /// What to pass on of an opening block.
    pub fn opening(&mut self, records: Vec<Record>) -> Vec<Record> {
        if !self.is_opening {
            return Vec::new();
        }
        self.owed.take().map(|lost| loss(lost, self.now_ns)).into_iter().chain(records).collect()
    }

    /// What to pass on of a block of the stream.
    pub fn records(&mut self, records: Vec<Record>) -> Vec<Record> {
        self.is_opening = false;
        let mut spliced = Vec::with_capacity(records.len() + 1);
        spliced.extend(self.owed.take().map(|lost| loss(lost, self.now_ns)));
        for record in records {
            if !is_made_up(&record) {
                let position = *self.position.get_or_insert(record.seq());
                (self.is_behind, self.now_ns) = (record.seq() < position, record.publish_ns());
                if record.seq() > position {
                    spliced.push(loss(record.seq() - position, self.now_ns));
                    self.lacks_books = true;
                }
            }
            if !self.is_behind {
                self.position = self.position.map(|position| advance(position, &record));
                spliced.push(record);
            }
        }
        spliced
    }
}
