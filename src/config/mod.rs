//! YAML into values, and the sections that belong to no venue.
//!
//! `text` decodes the bytes, `yaml` builds a tree that remembers lines, and `value` reads typed values from it.
//! Each venue reads its own section with these, and `engine::Config` is the whole file. docs/configuration.md is
//! the reference.

mod changes;
mod connection;
mod engine;
mod error;
mod interface;
mod logging;
mod proxy;
mod publisher;
mod selection;
pub mod text;
mod url;
mod value;
mod websocket;
mod yaml;

pub use changes::KeyValues;
pub use engine::{EngineConfig, Idle, PollMode, TlsMode};
pub use error::ConfigError;
pub use interface::Interface;
pub use logging::{LogFormat, LoggingConfig};
pub use proxy::ProxyConfig;
pub use publisher::PublisherConfig;
pub use selection::Selection;
pub use url::BaseUrl;
pub use value::{Result, Section, SectionKeys, Value};
pub use websocket::{WebSocketConfig, read_streams};
pub use yaml::parse as parse_yaml;
