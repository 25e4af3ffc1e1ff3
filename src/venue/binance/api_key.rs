//! The Binance API key: where it comes from, and a type that does not print it.

use std::fmt;
use std::path::PathBuf;

use crate::config::{ConfigError, text};

const VARIABLE: &str = "BINANCE_API_KEY";
const PLACEHOLDER: &str = "YOUR_ED25519_API_KEY";
const MAX_KEY_BYTES: usize = 512;
const MAX_FILE_BYTES: usize = 16 << 10;

/// A key that is safe to put in an HTTP header. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq)]
pub struct ApiKey(String);

/// Where the configuration says the key is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KeySource {
    /// `binance.api_key`
    Inline(ApiKey),
    /// `binance.api_key_file`
    File(PathBuf),
    /// Neither is set, so the key is in `BINANCE_API_KEY`.
    Environment,
}

impl ApiKey {
    /// The secret itself, for the `X-MBX-APIKEY` header and nothing else.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Blank text and the sample's placeholder are no key. The error completes "the key ...".
    pub(super) fn parse(text: &str) -> Result<Option<Self>, &'static str> {
        let text = text.trim();
        if text.is_empty() || text == PLACEHOLDER {
            Ok(None)
        } else if text.contains("-----BEGIN") {
            Err("is a PEM file; use the API key string that Binance issued for that Ed25519 key")
        } else if text.starts_with('$') {
            Err("starts with `$`, but variables are not expanded; leave it out and set BINANCE_API_KEY")
        } else if text.len() > MAX_KEY_BYTES
            || !text.bytes().all(|byte| byte.is_ascii_graphic() && !b"'\"".contains(&byte))
        {
            Err("must be the key alone: one word of ASCII, without quotes, spaces or a second line")
        } else {
            Ok(Some(Self(text.into())))
        }
    }
}

impl fmt::Debug for ApiKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ApiKey(<hidden>)")
    }
}

impl KeySource {
    /// Fetches the key. Only a command that connects to Binance needs to.
    pub fn resolve(&self) -> Result<ApiKey, ConfigError> {
        self.resolve_with(&std::env::var_os(VARIABLE).unwrap_or_default().to_string_lossy())
    }

    pub(crate) fn resolve_with(&self, variable: &str) -> Result<ApiKey, ConfigError> {
        match self {
            Self::Inline(key) => Ok(key.clone()),
            // A named file is never passed over for the variable, which may hold another account's key.
            Self::File(path) => text::read(path, MAX_FILE_BYTES)
                .and_then(|text| parse_from("the file", &text))
                .and_then(|key| key.ok_or_else(|| ConfigError::new("the file holds no API key")))
                .map_err(|cause| ConfigError::new(format!("binance.api_key_file: {}", cause.in_file(path)))),
            Self::Environment => parse_from(VARIABLE, variable)?.ok_or_else(|| {
                ConfigError::new(format!(
                    "no Binance API key: set binance.api_key_file, binance.api_key or the {VARIABLE} \
                     variable. Binance's SBE streams need the API key of an Ed25519 key pair"
                ))
            }),
        }
    }
}

fn parse_from(origin: &str, text: &str) -> Result<Option<ApiKey>, ConfigError> {
    ApiKey::parse(text).map_err(|problem| ConfigError::new(format!("the API key in {origin} {problem}")))
}
