//! The checked-in Binance codec, held against the schema-driven one.

use serde_json::json;
use spinfeed::internals::sbe::Options;
use spinfeed::internals::venue::binance::codec_generated::*;
use spinfeed::sbe::{DecodeError, EncodeError};

use crate::support::repository;
use crate::tool::{decode, load};

fn write_diff(buffer: &mut [u8], bids: i64, symbol: &[u8]) -> Result<usize, EncodeError> {
    let root = DepthDiffStreamEventFields {
        event_time: 1,
        first_book_update_id: 2,
        last_book_update_id: 3,
        price_exponent: -2,
        qty_exponent: -8,
    };
    let bids = (0..bids).map(|n| DepthDiffStreamEventBidsFields { price: 100 - n, qty: n });
    root.encode(buffer)?.bids(bids)?.asks([])?.symbol(symbol)
}

fn diff() -> Vec<u8> {
    let mut buffer = vec![0xAA; 200];
    let length = write_diff(&mut buffer, 2, b"BTCUSDT").unwrap();
    buffer[..length].to_vec()
}

#[test]
fn what_an_encoder_writes_both_decoders_read() {
    let (schema, bytes) = (load(&repository("config/schemas/binance-stream.xml")), diff());
    let expected = json!({
        "eventTime": 1, "firstBookUpdateId": 2, "lastBookUpdateId": 3, "priceExponent": -2, "qtyExponent": -8,
        "bids": [{"price": 100, "qty": 0}, {"price": 99, "qty": 1}], "asks": [], "symbol": "BTCUSDT",
    });
    assert_eq!(decode(&schema, Options::default(), &bytes).unwrap()["fields"], expected);
    let view = DepthDiffStreamEvent::decode(&bytes).unwrap();
    let bids: Vec<_> = view.bids().iter().map(|level| (level.price(), level.qty())).collect();
    assert_eq!(
        (bids, view.symbol(), view.encoded_len()),
        (vec![(100, 0), (99, 1)], &b"BTCUSDT"[..], bytes.len())
    );
    assert_eq!(TradesStreamEvent::decode(&bytes).unwrap_err(), DecodeError::WrongTemplate { id: 10003 });
}

#[test]
fn an_encoder_refuses_what_does_not_fit() {
    for length in 0..diff().len() {
        assert_eq!(write_diff(&mut vec![0; length], 2, b"BTCUSDT"), Err(EncodeError::BufferTooSmall));
    }
    let mut buffer = vec![0; 2 << 20];
    assert_eq!(write_diff(&mut buffer, 65_536, b""), Err(EncodeError::TooManyEntries { max: 65_535 }));
    assert_eq!(write_diff(&mut buffer, 0, &[b'A'; 256]), Err(EncodeError::TooLong { length: 256, max: 255 }));
}

#[test]
fn both_decoders_accept_the_same_damaged_messages() {
    let (schema, sound) = (load(&repository("config/schemas/binance-stream.xml")), diff());
    let mut random = fastrand::Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..5000 {
        let mut bytes = sound.clone();
        bytes[random.usize(..sound.len())] = if random.bool() { random.u8(..20) } else { random.u8(..) };
        bytes.truncate(random.usize(..4 * sound.len()));
        // `Debug` calls every accessor.
        let shown = Message::decode(&bytes).map(|message| format!("{message:?}"));
        assert_eq!(shown.is_ok(), decode(&schema, Options::default(), &bytes).is_ok(), "{bytes:02x?}");
        accepted += usize::from(shown.is_ok());
    }
    assert!((1000..4000).contains(&accepted), "{accepted}");
}
