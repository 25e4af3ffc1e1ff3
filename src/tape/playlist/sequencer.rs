//! Joins the blocks of one engine's files by sequence number: an overlap is dropped, and a gap becomes a loss.

use crate::market::Record;
use crate::relay::{is_synthetic, loss, next_position};

/// Where the stream stands.
#[derive(Debug, Default)]
pub(super) struct Sequencer {
    /// The engine's sequence number that should come next.
    position: Option<u64>,
    /// A loss that has yet to be put in the stream.
    pending_loss: Option<u64>,
    /// A gap found here invalidated the books. A recorder asks for snapshots after its own overruns, but after
    /// such a gap only the next file's opening has them.
    lacks_books: bool,
    /// This file's opening snapshot is needed, and its stream records have not begun.
    is_opening: bool,
    /// This file is repeating what an earlier one gave.
    is_duplicate: bool,
    now_ns: i64,
}

impl Sequencer {
    /// A file begins, whose stream starts with `first`. Returns how many records lie between it and the last.
    pub fn begin_file(&mut self, first: Option<&Record>) -> u64 {
        let first_seq = first.filter(|record| !is_synthetic(record)).map(Record::seq);
        let Some(position) = self.position else {
            (self.position, self.is_opening) = (first_seq, true);
            return 0;
        };
        // Without a sequence number the file is empty, or starts with an overrun that already counts the gap.
        let first_seq = first_seq.unwrap_or(0);
        let missing = first_seq.saturating_sub(position);
        if missing > 0 {
            (self.position, self.pending_loss) = (Some(first_seq), Some(missing));
        }
        self.is_duplicate = first_seq < position;
        self.is_opening = missing > 0 || (self.lacks_books && !self.is_duplicate);
        self.lacks_books &= !self.is_opening;
        missing
    }

    /// Something unreadable was skipped. Among the stream's records, their numbers will show how much.
    pub fn on_damage(&mut self) {
        if self.is_opening {
            self.lacks_books = true;
            self.pending_loss.get_or_insert(0);
        }
    }

    /// What to pass on of an opening block.
    pub fn on_opening(&mut self, records: Vec<Record>) -> Vec<Record> {
        if !self.is_opening {
            return Vec::new();
        }
        self.pending_loss.take().map(|lost| loss(lost, self.now_ns)).into_iter().chain(records).collect()
    }

    /// What to pass on of a block of the stream.
    pub fn on_records(&mut self, records: Vec<Record>) -> Vec<Record> {
        self.is_opening = false;
        let mut sequenced = Vec::with_capacity(records.len() + 1);
        sequenced.extend(self.pending_loss.take().map(|lost| loss(lost, self.now_ns)));
        for record in records {
            if !is_synthetic(&record) {
                let position = *self.position.get_or_insert(record.seq());
                (self.is_duplicate, self.now_ns) = (record.seq() < position, record.publish_ns());
                if record.seq() > position {
                    sequenced.push(loss(record.seq() - position, self.now_ns));
                    self.lacks_books = true;
                }
            }
            if !self.is_duplicate {
                self.position = self.position.map(|position| next_position(position, &record));
                sequenced.push(record);
            }
        }
        sequenced
    }
}
