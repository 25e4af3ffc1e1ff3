//! The sides that need no crate beyond spinfeed's own.

use std::io::{ErrorKind, Read};
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use serde_json::json;
use spinfeed::client::Options;
use spinfeed::internals::feed::Stream;
use spinfeed::internals::net::{READ_BYTES, crypto_provider};
use tungstenite::HandshakeError;
use tungstenite::protocol::WebSocketConfig;

use super::peer::{PeerSocket, Quotes, Reading};
use super::race::Track;
use super::rig::Rig;
use super::venue::{Link, Venue};

/// The engine as it comes, but for `engine.poll` and `engine.peek`.
pub fn spinfeed(track: &Track<'_>, poll: &str, reading: Reading) -> anyhow::Result<Rig> {
    let settings = json!({"cpu": track.cores.far, "poll": poll, "peek": reading == Reading::Peek});
    Rig::engine(&track.venue, &[Stream::BestBidAsk], track.path.engine_settings(settings), Options::new())
}

/// The floor: the same frames with no TLS, read directly.
pub fn plain_tcp(track: &Track<'_>, reading: Reading) -> anyhow::Result<Rig> {
    let listener = track.path.listen()?;
    let socket = track.path.connect(listener.local_addr()?)?;
    let run = move |quotes: &Quotes| run_plain_tcp(PeerSocket::new(socket, reading, quotes), quotes);
    Rig::peer(track.cores, run, || Ok(Link::new(listener.accept()?.0, None)?))
}

/// tungstenite over rustls.
pub fn tungstenite(track: &Track<'_>, reading: Reading) -> anyhow::Result<Rig> {
    let address = track.venue.address;
    let tls = ClientConnection::new(client_config(&track.venue)?, address.ip().into())?;
    let socket = track.path.connect(address)?;
    let run = move |quotes: &Quotes| {
        let stream = StreamOwned::new(tls, PeerSocket::new(socket, reading, quotes));
        let url = format!("wss://{address}/ws");
        let mut handshake = tungstenite::client::client_with_config(url, stream, Some(tungstenite_config()));
        while let Err(HandshakeError::Interrupted(unfinished)) = handshake {
            handshake = unfinished.handshake();
        }
        let (mut socket, _) = handshake.expect("the handshake failed");
        loop {
            match socket.read() {
                Ok(message) => quotes.publish(&message.into_data()),
                Err(tungstenite::Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => {}
                Err(_) => return,
            }
        }
    };
    Rig::peer(track.cores, run, || track.venue.accept())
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

fn run_plain_tcp(mut socket: PeerSocket<'_>, quotes: &Quotes) {
    let (mut buffer, mut kept) = (vec![0; READ_BYTES], 0);
    loop {
        let filled = match socket.read(&mut buffer[kept..]) {
            Ok(count @ 1..) => kept + count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => continue,
            _ => return,
        };
        let mut unread = &buffer[..filled];
        while let [_, len, rest @ ..] = unread
            && let Some((payload, rest)) = rest.split_at_checked(usize::from(*len))
        {
            quotes.publish(payload);
            unread = rest;
        }
        kept = unread.len();
        buffer.copy_within(filled - kept..filled, 0);
    }
}
