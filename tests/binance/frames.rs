//! Frames captured from the venue, and its REST snapshots.

use spinfeed::internals::feed::{
    Adapter, Exponents, Header, Levels, MessageHandler, Purpose, Reply, SnapshotRequest, Trades, Undecodable,
};
use spinfeed::internals::venue::binance::{SNAPSHOTS, SpotSbe};
use spinfeed::sbe::DecodeError;

use crate::support::shared;

/// A diff or a depth20: its kind, symbol, header, bids and number of asks.
type Depth = (&'static str, String, Header, Vec<(i64, i64)>, usize);

struct Decoded<'a>(&'a mut Option<Result<Depth, DecodeError>>);

fn decode(frame: &[u8]) -> Result<Depth, DecodeError> {
    let mut decoded = None;
    SpotSbe.on_binary(frame, Decoded(&mut decoded));
    decoded.expect("a message with levels, or an error")
}

impl MessageHandler<DecodeError> for Decoded<'_> {
    fn on_diff(&mut self, symbol: &[u8], header: &Header, bids: impl Levels, asks: impl Levels) {
        *self.0 = Some(Ok(("diff", symbol.escape_ascii().to_string(), *header, bids.collect(), asks.len())));
    }

    fn on_top20(&mut self, symbol: &[u8], header: &Header, bids: impl Levels, asks: impl Levels) {
        *self.0 =
            Some(Ok(("depth20", symbol.escape_ascii().to_string(), *header, bids.collect(), asks.len())));
    }

    fn on_undecodable(&mut self, message: Undecodable<DecodeError>) {
        *self.0 = Some(Err(message.error));
    }

    fn on_quote(&mut self, _: &[u8], _: &Header, _: [(i64, i64); 2]) {}
    fn on_trades(&mut self, _: &[u8], _: &Header, _: impl Trades) {}
    fn on_snapshot(&mut self, _: &[u8], _: &Header, _: impl Levels, _: impl Levels) {}
    fn on_book_restart(&mut self, _: &[u8], _: i64) {}
    fn on_reply(&mut self, _: Reply, _: &str) {}
}

#[test]
#[ignore = "needs ../shared"]
fn captured_frames_decode_to_their_listed_values() {
    for (name, ids, counts, first_bid) in [
        ("depth20_BTCUSDT_20250403", [65505312308; 2], [20, 20], (8364962000000, 42602000)),
        ("depth20_DOGEUSDT_20250403", [16876441498; 2], [20, 20], (16384000, 5202700000000)),
        ("depth20_DOGEUSDT_20250404", [16894584658; 2], [20, 20], (16287000, 7400000000)),
        ("depth20_ETHUSDT_20250402", [48032284401; 2], [20, 20], (187915000000, 1608370000)),
        ("diff_BTCUSDT_20250403", [65505155818, 65505155857], [19, 11], (8359600000000, 212091000)),
    ] {
        let frame = std::fs::read(shared(&format!("data/binance/frames/{name}.bin"))).unwrap();
        let (kind, symbol, header, bids, asks) = decode(&frame).unwrap();
        assert!(name.starts_with(&format!("{kind}_{symbol}_")));
        assert_eq!(header.exponents, Exponents { price: -8, qty: -8 });
        assert_eq!(
            ([header.first_id, header.last_id], [bids.len(), asks], bids[0]),
            (ids, counts, first_bid)
        );
        assert!((0..frame.len()).all(|length| decode(&frame[..length]).is_err()), "{name}");
    }
}

#[test]
fn a_snapshot_with_a_bad_shape_or_number_is_no_book() {
    let request = SnapshotRequest { id: 1, symbol: 0, depth: 100, exponents: None, purpose: Purpose::Book };
    let with_bid = |bid: &str| {
        (SNAPSHOTS.parse)(&request, format!(r#"{{"lastUpdateId":7,"bids":[{bid}],"asks":[]}}"#).as_bytes())
    };
    assert_eq!(with_bid(r#"["1.5","92233720368.54775807"]"#).unwrap().update_id(), 7);
    for bid in [r#"["1.5","-1"]"#, r#"["1.5","92233720368.54775808"]"#, r#"["x","1"]"#, r#"[1.5,1]"#, "[]"] {
        assert!(with_bid(bid).is_err(), "{bid}");
    }
    assert_eq!((SNAPSHOTS.path)(&request, "币&"), "/api/v3/depth?symbol=%E5%B8%81%26&limit=100");
}
