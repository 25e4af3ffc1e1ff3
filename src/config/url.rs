//! Base URLs. Only the TLS schemes exist, so the API key never travels in the clear.

use std::fmt;

use tungstenite::http::Uri;

use super::value::{Result, Value};

/// A `wss://` or `https://` URL that request paths are appended to. Displays without a trailing slash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BaseUrl {
    /// `wss` or `https`.
    pub scheme: &'static str,
    /// A lower-case name or an IP address, without brackets.
    pub host: String,
    /// 443 unless the URL says otherwise.
    pub port: u16,
    /// Empty, or a proxy's prefix such as `/binance`.
    pub path: String,
}

impl BaseUrl {
    /// A URL without a path.
    pub fn new(scheme: &'static str, host: &str, port: u16) -> Self {
        Self { scheme, host: host.to_ascii_lowercase(), port, path: String::new() }
    }

    /// Drops any of `own_paths` from the end, since the feed adds those itself.
    pub fn read(value: &Value<'_>, scheme: &'static str, own_paths: &[&str]) -> Result<Self> {
        let text = value.text()?;
        if text.contains(['@', '?', '#']) {
            // Not quoted: these parts are where credentials go.
            return Err(value.error("must be a base URL, without a user, a stream name or a query"));
        }
        let wanted = format!("a URL like {scheme}://host:port");
        let (written_scheme, rest) = text.split_once("://").unwrap_or(("", text));
        if !written_scheme.eq_ignore_ascii_case(scheme) {
            return Err(value.must_be_with_hint(wanted, Some(format_args!("{scheme}://{rest}"))));
        }
        let uri: Uri = text.parse().map_err(|_| value.must_be(&wanted))?;
        let (Some(authority), Some(host)) = (uri.authority(), uri.host().filter(|host| !host.is_empty()))
        else {
            return Err(value.must_be(wanted));
        };
        let port = if authority.as_str() == host { Some(443) } else { uri.port_u16() };
        let port = port.filter(|port| *port != 0).ok_or_else(|| value.must_be(wanted))?;
        let path = uri.path().trim_end_matches('/');
        let path = own_paths.iter().find_map(|own| path.strip_suffix(own)).unwrap_or(path);
        Ok(Self { path: path.into(), ..Self::new(scheme, host.trim_matches(['[', ']']), port) })
    }
}

impl fmt::Display for BaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scheme, host, port, path } = self;
        if host.contains(':') {
            write!(f, "{scheme}://[{host}]")?;
        } else {
            write!(f, "{scheme}://{host}")?;
        }
        if *port != 443 {
            write!(f, ":{port}")?;
        }
        f.write_str(path)
    }
}
