//! What happens to symbols between their messages: outages, snapshots, and things overdue.

use super::depth::{Fetch, Phase};
use super::symbol::{NO_ID, Symbol};
use super::{Arrival, Book, Context, Markets};
use crate::config::Stream;
use crate::market::emit::Sink;
use crate::market::{Reason, State};
use crate::venue::binance::Notice;
use crate::venue::binance::limits::RECOVERY_NS;
use crate::venue::binance::rest::{PROBE_DEPTH, Purpose, SnapshotRequest};

/// How many symbols one call looks at. Their memory is probably cold.
const SYMBOLS_PER_TURN: usize = 16;

impl Markets {
    /// Sets the connections of a shard that are worth waiting for.
    pub fn set_senders(&mut self, shard: usize, senders: u16) {
        self.cx.shards[shard].senders = senders;
    }

    /// Says why no connection carries a shard, or with `None` that one does. Its symbols are told in pieces.
    pub fn set_outage(&mut self, index: usize, outage: Option<Reason>, now: &Arrival, sink: &mut impl Sink) {
        if self.cx.shards[index].outage == outage {
            return;
        }
        // However short an outage was, every symbol must hear of it.
        while self.cx.announcing.contains(&(index as u16)) {
            self.announce_piece(now, sink);
        }
        let shard = &mut self.cx.shards[index];
        (shard.outage, shard.untold) = (outage, shard.symbols.clone());
        self.cx.announcing.push_back(index as u16);
    }

    /// Looks at the next few symbols. Returns the shard of one whose diffs have stopped while its book moves on.
    pub fn patrol(&mut self, now: &Arrival, sink: &mut impl Sink) -> Option<usize> {
        for _ in 0..SYMBOLS_PER_TURN.min(self.symbols.len()) {
            self.patrol_at = (self.patrol_at + 1) % self.symbols.len();
            let (symbol, cx) = (&mut self.symbols[self.patrol_at], &mut self.cx);
            // A wait ends with time, or with the connection that it was for.
            if !symbol.early_trades.is_empty()
                || (symbol.checkable_id != NO_ID && !symbol.depth.diffs.is_empty())
            {
                symbol.schedule(cx);
            }
            if cx.keeps_books && symbol.time_behind_ns(now.now_ns) >= self.stall_timeout_ns {
                let (position, update_id) = (symbol.position.into(), symbol.depth.book.update_id);
                cx.notices.push(Notice::Stale { symbol: position, reason: Reason::Silence, update_id });
                symbol.on_outage(Reason::Silence, now, cx, sink);
                return Some(symbol.shard.into());
            }
        }
        None
    }

    /// A new connection carries the shard, so books that were waiting for one can be fetched.
    pub fn on_new_carrier(&mut self, index: usize, now: &Arrival, sink: &mut impl Sink) {
        self.set_outage(index, None, now, sink);
        if !self.cx.announcing.contains(&(index as u16)) {
            self.cx.shards[index].untold = self.cx.shards[index].symbols.clone();
            self.cx.announcing.push_back(index as u16);
        }
    }

    /// The next snapshot that is due, if `can_afford` its depth. It counts as in flight from here on.
    pub fn next_request(
        &mut self,
        now_ns: u64,
        can_afford: impl FnOnce(u32) -> bool,
    ) -> Option<SnapshotRequest> {
        let wanting = &mut self.cx.wanting;
        for _ in 0..SYMBOLS_PER_TURN.min(wanting.len()) {
            let symbol = &mut self.symbols[usize::from(*wanting.front()?)];
            match symbol.depth.fetch {
                Fetch::Due { at_ns } if at_ns > now_ns => wanting.rotate_left(1),
                Fetch::Due { .. } => {
                    let depth = Some(symbol.depth.snapshot_depth).filter(|&depth| can_afford(depth))?;
                    wanting.pop_front();
                    (symbol.depth.fetch, symbol.depth.is_listed) = (Fetch::InFlight, false);
                    return Some(symbol.request(depth, Purpose::Book));
                }
                Fetch::Idle | Fetch::InFlight => {
                    wanting.pop_front();
                    symbol.depth.is_listed = false;
                }
            }
        }
        None
    }

    /// Takes the answer to a request for a book, and leaves in its place a book that is no longer needed.
    pub fn on_snapshot(
        &mut self,
        position: usize,
        book: &mut Box<Book>,
        now: &Arrival,
        sink: &mut impl Sink,
    ) {
        let symbol = &mut self.symbols[position];
        if symbol.depth.fetch == Fetch::InFlight {
            symbol.install(book, now, &mut self.cx, sink);
        }
    }

    /// A request for a book has failed.
    pub fn on_no_snapshot(&mut self, position: usize, is_refused: bool, now: &Arrival, sink: &mut impl Sink) {
        let symbol = &mut self.symbols[position];
        if symbol.depth.fetch == Fetch::InFlight {
            if is_refused {
                symbol.set_state(State::Stale, Reason::Refused, now.recv_ns, &mut self.cx, sink);
            }
            symbol.retry_snapshot(now.now_ns, &mut self.cx);
        }
    }

    /// A request that would show whether a silent shard is just quiet: for its live book that changed last.
    pub fn probe(&self, shard: usize) -> Option<SnapshotRequest> {
        let symbols = self.symbols[self.cx.shards[shard].symbols.clone()].iter();
        let live = symbols.filter(|symbol| self.cx.keeps_books && symbol.state == State::Live);
        let latest = live.max_by_key(|symbol| symbol.cursors[Stream::Depth as usize].event_ns)?;
        Some(latest.request(PROBE_DEPTH, Purpose::Probe { shard }))
    }

    /// Whether the venue's book, at this update id, is past ours.
    pub fn is_behind(&self, position: usize, update_id: i64) -> bool {
        self.symbols[position].depth.book.update_id < update_id
    }

    pub(super) fn announce_piece(&mut self, now: &Arrival, sink: &mut impl Sink) {
        let cx = &mut self.cx;
        let Some(shard) = cx.announcing.front().map(|&index| &mut cx.shards[usize::from(index)]) else {
            return;
        };
        let piece = shard.untold.start..shard.untold.end.min(shard.untold.start + SYMBOLS_PER_TURN);
        let outage = shard.outage;
        shard.untold.start = piece.end;
        if shard.untold.is_empty() {
            cx.announcing.pop_front();
        }
        for symbol in &mut self.symbols[piece] {
            match outage {
                Some(reason) => symbol.on_outage(reason, now, cx, sink),
                None => symbol.on_carried(now, cx, sink),
            }
        }
    }
}

impl Symbol {
    /// The book is kept: if the next diff follows on, nothing was missed.
    fn on_outage(&mut self, reason: Reason, now: &Arrival, cx: &mut Context, sink: &mut impl Sink) {
        let depth = &mut self.depth;
        (depth.is_in_doubt, depth.good_news, depth.fetch) = (true, Reason::Recovered, Fetch::Idle);
        self.set_state(State::Stale, reason, now.recv_ns, cx, sink);
    }

    fn on_carried(&mut self, now: &Arrival, cx: &mut Context, sink: &mut impl Sink) {
        if !cx.keeps_books {
            if self.state != State::Live {
                self.set_state(State::Live, Reason::Synchronized, now.recv_ns, cx, sink);
            }
            return;
        }
        match self.depth.phase {
            _ if self.depth.fetch != Fetch::Idle => {}
            Phase::Unbuilt => self.want_snapshot(now.now_ns, cx),
            _ if self.depth.is_in_doubt => self.want_snapshot(now.now_ns + RECOVERY_NS, cx),
            _ => {}
        }
    }

    /// How long a live book has stood still although quotes or depth20 show that the venue's has moved.
    fn time_behind_ns(&mut self, now_ns: u64) -> u64 {
        let newest_id =
            self.cursors[Stream::BestBidAsk as usize].id.max(self.cursors[Stream::Depth20 as usize].id);
        let (book_id, since) = (self.checkable_id, &mut self.depth.behind_since);
        *since = (self.state == State::Live && newest_id > book_id)
            .then(|| since.filter(|(id, _)| *id == book_id).unwrap_or((book_id, now_ns)));
        since.map_or(0, |(_, since_ns)| now_ns - since_ns)
    }

    fn request(&self, depth: u32, purpose: Purpose) -> SnapshotRequest {
        let exponents = self.cursors[Stream::Depth as usize].exponents;
        SnapshotRequest { symbol: self.position.into(), depth, exponents, purpose }
    }
}
