//! The live input: a socket for each stream of each side on each interface, and one for each channel's
//! retransmit gateways. With `receive: xdp`, AF_XDP takes the streams' datagrams before they reach their sockets.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use mio::Interest;

use super::drops::DropMonitor;
use super::handler::Handler;
use super::input::Input;
use super::interfaces::{self, Listener, cannot_listen};
use super::rejoin::{self, Group};
use super::reporter::ChannelCounterBlocks;
use super::xdp::XdpInput;
use crate::config::Idle;
use crate::engine::{Publisher, ReadSchedule, Setup, Urgency};
use crate::host::{HostFs, nic};
use crate::market::counters::{CounterSet, counter_set};
use crate::net::udp::{self, Batch, JoinOn, MAX_BATCH};
use crate::net::{NicClockOffset, SocketOptions};
use crate::shm::CounterBlock;
use crate::venue::starbase::{
    ChannelConfig, Datagram, MAX_INTERFACES, Now, Receive, RetransmitRequest, Route, SIDE_NAMES, Source,
    StarbaseConfig,
};

/// The system's default holds about a hundred full datagrams, and a snapshot cycle has thousands.
const DEFAULT_RECEIVE_BUFFER_BYTES: usize = 8 << 20;
/// Small, because snapshots are not urgent and an incremental packet may be waiting behind them.
const SNAPSHOT_BATCH: usize = 2;
/// The token of AF_XDP's events, which is beyond every socket's.
const XDP_TOKEN: usize = 1 << 20;

counter_set! {
    struct NetworkCounters("starbase_") {
        /// Sends and receives that failed.
        socket_errors: total,
        /// Datagrams on a retransmit socket that came from no configured gateway.
        stray_datagrams: total,
    }
}

pub(super) struct NetworkInput {
    /// Before the sockets, so that the filter is gone by the time that their groups are left.
    xdp: Option<XdpInput>,
    sockets: Vec<Socket>,
    schedule: ReadSchedule,
    /// The incremental sockets that have a twin on another interface.
    redundant: Vec<usize>,
    /// The sockets that wait for the route to lead to them, each with the signal that it does.
    standbys: Vec<(usize, Arc<AtomicBool>)>,
    /// For each channel, its retransmit socket and gateways.
    gateways: Vec<(usize, Vec<SocketAddrV4>)>,
    batch: Batch,
    reply: Box<[u8]>,
    counters: NetworkCounters,
    shared_counters: CounterBlock,
}

struct Socket {
    udp: UdpSocket,
    channel: usize,
    source: Source,
    nic_clock: Option<Arc<NicClockOffset>>,
    urgency: Urgency,
    is_standby: bool,
    last_datagram_ns: u64,
}

impl Socket {
    fn new(udp: UdpSocket, channel: usize, source: Source, urgency: Urgency, setup: &Setup<'_>) -> Self {
        let last_datagram_ns = setup.publisher.monotonic_ns();
        Self { udp, channel, source, nic_clock: None, urgency, is_standby: false, last_datagram_ns }
    }
}

impl NetworkInput {
    pub fn open(config: &StarbaseConfig, handler: &mut Handler, setup: &Setup<'_>) -> anyhow::Result<Self> {
        let mut options = setup.sockets.options();
        let buffer_bytes = *options.receive_buffer_bytes.get_or_insert(DEFAULT_RECEIVE_BUFFER_BYTES);
        let most_sockets = config.routes().count() * MAX_INTERFACES + config.channels.len();
        let mut network = Self {
            xdp: None,
            sockets: Vec::new(),
            schedule: ReadSchedule::new(setup.engine, most_sockets),
            redundant: Vec::new(),
            standbys: Vec::new(),
            gateways: Vec::new(),
            batch: Batch::new(options.timestamps),
            reply: vec![0; usize::from(u16::MAX)].into(),
            counters: NetworkCounters::default(),
            shared_counters: setup.counters.add(NetworkCounters::SPECS, &[])?,
        };
        let mut side_counters = Vec::new();
        for channel in &config.channels {
            let blocks = ChannelCounterBlocks::new(&channel.name, setup.counters)?;
            side_counters.push(blocks.sides());
            handler.add_channel(blocks, channel.retransmit.len(), setup.publisher.monotonic_ns());
        }
        let (mut drops, mut groups) = (DropMonitor::default(), Vec::new());
        if config.receive == Receive::Xdp {
            network.open_xdp(config, buffer_bytes, &mut drops, setup)?;
        }
        for (index, channel) in config.channels.iter().enumerate() {
            for route in channel.routes(index) {
                let listeners = interfaces::listen(config, route, &options)?;
                network.add_feed(route, &listeners, config.receive, setup)?;
                let (side, stream) = route.side_and_stream();
                let sockets = listeners.iter().map(|listener| listener.udp.clone());
                drops.add_stream(sockets, [&channel.name, SIDE_NAMES[side], stream], setup.counters)?;
                if route.address.ip().is_multicast() {
                    let name = format!("{}: {stream} {}", channel.name, SIDE_NAMES[side]);
                    groups.push(Group::new(name, route, side_counters[index][side].clone(), listeners));
                }
            }
            if channel.snapshot.is_empty() {
                log::warn!("{}: with no `snapshot` address its books cannot go live", channel.name);
            }
            network.open_gateways(index, channel, setup)?;
        }
        network.xdp.iter().try_for_each(XdpInput::prime_sockets)?;
        drops.start(setup.background)?;
        rejoin::start(groups, setup.background)?;
        Ok(network)
    }

    /// Fails as [`open`](Self::open) would, without joining or attaching.
    pub fn check(config: &StarbaseConfig, may_be_running: bool) -> anyhow::Result<()> {
        if config.receive == Receive::Xdp {
            XdpInput::check(config)?;
        }
        for Route { address, channel, .. } in config.routes() {
            for interface in interfaces::for_address(config, address) {
                interfaces::check(address, interface, may_be_running).map_err(|error| {
                    cannot_listen(&config.channels[channel].name, address, &error, interface)
                })?;
            }
        }
        Ok(())
    }

    fn add_feed(
        &mut self,
        Route { address, channel, source }: Route,
        listeners: &[Listener],
        receive: Receive,
        setup: &Setup<'_>,
    ) -> io::Result<()> {
        let urgency = match (source, receive) {
            (Source::Incremental(_), Receive::Socket) => Urgency::Urgent,
            (Source::Incremental(_), Receive::Xdp) => Urgency::Bypassed,
            _ => Urgency::Background,
        };
        for Listener { udp, granted, interface, standby } in listeners {
            if self.sockets.is_empty() {
                let level = if granted.is_complete() { log::Level::Info } else { log::Level::Warn };
                log::log!(level, "Starbase sockets: {granted}");
            }
            if urgency == Urgency::Urgent && listeners.len() > 1 {
                self.redundant.push(self.sockets.len());
            }
            let mut socket = Socket::new(udp.try_clone()?, channel, source, urgency, setup);
            if let Some(standby) = standby {
                socket.is_standby = true;
                self.standbys.push((self.sockets.len(), standby.choice()));
            } else {
                let nic = nic::of_feed(&HostFs::system(), interface.as_ref(), address);
                setup.sockets.watch(nic.as_deref());
                if receive == Receive::Socket {
                    socket.nic_clock = setup.sockets.nic_clock(nic.as_deref(), udp);
                }
            }
            self.add(socket, setup)?;
        }
        Ok(())
    }

    fn open_gateways(&mut self, channel: usize, config: &ChannelConfig, setup: &Setup<'_>) -> io::Result<()> {
        self.gateways.push((self.sockets.len(), config.retransmit.clone()));
        if config.retransmit.is_empty() {
            return Ok(());
        }
        let is_local = config.retransmit.iter().all(|gateway| gateway.ip().is_loopback());
        let from = SocketAddrV4::new(if is_local { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED }, 0);
        let (udp, _) = udp::listen(from, JoinOn::Route, &SocketOptions::default())?;
        self.add(Socket::new(udp, channel, Source::Gateway, Urgency::Background, setup), setup)
    }

    fn open_xdp(
        &mut self,
        config: &StarbaseConfig,
        buffer_bytes: usize,
        drops: &mut DropMonitor,
        setup: &Setup<'_>,
    ) -> anyhow::Result<()> {
        let xdp = XdpInput::open(config, buffer_bytes, drops, setup)?;
        // The rings are read on every turn. Only a loop that sleeps needs an event to wake it.
        if setup.engine.idle == Idle::Backoff {
            for queue in xdp.queues() {
                setup.sockets.register(&queue.socket(), XDP_TOKEN, Interest::READABLE)?;
            }
        }
        self.xdp = Some(xdp);
        Ok(())
    }

    fn add(&mut self, socket: Socket, setup: &Setup<'_>) -> io::Result<()> {
        setup.sockets.register(&socket.udp, self.sockets.len(), Interest::READABLE)?;
        if !socket.is_standby {
            self.schedule.open(self.sockets.len(), socket.urgency);
        }
        self.sockets.push(socket);
        Ok(())
    }

    /// Reads one datagram only. A batch would first make sure that there is no second, and delay the first by that.
    #[inline]
    fn read_first(&mut self, index: usize, handler: &mut Handler, publisher: &mut Publisher) -> usize {
        self.read(index, 1, handler, publisher)
    }

    #[inline]
    fn read_batch(&mut self, index: usize, handler: &mut Handler, publisher: &mut Publisher) -> usize {
        let is_snapshot = matches!(self.sockets[index].source, Source::Snapshot(_));
        self.read(index, if is_snapshot { SNAPSHOT_BATCH } else { MAX_BATCH }, handler, publisher)
    }

    /// Returns how many datagrams it took.
    #[inline(never)]
    fn read(
        &mut self,
        index: usize,
        limit: usize,
        handler: &mut Handler,
        publisher: &mut Publisher,
    ) -> usize {
        let count = if self.sockets[index].source == Source::Gateway {
            (0..limit).take_while(|_| self.read_reply(index, handler, publisher)).count()
        } else {
            self.read_feed(index, limit, handler, publisher)
        };
        if count == limit {
            self.schedule.read_again(index);
        }
        count
    }

    #[inline(always)]
    fn read_feed(
        &mut self,
        index: usize,
        limit: usize,
        handler: &mut Handler,
        publisher: &mut Publisher,
    ) -> usize {
        let socket = &self.sockets[index];
        let count =
            self.batch.receive(&socket.udp, limit, socket.nic_clock.as_deref()).unwrap_or_else(|_| {
                self.counters.socket_errors += 1;
                0
            });
        let &Socket { channel, source, .. } = socket;
        let batch = (0..count).map(|at| Datagram { channel, source, bytes: self.batch.get(at).0 });
        handler.protocol.on_batch(batch, publisher, |at, publisher| {
            let time = self.batch.get(at).1;
            let recv_ns = if at == 0 { publisher.begin_read(time) } else { publisher.continue_read(time) };
            Now { monotonic_ns: publisher.monotonic_ns(), recv_ns }
        });
        if count > 0 {
            self.sockets[index].last_datagram_ns = publisher.monotonic_ns();
        }
        if let Some(xdp) = &mut self.xdp {
            xdp.count_socket_datagrams(count);
        }
        count
    }

    /// Returns whether there was one.
    #[cold]
    fn read_reply(&mut self, index: usize, handler: &mut Handler, publisher: &mut Publisher) -> bool {
        let Socket { udp, channel, .. } = &self.sockets[index];
        let is_gateway =
            |from: SocketAddr| self.gateways[*channel].1.iter().any(|gateway| from.ip() == *gateway.ip());
        match udp.recv_from(&mut self.reply) {
            Ok((len, from)) if is_gateway(from) => {
                let now = Now { monotonic_ns: publisher.monotonic_ns(), recv_ns: publisher.begin_read(None) };
                handler.protocol.on_datagram(*channel, Source::Gateway, &self.reply[..len], now, publisher);
            }
            Ok(_) => self.counters.stray_datagrams += 1,
            Err(error) => {
                self.counters.socket_errors += u64::from(error.kind() != ErrorKind::WouldBlock);
                return false;
            }
        }
        true
    }

    /// The sockets of a silent link are read only now and then, so that they do not slow the active link down.
    fn follow_active_links(&mut self, now_ns: u64) {
        for &(index, ref is_chosen) in &self.standbys {
            let socket = &mut self.sockets[index];
            if socket.is_standby && is_chosen.load(Ordering::Relaxed) {
                (socket.is_standby, socket.last_datagram_ns) = (false, now_ns);
                self.schedule.open(index, socket.urgency);
            }
        }
        for &index in self.redundant.iter().filter(|&&index| !self.sockets[index].is_standby) {
            let is_active = now_ns < self.sockets[index].last_datagram_ns + rejoin::SILENCE.as_nanos() as u64;
            self.schedule.set_urgency(index, if is_active { Urgency::Urgent } else { Urgency::Background });
        }
    }

    /// A request that cannot be sent is retried like one that was lost.
    fn send(&mut self, request: &RetransmitRequest) {
        let (socket, gateways) = &self.gateways[request.channel];
        let sent = self.sockets[*socket].udp.send_to(&request.bytes, gateways[request.gateway]);
        self.counters.socket_errors += u64::from(sent.is_err());
    }
}

impl Input for NetworkInput {
    #[inline]
    fn on_ready(&mut self, index: usize, handler: &mut Handler, publisher: &mut Publisher) -> usize {
        // The event of an AF_XDP socket, or of a standby, only wakes the loop.
        let Some(socket) = self.sockets.get(index).filter(|socket| !socket.is_standby) else { return 1 };
        let is_urgent = !matches!(socket.source, Source::Snapshot(_));
        let work = if is_urgent { self.read_first(index, handler, publisher) } else { 1 };
        self.schedule.read_again(index);
        work
    }

    #[inline]
    fn resume(&mut self, handler: &mut Handler, publisher: &mut Publisher) -> usize {
        let unfinished = self.schedule.next_unfinished();
        let mut work = unfinished.map_or(0, |index| self.read_batch(index, handler, publisher));
        // Frames that have been delivered come before a poll for more.
        if !self.xdp.as_ref().is_some_and(XdpInput::may_hold_more)
            && let Some(index) = self.schedule.next_urgent(unfinished)
        {
            work += self.read_first(index, handler, publisher);
        }
        // Straight after that read, which may have run the NIC's queue and so filled a ring.
        if let Some(xdp) = &mut self.xdp {
            work += xdp.receive(handler, publisher);
        }
        if let Some(index) =
            self.schedule.next_background(publisher.monotonic_ns(), handler.protocol.is_busy())
        {
            work += self.read_first(index, handler, publisher);
        }
        if handler.protocol.is_busy() {
            work += handler.protocol.resume(now(publisher), publisher, |request| self.send(&request));
        }
        work
    }

    fn on_timer(&mut self, handler: &mut Handler, publisher: &mut Publisher) {
        handler.protocol.check_timeouts(now(publisher), publisher);
        self.follow_active_links(publisher.monotonic_ns());
        self.schedule.assign_queues(|index| Some(self.sockets[index].udp.as_fd()));
        self.shared_counters.store(self.counters.values());
        self.xdp.iter().for_each(XdpInput::publish_counters);
    }

    #[inline]
    fn needs_every_turn(&self) -> bool {
        self.xdp.is_some() || self.schedule.has_unfinished()
    }

    #[inline]
    fn schedule(&self) -> Option<&ReadSchedule> {
        Some(&self.schedule)
    }
}

fn now(publisher: &Publisher) -> Now {
    Now { monotonic_ns: publisher.monotonic_ns(), recv_ns: publisher.wall_ns() }
}
