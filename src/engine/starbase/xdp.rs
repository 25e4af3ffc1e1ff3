//! `receive: xdp`: the feeds' datagrams, decoded in the frames where they land.

use std::net::SocketAddrV4;
use std::time::Duration;

use anyhow::{Context, ensure};

use super::Core;
use crate::engine::{Publisher, Setup};
use crate::host::Tree;
use crate::host::nic::Device;
use crate::market::counters::{CounterSet, counter_set};
use crate::net::xdp::frame::{self, Fault};
use crate::net::xdp::{self, Flow, Frames, MAX_BATCH, QueueSocket, Receiver};
use crate::shm::CounterBlock;
use crate::venue::starbase::{Datagram, Now, Source};

const LOG_INTERVAL: Duration = Duration::from_millis(200);

counter_set! {
    struct XdpCounters("starbase_xdp_") {
        /// 1 if the NIC writes straight into the engine's frames, and 0 if the kernel copies them.
        zero_copy: gauge,
        /// Frames received through AF_XDP.
        frames: total,
        /// Frames dropped because their IP or UDP header was impossible.
        malformed_frames: total,
        /// Frames dropped because their IP or UDP checksum was wrong.
        checksum_errors: total,
        /// Feed datagrams that came through the kernel's sockets all the same.
        socket_datagrams: total,
    }
}

/// Where one address's datagrams belong.
#[derive(Clone, Copy, Debug)]
pub(super) struct Route {
    pub address: SocketAddrV4,
    pub channel: usize,
    pub source: Source,
}

pub(super) struct XdpInput {
    receiver: Receiver,
    /// Sorted by [`key`].
    routes: Box<[(u64, Route)]>,
    next_queue: usize,
    may_hold_more: bool,
    counters: XdpCounters,
    shared_counters: CounterBlock,
}

impl XdpInput {
    pub fn open(
        interface: &str,
        routes: &[Route],
        buffer_bytes: usize,
        setup: &Setup<'_>,
    ) -> anyhow::Result<Self> {
        let (engine, device) = (&setup.config.engine, Device::under(interface));
        ensure!(
            !device.is_bond(&Tree::system()),
            "AF_XDP cannot bind to a bond; set `starbase.receive: socket`"
        );
        let flows = Vec::from_iter(routes.iter().map(|route| Flow {
            destination: route.address,
            first_to_kernel: engine.busy_poll_us > 0 && matches!(route.source, Source::Incremental(_)),
        }));
        let receiver = Receiver::open(&xdp::Options {
            interface: &device.name,
            vlan: device.vlan,
            queue_count: device.receive_queues().context("cannot count its queues; see `ip link`")?,
            flows: &flows,
            buffer_bytes,
        })?;
        log::info!("Starbase: AF_XDP on {}: {receiver}", device.name);
        if let Some(cause) = &receiver.driver_refusal {
            log::warn!(
                "Starbase: the driver of {} refused XDP ({cause}), so the kernel's slower, generic hook is used; \
                 most drivers need an MTU of 1500 and LRO off",
                device.name
            );
        }
        if engine.kernel_timestamps || engine.hardware_timestamps {
            log::warn!(
                "Starbase: AF_XDP frames have no timestamp, so their records carry the time of the read"
            );
        }

        let mut routes = Box::from_iter(routes.iter().map(|&route| (key(route.address), route)));
        routes.sort_by_key(|&(key, _)| key);
        let shared_counters = setup.counters.add(XdpCounters::SPECS, &[])?;
        let expected = flows.iter().filter(|flow| flow.first_to_kernel).count() as u64;
        log_faults(shared_counters.clone(), expected, setup)?;
        let counters = XdpCounters { zero_copy: receiver.is_zero_copy().into(), ..XdpCounters::default() };
        Ok(Self { receiver, routes, next_queue: 0, may_hold_more: false, counters, shared_counters })
    }

    /// By queue number.
    pub fn sockets(&self) -> impl Iterator<Item = QueueSocket> {
        self.receiver.queues.iter().map(xdp::Queue::socket)
    }

    /// Takes frames from the next queue that has any, and returns how many.
    ///
    /// After a lull it takes only one, which would otherwise wait while the others were checked.
    #[inline]
    pub fn receive(&mut self, core: &mut Core, publisher: &mut Publisher) -> usize {
        let limit = if std::mem::take(&mut self.may_hold_more) { MAX_BATCH } else { 1 };
        let queues = &mut self.receiver.queues;
        for index in (self.next_queue..queues.len()).chain(0..self.next_queue) {
            let count = queues[index]
                .receive(limit, |frames| decode(frames, &self.routes, &mut self.counters, core, publisher));
            if count > 0 {
                (self.next_queue, self.may_hold_more) = (index + 1, count == limit);
                return count;
            }
        }
        0
    }

    /// Whether the last call stopped at its limit.
    #[inline]
    pub fn may_hold_more(&self) -> bool {
        self.may_hold_more
    }

    /// The filter left this many of the feeds' datagrams to the kernel.
    #[inline]
    pub fn count_socket_datagrams(&mut self, count: usize) {
        self.counters.socket_datagrams += count as u64;
    }

    pub fn share_counters(&self) {
        self.shared_counters.store(self.counters.values());
    }
}

#[inline]
fn decode(
    frames: &Frames,
    routes: &[(u64, Route)],
    counters: &mut XdpCounters,
    core: &mut Core,
    publisher: &mut Publisher,
) {
    let now = Now { monotonic_ns: publisher.monotonic_ns(), recv_ns: publisher.begin_read(None) };
    let (mut sound, mut count) =
        ([Datagram { channel: 0, source: Source::Gateway, bytes: &[] }; MAX_BATCH], 0);
    for frame in frames.iter() {
        counters.frames += 1;
        match route(frame, routes) {
            Ok(datagram) => (sound[count], count) = (datagram, count + 1),
            Err(Fault::Malformed) => counters.malformed_frames += 1,
            Err(Fault::Checksum) => counters.checksum_errors += 1,
        }
    }
    core.protocol.on_batch(sound[..count].iter().copied(), publisher, |_, publisher| {
        publisher.continue_read(None);
        now
    });
}

#[inline]
fn route<'a>(frame: &'a [u8], routes: &[(u64, Route)]) -> Result<Datagram<'a>, Fault> {
    let frame::Datagram { destination, payload } = frame::parse(frame)?;
    let found = routes.binary_search_by_key(&key(destination), |&(key, _)| key);
    let (_, Route { channel, source, .. }) = routes[found.map_err(|_| Fault::Malformed)?];
    Ok(Datagram { channel, source, bytes: payload })
}

#[inline]
fn key(address: SocketAddrV4) -> u64 {
    u64::from(address.ip().to_bits()) << u16::BITS | u64::from(address.port())
}

/// Warns at the first of each kind, and at each further power of ten. `expected` datagrams may come by socket.
fn log_faults(counters: CounterBlock, expected: u64, setup: &Setup<'_>) -> anyhow::Result<()> {
    let life = setup.background.clone();
    setup.background.spawn("starbase-xdp", move || {
        let mut logged = [None; 2];
        while life.sleep(LOG_INTERVAL) {
            let now = XdpCounters::from_values(counters.load());
            let faults = [
                (now.malformed_frames + now.checksum_errors, "frames were damaged, and dropped; check the link"),
                (
                    now.socket_datagrams.saturating_sub(expected),
                    "datagrams came through the kernel; they are fragmented or long, or use another interface or a new queue",
                ),
            ];
            for ((count, what), logged) in faults.into_iter().zip(&mut logged) {
                if std::mem::replace(logged, count.checked_ilog10()) != count.checked_ilog10() {
                    log::warn!("AF_XDP: {count} {what}");
                }
            }
        }
    })
}
