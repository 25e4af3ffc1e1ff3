//! The hot loop.

use std::io::{self, ErrorKind};
use std::time::Duration;

use mio::{Events, Poll};

use super::latency::{Handover, Stage};
use super::publisher::PublisherCounters;
use super::{Background, Feed, Publisher, Sockets};
use crate::config::Idle;
use crate::control::BookRequest;
use crate::market::InstrumentId;
use crate::market::counters::{CounterSet, counter_set};
use crate::market::emit::{BookForm, Refresh};
use crate::shm::{BookSource, CounterBlock, CounterTable, RefreshQueue};

/// How the hot thread appears in `ps` and `perf`.
pub const HOT_THREAD_NAME: &str = "spinfeed-hot";

const CHORE_INTERVAL: Duration = Duration::from_millis(1);
const EVENTS_PER_TURN: usize = 64;
const BOOK_REQUESTS_PER_CHORE: usize = 4;
/// With `idle: backoff`, the empty turns after which the loop waits in the kernel.
const TURNS_BEFORE_WAITING: u32 = 16;
const SLOW_TURN_NS: u64 = 50_000;

counter_set! {
    struct LoopCounters("engine_") {
        /// Turns of the loop, idle ones included.
        turns: total,
        /// Turns of more than 50 microseconds, whether from work or from losing the CPU.
        slow_turns: total,
        /// The longest turn so far.
        longest_turn_ns: gauge,
        /// Book snapshots repeated for readers.
        refreshes: total,
    }
}

/// Everything that the hot thread owns.
pub(super) struct HotLoop {
    poll: Poll,
    events: Events,
    idle: Idle,
    venues: Venues,
    refreshes: RefreshQueue,
    book_requests: rtrb::Consumer<BookRequest>,
    histograms: Handover,
    shared_counters: [CounterBlock; 2],
}

struct Venues {
    feeds: Vec<Box<dyn Feed>>,
    publisher: Publisher,
    /// The feed whose book is being repeated.
    refreshing: usize,
    counters: LoopCounters,
    /// Since the last chores, of the turns that found work.
    longest_work_ns: u64,
}

/// The hot thread's ends of its queues.
pub(super) struct Queues {
    pub book_requests: rtrb::Consumer<BookRequest>,
    pub histograms: Handover,
}

impl HotLoop {
    pub fn new(
        poll: Poll,
        idle: Idle,
        feeds: Vec<Box<dyn Feed>>,
        publisher: Publisher,
        queues: Queues,
        table: &CounterTable,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            poll,
            events: Events::with_capacity(EVENTS_PER_TURN),
            idle,
            refreshes: RefreshQueue::new(
                publisher.writer.instrument_capacity(),
                publisher.writer.ring_slots(),
            ),
            venues: Venues {
                feeds,
                publisher,
                refreshing: 0,
                counters: LoopCounters::default(),
                longest_work_ns: 0,
            },
            book_requests: queues.book_requests,
            histograms: queues.histograms,
            shared_counters: [
                table.add(PublisherCounters::SPECS, &[])?,
                table.add(LoopCounters::SPECS, &[])?,
            ],
        })
    }

    /// Turns until the engine stops.
    pub fn run(&mut self, background: &Background) -> io::Result<()> {
        self.venues.publisher.next_turn();
        let (mut chores_at_ns, mut empty_turns) = (0, 0u32);
        loop {
            let mut work = self.sockets(self.idle == Idle::Backoff && empty_turns > TURNS_BEFORE_WAITING)?;
            work += self.venues.resume();
            let now_ns = self.venues.publisher.monotonic_ns();
            work += usize::from(self.refreshes.turn(now_ns, &mut self.venues));
            empty_turns = if work == 0 { empty_turns.saturating_add(1) } else { 0 };
            if now_ns >= chores_at_ns {
                if background.is_stopping() {
                    break;
                }
                self.chores(background);
                chores_at_ns = now_ns + CHORE_INTERVAL.as_nanos() as u64;
                work += 1;
            }
            self.venues.end_turn(work);
        }
        self.venues.feeds.iter_mut().for_each(|feed| feed.shut_down(&mut self.venues.publisher));
        self.share_counters();
        Ok(())
    }

    /// What is left once the loop has ended. The feeds are dropped here.
    pub fn into_publisher(self) -> Publisher {
        self.venues.publisher
    }

    #[inline(always)]
    fn sockets(&mut self, may_wait: bool) -> io::Result<usize> {
        match self.poll.poll(&mut self.events, Some(if may_wait { CHORE_INTERVAL } else { Duration::ZERO })) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(0),
            outcome => outcome?,
        }
        let Venues { feeds, publisher, .. } = &mut self.venues;
        if may_wait {
            publisher.next_turn(); // The wait is no part of the turn.
        }
        let mut work = 0;
        for event in &self.events {
            let (feed, socket) = Sockets::owner(event.token());
            work += feeds[feed].on_ready(socket, publisher);
        }
        Ok(work)
    }

    #[cold]
    fn chores(&mut self, background: &Background) {
        let Venues { feeds, publisher, longest_work_ns, .. } = &mut self.venues;
        background.note_turn(std::mem::take(longest_work_ns));
        publisher.clock.anchor();
        publisher.writer.beat(publisher.monotonic_ns());
        feeds.iter_mut().for_each(|feed| feed.chores(publisher));
        for request in std::iter::from_fn(|| self.book_requests.pop().ok()).take(BOOK_REQUESTS_PER_CHORE) {
            self.refreshes.request(request.instrument, request.levels, request.orders);
        }
        self.histograms.offer(&mut publisher.tallies);
        self.share_counters();
    }

    fn share_counters(&self) {
        self.shared_counters[0].store(self.venues.publisher.counters().values());
        self.shared_counters[1].store(self.venues.counters.values());
    }
}

impl Venues {
    #[inline(always)]
    fn resume(&mut self) -> usize {
        self.feeds.iter_mut().map(|feed| feed.resume(&mut self.publisher)).sum()
    }

    #[inline(always)]
    fn end_turn(&mut self, work: usize) {
        let turn_ns = self.publisher.next_turn();
        self.counters.turns += 1;
        self.counters.slow_turns += u64::from(turn_ns > SLOW_TURN_NS);
        self.counters.longest_turn_ns = self.counters.longest_turn_ns.max(turn_ns);
        // Empty turns are millions a second, and would be all that the percentiles show.
        if work > 0 {
            self.longest_work_ns = self.longest_work_ns.max(turn_ns);
            self.publisher.tallies.record(Stage::LoopTurn, turn_ns as i64);
        }
    }
}

impl BookSource for Venues {
    fn begin(&mut self, instrument: InstrumentId, form: BookForm) -> Refresh {
        for (index, feed) in self.feeds.iter_mut().enumerate() {
            let answer = feed.begin_refresh(instrument, form, &mut self.publisher);
            if answer != Refresh::Never {
                self.refreshing = index;
                self.counters.refreshes += u64::from(answer == Refresh::Started);
                return answer;
            }
        }
        Refresh::Never
    }

    fn resume(&mut self, max_records: usize) -> bool {
        self.feeds[self.refreshing].continue_refresh(max_records, &mut self.publisher)
    }

    fn next_seq(&self) -> u64 {
        self.publisher.writer.next_seq()
    }
}
