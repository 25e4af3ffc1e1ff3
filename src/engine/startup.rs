//! Brings an engine up. Whatever can be refused comes before the first reader can attach.

use std::time::{Duration, Instant};

use anyhow::Context;

use super::check::{check_memory, endpoint_of};
use super::config::RunOptions;
use super::housekeeping::Running;
use super::latency::Collector;
use super::nics::Nics;
use super::poller::Poller;
use super::spin::{HOT_THREAD_NAME, HotLoop, Queues};
use super::table_monitor::TableMonitor;
use super::watch::HostMonitor;
use super::{Background, Config, Publisher, Setup, Sockets};
use crate::control::{BookRequest, Endpoint, Server};
use crate::host::{self, Grant, Placement};
use crate::shm::{Backing, Writer, WriterOptions};

const QUEUED_BOOK_REQUESTS: usize = 256;
/// How soon the control thread notices the engine's end.
const CONTROL_TURN: Duration = Duration::from_millis(20);

pub(super) fn start(
    config: &Config,
    options: &RunOptions,
    placement: Placement,
    background: &Background,
) -> anyhow::Result<Running> {
    let settings = &config.engine;
    placement.pin_housekeeping_thread().log();
    // Before the ring, the books and every buffer.
    host::prefer_memory_near(placement.hot).iter().for_each(Grant::log);
    check_memory(config)?;
    let (socket, access) = endpoint_of(settings)?;
    let endpoint = Endpoint::claim(&socket, access)?;
    // Before the segment exists, or this would fill its whole table. The segment locks what it commits.
    if settings.lock_memory {
        host::lock_memory().log();
    }
    let (writer, segment, backing) = Writer::create(WriterOptions {
        ring_slots: settings.ring_slots,
        max_instruments: config.instrument_capacity(),
        huge_pages: settings.huge_pages,
        wants_positions: options.pcap.is_some(),
    })?;
    log_backing(&backing, settings.ring_slots);
    let counters = &writer.counters().clone();
    let (latency, histograms) = Collector::new(counters, settings.latency_log.as_deref())?;

    let (poller, nics) = (Poller::new(settings)?, Nics::default());
    let mut publisher = Publisher::new(writer);
    let mut feeds = Vec::new();
    for start in config.venues.starts(options.pcap.as_ref()) {
        let sockets = Sockets::new(settings, config.proxy.as_ref(), &poller, &nics, feeds.len())?;
        feeds.push(start(Setup {
            engine: settings,
            connection: &config.connection,
            publisher: &mut publisher,
            counters,
            sockets,
            background,
        })?);
    }
    let mut table = TableMonitor::new(publisher.writer.table_memory().clone());
    table.turn(Instant::now());

    // A venue may have taken seconds, and the first reader must not find a stalled engine.
    publisher.writer.heartbeat(crate::shm::monotonic_ns());
    let (requests, book_requests) = rtrb::RingBuffer::new(QUEUED_BOOK_REQUESTS);
    let queues = Queues { book_requests, histograms };
    let hot_loop = HotLoop::new(poller, settings.idle, feeds, publisher, queues, counters)?;
    let host = HostMonitor::start(settings, placement.hot, nics, hot_loop.receive_counters(), counters)?;
    let server = Server::start(endpoint, segment, settings.max_readers, counters)?;
    let control = std::thread::Builder::new().name("spinfeed-control".into()).spawn({
        let background = background.clone();
        move || serve_readers(server, requests, &background)
    })?;
    let hot = spawn_hot_thread(hot_loop, placement, settings.realtime_priority, background.clone())?;
    log::info!("ready: readers attach at {}", socket.display());
    Ok(Running { hot, control, latency, host, table })
}

fn log_backing(backing: &Backing, ring_slots: usize) {
    let [mebibytes, max_mebibytes] = [backing.bytes, backing.max_bytes].map(|bytes| bytes.div_ceil(1 << 20));
    let lock = match &backing.locked {
        Ok(()) => "locked in memory",
        Err(_) => "not locked in memory; to lock it, raise LimitMEMLOCK= (ulimit -l)",
    };
    log::info!("ring of {ring_slots} slots, in a segment of {mebibytes} MiB, {lock}");
    if max_mebibytes > mebibytes {
        log::info!("the segment grows as instruments are listed, to {max_mebibytes} MiB at most");
    }
    match &backing.huge_pages {
        Some(Ok(())) => Grant::Granted("segment on huge pages".into()).log(),
        Some(Err(cause)) => {
            let remedy =
                format!("raise vm.nr_hugepages to hold {max_mebibytes} MiB, or lower engine.max_instruments");
            Grant::denied("a segment on huge pages", cause, &remedy).log();
        }
        None => {}
    }
}

/// The thread gives its loop back, so that nothing is freed on the hot CPU.
fn spawn_hot_thread(
    mut hot_loop: HotLoop,
    placement: Placement,
    realtime_priority: Option<u8>,
    background: Background,
) -> anyhow::Result<std::thread::JoinHandle<HotLoop>> {
    let (grants, granted) = std::sync::mpsc::channel();
    let thread = std::thread::Builder::new().name(HOT_THREAD_NAME.into()).spawn(move || {
        let _only_for_the_log = grants
            .send([Some(placement.pin_hot_thread()), realtime_priority.map(host::set_realtime_priority)]);
        if let Err(error) = hot_loop.run(&background).context("cannot poll the sockets") {
            background.fail(error);
        }
        hot_loop
    })?;
    granted.recv()?.iter().flatten().for_each(Grant::log);
    Ok(thread)
}

/// Gives the server back open, because readers must see the segment closed before their connections are.
fn serve_readers(
    mut server: Server,
    mut queue: rtrb::Producer<BookRequest>,
    background: &Background,
) -> Server {
    // Requests that found the queue full become one for every instrument.
    let mut overflow: Option<BookRequest> = None;
    while !background.is_stopping() {
        overflow = overflow.filter(|&request| queue.push(request).is_err());
        let outcome = server.turn(CONTROL_TURN, |request| {
            if queue.push(request).is_err() {
                overflow = Some(overflow.unwrap_or(request).merged(request));
            }
        });
        if let Err(error) = outcome.context("cannot poll the control socket") {
            background.fail(error);
        }
        background.set_readers(server.positions());
    }
    server
}
