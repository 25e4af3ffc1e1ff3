//! Encoded messages that some connection has yet to send. Each connection reads at its own position, so a message
//! is encoded and stored once however many lines carry it, and a lagging line is just an older position.

use std::collections::VecDeque;
use std::time::Duration;

use crate::feed::Stream;

/// One stream of one symbol, as a dense index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Topic(pub usize);

impl Topic {
    pub fn new(symbol: usize, stream: Stream) -> Self {
        Self(symbol * Stream::ALL.len() + stream as usize)
    }
}

/// The connections that do not get a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Withheld {
    FromNone,
    From(u64),
    FromAll,
}

pub(super) struct Entry {
    pub time: Duration,
    /// `None` goes to every connection.
    pub topic: Option<Topic>,
    pub withheld: Withheld,
    pub payload: Box<[u8]>,
}

impl Entry {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.payload.len()
    }
}

#[derive(Default)]
pub(super) struct MessageLog {
    entries: VecDeque<Entry>,
    start: u64,
    bytes: usize,
}

impl MessageLog {
    pub fn push(&mut self, entry: Entry) {
        self.bytes += entry.bytes();
        self.entries.push_back(entry);
    }

    /// The position of the oldest entry kept.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// The position of the next entry.
    pub fn end(&self) -> u64 {
        self.start + self.entries.len() as u64
    }

    pub fn get(&self, position: u64) -> Option<&Entry> {
        self.entries.get(position.checked_sub(self.start)? as usize)
    }

    /// Forgets everything before `needed`, and as much more as it takes to fit in `max_bytes`.
    pub fn trim(&mut self, needed: u64, max_bytes: usize) {
        while (self.start < needed || self.bytes > max_bytes)
            && let Some(entry) = self.entries.pop_front()
        {
            self.bytes -= entry.bytes();
            self.start += 1;
        }
    }
}
