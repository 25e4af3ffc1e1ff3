//! The hot loop.

use std::io;
use std::time::Duration;

use super::latency::{Stage, TallySwap};
use super::poller::{Poller, Wait};
use super::publisher::{PublisherCounters, ReceiveCounters};
use super::{Background, Feed, Publisher, ReadSchedule, Sockets};
use crate::config::Idle;
use crate::control::BookRequest;
use crate::market::InstrumentId;
use crate::market::counters::{CounterSet, counter_set};
use crate::market::emit::{BookForm, Refresh};
use crate::shm::{BookSource, CounterBlock, CounterTable, InstrumentSet, RefreshQueue};

/// How the hot thread appears in `ps` and `perf`.
pub const HOT_THREAD_NAME: &str = "spinfeed-hot";

const TIMER_INTERVAL: Duration = Duration::from_millis(1);
const BOOK_REQUESTS_PER_TIMER: usize = 4;
/// With `idle: backoff`, the empty turns after which the loop sleeps.
const TURNS_BEFORE_SLEEPING: u32 = 16;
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
    poller: Poller,
    idle: Idle,
    /// Since the last turn that found work, or the last sleep if sockets are read directly.
    empty_turns: u32,
    timers_due_ns: u64,
    /// Whether to wait in epoll. If the NIC queue that it knows has gone, it sleeps there and polls nothing.
    may_busy_poll: bool,
    feeds: Feeds,
    refreshes: RefreshQueue,
    book_requests: rtrb::Consumer<BookRequest>,
    histograms: TallySwap,
    shared_counters: [CounterBlock; 2],
    receive_counters: CounterBlock,
}

/// The feeds, and the publisher that they share.
struct Feeds {
    all: Vec<Box<dyn Feed>>,
    publisher: Publisher,
    /// The feed whose book is being repeated.
    refreshing: usize,
    counters: LoopCounters,
    /// Since the timers last ran, of the turns that found work.
    longest_work_ns: u64,
}

/// The hot thread's ends of its queues.
pub(super) struct Queues {
    pub book_requests: rtrb::Consumer<BookRequest>,
    pub histograms: TallySwap,
}

impl HotLoop {
    pub fn new(
        poller: Poller,
        idle: Idle,
        feeds: Vec<Box<dyn Feed>>,
        publisher: Publisher,
        queues: Queues,
        table: &CounterTable,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            poller,
            idle,
            empty_turns: 0,
            timers_due_ns: 0,
            may_busy_poll: false,
            refreshes: RefreshQueue::new(
                publisher.writer.instrument_capacity(),
                publisher.writer.ring_slots(),
            ),
            feeds: Feeds {
                all: feeds,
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
            receive_counters: table.add(ReceiveCounters::SPECS, &[])?,
        })
    }

    /// Where its [`ReceiveCounters`] can be read.
    pub fn receive_counters(&self) -> CounterBlock {
        self.receive_counters.clone()
    }

    /// Turns until the engine stops.
    pub fn run(&mut self, background: &Background) -> io::Result<()> {
        self.feeds.publisher.next_turn();
        loop {
            let mut work = self.read_ready_sockets()?;
            work += self.feeds.resume();
            let now_ns = self.feeds.publisher.monotonic_ns();
            work += usize::from(self.refreshes.turn(now_ns, &mut self.feeds));
            self.empty_turns = if work == 0 { self.empty_turns.saturating_add(1) } else { 0 };
            if now_ns >= self.timers_due_ns {
                if background.is_stopping() {
                    break;
                }
                self.on_timer(background);
                self.timers_due_ns = now_ns + TIMER_INTERVAL.as_nanos() as u64;
                work += 1;
            }
            self.feeds.end_turn(work);
        }
        self.feeds.all.iter_mut().for_each(|feed| feed.shut_down(&mut self.feeds.publisher));
        self.share_counters();
        Ok(())
    }

    /// What is left once the loop has ended. The feeds are dropped here.
    pub fn into_publisher(self) -> Publisher {
        self.feeds.publisher
    }

    #[inline(always)]
    fn read_ready_sockets(&mut self) -> io::Result<usize> {
        let wait = self.choose_wait();
        let ready = self.poller.poll(wait)?;
        let Feeds { all: feeds, publisher, .. } = &mut self.feeds;
        if wait != Wait::No {
            publisher.next_turn(); // The wait is no part of the turn.
        }
        Ok(ready.map(Sockets::owner).map(|(feed, socket)| feeds[feed].on_ready(socket, publisher)).sum())
    }

    #[inline(always)]
    fn choose_wait(&mut self) -> Wait {
        if self.idle == Idle::Backoff
            && self.empty_turns > TURNS_BEFORE_SLEEPING
            && self.feeds.schedules().all(|it| it.is_drained_after(self.empty_turns))
        {
            // With no events to wake the loop, the sockets need their turns between sleeps.
            if self.poller.registry().is_none() {
                self.empty_turns = 0;
            }
            Wait::Sleep
        } else if self.may_busy_poll && !self.refreshes.is_under_way() && self.feeds.await_one_queue() {
            Wait::BusyPoll(self.timers_due_ns.saturating_sub(self.feeds.publisher.monotonic_ns()))
        } else {
            Wait::No
        }
    }

    #[cold]
    fn on_timer(&mut self, background: &Background) {
        let Feeds { all: feeds, publisher, longest_work_ns, .. } = &mut self.feeds;
        background.note_turn(std::mem::take(longest_work_ns));
        publisher.anchor_clock();
        publisher.writer.heartbeat(publisher.monotonic_ns());
        feeds.iter_mut().for_each(|feed| feed.on_timer(publisher));
        for request in std::iter::from_fn(|| self.book_requests.pop().ok()).take(BOOK_REQUESTS_PER_TIMER) {
            self.refreshes.request(request.instrument, request.levels, request.orders);
        }
        self.histograms.offer(&mut publisher.tallies);
        self.may_busy_poll = self.poller.can_busy_poll() && !background.has_busy_polling_failed();
        let polled_queues: usize = self.feeds.schedules().map(ReadSchedule::polled_queues).sum();
        self.feeds.publisher.receives.polled_queues = polled_queues as u64;
        self.share_counters();
    }

    fn share_counters(&self) {
        self.shared_counters[0].store(self.feeds.publisher.counters().values());
        self.shared_counters[1].store(self.feeds.counters.values());
        self.receive_counters.store(self.feeds.publisher.receives.values());
    }
}

impl Feeds {
    #[inline(always)]
    fn resume(&mut self) -> usize {
        self.all.iter_mut().map(|feed| feed.resume(&mut self.publisher)).sum()
    }

    #[inline(always)]
    fn schedules(&self) -> impl Iterator<Item = &ReadSchedule> {
        self.all.iter().filter_map(|feed| feed.schedule())
    }

    /// Whether all that the feeds need is the next packet of a single NIC queue, which is all that epoll can poll.
    /// Otherwise the loop keeps turning, and their schedules poll the queues.
    #[inline(always)]
    fn await_one_queue(&self) -> bool {
        let mut queues = self.schedules().flat_map(ReadSchedule::queues);
        !self.all.iter().any(|feed| feed.needs_every_turn())
            && queues.next().is_some_and(|first| queues.all(|queue| queue == first))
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

impl BookSource for Feeds {
    fn begin(&mut self, instrument: InstrumentId, form: BookForm) -> Refresh {
        for (index, feed) in self.all.iter_mut().enumerate() {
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
        self.all[self.refreshing].continue_refresh(max_records, &mut self.publisher)
    }

    fn next_seq(&self) -> u64 {
        self.publisher.writer.next_seq()
    }

    fn open_instruments(&self) -> &InstrumentSet {
        self.publisher.writer.open_instruments()
    }
}
