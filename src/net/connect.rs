//! Opening a connection: DNS, TCP, any proxy, TLS and the upgrade, blocking, under one deadline.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::client::Resumption;
use rustls::crypto::CryptoProvider;
use rustls::{ClientConfig, RootCertStore};

use super::dial::{DeadlineSocket, dial};
use super::handshake::{self, Upgrade};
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
    pub fn establish(
        &self,
        transport: impl std::io::Read + std::io::Write,
        url: &str,
    ) -> Result<super::Session, ConnectError> {
        handshake::establish(transport, &self.config, &Upgrade::new(url, &[])?, &self.options)
            .map(|(session, _)| session)
    }
}
