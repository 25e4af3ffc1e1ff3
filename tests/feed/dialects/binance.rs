//! Binance spot, which the single scenarios use too.

use spinfeed::internals::feed::{Action, Stream};
use spinfeed::internals::sim::binance::{STREAMS, Schema, depth_json, encode, stream_suffix};
use spinfeed::internals::sim::websocket::market::{Event, Snapshot};
use spinfeed::internals::venue::binance::SpotSbe;

use super::{Dialect, Request};
use crate::model::Delivery;

pub type World = crate::model::World<Binance>;

pub struct Binance;

impl Dialect for Binance {
    type Adapter = SpotSbe;

    const SHUTDOWN: &str = r#"{"e":"serverShutdown","E":1}"#;
    const REJECTION: &str = r#"{"code":2}"#;

    fn encode(event: &Event<'_>) -> Delivery {
        let mut frame = Vec::new();
        encode(event, Schema::Current, &mut frame);
        Delivery::Binary(frame.into())
    }

    fn read_request(text: &str) -> Request {
        let request: serde_json::Value = serde_json::from_str(text).unwrap();
        let names = request["params"].as_array().unwrap();
        assert!(names.len() <= 200 && text.len() < 4000);
        let action = match request["method"].as_str().unwrap() {
            "SUBSCRIBE" => Action::Subscribe,
            "UNSUBSCRIBE" => Action::Unsubscribe,
            other => panic!("{other} is no method"),
        };
        let stream = |name: &serde_json::Value| -> (String, Stream) {
            let (symbol, suffix) = name.as_str().unwrap().split_once('@').unwrap();
            assert_eq!(symbol, symbol.to_ascii_lowercase());
            (
                symbol.to_ascii_uppercase(),
                STREAMS.into_iter().find(|&it| stream_suffix(it) == suffix).unwrap(),
            )
        };
        let reply = format!(r#"{{"result":null,"id":{}}}"#, request["id"]);
        Request { action, streams: names.iter().map(stream).collect(), replies: vec![reply] }
    }

    fn snapshot(book: &Snapshot, _: i64) -> String {
        depth_json(book)
    }

    fn weight(depth: u32) -> u32 {
        match depth {
            ..=100 => 5,
            101..=500 => 25,
            501..=1000 => 50,
            _ => 250,
        }
    }
}
