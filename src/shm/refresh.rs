//! Decides when the books that readers asked for are repeated in the ring.
//!
//! However many readers ask, and however often, snapshots go out one at a time, a piece a turn, and
//! fill the ring at most once a second. So they neither hold up the loop nor lap the other readers.

use crate::market::InstrumentId;
use crate::market::emit::{BookForm, Refresh};

const FORMS: [BookForm; 2] = [BookForm::Levels, BookForm::Orders];
const RECORDS_PER_TURN: usize = 64;
const CANDIDATES_PER_TURN: usize = 64;
/// The least time between two passes over the table, and so between two snapshots of one book.
const PASS_INTERVAL_NS: u64 = 100_000_000;

/// Whoever holds the books.
pub trait BookSource {
    /// Starts to repeat a book, if it is live.
    fn begin(&mut self, instrument: InstrumentId, form: BookForm) -> Refresh;
    /// Publishes about `max_records` more of it, and says whether there is more to come.
    fn resume(&mut self, max_records: usize) -> bool;
    /// The ring's next sequence number.
    fn next_seq(&self) -> u64;
}

/// The books that are wanted. It never allocates after [`new`](Self::new).
#[derive(Debug)]
pub struct RefreshQueue {
    /// For each instrument, a flag for each of [`FORMS`].
    wanted: Box<[[bool; 2]]>,
    /// The next flag to look at, in a pass that is under way.
    cursor: Option<usize>,
    needs_pass: bool,
    next_pass_ns: u64,
    /// Where in the ring the snapshot under way began.
    started_at_seq: Option<u64>,
    pause_until_ns: u64,
    ring_slots: u64,
}

impl RefreshQueue {
    /// An empty queue for a segment of this shape.
    pub fn new(instrument_capacity: usize, ring_slots: usize) -> Self {
        Self {
            wanted: vec![[false; 2]; instrument_capacity].into(),
            cursor: None,
            needs_pass: false,
            next_pass_ns: 0,
            started_at_seq: None,
            pause_until_ns: 0,
            ring_slots: ring_slots as u64,
        }
    }

    /// Notes a request for one instrument, or for all. It stands until the book is live.
    pub fn request(&mut self, instrument: Option<InstrumentId>, levels: bool, orders: bool) {
        let chosen = match instrument {
            Some(id) => self.wanted.get_mut(id.index()..=id.index()).unwrap_or_default(),
            None => &mut self.wanted,
        };
        for wanted in chosen {
            *wanted = [wanted[0] | levels, wanted[1] | orders];
        }
        self.needs_pass = true;
    }

    /// Whether a pass has begun and not ended, so that the next piece may be due at any moment.
    #[inline]
    pub fn is_under_way(&self) -> bool {
        self.cursor.is_some()
    }

    /// Does a bounded piece of the work that is due at `now_ns`, and says whether there was any.
    #[inline]
    pub fn turn(&mut self, now_ns: u64, source: &mut impl BookSource) -> bool {
        let is_due = match self.cursor {
            Some(_) => now_ns >= self.pause_until_ns,
            None => self.needs_pass && now_ns >= self.next_pass_ns,
        };
        if is_due {
            self.work(now_ns, source);
        }
        is_due
    }

    #[cold]
    fn work(&mut self, now_ns: u64, source: &mut impl BookSource) {
        if self.cursor.is_none() {
            (self.cursor, self.needs_pass) = (Some(0), false);
        }
        match self.started_at_seq {
            None => self.start_next(now_ns, source),
            Some(_) if source.resume(RECORDS_PER_TURN) => {}
            Some(first_seq) => {
                let records = source.next_seq() - first_seq;
                self.pause_until_ns = now_ns + records.saturating_mul(1_000_000_000) / self.ring_slots;
                self.started_at_seq = None;
            }
        }
    }

    fn start_next(&mut self, now_ns: u64, source: &mut impl BookSource) {
        let flags = self.wanted.as_flattened_mut();
        let first = self.cursor.unwrap_or_default();
        for (index, wanted) in flags.iter_mut().enumerate().skip(first).take(CANDIDATES_PER_TURN) {
            self.cursor = Some(index + 1);
            if !*wanted {
                continue;
            }
            let first_seq = source.next_seq();
            let answer = source.begin(InstrumentId((index / 2) as u32), FORMS[index % 2]);
            *wanted = answer == Refresh::Later;
            self.needs_pass |= *wanted;
            if answer == Refresh::Started {
                self.started_at_seq = Some(first_seq);
                return;
            }
        }
        if first + CANDIDATES_PER_TURN >= flags.len() {
            (self.cursor, self.next_pass_ns) = (None, now_ns + PASS_INTERVAL_NS);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RING_SLOTS: usize = 4096;
    const TURN_NS: u64 = 100_000;

    /// Level books of 100 records each, of which the first `live` are live.
    #[derive(Default)]
    struct Source {
        live: u32,
        started: Vec<u32>,
        left: usize,
        seq: u64,
        now_ns: u64,
    }

    impl BookSource for Source {
        fn begin(&mut self, instrument: InstrumentId, form: BookForm) -> Refresh {
            assert_eq!(self.left, 0, "two at once");
            match form {
                BookForm::Orders => Refresh::Never,
                BookForm::Levels if instrument.0 >= self.live => Refresh::Later,
                BookForm::Levels => {
                    self.started.push(instrument.0);
                    self.left = 100;
                    Refresh::Started
                }
            }
        }

        fn resume(&mut self, max_records: usize) -> bool {
            let records = max_records.min(self.left);
            (self.left, self.seq) = (self.left - records, self.seq + records as u64);
            self.left > 0
        }

        fn next_seq(&self) -> u64 {
            self.seq
        }
    }

    /// Runs for some seconds, and returns how many turns found work.
    fn run(queue: &mut RefreshQueue, source: &mut Source, seconds: u64, keeps_asking: bool) -> usize {
        let busy_turns = (0..seconds * 1_000_000_000 / TURN_NS).filter(|_| {
            if keeps_asking {
                queue.request(None, true, true);
            }
            source.now_ns += TURN_NS;
            queue.turn(source.now_ns, source)
        });
        busy_turns.count()
    }

    #[test]
    fn a_request_stands_until_the_book_is_live_and_is_served_once() {
        let (mut queue, mut source) =
            (RefreshQueue::new(40, RING_SLOTS), Source { live: 2, ..<_>::default() });
        queue.request(None, true, true);
        queue.request(Some(InstrumentId(1)), true, false);
        queue.request(Some(InstrumentId(u32::MAX)), true, true);
        run(&mut queue, &mut source, 1, false);
        assert_eq!(source.started, [0, 1]);

        source.live = 40;
        run(&mut queue, &mut source, 2, false);
        assert_eq!(source.started, Vec::from_iter(0..40));
        assert_eq!(run(&mut queue, &mut source, 1, false), 0);
    }

    #[test]
    fn a_reader_that_asks_without_end_fills_the_ring_once_a_second_and_starves_no_book() {
        let (mut queue, mut source) =
            (RefreshQueue::new(50, RING_SLOTS), Source { live: 50, ..<_>::default() });
        run(&mut queue, &mut source, 3, true);
        assert!(source.seq <= 3 * RING_SLOTS as u64 + 100, "{}", source.seq);
        assert!(source.started.iter().copied().take(100).eq((0..50).cycle().take(100)));
    }
}
