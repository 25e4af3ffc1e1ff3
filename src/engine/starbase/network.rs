//! The live input: a socket for each stream of each side, and one for each channel's retransmit gateways.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::anyhow;
use mio::Interest;
use mio::unix::SourceFd;

use super::reporter::{ChannelBlocks, SIDES};
use super::{Core, Input};
use crate::config::{ChannelConfig, Interface, StarbaseConfig};
use crate::engine::{Background, Publisher, Setup};
use crate::market::counters::{CounterSet, counter_set};
use crate::net::SocketOptions;
use crate::net::udp::{self, Batch, JoinOn, MAX_BATCH};
use crate::shm::CounterBlock;
use crate::venue::starbase::{Now, Request, Source};

/// The system's default holds about a hundred full datagrams, and a snapshot cycle has thousands.
const DEFAULT_RECEIVE_BUFFER_BYTES: usize = 8 << 20;
/// Snapshots are in no hurry, and an incremental packet may be waiting behind them.
const SNAPSHOT_BATCH: usize = 2;
const DROPS_INTERVAL: Duration = Duration::from_millis(200);

counter_set! {
    struct DropCounters("starbase_") {
        /// Datagrams that the kernel dropped because the socket's buffer was full.
        kernel_drops: total,
    }
}

counter_set! {
    struct NetworkCounters("starbase_") {
        /// Sends and receives that failed.
        socket_errors: total,
        /// Datagrams on a retransmit socket that came from no configured gateway.
        stray_datagrams: total,
    }
}

pub(super) struct Network {
    sockets: Vec<Socket>,
    /// Sockets that may have more to read. Events are edge-triggered and will not repeat.
    unfinished: Vec<usize>,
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
    is_unfinished: bool,
}

/// A second handle on a feed's socket, for the thread that counts its drops.
struct Watched {
    udp: UdpSocket,
    name: String,
    block: CounterBlock,
}

impl Network {
    pub fn open(config: &StarbaseConfig, core: &mut Core, setup: &Setup<'_>) -> anyhow::Result<Self> {
        let engine = &setup.config.engine;
        let options = SocketOptions {
            receive_buffer_bytes: engine.receive_buffer_bytes.or(Some(DEFAULT_RECEIVE_BUFFER_BYTES)),
            busy_poll_us: Some(engine.busy_poll_us).filter(|&micros| micros > 0),
            timestamps: engine.kernel_timestamps,
        };
        let mut network = Self {
            sockets: Vec::new(),
            unfinished: Vec::new(),
            gateways: Vec::new(),
            batch: Batch::new(options.timestamps),
            reply: vec![0; usize::from(u16::MAX)].into(),
            counters: NetworkCounters::default(),
            shared_counters: setup.counters.add(NetworkCounters::SPECS, &[])?,
        };
        for channel in &config.channels {
            let blocks = ChannelBlocks::new(&channel.name, setup.counters)?;
            core.add_channel(blocks, channel.retransmit.len(), setup.publisher.monotonic_ns());
        }
        let mut watched = Vec::new();
        for channel in &config.channels {
            watched.extend(network.open_channel(channel, config.interface.as_ref(), &options, setup)?);
        }
        network.unfinished.reserve(network.sockets.len());
        let life = setup.background.clone();
        setup.background.spawn("starbase-drops", move || count_drops(&watched, &life))?;
        Ok(network)
    }

    fn open_channel(
        &mut self,
        config: &ChannelConfig,
        interface: Option<&Interface>,
        options: &SocketOptions,
        setup: &Setup<'_>,
    ) -> anyhow::Result<Vec<Watched>> {
        let on = match interface {
            None => JoinOn::Route,
            Some(Interface::Name(name)) => JoinOn::Name(name),
            Some(&Interface::Address(address)) => JoinOn::Address(address),
        };
        let (name, mut watched) = (config.name.as_str(), Vec::new());
        // Incrementals first, so that they are being kept by the time a snapshot comes.
        let incremental =
            config.incremental.iter().zip(0..).map(|(&to, side)| (to, side, Source::Incremental(side)));
        let snapshot = config.snapshot.iter().zip(0..).map(|(&to, side)| (to, side, Source::Snapshot(side)));
        for (address, side, source) in incremental.chain(snapshot) {
            let (udp, granted) = udp::listen(address, on, options).map_err(|error| {
                anyhow!("{name}: cannot listen to {address}: {error}{}", remedy(&error, interface))
            })?;
            if self.sockets.is_empty() {
                let level = if granted.is_complete() { log::Level::Info } else { log::Level::Warn };
                log::log!(level, "Starbase sockets: {granted}");
            }
            let stream = if source == Source::Snapshot(side) { "snapshot" } else { "incremental" };
            let labels = [("channel", name), ("side", SIDES[side]), ("stream", stream)];
            let block = setup.counters.add(DropCounters::SPECS, &labels)?;
            watched.push(Watched {
                udp: udp.try_clone()?,
                name: format!("{name}: {stream} {}", SIDES[side]),
                block,
            });
            self.register(udp, source, setup)?;
        }
        if config.snapshot.is_empty() {
            log::warn!("{name}: with no `snapshot` address its books cannot go live");
        }
        let gateway_socket = self.sockets.len();
        if !config.retransmit.is_empty() {
            let is_local = config.retransmit.iter().all(|gateway| gateway.ip().is_loopback());
            let from =
                SocketAddrV4::new(if is_local { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED }, 0);
            self.register(udp::listen(from, on, &SocketOptions::default())?.0, Source::Gateway, setup)?;
        }
        self.gateways.push((gateway_socket, config.retransmit.clone()));
        Ok(watched)
    }

    fn register(&mut self, udp: UdpSocket, source: Source, setup: &Setup<'_>) -> io::Result<()> {
        let token = setup.sockets.token(self.sockets.len());
        setup.sockets.registry().register(&mut SourceFd(&udp.as_raw_fd()), token, Interest::READABLE)?;
        self.sockets.push(Socket { udp, channel: self.gateways.len(), source, is_unfinished: false });
        Ok(())
    }

    /// Returns how many datagrams it took.
    #[inline]
    fn read(&mut self, index: usize, limit: usize, core: &mut Core, publisher: &mut Publisher) -> usize {
        let socket = &self.sockets[index];
        if socket.source == Source::Gateway {
            return (0..limit).take_while(|_| self.read_reply(index, core, publisher)).count();
        }
        let count = self.batch.receive(&socket.udp, limit).unwrap_or_else(|_| {
            self.counters.socket_errors += 1;
            0
        });
        for at in 0..count {
            let (datagram, kernel_ns) = self.batch.get(at);
            let kernel_ns = kernel_ns.map(u64::cast_signed);
            let recv_ns =
                if at == 0 { publisher.begin_read(kernel_ns) } else { publisher.continue_read(kernel_ns) };
            let now = Now { monotonic_ns: publisher.monotonic_ns(), recv_ns };
            core.protocol.on_datagram(socket.channel, socket.source, datagram, now, publisher);
        }
        count
    }

    /// Returns whether there was one.
    #[cold]
    fn read_reply(&mut self, index: usize, core: &mut Core, publisher: &mut Publisher) -> bool {
        let Socket { udp, channel, .. } = &self.sockets[index];
        let is_gateway =
            |from: SocketAddr| self.gateways[*channel].1.iter().any(|gateway| from.ip() == *gateway.ip());
        match udp.recv_from(&mut self.reply) {
            Ok((len, from)) if is_gateway(from) => {
                let now = Now { monotonic_ns: publisher.monotonic_ns(), recv_ns: publisher.begin_read(None) };
                core.protocol.on_datagram(*channel, Source::Gateway, &self.reply[..len], now, publisher);
            }
            Ok(_) => self.counters.stray_datagrams += 1,
            Err(error) => {
                self.counters.socket_errors += u64::from(error.kind() != ErrorKind::WouldBlock);
                return false;
            }
        }
        true
    }

    /// Gives each unfinished socket one batch.
    fn read_unfinished(&mut self, core: &mut Core, publisher: &mut Publisher) -> usize {
        let (mut unfinished, mut work) = (std::mem::take(&mut self.unfinished), 0);
        unfinished.retain(|&index| {
            let limit = if matches!(self.sockets[index].source, Source::Snapshot(_)) {
                SNAPSHOT_BATCH
            } else {
                MAX_BATCH
            };
            let count = self.read(index, limit, core, publisher);
            work += count;
            self.sockets[index].is_unfinished = count == limit;
            count == limit
        });
        self.unfinished = unfinished;
        work
    }

    /// A request that cannot be sent is retried like one that was lost.
    fn send(&mut self, request: &Request) {
        let (socket, gateways) = &self.gateways[request.channel];
        let sent = self.sockets[*socket].udp.send_to(&request.bytes, gateways[request.gateway]);
        self.counters.socket_errors += u64::from(sent.is_err());
    }
}

impl Input for Network {
    /// Reads one datagram only. A batch would first make sure that there is no second, and delay the first by that.
    #[inline]
    fn on_ready(&mut self, index: usize, core: &mut Core, publisher: &mut Publisher) -> usize {
        let is_urgent = !matches!(self.sockets[index].source, Source::Snapshot(_));
        let work = if is_urgent { self.read(index, 1, core, publisher) } else { 1 };
        if !std::mem::replace(&mut self.sockets[index].is_unfinished, true) {
            self.unfinished.push(index);
        }
        work
    }

    #[inline]
    fn resume(&mut self, core: &mut Core, publisher: &mut Publisher) -> usize {
        let mut work = 0;
        if !self.unfinished.is_empty() {
            work += self.read_unfinished(core, publisher);
        }
        if core.protocol.is_busy() {
            work += core.protocol.resume(now(publisher), publisher, |request| self.send(&request));
        }
        work
    }

    fn chores(&mut self, core: &mut Core, publisher: &mut Publisher) {
        core.protocol.tick(now(publisher), publisher);
        self.shared_counters.store(self.counters.values());
    }
}

fn now(publisher: &Publisher) -> Now {
    Now { monotonic_ns: publisher.monotonic_ns(), recv_ns: publisher.wall_ns() }
}

fn remedy(error: &io::Error, interface: Option<&Interface>) -> String {
    match (error.raw_os_error(), interface) {
        (Some(libc::ENODEV), Some(interface)) => {
            format!("; starbase.interface is {interface}, which `ip address` does not list")
        }
        (Some(libc::ENODEV), None) => {
            "; no route leads to the group, so name the NIC in starbase.interface".into()
        }
        (Some(libc::EADDRNOTAVAIL), _) => {
            "; an address that is not a multicast group must be one of this host's".into()
        }
        (Some(libc::EADDRINUSE), _) => "; another program, perhaps another engine, has that address".into(),
        (Some(libc::ENOBUFS), _) => "; raise net.ipv4.igmp_max_memberships or net.core.optmem_max".into(),
        _ => String::new(),
    }
}

fn count_drops(watched: &[Watched], background: &Background) {
    let mut totals = vec![0u64; watched.len()];
    while background.sleep(DROPS_INTERVAL) {
        for (socket, total) in watched.iter().zip(&mut totals) {
            // The kernel's count is 32 bits wide, and wraps.
            let new = udp::drops(&socket.udp).map_or(0, |drops| drops.wrapping_sub(*total as u32));
            let before = std::mem::replace(total, *total + u64::from(new));
            socket.block.store([*total]);
            if total.checked_ilog10() != before.checked_ilog10() {
                log::warn!(
                    "{}: the kernel has dropped {total} datagrams; raise engine.receive_buffer_bytes",
                    socket.name
                );
            }
        }
    }
}
