//! The `connection` section.

use std::time::Duration;

use super::ProxyConfig;
use super::value::{Result, SectionKeys, Value};
use crate::feed::ConnectionConfig;

impl ProxyConfig {
    /// Reads `proxy` from the section. It is kept apart because the state machines have no use for it.
    pub fn read_in_section(value: Value<'_>) -> Result<Option<Self>> {
        value.section(ConnectionConfig::KEYS.keys)?.optional("proxy", Self::read)
    }
}

impl ConnectionConfig {
    /// The keys of its section.
    pub const KEYS: SectionKeys = SectionKeys {
        name: "connection",
        keys: &[
            "proxy",
            "reconnect_delay_initial",
            "reconnect_delay_max",
            "reconnect_delay_multiplier",
            "max_reconnect_attempts",
            "preemptive_reconnect_hours",
            "link_timeout",
            "data_timeout",
            "max_lag",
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
            max_lag: section.optional("max_lag", Value::seconds)?.unwrap_or(default.max_lag),
        })
    }
}
