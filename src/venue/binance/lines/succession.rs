//! The end of a connection, and whether those that remain have left a hole.
//!
//! A busy symbol would show a hole by its ids. A quiet one would not, so connections are compared by the
//! venue's times: one that began before another ended carries on from it.

use super::{Connection, Line, Lines, Seat};
use crate::market::Reason;
use crate::venue::binance::limits::{HOLD_NS, OVERLAP_NS, STABLE_NS};
use crate::venue::binance::{Ending, Notice, Wire};

/// The span of a shard's messages that a connection has brought, with those that it took over from.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Coverage {
    /// The venue's time for the first message after the subscription was complete.
    pub first_event_ns: Option<i64>,
    /// For the latest, or 0.
    pub last_event_ns: i64,
    /// Where a predecessor ended, if that was before this connection had brought anything to compare.
    owed_event_ns: Option<i64>,
}

impl Lines {
    /// Whether a connection's replacement has been there long enough for it to go.
    pub(super) fn is_replaced(&self, seat: Seat, now_ns: u64) -> bool {
        let seats = &self.lines[seat.line()].seats;
        let (Some(old), Some(new)) = (&seats[seat.side()], &seats[1 - seat.side()]) else { return false };
        let Some(since_ns) = new.subscribed_ns.filter(|_| new.opened_ns > old.opened_ns) else {
            return false;
        };
        let overlap_ns = match new.coverage.first_event_ns {
            Some(first_event_ns) if first_event_ns <= old.coverage.last_event_ns => OVERLAP_NS,
            Some(_) => OVERLAP_NS + HOLD_NS,
            // With no message to compare, only a pong shows that the old link did not die before the new began.
            None if old.heard_ns >= since_ns + HOLD_NS => OVERLAP_NS,
            None => return false,
        };
        now_ns - since_ns >= overlap_ns
    }

    #[cold]
    pub(super) fn end(&mut self, seat: Seat, ending: Ending, now_ns: u64, wire: &mut impl Wire) {
        self.watch_data(seat, now_ns);
        let line = &mut self.lines[seat.line()];
        let Some(ended) = line.seats[seat.side()].take() else { return };
        wire.close(seat);
        self.notices.push(Notice::Ended { seat, ending });
        let is_replaced = ending == Ending::Replaced;
        line.counters.handovers += u64::from(is_replaced);
        line.counters.disconnects += u64::from(!is_replaced);
        line.counters.silences += u64::from(matches!(ending, Ending::LinkSilent(_)));
        // A handshake alone proves nothing: some keys are accepted and then cut off.
        if is_replaced || ended.subscribed_ns.is_some_and(|since_ns| now_ns - since_ns >= STABLE_NS) {
            line.backoff.reset();
        }
        // The end of a retiring connection is no new failure: its replacement is there or on its way.
        if !ended.is_retiring {
            self.back_off(seat, false, now_ns);
        }
        self.hand_over(seat, ended.last_stand(), ending.reason());
    }

    /// Passes a lost connection's duty to the rest of its shard, and declares an outage if none can take it.
    pub(super) fn hand_over(&mut self, seat: Seat, lost: Option<LastStand>, reason: Reason) {
        let shard = self.lines[seat.line()].shard;
        let (lines, is_carried) = (self.lines_of(shard), self.is_carried(shard));
        let heirs = self.lines[lines].iter_mut().flat_map(Line::carriers_mut);
        let is_unbroken = lost.map_or(is_carried, |lost| lost.bequeath(heirs));
        let change = self.note_change(seat);
        if !is_unbroken {
            (change.outage, change.has_new_carrier) = (Some(reason), is_carried);
        }
    }

    /// Settles a comparison that had to wait for the heir's first message.
    pub(super) fn check_inheritance(&mut self, seat: Seat) {
        let Some(Connection { coverage, .. }) = self.connection(seat) else { return };
        let Some(first_event_ns) = coverage.first_event_ns else { return };
        if coverage.owed_event_ns.take().is_some_and(|owed_ns| first_event_ns > owed_ns) {
            let change = self.note_change(seat);
            (change.outage, change.has_new_carrier) = (Some(Reason::Disconnected), true);
        }
    }
}

/// What a connection had achieved when readers stopped counting on it.
#[derive(Clone, Copy)]
pub(super) struct LastStand {
    coverage: Coverage,
    subscribed_ns: u64,
    /// Up to when its link is known to have worked.
    sound_until_ns: u64,
}

impl Connection {
    /// `None` if nothing counted on it.
    pub(super) fn last_stand(&self) -> Option<LastStand> {
        let subscribed_ns = self.subscribed_ns.filter(|_| !self.is_stuck)?;
        Some(LastStand { coverage: self.coverage, subscribed_ns, sound_until_ns: self.heard_ns })
    }
}

impl LastStand {
    /// Says whether some heir carries on without a hole, as far as can be told yet.
    fn bequeath<'a>(&self, heirs: impl Iterator<Item = &'a mut Connection>) -> bool {
        let (mut is_unbroken, mut unproven) = (false, None);
        for heir in heirs {
            if self.is_continued_by(heir) {
                let first_event_ns = &mut heir.coverage.first_event_ns;
                *first_event_ns = first_event_ns.iter().copied().chain(self.coverage.first_event_ns).min();
                is_unbroken = true;
            } else if heir.coverage.first_event_ns.is_none() {
                unproven = Some(heir);
            }
        }
        let Some(heir) = unproven.filter(|_| !is_unbroken) else { return is_unbroken };
        heir.coverage.owed_event_ns.get_or_insert(self.reached_event_ns());
        true
    }

    fn is_continued_by(&self, heir: &Connection) -> bool {
        let subscribed_ns = heir.subscribed_ns.unwrap_or_default();
        // Lines that open together subscribe in any order, and one of them may never bring anything.
        let grace_ns = if self.coverage.last_event_ns == 0 { HOLD_NS } else { 0 };
        let is_elder =
            subscribed_ns <= self.subscribed_ns + grace_ns && self.coverage.owed_event_ns.is_none();
        match heir.coverage.first_event_ns {
            _ if is_elder => true,
            Some(first_event_ns) => first_event_ns <= self.reached_event_ns(),
            None => self.sound_until_ns >= subscribed_ns + HOLD_NS,
        }
    }

    fn reached_event_ns(&self) -> i64 {
        self.coverage.owed_event_ns.unwrap_or(self.coverage.last_event_ns)
    }
}
