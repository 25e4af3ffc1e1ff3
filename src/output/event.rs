//! One line of output.

use crate::market::{Decimal, Instrument, Level, Record};

/// A whole event, however many records it took.
#[derive(Clone, Copy, Debug)]
pub struct Event<'a> {
    /// The sequence number of its last record, so that lines come in the order of their numbers.
    pub seq: u64,
    /// What it is about.
    pub instrument: Option<&'a Instrument>,
    /// What happened.
    pub content: Content<'a>,
}

/// What an [`Event`] says.
#[derive(Clone, Copy, Debug)]
pub enum Content<'a> {
    /// The instrument is new or has changed.
    Definition,
    /// An event of one record.
    Record(&'a Record),
    /// A `depth` or `depth20` event: its last record, and all its levels.
    Depth(&'a Record, &'a DepthLevels),
    /// This many records were lost.
    Overrun(u64),
    /// The engine is `stalled`, `running`, `stopped` or `crashed`.
    Engine(&'static str),
}

/// The levels of one depth event, in the venue's order.
#[derive(Clone, Debug, Default)]
pub struct DepthLevels {
    /// The bids.
    pub bids: Vec<Level>,
    /// The asks.
    pub asks: Vec<Level>,
    /// In a snapshot, where the complete part of the bids and of the asks ends. `None` is the whole side.
    pub complete_to: [Option<Decimal>; 2],
}

impl<'a> Event<'a> {
    /// An event that is about no instrument.
    pub fn without_instrument(seq: u64, content: Content<'a>) -> Self {
        Self { seq, instrument: None, content }
    }

    /// Its `type`.
    pub fn name(&self) -> &'static str {
        match self.content {
            Content::Definition => "instrument",
            Content::Record(record) | Content::Depth(record, _) => record.kind().as_str(),
            Content::Overrun(_) => "overrun",
            Content::Engine(_) => "engine",
        }
    }

    /// Its last record, for the flags and times.
    pub fn record(&self) -> Option<&'a Record> {
        match self.content {
            Content::Record(record) | Content::Depth(record, _) => Some(record),
            _ => None,
        }
    }
}
