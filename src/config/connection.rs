//! The `connection` section.

use std::time::Duration;

use super::value::{Result, SectionKeys, Value};

/// When to give up on a connection, and how to come back.
#[derive(Clone, Debug, PartialEq)]
pub struct ConnectionConfig {
    /// The wait before the first retry; never above the maximum.
    pub reconnect_delay_initial: Duration,
    /// The longest wait between retries.
    pub reconnect_delay_max: Duration,
    /// The growth of the wait with each failure; at least 1.
    pub reconnect_delay_multiplier: f64,
    /// Failures in a row before giving up. `None` (0 in the file) never gives up.
    pub max_reconnect_attempts: Option<u32>,
    /// The age at which a connection is replaced.
    pub preemptive_reconnect: Duration,
    /// How long a link may carry no bytes at all.
    pub link_timeout: Duration,
    /// How long a working link may carry no market data.
    pub data_timeout: Duration,
}

impl Default for ConnectionConfig {
    fn default() -> Self {
        Self {
            reconnect_delay_initial: Duration::from_secs(1),
            reconnect_delay_max: Duration::from_secs(60),
            reconnect_delay_multiplier: 2.0,
            max_reconnect_attempts: None,
            preemptive_reconnect: Duration::from_mins(23 * 60 + 30),
            link_timeout: Duration::from_secs(10),
            data_timeout: Duration::from_secs(30),
        }
    }
}

impl ConnectionConfig {
    /// The keys of its section.
    pub const KEYS: SectionKeys = SectionKeys {
        name: "connection",
        keys: &[
            "reconnect_delay_initial",
            "reconnect_delay_max",
            "reconnect_delay_multiplier",
            "max_reconnect_attempts",
            "preemptive_reconnect_hours",
            "link_timeout",
            "data_timeout",
        ],
        list: None,
    };

    /// Reads its section.
    pub fn read(value: Value<'_>) -> Result<Self> {
        let section = value.section(Self::KEYS.keys)?;
        let default = Self::default();
        // A default gives way to the other bound; two written values must agree.
        let initial = section.optional("reconnect_delay_initial", Value::seconds)?;
        let max = section.optional("reconnect_delay_max", Value::seconds)?;
        let max = max.unwrap_or(default.reconnect_delay_max.max(initial.unwrap_or_default()));
        let initial = initial.unwrap_or(default.reconnect_delay_initial.min(max));
        if initial > max {
            return Err(section.error("reconnect_delay_initial", "must not be above reconnect_delay_max"));
        }
        Ok(Self {
            reconnect_delay_initial: initial,
            reconnect_delay_max: max,
            reconnect_delay_multiplier: section
                .optional("reconnect_delay_multiplier", |v| v.number("a number", 1.0..=100.0))?
                .unwrap_or(default.reconnect_delay_multiplier),
            max_reconnect_attempts: section
                .optional("max_reconnect_attempts", |v| v.integer(0..=u32::MAX))?
                .filter(|attempts| *attempts != 0),
            preemptive_reconnect: section
                .optional("preemptive_reconnect_hours", |v| v.number("a number of hours", 0.0001..=24.0))?
                .map_or(default.preemptive_reconnect, |hours| Duration::from_secs_f64(hours * 3600.0)),
            link_timeout: section.optional("link_timeout", Value::seconds)?.unwrap_or(default.link_timeout),
            data_timeout: section.optional("data_timeout", Value::seconds)?.unwrap_or(default.data_timeout),
        })
    }
}
