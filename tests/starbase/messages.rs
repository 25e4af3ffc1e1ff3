//! Each message's record, value for value, and the records that a transaction derives.

use spinfeed::market::{Body, Decimal, Flags, InstrumentClass, Kind, Side};

use crate::packets::{
    INDEX_ID, Message, NULL, definition, delete, end_of_cycle, put, reduce, trade, transaction,
};
use crate::script::{A, Script, UNIT, X, Y, bid};

fn price(mantissa: i64) -> Decimal {
    Decimal::new(mantissa, -9)
}

/// The body of the last record that these messages cause.
fn last_body(messages: &[Message]) -> Body {
    let mut script = Script::live(0);
    script.send(A, 100, messages);
    script.sink.records.last().unwrap().body()
}

fn summary(instrument: i64, trade_count: u8, taker_flags: u8) -> Message {
    let fields = Message::new(30).longs([instrument, 71, 72, 73, 74, 75]);
    fields.bytes(&[trade_count, 0, 0, 0, taker_flags, 0, 0, 0])
}

#[test]
fn a_definition_arrives_whole_and_so_does_each_change() {
    let mut script = Script::live(0);
    let names = Message::new(10).longs([7]).text("BTC-RR", 128).longs([3]).text("BTC-26MAR27", 64);
    let root = names.text("BTC", 8).text("USDC", 8).longs([1_806_048_000 * UNIT, 6 * UNIT, 25, 100_000]);
    let bands = root.bytes(&[-2i8 as u8, 4, 3, 1]).bytes(&[16, 0, 1, 0]).longs([500_000, 5_000_000]);
    let combination = bands.bytes(&[9, 0, 2, 0]).longs([X]).bytes(&[1]).longs([Y]).bytes(&[-2i8 as u8]);
    script.send(A, 100, &[combination.clone(), combination]);
    assert_eq!(script.heard(), ["BTC-RR defined", "BTC-RR closed halted"]);

    let found = *script.sink.instruments.values().last().unwrap();
    let names = [found.underlying(), found.qty_asset(), found.price_asset(), found.trading_status()];
    assert_eq!(names, ["BTC-26MAR27", "BTC", "USDC", "INACTIVE"]);
    assert_eq!(
        (found.class(), found.is_inverse(), found.is_put()),
        (InstrumentClass::OptionCombo, true, true)
    );
    assert_eq!((found.venue_id(), found.index_venue_id()), (Some(7), Some(3)));
    assert_eq!((found.tick_size(), found.step_size()), (price(100_000), Decimal::new(25, -2)));
    assert_eq!((found.strike(), found.expiry_ns()), (Some(price(6 * UNIT)), Some(1_806_048_000 * UNIT)));
    assert!(found.legs().map(|leg| (leg.venue_id, leg.ratio)).eq([(X, 1), (Y, -2)]));
    let bands = found.tick_bands().map(|band| (band.from_price, band.tick_size));
    assert!(bands.eq([(price(5_000_000), price(500_000))]));

    script.send(A, 102, &[Message::new(16).longs([7]).bytes(&[5])]);
    assert_eq!(script.heard(), ["BTC-RR defined"]);
    assert_eq!(script.sink.instruments[&found.id()].trading_status(), "HALTED");
}

#[test]
fn an_older_snapshot_does_not_undo_a_change_of_status() {
    let mut script = Script::live(0);
    script.send(A, 100, &[Message::new(16).longs([Y]).bytes(&[4])]);
    script.snapshot(Y, 99, []);
    assert_eq!(script.sink.instruments.values().last().unwrap().trading_status(), "LOCKED");
}

#[test]
fn an_index_is_an_instrument_and_a_snapshot_cannot_turn_its_price_back() {
    let mut script = Script::live(0);
    let info = |units| Message::new(12).longs([INDEX_ID, units * UNIT]);
    script.send_snapshot(A, &[Message::new(11).longs([INDEX_ID]).text("btc_usd", 128), info(60)]);
    script.send(A, 100, &[info(61)]);
    script.send_snapshot(A, &[info(60)]);
    assert_eq!(
        script.heard(),
        ["btc_usd defined", "btc_usd index 60", "btc_usd live synchronized", "btc_usd index 61"]
    );
}

#[test]
fn an_index_is_stale_while_its_price_may_be_out_of_date() {
    let mut script = Script::live(0);
    let info = |units| Message::new(12).longs([INDEX_ID, units * UNIT]);
    let heard = |script: &mut Script| {
        Vec::from_iter(
            script.heard().iter().filter_map(|line| Some(line.strip_prefix("btc_usd ")?.to_owned())),
        )
    };
    script.send_snapshot(A, &[Message::new(11).longs([INDEX_ID]).text("btc_usd", 128)]);
    script.send(A, 100, &[info(61)]);
    assert_eq!(heard(&mut script), ["defined", "index 61", "live synchronized"]);
    script.wait(std::time::Duration::from_secs(13));
    script.send(A, 101, &[]);
    assert_eq!(heard(&mut script), ["stale silence", "live recovered"]);
    script.send(A, 102, &[]);
    script.wait(std::time::Duration::from_secs(1));
    assert_eq!(heard(&mut script), ["stale gap"], "the lost message may have been a price");
    script.send_snapshot(A, &[info(61)]);
    assert_eq!(heard(&mut script), ["live synchronized"]);
}

#[test]
fn an_index_without_a_definition_has_a_placeholder_until_it_gets_one() {
    let mut script = Script::live(0);
    let info = |units| Message::new(12).longs([-7, units * UNIT]);
    script.send_snapshot(A, &[info(60)]);
    script.send(A, 100, &[info(61)]);
    let placeholder = ["defined", "index 60", "live synchronized", "index 61"];
    assert_eq!(script.heard(), placeholder.map(|line| format!("index--7 {line}")));
    (0..2).for_each(|_| {
        script.send_snapshot(A, &[Message::new(11).longs([-7]).text("sol_usd", 128), info(60)])
    });
    let named = ["sol_usd defined", "sol_usd index 61", "sol_usd live synchronized"];
    assert_eq!(script.heard(), [&["index--7 closed delisted"][..], &named].concat());
}

#[test]
fn an_index_that_only_the_stream_prices_waits_one_cycle_for_its_definition() {
    let mut script = Script::live(0);
    script.send(A, 100, &[Message::new(12).longs([77, 61 * UNIT])]);
    script.send_snapshot(A, &[end_of_cycle()]);
    assert_eq!(script.heard(), [""; 0]);
    script.send_snapshot(A, &[end_of_cycle()]);
    assert_eq!(script.heard(), ["index-77 defined", "index-77 index 61", "index-77 live synchronized"]);
}

#[test]
fn marks_and_reference_data_keep_their_values_and_their_nulls() {
    let Body::Mark(mark) = last_body(&[Message::new(14).longs([X, 11, NULL, -13])]) else { panic!() };
    assert_eq!(
        [mark.min_sell_price, mark.max_buy_price, mark.mark_price],
        [Some(price(11)), None, Some(price(-13))]
    );

    let [funding, none, interest] = [1e-7, f64::NAN, 2.5].map(|value: f64| value.to_bits() as i64);
    let message = Message::new(15).longs([X, funding, none, 21, NULL, 23, interest]);
    let Body::Reference(found) = last_body(&[message]) else { panic!() };
    assert_eq!([found.current_funding, found.funding_8h, found.open_interest], [Some(1e-7), None, Some(2.5)]);
    let prices = [found.estimated_delivery_price, found.delivery_price, found.settlement_price];
    assert_eq!(prices, [Some(price(21)), None, Some(price(23))]);
}

#[test]
fn a_trade_takes_its_aggressor_from_the_summary() {
    let Body::TradeSummary(found) = last_body(&[summary(X, 2, 3)]) else { panic!() };
    assert_eq!((found.taker_order_id, found.qty.mantissa, found.deepest_price), (71, 72, price(73)));
    assert_eq!((found.mark_price, found.index_price), (Some(price(74)), Some(price(75))));
    assert_eq!((found.trade_count, found.aggressor, found.liquidation), (2, Side::Sell, true));

    let id = 168_434_173_327_970_305;
    let Body::Trade(found) = last_body(&transaction([summary(X, 1, 3), trade(X, id, 1, 82, 83)])) else {
        panic!()
    };
    assert_eq!((found.trade_id, found.price, found.qty), (id, price(82), Decimal::new(83, 0)));
    assert_eq!((found.maker_order_id, found.taker_order_id), (Some(1), Some(71)));
    assert_eq!((found.aggressor, found.liquidation), (Side::Sell, true));

    let Body::Trade(leg) = last_body(&transaction([summary(X, 1, 1), trade(Y, id, NULL, 82, 83)])) else {
        panic!()
    };
    assert_eq!(
        (leg.maker_order_id, leg.aggressor),
        (None, Side::Buy),
        "a leg has only its maker's side to go by"
    );
}

#[test]
fn a_block_trade_reads_in_both_of_its_versions() {
    let root = Message::new(33).longs([1, X, 3, NULL, 5, 6, 7, 8, 0.55f64.to_bits() as i64]);
    let current = root.clone().bytes(&[5, 0, 0, 0, 2, 0, 0, 0]).longs([99]);
    let earlier = root.bytes(&[1, 0, 0, 0, 2, 0]).version(1);
    for (message, executed_ns) in [(current, Some(99)), (earlier, None)] {
        let Body::BlockTrade(found) = last_body(&[message]) else { panic!() };
        assert_eq!((found.trade_id, found.block_trade_id, found.block_rfq_id), (1, 3, None));
        assert_eq!((found.qty.mantissa, found.price, found.leg_count), (5, price(6), 2));
        assert_eq!((found.mark_price, found.index_price), (Some(price(7)), Some(price(8))));
        assert_eq!((found.implied_volatility, found.aggressor), (Some(0.55), Side::Sell));
        assert_eq!((found.executed_ns, found.delayed), (executed_ns, executed_ns.is_some()));
    }
}

#[test]
fn a_quote_follows_only_a_change_at_the_top() {
    let mut script = Script::live(0);
    script.send(A, 100, &[bid(2, -3, 1), reduce(X, Side::Buy, 1, 4), bid(1, 0, 9)]);
    let deep = ["X put 2 1@-3.", "X depth [1@-3] []"];
    let reduced = ["X reduce 1 4@100.", "X depth [4@100] []", "X bbo [4@100] []"];
    let moved = ["X put 1 9@0.", "X depth [0@100 9@0] []", "X bbo [9@0] []"];
    assert_eq!(script.heard(), [&deep[..], &reduced, &moved].concat());
}

#[test]
fn depth_waits_for_the_end_of_a_transaction_across_packets_and_books() {
    let mut script = Script::live(0);
    let messages = transaction([
        put(X, Side::Sell, 2, 100 * UNIT, 3, 2),
        delete(X, Side::Buy, 1),
        put(Y, Side::Sell, 3, UNIT, 1, 3),
        trade(X, 50, 1, 100 * UNIT, 5),
    ]);
    script.send(A, 100, &messages[..2]);
    assert_eq!(script.heard(), ["X put 2 3@100"]);
    script.send(A, 102, &messages[2..]);
    let records = ["X delete 1 0@100", "Y put 3 1@1.", "X trade 50 buy."];
    let derived = ["X depth [0@100] [3@100]", "X bbo [] [3@100]", "Y depth [] [1@1]", "Y bbo [] [1@1]"];
    assert_eq!(script.heard(), [&records[..], &derived].concat());
}

#[test]
fn a_transaction_with_too_many_changes_to_list_ends_in_a_depth_snapshot() {
    let mut script = Script::live(0);
    let messages = transaction((2..9002).map(|order| bid(order, 100 - order % 3, 1)));
    for (chunk, seq) in messages.chunks(24).zip((100..).step_by(24)) {
        script.send(A, seq, chunk);
    }
    let ends = script.sink.records.iter().filter(|record| record.flags().contains(Flags::END_OF_TRANSACTION));
    assert_eq!(ends.count(), 1);
    let derived = script.heard_of(|kind| kind != Kind::Order);
    assert_eq!(derived, ["X snapshot depth [3005@100 3000@99 3000@98] []", "X bbo [3005@100] []"]);
}

#[test]
fn a_later_version_may_lengthen_any_message() {
    let mut script = Script::live(0);
    let longer = |message: Message| message.version(3).longs([-1, -1]);
    let moved_groups = longer(definition(7, "Z", 0).cut_to(260)).bytes(&[16, 0, 0, 0, 9, 0, 0, 0]);
    script.send(A, 100, &[longer(bid(2, 90, 1)), Message::new(99).longs([X]), moved_groups]);
    assert_eq!(script.heard(), ["X put 2 1@90.", "X depth [1@90] []", "Z defined", "Z syncing starting"]);
    assert!(script.sink.instruments.values().last().unwrap().is_truncated());
    assert_eq!((script.counters().unknown_messages, script.counters().malformed_messages), (1, 0));
}
