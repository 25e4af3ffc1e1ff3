//! Decides when the books that readers asked for are repeated in the ring.
//!
//! However many readers ask, and however often, snapshots go out one at a time, a piece a turn, and
//! fill the ring at most once a second. So they neither hold up the loop nor lap the other readers.

use super::InstrumentSet;
use crate::market::InstrumentId;
use crate::market::emit::{BookForm, Refresh};

const FORMS: [BookForm; 2] = [BookForm::Levels, BookForm::Orders];
const RECORDS_PER_TURN: usize = 64;
const CANDIDATES_PER_TURN: usize = 64;
/// Of 64 instruments each, none of which is wanted.
const EMPTY_WORDS_PER_CANDIDATE: usize = 16;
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
    /// The instruments that are listed and not closed. Any other sends its snapshot unasked when it opens.
    fn open_instruments(&self) -> &InstrumentSet;
}

/// The books that are wanted. It never allocates after [`new`](Self::new).
#[derive(Debug)]
pub struct RefreshQueue {
    /// One for each of [`FORMS`].
    wanted: [InstrumentSet; 2],
    /// In a pass that is under way, the next book to look at: twice its instrument's id, plus its form.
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
            wanted: FORMS.map(|_| InstrumentSet::new(instrument_capacity)),
            cursor: None,
            needs_pass: false,
            next_pass_ns: 0,
            started_at_seq: None,
            pause_until_ns: 0,
            ring_slots: ring_slots as u64,
        }
    }

    /// Notes a request for one instrument, or for all. It stands until the book is live or closed.
    pub fn request(&mut self, instrument: Option<InstrumentId>, levels: bool, orders: bool) {
        for (wanted, _) in self.wanted.iter_mut().zip([levels, orders]).filter(|&(_, is_asked)| is_asked) {
            match instrument {
                Some(id) => wanted.set(id, true),
                None => wanted.words.fill(u64::MAX),
            }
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
        for _ in 0..CANDIDATES_PER_TURN {
            let Some(book) = self.next_wanted(source.open_instruments()) else {
                if self.cursor.is_some() {
                    continue;
                }
                self.next_pass_ns = now_ns + PASS_INTERVAL_NS;
                return;
            };
            let (id, form, first_seq) = (InstrumentId((book / 2) as u32), book % 2, source.next_seq());
            let answer = source.begin(id, FORMS[form]);
            self.wanted[form].set(id, answer == Refresh::Later);
            self.needs_pass |= answer == Refresh::Later;
            if answer == Refresh::Started {
                self.started_at_seq = Some(first_seq);
                return;
            }
        }
    }

    /// Moves the cursor past the next wanted book, if that is near, and drops requests for what is not open.
    fn next_wanted(&mut self, open: &InstrumentSet) -> Option<usize> {
        const BOOKS_PER_WORD: usize = 64 * FORMS.len();
        for _ in 0..EMPTY_WORDS_PER_CANDIDATE {
            let cursor = self.cursor.take()?;
            let (word, passed) = (cursor / BOOKS_PER_WORD, cursor % BOOKS_PER_WORD);
            let open_bits = open.words.get(word)?;
            let firsts = self.wanted.iter_mut().enumerate().filter_map(|(form, wanted)| {
                let bits = wanted.words.get_mut(word)?;
                *bits &= open_bits;
                let ahead = *bits & u64::MAX.unbounded_shl(passed.saturating_sub(form).div_ceil(2) as u32);
                (ahead != 0).then(|| word * BOOKS_PER_WORD + 2 * ahead.trailing_zeros() as usize + form)
            });
            let found = firsts.min();
            self.cursor = Some(found.map_or((word + 1) * BOOKS_PER_WORD, |book| book + 1));
            if found.is_some() {
                return found;
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RING_SLOTS: usize = 4096;
    const TURN_NS: u64 = 100_000;

    /// Level books of 100 records each, of which the first `live` are live.
    struct Source {
        open: InstrumentSet,
        asked: usize,
        live: u32,
        started: Vec<u32>,
        left: usize,
        seq: u64,
        now_ns: u64,
    }

    /// An empty queue, and a source on which these instruments are open.
    fn start(capacity: usize, open: impl Iterator<Item = u32>, live: u32) -> (RefreshQueue, Source) {
        let mut set = InstrumentSet::new(capacity);
        open.for_each(|id| set.set(InstrumentId(id), true));
        let source = Source { open: set, asked: 0, live, started: Vec::new(), left: 0, seq: 0, now_ns: 0 };
        (RefreshQueue::new(capacity, RING_SLOTS), source)
    }

    impl BookSource for Source {
        fn begin(&mut self, instrument: InstrumentId, form: BookForm) -> Refresh {
            assert_eq!(self.left, 0, "two at once");
            self.asked += 1;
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

        fn open_instruments(&self) -> &InstrumentSet {
            &self.open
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
        let (mut queue, mut source) = start(40, 0..40, 2);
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
    fn a_year_of_closed_instruments_costs_a_few_turns() {
        let open = [0, 63, 64, 200_000, 393_215];
        let (mut queue, mut source) = start(393_216, open.into_iter(), u32::MAX);
        queue.request(None, true, true);
        let busy_turns = run(&mut queue, &mut source, 1, false);
        assert_eq!((source.started.as_slice(), source.asked), (open.as_slice(), 2 * open.len()));
        assert!(busy_turns < 30, "{busy_turns}");

        source.open.set(InstrumentId(7), true);
        queue.request(Some(InstrumentId(0)), true, false);
        run(&mut queue, &mut source, 1, false);
        assert_eq!(source.started[open.len()..], [0], "a request does not outlive a closing");
    }

    #[test]
    fn a_reader_that_asks_without_end_fills_the_ring_once_a_second_and_starves_no_book() {
        let (mut queue, mut source) = start(50, 0..50, 50);
        run(&mut queue, &mut source, 3, true);
        assert!(source.seq <= 3 * RING_SLOTS as u64 + 100, "{}", source.seq);
        assert!(source.started.iter().copied().take(100).eq((0..50).cycle().take(100)));
    }
}
