//! The stream from the gateway: each business message is delivered once and in order, or reported as missed.
//!
//! A business message that arrives after a gap is dropped, because the replay will bring it again. Session
//! messages are never replayed, so they act whenever they come.

use super::gap_fills::GapFills;
use super::replay::Replay;
use super::reset_check::{fingerprint, is_report};
use super::{Core, State};
use crate::orders::checkpoint::{Anchor, MAX_SEQUENCE};
use crate::orders::codec::{self, FrameHeader, Message};
use crate::orders::frame::Frame;
use crate::orders::{
    Cause, Checkpoint, Event, MassQuoteRejectReason, Options, OrderRejectReason, Refusal, RejectReason,
    Rejected, SECOND_NS, Text, decode,
};
use crate::sbe::DecodeError;

const SEQUENCE_RESET: &str = "SEQUENCE_RESET";
const TOO_LOW: &str = "too low";
/// Added to a number that was too low, since the refusal need not say what would do.
const SEQUENCE_JUMP: i64 = 1 << 24;

pub(super) struct Incoming {
    /// The next number to deliver. Zero until a logon has reset the sequences.
    pub expected: i64,
    /// The highest number that the gateway is known to have used.
    pub highest: i64,
    /// Whether there was a session before the coming reset, whose last events the reset will drop.
    has_history: bool,
    /// A message of which an earlier process delivered this many events.
    resumed: (i64, u32),
    /// The message whose events lead the queue, and how many it has.
    delivering: Option<(i64, usize)>,
    pub anchor: Anchor,
    /// Whether a logon has still to learn if the sequences were reset. No report is delivered until it does.
    pub is_checking_reset: bool,
    /// The latest on this connection.
    pub replay: Replay,
    /// Whether the gateway has been seen to flag what it replays.
    flags_replays: bool,
    /// Starts afresh at each `Ready`.
    pub gap_fills: GapFills,
}

impl Incoming {
    pub fn new(resume: Option<Checkpoint>) -> Self {
        let resumed = resume.map_or((0, 0), |checkpoint| (checkpoint.next_incoming, checkpoint.delivered));
        let has_history = resume.is_some();
        Self {
            expected: resumed.0,
            highest: 0,
            has_history,
            resumed,
            delivering: None,
            anchor: resume.map_or_else(Anchor::default, |checkpoint| checkpoint.anchor),
            is_checking_reset: false,
            replay: Replay::default(),
            flags_replays: false,
            gap_fills: GapFills::default(),
        }
    }

    pub fn needs_reset(&self) -> bool {
        self.expected == 0
    }

    #[inline]
    pub fn last_processed(&self) -> i64 {
        (self.expected - 1).max(0)
    }

    #[inline]
    pub fn all_delivered(&mut self) {
        self.delivering = None;
    }

    /// The first message not delivered in full, and how many of its events have been.
    pub fn position(&self, next_event: usize) -> (i64, u32) {
        match self.delivering {
            Some((sequence, events)) if next_event < events => (sequence, next_event as u32),
            _ => (self.expected, self.delivered_of(self.expected)),
        }
    }

    #[inline]
    pub fn has_gap(&self) -> bool {
        self.expected <= self.highest
    }

    #[inline]
    fn delivered_of(&self, sequence: i64) -> u32 {
        if self.resumed.0 == sequence { self.resumed.1 } else { 0 }
    }
}

impl Core {
    /// Returns false to be given the same frame again, once the events so far have been delivered.
    pub(super) fn on_frame(&mut self, Frame { header, body, .. }: &Frame<'_>, options: &Options) -> bool {
        let message = Message::decode_body(header.message_type_id, body, header.version);
        let sequence = header.sequence_number;
        self.incoming.flags_replays |= header.flags.is_resend();
        // Old numbers do not reset the heartbeat timeout, so a gateway that only repeats them is disconnected.
        if sequence >= self.incoming.expected {
            self.timers.on_received(self.now_ns);
        }
        match message {
            Ok(Message::LoggedOut(notice)) if !header.flags.is_resend() => {
                self.on_logged_out(header, notice.reason())
            }
            Ok(Message::Reject(reject)) if self.state == State::LoggingOn => self.on_reject(header, reject),
            _ if !(1..MAX_SEQUENCE).contains(&sequence) => {
                self.close(Cause::Protocol("a sequence number is out of range"))
            }
            Ok(Message::LogonConf(answer)) if self.state == State::LoggingOn => {
                self.on_logon(sequence, answer, options)
            }
            _ if self.state == State::LoggingOn => {
                self.close(Cause::Protocol("the first message does not answer the logon"))
            }
            _ if self.incoming.is_checking_reset && self.check_reset(header, body, &message) => return false,
            _ if header.flags.is_resend() && sequence > self.incoming.expected => {
                self.on_late_start(sequence);
                return false;
            }
            Ok(Message::GapFill(fill))
                if (self.incoming.expected + 1..fill.new_sequence_number()).contains(&sequence) =>
            {
                self.on_late_start(sequence);
                return false;
            }
            Ok(Message::GapFill(fill)) => self.on_gap_fill(fill.new_sequence_number()),
            message => self.on_sequenced(header, body, message),
        }
        true
    }

    /// Ends a recovery that has caught up. Returns whether it did.
    #[inline]
    pub(super) fn finish_recovery(&mut self) -> bool {
        let is_done =
            self.state == State::Recovering && !self.incoming.has_gap() && !self.incoming.is_checking_reset;
        if is_done {
            self.state = State::Ready;
            self.in_flight.caught_up(&mut self.events);
            self.events.push(Event::Ready { skipped: std::mem::take(&mut self.incoming.gap_fills).skipped });
        }
        is_done
    }

    fn on_sequenced(&mut self, header: &FrameHeader, body: &[u8], message: Result<Message<'_>, DecodeError>) {
        let (sequence, expected) = (header.sequence_number, self.incoming.expected);
        if sequence < expected {
            // An overlapping replay. Unless one could be under way, the gateway's numbers have gone back.
            let may_be_unflagged = self.incoming.replay.request.is_some() && !self.incoming.flags_replays;
            if !header.flags.is_resend() && !may_be_unflagged {
                self.close(Cause::Protocol("a sequence number went back"));
            } else if self.state == State::Recovering && sequence >= self.incoming.replay.from {
                self.incoming.replay.on_progress(sequence + 1, self.now_ns);
                if is_report(header) {
                    self.incoming.gap_fills.message_replayed(sequence, self.incoming.highest);
                }
            }
            return;
        }
        if self.incoming.is_checking_reset && is_report(header) {
            self.incoming.highest = self.incoming.highest.max(sequence);
            return self.incoming.gap_fills.early_business_message(sequence);
        }
        if sequence == expected && is_report(header) {
            let anchor = &mut self.incoming.anchor;
            (anchor.sequence, anchor.fingerprint) = (sequence, Some(fingerprint(body)));
        }
        if sequence > expected || self.state == State::Recovering {
            self.note_for_gap_fills(sequence, &message);
        }
        self.advance_or_recover(sequence);
        match message {
            Ok(Message::TestRequest(test)) if !header.flags.is_resend() => {
                self.send_heartbeat(test.correlation_id())
            }
            Ok(Message::Reject(reject)) => self.on_reject(header, reject),
            Ok(
                Message::Heartbeat(_)
                | Message::TestRequest(_)
                | Message::LogonConf(_)
                | Message::LoggedOut(_),
            ) => {}
            _ if sequence > expected => {}
            Err(DecodeError::UnknownTemplate { .. }) => {
                self.events.push(Event::Unrecognized { message_type: header.message_type_id });
            }
            message => self.deliver(header, message.ok()),
        }
    }

    #[cold]
    fn note_for_gap_fills(&mut self, sequence: i64, message: &Result<Message<'_>, DecodeError>) {
        let Incoming { expected, highest, gap_fills, .. } = &mut self.incoming;
        match message {
            Ok(
                Message::Heartbeat(_)
                | Message::TestRequest(_)
                | Message::Reject(_)
                | Message::LogonConf(_)
                | Message::LoggedOut(_),
            ) => gap_fills.session_message(),
            _ if sequence > *expected => gap_fills.early_business_message(sequence),
            _ => gap_fills.message_replayed(sequence, *highest),
        }
    }

    /// Advances past the expected number. Any higher one starts a recovery.
    #[inline]
    fn advance_or_recover(&mut self, sequence: i64) {
        self.incoming.highest = self.incoming.highest.max(sequence);
        if sequence == self.incoming.expected {
            self.advance_to(sequence + 1);
        } else if self.state == State::Ready {
            self.state = State::Recovering;
            self.timers.on_recovery_progress(self.now_ns);
            self.request_all_from(self.incoming.expected);
        }
    }

    #[inline]
    fn advance_to(&mut self, expected: i64) {
        self.incoming.expected = expected;
        // A live heartbeat says nothing of which week the earlier numbers belong to.
        if self.incoming.is_checking_reset {
            return;
        }
        self.incoming.anchor.confirmed_ns = Some(self.now_ns);
        if self.state == State::Recovering {
            self.incoming.replay.on_progress(expected, self.now_ns);
            self.timers.on_recovery_progress(self.now_ns);
        }
    }

    fn deliver(&mut self, header: &FrameHeader, message: Option<Message<'_>>) {
        let Some(message) =
            message.filter(|&message| decode::push_events(message, &mut self.events).is_some())
        else {
            // Reconnecting would not help, since the replay would bring the same bytes.
            self.events.clear();
            return self.report_missed(Some(1));
        };
        let Some(last) = self.events.last_mut() else { return };
        if decode::is_answer(&message) {
            self.in_flight.answer(last);
        }
        if let Event::Rejected(Rejected { reason, .. }) = last {
            match reason {
                Refusal::New(OrderRejectReason::RateLimit) | Refusal::Amend(OrderRejectReason::RateLimit) => {
                    self.limits.orders.fill(self.now_ns);
                }
                Refusal::MassQuote(MassQuoteRejectReason::RateLimit) => self.limits.quotes.fill(self.now_ns),
                _ => {}
            }
        }
        if decode::may_omit_fills(&message, header.message_length) {
            self.events.push(Event::Missed { count: Some(0) });
        }
        let sequence = header.sequence_number;
        let delivered = self.incoming.delivered_of(sequence) as usize;
        if delivered < self.events.len() {
            (self.next_event, self.incoming.delivering) = (delivered, Some((sequence, self.events.len())));
        } else {
            self.events.clear();
        }
    }

    #[cold]
    fn on_logon(&mut self, sequence: i64, answer: codec::LogonConf<'_>, options: &Options) {
        let version = answer.schema_version().unwrap_or(0);
        if !(options.oldest_version()..=options.schema_version).contains(&version) {
            return self
                .close(Cause::Protocol("it accepted a schema version that does not suit the options"));
        }
        if !(1..=3600).contains(&answer.heartbeat_interval_seconds()) {
            return self.close(Cause::Protocol("its heartbeat interval is not from a second to an hour"));
        }
        self.outgoing.version = version;
        self.timers.interval_ns = i64::from(answer.heartbeat_interval_seconds()) * SECOND_NS;
        self.timers.on_received(self.now_ns);
        self.timers.on_recovery_progress(self.now_ns);
        // A lower number than expected means a reset that came while this side was away.
        if self.incoming.needs_reset() || sequence < self.incoming.expected {
            if self.incoming.has_history {
                self.report_missed(None);
            }
            (self.incoming.expected, self.incoming.resumed) = (sequence, (0, 0));
            self.incoming.anchor = Anchor { sequence, ..Anchor::default() };
            self.incoming.gap_fills = GapFills::default();
        }
        (self.incoming.has_history, self.incoming.highest) = (true, sequence);
        (self.state, self.incoming.is_checking_reset) = (State::Recovering, true);
        let Incoming { anchor, expected, .. } = self.incoming;
        if sequence == expected {
            self.advance_to(sequence + 1);
        } else {
            self.incoming.gap_fills.session_message();
        }
        if anchor.fingerprint.is_some() || anchor.sequence < expected {
            self.request_all_from(anchor.sequence);
        } else {
            self.request_rest();
            self.incoming.anchor.restart_at(self.incoming.expected);
        }
    }

    #[cold]
    fn on_logged_out(&mut self, header: &FrameHeader, reason: &[u8]) {
        let reason = Text::new(reason);
        if reason.as_str().contains(SEQUENCE_RESET) {
            (self.incoming.expected, self.incoming.resumed) = (0, (0, 0));
            self.incoming.anchor = Anchor::default();
            return self.close(Cause::SequenceReset);
        }
        if self.state == State::LoggingOn {
            // After an out-of-date checkpoint the logon's number is too low. A higher one is always accepted.
            if reason.as_str().contains(TOO_LOW) {
                let highest = header.last_processed_seq_no.max(self.outgoing.next_sequence);
                self.outgoing.next_sequence = highest.min(MAX_SEQUENCE / 2) + SEQUENCE_JUMP;
            }
        } else if header.sequence_number == self.incoming.expected {
            self.incoming.expected += 1;
        }
        self.close(if self.state == State::LoggingOut { Cause::Requested } else { Cause::LoggedOut(reason) });
    }

    #[cold]
    fn on_reject(&mut self, header: &FrameHeader, reject: codec::Reject<'_>) {
        let refused = reject.ref_sequence_number();
        // A refused page is asked for again when its time is up, since the gateway may only have been busy.
        if self.incoming.replay.request == Some(refused) && !self.incoming.replay.follows_page {
            // A loss goes first, so that no checkpoint can pass it unreported.
            if self.incoming.is_checking_reset {
                self.request_rest();
            } else if self.incoming.has_gap() {
                self.report_gap_up_to(self.incoming.highest + 1);
            }
        }
        let entry = self.in_flight.remove_by_sequence(refused);
        if entry.is_some() || !header.flags.is_resend() {
            self.events.push(Event::Rejected(Rejected {
                request: entry.map(|entry| entry.request),
                client_order_id: entry.and_then(|entry| entry.client_order_id),
                reason: Refusal::Session(RejectReason::of(reject.reason())),
                details: Text::new(reject.details()),
            }));
        }
    }

    #[cold]
    fn on_gap_fill(&mut self, next: i64) {
        if next >= MAX_SEQUENCE {
            self.close(Cause::Protocol("a sequence number is out of range"));
        } else if next > self.incoming.expected {
            let next = self.incoming.replay.cut_gap_fill(self.incoming.expected, next);
            self.skip_to(next);
        } else {
            self.incoming.replay.on_progress(next, self.now_ns);
        }
    }

    /// A replay starts later than was asked when the gateway no longer has the rest.
    #[cold]
    fn on_late_start(&mut self, sequence: i64) {
        if self.incoming.replay.follows_cut_gap_fill(sequence) {
            self.skip_to(sequence);
        } else {
            self.report_gap_up_to(sequence);
        }
    }

    fn skip_to(&mut self, next: i64) {
        if self.incoming.gap_fills.accept(&(self.incoming.expected..next), self.incoming.highest) {
            self.advance_to(next);
        } else {
            self.report_gap_up_to(next);
        }
    }

    #[cold]
    fn report_gap_up_to(&mut self, sequence: i64) {
        self.report_missed(Some(sequence.abs_diff(self.incoming.expected)));
        self.incoming.anchor.restart_at(sequence);
        self.advance_to(sequence);
    }

    /// Requests in flight may have lost their answers, so they are settled as after any recovery.
    #[cold]
    pub(super) fn report_missed(&mut self, count: Option<u64>) {
        self.in_flight.note_missed();
        self.events.push(Event::Missed { count });
        if self.state == State::Ready {
            self.state = State::Recovering;
        }
    }
}
