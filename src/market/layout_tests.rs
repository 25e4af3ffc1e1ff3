//! Pins every byte of every record. The offsets are those of `docs/ring.md`; moving one breaks readers.

use super::emit::*;
use super::*;

const ORIGIN: Origin = Origin {
    instrument: InstrumentId(70_000),
    price_exponent: -9,
    qty_exponent: 2,
    event_ns: 111,
    recv_ns: 222,
};

/// The bytes that a record must have: the header for `ORIGIN`, these words, and zero elsewhere.
fn bytes(kind: u8, flags: u8, words: &[(usize, i64)]) -> [u8; 128] {
    let mut bytes = [0; 128];
    bytes[8..16].copy_from_slice(&[kind, flags, 0xF7, 2, 0x70, 0x11, 1, 0]);
    for (offset, word) in [(16, 111), (24, 222)].iter().chain(words) {
        bytes[*offset..][..8].copy_from_slice(&word.to_le_bytes());
    }
    bytes
}

/// Consecutive words from the start of the body.
fn body(words: &[i64]) -> Vec<(usize, i64)> {
    (40..).step_by(8).zip(words.iter().copied()).collect()
}

fn price(mantissa: i64) -> Decimal {
    Decimal::new(mantissa, -9)
}

fn qty(mantissa: i64) -> Decimal {
    Decimal::new(mantissa, 2)
}

#[test]
fn header() {
    let record = Record::from_bytes(&bytes(200, 31, &[(0, 7), (32, 333)]));
    assert_eq!(size_of::<Record>(), 128);
    assert_eq!((record.seq(), record.event_ns(), record.recv_ns(), record.publish_ns()), (7, 111, 222, 333));
    assert_eq!((record.instrument(), record.body()), (InstrumentId(70_000), Body::Unknown));
    let flags = [Flags::FIRST, Flags::LAST, Flags::SNAPSHOT, Flags::REFRESH, Flags::END_OF_TRANSACTION];
    assert_eq!(flags.map(|flag| flag.0), [1, 2, 4, 8, 16]);
}

#[test]
fn status() {
    let record = ORIGIN.status(State::Stale, Reason::Gap, 9);
    assert_eq!(record.to_bytes(), bytes(2, 3, &body(&[0x0403, 9])));
    assert_eq!(record.body(), Body::Status(Status { state: State::Stale, reason: Reason::Gap, missed: 9 }));
    assert_eq!([1, 2, 3].map(|code| State::from_code(code).as_str()), ["syncing", "live", "stale"]);
    assert_eq!(
        Vec::from_iter((1..=17).map(|code| Reason::from_code(code).as_str())).join(" "),
        "starting synchronized disconnected gap trade_gap silence crossed exponent_changed mismatch undecodable \
         capacity restart recovered out_of_range refused upstream resynchronizing"
    );
}

#[test]
fn bbo_with_a_negative_bid_and_no_ask() {
    let record = ORIGIN.bbo(1, (-2, 3), (4, 0));
    assert_eq!(record.to_bytes(), bytes(3, 3, &body(&[1, -2, 3, 4, 0])));
    let bid = Some(Level { price: price(-2), qty: qty(3) });
    assert_eq!(record.body(), Body::Bbo(Bbo { update_id: 1, bid, ask: None }));
}

#[test]
fn trade() {
    let (trade_id, aggressor, liquidation, transact_ns) = (1, Side::Sell, true, 4);
    let fields = TradeFields {
        trade_id,
        price: 2,
        qty: 3,
        aggressor,
        liquidation,
        transact_ns,
        maker_order_id: 5,
        taker_order_id: NULL,
    };
    let record = ORIGIN.trade(fields, true);
    assert_eq!(record.to_bytes(), bytes(4, 19, &body(&[1, 2, 3, 0x0102, 4, 5, i64::MIN])));
    let trade = Trade {
        trade_id,
        price: price(2),
        qty: qty(3),
        aggressor,
        liquidation,
        transact_ns,
        maker_order_id: Some(5),
        taker_order_id: None,
    };
    assert_eq!(record.body(), Body::Trade(trade));
}

#[test]
fn depth_spanning_records() {
    let mut sink = MemorySink::default();
    let mut event = DepthEvent::new(ORIGIN, Kind::Depth, Flags::SNAPSHOT, 50);
    (1..=3).for_each(|n| event.push(&mut sink, Side::Buy, (n, 10 * n)));
    (4..=5).for_each(|n| event.push(&mut sink, Side::Sell, (n, 10 * n)));
    event.finish(&mut sink);
    DepthEvent::new(ORIGIN, Kind::Depth20, Flags::NONE, 51).finish(&mut sink);

    let written = Vec::from_iter(sink.records.iter().map(|record| record.to_bytes()[8..].to_vec()));
    let wanted = [
        bytes(5, 5, &body(&[50, 0x0103, 1, 10, 2, 20, 3, 30, 4, 40])),
        bytes(5, 6, &body(&[50, 0x1_0000_0100, 5, 50])),
        bytes(6, 3, &body(&[51])),
    ];
    assert_eq!(written, wanted.map(|bytes| bytes[8..].to_vec()));
    let depth = sink.records[0].depth();
    assert_eq!(depth.bids().len(), 3);
    assert_eq!(Vec::from_iter(depth.asks()), [Level { price: price(4), qty: qty(40) }]);
}

#[test]
fn a_bid_after_an_ask_starts_a_new_record() {
    let mut sink = MemorySink::default();
    let mut event = DepthEvent::new(ORIGIN, Kind::Depth, Flags::NONE, 1);
    event.push(&mut sink, Side::Sell, (2, 1));
    event.push(&mut sink, Side::Buy, (1, 1));
    event.finish(&mut sink);
    assert_eq!(sink.records[0].depth().raw_asks(), [(2, 1)]);
    assert_eq!(sink.records[1].depth().raw_bids(), [(1, 1)]);
}

#[test]
fn order() {
    let (action, order_id, side, priority, update_id) = (OrderAction::Reduce, 1, Side::Buy, 4, 5);
    let fields = OrderFields { action, order_id, side, price: 2, qty: 3, priority, update_id };
    let record = ORIGIN.order(fields, Flags::FIRST);
    assert_eq!(record.to_bytes(), bytes(7, 1, &body(&[1, 2, 3, 0x0201, 4, 5])));
    let order = Order { action, order_id, side, price: price(2), qty: qty(3), priority, update_id };
    assert_eq!(record.body(), Body::Order(order));
    let actions = [1, 2, 3, 4].map(|code| OrderAction::from_code(code).as_str());
    assert_eq!(actions, ["put", "reduce", "delete", "clear"]);
}

#[test]
fn trade_summary() {
    let (taker_order_id, aggressor, liquidation, trade_count) = (1, Side::Buy, false, 6);
    let record = ORIGIN.trade_summary(SummaryFields {
        taker_order_id,
        deepest_price: 2,
        qty: 3,
        aggressor,
        liquidation,
        trade_count,
        mark_price: 4,
        index_price: 5,
    });
    assert_eq!(record.to_bytes(), bytes(8, 3, &body(&[1, 2, 3, 0x6_0000_0001, 4, 5])));
    let summary = TradeSummary {
        taker_order_id,
        deepest_price: price(2),
        qty: qty(3),
        aggressor,
        liquidation,
        trade_count,
        mark_price: Some(price(4)),
        index_price: Some(price(5)),
    };
    assert_eq!(record.body(), Body::TradeSummary(summary));
}

#[test]
fn block_trade() {
    let (trade_id, aggressor, liquidation, delayed, leg_count, block_trade_id) =
        (1, Side::Sell, false, true, 9, 6);
    let record = ORIGIN.block_trade(BlockTradeFields {
        trade_id,
        price: 2,
        qty: 3,
        aggressor,
        liquidation,
        delayed,
        leg_count,
        mark_price: 4,
        index_price: 5,
        block_trade_id,
        block_rfq_id: 7,
        implied_volatility: 2.0,
        executed_ns: 8,
    });
    assert_eq!(record.to_bytes(), bytes(9, 3, &body(&[1, 2, 3, 0x9_0000_0202, 4, 5, 6, 7, 1 << 62, 8])));
    let block = BlockTrade {
        trade_id,
        price: price(2),
        qty: qty(3),
        aggressor,
        liquidation,
        delayed,
        leg_count,
        mark_price: Some(price(4)),
        index_price: Some(price(5)),
        block_trade_id,
        block_rfq_id: Some(7),
        implied_volatility: Some(2.0),
        executed_ns: Some(8),
    };
    assert_eq!(record.body(), Body::BlockTrade(block));
}

#[test]
fn prices_and_reference_data() {
    assert_eq!(ORIGIN.index_price(1).to_bytes(), bytes(10, 3, &body(&[1])));
    assert_eq!(ORIGIN.index_price(1).body(), Body::IndexPrice(IndexPrice { price: Some(price(1)) }));

    assert_eq!(ORIGIN.mark(1, 2, NULL).to_bytes(), bytes(11, 3, &body(&[1, 2, i64::MIN])));
    let mark = Mark { mark_price: Some(price(1)), min_sell_price: Some(price(2)), max_buy_price: None };
    assert_eq!(ORIGIN.mark(1, 2, NULL).body(), Body::Mark(mark));

    let record = ORIGIN.reference(ReferenceFields {
        current_funding: 2.0,
        funding_8h: f64::NAN,
        estimated_delivery_price: 3,
        delivery_price: 4,
        settlement_price: 5,
        open_interest: 0.0,
    });
    assert_eq!(record.to_bytes(), bytes(12, 3, &body(&[1 << 62, f64::NAN.to_bits() as i64, 3, 4, 5, 0])));
    let reference = Reference {
        current_funding: Some(2.0),
        funding_8h: None,
        estimated_delivery_price: Some(price(3)),
        delivery_price: Some(price(4)),
        settlement_price: Some(price(5)),
        open_interest: Some(0.0),
    };
    assert_eq!(record.body(), Body::Reference(reference));

    let loss = Origin::loss(12, 0).to_bytes();
    assert_eq!((&loss[8..16], loss[40]), (&[13, 3, 0, 0, 255, 255, 255, 255][..], 12));
}

#[test]
fn definition() {
    let symbol = "币".repeat(42) + "AB";
    let instrument = Definition {
        id: InstrumentId(258),
        venue: Venue::Starbase,
        class: InstrumentClass::OptionCombo,
        symbol: &symbol,
        trading_status: "OPEN",
        qty_asset: "BTC",
        price_asset: "USD",
        underlying: "BTC-1JAN27",
        price_exponent: -9,
        qty_exponent: 2,
        tick_size: 3,
        step_size: 4,
        venue_id: Some(1),
        index_venue_id: Some(2),
        strike: Some(5),
        expiry_ns: Some(6),
        inverse: true,
        put: true,
        legs: &[(7, 8)],
        tick_bands: &[(9, 10), (11, 12)],
    }
    .build();

    let mut wanted = [0; 528];
    let fields: [(usize, &[u8]); 7] = [
        (0, &[2, 1, 0, 0, 2, 6, 3]),
        (56, &[0xF7, 2, 1, 2]),
        (64, symbol.as_bytes()),
        (192, b"BTC-1JAN27"),
        (256, b"BTC"),
        (288, b"USD"),
        (320, b"OPEN"),
    ];
    fields.iter().for_each(|(offset, bytes)| wanted[*offset..][..bytes.len()].copy_from_slice(bytes));
    (1..)
        .zip([8, 16, 24, 32, 40, 48, 344, 352, 408, 416, 424, 432])
        .for_each(|(value, at)| wanted[at] = value);
    let records = definition_records(&instrument, 0, 0);
    assert_eq!(records.map(|record| record.to_bytes()[40..].to_vec()).concat(), wanted);
    assert_eq!(
        records.map(|record| (record.kind() as u8, record.flags().0)),
        [(1, 1), (1, 0), (1, 0), (1, 0), (1, 0), (1, 2)]
    );

    let mut parts = DefinitionParts::default();
    assert_eq!(records[1..].iter().find_map(|record| parts.push(record)), None);
    let read = records.iter().find_map(|record| parts.push(record)).unwrap();
    assert_eq!((read.symbol(), read.tick_size(), read.step_size()), (&*symbol, price(3), qty(4)));
    assert_eq!(Vec::from_iter(read.legs()), [Leg { venue_id: 7, ratio: 8 }]);
    assert_eq!(read.tick_bands().last(), Some(TickBand { from_price: price(11), tick_size: price(12) }));
    assert!(read.is_inverse() && read.is_put() && !read.is_truncated());
}

#[test]
fn a_definition_admits_what_did_not_fit() {
    let instrument = Definition { qty_asset: &"币".repeat(11), ..Definition::default() }.build();
    assert_eq!((instrument.qty_asset(), instrument.is_truncated()), (&*"币".repeat(10), true));
    let instrument = Definition { legs: &[(1, 1); 5], ..Definition::default() }.build();
    assert_eq!((instrument.legs().len(), instrument.is_truncated()), (4, true));
}
