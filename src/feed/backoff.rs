//! The growing wait between attempts.

use std::time::Duration;

use super::settings::ConnectionConfig;

/// The share by which a wait may be lengthened, so that lines which failed together do not come back together.
const JITTER: f64 = 0.1;

/// Counts failures in a row.
#[derive(Clone, Debug)]
pub struct Backoff {
    config: ConnectionConfig,
    random: fastrand::Rng,
    failures: u32,
}

impl Backoff {
    /// Starts with no failure.
    pub fn new(config: &ConnectionConfig, seed: u64) -> Self {
        Self { config: config.clone(), random: fastrand::Rng::with_seed(seed), failures: 0 }
    }

    /// Counts a failure. Returns the wait before the next attempt, or `None` when no attempt is left.
    pub fn fail(&mut self) -> Option<Duration> {
        let ConnectionConfig { reconnect_delay_initial: initial, reconnect_delay_max: max, .. } = self.config;
        if self.config.max_reconnect_attempts.is_some_and(|limit| self.failures >= limit) {
            return None;
        }
        let growth = self.config.reconnect_delay_multiplier.powf(self.failures.into());
        self.failures = self.failures.saturating_add(1);
        let seconds = initial.as_secs_f64() * growth * (1.0 + JITTER * self.random.f64());
        Some(Duration::try_from_secs_f64(seconds).map_or(max, |wait| wait.min(max)))
    }

    /// The longest wait, for a failure that is unlikely to pass.
    pub fn longest(&self) -> Duration {
        self.config.reconnect_delay_max
    }

    /// Failures since the last reset.
    pub fn failures(&self) -> u32 {
        self.failures
    }

    /// Something has worked for long enough.
    pub fn reset(&mut self) {
        self.failures = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_the_maximum_and_attempts_run_out() {
        let config = ConnectionConfig { max_reconnect_attempts: Some(2000), ..ConnectionConfig::default() };
        let mut backoff = Backoff::new(&config, 1);
        let waits = Vec::from_iter(std::iter::from_fn(|| backoff.fail()).map(|wait| wait.as_secs_f64()));
        for (wait, plain) in waits.iter().zip([1.0, 2.0, 4.0, 8.0, 16.0, 32.0]) {
            assert!((plain..plain * 1.1).contains(wait));
        }
        assert_eq!(waits[6..], [60.0; 1994]);
        backoff.reset();
        assert_eq!(backoff.fail().map(|wait| wait.as_secs()), Some(1));
    }
}
