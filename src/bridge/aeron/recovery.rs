//! Brings instruments back after a gap, from the sender's snapshots.
//!
//! A snapshot is as of its first piece, and the stream goes on between the pieces. So it is assembled in a
//! staging mirror, the records buffered meanwhile are applied to it, and only then is it published.

use std::ops::Range;

use super::wire::flag;
use crate::market::{InstrumentId, Kind, Record};
use crate::relay::Mirror;

/// The most of one instrument's records that may come during its snapshot: 128 MiB.
const MAX_BUFFERED_RECORDS: usize = 1 << 20;

#[derive(Debug, Default)]
pub(super) struct Recovery {
    /// For each instrument that existed at the gap, whether it still needs a snapshot.
    needs_snapshot: Vec<bool>,
    pending: usize,
    staging: Option<Mirror>,
    /// The instrument whose snapshot is arriving, and its stream records since the first piece.
    in_progress: Option<(InstrumentId, Vec<Record>)>,
}

impl Recovery {
    /// Every instrument with an id below `instruments` needs a snapshot.
    pub fn new(instruments: u32) -> Self {
        Self {
            needs_snapshot: vec![true; instruments as usize],
            pending: instruments as usize,
            ..Self::default()
        }
    }

    /// How many instruments still need a snapshot.
    #[inline]
    pub fn pending(&self) -> usize {
        self.pending
    }

    /// Notes a record of the stream, and says whether it can go to the ring now.
    ///
    /// Quotes and trades can. Books and states wait, so that nothing is live before all of it is right.
    #[inline]
    pub fn admits(&mut self, record: &Record) -> bool {
        if self.pending == 0 {
            return true;
        }
        if record.is_delisting() {
            self.on_delisted(record.instrument());
        }
        if let Some((id, buffered)) = &mut self.in_progress {
            if record.kind() == Kind::Loss || buffered.len() == MAX_BUFFERED_RECORDS {
                self.abandon();
            } else if record.instrument() == *id {
                buffered.push(*record);
            }
        }
        !(matches!(record.kind(), Kind::Status | Kind::Depth | Kind::Order)
            && self.is_pending(record.instrument()))
    }

    /// Takes a piece of a snapshot. After the last, returns what brings its instrument up to date.
    pub fn on_snapshot_piece(&mut self, flags: u8, piece: &[Record], stream_ns: i64) -> Option<Vec<Record>> {
        let id = piece.first()?.instrument();
        if flags & flag::FIRST != 0 {
            if self.in_progress.is_some() {
                self.abandon();
            }
            self.in_progress = self.is_pending(id).then(|| (id, Vec::new()));
        }
        self.in_progress.as_ref().filter(|(in_progress, _)| *in_progress == id)?;
        let staging = self.staging.get_or_insert_with(|| Mirror::new(self.needs_snapshot.len()));
        piece.iter().for_each(|record| _ = staging.apply(record));
        let (_, buffered) = self.in_progress.take_if(|_| flags & flag::LAST != 0)?;
        buffered.iter().for_each(|record| _ = staging.apply(record));
        let snapshot = staging.snapshot_instrument(id, stream_ns);
        (self.needs_snapshot[id.index()], self.pending) = (false, self.pending - 1);
        self.staging.take_if(|_| self.pending == 0);
        Some(snapshot)
    }

    /// Takes a run of ids that will get no snapshot, and returns those that were waiting for one.
    pub fn on_delisted_run(&mut self, ids: Range<u32>) -> Vec<InstrumentId> {
        let end = if self.pending == 0 { 0 } else { ids.end.min(self.needs_snapshot.len() as u32) };
        (ids.start..end).map(InstrumentId).filter(|&id| self.on_delisted(id)).collect()
    }

    /// Says whether it was waiting for a snapshot.
    fn on_delisted(&mut self, id: InstrumentId) -> bool {
        if !self.is_pending(id) {
            return false;
        }
        (self.needs_snapshot[id.index()], self.pending) = (false, self.pending - 1);
        if self.pending == 0 || self.in_progress.as_ref().is_some_and(|(in_progress, _)| *in_progress == id) {
            self.abandon();
        }
        true
    }

    #[inline]
    fn is_pending(&self, id: InstrumentId) -> bool {
        self.needs_snapshot.get(id.index()) == Some(&true)
    }

    fn abandon(&mut self) {
        (self.staging, self.in_progress) = (None, None);
    }
}
