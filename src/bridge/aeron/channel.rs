//! Aeron channel URIs, with the settings that keep one receiver from holding up another.

use std::ffi::CString;
use std::fmt;
use std::str::FromStr;

use anyhow::ensure;

/// A channel, as the user gave it. Only its prefix is checked here; Aeron checks the rest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Channel(String);

impl Channel {
    /// The URI to publish on. A group goes at the pace of its fastest member, whatever the driver's default.
    pub fn for_sending(&self) -> anyhow::Result<CString> {
        ensure!(
            self.setting("fc").is_none_or(|strategy| strategy.starts_with("max")),
            "with the `fc` of {self} one slow receiver would hold up the others; leave it out"
        );
        self.with_defaults(if self.0.starts_with("aeron:udp") { &[("fc", "max")] } else { &[] })
    }

    /// The URI to subscribe to. Others who share the driver soon stop waiting for this subscriber.
    pub fn for_receiving(&self) -> anyhow::Result<CString> {
        self.with_defaults(&[("tether", "false"), ("untethered-window-limit-timeout", "100ms")])
    }

    /// The URI unchanged.
    pub fn as_given(&self) -> anyhow::Result<CString> {
        self.with_defaults(&[])
    }

    /// Whether the sender chooses its receivers.
    pub fn is_manual(&self) -> bool {
        self.setting("control-mode") == Some("manual")
    }

    fn setting(&self, key: &str) -> Option<&str> {
        let mut settings = self.0.split_once('?')?.1.split('|');
        settings.find_map(|setting| setting.strip_prefix(key)?.strip_prefix('='))
    }

    fn with_defaults(&self, defaults: &[(&str, &str)]) -> anyhow::Result<CString> {
        let mut uri = self.0.clone();
        for (key, value) in defaults.iter().filter(|(key, _)| self.setting(key).is_none()) {
            uri = format!("{uri}{}{key}={value}", if uri.contains('?') { '|' } else { '?' });
        }
        Ok(CString::new(uri)?)
    }
}

impl FromStr for Channel {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        ensure!(
            text.starts_with("aeron:udp?") || text.starts_with("aeron:ipc"),
            "{text} is not an Aeron channel; give one in quotes, as in 'aeron:udp?endpoint=10.0.0.2:40123'"
        );
        Ok(Self(text.into()))
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
