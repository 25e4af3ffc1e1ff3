//! The polling loop's side of the client: records, overruns and the writer's health.

use std::time::Duration;

use super::books::Books;
use super::{Book, Options, OrderBook, Start};
use crate::control::{BookRequest, Connection, Request};
use crate::market::{InstrumentId, Kind, Record};
use crate::shm::ring::Read;
use crate::shm::{View, coarse_monotonic_ns};

/// How often an idle reader looks at the writer's health.
const CHECK_INTERVAL_NS: u64 = 2_000_000;
/// Only a heartbeat older than this makes the reader ask the kernel, so a healthy feed costs no system call.
const CHECK_SOCKET_AFTER_NS: u64 = 20_000_000;
/// Past this many unsent requests, one request for every book takes their place.
const MAX_UNSENT_REQUESTS: usize = 64;

/// What one [`Client::poll`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Poll {
    /// The next record.
    Record(Record),
    /// Nothing yet.
    Idle,
    /// Records were overwritten before this reader got to them. Books are withheld until they have recovered.
    Overrun {
        /// Exactly how many.
        lost: u64,
    },
    /// The engine's process is running, but its loop has stopped. Reported once for each stall; books are
    /// withheld while it lasts.
    Stalled {
        /// The age of its heartbeat.
        silent_for: Duration,
    },
    /// Every record has been read and no more will come. Later polls say the same.
    Ended(End),
}

/// How an engine ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// It shut down on purpose.
    Clean,
    /// It was killed, or failed.
    Crashed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Health {
    Running,
    Stalled,
    Ended(End),
}

/// One reader of one engine. Dropping it detaches.
#[derive(Debug)]
pub struct Client {
    pub(super) view: View,
    pub(super) books: Option<Box<Books>>,
    connection: Connection,
    next_seq: u64,
    health: Health,
    check_at_ns: u64,
    stall_after_ns: u64,
    /// The position at which to report to a writer that waits. Never, for a live engine.
    report_at_seq: u64,
    reported_seq: u64,
    unsent: Vec<BookRequest>,
    /// What to ask for after an overrun.
    kept_books: Option<BookRequest>,
}

impl Client {
    pub(super) fn new(view: View, connection: Connection, options: &Options) -> Self {
        let &Options { books: levels, orders, .. } = options;
        let kept_books = (levels || orders).then_some(BookRequest { instrument: None, levels, orders });
        let mut client = Self {
            next_seq: if options.start == Start::Oldest {
                view.ring().oldest()
            } else {
                view.ring().latest()
            },
            books: kept_books.map(|_| Box::new(Books::new(levels, orders, view.instrument_capacity()))),
            view,
            connection,
            health: Health::Running,
            check_at_ns: 0,
            stall_after_ns: options.stall_after.as_nanos().try_into().unwrap_or(u64::MAX),
            report_at_seq: u64::MAX,
            reported_seq: 0,
            unsent: Vec::with_capacity(MAX_UNSENT_REQUESTS),
            kept_books,
        };
        // From the first record on, every book arrives by itself.
        if let Some(request) = kept_books.filter(|_| client.next_seq > 1) {
            client.request(request);
        }
        match (client.view.wants_positions(), options.passive) {
            (true, true) => drop(client.connection.send(Request::Position(u64::MAX))),
            (true, false) => client.report_position(),
            (false, _) => {}
        }
        client
    }

    /// Takes the next record, if there is one. It never waits, and any kept book is up to date on return.
    #[inline(always)]
    pub fn poll(&mut self) -> Poll {
        match self.view.ring().read(self.next_seq) {
            Read::Slot(words) => self.deliver(Record { words }),
            Read::Nothing if coarse_monotonic_ns() < self.check_at_ns => Poll::Idle,
            Read::Nothing => self.check_writer(),
            Read::Lapped { resume_at } => {
                let lost = resume_at - self.next_seq;
                self.next_seq = resume_at;
                self.overrun(lost)
            }
        }
    }

    /// The instrument's full book, as of the last record polled, or `None` unless it is in sync.
    ///
    /// It needs [`Options::books`]. After a late start, an overrun or a fault it comes back by itself.
    #[inline]
    pub fn book(&self, instrument: InstrumentId) -> Option<&Book> {
        self.trusted_books()?.book(instrument)
    }

    /// The same book order by order, for a venue that sends orders. It needs [`Options::orders`].
    #[inline]
    pub fn orders(&self, instrument: InstrumentId) -> Option<&OrderBook> {
        self.trusted_books()?.orders(instrument)
    }

    /// Asks for a depth snapshot in the ring, of one instrument or of all, for a reader that keeps its own books.
    ///
    /// A book that is not live sends its snapshot when it is.
    pub fn request_books(&mut self, instrument: Option<InstrumentId>) {
        self.request(BookRequest { instrument, levels: true, orders: false });
    }

    /// The same for order snapshots.
    pub fn request_orders(&mut self, instrument: Option<InstrumentId>) {
        self.request(BookRequest { instrument, levels: false, orders: true });
    }

    /// The sequence number of the next record to read.
    #[inline]
    pub fn position(&self) -> u64 {
        self.next_seq
    }

    /// How many records are waiting.
    pub fn backlog(&self) -> u64 {
        self.view.ring().latest().saturating_sub(self.next_seq)
    }

    /// How many records the ring holds: the backlog at which a reader is overrun.
    pub fn ring_slots(&self) -> u64 {
        self.view.ring().slots.len() as u64
    }

    /// When this engine started, in nanoseconds since the Unix epoch. It tells one engine from the next.
    pub fn epoch(&self) -> u64 {
        self.view.epoch()
    }

    /// The engine's process id.
    pub fn engine_pid(&self) -> u32 {
        self.view.pid()
    }

    /// The age of the engine's heartbeat. While it runs, a few milliseconds at most.
    pub fn heartbeat_age(&self) -> Duration {
        Duration::from_nanos(self.view.heartbeat_age_ns(crate::shm::monotonic_ns()))
    }

    /// How the engine ended, if it has, whether or not records are still waiting.
    pub fn ended(&self) -> Option<End> {
        self.end_at(coarse_monotonic_ns())
    }

    /// Whether the engine is still keeping the tables current. It makes no system call unless the heartbeat is late.
    #[inline]
    pub(super) fn writer_is_running(&self) -> bool {
        let now_ns = coarse_monotonic_ns();
        self.view.heartbeat_age_ns(now_ns) <= self.stall_after_ns && self.end_at(now_ns).is_none()
    }

    #[inline]
    pub(super) fn trusted_books(&self) -> Option<&Books> {
        self.books.as_deref().filter(|_| self.health == Health::Running)
    }

    #[inline(always)]
    fn deliver(&mut self, record: Record) -> Poll {
        self.next_seq += 1;
        if self.next_seq >= self.report_at_seq || self.health == Health::Stalled {
            self.on_record_slow_path();
        }
        if record.kind() == Kind::Loss {
            return self.overrun(record.field(0) as u64);
        }
        if let Some(books) = &mut self.books {
            books.apply(&record);
        }
        Poll::Record(record)
    }

    #[cold]
    fn on_record_slow_path(&mut self) {
        if self.health == Health::Stalled {
            self.health = Health::Running;
        }
        if self.next_seq >= self.report_at_seq {
            self.report_position();
        }
    }

    #[cold]
    fn overrun(&mut self, lost: u64) -> Poll {
        if let (Some(books), Some(request)) = (&mut self.books, self.kept_books) {
            books.invalidate();
            books.free_closed(|id| self.view.is_instrument_closed(id));
            self.request(request);
        }
        Poll::Overrun { lost }
    }

    #[cold]
    fn check_writer(&mut self) -> Poll {
        let now_ns = coarse_monotonic_ns();
        if let Some(end) = self.end_at(now_ns) {
            // The last records may have landed since the ring was found empty.
            if self.view.ring().read(self.next_seq) != Read::Nothing {
                return Poll::Idle;
            }
            self.health = Health::Ended(end);
            return Poll::Ended(end);
        }
        self.check_at_ns = now_ns + CHECK_INTERVAL_NS;
        self.send_requests();
        if self.report_at_seq != u64::MAX && self.reported_seq != self.next_seq {
            self.report_position();
        }
        let silent_ns = self.view.heartbeat_age_ns(now_ns);
        let health = if silent_ns > self.stall_after_ns { Health::Stalled } else { Health::Running };
        match (std::mem::replace(&mut self.health, health), health) {
            (Health::Running, Health::Stalled) => {
                Poll::Stalled { silent_for: Duration::from_nanos(silent_ns) }
            }
            _ => Poll::Idle,
        }
    }

    #[inline]
    fn end_at(&self, now_ns: u64) -> Option<End> {
        if let Health::Ended(end) = self.health {
            return Some(end);
        }
        let gone = self.view.heartbeat_age_ns(now_ns) > CHECK_SOCKET_AFTER_NS && self.connection.is_closed();
        // In this order: a clean writer sets its flag and then closes the socket.
        if self.view.is_closed() { Some(End::Clean) } else { gone.then_some(End::Crashed) }
    }

    fn request(&mut self, mut request: BookRequest) {
        if self.unsent.len() == MAX_UNSENT_REQUESTS {
            request = self.unsent.drain(..).fold(request, BookRequest::merged);
        }
        self.unsent.push(request);
        self.send_requests();
    }

    fn send_requests(&mut self) {
        self.unsent.retain(|&request| !self.connection.send(Request::Books(request)));
    }

    fn report_position(&mut self) {
        if self.connection.send(Request::Position(self.next_seq)) {
            self.reported_seq = self.next_seq;
        }
        self.report_at_seq = self.next_seq + self.ring_slots().div_ceil(8);
    }
}
