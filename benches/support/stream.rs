//! A ring's worth of market, and a stand-in for the engine that publishes it, for benchmarks of readers.

use std::path::Path;
use std::time::Duration;

use spinfeed::client::{Client, Options};
use spinfeed::internals::config::EngineConfig;
use spinfeed::internals::emit::{Definition, DepthEvent, MemorySink, Origin, Sink, TradeFields};
use spinfeed::internals::relay::{Relay, SegmentShape, ServeOptions};
use spinfeed::internals::shm::realtime_ns;
use spinfeed::market::{Flags, InstrumentId, Kind, Reason, Record, Side, State};

const INSTRUMENTS: u32 = 50;
const LEVELS_A_SIDE: i64 = 200;

/// Definitions, books and states: what must come before [`market`].
pub fn opening() -> Vec<Record> {
    let mut sink = MemorySink::default();
    for id in (0..INSTRUMENTS).map(InstrumentId) {
        let symbol = format!("SYMBOL{}", id.0);
        sink.define(&Definition { id, symbol: &symbol, ..<_>::default() }.build(), 0, 0);
        let mut book = DepthEvent::new(origin(id, 0, 0), Kind::Depth, Flags::SNAPSHOT, 0);
        for side in [Side::Buy, Side::Sell] {
            (1..=LEVELS_A_SIDE).for_each(|ticks| book.push(&mut sink, side, (price(id, side, ticks), 1)));
        }
        book.finish(&mut sink);
        sink.publish(origin(id, 0, 0).status(State::Live, Reason::Synchronized, 0));
    }
    sink.records
}

/// Whole events in about `count` records: by record, 60% quotes, 15% trades and 25% changes to books.
///
/// Instruments, sizes and times are random, so it compresses less well than a real market.
pub fn market(count: usize) -> Vec<Record> {
    let (mut sink, mut rng, mut now_ns) = (MemorySink::default(), fastrand::Rng::with_seed(1), realtime_ns());
    for update_id in 1.. {
        if sink.records.len() >= count {
            break;
        }
        now_ns += rng.i64(0..2000);
        let id = InstrumentId(rng.u32(..INSTRUMENTS));
        let origin = origin(id, now_ns / 1000 * 1000 - 700_000, now_ns);
        let side = if rng.bool() { Side::Buy } else { Side::Sell };
        let mut level = |side, depth| (price(id, side, rng.i64(1..=depth)), rng.i64(1..100_000) * 1000);
        match update_id % 17 {
            0..12 => sink.publish(origin.bbo(update_id, level(Side::Buy, 2), level(Side::Sell, 2))),
            12..15 => sink.publish(trade(&origin, update_id, side, level(side, 2))),
            turn => {
                let mut change = DepthEvent::new(origin, Kind::Depth, Flags::NONE, update_id);
                for index in 0..if turn == 15 { 8 } else { 12 } {
                    let (price, qty) = level(side, 50);
                    change.push(&mut sink, side, (price, if index % 4 == 3 { 0 } else { qty }));
                }
                change.finish(&mut sink);
            }
        }
    }
    sink.records
        .into_iter()
        .map(|record| with_publish_ns(record, record.recv_ns() + rng.i64(150..400)))
        .collect()
}

/// A ring of the engine's default size that has published nothing, and a reader of it.
pub fn start_engine(socket: &Path, wants_positions: bool) -> anyhow::Result<(Relay, Client)> {
    let options = ServeOptions::new(socket.to_owned());
    let shape = SegmentShape::new(EngineConfig::default().ring_slots, INSTRUMENTS as usize);
    let mut engine = Relay::start(options.claim()?, &options, shape, wants_positions)?;
    let client = std::thread::scope(|scope| {
        let attaching = scope.spawn(|| Options::new().attach(socket));
        while !attaching.is_finished() {
            engine.serve(Duration::from_millis(1))?;
        }
        anyhow::Ok(attaching.join().unwrap()?)
    })?;
    Ok((engine, client))
}

/// Whether two records are the same but for their places in a ring.
pub fn is_same(first: &Record, second: &Record) -> bool {
    first.to_bytes()[8..] == second.to_bytes()[8..]
}

fn origin(instrument: InstrumentId, event_ns: i64, recv_ns: i64) -> Origin {
    Origin { instrument, price_exponent: -8, qty_exponent: -8, event_ns, recv_ns }
}

fn price(id: InstrumentId, side: Side, ticks: i64) -> i64 {
    (i64::from(id.0 + 1) * 12_345 + if side == Side::Buy { -ticks } else { ticks }) * 1_000_000
}

fn trade(origin: &Origin, trade_id: i64, aggressor: Side, (price, qty): (i64, i64)) -> Record {
    let (liquidation, transact_ns, maker_order_id, taker_order_id) =
        (false, origin.event_ns, i64::MIN, i64::MIN);
    let fields = TradeFields {
        trade_id,
        price,
        qty,
        aggressor,
        liquidation,
        transact_ns,
        maker_order_id,
        taker_order_id,
    };
    origin.trade(fields, false)
}

fn with_publish_ns(record: Record, publish_ns: i64) -> Record {
    let mut bytes = record.to_bytes();
    bytes[32..40].copy_from_slice(&publish_ns.to_le_bytes());
    Record::from_bytes(&bytes)
}
