//! The `publisher` section, which `bridge uds` reads.

use std::path::PathBuf;
use std::time::Duration;

use super::value::{Result, SectionKeys, Value};

/// The Unix-socket bridge.
#[derive(Clone, Debug, PartialEq)]
pub struct PublisherConfig {
    /// Where the bridge listens.
    pub uds_path: PathBuf,
    /// Clients served at once.
    pub max_clients: usize,
    /// How long a client's socket may stay full before it is dropped.
    pub write_timeout: Duration,
}

impl Default for PublisherConfig {
    fn default() -> Self {
        Self {
            uds_path: "/tmp/binance_feed.sock".into(),
            max_clients: 10,
            write_timeout: Duration::from_millis(100),
        }
    }
}

impl PublisherConfig {
    /// The keys of its section.
    pub const KEYS: SectionKeys =
        SectionKeys { name: "publisher", keys: &["uds_path", "max_clients", "write_timeout"], list: None };

    /// Reads its section.
    pub fn read(value: Value<'_>) -> Result<Self> {
        let section = value.section(Self::KEYS.keys)?;
        let default = Self::default();
        Ok(Self {
            uds_path: section.optional("uds_path", Value::socket_path)?.unwrap_or(default.uds_path),
            max_clients: section
                .optional("max_clients", |v| v.integer(1..=4096))?
                .unwrap_or(default.max_clients),
            write_timeout: section
                .optional("write_timeout", Value::seconds)?
                .unwrap_or(default.write_timeout),
        })
    }
}
