//! `connection.proxy`. No error quotes the value, since it may hold a password.

use std::fmt;
use std::net::Ipv6Addr;

use percent_encoding::percent_decode_str;

use super::value::{Result, Value};

/// An HTTP proxy that takes `CONNECT`.
#[derive(Clone, PartialEq, Eq)]
pub struct ProxyConfig {
    /// A name or an IP address, without brackets.
    pub host: String,
    /// Its port.
    pub port: u16,
    /// `user:password`, percent-decoded.
    pub credentials: Option<Vec<u8>>,
}

impl ProxyConfig {
    pub(super) fn read(value: Value<'_>) -> Result<Self> {
        Self::parse(value.raw_text()?).map_err(|problem| value.error(problem))
    }

    fn parse(url: &str) -> std::result::Result<Self, &'static str> {
        const SHAPE: &str = "must be http://HOST:PORT or http://USER:PASSWORD@HOST:PORT";

        let (scheme, rest) = url.split_once("://").ok_or(SHAPE)?;
        if !scheme.eq_ignore_ascii_case("http") {
            return Err("must start with http://; https:// and SOCKS proxies are not supported. \
                        Traffic to the venue is encrypted inside the tunnel all the same");
        }
        let (credentials, address) = rest.rsplit_once('@').map_or((None, rest), |(it, at)| (Some(it), at));
        if credentials.is_some_and(|it| !it.contains(':') || it.contains(char::is_control)) {
            return Err(SHAPE);
        }
        let (host, port) = address.trim_end_matches('/').rsplit_once(':').ok_or(SHAPE)?;
        let is_name = |host: &&str| {
            !host.is_empty()
                && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        };
        let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(address) => Some(address).filter(|address| address.parse::<Ipv6Addr>().is_ok()),
            None => Some(host).filter(is_name),
        };
        Ok(Self {
            host: host.ok_or(SHAPE)?.to_ascii_lowercase(),
            port: port.parse().ok().filter(|&port| port != 0).ok_or(SHAPE)?,
            credentials: credentials.map(|it| percent_decode_str(it).collect()),
        })
    }
}

impl fmt::Debug for ProxyConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProxyConfig")
            .field("host", &self.host)
            .field("port", &self.port)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_its_host_port_and_credentials() {
        let parts = |url| ProxyConfig::parse(url).map(|it| (it.host, it.port, it.credentials)).unwrap();
        assert_eq!(parts("HTTP://Proxy.Example:3128/"), ("proxy.example".into(), 3128, None));
        assert_eq!(parts("http://me:p%23/@s@[::1]:80"), ("::1".into(), 80, Some(b"me:p#/@s".to_vec())));
    }

    #[test]
    fn other_schemes_and_shapes_are_refused() {
        for url in ["https://proxy:1", "socks5://proxy:1", "socks5h://me:secret@proxy:1"] {
            assert!(ProxyConfig::parse(url).unwrap_err().contains("not supported"), "{url}");
        }
        for rest in
            ["proxy", "proxy:0", ":1", "a b:1", "proxy:1/path", "me:secret", "me@proxy:1", "::1:1", "[x]:1"]
        {
            assert!(ProxyConfig::parse(&format!("http://{rest}")).is_err(), "{rest}");
        }
    }

    #[test]
    fn debug_output_leaves_the_credentials_out() {
        let proxy = ProxyConfig::parse("http://me:secret@proxy:1").unwrap();
        assert_eq!(format!("{proxy:?}"), r#"ProxyConfig { host: "proxy", port: 1, .. }"#);
    }
}
