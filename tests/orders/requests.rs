//! Requests on the wire, against bodies laid out by hand.

use spinfeed::market::{Decimal, Level, Side};
use spinfeed::orders::*;

use crate::rig::{decimal, key, level};
use crate::script::{Script, decimal72, group, words};

const NULL: i64 = i64::MIN;
const INSTRUMENT: VenueId = VenueId(7);
const ID: ClientOrderId = ClientOrderId(8);

/// `body` is given the correlation id.
#[track_caller]
fn check<'a>(request: impl Into<Request<'a>>, type_id: u16, body: impl Fn(i64) -> Vec<Vec<u8>>) {
    let mut script = Script::ready(key(), 1);
    let id = script.session.send(request, 0).unwrap();
    let sent = script.sent().remove(0);
    assert_eq!((sent.type_id, sent.body), (type_id, body(id.0).concat()));
}

#[test]
fn every_choice_of_an_order_reaches_its_field() {
    let plain = NewOrder::limit(INSTRUMENT, ID, Side::Sell, level("-2.5", "0.3"));
    for (order, show, token, tail) in [
        (plain, NULL, NULL, [0, 0, 0]),
        (plain.time_in_force(TimeInForce::Day).cancel_on_disconnect(), NULL, NULL, [1, 0x1, 0]),
        (plain.time_in_force(TimeInForce::FillOrKill).mmp(), NULL, NULL, [0xFF, 0x10, 0]),
        (plain.time_in_force(TimeInForce::ImmediateOrCancel).reset_mmp(), NULL, NULL, [0xFE, 0x30, 0]),
        (plain.post_only(PostOnly::Reprice).show(decimal("2")), 2, NULL, [0, 0x2, 0]),
        (plain.post_only(PostOnly::Reject).self_match_id(5).cancel_maker(), NULL, 5, [0, 0x4, 1]),
    ] {
        let tail = vec![0xFF, tail[0], tail[1], 0, tail[2]];
        check(order, 100, |id| {
            vec![
                words(&[8, id, 7, -2_500_000_000]),
                decimal72(3, -1),
                decimal72(show, 0),
                words(&[token]),
                tail.clone(),
            ]
        });
    }
    check(NewOrder::market(INSTRUMENT, ID, Side::Buy, decimal("4")), 100, |id| {
        vec![
            words(&[8, id, 7, NULL]),
            decimal72(4, 0),
            decimal72(NULL, 0),
            words(&[NULL]),
            vec![1, 0, 0x8, 0, 0],
        ]
    });
    check(
        Amend::new(INSTRUMENT, ID, level("1", "4")).show(decimal("2")).post_only(PostOnly::Reject),
        110,
        |id| vec![words(&[8, id, 7, 1_000_000_000]), decimal72(4, 0), decimal72(2, 0), vec![0x4, 0]],
    );
}

#[test]
fn cancels_and_questions_reach_their_fields() {
    check(Request::Cancel(INSTRUMENT, ID), 120, |id| vec![words(&[8, id, 7])]);
    check(Request::CancelByOrderId(INSTRUMENT, 9), 125, |id| vec![words(&[9, id, 7])]);
    check(MassCancel::instrument(INSTRUMENT), 140, |id| vec![words(&[id, NULL, 7]), vec![0, 0]]);
    let narrowed = MassCancel::currency_pair(3).product(ProductType::ComboOptions).side(Side::Sell);
    check(narrowed, 140, |id| vec![words(&[id, 3, NULL]), vec![4, 0xFF]]);
    check(Request::CancelQuotes { mmp_group: 3, side: Some(Side::Buy) }, 145, |id| {
        vec![words(&[id, 3]), vec![1]]
    });
    check(Request::MmpStatus(MmpScope::Group(3)), 155, |id| vec![words(&[id, 3])]);
    check(Request::MmpStatus(MmpScope::CurrencyPair(3)), 156, |id| vec![words(&[id, 3])]);
}

#[test]
fn each_kind_of_quote_side_has_its_nulls() {
    let quotes = [
        Quote::new(VenueId(1)).bid(level("1", "2")).ask(QuoteSide::Cancel).post_only(PostOnly::Reprice),
        Quote::new(VenueId(2)).bid(QuoteSide::Qty(decimal("3"))).cancel_on_disconnect(),
        Quote::new(VenueId(3)).ask(QuoteSide::Price(decimal("4"))),
    ];
    let entries = [
        [words(&[1, 1_000_000_000, NULL]), decimal72(2, 0), decimal72(0, 0), vec![2, 0, 0, 0]].concat(),
        [words(&[2, NULL, NULL]), decimal72(3, 0), decimal72(NULL, 0), vec![1, 0, 0, 0]].concat(),
        [words(&[3, NULL, 4_000_000_000]), decimal72(NULL, 0), decimal72(NULL, 0), vec![0; 4]].concat(),
    ];
    let request = MassQuote::new(5, ID, &quotes).reset_mmp().self_match_id(6);
    check(request, 130, |id| vec![words(&[8, id, 5, 6]), vec![1], group(46, &entries)]);
}

#[test]
fn a_value_that_the_wire_cannot_carry_sends_nothing() {
    let mut script = Script::ready(key(), 1);
    let null_price = Level { price: Decimal::new(NULL, -9), qty: decimal("1") };
    let before = script.session.checkpoint();
    for terms in
        [level("0.0000000001", "1"), level("9300000000", "1"), null_price, level("1", "0"), level("1", "-1")]
    {
        let quotes = [Quote::new(VenueId(1)).bid(level("1", "1")), Quote::new(INSTRUMENT).ask(terms)];
        let requests: [Request; 3] = [
            NewOrder::limit(INSTRUMENT, ID, Side::Buy, terms).into(),
            Amend::new(INSTRUMENT, ID, terms).into(),
            MassQuote::new(1, ID, &quotes).into(),
        ];
        for request in requests {
            assert!(matches!(script.session.send(request, 0), Err(SendError::Invalid(_))), "{request:?}");
        }
    }
    let quotes = [Quote::new(INSTRUMENT).bid(level("1", "1")); 16];
    for count in [0, 16] {
        assert!(matches!(
            script.session.send(MassQuote::new(1, ID, &quotes[..count]), 0),
            Err(SendError::Invalid(_))
        ));
    }
    assert_eq!((script.sent(), script.session.in_flight(), script.session.checkpoint()), (vec![], 0, before));
    script.session.send(MassQuote::new(1, ID, &quotes[..15]), 0).unwrap();
}
