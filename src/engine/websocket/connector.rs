//! Opens stream connections. It blocks, so it never runs on the hot thread.

use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, Once};
use std::time::Duration;

use super::failure::{Failure, with_advice};
use super::line_names::LineNames;
use crate::config::{self, EngineConfig};
use crate::engine::Sockets;
use crate::feed::limits::MESSAGE_BYTES;
use crate::feed::{Adapter, ConnectionSlot, Refusal, ShardPlan};
use crate::host::nic;
use crate::net::{ConnectError, Connector, Stream, StreamOptions, TlsMode, Trust};
use crate::venue::websocket::{Symptom, Upgrade, WebSocketVenue};

/// For all of DNS, TCP, TLS and the upgrade.
const TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct StreamConnector<V> {
    venue: Arc<V>,
    plan: ShardPlan,
    connector: Connector,
    sockets: Sockets,
    socket_options_logged: Once,
}

impl<V: WebSocketVenue> StreamConnector<V> {
    pub fn new(
        venue: Arc<V>,
        plan: ShardPlan,
        engine: &EngineConfig,
        trust: &Trust,
        sockets: Sockets,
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
        let connector = Connector::new(trust, options);
        Self { venue, plan, connector, sockets, socket_options_logged: Once::new() }
    }

    /// Connects, and registers the socket with the loop, which spares the hot thread that system call.
    pub fn connect(&self, slot: ConnectionSlot) -> Result<Box<Stream>, Failure> {
        let Upgrade { url, headers } = self.venue.upgrade(self.plan.route_of_line(slot.line()));
        let headers = Vec::from_iter(headers.iter().map(|(name, value)| (*name, value.as_str())));
        let open = || {
            let stream = self.connector.connect(&url, &headers, TIMEOUT)?;
            self.prepare(stream, slot).map_err(|cause| ConnectError::Lost { step: "set-up", cause })
        };
        let stream = open().map_err(|error| self.explain(slot, &url, &error))?;
        self.socket_options_logged.call_once(|| {
            let level = if stream.granted().is_complete() { log::Level::Info } else { log::Level::Warn };
            log::log!(level, "{}: connected to {url}; {}", V::Adapter::RULES.name, stream.granted());
        });
        Ok(Box::new(stream))
    }

    fn prepare(&self, mut stream: Stream, slot: ConnectionSlot) -> io::Result<Stream> {
        let interface = nic::with_address(stream.local_address()?);
        self.sockets.watch(interface.as_deref());
        stream.set_nic_clock(self.sockets.nic_clock(interface.as_deref(), &stream));
        self.sockets.register(&stream.as_fd(), slot.0, Stream::INTEREST)?;
        Ok(stream)
    }

    fn explain(&self, slot: ConnectionSlot, url: &str, error: &ConnectError) -> Failure {
        let refusal = match *error {
            ConnectError::Refused { status, retry_after, .. } => Some(Refusal { status, retry_after }),
            _ => None,
        };
        let line = LineNames::new(V::Adapter::RULES.name, &self.plan).of(slot);
        let message = format!("{line}: {url}: {}", error.to_string().trim_end_matches('.'));
        Failure {
            message: with_advice(
                message,
                refusal.and_then(|it| V::advice(Symptom::UpgradeStatus(it.status))),
            ),
            refusal,
            is_permanent: error.is_permanent() || refusal.is_some_and(Refusal::is_permanent),
        }
    }
}
