//! How far a connection has fallen behind the venue.
//!
//! A message's *delay* is our monotonic clock less the venue's time for it, so it includes an unknown offset. The
//! *lag* is the delay less the least that the connection has shown, which cancels the offset. Our wall clock plays no
//! part. If the venue's clock steps back, that looks like lag once, and the next connection starts afresh.

use crate::feed::limits::MILLISECOND_NS;

/// A verdict goes by the least delay over this long, so that one old message or a quick catch-up is not lag.
const WINDOW_NS: u64 = 250 * MILLISECOND_NS;
/// The least delay is forgotten at one part in this many, which is more than two clocks drift apart.
const DRIFT_DIVISOR: u64 = 4096;

#[derive(Debug, Default)]
pub(super) struct VenueLag {
    /// The least delay, and when it was last brought up to date.
    best: Option<(i64, u64)>,
    /// When the window opened, and the least delay in it.
    window: Option<(u64, i64)>,
    sampled_event_ns: i64,
    sampled_read_ns: u64,
    /// As of the last window.
    pub lag_ns: u64,
}

impl VenueLag {
    pub fn best_delay_ns(&self) -> Option<i64> {
        self.best.map(|(delay_ns, _)| delay_ns)
    }

    /// Takes the connection's latest message. One with no time, or with the last one's, says nothing.
    pub fn sample(&mut self, event_ns: i64, read_ns: u64) {
        if event_ns == 0 || std::mem::replace(&mut self.sampled_event_ns, event_ns) == event_ns {
            return;
        }
        let delay_ns = read_ns.cast_signed().saturating_sub(event_ns);
        let (_, least_ns) = self.window.get_or_insert((read_ns, delay_ns));
        (*least_ns, self.sampled_read_ns) = (delay_ns.min(*least_ns), read_ns);
    }

    /// The lag, if a window has just closed. `others_best_ns` is the least delay on another connection to the same
    /// streams, which exposes one that has been late from its start. A lag above `max_lag_ns` takes late messages at
    /// both ends of the window: a single burst of them may only have waited for this process.
    pub fn measure(&mut self, others_best_ns: Option<i64>, max_lag_ns: u64, now_ns: u64) -> Option<u64> {
        let (opened_ns, delay_ns) = self.window.filter(|(opened_ns, _)| now_ns - *opened_ns >= WINDOW_NS)?;
        let drifted =
            |(best_ns, at_ns): (i64, u64)| best_ns.saturating_add_unsigned((now_ns - at_ns) / DRIFT_DIVISOR);
        let best_ns = self.best.map(drifted).into_iter().chain(others_best_ns).fold(delay_ns, i64::min);
        let lag_ns = delay_ns.abs_diff(best_ns);
        if lag_ns > max_lag_ns && self.sampled_read_ns - opened_ns < WINDOW_NS {
            return None;
        }
        (self.window, self.best, self.lag_ns) = (None, Some((best_ns, now_ns)), lag_ns);
        Some(lag_ns)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::feed::limits::SECOND_NS;

    /// The lag in whole seconds after each message, given as its venue time and the time of its read.
    fn lags<const N: usize>(messages: [(i64, u64); N]) -> [u64; N] {
        let mut lag = VenueLag::default();
        messages.map(|(event_s, read_s)| {
            lag.sample(event_s * SECOND_NS as i64, read_s * SECOND_NS);
            lag.measure(None, u64::MAX, read_s * SECOND_NS + WINDOW_NS);
            (lag.lag_ns + SECOND_NS / 2) / SECOND_NS
        })
    }

    #[test]
    fn an_offset_between_the_clocks_is_not_lag_and_a_growing_delay_is() {
        for offset_s in [-500, 1_750_000_000] {
            let messages =
                [(1, 1), (2, 2), (3, 5), (4, 9), (10, 10)].map(|(sent, read)| (sent + offset_s, read));
            assert_eq!(lags(messages), [0, 0, 2, 5, 0]);
        }
    }

    #[test]
    fn a_venue_clock_that_runs_slow_for_a_day_is_not_lag() {
        assert_eq!(lags([(1, 1), (86_392, 86_401)]), [0, 0]);
    }

    #[test]
    fn one_old_message_among_prompt_ones_is_not_lag() {
        let mut lag = VenueLag::default();
        [(100_000, 0), (75_000, 10), (100_020, 20)].into_iter().for_each(
            |(event_ms, read_ms): (i64, u64)| {
                lag.sample(event_ms * MILLISECOND_NS as i64, read_ms * MILLISECOND_NS);
            },
        );
        assert_eq!(lag.measure(None, SECOND_NS, SECOND_NS), Some(0));
    }

    #[test]
    fn one_old_message_on_a_quiet_connection_waits_for_the_next_to_confirm_it() {
        for (next_event_s, is_lagging) in [(30, false), (25, true)] {
            let mut lag = VenueLag::default();
            let verdicts = [(1, 1), (10, 15), (next_event_s, 30)].map(|(event_s, read_s)| {
                lag.sample(event_s * SECOND_NS as i64, read_s * SECOND_NS);
                let lag_ns = lag.measure(None, 2 * SECOND_NS, read_s * SECOND_NS + WINDOW_NS);
                lag_ns.map(|lag_ns| lag_ns > 2 * SECOND_NS)
            });
            assert_eq!(verdicts, [Some(false), None, Some(is_lagging)]);
        }
    }
}
