//! One symbol's state, and the handler through which it is changed.

use super::queue::{Queue, Queued};
use super::shared::{Shard, Shared};
use crate::book::DepthSnapshot;
use crate::feed::adapter::Adapter;
use crate::feed::book::{Book, Top, Top20};
use crate::feed::limits::GAP_WAIT_NS;
use crate::feed::message::{Exponents, Header, Levels, NO_ID, Stream};
use crate::market::emit::{DepthEvent, Origin, Sink};
use crate::market::{Bbo, Decimal, Flags, InstrumentId, Kind, RawLevel, Reason, Record, Side, State};

/// A diff follows the quotes that it covers, and a few newer quotes may overtake it.
const RECENT_QUOTES: usize = 4;
/// Until its snapshot has been asked for, a book keeps only enough diffs to make up for REST lagging a little.
pub(super) const FEWEST_DIFFS_KEPT: u32 = 8;

/// One symbol, with all that handling an event for it needs.
pub struct SymbolHandler<'a, A: Adapter, S> {
    pub(super) symbol: &'a mut Symbol,
    pub(super) shared: &'a mut Shared<A>,
    pub(super) sink: &'a mut S,
}

/// All that a quote needs comes first.
#[repr(C, align(64))]
pub(super) struct Symbol {
    pub id: InstrumentId,
    pub position: u16,
    /// The first shard of its group.
    pub first_shard: u16,
    /// The book's update id while it can be checked, else [`NO_ID`].
    pub checkable_id: i64,
    /// The update id as of which a snapshot last gave the table its quote and top levels.
    pub snapshot_id: i64,
    quote_count: u32,
    /// With no book: the stream whose next message ends an outage.
    pub awaited_stream: Option<Stream>,
    /// By [`Stream`], of which the quotes' is the first.
    pub cursors: [Cursor; Stream::ALL.len()],
    pub recent_quotes: [(i64, [RawLevel; 2]); RECENT_QUOTES],
    pub state: State,
    /// Whether it is in [`Shared::scheduled`].
    pub is_scheduled: bool,
    pub announced_exponents: Option<Exponents>,
    /// The latest time from which the venue's clock has gone back.
    pub clock_stepped_from_ns: i64,
    pub last_trade_id: i64,
    pub early_trades: Queue,
    pub sync: BookSync,
    /// The generation of its group in which it was subscribed.
    pub generation: u32,
    pub tick: Decimal,
    pub watch: Watch,
}

/// What the timer keeps about a symbol's streams. Arrays are by [`Stream`].
#[derive(Default)]
pub(super) struct Watch {
    pub seen_ids: [i64; Stream::ALL.len()],
    /// The best levels as a stream last reported them, or as they were when the symbol went live.
    pub reported: [Option<Top>; Stream::ALL.len()],
    /// Since when a stream has owed a message.
    pub due_since_ns: [Option<u64>; Stream::ALL.len()],
    /// Until it resumes or a new connection comes, the symbol stays stale.
    pub stopped: Option<Stream>,
    /// Where each stream last stopped.
    pub stopped_at_ids: [Option<i64>; Stream::ALL.len()],
    /// If it stopped there twice, a new connection is no cure: how many more have been asked for, and when the next is.
    pub retry: Option<(u32, u64)>,
    /// When its book last had a message or a probe.
    pub active_ns: u64,
    /// The probe in flight, when the last was sent, and what it found.
    pub probe_id: Option<u64>,
    pub probed_ns: u64,
    pub probed: Option<Top>,
    pub seed_attempts: u32,
    pub is_seeded: bool,
    pub trades: TradeRate,
    pub defined_ns: u64,
    /// Whether its data has contradicted that definition.
    pub has_contradicted: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct TradeRate {
    pub first_ns: u64,
    pub last_ns: u64,
    /// How many separate seconds have had a trade.
    pub active_seconds: u64,
}

/// The newest message of one stream, from any connection.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cursor {
    pub id: i64,
    pub event_ns: i64,
    pub exponents: Option<Exponents>,
}

/// A book, and all that keeps it in sync.
pub(super) struct BookSync {
    pub book: Box<Book>,
    pub phase: Phase,
    pub diffs: Queue,
    pub top20: Top20,
    /// An outage may have hidden a change. The next diff or a snapshot will tell.
    pub is_unverified: bool,
    /// The reason in the status when it goes live.
    pub live_reason: Reason,
    pub fetch: Fetch,
    /// Whether it is in [`Shared::snapshot_list`].
    pub is_listed: bool,
    /// The depth of snapshot that it should have, when the budget allows.
    pub target_depth: u32,
    pub extension: Extension,
    /// When the book last got a snapshot.
    pub built_ns: u64,
    /// The venue's time at which it last restarted the book's ids.
    pub renumbered_event_ns: i64,
    /// How many snapshots in a row have been followed at once by a mismatch with the top 20 levels.
    pub top20_failures: u32,
    /// [`Shard::senders_lost`] when the book was last loaded from the stream.
    pub senders_lost_at_load: Option<u32>,
    /// Grows whenever a snapshot turns out to be older than the diffs kept for it.
    pub diffs_kept: u32,
    /// The id of the venue's last quote, and what the table shows in its place.
    pub corrected_quote: Option<(i64, Bbo)>,
    pub resync_failures: u32,
    pub live_since_ns: u64,
}

pub(super) enum Phase {
    AwaitingSnapshot,
    Publishing { snapshot: DepthSnapshot, is_refresh: bool },
    Following,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fetch {
    Idle,
    Due {
        at_ns: u64,
    },
    /// With the request's id.
    InFlight(u64),
}

/// A new snapshot for a live book, and the diffs that it may lack.
pub(super) struct Extension {
    pub phase: ExtensionPhase,
    pub diffs: Queue,
    pub failures: u32,
}

/// Diffs are kept in every phase but the first.
pub(super) enum ExtensionPhase {
    Idle,
    Wanted {
        ask_at_ns: u64,
    },
    /// With the request's id.
    InFlight(u64),
    Merging(Box<Book>),
}

impl Cursor {
    pub const START: Self = Self { id: NO_ID, event_ns: 0, exponents: None };
}

impl Symbol {
    pub fn new(id: InstrumentId, position: usize, sync: BookSync) -> Self {
        Self {
            id,
            position: position as u16,
            first_shard: 0,
            checkable_id: NO_ID,
            snapshot_id: NO_ID,
            quote_count: 0,
            awaited_stream: None,
            cursors: [Cursor::START; _],
            recent_quotes: [(NO_ID, [(0, 0); 2]); _],
            state: State::Unknown,
            is_scheduled: false,
            announced_exponents: None,
            clock_stepped_from_ns: 0,
            last_trade_id: NO_ID,
            early_trades: Queue::EMPTY,
            sync,
            generation: 0,
            tick: Decimal::default(),
            watch: Watch::default(),
        }
    }

    #[inline(always)]
    pub fn cursor(&self, stream: Stream) -> &Cursor {
        &self.cursors[stream as usize]
    }

    #[inline(always)]
    pub fn remember_quote(&mut self, update_id: i64, bid_and_ask: [RawLevel; 2]) {
        self.quote_count = self.quote_count.wrapping_add(1);
        self.recent_quotes[self.quote_count as usize % RECENT_QUOTES] = (update_id, bid_and_ask);
    }

    /// What was seen in another state is no evidence against a stream.
    fn restart_watch(&mut self, now_ns: u64) {
        let watch = &mut self.watch;
        (watch.seen_ids, watch.active_ns) = (self.cursors.map(|cursor| cursor.id), now_ns);
        (watch.reported, watch.due_since_ns, watch.probed) = ([None; _], [None; _], None);
        watch.trades = TradeRate::default();
    }

    pub fn forget_quotes(&mut self) {
        self.recent_quotes.fill((NO_ID, [(0, 0); 2]));
    }

    /// The venue's newest quote, if there has been one.
    pub fn last_quote(&self) -> Option<Top> {
        let (update_id, levels) = self.recent_quotes[self.quote_count as usize % RECENT_QUOTES];
        let levels = levels.map(|level| if level.1 == 0 { (0, 0) } else { level });
        Some(Top { update_id, exponents: self.cursor(Stream::BestBidAsk).exponents?, levels })
    }

    /// The levels that the table shows, under the id of the venue's newest quote. With no quote, both are empty.
    pub fn shown_quote(&self) -> Bbo {
        let Top { update_id, exponents, levels: [bid, ask] } = self.last_quote().unwrap_or(Top {
            update_id: NO_ID,
            exponents: Exponents::default(),
            levels: [(0, 0); 2],
        });
        let origin =
            Origin { price_exponent: exponents.price, qty_exponent: exponents.qty, ..Origin::default() };
        match self.sync.corrected_quote {
            Some((replaced_id, correction)) if replaced_id == update_id => Bbo { update_id, ..correction },
            _ => origin.bbo(update_id, bid, ask).bbo(),
        }
    }

    #[inline(always)]
    pub fn origin(&self, header: &Header, recv_ns: i64) -> Origin {
        let Exponents { price: price_exponent, qty: qty_exponent } = header.exponents;
        Origin { instrument: self.id, price_exponent, qty_exponent, event_ns: header.event_ns, recv_ns }
    }
}

impl BookSync {
    pub fn new(book: Box<Book>, target_depth: u32) -> Self {
        Self {
            book,
            phase: Phase::AwaitingSnapshot,
            diffs: Queue::EMPTY,
            top20: Top20::NONE,
            is_unverified: false,
            live_reason: Reason::Synchronized,
            fetch: Fetch::Idle,
            is_listed: false,
            target_depth,
            extension: Extension { phase: ExtensionPhase::Idle, diffs: Queue::EMPTY, failures: 0 },
            built_ns: 0,
            renumbered_event_ns: i64::MIN,
            top20_failures: 0,
            senders_lost_at_load: None,
            diffs_kept: FEWEST_DIFFS_KEPT,
            corrected_quote: None,
            resync_failures: 0,
            live_since_ns: 0,
        }
    }

    #[inline(always)]
    pub fn has_book(&self) -> bool {
        !matches!(self.phase, Phase::AwaitingSnapshot)
    }

    #[inline(always)]
    pub fn is_following(&self) -> bool {
        matches!(self.phase, Phase::Following)
    }
}

impl<A: Adapter, S: Sink> SymbolHandler<'_, A, S> {
    /// The symbol's position.
    #[inline(always)]
    pub fn position(&self) -> u16 {
        self.symbol.position
    }

    pub(super) fn set_state(&mut self, state: State, reason: Reason) {
        let Self { symbol, shared, sink } = self;
        shared.counters.symbols_live += u64::from(state == State::Live);
        shared.counters.symbols_live -= u64::from(symbol.state == State::Live);
        if std::mem::replace(&mut symbol.state, state) != state {
            symbol.restart_watch(shared.arrival.now_ns);
        }
        let origin = Origin { instrument: symbol.id, recv_ns: shared.arrival.recv_ns, ..Origin::default() };
        sink.publish(origin.status(state, reason, 0));
    }

    /// Has [`Symbols::resume`](super::Symbols::resume) come back to this symbol.
    pub(super) fn schedule(&mut self) {
        if !std::mem::replace(&mut self.symbol.is_scheduled, true) {
            self.shared.scheduled.push_back(self.symbol.position);
        }
    }

    #[inline]
    pub(super) fn shard(&self, stream: Stream) -> &Shard {
        &self.shared.shards[self.shared.shard_index(self.symbol.first_shard, stream)]
    }

    /// Whether each of its streams has an active connection, and none has stopped.
    pub(super) fn is_connected(&self) -> bool {
        self.symbol.watch.stopped.is_none()
            && self.shared.is_group_connected(self.symbol.first_shard, self.symbol.generation)
    }

    /// Whether the message being handled shows how things stand now, and not how a lagging connection has them.
    pub(super) fn is_message_current(&self, stream: Stream) -> bool {
        self.shard(stream).senders & self.shared.arrival.sender != 0
    }

    /// Replaces the quote in the table. A status must follow.
    pub(super) fn set_quote(&mut self, quote: Record) {
        self.symbol.sync.corrected_quote = Some((self.symbol.cursor(Stream::BestBidAsk).id, quote.bbo()));
        self.sink.set_quote(quote);
    }

    pub(super) fn cancel_extension(&mut self) {
        let extension = &mut self.symbol.sync.extension;
        extension.diffs.clear(&mut self.shared.pool);
        if let ExtensionPhase::Merging(book) = std::mem::replace(&mut extension.phase, ExtensionPhase::Idle) {
            self.shared.garbage.push(book);
        }
    }

    /// Whether no connection but the one being read could deliver a stream's missing message.
    #[inline]
    pub(super) fn is_only_sender(&self, stream: Stream) -> bool {
        self.shard(stream).senders == self.shared.arrival.sender
    }

    /// Whether the `head` of a stream's queue should stop waiting for the gap before it to be filled.
    pub(super) fn is_gap_final(&self, stream: Stream, queue: &Queue, head: &Queued) -> bool {
        queue.is_passed_by(self.shard(stream).senders)
            || self.shared.arrival.now_ns.saturating_sub(head.queued_ns) >= GAP_WAIT_NS
    }

    /// Publishes a message's levels as one whole event.
    #[inline]
    pub(super) fn publish_levels(
        &mut self,
        origin: Origin,
        (kind, update_id): (Kind, i64),
        bids: impl Levels,
        asks: impl Levels,
    ) {
        publish_event(DepthEvent::new(origin, kind, Flags::NONE, update_id), bids, asks, self.sink);
        self.sink.end_message(&origin);
    }
}

#[inline]
fn publish_event(mut event: DepthEvent, bids: impl Levels, asks: impl Levels, sink: &mut impl Sink) {
    bids.for_each(|level| event.push(sink, Side::Buy, level));
    asks.for_each(|level| event.push(sink, Side::Sell, level));
    event.finish(sink);
}
