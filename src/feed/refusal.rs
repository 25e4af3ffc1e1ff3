//! What an HTTP status means for later requests.

use std::time::Duration;

/// An HTTP status other than success, from REST or from a stream's handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The status code.
    pub status: u16,
    /// The wait that came with it.
    pub retry_after: Option<Duration>,
}

impl Refusal {
    /// Whether the same request will fail until somebody changes the key, the address or the configuration.
    pub fn is_permanent(self) -> bool {
        self.status < 500 && self.retry_after.is_none() && !matches!(self.status, 408 | 418 | 429)
    }

    /// How long to send nothing more to the endpoint that refused, given
    /// [the venue's defaults](super::Rules::default_pauses).
    pub fn pause(self, defaults: &[(u16, Duration)]) -> Option<Duration> {
        let default = defaults.iter().find(|(status, _)| *status == self.status);
        self.retry_after.or(default.map(|(_, pause)| *pause))
    }
}
