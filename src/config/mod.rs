//! Configuration: a YAML file in, validated plain structs out.
//!
//! `text` decodes the bytes, `yaml` builds a tree that remembers lines, `value` reads typed values
//! from it, and each section's file says what its keys mean. docs/configuration.md is the reference.

mod api_key;
mod binance;
mod connection;
mod engine;
mod error;
mod logging;
mod publisher;
mod starbase;
mod text;
mod url;
mod value;
mod yaml;

#[cfg(test)]
mod tests;

use std::path::Path;

pub use api_key::{ApiKey, KeySource};
pub use binance::{BinanceConfig, Stream};
pub use connection::ConnectionConfig;
pub use engine::{EngineConfig, Idle, PollMode, TlsMode};
pub use error::ConfigError;
pub use logging::{LogFormat, LoggingConfig};
pub use publisher::PublisherConfig;
pub use starbase::{ChannelConfig, Interface, Receive, StarbaseConfig};
pub use url::BaseUrl;

use value::Value;

/// A whole configuration file.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    /// The Binance spot feed, if wanted.
    pub binance: Option<BinanceConfig>,
    /// The Deribit Starbase feed, if wanted.
    pub starbase: Option<StarbaseConfig>,
    /// Reconnection and silence rules.
    pub connection: ConnectionConfig,
    /// The hot thread, the ring and the control socket.
    pub engine: EngineConfig,
    /// The Unix-socket bridge.
    pub publisher: PublisherConfig,
    /// Log level and format.
    pub logging: LoggingConfig,
}

impl Config {
    /// Reads an engine's file, which must name a venue. Opens no other file and needs no API key.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        Self::load_any(path)?.with_venue().map_err(|error| error.in_file(path))
    }

    /// As [`Config::load`], for commands that talk to no venue and so need none in the file.
    pub fn load_any(path: &Path) -> Result<Self, ConfigError> {
        let base_dir = path.parent().unwrap_or(Path::new(""));
        text::read(path, text::MAX_CONFIG_BYTES)
            .and_then(|text| Self::parse_any(&text, base_dir))
            .map_err(|error| error.in_file(path))
    }

    /// As [`Config::load`], from text. Relative paths in it start at `base_dir`.
    pub fn parse(text: &str, base_dir: &Path) -> Result<Self, ConfigError> {
        Self::parse_any(text, base_dir)?.with_venue()
    }

    fn parse_any(text: &str, base_dir: &Path) -> Result<Self, ConfigError> {
        Self::read(text, base_dir).map_err(|error| error.with_note(text::paste_damage(text)))
    }

    fn read(text: &str, base_dir: &Path) -> Result<Self, ConfigError> {
        let Some(root) = yaml::parse(text)? else { return Ok(Self::default()) };
        let file = Value::root(&root, base_dir).section(&SECTIONS.map(|(name, _)| name))?;
        Ok(Self {
            binance: file.present("binance").map(BinanceConfig::read).transpose()?,
            starbase: file.present("starbase").map(StarbaseConfig::read).transpose()?,
            connection: file.optional("connection", ConnectionConfig::read)?.unwrap_or_default(),
            engine: file.optional("engine", EngineConfig::read)?.unwrap_or_default(),
            publisher: file.optional("publisher", PublisherConfig::read)?.unwrap_or_default(),
            logging: file.optional("logging", LoggingConfig::read)?.unwrap_or_default(),
        })
    }

    fn with_venue(self) -> Result<Self, ConfigError> {
        if self.binance.is_none() && self.starbase.is_none() {
            return Err(ConfigError::new(
                "no venue is configured; add a `binance:` or a `starbase:` section",
            ));
        }
        Ok(self)
    }
}

/// Every section with its keys, so that a key in the wrong section can be pointed to the right one.
const SECTIONS: [(&str, &[&str]); 6] = [
    ("binance", binance::KEYS),
    ("starbase", starbase::KEYS),
    ("connection", connection::KEYS),
    ("engine", engine::KEYS),
    ("publisher", publisher::KEYS),
    ("logging", logging::KEYS),
];
