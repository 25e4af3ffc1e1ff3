//! `exchangeInfo` and `depth`, with their weights.

use std::time::Duration;

use serde_json::{Value, json};

use super::http::{Request, Response};
use super::market::Market;
use super::rules::{Arrival, Gate};
use super::{Limits, Listing, Refusal, Stats, Violation};

const DEPTH: &str = "/api/v3/depth";
const EXCHANGE_INFO: &str = "/api/v3/exchangeInfo";

/// The body of a reply to `GET /api/v3/exchangeInfo`.
pub fn exchange_info<'a>(listings: impl IntoIterator<Item = &'a Listing>, time_ms: u64) -> String {
    describe(listings, time_ms, &Limits::default())
}

#[derive(Default)]
pub(super) struct RestFaults {
    pub snapshot_delay: Duration,
    pub refuse_snapshots: Refusal,
    pub refuse_all: Refusal,
}

pub(super) struct Rest {
    pub faults: RestFaults,
    limits: Limits,
    gate: Gate,
    window_end: Duration,
    used_weight: u32,
}

impl Rest {
    pub fn new(limits: Limits) -> Self {
        let (faults, gate) = Default::default();
        Self { faults, limits, gate, window_end: Duration::ZERO, used_weight: 0 }
    }

    /// The reply, and how long to hold it back.
    pub fn answer(
        &mut self,
        request: &Request,
        arrival: Arrival,
        market: &Market,
        stats: &mut Stats,
    ) -> (Response, Duration) {
        let time_ms = arrival.now.as_millis() as u64;
        let mut delay = Duration::ZERO;
        let response = self.refusal(request, arrival, stats).unwrap_or_else(|| {
            let body = match request.path.as_str() {
                DEPTH => depth(request, market, stats).inspect(|_| delay = self.faults.snapshot_delay),
                EXCHANGE_INFO => select(request, market).map(|some| describe(some, time_ms, &self.limits)),
                "/api/v3/ping" => Ok("{}".to_owned()),
                "/api/v3/time" => Ok(json!({"serverTime": time_ms}).to_string()),
                _ => Err(Response::new(404, "Not found")),
            };
            body.map_or_else(|error| error, |body| Response::new(200, body))
        });
        (response.with("X-MBX-USED-WEIGHT-1M", self.used_weight), delay)
    }

    /// Charges for the request, and refuses it if a rule or a fault says so.
    fn refusal(&mut self, request: &Request, arrival: Arrival, stats: &mut Stats) -> Option<Response> {
        let now = arrival.now;
        if now >= self.window_end {
            let window_ns = self.limits.weight_window.as_nanos().max(1);
            self.window_end = now + Duration::from_nanos((window_ns - now.as_nanos() % window_ns) as u64);
            self.used_weight = 0;
        }
        let weight = weight(request);
        self.used_weight = self.used_weight.saturating_add(weight);
        stats.rest_requests += 1;
        stats.weight += u64::from(weight);
        if let Some(response) = self.gate.check(arrival, stats) {
            return Some(response);
        }
        if self.used_weight > self.limits.weight {
            stats.record(Violation::Weight);
            return Some(self.gate.throttle(self.window_end - now, now));
        }
        let RestFaults { refuse_all, refuse_snapshots, .. } = &mut self.faults;
        let refusal =
            refuse_all.take().or_else(|| (request.path == DEPTH).then(|| refuse_snapshots.take())?)?;
        Some(self.gate.refuse(refusal, now))
    }
}

fn weight(request: &Request) -> u32 {
    match (request.path.as_str(), limit(request).unwrap_or(1)) {
        (DEPTH, ..=100) => 5,
        (DEPTH, ..=500) => 25,
        (DEPTH, ..=1000) => 50,
        (DEPTH, _) => 250,
        (EXCHANGE_INFO, _) => 20,
        _ => 1,
    }
}

fn limit(request: &Request) -> Option<usize> {
    request.parameter("limit").map_or(Some(100), |text| text.parse().ok().filter(|limit| *limit > 0))
}

fn depth(request: &Request, market: &Market, stats: &mut Stats) -> Result<String, Response> {
    let missing = || Response::error(400, -1102, "Mandatory parameter 'symbol' was not sent.");
    let name = request.parameter("symbol").ok_or_else(missing)?;
    let limit = limit(request).ok_or_else(|| illegal("limit"))?;
    let snapshot = market.snapshot(market.find(name).ok_or_else(invalid_symbol)?, limit.min(5000));
    *stats.snapshots.entry(name.to_owned()).or_default() += 1;
    Ok(snapshot.to_json())
}

fn select<'a>(request: &Request, market: &'a Market) -> Result<Vec<&'a Listing>, Response> {
    let names: Vec<String> = match (request.parameter("symbol"), request.parameter("symbols")) {
        (None, None) => return Ok(market.listings().collect()),
        (Some(name), None) => vec![name.to_owned()],
        (None, Some(array)) => serde_json::from_str(array).map_err(|_| illegal("symbols"))?,
        _ => return Err(Response::error(400, -1128, "Combination of optional parameters invalid.")),
    };
    let find = |name: &String| market.listings().find(|listing| listing.name == *name);
    names.iter().map(|name| find(name).ok_or_else(invalid_symbol)).collect()
}

fn illegal(parameter: &str) -> Response {
    Response::error(400, -1100, &format!("Illegal characters found in parameter '{parameter}'."))
}

fn invalid_symbol() -> Response {
    Response::error(400, -1121, "Invalid symbol.")
}

fn describe<'a>(listings: impl IntoIterator<Item = &'a Listing>, time_ms: u64, limits: &Limits) -> String {
    let symbol = |listing: &Listing| {
        let (tick, step) = (listing.price_text(listing.tick), listing.qty_text(listing.step));
        json!({
            "symbol": listing.name,
            "status": "TRADING",
            "baseAsset": listing.base,
            "baseAssetPrecision": -listing.qty_exponent,
            "quoteAsset": listing.quote,
            "quoteAssetPrecision": -listing.price_exponent,
            "isSpotTradingAllowed": true,
            "filters": [
                {"filterType": "PRICE_FILTER", "minPrice": tick, "tickSize": tick},
                {"filterType": "LOT_SIZE", "minQty": step, "stepSize": step},
                {"filterType": "MAX_NUM_ORDERS", "maxNumOrders": 200},
            ],
        })
    };
    let per_minute = (f64::from(limits.weight) * 60.0 / limits.weight_window.as_secs_f64()) as u64;
    let info = json!({
        "timezone": "UTC",
        "serverTime": time_ms,
        "rateLimits": [
            {"rateLimitType": "REQUEST_WEIGHT", "interval": "MINUTE", "intervalNum": 1, "limit": per_minute},
            {"rateLimitType": "RAW_REQUESTS", "interval": "MINUTE", "intervalNum": 5, "limit": 300_000},
        ],
        "exchangeFilters": [],
        "symbols": listings.into_iter().map(symbol).collect::<Vec<Value>>(),
    });
    info.to_string()
}
