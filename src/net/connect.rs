//! Opening a connection: DNS, TCP, any proxy, TLS and the upgrade, blocking, under one deadline.

use std::io::{self, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rustls::client::Resumption;
use rustls::crypto::CryptoProvider;
use rustls::{ClientConfig, RootCertStore};
use socket2::{Domain, Socket, Type};

use super::handshake::{self, Upgrade};
use super::socket::{self, Granted, SocketOptions};
use super::trust::{Trust, crypto_provider};
use super::{ConnectError, Proxy, Stream, StreamOptions, TlsMode};

/// Opens WebSockets. Cheap to clone.
#[derive(Clone)]
pub struct Connector {
    config: Arc<ClientConfig>,
    options: StreamOptions,
    proxy: Option<Proxy>,
}

impl Connector {
    /// A connector that verifies servers against `trust`.
    pub fn new(trust: &Trust, options: StreamOptions) -> Self {
        Self::with_provider(trust, options, crypto_provider())
    }

    /// The same, offering the suites of `provider`.
    pub fn with_provider(trust: &Trust, options: StreamOptions, provider: Arc<CryptoProvider>) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(trust.roots().iter().cloned());
        let mut config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .expect("ring has suites for TLS 1.2 and 1.3")
            .with_root_certificates(roots)
            .with_no_client_auth();
        config.enable_secret_extraction = options.tls == TlsMode::InPlace;
        // Connections are few and long, so each can afford to verify the certificate afresh.
        config.resumption = Resumption::disabled();
        Self { config: Arc::new(config), options, proxy: None }
    }

    /// Has every connection go through `proxy`, if there is one.
    pub fn through(self, proxy: Option<&Proxy>) -> Self {
        Self { proxy: proxy.cloned(), ..self }
    }

    /// As [`connect_choosing`](Self::connect_choosing), in the resolver's order.
    #[cfg(feature = "internals")]
    pub fn connect(
        &self,
        url: &str,
        headers: &[(&str, &str)],
        timeout: Duration,
    ) -> Result<Stream, ConnectError> {
        self.connect_choosing(url, headers, timeout, |addresses| addresses[0])
    }

    /// Connects to a `wss://` URL, adding `headers` to the upgrade request. Blocks for at most `timeout`.
    ///
    /// `choose` picks one of the addresses not yet tried, until one accepts. With a proxy they are the proxy's.
    pub fn connect_choosing(
        &self,
        url: &str,
        headers: &[(&str, &str)],
        timeout: Duration,
        choose: impl FnMut(&[SocketAddr]) -> SocketAddr,
    ) -> Result<Stream, ConnectError> {
        let deadline = Instant::now() + timeout;
        let upgrade = Upgrade::new(url, headers)?;
        let target = (upgrade.host.as_str(), upgrade.port);
        let (socket, granted) = match &self.proxy {
            Some(proxy) => proxy.tunnel(target, &self.options.socket, deadline, choose)?,
            None => dial(target, &self.options.socket, deadline, choose)?,
        };
        let (session, tls) = handshake::establish(
            DeadlineSocket { socket: &socket, deadline },
            &self.config,
            &upgrade,
            &self.options,
        )?;
        Stream::new(socket, session, self.options.peek, granted, tls)
            .map_err(|cause| ConnectError::from_io("set-up", cause))
    }

    /// The same handshakes over any blocking transport.
    #[cfg(feature = "internals")]
    pub fn establish(&self, transport: impl Read + Write, url: &str) -> Result<super::Session, ConnectError> {
        handshake::establish(transport, &self.config, &Upgrade::new(url, &[])?, &self.options)
            .map(|(session, _)| session)
    }
}

/// Resolves the name afresh, and opens a TCP connection.
pub(super) fn dial(
    (host, port): (&str, u16),
    options: &SocketOptions,
    deadline: Instant,
    choose: impl FnMut(&[SocketAddr]) -> SocketAddr,
) -> Result<(TcpStream, Granted), ConnectError> {
    connect_any(resolve(host, port, deadline)?, options, deadline, choose)
}

fn resolve(host: &str, port: u16, deadline: Instant) -> Result<Vec<SocketAddr>, ConnectError> {
    if let Ok(address) = host.parse::<IpAddr>() {
        return Ok(vec![SocketAddr::new(address, port)]);
    }
    let failed = |cause| ConnectError::Resolve { host: host.into(), cause };
    // getaddrinfo takes no deadline, so it runs on a thread that can be left to finish alone.
    let (sender, receiver) = mpsc::channel();
    let name = (host.to_owned(), port);
    let lookup = move || drop(sender.send(name.to_socket_addrs()));
    thread::Builder::new().name("resolve".into()).spawn(lookup).map_err(failed)?;
    let answer = receiver.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    Ok(answer.map_err(|_| ConnectError::Timeout("the DNS look-up"))?.map_err(failed)?.collect())
}

/// Tries each address in turn. Each has a share of the time left, so that a silent one cannot use it all.
fn connect_any(
    mut untried: Vec<SocketAddr>,
    options: &SocketOptions,
    deadline: Instant,
    mut choose: impl FnMut(&[SocketAddr]) -> SocketAddr,
) -> Result<(TcpStream, Granted), ConnectError> {
    let mut failures = Vec::new();
    while !untried.is_empty() {
        let address = choose(&untried);
        let attempt = || {
            let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
            let granted = socket::tune(&socket, options);
            socket.connect_timeout(&address.into(), time_left(deadline)? / untried.len() as u32)?;
            io::Result::Ok((socket.into(), granted))
        };
        match attempt() {
            Ok(connected) => return Ok(connected),
            Err(error) => failures.push(format!("{address}: {error}")),
        }
        untried.retain(|&other| other != address);
    }
    Err(ConnectError::Unreachable(failures.join("; ")))
}

fn time_left(deadline: Instant) -> io::Result<Duration> {
    let left = deadline.saturating_duration_since(Instant::now());
    if left.is_zero() { Err(io::ErrorKind::TimedOut.into()) } else { Ok(left) }
}

/// A blocking socket on which every call ends by one deadline, however the server spaces its bytes.
pub(super) struct DeadlineSocket<'a> {
    pub socket: &'a TcpStream,
    pub deadline: Instant,
}

impl Read for DeadlineSocket<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.socket.set_read_timeout(Some(time_left(self.deadline)?))?;
        self.socket.read(buffer)
    }
}

impl Write for DeadlineSocket<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.set_write_timeout(Some(time_left(self.deadline)?))?;
        self.socket.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_dead_address_does_not_hide_a_live_one() {
        // Bound but not listening: it refuses, and no other test can take the port.
        let dead = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        dead.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        let dead = dead.local_addr().unwrap().as_socket().unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let live = listener.local_addr().unwrap();
        let deadline = Instant::now() + Duration::from_secs(30);
        let last = |untried: &[SocketAddr]| untried[untried.len() - 1];

        let (socket, _) = connect_any(vec![live, dead], &SocketOptions::default(), deadline, last).unwrap();
        assert_eq!(socket.peer_addr().unwrap(), live);
        let error =
            connect_any(vec![dead], &SocketOptions::default(), deadline, last).unwrap_err().to_string();
        assert!(error.contains(&format!("{dead}: Connection refused")), "{error}");
    }
}
