//! What happens to symbols between their messages: outages, snapshots, and things overdue.

use super::depth::{Fetch, Phase};
use super::symbol::{NO_ID, Symbol};
use super::{Arrival, Book, Context, Markets};
use crate::market::emit::Sink;
use crate::market::{Reason, State};
use crate::venue::binance::Notice;
use crate::venue::binance::Stream;
use crate::venue::binance::limits::RECOVERY_NS;
use crate::venue::binance::rest::{PROBE_DEPTH, Purpose, SnapshotRequest};

/// How many symbols one call looks at. Their memory is probably cold.
const SYMBOLS_PER_TURN: usize = 16;

impl Markets {
    /// Sets the connections of a shard that are worth waiting for.
    pub fn set_senders(&mut self, shard: usize, senders: u16) {
        self.cx.shards[shard].senders = senders;
    }

    /// Says why no connection carries a shard. Its symbols are told in pieces.
    pub fn on_outage(&mut self, index: usize, reason: Reason) {
        let shard = &mut self.cx.shards[index];
        if shard.is_carried || shard.last_outage != reason {
            (shard.is_carried, shard.last_outage) = (false, reason);
            (shard.untold_of_outage, shard.untold_of_carrier) = (shard.symbols.clone(), 0..0);
            self.announce(index);
        }
    }

    /// A new connection carries the shard, so books that were waiting for one can be fetched.
    pub fn on_new_carrier(&mut self, index: usize) {
        let shard = &mut self.cx.shards[index];
        (shard.is_carried, shard.untold_of_carrier) = (true, shard.symbols.clone());
        self.announce(index);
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

    /// However short an outage was, every symbol hears of it before any hears that it is over.
    pub(super) fn announce_piece(&mut self, now: &Arrival, sink: &mut impl Sink) {
        let cx = &mut self.cx;
        let Some(&index) = cx.announcing.front() else { return };
        let shard = &mut cx.shards[usize::from(index)];
        let outage = Some(shard.last_outage).filter(|_| !shard.untold_of_outage.is_empty());
        let untold =
            if outage.is_some() { &mut shard.untold_of_outage } else { &mut shard.untold_of_carrier };
        let piece = untold.start..untold.end.min(untold.start + SYMBOLS_PER_TURN);
        untold.start = piece.end;
        if shard.untold_of_outage.is_empty() && shard.untold_of_carrier.is_empty() {
            cx.announcing.pop_front();
        }
        for symbol in &mut self.symbols[piece] {
            match outage {
                Some(reason) => symbol.on_outage(reason, now, cx, sink),
                None => symbol.on_carried(now, cx, sink),
            }
        }
    }

    fn announce(&mut self, shard: usize) {
        if !self.cx.announcing.contains(&(shard as u16)) {
            self.cx.announcing.push_back(shard as u16);
        }
    }
}

impl Symbol {
    /// The book is kept: if the next diff follows on, nothing was missed.
    fn on_outage(&mut self, reason: Reason, now: &Arrival, cx: &mut Context, sink: &mut impl Sink) {
        let depth = &mut self.depth;
        (depth.is_in_doubt, depth.good_news, depth.fetch) = (true, Reason::Recovered, Fetch::Idle);
        self.awaited_stream = None;
        self.set_state(State::Stale, reason, now.recv_ns, cx, sink);
    }

    fn on_carried(&mut self, now: &Arrival, cx: &mut Context, sink: &mut impl Sink) {
        if !cx.keeps_books {
            return self.resume_without_book(now, cx, sink);
        }
        match self.depth.phase {
            _ if self.depth.fetch != Fetch::Idle => {}
            Phase::Unbuilt => self.want_snapshot(now.now_ns, cx),
            _ if self.depth.is_in_doubt => self.want_snapshot(now.now_ns + RECOVERY_NS, cx),
            _ => {}
        }
    }

    /// With no snapshot to be had, a quote from before an outage stays in doubt until the next one comes.
    fn resume_without_book(&mut self, now: &Arrival, cx: &mut Context, sink: &mut impl Sink) {
        if self.state == State::Live {
            return;
        }
        let has_data =
            |stream: &Stream| self.state == State::Stale && self.cursors[*stream as usize].id != NO_ID;
        self.awaited_stream = [Stream::BestBidAsk, Stream::Depth20].into_iter().find(has_data);
        if self.awaited_stream.is_none() {
            self.set_state(State::Live, Reason::Synchronized, now.recv_ns, cx, sink);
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
        let streams = [Stream::Depth, Stream::Depth20, Stream::BestBidAsk];
        let exponents = streams.into_iter().find_map(|stream| self.cursors[stream as usize].exponents);
        SnapshotRequest { symbol: self.position.into(), depth, exponents, purpose }
    }
}
