//! A/B arbitration: merges both feeds and retransmissions into one stream, message by message, and finds its gaps.

use std::ops::Range;

use super::message_cache::{MessageCache, SequencedMessage, WINDOW};
use super::wire::Packet;

/// If a side's newest packet steps back by this many messages, that alone counts as a restart.
const RESTART_JUMP: i64 = 1024;
/// After a restart, up to this many missed messages are taken for a gap and asked for.
const RESTART_BACKFILL: i64 = 4096;

#[derive(Debug)]
pub(super) struct Sequencer {
    /// The next message to deliver.
    pub next: i64,
    /// One past the last message known to exist.
    pub end: i64,
    /// Messages that came out of order, ahead of `next`.
    buffered: MessageCache,
    sides: [SideState; 2],
    joined: bool,
    /// The latest `sendingTime` on either side.
    newest_sent_ns: i64,
    /// No message below `next` happened after this.
    newest_event_ns: i64,
    /// Packets sent before this belong to the numbering before a restart.
    pub epoch_ns: i64,
    gap_wait_ns: u64,
    /// `(seq, deadline_ns)`: the other side has until the deadline to fill the gaps below `seq`.
    gap_timer: Option<(i64, u64)>,
    /// Gaps below this were not filled by their deadline.
    overdue_below: i64,
    /// Gaps below this will never be filled.
    lost_below: i64,
}

/// The newest packet of one side.
#[derive(Clone, Copy, Debug, Default)]
struct SideState {
    sent_ns: i64,
    end: i64,
    /// The other side restarted, and this one has yet to show that it did too.
    awaits_restart: bool,
}

/// How an incremental packet's sequence number relates to the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SeqCheck {
    /// The stream starts here.
    First,
    Normal,
    /// The numbers started over.
    Restart,
    /// It is numbered as before a restart.
    BeforeRestart,
}

/// What comes next in the stream.
pub(super) enum Next<'a> {
    Message(SequencedMessage<'a>),
    Lost(Range<i64>),
}

impl Sequencer {
    pub fn new(gap_wait_ns: u64) -> Self {
        Self {
            next: 0,
            end: 0,
            buffered: MessageCache::new(),
            sides: Default::default(),
            joined: false,
            newest_sent_ns: i64::MIN,
            newest_event_ns: i64::MIN,
            epoch_ns: i64::MIN,
            gap_wait_ns,
            gap_timer: None,
            overdue_below: 0,
            lost_below: 0,
        }
    }

    pub fn has_joined(&self) -> bool {
        self.joined
    }

    /// Checks the sequence number of a packet from side A or B. After `First` or `Restart`, call [`start_at`](Self::start_at).
    #[inline]
    pub fn check_packet(&mut self, side: usize, packet: &Packet<'_>, after_silence: bool) -> SeqCheck {
        let (seq, sent_ns) = (packet.header.seq_num, packet.header.sending_time);
        let before = self.sides[side];
        if sent_ns < self.epoch_ns {
            return SeqCheck::BeforeRestart;
        }
        let newest_of_side = sent_ns > before.sent_ns;
        let stepped_back = if newest_of_side { before.end - seq } else { 0 };
        if before.awaits_restart && stepped_back <= 0 && seq > self.end {
            return SeqCheck::BeforeRestart;
        }
        if newest_of_side || before.awaits_restart {
            self.sides[side] = SideState { sent_ns, end: packet.end_seq(), awaits_restart: false };
        }
        let newest_of_all = sent_ns > self.newest_sent_ns;
        self.newest_sent_ns = self.newest_sent_ns.max(sent_ns);
        if !self.joined {
            return SeqCheck::First;
        }
        if seq >= self.next || before.awaits_restart {
            return SeqCheck::Normal;
        }
        // A duplicate has an old number and an old event time. An old number with a new time is a restart.
        let restarted = match packet.frames().next() {
            Some((_, frame)) => newest_of_all && frame.header.transact_time > self.newest_event_ns,
            None => stepped_back > 0,
        };
        if restarted || stepped_back >= RESTART_JUMP || (after_silence && packet.end_seq() < self.next) {
            return SeqCheck::Restart;
        }
        SeqCheck::Normal
    }

    /// Begins a numbering with `packet`, the first of it to arrive.
    pub fn start_at(&mut self, side: usize, packet: &Packet<'_>, can_backfill: bool) {
        let (seq, sent_ns) = (packet.header.seq_num, packet.header.sending_time);
        let restart = std::mem::replace(&mut self.joined, true);
        if restart {
            self.buffered.clear();
            self.epoch_ns = sent_ns;
            self.sides[side] = SideState { sent_ns, end: packet.end_seq(), awaits_restart: false };
            self.sides[1 - side].awaits_restart = true;
        }
        self.next = if restart && can_backfill && seq <= RESTART_BACKFILL { seq.min(1) } else { seq };
        (self.end, self.gap_timer, self.overdue_below, self.lost_below) = (seq, None, 0, 0);
        (self.newest_sent_ns, self.newest_event_ns) = (sent_ns, sent_ns);
    }

    /// After a long silence no old packet is still on its way, so none need be filtered out.
    pub fn reset_sides(&mut self) {
        (self.sides, self.epoch_ns) = (Default::default(), i64::MIN);
    }

    /// Notes that the message numbered `next`, which happened at `event_ns`, has been delivered.
    #[inline]
    pub fn advance(&mut self, event_ns: i64) {
        self.next += 1;
        self.newest_event_ns = self.newest_event_ns.max(event_ns);
    }

    /// Keeps an early message, which must be within the window. Returns whether it is new.
    pub fn buffer(&mut self, message: &SequencedMessage<'_>) -> bool {
        let is_new = !self.buffered.contains(message.seq);
        if is_new {
            self.buffered.insert(message, 0);
        }
        is_new
    }

    /// A buffered message or a loss that is due. Follow with [`advance`](Self::advance) or [`skip`](Self::skip).
    pub fn peek(&self) -> Option<Next<'_>> {
        match self.buffered.get(self.next) {
            Some((message, _)) => Some(Next::Message(message)),
            None => (self.next < self.lost_below).then(|| Next::Lost(self.missing_below(self.lost_below))),
        }
    }

    /// Moves past messages that are lost.
    pub fn skip(&mut self, lost: &Range<i64>) {
        self.next = lost.end;
        self.newest_event_ns = self.newest_event_ns.max(self.newest_sent_ns);
    }

    /// Stops waiting for whatever is missing below `seq`.
    pub fn give_up_below(&mut self, seq: i64) {
        self.lost_below = self.lost_below.max(seq);
    }

    /// Stops waiting for every gap that is overdue.
    pub fn give_up_overdue(&mut self) {
        self.give_up_below(self.overdue_below);
    }

    /// Makes every known gap overdue at once.
    pub fn expire_gap_timer(&mut self) {
        self.overdue_below = self.end;
    }

    /// Starts or ends the wait for the other side.
    pub fn update_gap_timer(&mut self, now_ns: u64) {
        match self.gap_timer {
            Some((below, _)) if self.next >= below => {}
            Some((_, until_ns)) if now_ns < until_ns => return,
            Some((below, _)) => self.overdue_below = self.overdue_below.max(below),
            None => {}
        }
        let has_new_gap = self.end > self.next.max(self.overdue_below);
        self.gap_timer = has_new_gap.then_some((self.end, now_ns.saturating_add(self.gap_wait_ns)));
    }

    /// Whether a gap is still open after its wait for the other side.
    pub fn is_overdue(&self) -> bool {
        self.next < self.overdue_below
    }

    /// Up to `limit` of the missing messages that hold the stream up.
    pub fn gap(&self, limit: i64) -> Range<i64> {
        self.missing_below(self.end.min(self.next.saturating_add(limit)))
    }

    fn missing_below(&self, end: i64) -> Range<i64> {
        self.next
            ..(self.next..end.min(self.next + WINDOW)).find(|&seq| self.buffered.contains(seq)).unwrap_or(end)
    }
}
