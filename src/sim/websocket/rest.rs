//! The REST endpoint: weights, refusals and delays.

use std::collections::BTreeSet;
use std::time::Duration;

use super::dialect::{Dialect, RestCall};
use super::http::{Request, Response};
use super::market::Market;
use super::rate_limits::{Arrival, RetryAfterGate};
use super::{Limits, Refusal, Stats, Violation};

/// The delay of a reply that hangs.
pub(super) const FOREVER: Duration = Duration::MAX;

#[derive(Default)]
pub(super) struct RestFaults {
    pub snapshot_delay: Duration,
    /// The symbols whose depth replies hang.
    pub hung_snapshots: BTreeSet<String>,
    pub refuse_snapshots: Refusal,
    pub refuse_all: Refusal,
}

pub(super) struct Rest {
    pub faults: RestFaults,
    limits: Limits,
    gate: RetryAfterGate,
    window_end: Duration,
    used_weight: u32,
}

impl Rest {
    pub fn new<D: Dialect>(limits: Limits) -> Self {
        let (faults, gate) = (RestFaults::default(), RetryAfterGate::new(D::refusal));
        Self { faults, limits, gate, window_end: Duration::ZERO, used_weight: 0 }
    }

    /// The reply, and how long to hold it back.
    pub fn answer<D: Dialect>(
        &mut self,
        request: &Request,
        arrival: Arrival,
        market: &Market,
        stats: &mut Stats,
    ) -> (Response, Duration) {
        let (call, mut delay) = (D::classify(request), Duration::ZERO);
        let response = self.refusal(&call, arrival, stats).unwrap_or_else(|| {
            let body = D::serve(request, market, &self.limits, arrival.now);
            if let (Ok(_), Some(symbol)) = (&body, call.snapshot_of) {
                let hangs = self.faults.hung_snapshots.contains(&symbol);
                delay = if hangs { FOREVER } else { self.faults.snapshot_delay };
                *stats.snapshots.entry(symbol).or_default() += 1;
            }
            body.map_or_else(|error| error, |body| Response::new(200, body))
        });
        match D::USED_WEIGHT_HEADER {
            Some(header) => (response.with(header, self.used_weight), delay),
            None => (response, delay),
        }
    }

    /// Charges for the request, and refuses it if a rule or a fault says so.
    fn refusal(&mut self, call: &RestCall, arrival: Arrival, stats: &mut Stats) -> Option<Response> {
        let now = arrival.now;
        if now >= self.window_end {
            let window_ns = self.limits.weight_window.as_nanos().max(1);
            self.window_end = now + Duration::from_nanos((window_ns - now.as_nanos() % window_ns) as u64);
            self.used_weight = 0;
        }
        self.used_weight = self.used_weight.saturating_add(call.weight);
        stats.rest_requests += 1;
        stats.weight += u64::from(call.weight);
        if let Some(response) = self.gate.check(arrival, stats) {
            return Some(response);
        }
        if self.used_weight > self.limits.weight {
            stats.record(Violation::Weight);
            return Some(self.gate.throttle(self.window_end - now, now));
        }
        let RestFaults { refuse_all, refuse_snapshots, .. } = &mut self.faults;
        let refusal =
            refuse_all.take().or_else(|| call.snapshot_of.as_ref().and_then(|_| refuse_snapshots.take()))?;
        Some(self.gate.refuse(refusal, now))
    }
}
