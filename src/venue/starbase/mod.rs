//! Deribit Starbase market data: datagrams and the time in, records and retransmit requests out.
//!
//! ```text
//! A, B, gateway ─► Sequencer, RetransmitClient ─► BookBuilder ─► Transaction ─► orders, trades, depth, quotes
//! snapshots A, B ───────────────────────────────►   │  └─ ReplayBuffer: for books that await a snapshot
//!                                                 Books: every channel's instruments, in one order store
//! ```
//!
//! A *channel* is one product group, with its own sequence numbers. Its *sides* are the redundant feeds A and B.
//! A snapshot's *anchor* is the sequence number of the last incremental message that it reflects.

mod book_builder;
mod books;
mod capture_router;
mod channel;
/// Views and encoders, generated from the schema.
#[path = "codec_generated.rs"]
pub mod codec;
mod config;
mod context;
mod counters;
mod datagram;
mod id_map;
mod indexes;
mod log_event;
mod message_cache;
mod options;
mod prefetcher;
mod replay_buffer;
mod retransmit;
#[cfg(test)]
mod schema_tests;
mod sequencer;
mod subscriptions;
mod time;
mod transaction;
mod translate;
pub mod wire;

use books::Books;
pub use capture_router::CaptureRouter;
use channel::Channel;
pub use config::{ChannelConfig, MAX_INTERFACES, Receive, StarbaseConfig};
use context::Context;
pub use counters::{ChannelCounters, SideCounters, StoreCounters};
pub use datagram::{Datagram, RetransmitRequest, Route, SIDE_NAMES, Source};
pub use log_event::LogEvent;
pub use options::Options;
use prefetcher::Prefetcher;
pub use time::Now;
use time::Timestamps;

use crate::book::BookSnapshot;
use crate::market::emit::{BookForm, Refresh, Sink};
use crate::market::{InstrumentId, State};

/// Orders of dropped books that are freed in one turn.
const RECLAIMED_PER_TURN: usize = 32;

/// The protocol's state machine. Once its channels are added, it allocates only for more books than it has reserved.
#[derive(Debug)]
pub struct Starbase {
    options: Options,
    channels: Vec<Channel>,
    books: Books,
    /// Prefetches across the packets of a batch. Each channel has another for the messages of one packet.
    prefetcher: Prefetcher,
    is_busy: bool,
    /// The gateways' quota is for the whole host, so a reject's delay holds for every channel.
    backoff_until_ns: u64,
}

impl Starbase {
    /// Reserves all the memory for books.
    pub fn new(options: Options) -> Self {
        Self {
            books: Books::new(&options),
            options,
            channels: Vec::new(),
            prefetcher: Prefetcher::new(),
            is_busy: false,
            backoff_until_ns: 0,
        }
    }

    /// Adds a channel with this many retransmit gateways. Channels are numbered from 0, in this order.
    pub fn add_channel(&mut self, gateways: usize, monotonic_ns: u64) {
        self.channels.push(Channel::new(self.channels.len(), gateways, &self.options, monotonic_ns));
        self.books.counts.push(Default::default());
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
            self.backoff_until_ns = self.backoff_until_ns.max(now.monotonic_ns + delay_ns);
        }
        self.is_busy |= channel.is_busy() || self.books.has_retired();
    }

    /// Takes datagrams that were received together, as [`on_datagram`](Self::on_datagram) would one by one, but
    /// with their cache misses overlapped. `begin` is called before each, with its index, and gives the time.
    #[inline]
    pub fn on_batch<'a, S: Sink>(
        &mut self,
        batch: impl ExactSizeIterator<Item = Datagram<'a>> + Clone,
        sink: &mut S,
        mut begin: impl FnMut(usize, &mut S) -> Now,
    ) {
        // A bit for each datagram that is prefetched for.
        let mut prefetched = 0u32;
        if batch.len() > 1 {
            let keys = batch.clone().zip(0..u32::BITS).filter_map(|(it, index)| {
                self.channels[it.channel]
                    .single_order_key(it.source, it.bytes)
                    .inspect(|_| prefetched |= 1 << index)
            });
            self.prefetcher.begin(keys, &self.books);
        }
        for (index, Datagram { channel, source, bytes }) in batch.enumerate() {
            let now = begin(index, sink);
            self.on_datagram(channel, source, bytes, now, sink);
            if prefetched & 1 != 0 {
                self.prefetcher.advance(&self.books, sink);
            }
            prefetched >>= 1;
        }
    }

    /// Whether [`resume`](Self::resume) is due on every turn.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    /// Runs the short timers and does a bounded piece of each large job. Returns how much work that was.
    pub fn resume(
        &mut self,
        now: Now,
        sink: &mut impl Sink,
        mut send: impl FnMut(RetransmitRequest),
    ) -> usize {
        let cx = &mut Context::new(&mut self.books, sink, now.times());
        let mut work = 0;
        for channel in self.channels.iter_mut().filter(|channel| channel.is_busy()) {
            work += channel.resume(now.monotonic_ns, self.backoff_until_ns, cx, &mut send);
        }
        work += self.books.reclaim(RECLAIMED_PER_TURN);
        self.is_busy = self.channels.iter().any(Channel::is_busy) || self.books.has_retired();
        work
    }

    /// Detects silent channels. Call it every few milliseconds.
    pub fn check_timeouts(&mut self, now: Now, sink: &mut impl Sink) {
        let cx = &mut Context::new(&mut self.books, sink, now.times());
        self.channels.iter_mut().for_each(|channel| channel.check_timeouts(now.monotonic_ns, cx));
    }

    /// No more datagrams will come: publishes what waits behind a gap.
    pub fn flush(&mut self, now: Now, sink: &mut impl Sink) {
        let cx = &mut Context::new(&mut self.books, sink, now.times());
        self.channels.iter_mut().for_each(|channel| channel.flush(cx));
    }

    /// Starts to republish a book that a reader has asked for.
    pub fn begin_refresh(&mut self, id: InstrumentId, form: BookForm, recv_ns: i64) -> Refresh {
        // A closed book that opens again is published to everyone.
        let at = self.books.position_of(id).filter(|&at| self.books.all[at].state != State::Closed);
        let Some(at) = at else { return Refresh::Never };
        let book = &self.books.all[at];
        if book.state != State::Live || !self.channels[book.channel].builder.can_refresh() {
            return Refresh::Later;
        }
        let origin = book.origin(Timestamps { event_ns: book.changed_ns, recv_ns });
        self.books.refresh = Some((at, BookSnapshot::new(form, origin, book.changed_seq, true)));
        Refresh::Started
    }

    /// Publishes about `max_records` more of that book, and says whether there is more to come.
    pub fn continue_refresh(&mut self, max_records: usize, sink: &mut impl Sink) -> bool {
        self.books.continue_refresh(max_records, sink)
    }

    /// The next line for the log, and its channel.
    pub fn pop_log_event(&mut self) -> Option<(usize, LogEvent)> {
        self.books.log_events.pop_front()
    }

    /// A channel's totals.
    pub fn counters(&self, channel: usize) -> ChannelCounters {
        let (counts, channel) = (self.books.counts[channel], &self.channels[channel]);
        ChannelCounters {
            channel_up: channel.is_up().into(),
            books: counts.books,
            live_books: counts.live,
            ..channel.builder.counters
        }
    }

    /// The totals of one of its sides.
    pub fn side_counters(&self, channel: usize, side: usize) -> SideCounters {
        self.channels[channel].sides[side]
    }

    /// Orders held, and the most that can be.
    pub fn store_counters(&self) -> StoreCounters {
        StoreCounters {
            orders: self.order_count() as u64,
            order_capacity: self.books.store.capacity() as u64,
        }
    }

    /// The most books that it has held at once, delisted ones included.
    #[cfg(feature = "internals")]
    pub fn book_slots(&self) -> usize {
        self.books.all.len()
    }

    /// Orders held, over all books.
    pub fn order_count(&self) -> usize {
        self.books.store.order_count()
    }
}
