//! What the venue's HTTP statuses and close codes mean, and what to do about them.

use std::time::Duration;

/// An HTTP status other than success, from REST or from a stream's handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The status code.
    pub status: u16,
    /// The wait that came with it.
    pub retry_after: Option<Duration>,
}

impl Refusal {
    /// Whether the same request will fail until somebody changes the key, the address or the configuration.
    pub fn is_permanent(self) -> bool {
        self.status < 500 && !matches!(self.status, 408 | 418 | 429)
    }

    /// How long to send no request at all. The venue counts by address, so this covers REST and streams alike.
    pub fn pause(self) -> Option<Duration> {
        let without_header = match self.status {
            429 => Some(Duration::from_secs(60)),
            403 | 418 => Some(Duration::from_secs(120)),
            _ => None,
        };
        self.retry_after.or(without_header)
    }
}

/// Causes and remedies, to follow an error message.
pub mod advice {
    /// For a refused stream handshake.
    pub fn for_stream(status: u16) -> &'static str {
        match status {
            400 | 401 => {
                ". The SBE streams take only the API key of an Ed25519 key (not HMAC or RSA), made for this \
                 environment (production, testnet or demo); if the key has an IP whitelist, this machine's \
                 public address must be on it"
            }
            404 => ". Check binance.ws_base_url",
            _ => for_either(status),
        }
    }

    /// For a refused REST request.
    pub fn for_rest(status: u16) -> &'static str {
        match status {
            300..=399 | 401 | 404 => ". Check binance.rest_base_url: these requests need no key",
            _ => for_either(status),
        }
    }

    /// For a WebSocket close code.
    pub fn for_close(code: u16) -> &'static str {
        match code {
            1001 => " (going away)",
            1008 => " (policy violation: too many messages, a missed pong, or a key that is not Ed25519)",
            _ => "",
        }
    }

    fn for_either(status: u16) -> &'static str {
        match status {
            403 => ". Binance's firewall blocks this address, for its request rate or by a security rule",
            418 => ". This address is banned for ignoring HTTP 429; see what else uses it",
            429 => {
                ". This address is over a rate limit; if other programs share it, lower \
                 binance.rest_weight_per_minute"
            }
            451 => {
                ". Binance does not serve the region that this machine is in, so retrying will not help; \
                 run in a region that it serves"
            }
            _ => "",
        }
    }
}
