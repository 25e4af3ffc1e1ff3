//! The session protocol: bytes and the time in, bytes and events out.

mod gap_fills;
mod incoming;
mod outgoing;
mod replay;
mod request_ids;
mod reset_check;
mod timers;

use std::{fmt, io};

use super::buffer::Buffer;
use super::codec::{self, Bool};
use super::encode::{self, with_type_id};
use super::in_flight::{self, Entry, InFlight};
use super::limits::Limits;
use super::{
    Cause, Checkpoint, Event, InvalidOptions, Options, Request, RequestId, SendError, State, decode, frame,
};
use incoming::Incoming;
use outgoing::Outgoing;
use replay::Replay;
use request_ids::RequestIds;
use timers::Timers;

/// Twice the longest frame, so that a whole one always fits behind what is left of another.
const INBOX_BYTES: usize = 1 << 17;

/// One key's session with one gateway host, over any number of connections. It does no I/O and reads no clock.
///
/// [`Client`](super::Client) drives one over a socket. For another transport, call
/// [`connected`](Self::connected), and then in a loop give it what arrives with [`receive`](Self::receive), take
/// events with [`poll`](Self::poll), and write its [`output`](Self::output).
///
/// Times are nanoseconds since the Unix epoch, from a clock that does not step.
pub struct Session {
    options: Options,
    inbox: Buffer,
    /// Apart from the inbox, so that it can change while a frame is borrowed.
    core: Core,
}

struct Core {
    state: State,
    now_ns: i64,
    incoming: Incoming,
    outgoing: Outgoing,
    timers: Timers,
    limits: Limits,
    in_flight: InFlight,
    request_ids: RequestIds,
    /// The transport has failed, and frames that arrived before are still to be read.
    failure: Option<io::ErrorKind>,
    /// Filled only when empty, or by the end of a connection.
    events: Vec<Event>,
    next_event: usize,
}

impl Session {
    /// A session that is not connected yet. It sets aside all the memory that it will need.
    pub fn new(options: Options) -> Result<Self, InvalidOptions> {
        options.check()?;
        let core = Core {
            state: State::Disconnected,
            now_ns: 0,
            incoming: Incoming::new(options.resume),
            outgoing: Outgoing::new(options.resume.map_or(1, |checkpoint| checkpoint.next_outgoing)),
            timers: Timers::default(),
            limits: Limits::new(options.order_rate, options.quote_rate),
            in_flight: InFlight::new(),
            request_ids: RequestIds::new(),
            failure: None,
            events: Vec::with_capacity(2 * decode::MAX_EVENTS + in_flight::MAX_WITH_CANCELS),
            next_event: 0,
        };
        Ok(Self { options, inbox: Buffer::new(INBOX_BYTES), core })
    }

    /// A new connection has begun, and any earlier one is over. The logon is in the output.
    pub fn connected(&mut self, now_ns: i64) {
        let Self { options, inbox, core } = self;
        core.set_time(now_ns);
        if core.state != State::Disconnected {
            core.close(core.failure.map_or(Cause::Requested, Cause::Io));
        }
        inbox.clear();
        let resets = core.incoming.needs_reset();
        core.outgoing.begin(options.schema_version, resets);
        core.timers = Timers::starting(core.now_ns);
        core.state = State::LoggingOn;
        let flag = |is_set| if is_set { Bool::True } else { Bool::False };
        let logon = codec::LogonFields {
            client_id: crate::sbe::padded(options.client_id.as_bytes()).expect("the options were checked"),
            secret: crate::sbe::padded(options.secret.expose()).expect("the options were checked"),
            reset_seq_num: flag(resets),
            schema_version: options.schema_version,
            cancel_on_disconnect: flag(options.cancel_on_disconnect),
            liquidation_notifications: flag(options.liquidation_notices),
        };
        core.send_session_message(|room, version| {
            with_type_id(codec::Logon::TEMPLATE_ID, logon.encode_body(room, version))
        });
    }

    /// The transport has failed or closed. What it delivered before still comes out of [`poll`](Self::poll).
    pub fn disconnected(&mut self, failure: io::ErrorKind) {
        if self.core.state != State::Disconnected {
            self.core.failure.get_or_insert(failure);
        }
    }

    /// Takes bytes from the gateway, split anywhere. Returns how many it had room for: poll, then offer the rest.
    #[must_use = "bytes that were not taken must be offered again"]
    pub fn receive(&mut self, bytes: &[u8]) -> usize {
        if self.state() == State::Disconnected {
            return bytes.len();
        }
        let room = self.inbox.room(bytes.len());
        let count = room.len().min(bytes.len());
        room[..count].copy_from_slice(&bytes[..count]);
        self.inbox.commit(count);
        count
    }

    /// The next event, if there is one. It also runs the timers, so call it at least once a second.
    #[inline]
    pub fn poll(&mut self, now_ns: i64) -> Option<Event> {
        self.core.set_time(now_ns);
        self.core.send_heartbeat_if_due();
        while self.core.events.is_empty() && self.step() {}
        self.core.pop_event()
    }

    /// Puts a request in the output. Its answer or an [`Event::Unanswered`] follows.
    #[inline(always)]
    pub fn send<'a>(&mut self, request: impl Into<Request<'a>>, now_ns: i64) -> Result<RequestId, SendError> {
        let (request, state) = (request.into(), self.state());
        let (core, only_cancels) = (&mut self.core, request.only_cancels());
        if !(state == State::Ready || state == State::Recovering && only_cancels) {
            return Err(SendError::NotReady(state));
        }
        core.set_time(now_ns);
        let id = core.request_ids.next(core.now_ns);
        let version = core.outgoing.version;
        let room = core.outgoing.room(only_cancels).filter(|_| core.in_flight.has_room(only_cancels));
        let encoded = encode::request(&request, id, room.ok_or(SendError::Backlog)?, version)?;
        core.limits.charge(&request, core.now_ns)?;
        let sequence = core.outgoing.commit(encoded, core.incoming.last_processed(), core.now_ns);
        core.request_ids.commit(id);
        core.in_flight.push(Entry {
            request: id,
            client_order_id: request.client_order_id(),
            sequence,
            end_offset: core.outgoing.end_offset(),
            is_in_doubt: false,
            may_have_missed_answer: false,
        });
        Ok(id)
    }

    /// Starts a clean logout, which also sets off cancel-on-disconnect. Poll until [`Event::Disconnected`].
    pub fn log_out(&mut self, now_ns: i64) {
        let (state, core) = (self.state(), &mut self.core);
        core.set_time(now_ns);
        match state {
            State::Disconnected | State::LoggingOut => {}
            State::LoggingOn => core.close(Cause::Requested),
            State::Recovering | State::Ready => {
                core.send_session_message(|room, version| {
                    let body = codec::LogoutFields::default().encode_body(room, version);
                    with_type_id(codec::Logout::TEMPLATE_ID, body.and_then(|next| next.reason(b"")))
                });
                core.state = State::LoggingOut;
                core.timers.waiting_since_ns = core.now_ns;
            }
        }
    }

    /// The bytes to write to the gateway. **A logon holds the secret as plain text**, so keep them out of logs.
    #[inline]
    pub fn output(&self) -> &[u8] {
        self.core.outgoing.unwritten()
    }

    /// The transport has taken the first `count` bytes of the output. Call it before anything else.
    ///
    /// # Panics
    /// If the output is shorter than that.
    #[inline]
    pub fn written(&mut self, count: usize) {
        self.core.outgoing.written(count);
    }

    /// The session's state. This can be ahead of the events that are still to be polled.
    #[inline]
    pub fn state(&self) -> State {
        if self.core.failure.is_some() { State::Disconnected } else { self.core.state }
    }

    /// The schema version that the gateway accepted, once it has.
    pub fn schema_version(&self) -> Option<u16> {
        (!matches!(self.state(), State::Disconnected | State::LoggingOn))
            .then_some(self.core.outgoing.version)
    }

    /// How many requests await an answer.
    pub fn in_flight(&self) -> usize {
        self.core.in_flight.len()
    }

    /// What another process needs in order to carry on after the last event that [`poll`](Self::poll) returned.
    pub fn checkpoint(&self) -> Checkpoint {
        let (next_incoming, delivered) = self.core.incoming.position(self.core.next_event);
        let (next_outgoing, anchor) = (self.core.outgoing.next_sequence, self.core.incoming.anchor);
        Checkpoint { next_outgoing, next_incoming, delivered, anchor }
    }

    /// Whether all that has arrived is dealt with.
    #[inline]
    pub(super) fn wants_input(&self) -> bool {
        self.core.events.is_empty() && matches!(frame::split(self.inbox.contents()), Ok(None))
    }

    /// As [`receive`](Self::receive), without the copy.
    #[inline]
    pub(super) fn read_with(
        &mut self,
        read: impl FnOnce(&mut [u8]) -> io::Result<usize>,
    ) -> io::Result<usize> {
        read(self.inbox.room(INBOX_BYTES / 2)).inspect(|&count| self.inbox.commit(count))
    }

    /// Does one piece of work. Returns whether there may be more.
    #[inline]
    fn step(&mut self) -> bool {
        let core = &mut self.core;
        if core.state == State::Disconnected {
            return false;
        }
        if core.finish_recovery() {
            return true;
        }
        match (frame::split(self.inbox.contents()), core.failure) {
            (Ok(Some(frame)), _) => {
                let length = if core.on_frame(&frame, &self.options) { frame.length } else { 0 };
                self.inbox.consume(length);
                return true;
            }
            (Err(problem), _) => core.close(Cause::Protocol(problem)),
            (Ok(None), Some(_)) if core.state == State::LoggingOut => core.close(Cause::Requested),
            (Ok(None), Some(failure)) => core.close(Cause::Io(failure)),
            // Only now, so that a stalled caller does not blame the gateway for what it has not read.
            (Ok(None), None) => core.check_timeouts(),
        }
        false
    }
}

impl Core {
    #[inline]
    fn set_time(&mut self, now_ns: i64) {
        self.now_ns = self.now_ns.max(now_ns);
    }

    #[inline]
    fn pop_event(&mut self) -> Option<Event> {
        let event = *self.events.get(self.next_event)?;
        self.next_event += 1;
        if self.next_event == self.events.len() {
            self.events.clear();
            self.next_event = 0;
            self.incoming.all_delivered();
        }
        Some(event)
    }

    /// Sends a session message and returns its number. With no room it is dropped, and a deadline ends the wait.
    fn send_session_message(
        &mut self,
        encode: impl FnOnce(&mut encode::BodyBuffer, u16) -> encode::Encoded,
    ) -> Option<i64> {
        let version = self.outgoing.version;
        let encoded = encode(self.outgoing.room(true)?, version);
        Some(self.outgoing.commit(encoded, self.incoming.last_processed(), self.now_ns))
    }

    #[cold]
    fn close(&mut self, cause: Cause) {
        (self.state, self.failure) = (State::Disconnected, None);
        (self.incoming.replay, self.incoming.is_checking_reset) = (Replay::default(), false);
        let written = self.outgoing.end();
        if written > 0 {
            self.incoming.gap_fills.connection_died();
        }
        self.in_flight.connection_died(written, &mut self.events);
        self.events.push(Event::Disconnected(cause));
    }
}

/// Leaves out the buffers, since the output may hold a logon.
impl fmt::Debug for Session {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Session")
            .field("options", &self.options)
            .field("state", &self.state())
            .field("checkpoint", &self.checkpoint())
            .field("in_flight", &self.in_flight())
            .finish_non_exhaustive()
    }
}
