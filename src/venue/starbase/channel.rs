//! One product group: its two sides, its gateways, and the way back from a loss.
//!
//! ```text
//! hole ── the other side fills it ──────────────────────────────────────────► nobody is told
//!   └─ gap wait over: books stale ── the gateway fills it ──────────────────► live (recovered)
//!                                      └─ given up ── each book's snapshot ─► live (synchronized)
//! ```

use super::books::Books;
use super::cache::{Numbered, WINDOW};
use super::codec::{Message, RetransmitRejectReason};
use super::counters::{Notice, SideCounters};
use super::keeper::Keeper;
use super::lookahead::Lookahead;
use super::retransmit::{self, Retransmit, Step};
use super::sequencer::{Arrival, Next, Sequencer};
use super::wire::{self, OrderKey, Packet};
use super::{Now, Options, Request, Source};
use crate::market::Reason;
use crate::market::emit::Sink;

/// The venue sends a heartbeat after 5 s of quiet, so this is two of them missed.
const SILENCE_NS: u64 = 12_000_000_000;
/// A reject's delay is obeyed up to this, so that one absurd value cannot end retransmission for good.
const MAX_RETRY_DELAY_NS: i64 = 60_000_000_000;
/// Held messages delivered in one turn.
const MESSAGES_PER_TURN: usize = 128;

#[derive(Debug)]
pub(super) struct Channel {
    pub keeper: Keeper,
    pub sides: [SideCounters; 2],
    sequencer: Sequencer,
    retransmit: Retransmit,
    lookahead: Lookahead,
    /// The venue does not publish these, so the first packet's is taken.
    channel_id: Option<i32>,
    /// When a packet last showed where the stream stands.
    heard_ns: u64,
    is_silent: bool,
    /// When to complain if no snapshot packet has come.
    snapshots_due_ns: u64,
}

impl Channel {
    pub fn new(index: usize, gateways: usize, options: &Options, now_ns: u64) -> Self {
        Self {
            keeper: Keeper::new(index, options.max_instruments),
            sides: Default::default(),
            sequencer: Sequencer::new(options.gap_wait.as_nanos().try_into().unwrap_or(u64::MAX)),
            retransmit: Retransmit::new(gateways),
            lookahead: Lookahead::new(),
            channel_id: None,
            heard_ns: now_ns,
            is_silent: false,
            snapshots_due_ns: now_ns + SILENCE_NS,
        }
    }

    pub fn is_up(&self) -> bool {
        self.sequencer.has_joined() && !self.is_silent
    }

    /// Whether [`resume`](Self::resume) may have something to do.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.sequencer.next < self.sequencer.end || self.keeper.is_recovering()
    }

    /// The order that a datagram will change, if that is all that it holds and no side has brought it before.
    #[inline]
    pub fn lone_change(&self, source: Source, datagram: &[u8]) -> Option<OrderKey> {
        let packet = Packet::parse(datagram).filter(|_| matches!(source, Source::Incremental(_)))?;
        let is_new_and_alone =
            packet.header.message_count == 1 && packet.header.seq_num >= self.sequencer.next;
        packet.frames().next().filter(|_| is_new_and_alone)?.1.order_key()
    }

    /// Takes a datagram. If it is a reject, returns how long the gateway wants to be left alone.
    #[inline]
    pub fn on_datagram(
        &mut self,
        source: Source,
        datagram: &[u8],
        now: Now,
        books: &mut Books,
        sink: &mut impl Sink,
    ) -> Option<u64> {
        let Some(packet) = Packet::parse(datagram) else {
            self.keeper.counters.malformed_packets += 1;
            return None;
        };
        let (kind, is_current) =
            (packet.header.packet_type, packet.header.sending_time >= self.sequencer.epoch_ns);
        match source {
            Source::Incremental(side) if kind.incremental() => {
                self.sides[side].packets += 1;
                self.check_channel_id(&packet, books)?;
                self.on_incremental(side, &packet, now, books, sink);
            }
            Source::Snapshot(side) if kind.snapshot() => {
                self.sides[side].snapshot_packets += 1;
                self.check_channel_id(&packet, books)?;
                if is_current {
                    self.keeper.on_snapshot(side, &packet, now.recv_ns, books, sink);
                }
            }
            Source::Gateway if !kind.retransmit() => return self.on_reject(&packet),
            Source::Gateway if is_current && self.sequencer.has_joined() => {
                self.check_channel_id(&packet, books)?;
                self.retransmit.on_reply(packet.header.seq_num);
                self.keeper.counters.recovered_messages += self.take_messages(&packet, now, books, sink);
                self.catch_up(now, books, sink);
            }
            Source::Gateway => self.keeper.counters.foreign_packets += 1,
            Source::Incremental(_) | Source::Snapshot(_) => self.count_foreign(Notice::WrongStream, books),
        }
        None
    }

    /// Delivers held messages, pursues holes and brings books back. Returns how much work that was.
    pub fn resume(
        &mut self,
        now: Now,
        quiet_until_ns: u64,
        books: &mut Books,
        sink: &mut impl Sink,
        send: &mut impl FnMut(Request),
    ) -> usize {
        let mut work = 0;
        if self.sequencer.next < self.sequencer.end {
            work += self.catch_up(now, books, sink);
            // Still to deliver what has arrived is no reason for doubt.
            if self.sequencer.is_overdue() && self.sequencer.peek().is_none() {
                work += self.pursue_hole(now, quiet_until_ns, send);
                if self.keeper.doubt.is_none() {
                    self.keeper.counters.gaps += 1;
                    self.keeper.set_doubt(Some(Reason::Gap), now.stamp(), books, sink);
                }
            }
        }
        work + self.keeper.recover(now.recv_ns, books, sink)
    }

    /// Watches for silence.
    pub fn tick(&mut self, now: Now, books: &mut Books, sink: &mut impl Sink) {
        if now.monotonic_ns >= self.snapshots_due_ns {
            self.snapshots_due_ns = u64::MAX;
            if self.sides.iter().all(|side| side.snapshot_packets == 0) {
                books.notify(self.keeper.channel, Notice::NoSnapshots);
            }
        }
        if !self.is_silent && now.monotonic_ns >= self.heard_ns + SILENCE_NS {
            (self.is_silent, self.channel_id) = (true, None);
            self.sequencer.forget_sides();
            self.keeper.forget_snapshot_times();
            self.keeper.set_doubt(Some(Reason::Silence), now.stamp(), books, sink);
            books.notify(self.keeper.channel, Notice::Silent);
        }
    }

    /// Delivers everything that is held, and gives up whatever is missing.
    pub fn flush(&mut self, now: Now, books: &mut Books, sink: &mut impl Sink) {
        self.sequencer.give_up_below(self.sequencer.end);
        self.deliver_held(usize::MAX, now, books, sink);
    }

    #[inline]
    fn on_incremental(
        &mut self,
        side: usize,
        packet: &Packet<'_>,
        now: Now,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        match self.sequencer.admit(side, packet, self.is_silent) {
            Arrival::Usual => {}
            Arrival::Outdated => return self.keeper.counters.foreign_packets += 1,
            arrival => self.start_numbering(arrival, side, packet, now, books, sink),
        }
        let is_up_to_date = packet.end_seq() >= self.sequencer.next;
        let new = self.take_messages(packet, now, books, sink);
        self.sides[side].first_messages += new;
        self.sides[side].duplicate_messages += u64::from(packet.header.message_count) - new;
        if packet.header.message_count == 0 && packet.header.seq_num == self.sequencer.next {
            self.keeper.end_transaction(books, sink);
        }
        if is_up_to_date {
            self.heard_ns = now.monotonic_ns;
            if std::mem::take(&mut self.is_silent) {
                self.sequencer.skip_wait();
            }
        }
        if self.sequencer.next < self.sequencer.end || self.keeper.doubt.is_some() {
            self.catch_up(now, books, sink);
        }
    }

    /// Delivers the messages that are due, holds those that are early, and returns how many were new.
    #[inline]
    fn take_messages(
        &mut self,
        packet: &Packet<'_>,
        now: Now,
        books: &mut Books,
        sink: &mut impl Sink,
    ) -> u64 {
        if packet.end_seq() <= self.sequencer.next {
            return 0;
        }
        self.sequencer.end = self.sequencer.end.max(packet.end_seq());
        if packet.end_seq() - self.sequencer.next > WINDOW {
            self.make_room_for(packet, now, books, sink);
        }
        // A lone message has nothing to overlap with.
        let looks_ahead = packet.header.message_count > 1;
        if looks_ahead {
            self.lookahead.begin(packet.frames().filter_map(|(_, frame)| frame.order_key()), books);
        }
        let (mut new, mut unread) = (0, packet.header.message_count);
        for (seq, frame) in packet.frames() {
            let message = Numbered { seq, frame, recv_ns: now.recv_ns };
            unread -= 1;
            if seq == self.sequencer.next {
                self.keeper.apply(&message, books, sink);
                self.sequencer.advance(frame.header.transact_time);
                new += 1;
            } else if seq > self.sequencer.next {
                new += u64::from(self.sequencer.hold(&message));
            }
            if looks_ahead && frame.book_side().is_some() {
                self.lookahead.advance(books, sink);
            }
        }
        // What a broken length hides is a hole like any other.
        self.keeper.counters.malformed_packets += u64::from(unread > 0);
        new
    }

    #[cold]
    fn make_room_for(&mut self, packet: &Packet<'_>, now: Now, books: &mut Books, sink: &mut impl Sink) {
        self.sequencer.give_up_below(packet.header.seq_num);
        self.deliver_held(usize::MAX, now, books, sink);
    }

    fn catch_up(&mut self, now: Now, books: &mut Books, sink: &mut impl Sink) -> usize {
        let work = self.deliver_held(MESSAGES_PER_TURN, now, books, sink);
        self.sequencer.watch_holes(now.monotonic_ns);
        if self.keeper.doubt.is_some() && !self.is_silent && !self.sequencer.is_overdue() {
            self.retransmit.reset();
            self.keeper.set_doubt(None, now.stamp(), books, sink);
        }
        work
    }

    fn deliver_held(&mut self, limit: usize, now: Now, books: &mut Books, sink: &mut impl Sink) -> usize {
        for delivered in 0..limit {
            match self.sequencer.peek() {
                Some(Next::Message(message)) => {
                    self.keeper.apply(&message, books, sink);
                    self.sequencer.advance(message.frame.header.transact_time);
                }
                Some(Next::Lost(lost)) => {
                    let messages = lost.end.abs_diff(lost.start);
                    self.keeper.lose(lost.end - 1, messages, now.stamp(), books, sink);
                    self.keeper.counters.lost_messages =
                        self.keeper.counters.lost_messages.saturating_add(messages);
                    books.notify(self.keeper.channel, Notice::Lost { first_seq: lost.start, messages });
                    self.sequencer.skip(&lost);
                }
                None => return delivered,
            }
        }
        limit
    }

    fn pursue_hole(&mut self, now: Now, quiet_until_ns: u64, send: &mut impl FnMut(Request)) -> usize {
        let hole = self.sequencer.hole(retransmit::MAX_COUNT);
        let (begin, count) = (hole.start, (hole.end - hole.start) as u8);
        match self.retransmit.step(hole, now.monotonic_ns, quiet_until_ns, &mut self.keeper.counters) {
            Step::Wait => return 0,
            Step::Ask { gateway, correlation } => {
                let bytes = wire::retransmit_request(self.channel_id.unwrap_or(0), correlation, begin, count);
                send(Request { channel: self.keeper.channel, gateway, bytes });
            }
            Step::GiveUp => self.sequencer.give_up_overdue(),
        }
        1
    }

    #[cold]
    fn on_reject(&mut self, packet: &Packet<'_>) -> Option<u64> {
        let Some(Ok(Message::RetransmitReject(reject))) =
            packet.frames().next().map(|(_, frame)| frame.decode())
        else {
            self.keeper.counters.malformed_packets += 1;
            return None;
        };
        self.keeper.counters.retransmit_rejects += 1;
        let refused = self.retransmit.on_reject(packet.header.seq_num);
        if reject.reason() == RetransmitRejectReason::SeqTooLow && refused == Some(self.sequencer.next) {
            self.sequencer.give_up_below(self.sequencer.hole(i64::MAX).end);
        }
        Some(reject.retry_delay_nanos().clamp(0, MAX_RETRY_DELAY_NS).unsigned_abs())
    }

    #[cold]
    fn start_numbering(
        &mut self,
        arrival: Arrival,
        side: usize,
        packet: &Packet<'_>,
        now: Now,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        let (channel_id, seq) = (packet.header.channel_id, packet.header.seq_num);
        if arrival == Arrival::Restart {
            self.flush(now, books, sink);
            self.keeper.restart(now.stamp(), books, sink);
            self.retransmit.reset();
            self.keeper.counters.restarts += 1;
        }
        self.sequencer.start_at(side, packet, self.retransmit.has_gateway());
        self.keeper.start_at(self.sequencer.next);
        let notice = if arrival == Arrival::Restart {
            Notice::Restart { seq }
        } else {
            Notice::Joined { channel_id, seq }
        };
        books.notify(self.keeper.channel, notice);
    }

    #[inline]
    fn check_channel_id(&mut self, packet: &Packet<'_>, books: &mut Books) -> Option<()> {
        let found = packet.header.channel_id;
        let expected = *self.channel_id.get_or_insert(found);
        if found != expected {
            self.count_foreign(Notice::WrongChannel { expected, found }, books);
        }
        (found == expected).then_some(())
    }

    #[cold]
    fn count_foreign(&mut self, notice: Notice, books: &mut Books) {
        self.keeper.counters.foreign_packets += 1;
        books.notify(self.keeper.channel, notice);
    }
}
