//! An [`RingPublisher`] with the rest of what readers expect of an engine: control socket, heartbeat, counters
//! and refreshes.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;

use super::ring_publisher::{PublisherCounters, RingPublisher};
use super::stream::SegmentShape;
use crate::client::End;
use crate::control::{Endpoint, EndpointOptions, Server};
use crate::market::counters::{CounterSet, counter_set};
use crate::shm::{CounterBlock, RefreshQueue, Writer, WriterOptions, monotonic_ns};

const SERVE_INTERVAL_NS: u64 = 1_000_000;
const RECORDS_PER_TURN: u64 = 64;
/// The most that one record of the stream adds to the ring: a whole definition.
const MAX_FAN_OUT: u64 = 6;

counter_set! {
    /// Those of an engine's counters that are about its segment.
    struct RingCounters("engine_") {
        /// Records published.
        records: total,
        /// Instruments in the table.
        instruments: gauge,
        /// The size of the instrument table.
        instrument_capacity: gauge,
        /// The size of the ring.
        ring_slots: gauge,
    }
}

/// Where readers attach, and who may.
#[derive(Clone, Debug)]
pub struct ServeOptions {
    /// The control socket's path.
    pub socket: PathBuf,
    /// Its mode and group.
    pub access: EndpointOptions,
    /// Readers attached at once.
    pub max_readers: usize,
    /// Try huge pages first.
    pub huge_pages: bool,
}

/// One ring, served from the calling thread. Dropping it looks to readers like a crash.
#[derive(Debug)]
pub struct Relay {
    /// Where the stream goes.
    pub publisher: RingPublisher,
    server: Server,
    refreshes: RefreshQueue,
    is_lossless: bool,
    /// The first sequence number that would overwrite a record which a reader has yet to read.
    limit_seq: u64,
    serve_at_ns: u64,
    counters: [CounterBlock; 2],
}

impl ServeOptions {
    /// For the owner alone, with the engine's default limit of readers.
    #[cfg(any(feature = "aeron", feature = "internals"))]
    pub fn new(socket: PathBuf) -> Self {
        let max_readers = crate::config::EngineConfig::default().max_readers;
        Self { socket, access: EndpointOptions::default(), max_readers, huge_pages: false }
    }

    /// Takes the socket's path, or says who has it.
    pub fn claim(&self) -> anyhow::Result<Endpoint> {
        Endpoint::claim(&self.socket, self.access)
    }
}

impl Relay {
    /// Makes the ring and starts listening. With `wants_positions`, readers report how far they have read.
    pub fn start(
        endpoint: Endpoint,
        options: &ServeOptions,
        shape: SegmentShape,
        wants_positions: bool,
    ) -> anyhow::Result<Self> {
        let (ring_slots, max_instruments) = (shape.ring_slots(), shape.max_instruments());
        let huge_pages = options.huge_pages;
        let (writer, segment, _) =
            Writer::create(WriterOptions { ring_slots, max_instruments, huge_pages, wants_positions })?;
        let table = writer.counters();
        Ok(Self {
            counters: [table.add(RingCounters::SPECS, &[])?, table.add(PublisherCounters::SPECS, &[])?],
            server: Server::start(endpoint, segment, options.max_readers, table)?,
            publisher: RingPublisher::new(writer),
            refreshes: RefreshQueue::new(max_instruments, ring_slots),
            is_lossless: false,
            limit_seq: u64::MAX,
            serve_at_ns: 0,
        })
    }

    /// From now on, [`has_room`](Self::has_room) waits for the slowest reader.
    pub fn wait_for_readers(&mut self) {
        (self.is_lossless, self.limit_seq) = (true, 0);
    }

    /// Whether one more record of the stream can be pushed now.
    #[inline]
    pub fn has_room(&self) -> bool {
        !self.publisher.has_backlog() && self.free_slots() >= MAX_FAN_OUT
    }

    /// Does what is due, and says whether there is more to do at once. Call it every millisecond or so.
    #[inline]
    pub fn turn(&mut self, now_ns: u64) -> anyhow::Result<bool> {
        if now_ns >= self.serve_at_ns {
            self.serve(Duration::ZERO)?;
        }
        if !self.publisher.has_backlog() {
            return Ok(self.refreshes.turn(now_ns, &mut self.publisher));
        }
        let records = self.free_slots().min(RECORDS_PER_TURN);
        self.publisher.flush(records as usize);
        Ok(records > 0)
    }

    /// Updates the heartbeat, serves the control socket for up to `timeout`, and stores the counters.
    pub fn serve(&mut self, timeout: Duration) -> anyhow::Result<()> {
        self.heartbeat();
        let refreshes = &mut self.refreshes;
        self.server
            .turn(timeout, |request| refreshes.request(request.instrument, request.levels, request.orders))
            .context("cannot poll the control socket")?;
        if self.is_lossless {
            let slots = self.publisher.writer.ring_slots() as u64;
            let limits = self.server.positions().map(|at| at.map_or(0, |seq| seq.saturating_add(slots)));
            self.limit_seq = limits.min().unwrap_or(u64::MAX);
        }
        self.store_counters();
        self.serve_at_ns = monotonic_ns() + SERVE_INTERVAL_NS;
        Ok(())
    }

    /// Updates the heartbeat without serving the control socket, so no reader can attach yet.
    pub fn heartbeat(&self) {
        self.publisher.writer.heartbeat(monotonic_ns());
    }

    /// How many readers have said where they will start. Passive ones do not count.
    pub fn readers(&self) -> usize {
        self.server.positions().flatten().count()
    }

    /// Where to add counters.
    #[cfg(any(feature = "aeron", feature = "internals"))]
    pub fn counters(&self) -> &crate::shm::CounterTable {
        self.publisher.writer.counters()
    }

    /// Ends the ring as its source ended. Readers can still read all that it holds.
    pub fn end(mut self, end: End) {
        self.publisher.flush(self.free_slots().try_into().unwrap_or(usize::MAX));
        self.store_counters();
        if end == End::Clean {
            self.publisher.writer.close();
        }
    }

    #[inline]
    fn free_slots(&self) -> u64 {
        self.limit_seq.saturating_sub(self.publisher.writer.next_seq())
    }

    fn store_counters(&self) {
        let [ring, publisher] = &self.counters;
        let writer = &self.publisher.writer;
        let counters = RingCounters {
            records: writer.next_seq() - 1,
            instruments: self.publisher.mirror().id_count() as u64,
            instrument_capacity: writer.instrument_capacity() as u64,
            ring_slots: writer.ring_slots() as u64,
        };
        ring.store(counters.values());
        publisher.store(self.publisher.counters().values());
    }
}
