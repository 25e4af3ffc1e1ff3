//! An attempt to connect, or a request, that did not succeed.

use crate::feed::{Refusal, Rules};

pub(super) struct Failure {
    /// The cause and the remedy.
    pub message: String,
    pub refusal: Option<Refusal>,
    /// Whether it will recur until somebody changes something.
    pub is_permanent: bool,
}

impl Failure {
    /// One that the venue had no say in.
    pub fn local(error: &impl ToString, is_permanent: bool) -> Self {
        Self { message: error.to_string(), refusal: None, is_permanent }
    }
}

/// `message`, and then the venue's advice as a sentence of its own.
pub(super) fn with_advice(message: String, advice: Option<&str>) -> String {
    advice.map_or_else(|| message.clone(), |advice| format!("{message}. {advice}"))
}

pub(super) fn given_up(rules: &Rules) -> anyhow::Error {
    anyhow::anyhow!(
        "gave up on {} after connection.max_reconnect_attempts failures in a row; the warnings above say why. \
         With 0 it never gives up",
        rules.name
    )
}

pub(super) fn stopped_early(rules: &Rules) -> anyhow::Error {
    anyhow::anyhow!("stopped before {} was connected", rules.name)
}
