//! One product group: its two sides, its gateways, and recovery from a loss.
//!
//! ```text
//! gap ─── the other side fills it ──────────────────────────────────────────► nobody is told
//!   └─ gap wait over: books stale ── the gateway fills it ──────────────────► live (recovered)
//!                                      └─ given up ── each book's snapshot ─► live (synchronized)
//! ```

use super::book_builder::BookBuilder;
use super::books::Books;
use super::codec::{Message, RetransmitRejectReason};
use super::context::Context;
use super::counters::SideCounters;
use super::datagram::{RetransmitRequest, Source};
use super::log_event::LogEvent;
use super::message_cache::{SequencedMessage, WINDOW};
use super::options::Options;
use super::prefetcher::Prefetcher;
use super::retransmit::{self, Action, RetransmitClient};
use super::sequencer::{Next, SeqCheck, Sequencer};
use super::time::Now;
use super::wire::{self, OrderKey, Packet};
use crate::market::Reason;
use crate::market::emit::Sink;

/// The venue sends a heartbeat after 5 s of quiet, so this is two of them missed.
const SILENCE_TIMEOUT_NS: u64 = 12_000_000_000;
/// A reject's delay is obeyed up to this, so that one absurd value cannot end retransmission for good.
const MAX_RETRY_DELAY_NS: i64 = 60_000_000_000;
/// Buffered messages delivered in one turn.
const MESSAGES_PER_TURN: usize = 128;

#[derive(Debug)]
pub(super) struct Channel {
    pub builder: BookBuilder,
    pub sides: [SideCounters; 2],
    sequencer: Sequencer,
    retransmit: RetransmitClient,
    prefetcher: Prefetcher,
    /// The venue does not publish these, so the first packet's is taken.
    channel_id: Option<i32>,
    /// When the last incremental packet or heartbeat came that was not behind the stream.
    last_packet_ns: u64,
    is_silent: bool,
    /// When to warn if no snapshot packet has come.
    snapshots_due_ns: u64,
}

impl Channel {
    pub fn new(index: usize, gateways: usize, options: &Options, now_ns: u64) -> Self {
        Self {
            builder: BookBuilder::new(index, options.reserved_books()),
            sides: Default::default(),
            sequencer: Sequencer::new(options.gap_wait.as_nanos().try_into().unwrap_or(u64::MAX)),
            retransmit: RetransmitClient::new(gateways),
            prefetcher: Prefetcher::new(),
            channel_id: None,
            last_packet_ns: now_ns,
            is_silent: false,
            snapshots_due_ns: now_ns + SILENCE_TIMEOUT_NS,
        }
    }

    pub fn is_up(&self) -> bool {
        self.sequencer.has_joined() && !self.is_silent
    }

    /// Whether [`resume`](Self::resume) may have something to do.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.sequencer.next < self.sequencer.end || self.builder.is_busy()
    }

    /// The order to prefetch for, if the datagram is new and holds exactly one order message.
    #[inline]
    pub fn single_order_key(&self, source: Source, datagram: &[u8]) -> Option<OrderKey> {
        let packet = Packet::parse(datagram).filter(|_| matches!(source, Source::Incremental(_)))?;
        let is_new_and_alone =
            packet.header.message_count == 1 && packet.header.seq_num >= self.sequencer.next;
        packet.frames().next().filter(|_| is_new_and_alone)?.1.order_key()
    }

    /// Takes a datagram. If it is a reject, returns the retry delay in nanoseconds.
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
            self.builder.counters.malformed_packets += 1;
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
                    self.builder.on_snapshot(side, &packet, &mut Context::new(books, sink, now.times()));
                }
            }
            Source::Gateway if !kind.retransmit() => return self.on_reject(&packet),
            Source::Gateway if is_current && self.sequencer.has_joined() => {
                self.check_channel_id(&packet, books)?;
                self.retransmit.on_reply(packet.header.seq_num);
                self.builder.counters.recovered_messages += self.sequence_messages(&packet, now, books, sink);
                self.catch_up(now.monotonic_ns, &mut Context::new(books, sink, now.times()));
            }
            Source::Gateway => self.builder.counters.foreign_packets += 1,
            Source::Incremental(_) | Source::Snapshot(_) => self.count_foreign(LogEvent::WrongStream, books),
        }
        None
    }

    /// Delivers buffered messages, requests retransmits and recovers books. Returns how much work that was.
    pub fn resume(
        &mut self,
        now_ns: u64,
        backoff_until_ns: u64,
        cx: &mut Context<'_, impl Sink>,
        send: &mut impl FnMut(RetransmitRequest),
    ) -> usize {
        let mut work = 0;
        if self.sequencer.next < self.sequencer.end {
            work += self.catch_up(now_ns, cx);
            // Books go stale only if the next message is missing, not if it is merely still buffered.
            if self.sequencer.is_overdue() && self.sequencer.peek().is_none() {
                work += self.request_retransmit(now_ns, backoff_until_ns, send);
                if self.builder.stale_reason.is_none() {
                    self.builder.counters.gaps += 1;
                    self.builder.set_stale_reason(Some(Reason::Gap), cx);
                }
            }
        }
        work + self.builder.resume(cx)
    }

    /// Watches for silence.
    pub fn check_timeouts(&mut self, now_ns: u64, cx: &mut Context<'_, impl Sink>) {
        if now_ns >= self.snapshots_due_ns {
            self.snapshots_due_ns = u64::MAX;
            if self.sides.iter().all(|side| side.snapshot_packets == 0) {
                cx.books.log(self.builder.channel, LogEvent::NoSnapshots);
            }
        }
        if !self.is_silent && now_ns >= self.last_packet_ns + SILENCE_TIMEOUT_NS {
            (self.is_silent, self.channel_id) = (true, None);
            self.sequencer.reset_sides();
            self.builder.reset_snapshot_times();
            self.builder.set_stale_reason(Some(Reason::Silence), cx);
            cx.books.log(self.builder.channel, LogEvent::Silent);
        }
    }

    /// Delivers everything that is buffered, and gives up whatever is missing.
    pub fn flush(&mut self, cx: &mut Context<'_, impl Sink>) {
        self.sequencer.give_up_below(self.sequencer.end);
        self.deliver_buffered(usize::MAX, cx);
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
        match self.sequencer.check_packet(side, packet, self.is_silent) {
            SeqCheck::Normal => {}
            SeqCheck::BeforeRestart => return self.builder.counters.foreign_packets += 1,
            check => self.start_sequence(check, side, packet, &mut Context::new(books, sink, now.times())),
        }
        let is_up_to_date = packet.end_seq() >= self.sequencer.next;
        let new = self.sequence_messages(packet, now, books, sink);
        self.sides[side].first_messages += new;
        self.sides[side].duplicate_messages += u64::from(packet.header.message_count) - new;
        if packet.header.message_count == 0 && packet.header.seq_num == self.sequencer.next {
            self.builder.end_transaction(books, sink);
        }
        if is_up_to_date {
            self.last_packet_ns = now.monotonic_ns;
            if std::mem::take(&mut self.is_silent) {
                self.sequencer.expire_gap_timer();
            }
        }
        if self.sequencer.next < self.sequencer.end || self.builder.stale_reason.is_some() {
            self.catch_up(now.monotonic_ns, &mut Context::new(books, sink, now.times()));
        }
    }

    /// Delivers the messages that are due, buffers those that are early, and returns how many were new.
    #[inline]
    fn sequence_messages(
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
            self.on_window_overflow(packet, &mut Context::new(books, sink, now.times()));
        }
        // A lone message has nothing to overlap with.
        let prefetches = packet.header.message_count > 1;
        if prefetches {
            self.prefetcher.begin(packet.frames().filter_map(|(_, frame)| frame.order_key()), books);
        }
        let (mut new, mut unread) = (0, packet.header.message_count);
        for (seq, frame) in packet.frames() {
            let message = SequencedMessage { seq, frame, recv_ns: now.recv_ns };
            unread -= 1;
            if seq == self.sequencer.next {
                self.builder.apply(&message, books, sink);
                self.sequencer.advance(frame.header.transact_time);
                new += 1;
            } else if seq > self.sequencer.next {
                new += u64::from(self.sequencer.buffer(&message));
            }
            if prefetches && frame.book_side().is_some() {
                self.prefetcher.advance(books, sink);
            }
        }
        // Messages after a broken length cannot be found, so they become a gap.
        self.builder.counters.malformed_packets += u64::from(unread > 0);
        new
    }

    #[cold]
    fn on_window_overflow(&mut self, packet: &Packet<'_>, cx: &mut Context<'_, impl Sink>) {
        self.sequencer.give_up_below(packet.header.seq_num);
        self.deliver_buffered(usize::MAX, cx);
    }

    fn catch_up(&mut self, now_ns: u64, cx: &mut Context<'_, impl Sink>) -> usize {
        let work = self.deliver_buffered(MESSAGES_PER_TURN, cx);
        self.sequencer.update_gap_timer(now_ns);
        if self.builder.stale_reason.is_some() && !self.is_silent && !self.sequencer.is_overdue() {
            self.retransmit.reset();
            self.builder.set_stale_reason(None, cx);
        }
        work
    }

    fn deliver_buffered(&mut self, limit: usize, cx: &mut Context<'_, impl Sink>) -> usize {
        for delivered in 0..limit {
            match self.sequencer.peek() {
                Some(Next::Message(message)) => {
                    self.builder.apply(&message, cx.books, cx.sink);
                    self.sequencer.advance(message.frame.header.transact_time);
                }
                Some(Next::Lost(lost)) => {
                    let messages = lost.end.abs_diff(lost.start);
                    self.builder.on_loss(lost.end - 1, messages, cx);
                    self.builder.counters.lost_messages =
                        self.builder.counters.lost_messages.saturating_add(messages);
                    cx.books.log(self.builder.channel, LogEvent::Lost { first_seq: lost.start, messages });
                    self.sequencer.skip(&lost);
                }
                None => return delivered,
            }
        }
        limit
    }

    fn request_retransmit(
        &mut self,
        now_ns: u64,
        backoff_until_ns: u64,
        send: &mut impl FnMut(RetransmitRequest),
    ) -> usize {
        let gap = self.sequencer.gap(retransmit::MAX_COUNT);
        let (begin, count) = (gap.start, (gap.end - gap.start) as u8);
        match self.retransmit.poll(gap, now_ns, backoff_until_ns, &mut self.builder.counters) {
            Action::Wait => return 0,
            Action::Send { gateway, correlation } => {
                let bytes = wire::retransmit_request(self.channel_id.unwrap_or(0), correlation, begin, count);
                send(RetransmitRequest { channel: self.builder.channel, gateway, bytes });
            }
            Action::GiveUp => self.sequencer.give_up_overdue(),
        }
        1
    }

    #[cold]
    fn on_reject(&mut self, packet: &Packet<'_>) -> Option<u64> {
        let Some(Ok(Message::RetransmitReject(reject))) =
            packet.frames().next().map(|(_, frame)| frame.decode())
        else {
            self.builder.counters.malformed_packets += 1;
            return None;
        };
        self.builder.counters.retransmit_rejects += 1;
        let is_evicted = reject.reason() == RetransmitRejectReason::SeqTooLow;
        if self.retransmit.on_reject(packet.header.seq_num, is_evicted) == Some(self.sequencer.next) {
            self.sequencer.give_up_below(self.sequencer.gap(i64::MAX).end);
        }
        Some(reject.retry_delay_nanos().clamp(0, MAX_RETRY_DELAY_NS).unsigned_abs())
    }

    #[cold]
    fn start_sequence(
        &mut self,
        check: SeqCheck,
        side: usize,
        packet: &Packet<'_>,
        cx: &mut Context<'_, impl Sink>,
    ) {
        let (channel_id, seq) = (packet.header.channel_id, packet.header.seq_num);
        if check == SeqCheck::Restart {
            self.flush(cx);
            self.builder.on_restart(cx);
            self.retransmit.reset();
            self.builder.counters.restarts += 1;
        }
        self.sequencer.start_at(side, packet, self.retransmit.has_gateway());
        self.builder.start_at(self.sequencer.next);
        let event = if check == SeqCheck::Restart {
            LogEvent::Restart { seq }
        } else {
            LogEvent::Joined { channel_id, seq }
        };
        cx.books.log(self.builder.channel, event);
    }

    #[inline]
    fn check_channel_id(&mut self, packet: &Packet<'_>, books: &mut Books) -> Option<()> {
        let found = packet.header.channel_id;
        let expected = *self.channel_id.get_or_insert(found);
        if found != expected {
            self.count_foreign(LogEvent::WrongChannel { expected, found }, books);
        }
        (found == expected).then_some(())
    }

    #[cold]
    fn count_foreign(&mut self, event: LogEvent, books: &mut Books) {
        self.builder.counters.foreign_packets += 1;
        books.log(self.builder.channel, event);
    }
}
