//! The sides that need no crate beyond spinfeed's own.

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use rustix::net::{RecvFlags, recv};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use serde_json::json;
use spinfeed::client::Options;
use spinfeed::internals::net::{READ_BYTES, crypto_provider};
use spinfeed::internals::sim::binance::Stream;
use tungstenite::protocol::WebSocketConfig;

use super::cores::Cores;
use super::rig::{Quotes, Rig};
use super::venue::{Link, Venue};

/// The engine as it comes, but for `peek`.
pub fn spinfeed(venue: &Venue, cores: Cores, peek: bool) -> anyhow::Result<Rig> {
    Rig::engine(venue, &[Stream::BestBidAsk], json!({"cpu": cores.far, "peek": peek}), Options::new())
}

/// The floor: the same frames with no TLS, received as the engine receives them.
pub fn plain_tcp(cores: Cores, peek: bool) -> anyhow::Result<Rig> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let socket = connect(listener.local_addr()?);
    let accept = || Ok(Link::new(listener.accept()?.0, None)?);
    Rig::peer(cores, move |quotes| run_plain_tcp(&socket, peek, quotes), accept)
}

/// tungstenite over rustls, spinning on mio.
pub fn tungstenite(venue: &Venue, cores: Cores) -> anyhow::Result<Rig> {
    let (address, config) = (venue.address, client_config(venue)?);
    Rig::peer(cores, move |quotes| run_tungstenite(address, config, quotes), || venue.accept())
}

pub fn client_config(venue: &Venue) -> anyhow::Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(venue.ca_pem.as_bytes())?)?;
    let config =
        ClientConfig::builder_with_provider(crypto_provider()).with_safe_default_protocol_versions()?;
    Ok(Arc::new(config.with_root_certificates(roots).with_no_client_auth()))
}

/// tungstenite clears its read buffer before each read, and rustls gives it 4 KiB at a time at most.
pub fn tungstenite_config() -> WebSocketConfig {
    WebSocketConfig::default().read_buffer_size(4096)
}

pub fn connect(address: SocketAddr) -> TcpStream {
    let socket = TcpStream::connect(address).expect("cannot reach the venue");
    socket.set_nodelay(true).expect("cannot set TCP_NODELAY");
    socket
}

fn run_plain_tcp(socket: &TcpStream, peek: bool, quotes: &mut Quotes) {
    let flags = if peek { RecvFlags::PEEK } else { RecvFlags::empty() };
    let (mut readiness, mut buffer, mut kept) = (Readiness::of(socket), vec![0; READ_BYTES], 0);
    loop {
        let count = match recv(socket, &mut buffer[kept..], flags) {
            Ok((count @ 1.., _)) => count,
            Err(rustix::io::Errno::AGAIN) => {
                readiness.spin();
                continue;
            }
            _ => return,
        };
        let (recv_ns, filled) = (quotes.begin_read(), kept + count);
        let mut unread = &buffer[..filled];
        while let [_, len, rest @ ..] = unread
            && let Some((payload, rest)) = rest.split_at_checked(usize::from(*len))
        {
            quotes.publish(payload, recv_ns);
            unread = rest;
        }
        kept = unread.len();
        buffer.copy_within(filled - kept..filled, 0);
        if peek {
            assert_eq!(recv(socket, &mut buffer[..count], RecvFlags::TRUNC), Ok((count, count)));
        }
    }
}

fn run_tungstenite(address: SocketAddr, config: Arc<ClientConfig>, quotes: &mut Quotes) {
    let tls = ClientConnection::new(config, address.ip().into()).expect("bad TLS configuration");
    let (url, stream) = (format!("wss://{address}/ws"), StreamOwned::new(tls, connect(address)));
    let handshake = tungstenite::client::client_with_config(url, stream, Some(tungstenite_config()));
    let (mut socket, _) = handshake.expect("the handshake failed");
    let (mut readiness, mut recv_ns) = (Readiness::of(&socket.get_ref().sock), quotes.begin_read());
    loop {
        match socket.read() {
            Ok(message) => quotes.publish(&message.into_data(), recv_ns),
            Err(tungstenite::Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => {
                readiness.spin();
                recv_ns = quotes.begin_read();
            }
            Err(_) => return,
        }
    }
}

struct Readiness(Poll, Events);

impl Readiness {
    fn of(socket: &TcpStream) -> Self {
        let poll = Poll::new().expect("cannot make a poll");
        socket
            .set_nonblocking(true)
            .and_then(|()| {
                poll.registry().register(&mut SourceFd(&socket.as_raw_fd()), Token(0), Interest::READABLE)
            })
            .expect("cannot register the socket");
        Self(poll, Events::with_capacity(1))
    }

    fn spin(&mut self) {
        while self.0.poll(&mut self.1, Some(Duration::ZERO)).is_err() || self.1.is_empty() {}
    }
}
