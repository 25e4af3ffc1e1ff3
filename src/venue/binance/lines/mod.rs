//! Keeps every line connected: dials, subscribes, replaces, and backs off.

mod backoff;
mod connection;
pub(super) mod plan;
mod race;
mod silence;
mod succession;
mod text;

use std::collections::VecDeque;
use std::ops::Range;

pub use backoff::Backoff;
use connection::Connection;
pub use connection::Outgoing;
use race::Race;
use text::Text;

use super::limits::{ATTEMPT_WINDOW_NS, ATTEMPTS_PER_WINDOW, nanos};
use super::markets::{Arrival, Receipt};
use super::notice::Notices;
use super::window::Window;
use super::{Ending, Excerpt, LineCounters, Notice, Refusal, Settings, Wire};
use crate::market::Reason;

const SEATS_PER_LINE: usize = 2;
/// A new sample's share of the moving average of a line's lag is one in this many.
const LAG_SMOOTHING: u64 = 8;

/// The place of one connection. Seats are numbered from 0, line by line and shard by shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seat(pub usize);

/// Every connection.
pub(super) struct Lines {
    lines: Box<[Line]>,
    shards: Box<[Shard]>,
    lines_per_shard: usize,
    attempts: Window,
    paused_until_ns: u64,
    link_timeout_ns: u64,
    data_timeout_ns: u64,
    lifetime_ns: u64,
    /// Shards whose connections have changed since the symbols were last told.
    changed: VecDeque<usize>,
    pub notices: Notices,
}

/// A change in what a shard's connections amount to.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Change {
    /// Messages may have been missed, for this reason.
    pub outage: Option<Reason>,
    /// A connection has begun to carry it, or carries it on after that outage.
    pub has_new_carrier: bool,
    /// The connections that can still bring messages.
    pub senders: u16,
}

struct Line {
    shard: usize,
    /// The first seat's bit among its shard's.
    first_bit: u16,
    seats: [Option<Connection>; SEATS_PER_LINE],
    /// When it may dial: `None` while it does, and once it has given up.
    dial_at_ns: Option<u64>,
    has_given_up: bool,
    backoff: Backoff,
    /// How often `data_timeout` has been doubled because the market is quiet.
    patience: u32,
    data_ns: u64,
    counters: LineCounters,
}

struct Shard {
    requests: Vec<String>,
    change: Change,
    race: Race,
    /// Whether it waits for REST to say if its market has moved.
    is_probing: bool,
}

impl Seat {
    /// How many seats this many lines have.
    pub fn count(lines: usize) -> usize {
        lines * SEATS_PER_LINE
    }

    /// Its line's position among the lines of all shards.
    #[inline(always)]
    pub fn line(self) -> usize {
        self.0 / SEATS_PER_LINE
    }

    #[inline(always)]
    fn side(self) -> usize {
        self.0 % SEATS_PER_LINE
    }

    fn of(line: usize) -> [Self; SEATS_PER_LINE] {
        [Self(line * SEATS_PER_LINE), Self(line * SEATS_PER_LINE + 1)]
    }
}

impl Lines {
    /// `requests` holds each shard's.
    pub fn new(settings: &Settings, requests: Vec<Vec<String>>, now_ns: u64) -> Self {
        let line = |index: usize| Line {
            shard: index / settings.lines,
            first_bit: 1 << (index % settings.lines * SEATS_PER_LINE),
            seats: [None, None],
            dial_at_ns: Some(now_ns),
            has_given_up: false,
            backoff: Backoff::new(&settings.connection, now_ns ^ index as u64),
            patience: 0,
            data_ns: now_ns,
            counters: LineCounters::default(),
        };
        let shard = |requests| Shard {
            requests,
            change: Change::default(),
            race: Race::default(),
            is_probing: false,
        };
        Self {
            lines: (0..requests.len() * settings.lines).map(line).collect(),
            changed: VecDeque::with_capacity(requests.len()),
            shards: requests.into_iter().map(shard).collect(),
            lines_per_shard: settings.lines,
            attempts: Window::new(ATTEMPTS_PER_WINDOW, ATTEMPT_WINDOW_NS),
            paused_until_ns: 0,
            link_timeout_ns: nanos(settings.connection.link_timeout),
            data_timeout_ns: nanos(settings.connection.data_timeout),
            lifetime_ns: nanos(settings.connection.preemptive_reconnect),
            notices: Notices::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.lines.len()
    }

    pub fn counters(&self, line: usize, now_ns: u64) -> LineCounters {
        let line = &self.lines[line];
        let up = line.connections().any(Connection::is_carrying).into();
        LineCounters { up, data_age_ms: now_ns.saturating_sub(line.data_ns) / 1_000_000, ..line.counters }
    }

    /// Whether some shard has no line left that will ever connect.
    pub fn has_given_up(&self) -> bool {
        let is_over = |line: &Line| line.has_given_up && line.connections().next().is_none();
        self.lines.chunks(self.lines_per_shard).any(|lines| lines.iter().all(is_over))
    }

    /// The next shard whose symbols need to be told something.
    pub fn take_change(&mut self) -> Option<(usize, Change)> {
        let shard = self.changed.pop_front()?;
        let change = &mut self.shards[shard].change;
        Some((shard, std::mem::replace(change, Change { senders: change.senders, ..Change::default() })))
    }

    /// Dials nothing before then.
    pub fn pause_until(&mut self, until_ns: u64) {
        self.paused_until_ns = self.paused_until_ns.max(until_ns);
    }

    /// A seat that should be dialled now. It counts as an attempt from here on.
    pub fn next_dial(&mut self, now_ns: u64) -> Option<Seat> {
        let wants_to = |line: &Line| {
            line.dial_at_ns.is_some_and(|at_ns| at_ns <= now_ns)
                && line.connections().all(|old| old.is_retiring)
        };
        let (index, side) = (self.lines.iter().enumerate())
            .filter(|(_, line)| wants_to(line))
            .filter_map(|(index, line)| {
                Some((line.dial_at_ns, index, line.seats.iter().position(Option::is_none)?))
            })
            .min()
            .map(|(_, index, side)| (index, side))?;
        if now_ns < self.paused_until_ns || !self.attempts.try_spend(1, now_ns) {
            return None;
        }
        self.lines[index].dial_at_ns = None;
        self.lines[index].counters.attempts += 1;
        Some(Seat::of(index)[side])
    }

    pub fn on_opened(&mut self, seat: Seat, now_ns: u64) {
        let line = &mut self.lines[seat.line()];
        (line.seats[seat.side()], line.dial_at_ns) = (Some(Connection::new(now_ns)), Some(now_ns));
        line.counters.connects += 1;
        self.note_change(seat);
    }

    pub fn on_dial_failed(&mut self, seat: Seat, refusal: Option<Refusal>, now_ns: u64) {
        let is_permanent = refusal.is_some_and(Refusal::is_permanent);
        if is_permanent && !self.is_carried(self.lines[seat.line()].shard) {
            self.note_change(seat).outage = Some(Reason::Refused);
        }
        self.back_off(seat, is_permanent, now_ns);
    }

    /// Bytes have come. Returns the connection's bit among those of its shard.
    #[inline(always)]
    pub fn on_read(&mut self, seat: Seat, now_ns: u64) -> u16 {
        let line = &mut self.lines[seat.line()];
        if let Some(connection) = &mut line.seats[seat.side()] {
            connection.heard_ns = now_ns;
        }
        line.first_bit << seat.side()
    }

    #[inline(always)]
    pub fn on_message(&mut self, seat: Seat, receipt: &Receipt, arrival: &Arrival) {
        let line = &mut self.lines[seat.line()];
        let Some(connection) = &mut line.seats[seat.side()] else { return };
        connection.messages += 1;
        connection.coverage.last_event_ns = receipt.event_ns;
        connection.coverage.first_event_ns.get_or_insert(receipt.event_ns);
        line.counters.wins += u64::from(receipt.is_first);

        let shard = &mut self.shards[line.shard];
        let rivals = shard.change.senders & !arrival.sender;
        if rivals != 0
            && let Some(lag_ns) = shard.race.on_message(receipt, arrival, rivals)
        {
            let average_ns = &mut line.counters.lag_ns;
            *average_ns = *average_ns - average_ns.div_ceil(LAG_SMOOTHING) + lag_ns / LAG_SMOOTHING;
        }
    }

    pub fn on_text(&mut self, seat: Seat, text: &str, now_ns: u64) {
        let line = &mut self.lines[seat.line()];
        let Some(connection) = &mut line.seats[seat.side()] else { return };
        match Text::parse(text) {
            Text::Accepted(id)
                if connection.on_accepted(id, self.shards[line.shard].requests.len(), now_ns) =>
            {
                if connection.is_carrying() {
                    self.notices.push(Notice::Subscribed { seat });
                    self.note_change(seat).has_new_carrier = true;
                }
            }
            Text::Rejected if connection.is_awaiting_reply() => {
                connection.ending = Some(Ending::Rejected(Excerpt::new(text)));
            }
            Text::Shutdown => self.retire(seat, "the server is shutting down"),
            _ => self.notices.push(Notice::StrangeText { seat, text: Excerpt::new(text) }),
        }
    }

    pub fn on_ping(&mut self, seat: Seat, payload: &[u8]) {
        if let Some(connection) = self.connection(seat) {
            connection.on_ping(payload);
        }
    }

    pub fn on_close_frame(&mut self, seat: Seat, code: Option<u16>, reason: &str) {
        if let Some(connection) = self.connection(seat) {
            connection.ending.get_or_insert(Ending::Closed(code, Excerpt::new(reason)));
        }
    }

    /// The socket can be read no more.
    pub fn on_broken(&mut self, seat: Seat, now_ns: u64, wire: &mut impl Wire) {
        if let Some(ending) = self.connection(seat).map(|connection| connection.ending) {
            self.end(seat, ending.unwrap_or(Ending::Broken), now_ns, wire);
        }
    }

    /// Runs one line's timers, and sends what is due on it.
    pub fn tend(&mut self, index: usize, now_ns: u64, wire: &mut impl Wire) {
        for seat in Seat::of(index) {
            self.watch_data(seat, now_ns);
            self.check_inheritance(seat);
            let Some(connection) = &self.lines[index].seats[seat.side()] else { continue };
            let verdict = connection.verdict(self.link_timeout_ns, now_ns);
            if let Some(ending) = verdict.or(self.is_replaced(seat, now_ns).then_some(Ending::Replaced)) {
                self.end(seat, ending, now_ns, wire);
                continue;
            }
            if now_ns - connection.opened_ns >= self.lifetime_ns {
                self.retire(seat, "it has reached connection.preemptive_reconnect_hours");
            }
            let line = &mut self.lines[index];
            let requests = &self.shards[line.shard].requests;
            if let Some(connection) = &mut line.seats[seat.side()]
                && let Some(message) = connection.next_message(requests, self.link_timeout_ns, now_ns)
            {
                wire.send(seat, message);
            }
        }
    }

    /// Has every connection of a shard replaced.
    pub fn retire_shard(&mut self, shard: usize, why: &'static str) {
        self.lines_of(shard).flat_map(Seat::of).for_each(|seat| self.retire(seat, why));
    }

    fn retire(&mut self, seat: Seat, why: &'static str) {
        let Some(connection) = self.connection(seat) else { return };
        if !std::mem::replace(&mut connection.is_retiring, true) {
            self.notices.push(Notice::Replacing { seat, why });
        }
    }

    fn back_off(&mut self, seat: Seat, is_permanent: bool, now_ns: u64) {
        let line = &mut self.lines[seat.line()];
        let wait = line.backoff.fail().map(|wait| if is_permanent { line.backoff.longest() } else { wait });
        line.dial_at_ns = wait.map(|wait| self.paused_until_ns.max(now_ns + nanos(wait)));
        line.has_given_up = wait.is_none();
        self.notices.push(match line.dial_at_ns {
            Some(at_ns) => Notice::Retrying { seat, wait_ns: at_ns - now_ns },
            None => Notice::GaveUp { seat, attempts: line.backoff.failures() },
        });
    }

    fn note_change(&mut self, seat: Seat) -> &mut Change {
        let shard = self.lines[seat.line()].shard;
        let seats = self.lines[self.lines_of(shard)].iter().flat_map(|line| &line.seats);
        let is_sender =
            |seat: &Option<Connection>| seat.as_ref().is_some_and(|connection| !connection.is_stuck);
        let senders = seats.enumerate().map(|(bit, seat)| u16::from(is_sender(seat)) << bit).sum();
        if !self.changed.contains(&shard) {
            self.changed.push_back(shard);
        }
        let change = &mut self.shards[shard].change;
        change.senders = senders;
        change
    }

    fn is_carried(&self, shard: usize) -> bool {
        self.lines[self.lines_of(shard)].iter().flat_map(Line::connections).any(Connection::is_carrying)
    }

    fn lines_of(&self, shard: usize) -> Range<usize> {
        shard * self.lines_per_shard..(shard + 1) * self.lines_per_shard
    }

    fn connection(&mut self, seat: Seat) -> Option<&mut Connection> {
        self.lines[seat.line()].seats[seat.side()].as_mut()
    }
}

impl Line {
    fn connections(&self) -> impl Iterator<Item = &Connection> {
        self.seats.iter().flatten()
    }

    fn carriers_mut(&mut self) -> impl Iterator<Item = &mut Connection> {
        self.seats.iter_mut().flatten().filter(|connection| connection.is_carrying())
    }
}
