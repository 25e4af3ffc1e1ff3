//! The `logging` section.

use log::LevelFilter;

use super::value::{Result, SectionKeys, Value};

const LEVELS: &[(&str, LevelFilter)] = &[
    ("trace", LevelFilter::Trace),
    ("debug", LevelFilter::Debug),
    ("info", LevelFilter::Info),
    ("warning", LevelFilter::Warn),
    ("warn", LevelFilter::Warn),
    ("error", LevelFilter::Error),
];
const FORMATS: &[(&str, LogFormat)] = &[("console", LogFormat::Console), ("json", LogFormat::Json)];

/// What is logged, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LoggingConfig {
    /// The least severe level that is written.
    pub level: LevelFilter,
    /// The shape of a line.
    pub format: LogFormat,
}

/// The shape of a log line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    /// Time, level and message, for people.
    Console,
    /// One object a line, for collectors.
    Json,
}

impl Default for LoggingConfig {
    fn default() -> Self {
        Self { level: LevelFilter::Info, format: LogFormat::Console }
    }
}

impl LoggingConfig {
    /// The keys of its section.
    pub const KEYS: SectionKeys = SectionKeys { name: "logging", keys: &["level", "format"], list: None };

    /// Reads its section.
    pub fn read(value: Value<'_>) -> Result<Self> {
        let section = value.section(Self::KEYS.keys)?;
        let default = Self::default();
        Ok(Self {
            level: section.optional("level", |v| v.choice(LEVELS))?.unwrap_or(default.level),
            format: section.optional("format", |v| v.choice(FORMATS))?.unwrap_or(default.format),
        })
    }
}
