//! Runs ureq over [`Proxy`]'s tunnel, so that REST and streams share one `CONNECT`, with its limits and errors.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use rustix::io::Errno;
use rustix::net::RecvFlags;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, RustlsConnector, Transport,
};
use ureq::{Agent, Error};

use super::dial::DeadlineSocket;
use super::{Proxy, SocketOptions};

/// Stands in for ureq's "never", which no `Instant` can hold.
const LONGEST_WAIT: Duration = Duration::from_hours(24);

pub(super) fn agent(config: Config, proxy: Proxy) -> Agent {
    Agent::with_parts(config, TunnelConnector(proxy).chain(RustlsConnector::default()), NoLookup)
}

/// The proxy resolves the name, which this host may be unable to.
#[derive(Debug)]
struct NoLookup;

#[derive(Debug)]
struct TunnelConnector(Proxy);

#[derive(Debug)]
struct Tunnel {
    socket: TcpStream,
    buffers: LazyBuffers,
}

impl Resolver for NoLookup {
    fn resolve(&self, _: &Uri, _: &Config, _: NextTimeout) -> Result<ResolvedSocketAddrs, Error> {
        Ok(self.empty())
    }
}

impl Connector for TunnelConnector {
    type Out = Tunnel;

    fn connect(&self, details: &ConnectionDetails<'_>, _: Option<()>) -> Result<Option<Tunnel>, Error> {
        let host = details.uri.host().ok_or_else(|| Error::BadUri("no host".into()))?;
        let target = (host.trim_matches(['[', ']']), details.uri.port_u16().unwrap_or(443));
        let first = |addresses: &[SocketAddr]| addresses[0];
        let tunnel = self.0.tunnel(target, &SocketOptions::default(), deadline(details.timeout), first);
        let (socket, _) = tunnel.map_err(|error| Error::Other(error.into()))?;
        let buffers =
            LazyBuffers::new(details.config.input_buffer_size(), details.config.output_buffer_size());
        Ok(Some(Tunnel { socket, buffers }))
    }
}

impl Transport for Tunnel {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let mut socket = DeadlineSocket { socket: &self.socket, deadline: deadline(timeout) };
        socket.write_all(&self.buffers.output()[..amount]).map_err(|error| to_ureq(error, timeout))
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        let mut socket = DeadlineSocket { socket: &self.socket, deadline: deadline(timeout) };
        let count = loop {
            match socket.read(self.buffers.input_append_buf()) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => break outcome.map_err(|error| to_ureq(error, timeout))?,
            }
        };
        self.buffers.input_appended(count);
        Ok(count > 0)
    }

    /// An idle connection that has anything to read, even its end, is not fit for another request.
    fn is_open(&mut self) -> bool {
        rustix::net::recv(&self.socket, &mut [0; 1], RecvFlags::PEEK | RecvFlags::DONTWAIT)
            == Err(Errno::AGAIN)
    }
}

fn deadline(timeout: NextTimeout) -> Instant {
    Instant::now() + LONGEST_WAIT.min(*timeout.after)
}

fn to_ureq(error: io::Error, timeout: NextTimeout) -> Error {
    match error.kind() {
        io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock => Error::Timeout(timeout.reason),
        _ => error.into(),
    }
}
