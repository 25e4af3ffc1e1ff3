//! The whole feed as one state machine.

use std::collections::VecDeque;

use anyhow::{Context, ensure};

use super::limits::{MAX_LINES, nanos};
use super::lines::{Lines, plan};
use super::markets::{Arrival, Markets};
use super::rest::{EXCHANGE_INFO_WEIGHT, Listing, Pacer, Purpose, SnapshotReply, SnapshotRequest};
use super::{FeedCounters, LineCounters, Notice, Outgoing, Refusal, Seat};
use crate::config::ConnectionConfig;
use crate::market::InstrumentId;
use crate::market::emit::{Refresh, Sink};
use crate::venue::binance::{BinanceConfig, Stream};

/// What the protocol needs of the configuration.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the fields are those of the configuration")]
pub struct Settings {
    pub streams: Vec<Stream>,
    pub lines: usize,
    pub snapshot_depth: Option<u32>,
    pub rest_weight_per_minute: u32,
    pub connection: ConnectionConfig,
    /// Memory for waiting messages, in place of what the number of symbols calls for.
    pub queue_bytes: Option<usize>,
}

/// The world outside. None of these may block.
pub trait Wire {
    /// Opens a connection, which leads to [`Protocol::on_opened`] or [`Protocol::on_dial_failed`].
    fn dial(&mut self, seat: Seat);
    /// Sends a message.
    fn send(&mut self, seat: Seat, message: Outgoing<'_>);
    /// Closes a connection. Nothing more may be delivered from it.
    fn close(&mut self, seat: Seat);
    /// Fetches a snapshot, which leads to [`Protocol::on_snapshot`].
    fn fetch(&mut self, request: SnapshotRequest);
}

/// Events and the time in; records to a [`Sink`] and requests to a [`Wire`] out. It allocates only when made.
pub struct Protocol {
    markets: Markets,
    lines: Lines,
    pacer: Pacer,
    /// The time, and the connection being read.
    arrival: Arrival,
    /// One line is tended at a time, so that a turn sends at most on its two connections.
    next_line: usize,
    /// Silent shards that wait for REST.
    probes: VecDeque<usize>,
    snapshot_failures: u64,
    rate_limited: u64,
}

impl Settings {
    /// Takes them from the configuration's two sections.
    pub fn new(binance: &BinanceConfig, connection: &ConnectionConfig) -> Self {
        Self {
            streams: binance.streams.clone(),
            lines: binance.lines,
            snapshot_depth: binance.snapshot_depth,
            rest_weight_per_minute: binance.rest_weight_per_minute,
            connection: connection.clone(),
            queue_bytes: None,
        }
    }

    /// How many shards this many symbols need, with this many streams each.
    pub fn shard_count(symbols: usize, streams: usize) -> usize {
        plan::shards(symbols, streams).len()
    }

    /// How many connections this many symbols need, or an error if that is too many.
    pub fn line_count(&self, symbols: usize) -> anyhow::Result<usize> {
        let count = Self::shard_count(symbols, self.streams.len()) * self.lines;
        ensure!(
            count <= MAX_LINES,
            "{symbols} symbols on {} lines need {count} connections, and Binance's limit on connection attempts \
             leaves room for {MAX_LINES}; lower binance.lines, or take fewer symbols or streams",
            self.lines
        );
        Ok(count)
    }
}

impl Protocol {
    /// Defines the instruments. Symbols are known from here on by their positions in `listings`.
    pub fn new(
        settings: &Settings,
        listings: &[Listing],
        (now_ns, wall_ns): (u64, i64),
        sink: &mut impl Sink,
    ) -> anyhow::Result<Self> {
        settings.line_count(listings.len())?;
        let shards = plan::shards(listings.len(), settings.streams.len());
        let requests = shards.iter().map(|shard| {
            plan::requests(
                listings[shard.clone()].iter().map(|listing| listing.symbol.as_str()),
                &settings.streams,
            )
        });
        Ok(Self {
            markets: Markets::new(settings, listings, &shards, wall_ns, sink).with_context(|| {
                format!(
                    "{} symbols do not fit in the instrument table; raise engine.max_instruments",
                    listings.len()
                )
            })?,
            lines: Lines::new(settings, requests.collect(), now_ns),
            pacer: Pacer::new(settings.rest_weight_per_minute, EXCHANGE_INFO_WEIGHT, now_ns),
            arrival: Arrival { recv_ns: wall_ns, now_ns, sender: 0 },
            next_line: 0,
            probes: VecDeque::with_capacity(shards.len()),
            snapshot_failures: 0,
            rate_limited: 0,
        })
    }

    /// Sets the monotonic and the wall clock for the calls that follow. The first never goes back.
    #[inline(always)]
    pub fn set_time(&mut self, now_ns: u64, wall_ns: i64) {
        self.arrival = Arrival { recv_ns: wall_ns, now_ns: now_ns.max(self.arrival.now_ns), sender: 0 };
    }

    /// Bytes have come from a connection at this time. Their messages follow.
    #[inline(always)]
    pub fn on_read(&mut self, seat: Seat, now_ns: u64, recv_ns: i64) {
        self.set_time(now_ns, recv_ns);
        self.arrival.sender = self.lines.on_read(seat, self.arrival.now_ns);
    }

    /// A binary message of that read.
    #[inline(always)]
    pub fn on_binary(&mut self, seat: Seat, frame: &[u8], sink: &mut impl Sink) {
        if let Some(receipt) = self.markets.on_message(frame, &self.arrival, sink) {
            self.lines.on_message(seat, &receipt, &self.arrival);
        }
    }

    /// A text message of that read.
    #[cold]
    pub fn on_text(&mut self, seat: Seat, text: &str) {
        self.lines.on_text(seat, text, self.arrival.now_ns);
        self.tell_markets();
    }

    /// A ping of that read.
    #[cold]
    pub fn on_ping(&mut self, seat: Seat, payload: &[u8]) {
        self.lines.on_ping(seat, payload);
    }

    /// A close frame of that read.
    #[cold]
    pub fn on_close_frame(&mut self, seat: Seat, code: Option<u16>, reason: &str) {
        self.lines.on_close_frame(seat, code, reason);
    }

    /// A connection can be read no more.
    #[cold]
    pub fn on_broken(&mut self, seat: Seat, wire: &mut impl Wire) {
        self.lines.on_broken(seat, self.arrival.now_ns, wire);
        self.tell_markets();
    }

    /// A seat that should be dialled now. [`tick`](Self::tick) asks this by itself.
    pub fn next_dial(&mut self) -> Option<Seat> {
        self.lines.next_dial(self.arrival.now_ns)
    }

    /// A dial has succeeded.
    pub fn on_opened(&mut self, seat: Seat) {
        self.lines.on_opened(seat, self.arrival.now_ns);
        self.tell_markets();
    }

    /// A dial has failed, perhaps because the venue refused it.
    pub fn on_dial_failed(&mut self, seat: Seat, refusal: Option<Refusal>) {
        self.obey(refusal);
        self.lines.on_dial_failed(seat, refusal, self.arrival.now_ns);
        self.tell_markets();
    }

    /// A fetch has ended. Any book left in `reply` is no longer needed, and can be freed elsewhere.
    pub fn on_snapshot(&mut self, reply: &mut SnapshotReply, sink: &mut impl Sink) {
        let (now, symbol) = (self.arrival, reply.request.symbol);
        // HTTP 400 is about one symbol, which backs off by itself.
        let is_ailing =
            matches!(reply.outcome, Err(refusal) if refusal.is_none_or(|refusal| refusal.status != 400));
        self.pacer.on_reply(is_ailing, now.now_ns);
        self.pacer.pause_until(now.now_ns + reply.pause.map_or(0, nanos));
        if let Err(refusal) = reply.outcome {
            self.snapshot_failures += 1;
            self.obey(refusal);
        }
        match (reply.request.purpose, &mut reply.outcome) {
            (Purpose::Book, Ok(book)) => self.markets.on_snapshot(symbol, book, &now, sink),
            (Purpose::Book, Err(refusal)) => {
                self.markets.on_no_snapshot(symbol, refusal.is_some_and(Refusal::is_permanent), &now, sink);
            }
            (Purpose::Probe { shard }, outcome) => {
                let has_moved =
                    outcome.as_ref().ok().map(|book| self.markets.is_behind(symbol, book.update_id()));
                self.lines.on_probed(shard, has_moved, now.now_ns);
                self.tell_markets();
            }
        }
    }

    /// Runs timers. Due about every millisecond.
    pub fn tick(&mut self, wire: &mut impl Wire, sink: &mut impl Sink) {
        let now_ns = self.arrival.now_ns;
        self.next_line = (self.next_line + 1) % self.lines.len();
        self.lines.tend(self.next_line, now_ns, wire);
        self.probes.extend(self.lines.take_silent_shard(self.next_line, now_ns));
        if let Some(shard) = self.markets.patrol(&self.arrival, sink) {
            self.lines
                .retire_shard(shard, "the diffs of a symbol have stopped while its other streams go on");
        }
        if let Some(seat) = self.next_dial() {
            wire.dial(seat);
        }
        if let Some(request) = self.next_request() {
            wire.fetch(request);
        }
        self.tell_markets();
    }

    /// Whether [`resume`](Self::resume) has anything to do.
    #[inline(always)]
    pub fn is_busy(&self) -> bool {
        self.markets.is_busy()
    }

    /// Does one bounded piece of a large job: a snapshot, a queue, or telling a shard's symbols of an outage.
    pub fn resume(&mut self, sink: &mut impl Sink) {
        self.markets.resume(&self.arrival, sink);
    }

    /// Publishes all that can be published of what has been received. Nothing may follow.
    pub fn finish(&mut self, sink: &mut impl Sink) {
        while self.continue_refresh(usize::MAX, sink) || self.is_busy() {
            self.resume(sink);
        }
    }

    /// Starts to repeat a price-level book for a reader.
    pub fn begin_refresh(&mut self, id: InstrumentId, sink: &mut impl Sink) -> Refresh {
        self.markets.begin_refresh(id, self.arrival.recv_ns, sink)
    }

    /// Publishes about `max_records` more of that book, and says whether there is more to come.
    pub fn continue_refresh(&mut self, max_records: usize, sink: &mut impl Sink) -> bool {
        self.markets.continue_refresh(max_records, sink)
    }

    /// Whether some symbols have used up `max_reconnect_attempts` on all of their lines.
    pub fn has_given_up(&self) -> bool {
        self.lines.has_given_up()
    }

    /// The next thing to log.
    pub fn take_notice(&mut self) -> Option<Notice> {
        self.lines.notices.pop().or_else(|| self.markets.take_notice())
    }

    /// The counters about all symbols.
    pub fn counters(&self) -> FeedCounters {
        let counters = self.markets.counters();
        FeedCounters {
            snapshot_requests: self.pacer.requests,
            snapshot_failures: self.snapshot_failures,
            rest_weight: self.pacer.weight,
            rate_limited: self.rate_limited,
            dropped_logs: counters.dropped_logs + self.lines.notices.dropped,
            ..counters
        }
    }

    /// The counters of a line, as numbered by [`Seat::line`].
    pub fn line_counters(&self, line: usize) -> LineCounters {
        self.lines.counters(line, self.arrival.now_ns)
    }

    /// A probe goes first: it is cheap, and live books may be wrong until it is answered.
    fn next_request(&mut self) -> Option<SnapshotRequest> {
        let now_ns = self.arrival.now_ns;
        if self.pacer.is_in_flight() {
            return None;
        }
        if let Some(shard) = self.probes.pop_front() {
            let request =
                self.markets.probe(shard).filter(|probe| self.pacer.try_request(probe.depth, now_ns));
            if request.is_none() {
                self.lines.on_probed(shard, None, now_ns);
            }
            return request;
        }
        self.markets.next_request(now_ns, |depth| self.pacer.try_request(depth, now_ns))
    }

    fn obey(&mut self, refusal: Option<Refusal>) {
        if let Some(pause) = refusal.and_then(Refusal::pause) {
            let until_ns = self.arrival.now_ns + nanos(pause);
            self.pacer.pause_until(until_ns);
            self.lines.pause_until(until_ns);
            self.rate_limited += 1;
        }
    }

    fn tell_markets(&mut self) {
        while let Some((shard, change)) = self.lines.take_change() {
            self.markets.set_senders(shard, change.senders);
            if let Some(reason) = change.outage {
                self.markets.on_outage(shard, reason);
            }
            if change.has_new_carrier {
                self.markets.on_new_carrier(shard);
            }
        }
    }
}
