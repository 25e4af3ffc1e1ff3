//! Deribit Starbase market data: datagrams and the time in, records and retransmit requests out.
//!
//! ```text
//! A, B, gateway ─► Channel: Sequencer, Retransmit ─► Keeper ─► Transaction ─► orders, trades, depth, quotes
//! snapshots A, B ──────────────────────────────────►   │  └─ Journal: messages for books that await a snapshot
//!                                                    Books: every channel's instruments, in one order store
//! ```

mod books;
mod cache;
mod channel;
/// Views and encoders, generated from the schema.
#[path = "codec_generated.rs"]
pub mod codec;
mod config;
mod counters;
mod id_map;
mod indexes;
mod journal;
mod keeper;
mod lookahead;
mod retransmit;
#[cfg(test)]
mod schema_tests;
mod sequencer;
mod transaction;
mod translate;
pub mod wire;

use std::time::Duration;

use books::Books;
use channel::Channel;
pub use config::{ChannelConfig, Receive, StarbaseConfig};
pub use counters::{ChannelCounters, Notice, SideCounters};
use lookahead::Lookahead;

use crate::book::BookSnapshot;
use crate::market::emit::{BookForm, Refresh, Sink};
use crate::market::{InstrumentId, State};

/// Orders of dropped books that are freed in one turn.
const RECLAIMED_PER_TURN: usize = 32;

/// The sizes and choices that all channels share.
#[derive(Clone, Debug)]
pub struct Options {
    /// Name patterns with `*` and `?`, in either case. None means every instrument.
    pub patterns: Vec<String>,
    /// Resting orders, over all books.
    pub max_orders: usize,
    /// Books.
    pub max_instruments: usize,
    /// How long a hole waits for the other side.
    pub gap_wait: Duration,
}

/// Where a datagram came from. A side is 0 for A and 1 for B.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// A side's incremental stream.
    Incremental(usize),
    /// A side's snapshot stream.
    Snapshot(usize),
    /// A retransmit gateway.
    Gateway,
}

/// A datagram, and where it came from.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    /// Its channel's number.
    pub channel: usize,
    /// Its stream.
    pub source: Source,
    /// Its payload.
    pub bytes: &'a [u8],
}

/// The present moment, on both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For timers.
    pub monotonic_ns: u64,
    /// For records: nanoseconds since the Unix epoch.
    pub recv_ns: i64,
}

/// A datagram for a retransmit gateway.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// The channel that asks.
    pub channel: usize,
    /// Which of its gateways to send to.
    pub gateway: usize,
    /// What to send.
    pub bytes: [u8; wire::REQUEST_BYTES],
}

/// The two times that a record carries.
#[derive(Clone, Copy, Debug, Default)]
struct Stamp {
    event_ns: i64,
    recv_ns: i64,
}

/// The whole protocol. Once its channels are added it never allocates.
#[derive(Debug)]
pub struct Starbase {
    options: Options,
    channels: Vec<Channel>,
    books: Books,
    /// Over the packets of a batch. Each channel has its own for the messages of one packet.
    lookahead: Lookahead,
    is_busy: bool,
    /// The gateways' quota is for the whole host, so a reject's delay holds for every channel.
    quiet_until_ns: u64,
}

impl Now {
    fn stamp(self) -> Stamp {
        Stamp { event_ns: 0, recv_ns: self.recv_ns }
    }
}

impl Starbase {
    /// Reserves all the memory for books.
    pub fn new(options: Options) -> Self {
        Self {
            books: Books::new(&options),
            options,
            channels: Vec::new(),
            lookahead: Lookahead::new(),
            is_busy: false,
            quiet_until_ns: 0,
        }
    }

    /// Adds a channel with this many retransmit gateways. Channels are numbered from 0, in this order.
    pub fn add_channel(&mut self, gateways: usize, monotonic_ns: u64) {
        self.channels.push(Channel::new(self.channels.len(), gateways, &self.options, monotonic_ns));
        self.books.census.push(Default::default());
    }

    /// Takes one datagram, whatever its bytes.
    #[inline]
    pub fn on_datagram(
        &mut self,
        channel: usize,
        source: Source,
        datagram: &[u8],
        now: Now,
        sink: &mut impl Sink,
    ) {
        let channel = &mut self.channels[channel];
        if let Some(delay_ns) = channel.on_datagram(source, datagram, now, &mut self.books, sink) {
            self.quiet_until_ns = self.quiet_until_ns.max(now.monotonic_ns + delay_ns);
        }
        self.is_busy |= channel.is_busy() || self.books.has_retired();
    }

    /// Takes datagrams that were received together, as [`on_datagram`](Self::on_datagram) would one by one, but
    /// with their cache misses overlapped. `begin` gives the time for the one at an index, as its turn comes.
    #[inline]
    pub fn on_batch<'a, S: Sink>(
        &mut self,
        batch: impl ExactSizeIterator<Item = Datagram<'a>> + Clone,
        sink: &mut S,
        mut begin: impl FnMut(usize, &mut S) -> Now,
    ) {
        // A bit for each datagram that is looked ahead to.
        let mut foreseen = 0u32;
        if batch.len() > 1 {
            let keys = batch.clone().zip(0..u32::BITS).filter_map(|(it, index)| {
                self.channels[it.channel].lone_change(it.source, it.bytes).inspect(|_| foreseen |= 1 << index)
            });
            self.lookahead.begin(keys, &self.books);
        }
        for (index, Datagram { channel, source, bytes }) in batch.enumerate() {
            let now = begin(index, sink);
            self.on_datagram(channel, source, bytes, now, sink);
            if foreseen & 1 != 0 {
                self.lookahead.advance(&self.books, sink);
            }
            foreseen >>= 1;
        }
    }

    /// Whether [`resume`](Self::resume) is due on every turn.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    /// Runs the short timers and does a bounded piece of each large job. Returns how much work that was.
    pub fn resume(&mut self, now: Now, sink: &mut impl Sink, mut send: impl FnMut(Request)) -> usize {
        let mut work = 0;
        for channel in self.channels.iter_mut().filter(|channel| channel.is_busy()) {
            work += channel.resume(now, self.quiet_until_ns, &mut self.books, sink, &mut send);
        }
        work += self.books.reclaim(RECLAIMED_PER_TURN);
        self.is_busy = self.channels.iter().any(Channel::is_busy) || self.books.has_retired();
        work
    }

    /// Runs the long timers. Due every few milliseconds.
    pub fn tick(&mut self, now: Now, sink: &mut impl Sink) {
        self.channels.iter_mut().for_each(|channel| channel.tick(now, &mut self.books, sink));
    }

    /// No more datagrams will come: publishes what waits behind a hole.
    pub fn flush(&mut self, now: Now, sink: &mut impl Sink) {
        self.channels.iter_mut().for_each(|channel| channel.flush(now, &mut self.books, sink));
    }

    /// Starts to repeat a book for a reader.
    pub fn begin_refresh(&mut self, id: InstrumentId, form: BookForm, recv_ns: i64) -> Refresh {
        // Ids are handed out in rising order.
        let Ok(at) = self.books.all.binary_search_by_key(&id, |book| book.id) else { return Refresh::Never };
        let book = &self.books.all[at];
        if book.state != State::Live || self.channels[book.channel].keeper.in_transaction() {
            return Refresh::Later;
        }
        let origin = book.origin(Stamp { event_ns: book.changed_ns, recv_ns });
        self.books.refresh = Some((at, BookSnapshot::new(form, origin, book.changed_seq, true)));
        Refresh::Started
    }

    /// Publishes about `max_records` more of that book, and says whether there is more to come.
    pub fn continue_refresh(&mut self, max_records: usize, sink: &mut impl Sink) -> bool {
        let Books { refresh, store, all, .. } = &mut self.books;
        *refresh = refresh.take().and_then(|(at, snapshot)| {
            Some((at, snapshot.resume(store, &all[at].ladders, sink, max_records)?))
        });
        refresh.is_some()
    }

    /// The next line for the log, and its channel.
    pub fn pop_notice(&mut self) -> Option<(usize, Notice)> {
        self.books.notices.pop_front()
    }

    /// A channel's totals.
    pub fn counters(&self, channel: usize) -> ChannelCounters {
        let (census, channel) = (self.books.census[channel], &self.channels[channel]);
        ChannelCounters {
            channel_up: channel.is_up().into(),
            books: census.books,
            live_books: census.live,
            ..channel.keeper.counters
        }
    }

    /// The totals of one of its sides.
    pub fn side_counters(&self, channel: usize, side: usize) -> SideCounters {
        self.channels[channel].sides[side]
    }

    /// Orders held, and the most that can be.
    pub fn orders(&self) -> (usize, usize) {
        (self.books.store.order_count(), self.books.store.capacity())
    }
}
