//! The handshake, and the JSON requests that change a connection's streams.

use std::time::Duration;

use serde_json::{Value, json};
use tungstenite::protocol::frame::coding::Data;

use super::{rest, wire};
use crate::feed::Stream;
use crate::sim::websocket::http::{Request, Response};
use crate::sim::websocket::market::{Event, Market};
use crate::sim::websocket::subscriptions::Subscriptions;
use crate::sim::websocket::{Dialect, Limits, RestCall, Schema, Violation};

/// The only key that the simulator accepts.
pub const API_KEY: &str = "SimulatedKey0000000000000000000000000000000000000000000000000000";
/// Every stream, in the order of the venue's template ids.
pub const STREAMS: [Stream; 4] = [Stream::Trade, Stream::BestBidAsk, Stream::Depth20, Stream::Depth];

/// Binance spot's SBE streams and REST calls.
pub struct Binance {
    /// Whether text events are wrapped. Binary frames never are.
    is_combined: bool,
}

/// A refused request: the venue's code and words.
struct Rejection(u8, &'static str);

/// What follows the `@` in a stream's name.
pub fn stream_suffix(stream: Stream) -> &'static str {
    match stream {
        Stream::Trade => "trade",
        Stream::BestBidAsk => "bestBidAsk",
        Stream::Depth20 => "depth20",
        Stream::Depth => "depth",
    }
}

impl Dialect for Binance {
    const SECTION: &'static str = "binance";
    const FRAME: Data = Data::Binary;
    const USED_WEIGHT_HEADER: Option<&'static str> = Some("X-MBX-USED-WEIGHT-1M");

    fn config_keys() -> Value {
        json!({"api_key": API_KEY, "streams": STREAMS.map(stream_suffix)})
    }

    fn topic_name(symbol: &str, stream: Stream) -> String {
        format!("{}@{}", symbol.to_ascii_lowercase(), stream_suffix(stream))
    }

    fn encode(event: &Event<'_>, schema: Schema, out: &mut Vec<u8>) {
        wire::encode(event, schema, out);
    }

    fn unknown_message() -> Vec<u8> {
        wire::unknown_template()
    }

    fn accept(
        request: &Request,
        subscriptions: &mut Subscriptions,
    ) -> Result<Self, (Response, Option<Violation>)> {
        let key = request.header("X-MBX-APIKEY");
        if key != Some(API_KEY) {
            let words = format!("{} X-MBX-APIKEY header", key.map_or("No", |_| "Invalid"));
            return Err((Response::new(400, words), Some(Violation::Key)));
        }
        let (names, is_combined) = match request.path.as_str() {
            "/ws" => ("", false),
            "/stream" => (request.parameter("streams").unwrap_or_default(), true),
            path => {
                (path.strip_prefix("/ws/").ok_or_else(|| (Response::new(404, "Not found"), None))?, false)
            }
        };
        subscribe(subscriptions, &Vec::from_iter(names.split_terminator('/')))
            .map_err(|rejection| (Response::new(400, rejection.1), Some(rejection.violation())))?;
        Ok(Self { is_combined })
    }

    fn is_subscription(text: &str) -> bool {
        serde_json::from_str::<Value>(text).is_ok_and(|request| request["method"] == "SUBSCRIBE")
    }

    fn answer(&mut self, text: &str, subscriptions: &mut Subscriptions) -> (String, Option<Violation>) {
        let request: Option<Value> = serde_json::from_str(text).ok();
        let id = request.as_ref().map_or(&Value::Null, |request| &request["id"]);
        let request = request.as_ref().ok_or(Rejection(3, "Invalid JSON"));
        match request.and_then(|request| self.apply(request, subscriptions)) {
            Ok(result) => (json!({"result": result, "id": id}).to_string(), None),
            Err(rejection @ Rejection(code, message)) => {
                let reply = json!({"error": {"code": code, "msg": message}, "id": id});
                (reply.to_string(), Some(rejection.violation()))
            }
        }
    }

    fn shutdown_warning(&self, now: Duration) -> String {
        let event = json!({"e": "serverShutdown", "E": now.as_millis() as u64});
        if self.is_combined { json!({"stream": "!serverShutdown", "data": event}) } else { event }.to_string()
    }

    fn classify(request: &Request) -> RestCall {
        rest::classify(request)
    }

    fn serve(request: &Request, market: &Market, limits: &Limits, now: Duration) -> Result<String, Response> {
        rest::serve(request, market, limits, now.as_millis() as u64)
    }

    fn refusal(status: u16) -> Response {
        rest::refusal(status)
    }
}

impl Binance {
    fn apply(&mut self, request: &Value, subscriptions: &mut Subscriptions) -> Result<Value, Rejection> {
        let (id, params) = (&request["id"], &request["params"]);
        let is_token = |id: &str| id.len() <= 36 && id.bytes().all(|byte| byte.is_ascii_alphanumeric());
        if !(id.is_u64() || id.is_null() || id.as_str().is_some_and(is_token)) {
            return Err(Rejection(2, "Invalid request: request ID must be an unsigned integer"));
        }
        let names = || {
            let names = params.as_array().and_then(|names| names.iter().map(Value::as_str).collect());
            names.ok_or(Rejection::BAD_PARAMS)
        };
        match request["method"].as_str().unwrap_or_default() {
            "SUBSCRIBE" => names().and_then(|names: Vec<_>| subscribe(subscriptions, &names))?,
            "UNSUBSCRIBE" => names()?.into_iter().for_each(|name| subscriptions.remove(name)),
            "LIST_SUBSCRIPTIONS" => return Ok(json!(subscriptions.names())),
            "GET_PROPERTY" | "SET_PROPERTY" if params[0] != "combined" => {
                return Err(Rejection(0, "Unknown property"));
            }
            "GET_PROPERTY" => return Ok(self.is_combined.into()),
            "SET_PROPERTY" => {
                self.is_combined =
                    params[1].as_bool().ok_or(Rejection(1, "Invalid value type: expected Boolean"))?;
            }
            _ => return Err(Rejection(2, "Invalid request: unknown method")),
        }
        Ok(Value::Null)
    }
}

impl Rejection {
    const TOO_MANY: Self = Self(4, "Too many subscriptions");
    const BAD_PARAMS: Self = Self(2, "Invalid request: invalid params");

    fn violation(&self) -> Violation {
        if self.0 == Self::TOO_MANY.0 { Violation::StreamCount } else { Violation::BadRequest(self.1.into()) }
    }
}

/// As at the venue, an unknown or upper-case symbol is accepted and stays silent.
fn subscribe(subscriptions: &mut Subscriptions, names: &[&str]) -> Result<(), Rejection> {
    let is_known = |suffix| STREAMS.map(stream_suffix).contains(&suffix);
    if !names.iter().all(|name| name.rsplit_once('@').is_some_and(|(_, suffix)| is_known(suffix))) {
        return Err(Rejection(2, "Invalid request: invalid stream"));
    }
    subscriptions.add(names).map_err(|_| Rejection::TOO_MANY)
}
