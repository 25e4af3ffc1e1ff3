//! How a session logs on.

use std::fmt;
use std::ops::RangeInclusive;

use super::Checkpoint;
use super::codec::SCHEMA_VERSION;
use super::limits::Rate;

/// From the version that brought negotiation to the one that this library was written for.
const VERSIONS: RangeInclusive<u16> = 12..=SCHEMA_VERSION;

/// A key and the settings of its session.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(super) client_id: String,
    pub(super) secret: Secret,
    pub(super) cancel_on_disconnect: bool,
    pub(super) liquidation_notices: bool,
    pub(super) schema_version: u16,
    pub(super) resume: Option<Checkpoint>,
    pub(super) order_rate: Rate,
    pub(super) quote_rate: Rate,
}

/// Why no session can be made with some [`Options`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidOptions(&'static str);

#[derive(Clone)]
pub(super) struct Secret(String);

impl Options {
    /// With a Starbase key that has the SBE order entry scope. Ordinary Deribit keys do not work.
    pub fn new(client_id: &str, secret: &str) -> Self {
        Self {
            client_id: client_id.to_owned(),
            secret: Secret(secret.to_owned()),
            cancel_on_disconnect: false,
            liquidation_notices: false,
            schema_version: SCHEMA_VERSION,
            resume: None,
            order_rate: Rate { burst: 50, per_second: 50 },
            quote_rate: Rate { burst: 10, per_second: 10 },
        }
    }

    /// Has the venue cancel all of this session's orders when it ends, even by a clean logout. Off by default.
    pub fn cancel_on_disconnect(self, cancel_on_disconnect: bool) -> Self {
        Self { cancel_on_disconnect, ..self }
    }

    /// Asks for liquidation fills and [`PositionMoved`](super::PositionMoved). Off by default.
    pub fn liquidation_notices(self, liquidation_notices: bool) -> Self {
        Self { liquidation_notices, ..self }
    }

    /// The highest schema version to offer, from 12 to the default of 23.
    pub fn schema_version(self, schema_version: u16) -> Self {
        Self { schema_version, ..self }
    }

    /// Resumes an earlier process's session, and gets the events since. Without it the first logon resets both
    /// sequences, and earlier events are never seen.
    pub fn resume(self, checkpoint: Checkpoint) -> Self {
        Self { resume: Some(checkpoint), ..self }
    }

    /// The member's limit on new orders, amends and cancels. The venue's default is a burst of 50, and 50 a second.
    pub fn order_rate(self, burst: u32, per_second: u32) -> Self {
        Self { order_rate: Rate { burst, per_second }, ..self }
    }

    /// The member's limit on mass quotes. The venue's default is a burst of 10, and 10 a second.
    pub fn quote_rate(self, burst: u32, per_second: u32) -> Self {
        Self { quote_rate: Rate { burst, per_second }, ..self }
    }

    /// The oldest schema version that has everything asked for.
    pub(super) fn oldest_version(&self) -> u16 {
        match (self.liquidation_notices, self.cancel_on_disconnect) {
            (true, _) => 22,
            (false, true) => 13,
            (false, false) => *VERSIONS.start(),
        }
    }

    pub(super) fn check(&self) -> Result<(), InvalidOptions> {
        let fits =
            |text: &str, most| (1..=most).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_graphic());
        let problem = if !fits(&self.client_id, 16) {
            "the client id must be 1 to 16 ASCII characters, with no space or line break"
        } else if !fits(&self.secret.0, 48) {
            "the secret must be 1 to 48 ASCII characters, with no space or line break"
        } else if !VERSIONS.contains(&self.schema_version) {
            "the schema version must be from 12 to 23"
        } else if self.schema_version < self.oldest_version() {
            "cancel on disconnect needs schema version 13 or later, and liquidation notices need 22"
        } else if [self.order_rate, self.quote_rate]
            .iter()
            .any(|rate| rate.burst == 0 || rate.per_second == 0)
        {
            "a rate limit needs a burst and a rate of at least 1"
        } else {
            return Ok(());
        };
        Err(InvalidOptions(problem))
    }
}

impl Secret {
    pub fn expose(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("<hidden>")
    }
}
