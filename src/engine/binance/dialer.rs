//! Opens stream connections. It blocks, so it never runs on the hot thread.

use std::io;
use std::os::fd::AsFd;
use std::sync::Once;

use super::Failure;
use super::journal::LineNames;
use crate::config::{self, EngineConfig};
use crate::engine::Sockets;
use crate::host::nic;
use crate::net::{ConnectError, Connector, Stream, StreamOptions, TlsMode, Trust};
use crate::venue::binance::limits::{CONNECT_TIMEOUT, MESSAGE_BYTES};
use crate::venue::binance::{ApiKey, BinanceConfig};
use crate::venue::binance::{Refusal, Seat, advice};

const KEY_HEADER: &str = "X-MBX-APIKEY";

pub(super) struct Dialer {
    connector: Connector,
    url: String,
    key: ApiKey,
    sockets: Sockets,
    names: LineNames,
    socket_options_logged: Once,
}

impl Dialer {
    pub fn new(
        binance: &BinanceConfig,
        engine: &EngineConfig,
        trust: &Trust,
        key: ApiKey,
        sockets: Sockets,
        names: LineNames,
    ) -> Self {
        let options = StreamOptions {
            tls: match engine.tls {
                config::TlsMode::InPlace => TlsMode::InPlace,
                config::TlsMode::Rustls => TlsMode::Rustls,
            },
            peek: engine.peek,
            max_message_bytes: MESSAGE_BYTES,
            socket: sockets.options(),
        };
        let (connector, url) = (Connector::new(trust, options), format!("{}/ws", binance.ws_base_url));
        Self { connector, url, key, sockets, names, socket_options_logged: Once::new() }
    }

    /// Connects, and registers the socket with the loop, which spares the hot thread that system call.
    pub fn dial(&self, seat: Seat) -> Result<Box<Stream>, Failure> {
        let open = || {
            let stream =
                self.connector.connect(&self.url, &[(KEY_HEADER, self.key.expose())], CONNECT_TIMEOUT)?;
            self.prepare(stream, seat).map_err(|cause| ConnectError::Lost { step: "set-up", cause })
        };
        let stream = open().map_err(|error| self.explain(seat, &error))?;
        self.socket_options_logged.call_once(|| {
            let level = if stream.granted().is_complete() { log::Level::Info } else { log::Level::Warn };
            log::log!(level, "Binance: connected to {}; {}", self.url, stream.granted());
        });
        Ok(Box::new(stream))
    }

    fn prepare(&self, mut stream: Stream, seat: Seat) -> io::Result<Stream> {
        let interface = nic::with_address(stream.local_address()?);
        self.sockets.watch(interface.as_deref());
        stream.set_nic_clock(self.sockets.nic_clock(interface.as_deref(), &stream));
        self.sockets.register(&stream.as_fd(), seat.0, Stream::INTEREST)?;
        Ok(stream)
    }

    fn explain(&self, seat: Seat, error: &ConnectError) -> Failure {
        let refusal = match *error {
            ConnectError::Refused { status, retry_after, .. } => Some(Refusal { status, retry_after }),
            _ => None,
        };
        let advice = refusal.map_or("", |refusal| advice::for_stream(refusal.status));
        let cause = error.to_string();
        Failure {
            message: format!(
                "{}: {}: {}{advice}",
                self.names.of(seat),
                self.url,
                cause.trim_end_matches('.')
            ),
            refusal,
            is_permanent: error.is_permanent() || refusal.is_some_and(Refusal::is_permanent),
        }
    }
}
