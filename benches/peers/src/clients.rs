//! Other WebSocket clients, each set up for latency as its documentation advises.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::time::Duration;

use boomnet::service::select::Selectable;
use boomnet::stream::mio::IntoMioStream;
use boomnet::stream::tcp::TcpStream;
use boomnet::stream::tls::{IntoTlsStream, TlsConfigExt, TlsStream};
use boomnet::stream::{ConnectionInfo, ConnectionInfoProvider};
use boomnet::ws::{Websocket, WebsocketFrame};
use futures_util::StreamExt;
use mio::{Events, Interest, Poll, Token};

use crate::support::baselines::{client_config, connect, tungstenite_config};
use crate::support::cores::Cores;
use crate::support::rig::{Quotes, Rig};
use crate::support::venue::Venue;

/// boomnet spinning on the socket itself, as with its direct selector.
pub fn boomnet_direct(venue: &Venue, cores: Cores) -> anyhow::Result<Rig> {
    let socket = boomnet_socket(venue.address)?;
    let run = |quotes: &mut Quotes| {
        let mut socket = boomnet_websocket(socket);
        while read_batch(&mut socket, quotes).is_ok() {}
    };
    Rig::peer(cores, run, || venue.accept())
}

/// boomnet spinning on mio, as with its mio selector.
pub fn boomnet_on_mio(venue: &Venue, cores: Cores) -> anyhow::Result<Rig> {
    let mut socket = boomnet_socket(venue.address)?.into_mio_stream();
    let (mut poll, mut events) = (Poll::new()?, Events::with_capacity(1));
    poll.registry().register(&mut socket, Token(0), Interest::READABLE)?;
    while !socket.connected()? {}
    socket.make_writable()?;
    let run = move |quotes: &mut Quotes| {
        let mut socket = boomnet_websocket(socket);
        while let Ok(count) = read_batch(&mut socket, quotes) {
            if count == 0 && poll.poll(&mut events, Some(Duration::ZERO)).is_ok() && !events.is_empty() {
                socket.make_readable().expect("it only sets a flag");
            }
        }
    };
    Rig::peer(cores, run, || venue.accept())
}

/// On a single-threaded runtime, which spares it a hand-over between threads.
pub fn tokio_tungstenite(venue: &Venue, cores: Cores) -> anyhow::Result<Rig> {
    let (address, connector) = (venue.address, tokio_rustls::TlsConnector::from(client_config(venue)?));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let session = async move |quotes: &mut Quotes| {
        let socket = connect(address);
        socket.set_nonblocking(true)?;
        let tls = connector.connect(address.ip().into(), tokio::net::TcpStream::from_std(socket)?).await?;
        let (url, config) = (format!("wss://{address}/ws"), Some(tungstenite_config()));
        let (mut socket, _) = tokio_tungstenite::client_async_with_config(url, tls, config).await?;
        while let Some(Ok(message)) = socket.next().await {
            let recv_ns = quotes.begin_read();
            quotes.publish(&message.into_data(), recv_ns);
        }
        anyhow::Ok(())
    };
    let run = move |quotes: &mut Quotes| runtime.block_on(session(quotes)).expect("the handshake failed");
    Rig::peer(cores, run, || venue.accept())
}

fn boomnet_socket(address: SocketAddr) -> std::io::Result<TcpStream> {
    ConnectionInfo::new(address.ip().to_string(), address.port()).into_tcp_stream()
}

/// It brings its own version of rustls, with no way to add a root. The handshake is not measured.
fn boomnet_websocket<S>(socket: S) -> Websocket<TlsStream<S>>
where
    S: Read + Write + ConnectionInfoProvider + std::fmt::Debug,
{
    let tls = socket.into_tls_stream_with_config(|config| config.with_no_cert_verification());
    Websocket::new(tls.expect("bad TLS configuration"), "/ws")
}

#[inline]
fn read_batch<S: Read + Write>(
    socket: &mut Websocket<TlsStream<S>>,
    quotes: &mut Quotes,
) -> Result<usize, boomnet::ws::Error> {
    let (mut count, mut recv_ns) = (0, None);
    for frame in socket.read_batch()? {
        if let WebsocketFrame::Binary(true, payload) = frame? {
            let recv_ns = *recv_ns.get_or_insert_with(|| quotes.begin_read());
            quotes.publish(payload, recv_ns);
            count += 1;
        }
    }
    Ok(count)
}
