//! Readiness and the watchdog, for a `Type=notify` unit. Outside systemd every call does nothing.

use std::time::{Duration, Instant};

use sd_notify::NotifyState;

use super::Grant;

/// Says that readers can attach. `None` when systemd is not listening.
pub fn notify_ready() -> Option<Grant> {
    std::env::var_os("NOTIFY_SOCKET")?;
    Some(match sd_notify::notify(false, &[NotifyState::Ready]) {
        Ok(()) => Grant::Granted("told systemd that the engine is ready".into()),
        Err(cause) => Grant::denied("notifying systemd", cause, "allow AF_UNIX and check NOTIFY_SOCKET"),
    })
}

/// Says that a clean shutdown has begun.
pub fn notify_stopping() {
    notify(NotifyState::Stopping);
}

/// systemd's watchdog, fed only while the hot thread makes progress.
#[derive(Debug)]
pub struct Watchdog {
    /// The unit's `WatchdogSec=`.
    pub timeout: Duration,
    last_fed: Option<(Instant, u64)>,
}

impl Watchdog {
    /// `None` unless the unit sets `WatchdogSec=`.
    pub fn from_environment() -> Option<Self> {
        let number = |name| std::env::var(name).ok()?.parse::<u64>().ok();
        // The protocol makes the process id optional, which `sd_notify::watchdog_enabled` does not.
        let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
        let timeout_us = number("WATCHDOG_USEC").filter(|_| is_ours)?;
        Some(Self { timeout: Duration::from_micros(timeout_us), last_fed: None })
    }

    /// The longest that the caller may leave between calls to [`Watchdog::feed`].
    pub fn interval(&self) -> Duration {
        self.timeout / 4
    }

    /// Call often, off the hot thread, with any number that the hot thread keeps changing.
    pub fn feed(&mut self, now: Instant, heartbeat: u64) {
        if self.is_due(now, heartbeat) {
            notify(NotifyState::Watchdog);
        }
    }

    fn is_due(&mut self, now: Instant, heartbeat: u64) -> bool {
        let is_due =
            self.last_fed.is_none_or(|(then, seen)| heartbeat != seen && now - then >= self.interval());
        if is_due {
            self.last_fed = Some((now, heartbeat));
        }
        is_due
    }
}

fn notify(state: NotifyState<'_>) {
    if let Err(cause) = sd_notify::notify(false, &[state]) {
        log::warn!("cannot notify systemd: {cause}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hung_hot_thread_starves_the_watchdog() {
        let mut watchdog = Watchdog { timeout: Duration::from_secs(4), last_fed: None };
        let start = Instant::now();
        let mut is_due = |ms, heartbeat| watchdog.is_due(start + Duration::from_millis(ms), heartbeat);
        assert!(is_due(0, 1));
        assert!(!is_due(500, 2));
        assert!(is_due(1000, 3));
        assert!(!is_due(9000, 3));
        assert!(is_due(9001, 4));
    }
}
