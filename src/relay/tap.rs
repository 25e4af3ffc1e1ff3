//! Reads an engine's ring as a stream that explains itself, after a late start or an overrun too.

use std::collections::VecDeque;

use super::stream::{Shape, loss, made_up};
use crate::client::{Client, End, Poll};
use crate::market::emit::definition_records;
use crate::market::{InstrumentId, Record};

/// What one [`Tap::poll`] found.
#[derive(Clone, Copy, Debug)]
pub enum Tapped {
    /// The stream's next record.
    Record(Record),
    /// Nothing yet.
    Idle,
    /// The engine has ended, and everything has been read.
    Ended(End),
}

/// A reader that makes up for what it missed: from the tables, and by asking for every book.
#[derive(Debug)]
pub struct Tap {
    client: Client,
    queued: VecDeque<Record>,
    /// The publish time of the latest record. The wall clock would be wrong for a replay.
    now_ns: i64,
}

impl Tap {
    /// Takes a client that has not been polled. Also returns what held at its position, except for the books,
    /// which will come in the stream.
    pub fn new(client: Client) -> (Self, Vec<Record>) {
        let mut tap = Self { client, queued: VecDeque::new(), now_ns: 0 };
        if tap.client.position() > 1 {
            tap.catch_up(1);
        }
        let opening = std::mem::take(&mut tap.queued).into();
        (tap, opening)
    }

    /// Takes the next record, if there is one.
    #[inline]
    pub fn poll(&mut self) -> Tapped {
        if let Some(record) = self.queued.pop_front() {
            return Tapped::Record(record);
        }
        let position = self.client.position();
        match self.client.poll() {
            Poll::Record(record) => {
                self.now_ns = record.publish_ns();
                Tapped::Record(record)
            }
            Poll::Overrun { lost } => Tapped::Record(self.overrun(position, lost)),
            Poll::Idle | Poll::Stalled { .. } => Tapped::Idle,
            Poll::Ended(end) => Tapped::Ended(end),
        }
    }

    /// The reader underneath.
    pub fn client(&self) -> &Client {
        &self.client
    }

    /// The shape of the engine's segment.
    pub fn shape(&self) -> Shape {
        Shape::new(self.client.ring_slots() as usize, self.client.view().instrument_capacity())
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

    /// A table entry from beyond our position is left out, since it will come in its turn. A definition is not:
    /// the records before it may be about an instrument that we have never heard of.
    fn catch_up(&mut self, missed_from: u64) {
        let (view, position) = (self.client.view(), self.client.position());
        let ids = (0..view.instrument_count()).map(InstrumentId);
        for (seq, instrument) in ids.clone().filter_map(|id| view.instrument(id)) {
            let records = definition_records(&instrument, 0, 0);
            if seq + records.len() as u64 > missed_from {
                self.queued.extend(records.map(|record| made_up(record, self.now_ns)));
            }
        }
        let latest = ids.flat_map(|id| [view.quote(id), view.status(id)]).flatten();
        let passed = latest.filter(|record| record.seq() < position);
        self.queued.extend(passed.map(|record| made_up(record, record.publish_ns())));
        self.client.request_books(None);
        self.client.request_orders(None);
    }
}
