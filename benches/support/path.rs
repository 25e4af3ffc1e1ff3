//! The way from the venue to the handler, and the socket options that every side gets on it.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsFd;

use serde_json::{Value, json};
use spinfeed::internals::net::{SocketOptions, socket};

use super::network::{FAR_ADDRESS, Veth, in_own_network};

const BUSY_POLL_US: u32 = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathKind {
    /// The venue's write carries a packet all the way to the socket.
    Loopback,
    /// The same over a veth pair, which AF_XDP can attach to.
    Veth,
    /// A veth pair with NAPI and deferred interrupts. The handler busy-polls, and so does the kernel's receive
    /// work on its own core, as with a NIC.
    Napi,
}

pub struct Path {
    pub kind: PathKind,
    veth: Option<Veth>,
}

impl PathKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Loopback => "loopback",
            Self::Veth => "veth",
            Self::Napi => "NAPI",
        }
    }

    /// Runs `work` on a new path of this kind. All but loopback need root. The path lasts as long as it is kept.
    pub fn with<T: Send>(self, work: impl FnOnce(Path) -> T + Send) -> T {
        let over = |veth| work(Path { kind: self, veth });
        match self {
            Self::Loopback => over(None),
            Self::Veth => in_own_network(|| over(Some(Veth::new(1)))),
            Self::Napi => in_own_network(|| over(Some(Veth::new(1).with_napi().with_deferred_interrupts()))),
        }
    }
}

impl Path {
    pub const LOOPBACK: Self = Self { kind: PathKind::Loopback, veth: None };

    /// Opens a socket at the venue's end, given the address there.
    pub fn at_venue<T: Send>(&self, open: impl FnOnce(Ipv4Addr) -> T + Send) -> T {
        match &self.veth {
            Some(veth) => veth.on_far_side(|| open(FAR_ADDRESS)),
            None => open(Ipv4Addr::LOCALHOST),
        }
    }

    pub fn listen(&self) -> io::Result<TcpListener> {
        self.at_venue(|address| TcpListener::bind((address, 0)))
    }

    /// A peer's connection, set up as the engine sets up its own.
    pub fn connect(&self, address: SocketAddr) -> io::Result<TcpStream> {
        let stream = TcpStream::connect(address)?;
        self.tune(&stream);
        stream.set_nonblocking(true).map(|()| stream)
    }

    pub fn tune(&self, peer_socket: &impl AsFd) {
        let busy_poll_us = (self.kind == PathKind::Napi).then_some(BUSY_POLL_US);
        let granted = socket::tune(peer_socket, &SocketOptions { busy_poll_us, ..SocketOptions::default() });
        assert!(granted.is_complete(), "{granted}");
    }

    /// An `engine` section, with what this path calls for added.
    pub fn engine_settings(&self, mut settings: Value) -> Value {
        settings["busy_poll_us"] = json!(if self.kind == PathKind::Napi { BUSY_POLL_US } else { 0 });
        settings
    }
}
