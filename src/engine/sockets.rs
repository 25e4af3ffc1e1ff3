//! What a feed does with each socket that it opens, off the hot thread.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

use super::nics::Nics;
use super::poller::Poller;
use crate::config::{EngineConfig, ProxyConfig};
use crate::net::{NicClockOffset, Proxy, SocketOptions};

/// A token is a feed's index above a socket's.
const SOCKET_BITS: u32 = 24;

/// One feed's share of the loop's poll.
#[derive(Debug)]
pub struct Sockets {
    /// `None` with `poll: direct`.
    registry: Option<Registry>,
    feed_index: usize,
    options: SocketOptions,
    proxy: Option<Proxy>,
    wants_nic_time: bool,
    nics: Nics,
}

impl Sockets {
    pub(super) fn new(
        engine: &EngineConfig,
        proxy: Option<&ProxyConfig>,
        poller: &Poller,
        nics: &Nics,
        feed_index: usize,
    ) -> io::Result<Self> {
        let options = SocketOptions {
            receive_buffer_bytes: engine.receive_buffer_bytes,
            busy_poll_us: Some(engine.busy_poll_us).filter(|&micros| micros > 0),
            // The kernel's time is what a NIC's is checked against.
            timestamps: engine.kernel_timestamps || engine.hardware_timestamps,
        };
        let registry = poller.registry().map(Registry::try_clone).transpose()?;
        Ok(Self {
            registry,
            feed_index,
            options,
            proxy: proxy.map(|it| Proxy::new(&it.host, it.port, it.credentials.as_deref())),
            wants_nic_time: engine.hardware_timestamps,
            nics: nics.clone(),
        })
    }

    /// What the configuration asks of a market-data socket.
    pub fn options(&self) -> SocketOptions {
        self.options
    }

    /// The proxy that TCP connections go through.
    pub fn proxy(&self) -> Option<&Proxy> {
        self.proxy.as_ref()
    }

    /// Has the socket's events reach [`Feed::on_ready`](super::Feed::on_ready) as `index`, until it is closed.
    /// With `poll: direct` there are none.
    pub fn register(&self, socket: &impl AsRawFd, index: usize, interest: Interest) -> io::Result<()> {
        assert!(index >> SOCKET_BITS == 0);
        let token = Token(self.feed_index << SOCKET_BITS | index);
        self.registry
            .iter()
            .try_for_each(|it| it.register(&mut SourceFd(&socket.as_raw_fd()), token, interest))
    }

    /// Says that market data arrives on this interface, if it is known, so that its settings are watched.
    pub fn watch(&self, interface: Option<&str>) {
        interface.into_iter().for_each(|name| self.nics.add(name));
    }

    /// Has the socket take hardware timestamps, if they are wanted and can be had, and gives their clock.
    pub fn nic_clock(&self, interface: Option<&str>, socket: &impl AsFd) -> Option<Arc<NicClockOffset>> {
        self.wants_nic_time.then(|| self.nics.enable_timestamps(interface, socket))?
    }

    /// A token's feed and socket.
    #[inline]
    pub(super) fn owner(Token(token): Token) -> (usize, usize) {
        (token >> SOCKET_BITS, token & ((1 << SOCKET_BITS) - 1))
    }
}
