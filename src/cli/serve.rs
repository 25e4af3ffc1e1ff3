//! What the commands that stand in for an engine have in common.

use std::path::PathBuf;

use crate::client::default_socket_path;
use crate::config::{EngineConfig, LoggingConfig};
use crate::control::EndpointOptions;
use crate::engine::Config;
use crate::relay::ServeOptions;

#[derive(clap::Args)]
pub struct ServeArgs {
    /// Where readers attach [default: the engine's default path]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Take `logging`, and the engine's control_socket, socket_mode, socket_group, max_readers and huge_pages,
    /// from this configuration
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ServeArgs {
    /// Starts logging, too.
    pub fn resolve(self) -> anyhow::Result<ServeOptions> {
        let (engine, logging) = match self.config.as_deref().map(Config::load_any).transpose()? {
            Some(config) => (config.engine, config.logging),
            None => (EngineConfig::default(), LoggingConfig::default()),
        };
        super::logging::init(&logging);
        let group_id = engine.socket_group.as_deref().map(crate::host::group_id).transpose()?;
        Ok(ServeOptions {
            socket: self.socket.or(engine.control_socket).unwrap_or_else(default_socket_path),
            access: EndpointOptions { mode: engine.socket_mode, group_id },
            max_readers: engine.max_readers,
            huge_pages: engine.huge_pages,
        })
    }
}
