//! From the messages of any number of connections to one stream of records for each symbol.

mod book;
mod depth;
mod lookup;
mod queue;
mod symbol;
mod trades;
mod upkeep;

use std::collections::VecDeque;
use std::ops::Range;

pub use book::Book;
use depth::{Depth, Phase};
use lookup::Lookup;
use queue::Pool;
use symbol::Symbol;

use super::decode::{self, DecodeError, Message, Quote};
use super::limits::{QUEUE_BYTES, QUEUE_BYTES_PER_SYMBOL, SECOND_NS, nanos};
use super::notice::Notices;
use super::rest::{self, Listing};
use super::{FeedCounters, Notice, Settings};
use crate::market::emit::{Refresh, Sink};
use crate::market::{InstrumentId, Reason, State};
use crate::venue::binance::Stream;

/// A turn's share of a snapshot, and of queued messages. Each is some microseconds of work.
const RECORDS_PER_TURN: usize = 64;
const QUEUED_BYTES_PER_TURN: usize = 1024;

/// Every symbol.
pub struct Markets {
    lookup: Lookup,
    symbols: Box<[Symbol]>,
    cx: Context,
    /// The symbol whose book is being repeated for a reader.
    refreshing: usize,
    /// The next symbol to look at for things overdue.
    patrol_at: usize,
    stall_timeout_ns: u64,
    next_complaint_ns: u64,
}

/// When something came, and by which connection.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arrival {
    /// By the wall clock, for records.
    pub recv_ns: i64,
    /// By the monotonic clock, for timers.
    pub now_ns: u64,
    /// The connection, as one bit among those of its shard. 0 for what came by no connection.
    pub sender: u16,
}

/// A message that was understood.
#[derive(Clone, Copy, Debug)]
pub struct Receipt {
    /// Whether no connection had brought it before.
    pub is_first: bool,
    /// The same for all of its copies.
    pub fingerprint: i64,
    /// The venue's time.
    pub event_ns: i64,
}

/// What the symbols share. The lists hold each symbol at most once, so they never grow.
struct Context {
    keeps_books: bool,
    deepens_snapshots: bool,
    shards: Box<[Shard]>,
    counters: FeedCounters,
    notices: Notices,
    pool: Pool,
    /// Where a queued message is put together again.
    frame: Vec<u8>,
    /// Symbols with a snapshot to publish or a queue to look at.
    busy: VecDeque<u16>,
    /// Symbols that may want a snapshot.
    wanting: VecDeque<u16>,
    /// Shards with symbols that have yet to be told of an outage, or of its end.
    announcing: VecDeque<u16>,
}

struct Shard {
    symbols: Range<usize>,
    /// The connections that could still bring a missing message.
    senders: u16,
    is_carried: bool,
    last_outage: Reason,
    untold_of_outage: Range<usize>,
    untold_of_carrier: Range<usize>,
}

impl Markets {
    /// Defines the instruments. `None` if the sink has no room for them.
    pub fn new(
        settings: &Settings,
        listings: &[Listing],
        shards: &[Range<usize>],
        recv_ns: i64,
        sink: &mut impl Sink,
    ) -> Option<Self> {
        let shard = |symbols: &Range<usize>| Shard {
            symbols: symbols.clone(),
            senders: 0,
            is_carried: false,
            last_outage: Reason::Starting,
            untold_of_outage: 0..0,
            untold_of_carrier: 0..0,
        };
        let mut cx = Context {
            keeps_books: settings.streams.contains(&Stream::Depth),
            deepens_snapshots: settings.snapshot_depth.is_none(),
            shards: shards.iter().map(shard).collect(),
            counters: FeedCounters { symbols: listings.len() as u64, ..FeedCounters::default() },
            notices: Notices::new(),
            pool: Pool::new(
                settings.queue_bytes.unwrap_or(QUEUE_BYTES + listings.len() * QUEUE_BYTES_PER_SYMBOL),
            ),
            frame: Pool::frame_buffer(),
            busy: VecDeque::with_capacity(listings.len()),
            wanting: VecDeque::with_capacity(listings.len()),
            announcing: VecDeque::with_capacity(shards.len()),
        };
        let affordable = || rest::affordable_depth(listings.len(), settings.rest_weight_per_minute);
        let snapshot_depth = settings.snapshot_depth.unwrap_or_else(affordable);
        let mut symbols = Vec::with_capacity(listings.len());
        for (shard, positions) in shards.iter().enumerate() {
            for position in positions.clone() {
                let id = sink.allocate_instrument()?;
                sink.define(&listings[position].instrument(id), 0, recv_ns);
                let mut symbol = Symbol::new(id, position, shard, Depth::new(snapshot_depth));
                symbol.set_state(State::Syncing, Reason::Starting, recv_ns, &mut cx, sink);
                symbols.push(symbol);
            }
        }
        Some(Self {
            lookup: Lookup::new(listings.iter().map(|listing| listing.symbol.as_str())),
            symbols: symbols.into(),
            cx,
            refreshing: 0,
            patrol_at: 0,
            stall_timeout_ns: nanos(settings.connection.data_timeout),
            next_complaint_ns: 0,
        })
    }

    /// Takes a binary message.
    #[inline(always)]
    pub fn on_message(&mut self, frame: &[u8], arrival: &Arrival, sink: &mut impl Sink) -> Option<Receipt> {
        if let Some(quote) = Quote::decode(frame)
            && let header = quote.header()
            && let Some(symbol) = self.lookup.find(header.symbol).and_then(|at| self.symbols.get_mut(at))
        {
            let is_first = symbol.on_quote(quote, arrival, &mut self.cx, sink);
            return Some(Receipt::new(is_first, symbol, Stream::BestBidAsk, &header));
        }
        self.on_other_message(frame, arrival, sink)
    }

    /// Whether [`resume`](Self::resume) has anything to do.
    #[inline(always)]
    pub fn is_busy(&self) -> bool {
        !self.cx.busy.is_empty() || !self.cx.announcing.is_empty()
    }

    /// Does one bounded piece of the work that is waiting.
    pub fn resume(&mut self, now: &Arrival, sink: &mut impl Sink) {
        if !self.cx.announcing.is_empty() {
            return self.announce_piece(now, sink);
        }
        let cx = &mut self.cx;
        let Some(symbol) = cx.busy.pop_front().map(|at| &mut self.symbols[usize::from(at)]) else { return };
        symbol.is_busy = false;
        // A refresh keeps to its reader's pace unless a diff is waiting for it.
        let is_urgent = symbol.state != State::Live || !symbol.depth.diffs.is_empty();
        let mut has_more = is_urgent && symbol.publish_piece(RECORDS_PER_TURN, cx, sink);
        let mut bytes = 0;
        while let step @ 1.. =
            symbol.release_trades(now.now_ns, cx, sink) + symbol.release_diff(now, cx, sink)
        {
            bytes += step;
            if bytes >= QUEUED_BYTES_PER_TURN {
                has_more = true;
                break;
            }
        }
        if has_more {
            symbol.schedule(cx);
        }
    }

    /// Starts to repeat a live book.
    pub fn begin_refresh(&mut self, id: InstrumentId, recv_ns: i64, sink: &mut impl Sink) -> Refresh {
        let position = self.symbols.binary_search_by_key(&id, |symbol| symbol.id);
        let Some(position) = position.ok().filter(|_| self.cx.keeps_books) else { return Refresh::Never };
        self.refreshing = position;
        self.symbols[position].begin_refresh(recv_ns, &mut self.cx, sink)
    }

    /// Publishes more of that book, and says whether there is more to come.
    pub fn continue_refresh(&mut self, max_records: usize, sink: &mut impl Sink) -> bool {
        self.symbols[self.refreshing].publish_piece(max_records, &mut self.cx, sink)
    }

    /// The counters as they stand.
    pub fn counters(&self) -> FeedCounters {
        let (queued_bytes, dropped_logs) = (self.cx.pool.used_bytes() as u64, self.cx.notices.dropped);
        FeedCounters { queued_bytes, dropped_logs, ..self.cx.counters }
    }

    /// The oldest notice that has not been taken.
    pub fn take_notice(&mut self) -> Option<Notice> {
        self.cx.notices.pop()
    }

    #[inline(never)]
    fn on_other_message(&mut self, frame: &[u8], arrival: &Arrival, sink: &mut impl Sink) -> Option<Receipt> {
        let message = Message::decode(frame).map_err(|error| self.skip(error, frame, arrival, sink)).ok()?;
        let header = match message {
            Message::Quote(quote) => quote.header(),
            Message::Trades(trades) => trades.header()?,
            Message::Diff(diff) => diff.header(),
            Message::Top(top) => top.header(),
        };
        let cx = &mut self.cx;
        let Some(symbol) = self.lookup.find(header.symbol).map(|at| &mut self.symbols[at]) else {
            cx.counters.unknown_symbols += 1;
            return None;
        };
        let (stream, is_first) = match message {
            Message::Trades(trades) => {
                (Stream::Trade, symbol.on_trades((trades, &header), frame, arrival, cx, sink))
            }
            Message::Diff(diff) if cx.keeps_books => {
                (Stream::Depth, symbol.on_diff(diff, frame, arrival, cx, sink))
            }
            Message::Top(top) => (Stream::Depth20, symbol.on_top(top, arrival, cx, sink)),
            // A quote for a known symbol took the short way, and nobody asked for this diff.
            Message::Quote(_) | Message::Diff(_) => return None,
        };
        Some(Receipt::new(is_first, symbol, stream, &header))
    }

    #[cold]
    fn skip(&mut self, error: DecodeError, frame: &[u8], arrival: &Arrival, sink: &mut impl Sink) {
        let cx = &mut self.cx;
        if matches!(error, DecodeError::UnknownTemplate { .. }) {
            cx.counters.unknown_templates += 1;
            if cx.counters.unknown_templates > 1 {
                return;
            }
        } else {
            cx.counters.undecodable += 1;
        }
        if arrival.now_ns >= self.next_complaint_ns {
            self.next_complaint_ns = arrival.now_ns + SECOND_NS;
            cx.notices.push(Notice::Undecodable { error, bytes: frame.len() });
        }
        // The symbol comes last and is lost, but the first id tells whose next diff this was. Waiting
        // for the gap to show would leave a quiet book live and wrong.
        let Some(book_id) = decode::salvage_first_id(frame).and_then(|id| id.checked_sub(1)) else { return };
        let owner = self.symbols.iter_mut().find(|symbol| symbol.checkable_id == book_id);
        if let Some(symbol) = owner.filter(|symbol| !matches!(symbol.depth.phase, Phase::Unbuilt))
            && cx.shards[usize::from(symbol.shard)].senders == arrival.sender
        {
            symbol.give_up_book(Reason::Undecodable, arrival, cx, sink);
        }
    }
}

impl Receipt {
    #[inline(always)]
    fn new(is_first: bool, symbol: &Symbol, stream: Stream, header: &decode::Header<'_>) -> Self {
        let fingerprint = header.last_id ^ i64::from(symbol.position) << 48 ^ (stream as i64) << 46;
        Self { is_first, fingerprint, event_ns: header.event_ns }
    }
}

impl Context {
    fn is_carried(&self, shard: u16) -> bool {
        self.shards[usize::from(shard)].is_carried
    }
}
