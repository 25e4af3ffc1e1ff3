//! The loop's epoll instance, and the three ways to ask it for events.
//!
//! `epoll_wait` with no timeout returns without polling the NIC. With one, and busy polling on, it spins in the
//! kernel on a single NIC queue, that of the socket with the latest event. If that spin ever runs out, epoll forgets
//! the queue and sleeps instead. So the spin is given far longer than it needs, and a timer's event ends it.

use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token};
use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};

use crate::config::{EngineConfig, Idle, PollMode};
use crate::host::{self, Grant};

const EVENTS_PER_TURN: usize = 64;
const TIMER: Token = Token(usize::MAX);
const SLEEP: Duration = Duration::from_millis(1);
const ENDLESS_SPIN: Duration = Duration::from_secs(1);

/// What to do if there is no event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wait {
    /// Return at once.
    No,
    /// Give the CPU away for a millisecond.
    Sleep,
    /// Run the NIC's queue in the kernel, for at most this many nanoseconds. Only if [`Poller::can_busy_poll`].
    BusyPoll(u64),
}

pub(super) struct Poller {
    poll: Poll,
    events: Events,
    has_sockets: bool,
    timer: Option<OwnedFd>,
    is_timer_set: bool,
}

impl Poller {
    pub fn new(engine: &EngineConfig) -> io::Result<Self> {
        let (poll, has_sockets) = (Poll::new()?, engine.poll == PollMode::Mio);
        let mut timer = None;
        if has_sockets && engine.busy_poll_us > 0 {
            let spin_us = match engine.idle {
                Idle::Spin => ENDLESS_SPIN.as_micros() as u32,
                Idle::Backoff => engine.busy_poll_us.min(SLEEP.as_micros() as u32),
            };
            let grant = host::busy_poll_epoll(poll.as_raw_fd(), spin_us);
            grant.log();
            if engine.idle == Idle::Spin && matches!(grant, Grant::Granted(_)) {
                timer = Some(register_timer(poll.registry())?);
            }
        }
        Ok(Self {
            poll,
            events: Events::with_capacity(EVENTS_PER_TURN),
            has_sockets,
            timer,
            is_timer_set: false,
        })
    }

    /// Where market-data sockets go, unless they are read directly.
    pub fn registry(&self) -> Option<&Registry> {
        self.has_sockets.then(|| self.poll.registry())
    }

    #[inline(always)]
    pub fn can_busy_poll(&self) -> bool {
        self.timer.is_some()
    }

    /// The sockets that have an event.
    #[inline(always)]
    pub fn poll(&mut self, wait: Wait) -> io::Result<impl Iterator<Item = Token>> {
        let timeout = match wait {
            Wait::No => self.has_sockets.then_some(Duration::ZERO),
            Wait::Sleep => Some(SLEEP),
            Wait::BusyPoll(limit_ns) => Some(self.set_timer(limit_ns).map(|()| ENDLESS_SPIN)?),
        };
        self.events.clear();
        if timeout.is_some() {
            match self.poll.poll(&mut self.events, timeout) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                outcome => outcome?,
            }
        }
        let is_timer_set = &mut self.is_timer_set;
        Ok(self.events.iter().map(|event| event.token()).filter(move |&token| {
            *is_timer_set &= token != TIMER;
            token != TIMER
        }))
    }

    /// A timer that is still set was set for this deadline or an earlier one.
    #[inline]
    fn set_timer(&mut self, delay_ns: u64) -> io::Result<()> {
        if let Some(timer) = self.timer.as_ref().filter(|_| !self.is_timer_set) {
            // A delay of 0 would turn it off.
            let it_value = Timespec { tv_sec: 0, tv_nsec: delay_ns.clamp(1, 999_999_999) as _ };
            let once = Itimerspec { it_interval: Timespec::default(), it_value };
            rustix::time::timerfd_settime(timer, TimerfdTimerFlags::empty(), &once)?;
            self.is_timer_set = true;
        }
        Ok(())
    }
}

fn register_timer(registry: &Registry) -> io::Result<OwnedFd> {
    let timer = rustix::time::timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?;
    registry.register(&mut SourceFd(&timer.as_raw_fd()), TIMER, Interest::READABLE)?;
    Ok(timer)
}
