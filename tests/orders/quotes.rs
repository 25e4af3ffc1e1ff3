//! Mass quotes and market-maker protection on the simulated matching engine.

use spinfeed::internals::sim::starbase::GatewayFault;
use spinfeed::market::Side;
use spinfeed::orders::*;

use crate::rig::*;

const GROUP: i64 = 5;

fn quote(rig: &mut Rig, quote: Quote) -> [QuoteUpdate; 2] {
    let events = rig.ask(MassQuote::new(GROUP, ClientOrderId(1), &[quote]));
    assert_events!(events, [Event::Quote(bid), Event::Quote(ask), Event::Quoted { .. }] => [bid, ask])
}

#[test]
fn each_side_changes_on_its_own() {
    use QuoteStatus::*;
    let mut rig = Rig::new(key());
    let (blank, best) = (Quote::new(PERPETUAL.id), rig.touch(PERPETUAL, Side::Buy, 100));
    let [bid, ask] = quote(&mut rig, blank.bid(best));
    assert_eq!((bid.status, ask.status, ask.order_id), (Updated, Inactive, None));
    let order_id = bid.order_id.unwrap();

    rig.hit(order_id, 40);
    assert_events!(rig.settle(), [Event::Fill(it)] if it.is_quote && it.client_order_id == ClientOrderId(1));
    for (change, status, shown) in [
        (QuoteSide::Set(best), Updated, Some(100)),
        (QuoteSide::Set(best), Unmodified, Some(100)),
        (QuoteSide::Qty(decimal("30")), QtyReduced, Some(30)),
        (QuoteSide::Price(decimal("60000")), Updated, Some(30)),
        (QuoteSide::Cancel, CanceledByRequest, None),
    ] {
        let [bid, _] = quote(&mut rig, blank.bid(change));
        assert_eq!((bid.status, rig.shown(PERPETUAL, order_id)), (status, shown), "{change:?}");
    }
    let [bid, ask] = quote(&mut rig, blank.bid(level("60000.1", "10")).ask(level("66000", "10")));
    assert_eq!((bid.reject_reason, ask.reject_reason), (Some(OrderRejectReason::InvalidPrice), None));
    let events = rig.ask(Request::CancelQuotes { mmp_group: GROUP, side: None });
    assert_events!(events, [Event::Canceled(it), Event::MassCanceled { count: 1, .. }] if Some(it.order_id) == ask.order_id);
}

#[test]
fn crossing_quotes_trade_at_once_or_after_the_speed_bump() {
    let mut rig = Rig::new(key());
    let quotes = [
        Quote::new(FUTURE.id).bid(rig.touch(FUTURE, Side::Sell, 10)),
        Quote::new(PERPETUAL.id).ask(rig.touch(PERPETUAL, Side::Buy, 10)),
    ];
    let events = rig.ask(MassQuote::new(GROUP, ClientOrderId(1), &quotes));
    let (bumped, fill, filled) = assert_events!(events, [Event::Quote(bid), _, _, Event::Fill(fill), Event::Quote(ask), _] => (bid, fill, ask));
    assert_eq!((bumped.status, filled.status), (QuoteStatus::SpeedBumped, QuoteStatus::Filled));
    assert_eq!(
        (Some(fill.order_id), fill.side, fill.completes_order),
        (filled.order_id, Some(Side::Sell), true)
    );
    let events = rig.wait(5 * MILLISECOND_NS);
    assert_events!(events, [Event::Fill(it), Event::Order(_)] if it.is_quote && Some(it.order_id) == bumped.order_id);

    let duplicate = Refusal::MassQuote(MassQuoteRejectReason::DuplicateInstrument);
    let events = rig.ask(MassQuote::new(GROUP, ClientOrderId(2), &[quotes[0]; 2]));
    assert_events!(events, [Event::Rejected(it)] if it.reason == duplicate);
}

#[test]
fn protection_cancels_and_freezes_until_a_reset_or_its_time() {
    let mut rig = Rig::new(key());
    let quotes = [Quote::new(PERPETUAL.id).bid(level("60000", "10"))];
    let request = MassQuote::new(GROUP, ClientOrderId(1), &quotes);
    let order = NewOrder::limit(PERPETUAL.id, ClientOrderId(2), Side::Buy, level("60000", "10")).mmp();
    rig.ask(request);
    rig.ask(order);
    let events = rig.inject(GatewayFault::TriggerMmp);
    let until = assert_events!(events, [Event::Mmp(it), Event::Mmp(_), Event::Canceled(_), Event::Canceled(_)] => it.frozen_until_ns);
    assert_events!(rig.ask(Request::MmpStatus(MmpScope::Group(GROUP))), [Event::Mmp(it)] if it.frozen_until_ns == until);
    for (request, reason) in [
        (Request::from(order), Refusal::New(OrderRejectReason::MmpGroupFrozen)),
        (request.into(), Refusal::MassQuote(MassQuoteRejectReason::MmpGroupFrozen)),
        (request.reset_mmp().into(), Refusal::MassQuote(MassQuoteRejectReason::MmpMinFreezeTimeNotElapsed)),
    ] {
        assert_events!(rig.ask(request), [Event::Rejected(it)] if it.reason == reason);
    }
    rig.wait(SECOND_NS);
    let events = rig.ask(request.reset_mmp());
    assert_events!(events, [Event::Mmp(it), .., Event::Quoted { request, .. }] if it.request == Some(request));
    let events = rig.wait(4 * SECOND_NS);
    assert_events!(
        events,
        [Event::Mmp(Mmp { scope: MmpScope::CurrencyPair(_), frozen_until_ns: None, request: None, .. })]
    );
    assert_eq!(rig.session.in_flight(), 0);
}
