//! Opens stream connections. It blocks, so it never runs on the hot thread.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};
use std::time::Duration;

use super::failure::{Failure, with_advice};
use super::line_names::LineNames;
use crate::config::{self, EngineConfig};
use crate::engine::Sockets;
use crate::feed::limits::MESSAGE_BYTES;
use crate::feed::{Adapter, ConnectionSlot, Refusal, ShardPlan};
use crate::host::nic;
use crate::net::{
    AddressChooser, ConnectError, Connector, HttpClient, Stream, StreamOptions, TlsMode, Trust,
};
use crate::venue::websocket::{Symptom, Upgrade, WebSocketVenue};

/// For all of DNS, TCP, any proxy, TLS and the upgrade.
const TIMEOUT: Duration = Duration::from_secs(10);
const PROXY_VARIABLES: [&str; 6] =
    ["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy", "HTTP_PROXY", "http_proxy"];

/// A client for REST that takes the streams' route. The first call warns of proxy variables that have no effect.
pub(super) fn http_client(trust: &Trust, sockets: &Sockets) -> HttpClient {
    static WARNED: Once = Once::new();

    let is_set = |name: &&str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    // Names only, since a value may hold a password.
    let names = Vec::from_iter(PROXY_VARIABLES.into_iter().filter(is_set)).join(", ");
    if sockets.proxy().is_none() && !names.is_empty() {
        WARNED.call_once(|| {
            log::warn!(
                "the environment's proxy ({names}) is not used; to go through one, set connection.proxy"
            );
        });
    }
    HttpClient::new(trust).through(sockets.proxy())
}

pub(super) struct StreamConnector<V> {
    venue: Arc<V>,
    plan: ShardPlan,
    connector: Connector,
    /// One for each shard.
    choosers: Vec<Mutex<AddressChooser>>,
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
        let connector = Connector::new(trust, options).through(sockets.proxy());
        let choosers = (0..plan.max_line_count() / plan.lines_per_shard())
            .map(|_| AddressChooser::new(plan.lines_per_shard()).into())
            .collect();
        Self { venue, plan, connector, choosers, sockets, socket_options_logged: Once::new() }
    }

    /// Connects, and registers the socket with the loop, which spares the hot thread that system call.
    pub fn connect(&self, slot: ConnectionSlot) -> Result<Box<Stream>, Failure> {
        let Upgrade { url, headers } = self.venue.upgrade(self.plan.route_of_line(slot.line()));
        let headers = Vec::from_iter(headers.iter().map(|(name, value)| (*name, value.as_str())));
        let line = slot.line() % self.plan.lines_per_shard();
        let open = || {
            let choose = |addresses: &[SocketAddr]| self.chooser(slot).choose(line, addresses);
            let stream = self.connector.connect_choosing(&url, &headers, TIMEOUT, choose)?;
            let prepare = || Ok((stream.peer_address()?, self.prepare(stream, slot)?));
            prepare().map_err(|cause| ConnectError::Lost { step: "set-up", cause })
        };
        let (peer, stream) = open().map_err(|error| {
            self.chooser(slot).on_failed(line);
            self.explain(slot, &url, &error)
        })?;
        self.chooser(slot).on_connected(line);
        log::info!("{}: connected to {url}{} at {peer}; {}", self.line_name(slot), self.via(), stream.tls());
        self.socket_options_logged.call_once(|| {
            let level = if stream.granted().is_complete() { log::Level::Info } else { log::Level::Warn };
            log::log!(level, "{} sockets: {}", V::Adapter::RULES.name, stream.granted());
        });
        Ok(Box::new(stream))
    }

    fn chooser(&self, slot: ConnectionSlot) -> MutexGuard<'_, AddressChooser> {
        self.choosers[slot.line() / self.plan.lines_per_shard()]
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn line_name(&self, slot: ConnectionSlot) -> String {
        LineNames::new(V::Adapter::RULES.name, &self.plan).of(slot)
    }

    /// What follows the URL in a message.
    fn via(&self) -> String {
        self.sockets.proxy().map(|proxy| format!(" through the proxy {proxy}")).unwrap_or_default()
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
        let via = if matches!(error, ConnectError::Proxy(_)) { String::new() } else { self.via() };
        let message =
            format!("{}: {url}{via}: {}", self.line_name(slot), error.to_string().trim_end_matches('.'));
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
