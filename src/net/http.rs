//! Blocking HTTPS GET, for a background thread.

use std::io::Read;
use std::time::Duration;

use ureq::Agent;
use ureq::http::HeaderMap;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::trust::{CERTIFICATE_REMEDY, Trust, crypto_provider};
use super::{Proxy, ProxyError, http_tunnel};

/// A client that keeps connections alive, follows no redirect and ignores the environment's proxy variables.
/// Clones share connections.
#[derive(Clone)]
pub struct HttpClient {
    agent: Agent,
    proxy: Option<Proxy>,
}

/// A reply, of any status.
#[derive(Debug)]
pub struct HttpResponse {
    /// The status code.
    pub status: u16,
    /// The wait that `Retry-After` asks for.
    pub retry_after: Option<Duration>,
    /// The body, decompressed. That of a refusal may be cut short.
    pub body: Vec<u8>,
    headers: HeaderMap,
}

/// No whole reply came.
#[derive(Debug, thiserror::Error)]
pub enum HttpError {
    /// The URL is not a valid `https://` one.
    #[error("{0:?} is not a valid https:// URL")]
    Url(String),
    /// The server's certificate was refused.
    #[error("{0}; {CERTIFICATE_REMEDY}")]
    Certificate(rustls::Error),
    /// The deadline passed.
    #[error("no whole reply within {0:?}")]
    Timeout(Duration),
    /// The body, decompressed, is longer than this.
    #[error("the reply is over the limit of {0} bytes")]
    TooLarge(usize),
    /// The proxy opened no tunnel, so the server had no say.
    #[error(transparent)]
    Proxy(ProxyError),
    /// Another failure, inside this proxy's tunnel.
    #[error("through the proxy {0}: {1}")]
    Tunnelled(Proxy, Box<HttpError>),
    /// DNS, TCP, TLS or HTTP failed.
    #[error("{0}")]
    Transport(ureq::Error),
}

impl HttpClient {
    /// A client that verifies servers against `trust`.
    pub fn new(trust: &Trust) -> Self {
        let roots: Vec<_> = trust.roots().iter().map(|root| Certificate::from_der(root).to_owned()).collect();
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::Specific(roots.into()))
            .unversioned_rustls_crypto_provider(crypto_provider())
            .build();
        let config = Agent::config_builder()
            .tls_config(tls)
            .https_only(true)
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("spinfeed/", env!("CARGO_PKG_VERSION")));
        Self { agent: config.build().new_agent(), proxy: None }
    }

    /// Has every request go through `proxy`, if there is one.
    pub fn through(self, proxy: Option<&Proxy>) -> Self {
        let Some(proxy) = proxy else { return self };
        Self {
            agent: http_tunnel::agent(self.agent.config().clone(), proxy.clone()),
            proxy: Some(proxy.clone()),
        }
    }

    /// Fetches `url`. The timeout covers everything from DNS to the last byte of the body.
    pub fn get(
        &self,
        url: &str,
        timeout: Duration,
        max_body_bytes: usize,
    ) -> Result<HttpResponse, HttpError> {
        let explain = |error| match (HttpError::new(error, url, timeout), &self.proxy) {
            (error @ HttpError::Proxy(_), _) | (error, None) => error,
            (error, Some(proxy)) => HttpError::Tunnelled(proxy.clone(), error.into()),
        };
        let request = self.agent.get(url).config().timeout_global(Some(timeout)).build();
        let (head, body) = request.call().map_err(explain)?.into_parts();
        // ureq's own limit counts bytes before decompression.
        let mut reader = body.into_reader().take((max_body_bytes as u64).saturating_add(1));
        let mut body = Vec::new();
        match reader.read_to_end(&mut body) {
            // The status matters most: a ban must be obeyed even if its body cannot be read.
            _ if !head.status.is_success() => body.truncate(max_body_bytes),
            Err(error) => return Err(explain(error.into())),
            Ok(bytes) if bytes > max_body_bytes => return Err(HttpError::TooLarge(max_body_bytes)),
            Ok(_) => {}
        }
        let mut response =
            HttpResponse { status: head.status.as_u16(), retry_after: None, body, headers: head.headers };
        response.retry_after = response.header("retry-after").and_then(parse_retry_after);
        Ok(response)
    }
}

impl HttpResponse {
    /// The first header of this name, in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

impl HttpError {
    /// Whether trying again is useless until someone changes the configuration.
    pub fn is_permanent(&self) -> bool {
        match self {
            Self::Proxy(error) => error.is_permanent(),
            Self::Tunnelled(_, error) => error.is_permanent(),
            _ => matches!(self, Self::Url(_) | Self::Certificate(_)),
        }
    }

    fn new(error: ureq::Error, url: &str, timeout: Duration) -> Self {
        let tls_error = match &error {
            ureq::Error::Rustls(error) => Some(error),
            ureq::Error::Io(error) => error.get_ref().and_then(|inner| inner.downcast_ref()),
            _ => None,
        };
        if let Some(error @ rustls::Error::InvalidCertificate(_)) = tls_error {
            return Self::Certificate(error.clone());
        }
        match error {
            ureq::Error::Timeout(_) => Self::Timeout(timeout),
            ureq::Error::BadUri(_) | ureq::Error::Http(_) | ureq::Error::RequireHttpsOnly(_) => {
                Self::Url(url.into())
            }
            ureq::Error::Other(other) => match other.downcast() {
                Ok(error) => Self::Proxy(*error),
                Err(other) => Self::Transport(ureq::Error::Other(other)),
            },
            other => Self::Transport(other),
        }
    }
}

/// Seconds, or an HTTP date. Capped at 2^32 seconds, so that adding it to a time cannot overflow.
pub(super) fn parse_retry_after(value: &str) -> Option<Duration> {
    let value = value.trim();
    let seconds = if !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit()) {
        value.parse().unwrap_or(i64::MAX)
    } else {
        let then = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(value).ok()?;
        then.as_second() - jiff::Timestamp::now().as_second()
    };
    Some(Duration::from_secs(seconds.clamp(0, u32::MAX.into()) as u64))
}
