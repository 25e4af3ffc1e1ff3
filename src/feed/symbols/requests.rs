//! The symbols' side of REST: who needs a snapshot, and where each reply goes.

use super::extension::RangeCandidate;
use super::symbol::{ExtensionPhase, Fetch};
use super::table::{SYMBOLS_PER_TURN, Symbols};
use crate::feed::adapter::Adapter;
use crate::feed::book::TOP_DEPTH;
use crate::feed::limits::REPLY_TIMEOUT_NS;
use crate::feed::message::Stream;
use crate::feed::rules::RestSnapshots;
use crate::feed::snapshot::{Purpose, SnapshotRequest};
use crate::market::State;
use crate::market::emit::Sink;

impl<A: Adapter> Symbols<A> {
    /// The symbols that trade, if they have books.
    pub fn open_books(&self) -> usize {
        let counters = &self.shared.counters;
        if self.shared.keeps_books { (counters.symbols - counters.symbols_closed) as usize } else { 0 }
    }

    /// At least as many as wait for a snapshot to get back in sync.
    pub fn books_waiting(&self) -> usize {
        self.shared.snapshot_list.len()
    }

    /// How many live books need more range, by the last full round of checks or by this one.
    pub fn books_needing_range(&self) -> usize {
        self.needing_range[0].max(self.needing_range[1])
    }

    pub fn target_depth(&self, position: usize) -> u32 {
        self.symbols[position].sync.target_depth
    }

    /// The books that need more range most and may ask for it now, the nearest to its limit first.
    pub fn range_candidates(&self) -> impl Iterator<Item = RangeCandidate> {
        self.range_candidates.iter().copied().filter(|candidate| {
            let phase = &self.symbols[candidate.position].sync.extension.phase;
            matches!(*phase, ExtensionPhase::Wanted { ask_at_ns } if ask_at_ns <= self.shared.arrival.now_ns)
        })
    }

    /// Looks through a few entries of the snapshot list, and leaves the one that it returns at the front.
    pub fn first_due_for_snapshot(&mut self) -> Option<usize> {
        let list = &mut self.shared.snapshot_list;
        for _ in 0..SYMBOLS_PER_TURN.min(list.len()) {
            let position = usize::from(*list.front()?);
            let sync = &mut self.symbols[position].sync;
            match sync.fetch {
                Fetch::Due { at_ns } if at_ns > self.shared.arrival.now_ns => list.rotate_left(1),
                Fetch::Due { .. } => return Some(position),
                Fetch::Idle | Fetch::InFlight(_) => {
                    list.pop_front();
                    sync.is_listed = false;
                }
            }
        }
        None
    }

    /// The shard of the next book that is due a snapshot from the stream. The book asks again if none comes.
    pub fn next_resubscription(&mut self, sink: &mut impl Sink) -> Option<usize> {
        let (position, now_ns) = (self.first_due_for_snapshot()?, self.shared.arrival.now_ns);
        self.at(position, sink).retry_snapshot(now_ns + 2 * REPLY_TIMEOUT_NS);
        Some(self.shard_of(position, Stream::Depth))
    }

    /// The symbol that would best show whether a silent shard is just quiet: its live book that changed last.
    pub fn witness_of(&self, shard: usize) -> Option<usize> {
        let members = (0..self.symbols.len())
            .filter(|&at| self.shared.keeps_books && self.shard_of(at, Stream::Depth) == shard);
        let live = members.filter(|&at| self.symbols[at].state == State::Live);
        live.max_by_key(|&at| self.symbols[at].cursor(Stream::Depth).event_ns)
    }

    /// Whether the venue's book, at this update id, is past ours.
    pub fn is_behind(&self, position: usize, update_id: i64) -> bool {
        self.symbols[position].sync.book.update_id < update_id
    }

    /// The symbol that has waited longest for a probe, so that all get one in rotation.
    pub fn next_idle(&mut self) -> Option<usize> {
        let (_, position) = self.most_idle.take()?;
        self.symbols[position].is_due_a_probe(&self.shared).then_some(position)
    }

    /// Deep enough to seed the top levels, where no book does.
    pub fn probe_depth(&self, rest: &RestSnapshots) -> u32 {
        let seeds_top = !self.shared.keeps_books && self.shared.takes(Stream::Depth20);
        rest.probe_depth.max(if seeds_top { TOP_DEPTH as u32 } else { 0 })
    }

    /// The symbol awaits the reply to this request from here on, and to no earlier one of the same purpose.
    pub fn start_request(
        &mut self,
        position: usize,
        id: u64,
        depth: u32,
        purpose: Purpose,
    ) -> SnapshotRequest {
        let (symbol, now_ns) = (&mut self.symbols[position], self.shared.arrival.now_ns);
        match purpose {
            Purpose::Book => {
                self.shared.snapshot_list.pop_front();
                (symbol.sync.fetch, symbol.sync.is_listed) = (Fetch::InFlight(id), false);
            }
            Purpose::Extension => symbol.sync.extension.phase = ExtensionPhase::InFlight(id),
            Purpose::Symbol => {
                let watch = &mut symbol.watch;
                (watch.probe_id, watch.active_ns, watch.probed_ns) = (Some(id), now_ns, now_ns);
                watch.seed_attempts = watch.seed_attempts.saturating_add(1);
            }
            Purpose::Shard(_) => symbol.watch.active_ns = now_ns,
        }
        let streams = [Stream::Depth, Stream::Depth20, Stream::BestBidAsk];
        let exponents = streams.into_iter().find_map(|stream| symbol.cursor(stream).exponents);
        SnapshotRequest { id, symbol: position, depth, exponents, purpose }
    }
}
