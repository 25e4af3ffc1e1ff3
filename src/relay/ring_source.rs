//! Reads an engine's ring as a self-contained stream, even after a late start or an overrun.

use std::collections::VecDeque;

use super::stream::{SegmentShape, loss, synthetic};
use crate::client::{Client, End, Poll};
use crate::market::emit::definition_records;
use crate::market::{Flags, InstrumentId, Kind, Record};
use crate::shm::InstrumentSet;

/// What one [`RingSource::poll`] found.
#[derive(Clone, Copy, Debug)]
pub enum SourcePoll {
    /// The stream's next record.
    Record(Record),
    /// Nothing yet.
    Idle,
    /// The engine has ended, and everything has been read.
    Ended(End),
}

/// A reader that recovers what it missed from the latest-state tables, and by requesting every book.
#[derive(Debug)]
pub struct RingSource {
    client: Client,
    queued: VecDeque<Record>,
    /// The instruments that the stream has defined, and has not delisted since.
    defined: InstrumentSet,
    /// The one whose definition is passing, if the stream has it from its first record.
    defining: Option<InstrumentId>,
    /// The publish time of the latest record. The wall clock would be wrong for a replay.
    now_ns: i64,
}

impl RingSource {
    /// Takes a client that has not been polled. Also returns a snapshot as of its position, without the books,
    /// which will come in the stream.
    pub fn new(client: Client) -> (Self, Vec<Record>) {
        let defined = InstrumentSet::new(client.view().instrument_capacity());
        let mut source = Self { client, queued: VecDeque::new(), defined, defining: None, now_ns: 0 };
        if source.client.position() > 1 {
            source.catch_up(1);
        }
        let opening = std::mem::take(&mut source.queued).into();
        (source, opening)
    }

    /// Takes the next record, if there is one.
    #[inline]
    pub fn poll(&mut self) -> SourcePoll {
        if let Some(record) = self.queued.pop_front() {
            return SourcePoll::Record(record);
        }
        let position = self.client.position();
        match self.client.poll() {
            Poll::Record(record) => {
                self.now_ns = record.publish_ns();
                let is_ordinary = self.defined.contains(record.instrument()) && !record.is_delisting();
                SourcePoll::Record(if is_ordinary { record } else { self.track_listing(record) })
            }
            Poll::Overrun { lost } => SourcePoll::Record(self.overrun(position, lost)),
            Poll::Idle | Poll::Stalled { .. } => SourcePoll::Idle,
            Poll::Ended(end) => SourcePoll::Ended(end),
        }
    }

    /// The reader underneath.
    pub fn client(&self) -> &Client {
        &self.client
    }

    /// The shape of the engine's segment.
    pub fn shape(&self) -> SegmentShape {
        SegmentShape::new(self.client.ring_slots() as usize, self.client.view().instrument_capacity())
    }

    #[cold]
    fn overrun(&mut self, position: u64, lost: u64) -> Record {
        let mut record = loss(lost, self.now_ns);
        if self.client.position() - position != lost {
            // Not our overrun but a record in a relay's ring, so it has a number there.
            record.words[0] = position;
        }
        self.catch_up(position);
        record
    }

    /// Takes a delisting, or a record about an instrument that the stream lacks. Returns the stream's next record.
    #[cold]
    fn track_listing(&mut self, record: Record) -> Record {
        let (id, seq) = (record.instrument(), record.seq());
        if record.kind() == Kind::Instrument {
            if record.flags().contains(Flags::FIRST) {
                self.defining = Some(id);
            }
            if !record.flags().contains(Flags::LAST) {
                return record;
            }
            self.queued.push_back(record);
            if self.defining.take() == Some(id) {
                self.defined.set(id, true);
            } else {
                self.queue_definition(id, 0);
            }
            self.queue_values(id, seq);
        } else {
            if !self.defined.contains(id) {
                self.queue_definition(id, 0);
                self.queue_values(id, seq);
            }
            self.queued.push_back(record);
        }
        if record.is_delisting() {
            self.defined.set(id, false);
        } else if record.kind() != Kind::Status {
            // A late word on a delisted instrument, such as its delivery price, leaves it delisted.
            self.queue_status(id, seq);
        }
        self.queued.pop_front().unwrap_or(record)
    }

    /// Queues the tables' contents. A value or status newer than our position is left out, since the ring will
    /// deliver it. A newer definition is kept, because the records before it may be about an instrument that we
    /// have not seen defined.
    fn catch_up(&mut self, missed_from: u64) {
        let (view, position) = (self.client.view(), self.client.position());
        let is_wanted = |&id: &_| self.defined.contains(id) || !view.was_delisted_before(id, position);
        let ids = Vec::from_iter(view.ids().filter(is_wanted));
        for &id in &ids {
            self.queue_definition(id, missed_from);
        }
        for id in ids {
            self.queue_values(id, position);
            self.queue_status(id, position);
        }
        self.client.request_books(None);
        self.client.request_orders(None);
    }

    /// Unless the stream has it already, and it was complete before `missed_from`.
    fn queue_definition(&mut self, id: InstrumentId, missed_from: u64) {
        let Some((seq, instrument)) = self.client.view().instrument(id) else { return };
        let records = definition_records(&instrument, 0, 0);
        if !self.defined.contains(id) || seq + records.len() as u64 > missed_from {
            self.queued.extend(records.map(|record| synthetic(record, self.now_ns)));
            self.defined.set(id, true);
        }
    }

    fn queue_values(&mut self, id: InstrumentId, before_seq: u64) {
        let view = self.client.view();
        let passed = view.quote(id).into_iter().chain(view.values(id)).filter(|it| it.seq() < before_seq);
        self.queued.extend(passed.map(|record| synthetic(record, record.publish_ns())));
    }

    fn queue_status(&mut self, id: InstrumentId, before_seq: u64) {
        if let Some(status) = self.client.view().status(id).filter(|status| status.seq() < before_seq) {
            self.queued.push_back(synthetic(status, status.publish_ns()));
            if status.is_delisting() {
                self.defined.set(id, false);
            }
        }
    }
}
