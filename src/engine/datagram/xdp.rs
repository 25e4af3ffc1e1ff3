//! `receive: xdp`: the feeds' datagrams, decoded in the frames where they land.

use std::net::SocketAddrV4;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};

use super::drops::DropMonitor;
use super::handler::Handler;
use super::interfaces;
use crate::engine::{Publisher, Setup};
use crate::host::HostFs;
use crate::host::nic::{self, Device};
use crate::market::counters::{CounterSet, counter_set};
use crate::net::xdp::frame::{self, Fault};
use crate::net::xdp::{self, Frames, MAX_BATCH, Receiver};
use crate::shm::CounterBlock;
use crate::venue::starbase::{Datagram, Now, Route, Source, StarbaseConfig};

/// What a queue can hold for the hot thread, however many queues there are.
const MIN_BURST_FRAMES: usize = 2048;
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

pub(super) struct XdpInput {
    /// One for each interface. Before their queues, so that the filters go before the rings do.
    receivers: Vec<Receiver>,
    queues: Vec<xdp::Queue>,
    /// Sorted by [`key`].
    routes: Box<[(u64, Route)]>,
    /// The addresses whose sockets busy-poll.
    polled: Box<[SocketAddrV4]>,
    next_queue: usize,
    may_hold_more: bool,
    counters: XdpCounters,
    shared_counters: CounterBlock,
}

impl XdpInput {
    /// Attaches to each interface, and takes the feeds' datagrams. Each device's queues share `buffer_bytes`.
    pub fn open(
        config: &StarbaseConfig,
        buffer_bytes: usize,
        drops: &mut DropMonitor,
        setup: &Setup<'_>,
    ) -> anyhow::Result<Self> {
        let (engine, routes) = (&setup.engine, Vec::from_iter(config.routes()));
        let mut receivers = on_each_interface(config, |interface| {
            let receiver = attach(interface, &routes, buffer_bytes)?;
            let label = Some(interface).filter(|_| config.interfaces.len() > 1);
            for (number, queue) in receiver.queues.iter().enumerate() {
                drops.add_queue(queue, number, label, setup.counters)?;
            }
            Ok(receiver)
        })?;
        if engine.kernel_timestamps || engine.hardware_timestamps {
            log::warn!(
                "Starbase: AF_XDP frames have no timestamp, so their records carry the time of the read"
            );
        }

        let is_polled =
            |route: &&Route| engine.busy_poll_us > 0 && matches!(route.source, Source::Incremental(_));
        let polled = Box::from_iter(routes.iter().filter(is_polled).map(|route| route.address));
        let mut routes = Box::from_iter(routes.iter().map(|&route| (key(route.address), route)));
        routes.sort_by_key(|&(key, _)| key);
        let shared_counters = setup.counters.add(XdpCounters::SPECS, &[])?;
        spawn_fault_logger(shared_counters.clone(), (polled.len() * receivers.len()) as u64, setup)?;
        let zero_copy = receivers.iter().all(Receiver::is_zero_copy).into();
        Ok(Self {
            queues: receivers.iter_mut().flat_map(|receiver| std::mem::take(&mut receiver.queues)).collect(),
            receivers,
            routes,
            polled,
            next_queue: 0,
            may_hold_more: false,
            counters: XdpCounters { zero_copy, ..XdpCounters::default() },
            shared_counters,
        })
    }

    /// Fails as [`open`](Self::open) would before it attaches.
    pub fn check(config: &StarbaseConfig) -> anyhow::Result<()> {
        let flow_count = config.routes().count();
        let checked = on_each_interface(config, |interface| {
            let (Device { name, vlan }, queue_count) = find_device(interface)?;
            Ok(Receiver::check(&xdp::Options {
                interface: &name,
                vlan,
                queue_count,
                frames_per_queue: 0,
                flow_count,
            })?)
        });
        checked.map(drop)
    }

    /// Call it once the routes' sockets are open. Each that is to poll a NIC queue needs a datagram from there.
    pub fn prime_sockets(&self) -> Result<(), xdp::Error> {
        let prime =
            |receiver: &Receiver| self.polled.iter().try_for_each(|&address| receiver.pass_one(address));
        self.receivers.iter().try_for_each(prime)
    }

    pub fn queues(&self) -> &[xdp::Queue] {
        &self.queues
    }

    /// Takes frames from the next queue that has any, and returns how many.
    ///
    /// After an empty poll it takes only one, which would otherwise wait while the others were checked.
    #[inline]
    pub fn receive(&mut self, handler: &mut Handler, publisher: &mut Publisher) -> usize {
        let limit = if std::mem::take(&mut self.may_hold_more) { MAX_BATCH } else { 1 };
        let queues = &mut self.queues;
        for index in (self.next_queue..queues.len()).chain(0..self.next_queue) {
            let count = queues[index].receive(limit, |frames| {
                handle_frames(frames, &self.routes, &mut self.counters, handler, publisher)
            });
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

    pub fn publish_counters(&self) {
        self.shared_counters.store(self.counters.values());
    }
}

/// Finds each NIC, and names it in any error of `step`.
fn on_each_interface<T>(
    config: &StarbaseConfig,
    mut step: impl FnMut(&str) -> anyhow::Result<T>,
) -> anyhow::Result<Vec<T>> {
    let (host_fs, address) = (HostFs::system(), config.channels[0].incremental[0]);
    let (mut devices, mut results) = (Vec::new(), Vec::new());
    for interface in interfaces::for_address(config, address) {
        let name = nic::of_feed(&host_fs, interface, address)
            .context("`starbase.receive: xdp` needs to know the NIC; name it in starbase.interface")?;
        let device = Device::under(&host_fs, &name).name;
        ensure!(
            !devices.contains(&device),
            "starbase.interface names {device} twice, and a NIC takes one AF_XDP filter; set `starbase.receive: socket`"
        );
        devices.push(device);
        results.push(step(&name).with_context(|| format!("no AF_XDP on {name}"))?);
    }
    Ok(results)
}

fn attach(interface: &str, routes: &[Route], buffer_bytes: usize) -> anyhow::Result<Receiver> {
    let (device, queue_count) = find_device(interface)?;
    let burst_frames = (buffer_bytes / xdp::CHUNK_BYTES / queue_count as usize).max(MIN_BURST_FRAMES);
    let receiver = Receiver::open(&xdp::Options {
        interface: &device.name,
        vlan: device.vlan,
        queue_count,
        // In zero-copy mode the NIC's own ring is filled from these, and a driver spins until it is full.
        frames_per_queue: device.receive_ring_slots() + burst_frames,
        flow_count: routes.len(),
    })?;
    routes.iter().try_for_each(|route| receiver.take(route.address))?;
    log::info!("Starbase: AF_XDP on {}: {receiver}", device.name);
    if let Some(cause) = &receiver.driver_refusal {
        log::warn!(
            "Starbase: the driver of {} refused XDP ({cause}), so the kernel's slower, generic hook is used; \
             most drivers need an MTU of 1500 and LRO off, and some at most half of their queues in use",
            device.name
        );
    }
    if device.vlan.is_some() && device.strips_vlan_tags() {
        let name = &device.name;
        log::warn!(
            "Starbase: {name} strips VLAN tags, so our groups are taken from every VLAN; run `ethtool -K {name} rxvlan off`"
        );
    }
    Ok(receiver)
}

/// The device to attach to, and how many queues it has.
fn find_device(interface: &str) -> anyhow::Result<(Device, u32)> {
    let host_fs = HostFs::system();
    let device = Device::under(&host_fs, interface);
    ensure!(
        !device.is_bond(&host_fs),
        "AF_XDP cannot bind to a bond; set `starbase.receive: socket`, or undo the bond and list its NICs in starbase.interface"
    );
    let queue_count = device.receive_queues().map_err(|cause| {
        anyhow!("cannot count its queues: {cause}; set starbase.interface to a NIC that `ip link` lists")
    })?;
    Ok((device, queue_count))
}

#[inline]
fn handle_frames(
    frames: &Frames,
    routes: &[(u64, Route)],
    counters: &mut XdpCounters,
    handler: &mut Handler,
    publisher: &mut Publisher,
) {
    let now = Now { monotonic_ns: publisher.monotonic_ns(), recv_ns: publisher.begin_read(None) };
    let (mut valid, mut count) =
        ([Datagram { channel: 0, source: Source::Gateway, bytes: &[] }; MAX_BATCH], 0);
    for frame in frames.iter() {
        counters.frames += 1;
        match route(frame, routes) {
            Ok(datagram) => (valid[count], count) = (datagram, count + 1),
            Err(Fault::Malformed) => counters.malformed_frames += 1,
            Err(Fault::Checksum) => counters.checksum_errors += 1,
        }
    }
    handler.protocol.on_batch(valid[..count].iter().copied(), publisher, |_, publisher| {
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
fn spawn_fault_logger(counters: CounterBlock, expected: u64, setup: &Setup<'_>) -> anyhow::Result<()> {
    let stop_signal = setup.background.clone();
    setup.background.spawn("starbase-xdp", move || {
        let mut logged = [None; 2];
        while stop_signal.sleep(LOG_INTERVAL) {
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
