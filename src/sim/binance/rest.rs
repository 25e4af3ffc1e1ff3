//! `exchangeInfo` and `depth`, with their weights.

use serde_json::{Value, json};

use crate::sim::websocket::http::{Request, Response};
use crate::sim::websocket::market::{Level, Market, Snapshot, Status};
use crate::sim::websocket::{Limits, Listing, RestCall};

const DEPTH: &str = "/api/v3/depth";
const EXCHANGE_INFO: &str = "/api/v3/exchangeInfo";

/// The body of a reply to `GET /api/v3/exchangeInfo`.
pub fn exchange_info<'a>(listings: impl IntoIterator<Item = &'a Listing>, time_ms: u64) -> String {
    describe(listings.into_iter().map(|listing| (listing, Status::TRADING)), time_ms, &Limits::default())
}

/// The body of a reply to `GET /api/v3/depth`.
pub fn depth_json(snapshot: &Snapshot) -> String {
    let side = |levels: &[Level]| {
        let pair = |level: &Level| {
            let (price, qty) =
                (snapshot.listing.price_text(level.price), snapshot.listing.qty_text(level.qty));
            format!(r#"["{price}","{qty}"]"#)
        };
        levels.iter().map(pair).collect::<Vec<_>>().join(",")
    };
    let (bids, asks) = (side(&snapshot.bids), side(&snapshot.asks));
    format!(r#"{{"lastUpdateId":{},"bids":[{bids}],"asks":[{asks}]}}"#, snapshot.update_id)
}

pub(super) fn classify(request: &Request) -> RestCall {
    let symbol = || request.parameter("symbol").unwrap_or_default().to_owned();
    RestCall { weight: weight(request), snapshot_of: (request.path == DEPTH).then(symbol) }
}

pub(super) fn serve(
    request: &Request,
    market: &Market,
    limits: &Limits,
    time_ms: u64,
) -> Result<String, Response> {
    match request.path.as_str() {
        DEPTH => depth(request, market),
        EXCHANGE_INFO => {
            let symbols = select(request, market)?.into_iter();
            Ok(describe(
                symbols.map(|symbol| (market.listing(symbol), market.status(symbol))),
                time_ms,
                limits,
            ))
        }
        "/api/v3/ping" => Ok("{}".to_owned()),
        "/api/v3/time" => Ok(json!({"serverTime": time_ms}).to_string()),
        _ => Err(Response::new(404, "Not found")),
    }
}

pub(super) fn refusal(status: u16) -> Response {
    match status {
        400 => Response::new(status, "Invalid X-MBX-APIKEY header"),
        401 => error(status, -2015, "Invalid API-key, IP, or permissions for action."),
        403 => Response::new(status, "Request blocked."),
        418 => error(status, -1003, "Way too much request weight used; IP banned."),
        429 => error(status, -1003, "Too many requests."),
        451 => error(status, 0, "Service unavailable from a restricted location."),
        _ => error(status, -1001, "Internal error; unable to process your request."),
    }
}

fn error(status: u16, code: i32, message: &str) -> Response {
    Response::new(status, json!({"code": code, "msg": message}).to_string())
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

fn depth(request: &Request, market: &Market) -> Result<String, Response> {
    let missing = || error(400, -1102, "Mandatory parameter 'symbol' was not sent.");
    let name = request.parameter("symbol").ok_or_else(missing)?;
    let limit = limit(request).ok_or_else(|| illegal("limit"))?;
    let snapshot = market.snapshot(find_listed(market, name)?, limit.min(5000));
    Ok(depth_json(&snapshot))
}

fn select(request: &Request, market: &Market) -> Result<Vec<usize>, Response> {
    let names: Vec<String> = match (request.parameter("symbol"), request.parameter("symbols")) {
        (None, None) => {
            return Ok((0..market.listings().len()).filter(|&at| market.status(at).is_listed).collect());
        }
        (Some(name), None) => vec![name.to_owned()],
        (None, Some(array)) => serde_json::from_str(array).map_err(|_| illegal("symbols"))?,
        _ => return Err(error(400, -1128, "Combination of optional parameters invalid.")),
    };
    names.iter().map(|name| find_listed(market, name)).collect()
}

fn find_listed(market: &Market, name: &str) -> Result<usize, Response> {
    let symbol = market.find(name).filter(|&symbol| market.status(symbol).is_listed);
    symbol.ok_or_else(|| error(400, -1121, "Invalid symbol."))
}

fn illegal(parameter: &str) -> Response {
    error(400, -1100, &format!("Illegal characters found in parameter '{parameter}'."))
}

fn describe<'a>(
    listings: impl Iterator<Item = (&'a Listing, Status)>,
    time_ms: u64,
    limits: &Limits,
) -> String {
    let symbol = |(listing, status): (&Listing, Status)| {
        let (tick, step) = (listing.price_text(listing.tick), listing.qty_text(listing.step));
        json!({
            "symbol": listing.name,
            "status": if status.is_halted { "BREAK" } else { "TRADING" },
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
        "symbols": listings.map(symbol).collect::<Vec<Value>>(),
    });
    info.to_string()
}
