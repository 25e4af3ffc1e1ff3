//! Reads an engine's ring as a self-contained stream, even after a late start or an overrun.

use std::collections::VecDeque;

use super::stream::{SegmentShape, loss, synthetic};
use crate::client::{Client, End, Poll};
use crate::market::emit::definition_records;
use crate::market::{InstrumentId, Record};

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
    /// The publish time of the latest record. The wall clock would be wrong for a replay.
    now_ns: i64,
}

impl RingSource {
    /// Takes a client that has not been polled. Also returns a snapshot as of its position, without the books,
    /// which will come in the stream.
    pub fn new(client: Client) -> (Self, Vec<Record>) {
        let mut source = Self { client, queued: VecDeque::new(), now_ns: 0 };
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
                SourcePoll::Record(record)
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

    /// Queues the tables' contents. A quote or status newer than our position is left out, since the ring will
    /// deliver it. A newer definition is kept, because the records before it may be about an instrument that we
    /// have not seen defined.
    fn catch_up(&mut self, missed_from: u64) {
        let (view, position) = (self.client.view(), self.client.position());
        let ids = (0..view.instrument_count()).map(InstrumentId);
        for (seq, instrument) in ids.clone().filter_map(|id| view.instrument(id)) {
            let records = definition_records(&instrument, 0, 0);
            if seq + records.len() as u64 > missed_from {
                self.queued.extend(records.map(|record| synthetic(record, self.now_ns)));
            }
        }
        let latest = ids.flat_map(|id| [view.quote(id), view.status(id)]).flatten();
        let passed = latest.filter(|record| record.seq() < position);
        self.queued.extend(passed.map(|record| synthetic(record, record.publish_ns())));
        self.client.request_books(None);
        self.client.request_orders(None);
    }
}
