//! Writes a stream to a new ring and its tables. A state machine: it has no socket and no clock.
//!
//! The engine's statuses pass through unchanged, with two exceptions: after a loss, and while the source is
//! silent, every live instrument is stale. Each is live again once its book is back in sync.

use std::collections::VecDeque;

use super::mirror::{Effect, Mirror};
use super::stream::{is_synthetic, loss, synthetic};
use super::validate::is_well_formed;
use crate::market::counters::counter_set;
use crate::market::emit::{BookForm, Origin, Refresh};
use crate::market::{Flags, Instrument, InstrumentId, Kind, Reason, Record, Side, State};
use crate::shm::{BookSource, InstrumentSet, Writer};

counter_set! {
    /// What did not reach the ring.
    pub struct PublisherCounters("relay_") {
        /// Records that were lost before they reached this ring.
        lost_records: total,
        /// Records refused as impossible. Each counts as a loss.
        refused_records: total,
        /// Records dropped because their instrument's definition had yet to arrive.
        undefined_records: total,
    }
}

/// The writing end of a relay.
#[derive(Debug)]
pub struct RingPublisher {
    pub(super) writer: Writer,
    mirror: Mirror,
    /// By id, as far as the mirror goes.
    published: Vec<PublishedState>,
    /// Statuses, losses and refreshes made here. They may take several turns, but precede the stream's next record.
    outbox: VecDeque<Record>,
    is_suspended: bool,
    /// The stream's time.
    now_ns: i64,
    counters: PublisherCounters,
}

/// What readers have been told about one instrument.
#[derive(Clone, Copy, Debug, Default)]
struct PublishedState {
    is_live: bool,
    has_top: bool,
    /// It has been live since the last loss or silence, so the engine's statuses pass through unchecked.
    is_trusted: bool,
}

impl RingPublisher {
    /// Publishes through `writer`.
    pub fn new(writer: Writer) -> Self {
        Self {
            mirror: Mirror::new(writer.instrument_capacity()),
            published: Vec::new(),
            writer,
            outbox: VecDeque::new(),
            is_suspended: false,
            now_ns: 0,
            counters: PublisherCounters::default(),
        }
    }

    /// Checks the stream's next record and publishes it, with its own times and this ring's sequence number.
    #[inline]
    pub fn push(&mut self, record: &Record) {
        self.flush(usize::MAX);
        self.now_ns = self.now_ns.max(record.publish_ns());
        let ends_definition = record.kind() == Kind::Instrument && record.flags().contains(Flags::LAST);
        if !is_well_formed(record) || (ends_definition && !self.writer.make_room_for(record.instrument())) {
            return self.refuse();
        }
        match (record.kind(), self.mirror.apply(record)) {
            (_, Effect::Refused) => self.refuse(),
            (_, Effect::Undefined) => self.counters.undefined_records += 1,
            (Kind::Instrument, Effect::Defined { changed }) if changed || !is_synthetic(record) => {
                self.define(record)
            }
            (Kind::Instrument, _) => {}
            (Kind::Loss, _) => self.on_loss(*record),
            (Kind::Status, _) => self.forward_status(*record),
            (_, effect) => {
                self.writer.publish(*record, record.publish_ns());
                if let Effect::Book(form) = effect {
                    self.on_book_update(record, form);
                }
            }
        }
    }

    /// The source has fallen silent, so every live instrument is stale.
    #[cfg(any(feature = "aeron", feature = "internals"))]
    pub fn suspend(&mut self, now_ns: i64) {
        (self.is_suspended, self.now_ns) = (true, now_ns);
        self.mark_all_stale();
        self.flush(usize::MAX);
    }

    /// The source is back. Push a loss first, if anything went missing meanwhile.
    #[cfg(any(feature = "aeron", feature = "internals"))]
    pub fn reconnect(&mut self, now_ns: i64) {
        (self.is_suspended, self.now_ns) = (false, now_ns);
        for id in Vec::from_iter(self.mirror.ids()) {
            self.recover(id);
        }
        self.flush(usize::MAX);
    }

    /// Puts an instrument in the table ahead of its records, for readers who attach before the first.
    pub fn list_instrument(&mut self, instrument: &Instrument) {
        if self.writer.make_room_for(instrument.id()) {
            self.writer.list(instrument);
        }
    }

    /// Takes the memory for this many instruments now, so that the stream need not wait for it later.
    #[cfg(any(feature = "aeron", feature = "internals"))]
    pub fn reserve_instruments(&self, count: u32) -> anyhow::Result<()> {
        let has_room = count.checked_sub(1).is_none_or(|last| self.writer.make_room_for(InstrumentId(last)));
        anyhow::ensure!(has_room, "cannot reserve shared memory for {count} instruments; free some memory");
        Ok(())
    }

    /// What the stream has said so far.
    pub fn mirror(&self) -> &Mirror {
        &self.mirror
    }

    /// What did not reach the ring.
    pub fn counters(&self) -> PublisherCounters {
        self.counters
    }

    /// Whether records of its own are waiting, which the next [`push`](Self::push) would publish all at once.
    #[inline]
    pub fn has_backlog(&self) -> bool {
        !self.outbox.is_empty()
    }

    /// Publishes up to `max_records` of them.
    #[inline]
    pub fn flush(&mut self, max_records: usize) {
        for _ in 0..max_records {
            let Some(record) = self.outbox.pop_front() else { return };
            self.writer.publish(record, record.publish_ns());
        }
    }

    fn define(&mut self, last: &Record) {
        self.published.resize(self.mirror.id_count(), PublishedState::default());
        if let Some(instrument) = self.mirror.instrument(last.instrument()) {
            self.writer.define(instrument, last.event_ns(), last.recv_ns(), last.publish_ns());
        }
    }

    fn forward_status(&mut self, record: Record) {
        let (id, status) = (record.instrument(), record.status());
        let is_live = status.state == State::Live;
        if is_live && !self.published[id.index()].is_trusted && !self.tables_are_current(id) {
            if status.missed > 0 {
                let stale = Origin::of(&record).status(State::Stale, status.reason, status.missed);
                self.writer.publish(stale, record.publish_ns());
            }
            return;
        }
        // The engine makes the same correction, in its table alone, so the stream does not carry it.
        if is_live
            && !self.published[id.index()].is_live
            && let Some(quote) = self.mirror.hidden_quote(id, record.recv_ns())
        {
            self.mirror.apply(&quote);
            self.writer.set_quote(quote, record.publish_ns());
        }
        let published = &mut self.published[id.index()];
        (published.is_live, published.is_trusted) = (is_live, published.is_trusted || is_live);
        self.writer.publish(record, record.publish_ns());
    }

    #[inline]
    fn on_book_update(&mut self, last: &Record, form: BookForm) {
        let id = last.instrument();
        if let (BookForm::Levels, Some(book)) = (form, self.mirror.levels(id)) {
            let (bids, asks) = (book.levels.levels(Side::Buy), book.levels.levels(Side::Sell));
            self.writer.set_top(&Origin::of(last), book.update_id(), bids, asks);
            self.published[id.index()].has_top = true;
        }
        if !self.published[id.index()].is_trusted {
            self.recover(id);
            self.flush(1);
        }
    }

    /// False while the source is silent, and while the top levels in the table date from before a loss.
    fn tables_are_current(&self, id: InstrumentId) -> bool {
        !self.is_suspended && (!self.published[id.index()].has_top || self.mirror.levels(id).is_some())
    }

    fn recover(&mut self, id: InstrumentId) {
        if !self.published[id.index()].is_trusted
            && self.mirror.state(id) == State::Live
            && self.tables_are_current(id)
        {
            let published = &mut self.published[id.index()];
            (published.is_live, published.is_trusted) = (true, true);
            self.outbox.push_back(status(id, State::Live, Reason::Recovered, self.now_ns));
        }
    }

    #[cold]
    fn refuse(&mut self) {
        self.counters.refused_records += 1;
        self.mirror.invalidate();
        self.on_loss(loss(1, self.now_ns));
    }

    #[cold]
    fn on_loss(&mut self, loss: Record) {
        self.counters.lost_records = self.counters.lost_records.saturating_add(loss.field(0) as u64);
        self.mark_all_stale();
        self.outbox.push_back(loss);
    }

    fn mark_all_stale(&mut self) {
        for id in self.mirror.ids() {
            let published = &mut self.published[id.index()];
            published.is_trusted = false;
            if std::mem::take(&mut published.is_live) {
                self.outbox.push_back(status(id, State::Stale, Reason::Upstream, self.now_ns));
            }
        }
    }
}

/// A snapshot is copied to the outbox whole, so the stream is free to change the book while it goes out.
impl BookSource for RingPublisher {
    fn begin(&mut self, id: InstrumentId, form: BookForm) -> Refresh {
        // An instrument that reopens sends its snapshot unasked.
        if self.mirror.instrument(id).is_none() || self.mirror.state(id) == State::Closed {
            return Refresh::Never;
        }
        if self.published[id.index()].is_live {
            self.outbox.extend(self.mirror.refresh_book(id, form, self.now_ns));
        }
        if self.has_backlog() { Refresh::Started } else { Refresh::Later }
    }

    fn resume(&mut self, max_records: usize) -> bool {
        self.flush(max_records);
        self.has_backlog()
    }

    fn next_seq(&self) -> u64 {
        self.writer.next_seq()
    }

    fn open_instruments(&self) -> &InstrumentSet {
        self.writer.open_instruments()
    }
}

fn status(instrument: InstrumentId, state: State, reason: Reason, now_ns: i64) -> Record {
    synthetic(Origin { instrument, recv_ns: now_ns, ..Origin::default() }.status(state, reason, 0), now_ns)
}
