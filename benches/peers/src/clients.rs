//! Other WebSocket clients, each spinning directly on its socket, as its own stream traits allow.

use std::io::{self, ErrorKind, Read, Write};
use std::pin::Pin;
use std::task::{Context, Poll};

use boomnet::stream::tls::{IntoTlsStream, TlsConfigExt};
use boomnet::stream::{ConnectionInfo, ConnectionInfoProvider};
use boomnet::ws::{Websocket, WebsocketFrame};
use futures_util::StreamExt;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::support::baselines::{client_config, tungstenite_config};
use crate::support::peer::{PeerSocket, Quotes, Reading};
use crate::support::race::Track;
use crate::support::rig::Rig;

/// As with its direct selector, which is its quickest.
pub fn boomnet(track: &Track<'_>, reading: Reading) -> anyhow::Result<Rig> {
    let address = track.venue.address;
    let socket = track.path.connect(address)?;
    let run = move |quotes: &Quotes| {
        let info = ConnectionInfo::new(address.ip().to_string(), address.port());
        // It brings its own version of rustls, with no way to add a root. The handshake is not measured.
        let tls = BoomnetSocket(PeerSocket::new(socket, reading, quotes), info)
            .into_tls_stream_with_config(|config| config.with_no_cert_verification());
        let mut socket = Websocket::new(tls.expect("bad TLS configuration"), "/ws");
        while let Ok(batch) = socket.read_batch() {
            for frame in batch {
                match frame {
                    Ok(WebsocketFrame::Binary(true, payload)) => quotes.publish(payload),
                    Ok(_) => {}
                    Err(_) => return,
                }
            }
        }
    };
    Rig::peer(track.cores, run, || track.venue.accept())
}

/// On a single-threaded runtime that never parks, and has no reactor in the way.
pub fn tokio_tungstenite(track: &Track<'_>, reading: Reading) -> anyhow::Result<Rig> {
    let (address, connector) =
        (track.venue.address, tokio_rustls::TlsConnector::from(client_config(&track.venue)?));
    let (socket, runtime) =
        (track.path.connect(address)?, tokio::runtime::Builder::new_current_thread().build()?);
    let session = async move |quotes: &Quotes| {
        let socket = TokioSocket { socket: PeerSocket::new(socket, reading, quotes), has_just_read: false };
        let tls = connector.connect(address.ip().into(), socket).await?;
        let (url, config) = (format!("wss://{address}/ws"), Some(tungstenite_config()));
        let (mut socket, _) = tokio_tungstenite::client_async_with_config(url, tls, config).await?;
        while let Some(Ok(message)) = socket.next().await {
            quotes.publish(&message.into_data());
        }
        anyhow::Ok(())
    };
    let run = move |quotes: &Quotes| runtime.block_on(session(quotes)).expect("the handshake failed");
    Rig::peer(track.cores, run, || track.venue.accept())
}

#[derive(Debug)]
struct BoomnetSocket<'a>(PeerSocket<'a>, ConnectionInfo);

impl Read for BoomnetSocket<'_> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for BoomnetSocket<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl ConnectionInfoProvider for BoomnetSocket<'_> {
    fn connection_info(&self) -> &ConnectionInfo {
        &self.1
    }
}

struct TokioSocket<'a> {
    socket: PeerSocket<'a>,
    has_just_read: bool,
}

impl AsyncRead for TokioSocket<'_> {
    #[inline]
    fn poll_read(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // tokio-rustls reads until the socket is empty before it hands anything over. This spares it that read.
        let outcome = match self.has_just_read {
            true => Err(ErrorKind::WouldBlock.into()),
            false => self.socket.read(buffer.initialize_unfilled()),
        };
        self.has_just_read = outcome.is_ok();
        spin(outcome, task).map_ok(|count| buffer.advance(count))
    }
}

impl AsyncWrite for TokioSocket<'_> {
    fn poll_write(mut self: Pin<&mut Self>, task: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        spin(self.socket.write(bytes), task)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// A task that would block is woken at once.
#[inline]
fn spin(outcome: io::Result<usize>, task: &Context<'_>) -> Poll<io::Result<usize>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => {
            task.waker().wake_by_ref();
            Poll::Pending
        }
        outcome => Poll::Ready(outcome),
    }
}
