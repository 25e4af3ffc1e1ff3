//! Rate limits and refusals.
//!
//! On a busy machine the simulator itself runs late, and sees events bunched that were sent well apart. So it
//! knows an arrival only as an interval, and records a violation only if no timing within it would be allowed.

use std::collections::VecDeque;
use std::time::Duration;

use super::http::Response;
use super::{Refusal, Stats, Violation};

/// Something arrived after `earliest` and by `now`.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub earliest: Duration,
    pub now: Duration,
}

/// At most so many events in any window of a given length.
#[derive(Default)]
pub struct SlidingWindow(VecDeque<Duration>);

impl SlidingWindow {
    /// Counts an event, and says whether it is within the limit.
    pub fn admit(&mut self, arrival: Arrival, limit: usize, window: Duration) -> bool {
        self.0.push_back(arrival.earliest);
        self.0.len() <= limit || self.0.pop_front().is_some_and(|first| first + window <= arrival.now)
    }
}

/// Sends refusals for one endpoint, and holds the client to their `Retry-After`.
pub(super) struct RetryAfterGate {
    response: fn(u16) -> Response,
    refused_at: Duration,
    closed_until: Duration,
}

impl RetryAfterGate {
    /// A request this soon after a refusal may have been under way already.
    const IN_FLIGHT: Duration = Duration::from_millis(250);

    /// `response` words a refusal.
    pub fn new(response: fn(u16) -> Response) -> Self {
        Self { response, refused_at: Duration::ZERO, closed_until: Duration::ZERO }
    }

    /// The refusal for a client that should still be waiting.
    pub fn check(&self, arrival: Arrival, stats: &mut Stats) -> Option<Response> {
        let left = self.closed_until.checked_sub(arrival.now).filter(|left| !left.is_zero())?;
        let in_flight = arrival.earliest < self.refused_at + Self::IN_FLIGHT;
        if !in_flight {
            stats.record(Violation::RetryAfter);
        }
        Some((self.response)(if in_flight { 429 } else { 418 }).with("Retry-After", whole_seconds(left)))
    }

    pub fn refuse(&mut self, refusal: Refusal, now: Duration) -> Response {
        let Some(seconds) = refusal.retry_after_s else { return (self.response)(refusal.status) };
        (self.refused_at, self.closed_until) = (now, now + Duration::from_secs(seconds.into()));
        (self.response)(refusal.status).with("Retry-After", seconds)
    }

    /// A 429 that lasts for `wait`.
    pub fn throttle(&mut self, wait: Duration, now: Duration) -> Response {
        self.refuse(Refusal::new(429, 1).retry_after(whole_seconds(wait)), now)
    }
}

fn whole_seconds(duration: Duration) -> u32 {
    duration.as_secs_f64().ceil() as u32
}
