//! An exchange's sockets. Nothing leaves the loopback interface.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::{Instant, SystemTime};

use anyhow::Context;
use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};

use super::exchange::Exchange;
use super::link::Stream;
use super::listener::Listener;
use super::options::Options;
use super::time::nanos;

/// Requests answered on one socket in one turn.
const REQUESTS_PER_TURN: usize = 64;

/// How market data travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Network {
    /// To addresses in 127.0.1.0/24, which the listener binds.
    Unicast,
    /// To groups in 239.255.0.0/16 on `lo`, with the venue's two ports. For a network namespace of one's own.
    Multicast,
}

pub(super) struct Server {
    pub exchange: Exchange,
    pub channels: Vec<ChannelSocket>,
    pub listener: Listener,
    /// The wall clock at the start, carried on by the monotonic one.
    started: (i64, Instant),
}

/// A channel's retransmit gateway, which also sends its feeds.
pub(super) struct ChannelSocket {
    pub address: SocketAddrV4,
    socket: UdpSocket,
    index: u8,
    network: Network,
}

impl Server {
    pub fn new(options: &Options, network: Network, registry: &Registry) -> anyhow::Result<Self> {
        let started = (nanos(SystemTime::UNIX_EPOCH.elapsed()?), Instant::now());
        let exchange = Exchange::new(options, started.0);
        let count = u8::try_from(exchange.channels()).context("too many channels")?;
        let open = |index| ChannelSocket::open(index, options.port, network, registry);
        let channels = (0..count).map(open).collect::<Result<_, _>>()?;
        Ok(Self { exchange, channels, listener: Listener::open(options.port, registry)?, started })
    }

    /// Brings the exchange up to the present, and serves every socket.
    pub fn turn(&mut self) {
        self.exchange.advance(self.started.0 + nanos(self.started.1.elapsed()));
        self.listener.receive(&mut self.exchange);
        self.send();
        let mut request = [0; 128];
        for ChannelSocket { socket, index, .. } in &self.channels {
            for _ in 0..REQUESTS_PER_TURN {
                let Ok((length, client)) = socket.recv_from(&mut request) else { break };
                if let Some(reply) = self.exchange.retransmit((*index).into(), &request[..length]) {
                    let _lost_like_any_datagram = socket.send_to(&reply, client);
                }
            }
        }
    }

    pub fn send(&mut self) {
        self.listener.send(&mut self.exchange);
        while let Some(datagram) = self.exchange.pop_datagram() {
            let channel = &self.channels[datagram.channel];
            let destination = channel.feed(datagram.stream, datagram.side);
            let _lost_like_any_datagram = channel.socket.send_to(&datagram.bytes, destination.into());
        }
    }
}

impl ChannelSocket {
    fn open(index: u8, base_port: u16, network: Network, registry: &Registry) -> anyhow::Result<Self> {
        let port = match base_port {
            0 => 0,
            _ => base_port
                .checked_add(index.into())
                .context("each channel needs a port; choose a lower one")?,
        };
        let mut address = SocketAddrV4::new(Ipv4Addr::LOCALHOST, port);
        let mut socket = UdpSocket::bind(address.into())
            .with_context(|| format!("cannot bind UDP {address}; choose another port"))?;
        address.set_port(socket.local_addr()?.port());
        if network == Network::Multicast {
            socket2::SockRef::from(&socket).set_multicast_if_v4(&Ipv4Addr::LOCALHOST)?;
            socket.set_multicast_ttl_v4(0)?;
        }
        registry.register(&mut socket, Token(0), Interest::READABLE)?;
        Ok(Self { address, socket, index, network })
    }

    /// Unicast feeds go to the gateway's own port on other loopback addresses. While the gateway holds that port
    /// nobody else is given it, so no other program receives them and the listener always finds it free.
    pub fn feed(&self, stream: Stream, side: usize) -> SocketAddrV4 {
        let host = 1 + 2 * stream as u8 + side as u8;
        match self.network {
            Network::Unicast => SocketAddrV4::new(Ipv4Addr::new(127, 0, 1, host), self.address.port()),
            Network::Multicast => {
                SocketAddrV4::new(Ipv4Addr::new(239, 255, self.index, host), 4220 + 10 * stream as u16)
            }
        }
    }
}
