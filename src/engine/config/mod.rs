//! The whole configuration file, and what the command line adds to it.

#[cfg(test)]
mod tests;

use std::path::Path;

use super::datagram::CaptureOptions;
use super::venues::VenueConfigs;
use crate::config::{
    ConfigError, EngineConfig, LoggingConfig, ProxyConfig, PublisherConfig, SectionKeys, Value, parse_yaml,
    text,
};
use crate::feed::ConnectionConfig;
use crate::host::doctor::Workload;

/// A whole configuration file.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    /// The feeds.
    pub venues: VenueConfigs,
    /// Reconnection and silence rules.
    pub connection: ConnectionConfig,
    /// `connection.proxy`.
    pub proxy: Option<ProxyConfig>,
    /// The hot thread, the ring and the control socket.
    pub engine: EngineConfig,
    /// The Unix-socket bridge.
    pub publisher: PublisherConfig,
    /// Log level and format.
    pub logging: LoggingConfig,
}

/// What the command line adds to the configuration.
#[derive(Clone, Debug, Default)]
pub struct RunOptions {
    /// A capture to read in place of Starbase's sockets.
    pub pcap: Option<CaptureOptions>,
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

    /// The size of the instrument table.
    pub fn instrument_capacity(&self) -> usize {
        self.engine.max_instruments.unwrap_or_else(|| self.venues.instruments())
    }

    /// What an engine with this configuration asks of its host.
    pub fn workload(&self) -> Workload {
        let (engine, multicast) = (self.engine.clone(), self.venues.first_multicast());
        Workload { engine, instrument_capacity: self.instrument_capacity(), multicast }
    }

    fn parse_any(text: &str, base_dir: &Path) -> Result<Self, ConfigError> {
        Self::read(text, base_dir).map_err(|error| error.with_note(text::paste_damage(text)))
    }

    fn read(text: &str, base_dir: &Path) -> Result<Self, ConfigError> {
        let Some(root) = parse_yaml(text)? else { return Ok(Self::default()) };
        let sections = sections();
        let names = Vec::from_iter(sections.iter().map(|section| section.name));
        let file = Value::root(&root, base_dir, &sections).section(&names)?;
        Ok(Self {
            venues: VenueConfigs::read(&file)?,
            connection: file.optional("connection", ConnectionConfig::read)?.unwrap_or_default(),
            proxy: file.optional("connection", ProxyConfig::read_in_section)?.flatten(),
            engine: file.optional("engine", EngineConfig::read)?.unwrap_or_default(),
            publisher: file.optional("publisher", PublisherConfig::read)?.unwrap_or_default(),
            logging: file.optional("logging", LoggingConfig::read)?.unwrap_or_default(),
        })
    }

    fn with_venue(self) -> Result<Self, ConfigError> {
        if self.venues == VenueConfigs::default() {
            let sections = VenueConfigs::KEYS.map(|section| format!("a `{}:`", section.name)).join(" or ");
            return Err(ConfigError::new(format!("no venue is configured; add {sections} section")));
        }
        Ok(self)
    }
}

fn sections() -> Vec<SectionKeys> {
    let others = [ConnectionConfig::KEYS, EngineConfig::KEYS, PublisherConfig::KEYS, LoggingConfig::KEYS];
    [&VenueConfigs::KEYS[..], &others].concat()
}
