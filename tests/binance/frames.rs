//! Frames captured from the venue, and what damage to them can do.

use spinfeed::internals::emit::MemorySink;
use spinfeed::internals::sim::binance::Schema;
use spinfeed::internals::sim::binance::market::Event;
use spinfeed::internals::venue::binance::decode::{Exponents, Message};
use spinfeed::internals::venue::binance::{Protocol, Seat, rest};

use crate::model::{World, settings};
use crate::support::shared;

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
        let (kind, header, bids, asks) = match Message::decode(&frame).unwrap() {
            Message::Top(top) => ("depth20", top.header(), Vec::from_iter(top.bids()), top.asks().len()),
            Message::Diff(diff) => ("diff", diff.header(), Vec::from_iter(diff.bids()), diff.asks().len()),
            other => panic!("{name} is {other:?}"),
        };
        assert!(name.starts_with(&format!("{kind}_{}_", str::from_utf8(header.symbol).unwrap())));
        assert_eq!(header.exponents, Exponents { price: -8, qty: -8 });
        assert_eq!(
            ([header.first_id, header.last_id], [bids.len(), asks], bids[0]),
            (ids, counts, first_bid)
        );
        assert!((0..frame.len()).all(|length| Message::decode(&frame[..length]).is_err()), "{name}");
    }
}

/// Debug builds trap overflow, so this also shows that no id, time or size can wrap.
#[test]
fn no_damage_to_a_message_causes_a_panic_or_endless_work() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut world = World::new(seed, 2, 25, &settings());
        world.venue.changes_per_second = 0;
        world.run_until_live();
        let World { protocol, venue, .. } = &mut world;
        let mut sink = MemorySink::default();
        for step in 0..100 {
            let (symbol, mut frames) = (random.usize(..2), Vec::new());
            let mut keep = |event: Event<'_>| {
                frames.push(Vec::new());
                event.encode(Schema::Current, frames.last_mut().unwrap());
            };
            venue.market.step(symbol, step, &mut keep);
            venue.market.flush_diff(symbol, step, &mut keep);
            venue.market.flush_depth20(symbol, step, &mut keep);
            for mut frame in frames {
                if random.u8(..8) == 0 {
                    damage(&mut frame, &mut random);
                }
                protocol.on_read(Seat(0), 0, 0);
                protocol.on_binary(Seat(0), &frame, &mut sink);
            }
            assert!(drains(protocol, &mut sink), "seed {seed}");
        }
    }
}

#[test]
fn a_snapshot_with_a_bad_shape_or_number_is_no_book() {
    let request =
        rest::SnapshotRequest { symbol: 0, depth: 100, exponents: None, purpose: rest::Purpose::Book };
    let with_bid =
        |bid: &str| request.parse(format!(r#"{{"lastUpdateId":7,"bids":[{bid}],"asks":[]}}"#).as_bytes());
    assert_eq!(with_bid(r#"["1.5","92233720368.54775807"]"#).unwrap().update_id(), 7);
    for bid in [r#"["1.5","-1"]"#, r#"["1.5","92233720368.54775808"]"#, r#"["x","1"]"#, r#"[1.5,1]"#, "[]"] {
        assert!(with_bid(bid).is_err(), "{bid}");
    }
    assert_eq!(request.path("币&"), "/api/v3/depth?symbol=%E5%B8%81%26&limit=100");
}

fn damage(frame: &mut [u8], random: &mut fastrand::Rng) {
    let at = random.usize(..frame.len().min(80) - 8);
    match random.choice([i64::MIN, i64::MAX, -1, 0]).filter(|_| random.bool()) {
        Some(extreme) => frame[at & !7..][..8].copy_from_slice(&extreme.to_le_bytes()),
        None => frame[at] = random.u8(..),
    }
}

fn drains(protocol: &mut Protocol, sink: &mut MemorySink) -> bool {
    (0..1000).any(|_| {
        protocol.resume(sink);
        !protocol.is_busy()
    })
}
