//! Which of a feed's sockets to read without waiting for an event.
//!
//! There are three reasons to. Events are edge-triggered, so a socket that may hold more gets no further one.
//! With `poll: direct` there are no events at all. And with busy polling, it is a read of an empty socket that
//! runs the NIC queue which feeds it, so each queue needs one of its sockets read all the time. Such a read
//! takes several times as long as a plain one, so the queue's other sockets have their polling turned off.

use std::collections::VecDeque;
use std::os::fd::BorrowedFd;

use crate::config::{EngineConfig, PollMode};
use crate::net::socket::{self, NapiId};

/// With `poll: direct`, one socket that is not urgent is read this often.
const BACKGROUND_INTERVAL_NS: u64 = 50_000;
/// After a pause, such as a sleep of `idle: backoff`, this much of that is made up for.
const MAX_BACKGROUND_ARREARS_NS: u64 = 1_000_000;

/// How soon a socket's data is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// At once.
    Urgent,
    /// Its data is urgent but normally comes through AF_XDP. The socket is the handle on that NIC queue.
    Bypassed,
    /// Within a millisecond or so.
    Background,
}

/// A feed's sockets, by index. It never allocates after [`new`](Self::new).
#[derive(Debug)]
pub struct ReadSchedule {
    is_direct: bool,
    busy_poll_us: u32,
    sockets: Box<[Socket]>,
    unfinished: VecDeque<usize>,
    every_turn: Rotation,
    background: Rotation,
    background_due_ns: u64,
    /// The NIC queues of the sockets in `every_turn`, and then those of the others. Each stands once.
    queues: Vec<NapiId>,
    polled_queues: usize,
    next_to_locate: usize,
    /// Sockets whose `polls` may be wrong. Those to turn on come last.
    to_switch: Vec<usize>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Socket {
    /// `None` while it is closed.
    urgency: Option<Urgency>,
    queue: Option<NapiId>,
    is_unfinished: bool,
    /// Whether a read of it runs its NIC queue, and whether it should.
    polls: bool,
    should_poll: bool,
}

#[derive(Debug)]
struct Rotation {
    sockets: Vec<usize>,
    next: usize,
}

impl ReadSchedule {
    /// A schedule for this many sockets, all closed.
    pub fn new(engine: &EngineConfig, sockets: usize) -> Self {
        let rotation = || Rotation { sockets: Vec::with_capacity(sockets), next: 0 };
        Self {
            is_direct: engine.poll == PollMode::Direct,
            busy_poll_us: engine.busy_poll_us,
            sockets: vec![Socket::default(); sockets].into(),
            unfinished: VecDeque::with_capacity(sockets),
            every_turn: rotation(),
            background: rotation(),
            background_due_ns: 0,
            queues: Vec::with_capacity(sockets),
            polled_queues: 0,
            next_to_locate: 0,
            to_switch: Vec::with_capacity(sockets),
        }
    }

    /// The socket is open. Its first events may have come and gone, so it is read without one.
    pub fn open(&mut self, socket: usize, urgency: Urgency) {
        let opened = &mut self.sockets[socket];
        (opened.urgency, opened.queue, opened.polls) = (Some(urgency), None, true);
        self.next_to_locate = socket;
        self.read_again(socket);
        self.plan();
    }

    /// An open socket's data has become more urgent, or less.
    #[inline]
    pub fn set_urgency(&mut self, socket: usize, urgency: Urgency) {
        if self.sockets[socket].urgency.replace(urgency) != Some(urgency) {
            self.plan();
        }
    }

    /// The socket is gone. It may still come up once as unfinished.
    pub fn close(&mut self, socket: usize) {
        (self.sockets[socket].urgency, self.sockets[socket].queue) = (None, None);
        self.plan();
    }

    /// The socket may hold more.
    #[inline(always)]
    pub fn read_again(&mut self, socket: usize) {
        if !std::mem::replace(&mut self.sockets[socket].is_unfinished, true) {
            self.unfinished.push_back(socket);
        }
    }

    /// Whether any socket may hold more.
    #[inline(always)]
    pub fn has_unfinished(&self) -> bool {
        !self.unfinished.is_empty()
    }

    /// Whether so many turns that found nothing have tried every socket that may hold urgent data.
    pub fn is_drained_after(&self, empty_turns: u32) -> bool {
        !self.has_unfinished() && empty_turns as usize >= self.every_turn.sockets.len()
    }

    /// The one that has waited longest, of those that may hold more.
    #[inline(always)]
    pub fn next_unfinished(&mut self) -> Option<usize> {
        let socket = self.unfinished.pop_front()?;
        self.sockets[socket].is_unfinished = false;
        Some(socket)
    }

    /// The socket to try in this turn, unless it is `just_read`.
    #[inline(always)]
    pub fn next_urgent(&mut self, just_read: Option<usize>) -> Option<usize> {
        self.every_turn.advance().filter(|&socket| Some(socket) != just_read)
    }

    /// One of the others, if it is time. `is_awaited` says that one of them may hold what fills a gap.
    #[inline(always)]
    pub fn next_background(&mut self, now_ns: u64, is_awaited: bool) -> Option<usize> {
        if now_ns >= self.background_due_ns {
            let due_ns = self.background_due_ns.max(now_ns.saturating_sub(MAX_BACKGROUND_ARREARS_NS));
            self.background_due_ns = due_ns + BACKGROUND_INTERVAL_NS;
        } else if !is_awaited {
            return None;
        }
        self.background.advance()
    }

    /// Keeps one socket polling each NIC queue, with a system call or two. Due about every millisecond.
    pub fn assign_queues<'a>(&mut self, open_socket: impl Fn(usize) -> Option<BorrowedFd<'a>>) {
        if self.busy_poll_us == 0 {
            return;
        }
        self.locate_one(|index| socket::napi_id(&open_socket(index)?));
        if let Some((index, polls)) = self.next_switch()
            && let Some(socket) = open_socket(index)
        {
            socket::set_busy_polling(socket, polls.then_some(self.busy_poll_us));
        }
    }

    /// Every NIC queue that is known to feed a socket.
    #[inline]
    pub fn queues(&self) -> &[NapiId] {
        &self.queues
    }

    /// How many of them are busy-polled.
    pub fn polled_queues(&self) -> usize {
        self.polled_queues
    }

    /// Asks one open socket which NIC queue feeds it.
    fn locate_one(&mut self, queue_of: impl FnOnce(usize) -> Option<NapiId>) {
        let mut in_turn = (self.next_to_locate..self.sockets.len()).chain(0..self.next_to_locate);
        let Some(socket) = in_turn.find(|&socket| self.sockets[socket].urgency.is_some()) else { return };
        self.next_to_locate = socket + 1;
        let queue = queue_of(socket);
        if std::mem::replace(&mut self.sockets[socket].queue, queue) != queue {
            self.plan();
        }
    }

    /// A socket whose polling is to be turned on or off.
    fn next_switch(&mut self) -> Option<(usize, bool)> {
        let index = self.to_switch.pop()?;
        self.sockets[index].polls = self.sockets[index].should_poll;
        Some((index, self.sockets[index].polls))
    }

    fn plan(&mut self) {
        self.every_turn.sockets.clear();
        self.background.sockets.clear();
        self.queues.clear();
        for urgency in [Urgency::Urgent, Urgency::Bypassed, Urgency::Background] {
            self.polled_queues = self.queues.len();
            for (index, socket) in
                self.sockets.iter_mut().enumerate().filter(|(_, it)| it.urgency == Some(urgency))
            {
                let new_queue = socket.queue.filter(|queue| !self.queues.contains(queue));
                self.queues.extend(new_queue);
                let polls_its_queue = new_queue.is_some() && urgency != Urgency::Background;
                socket.should_poll = polls_its_queue || socket.queue.is_none();
                if polls_its_queue || (self.is_direct && urgency == Urgency::Urgent) {
                    self.every_turn.sockets.push(index);
                } else if self.is_direct {
                    self.background.sockets.push(index);
                }
            }
        }
        self.to_switch.clear();
        for wanted in [false, true] {
            let is_wrong =
                |it: &Socket| it.urgency.is_some() && it.should_poll == wanted && it.polls != wanted;
            self.to_switch.extend((0..self.sockets.len()).filter(|&index| is_wrong(&self.sockets[index])));
        }
    }
}

impl Rotation {
    #[inline(always)]
    fn advance(&mut self) -> Option<usize> {
        let at = if self.next < self.sockets.len() { self.next } else { 0 };
        self.next = at + 1;
        self.sockets.get(at).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::Urgency::*;
    use super::*;

    /// Each socket has an urgency and a queue, or 0 for none.
    fn schedule(poll: PollMode, sockets: &[(Urgency, u32)]) -> ReadSchedule {
        let engine = EngineConfig { poll, ..EngineConfig::default() };
        let mut schedule = ReadSchedule::new(&engine, sockets.len() + 1);
        sockets.iter().enumerate().for_each(|(index, &(urgency, _))| schedule.open(index, urgency));
        sockets.iter().for_each(|_| schedule.locate_one(|index| NapiId::new(sockets[index].1)));
        schedule
    }

    fn turns(schedule: &mut ReadSchedule, count: usize) -> Vec<usize> {
        (0..count).filter_map(|_| schedule.next_urgent(None)).collect()
    }

    #[test]
    fn with_events_only_unfinished_sockets_are_read_and_each_waits_its_turn() {
        let mut schedule = schedule(PollMode::Mio, &[(Urgent, 0), (Background, 0)]);
        assert_eq!((schedule.next_urgent(None), schedule.next_background(u64::MAX / 2, true)), (None, None));
        assert_eq!(schedule.next_unfinished(), Some(0));
        [0, 1, 0].into_iter().for_each(|socket| schedule.read_again(socket));
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| schedule.next_unfinished())), [1, 0]);
    }

    #[test]
    fn direct_reads_go_round_the_open_urgent_sockets() {
        let mut schedule =
            schedule(PollMode::Direct, &[(Urgent, 0), (Background, 0), (Urgent, 0), (Bypassed, 0)]);
        assert_eq!(turns(&mut schedule, 4), [0, 2, 0, 2]);
        assert_eq!(schedule.next_urgent(Some(0)), None);
        schedule.close(2);
        assert_eq!(turns(&mut schedule, 2), [0, 0]);
    }

    #[test]
    fn a_standby_socket_takes_over_the_turns_and_the_polling() {
        for poll in [PollMode::Direct, PollMode::Mio] {
            let mut schedule = schedule(poll, &[(Urgent, 7), (Background, 8)]);
            assert_eq!(turns(&mut schedule, 2), [0, 0]);
            schedule.set_urgency(1, Urgent);
            schedule.set_urgency(0, Background);
            assert_eq!((turns(&mut schedule, 2), schedule.polled_queues()), (vec![1, 1], 1));
        }
    }

    #[test]
    fn it_is_drained_only_when_every_socket_has_been_tried() {
        let mut schedule = schedule(PollMode::Direct, &[(Urgent, 0); 40]);
        assert!(!schedule.is_drained_after(1_000));
        while schedule.next_unfinished().is_some() {}
        assert_eq!([39, 40].map(|turns| schedule.is_drained_after(turns)), [false, true]);
    }

    #[test]
    fn the_others_are_read_by_the_clock_unless_something_is_awaited() {
        let mut schedule = schedule(PollMode::Direct, &[(Urgent, 0), (Background, 0), (Bypassed, 0)]);
        let mut reads = |now_ns, is_awaited| {
            Vec::from_iter((0..100).filter_map(|_| schedule.next_background(now_ns, is_awaited)))
        };
        assert_eq!(reads(2 * BACKGROUND_INTERVAL_NS, false), [2, 1, 2]);
        assert_eq!(reads(3 * BACKGROUND_INTERVAL_NS - 1, false), [0; 0]);
        assert_eq!(reads(3 * BACKGROUND_INTERVAL_NS - 1, true).len(), 100);
        assert_eq!(reads(1 << 40, false).len(), 21, "a long pause is not made up for in full");
    }

    #[test]
    fn busy_polling_reads_one_socket_for_each_queue_of_urgent_data() {
        let sockets =
            [(Background, 7), (Urgent, 7), (Urgent, 7), (Urgent, 0), (Bypassed, 8), (Background, 9)];
        let mut schedule = schedule(PollMode::Mio, &sockets);
        assert_eq!(turns(&mut schedule, 4), [1, 4, 1, 4]);
        assert_eq!((schedule.polled_queues(), schedule.queues().len()), (2, 3));
        let switches = |it: &mut ReadSchedule| Vec::from_iter(std::iter::from_fn(|| it.next_switch()));
        assert_eq!(switches(&mut schedule), [(5, false), (2, false), (0, false)]);
        schedule.close(1);
        assert_eq!(switches(&mut schedule), [(2, true)]);
        assert_eq!(turns(&mut schedule, 2), [2, 4], "another socket takes the queue over");
    }
}
