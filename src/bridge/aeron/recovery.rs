//! Brings instruments back after a gap, from the sender's restatements.
//!
//! A restatement is as of its first piece, and the stream goes on between the pieces. So it is put together in
//! a mirror of its own, brought up to date there, and only then restated into the ring.

use super::wire::flag;
use crate::market::{InstrumentId, Kind, Record};
use crate::relay::Mirror;

/// The most of one instrument's records that may come during its restatement: 128 MiB.
const MAX_MEANWHILE_RECORDS: usize = 1 << 20;

#[derive(Debug, Default)]
pub(super) struct Recovery {
    /// For each instrument that existed at the gap, whether it has yet to be restated.
    is_wanted: Vec<bool>,
    wanted: usize,
    draft: Option<Mirror>,
    /// The instrument being restated, and what the stream has said about it meanwhile.
    under_way: Option<(InstrumentId, Vec<Record>)>,
}

impl Recovery {
    /// Wants every instrument with an id below `instruments`.
    pub fn new(instruments: u32) -> Self {
        Self { is_wanted: vec![true; instruments as usize], wanted: instruments as usize, ..Self::default() }
    }

    /// How many instruments have yet to be restated.
    #[inline]
    pub fn wanted(&self) -> usize {
        self.wanted
    }

    /// Notes a record of the stream, and says whether it can go to the ring now.
    ///
    /// Quotes and trades can. Books and states wait, so that nothing is live before all of it is right.
    #[inline]
    pub fn admits(&mut self, record: &Record) -> bool {
        if self.wanted == 0 {
            return true;
        }
        if let Some((id, meanwhile)) = &mut self.under_way {
            if record.kind() == Kind::Loss || meanwhile.len() == MAX_MEANWHILE_RECORDS {
                self.abandon();
            } else if record.instrument() == *id {
                meanwhile.push(*record);
            }
        }
        !(matches!(record.kind(), Kind::Status | Kind::Depth | Kind::Order)
            && self.wants(record.instrument()))
    }

    /// Takes a piece of a restatement. After the last, returns what brings its instrument up to date.
    pub fn take_piece(&mut self, flags: u8, piece: &[Record], stream_ns: i64) -> Option<Vec<Record>> {
        let id = piece.first()?.instrument();
        if flags & flag::FIRST != 0 {
            if self.under_way.is_some() {
                self.abandon();
            }
            self.under_way = self.wants(id).then(|| (id, Vec::new()));
        }
        self.under_way.as_ref().filter(|(under_way, _)| *under_way == id)?;
        let draft = self.draft.get_or_insert_with(|| Mirror::new(self.is_wanted.len()));
        piece.iter().for_each(|record| _ = draft.apply(record));
        let (_, meanwhile) = self.under_way.take_if(|_| flags & flag::LAST != 0)?;
        meanwhile.iter().for_each(|record| _ = draft.apply(record));
        let restated = draft.restate_one(id, stream_ns);
        (self.is_wanted[id.index()], self.wanted) = (false, self.wanted - 1);
        self.draft.take_if(|_| self.wanted == 0);
        Some(restated)
    }

    #[inline]
    fn wants(&self, id: InstrumentId) -> bool {
        self.is_wanted.get(id.index()) == Some(&true)
    }

    fn abandon(&mut self) {
        (self.draft, self.under_way) = (None, None);
    }
}
