//! How to reach Binance, and what its refusals mean.

use super::adapter::SpotSbe;
use super::api_key::ApiKey;
use super::config::BinanceConfig;
use crate::config::{ConfigError, WebSocketConfig};
use crate::venue::websocket::{
    Catalog, CatalogQuery, RestClient, RestError, Symptom, Upgrade, WebSocketVenue,
};

const KEY_HEADER: &str = "X-MBX-APIKEY";

/// Binance spot, with its key at hand.
pub struct Binance {
    config: WebSocketConfig,
    key: ApiKey,
}

impl Binance {
    /// Fetches the key.
    pub fn new(config: &BinanceConfig) -> Result<Self, ConfigError> {
        Ok(Self { config: config.feed.clone(), key: config.api_key.resolve()? })
    }
}

impl WebSocketVenue for Binance {
    type Adapter = SpotSbe;

    const USED_WEIGHT_HEADER: Option<&'static str> = Some("x-mbx-used-weight-1m");

    fn config(&self) -> &WebSocketConfig {
        &self.config
    }

    fn secrets(&self) -> Vec<&str> {
        vec![self.key.expose()]
    }

    fn upgrade(&self, _route: usize) -> Upgrade {
        let headers = vec![(KEY_HEADER, self.key.expose().to_owned())];
        Upgrade { url: format!("{}/ws", self.config.ws_base_url), headers }
    }

    fn catalog(&self, query: &CatalogQuery<'_>, rest: &mut impl RestClient) -> Result<Catalog, RestError> {
        super::catalog::read(query, &self.config.rest_base_url, rest)
    }

    fn advice(symptom: Symptom) -> Option<&'static str> {
        use Symptom::{CloseCode, RestStatus, UpgradeStatus};
        Some(match symptom {
            UpgradeStatus(400 | 401) => {
                "The SBE streams take only the API key of an Ed25519 key (not HMAC or RSA), made for this \
                 environment (production, testnet or demo); if the key has an IP whitelist, this machine's \
                 public address must be on it"
            }
            UpgradeStatus(404) => "Check binance.ws_base_url",
            RestStatus(300..=399 | 401 | 404) => "Check binance.rest_base_url: these requests need no key",
            UpgradeStatus(403) | RestStatus(403) => {
                "Binance's firewall blocks this address, for its request rate or by a security rule"
            }
            UpgradeStatus(418) | RestStatus(418) => {
                "This address is banned for ignoring HTTP 429; see what else uses it"
            }
            UpgradeStatus(429) | RestStatus(429) => {
                "This address is over a rate limit; if other programs share it, lower \
                 binance.rest_weight_per_minute"
            }
            UpgradeStatus(451) | RestStatus(451) => {
                "Binance does not serve the region that this machine is in, so retrying will not help; \
                 run in a region that it serves"
            }
            CloseCode(1001) => "going away",
            CloseCode(1008) => {
                "policy violation: too many messages, a missed pong, or a key that is not Ed25519"
            }
            _ => return None,
        })
    }
}
