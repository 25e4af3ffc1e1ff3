//! Orders on the simulated matching engine.

use spinfeed::internals::sim::starbase::{Fault, status};
use spinfeed::market::{Decimal, Level, Side};
use spinfeed::orders::*;

use crate::rig::*;

const ID: ClientOrderId = ClientOrderId(1);

/// A buy at the best ask.
fn lift(rig: &Rig, listed: Listed, qty: i64) -> NewOrder {
    NewOrder::limit(listed.id, ID, Side::Buy, rig.touch(listed, Side::Sell, qty))
}

#[test]
fn an_order_shows_in_the_market_data_and_is_filled_in_its_turn() {
    let mut rig = Rig::new(key());
    let order_id = rig.join_bid(1, 100);
    let published: Vec<_> =
        std::iter::from_fn(|| rig.exchange.pop_datagram()).flat_map(|it| it.bytes).collect();
    assert!(published.windows(8).any(|bytes| bytes == order_id.to_le_bytes()));

    rig.hit(order_id, 30);
    let fill = assert_events!(rig.settle(), [Event::Fill(fill)] => fill);
    let trade = rig.exchange.trades().last().unwrap();
    assert_eq!(
        (fill.match_id, fill.price, fill.qty),
        (trade.match_id, Decimal::new(trade.price, -9), decimal("30"))
    );
    assert_eq!((fill.side, fill.is_maker, fill.completes_order), (Some(Side::Buy), true, false));
    rig.hit(order_id, 70);
    assert_events!(rig.settle(), [Event::Fill(fill)] if fill.completes_order && fill.total_filled == Some(decimal("100")));
    let unknown = Refusal::Cancel(CancelOrderRejectReason::UnknownOrder);
    assert_events!(rig.ask(Request::Cancel(PERPETUAL.id, ID)), [Event::Rejected(it)] if it.reason == unknown);
    assert_eq!(rig.session.in_flight(), 0);
}

#[test]
fn an_amend_keeps_its_place_only_when_it_shrinks() {
    let mut rig = Rig::new(key());
    let (first, second) = (rig.join_bid(1, 100), rig.join_bid(2, 100));
    for (qty, expected) in [(50, [first, second]), (200, [second, first])] {
        let terms = rig.touch(PERPETUAL, Side::Buy, qty);
        assert_events!(rig.ask(Amend::new(PERPETUAL.id, ID, terms)), [Event::Order(it)] if it.visible_qty == terms.qty);
        let queue = rig.queue(PERPETUAL, Side::Buy).into_iter().map(|order| order.order_id);
        assert_eq!(queue.filter(|&id| id >= first).collect::<Vec<_>>(), expected);
    }
    assert_events!(rig.ask(Request::CancelByOrderId(PERPETUAL.id, first)), [Event::Canceled(it)] if it.client_order_id == ID);
    assert_events!(
        rig.ask(MassCancel::currency_pair(7).side(Side::Sell)),
        [Event::MassCanceled { count: 0, .. }]
    );
    assert_events!(
        rig.ask(MassCancel::instrument(PERPETUAL.id)),
        [Event::Canceled(_), Event::MassCanceled { count: 1, .. }]
    );
    assert_eq!([first, second].map(|id| rig.shown(PERPETUAL, id)), [None, None]);
}

#[test]
fn takers_get_their_fills_before_their_state() {
    let mut rig = Rig::new(key());
    let too_much = lift(&rig, PERPETUAL, 1_000_000);
    let killed =
        assert_events!(rig.ask(too_much.time_in_force(TimeInForce::FillOrKill)), [Event::Order(it)] => it);
    assert_eq!(
        (killed.status, killed.cancel_reason),
        (OrderStatus::Canceled, Some(CancelReason::TimeInForce))
    );

    let events = rig.ask(too_much.time_in_force(TimeInForce::ImmediateOrCancel));
    let traded: i64 = fills(&events).iter().map(|fill| fill.qty.mantissa_at(0).unwrap()).sum();
    assert_events!(events, [Event::Fill(_), .., Event::Order(it)] if it.total_filled == Decimal::new(traded, 0));

    let events = rig.ask(NewOrder::market(PERPETUAL.id, ID, Side::Sell, decimal("10")));
    assert_events!(events, [Event::Fill(it), Event::Order(_)] if it.completes_order && !it.is_maker);
}

#[test]
fn post_only_and_self_matches_never_trade() {
    let mut rig = Rig::new(key());
    let ask = rig.touch(PERPETUAL, Side::Sell, 10);
    let resting = assert_events!(rig.ask(lift(&rig, PERPETUAL, 10).post_only(PostOnly::Reprice)), [Event::Order(it)] => it);
    assert_eq!(resting.price, Some(Decimal::new(ask.price.mantissa - 500_000_000, -9)));

    let sweep = NewOrder::limit(
        PERPETUAL.id,
        ClientOrderId(2),
        Side::Sell,
        rig.touch(PERPETUAL, Side::Buy, 1_000_000),
    );
    let own = CancelReason::SelfMatchPrevention;
    assert_events!(rig.ask(sweep), [.., Event::Order(it)] if it.cancel_reason == Some(own));
    assert_events!(rig.ask(sweep.cancel_maker()), [.., Event::Canceled(it)] if it.reason == own && it.client_order_id == ID);
    assert!(rig.exchange.trades().iter().all(|trade| trade.maker_order_id != Some(resting.order_id)));
}

#[test]
fn bad_orders_are_refused_with_the_venues_reasons() {
    use OrderRejectReason::*;
    let mut rig = Rig::new(key().order_rate(1000, 1000));
    rig.join_bid(2, 10);
    let buy = |id, instrument, terms: Level| NewOrder::limit(instrument, ClientOrderId(id), Side::Buy, terms);
    rig.exchange.inject(Fault::Status(FUTURE.name.into(), status::HALTED)).unwrap();
    for (order, reason) in [
        (buy(1, VenueId(1), level("60000", "10")), InvalidInstrument),
        (buy(1, PERPETUAL.id, level("60000.1", "10")), InvalidPrice),
        (buy(1, PERPETUAL.id, level("99000", "10")), PriceTooHigh),
        (buy(1, PERPETUAL.id, level("60000", "15")), InvalidQuantity),
        (buy(2, PERPETUAL.id, level("60000", "10")), DuplicateClientOrderId),
        (buy(1, FUTURE.id, level("60000", "10")), NotAllowedByMarketState),
        (buy(1, SPREAD.id, level("-100", "20")).show(decimal("10")), IcebergNotAllowed),
        (lift(&rig, PERPETUAL, 10).post_only(self::PostOnly::Reject), PostOnly),
    ] {
        assert_events!(rig.ask(order), [Event::Rejected(it)] if it.reason == Refusal::New(reason));
    }
    (10..51).for_each(|id| _ = rig.join_bid(id, 10));
    assert_events!(rig.ask(lift(&rig, PERPETUAL, 10)), [Event::Rejected(it)] if it.reason == Refusal::New(RateLimit));
}

#[test]
fn a_client_that_keeps_to_its_own_bucket_is_never_refused() {
    let mut rig = Rig::new(key());
    rig.join_bid(1, 10);
    let (amend, mut accepted) = (Amend::new(PERPETUAL.id, ID, level("60000", "10")), 0);
    for _ in 0..2000 {
        rig.wait(MILLISECOND_NS);
        if rig.session.send(amend, rig.now_ns).is_ok() {
            assert_events!(rig.settle(), [Event::Order(_)]);
            accepted += 1;
        }
    }
    assert_eq!(accepted, 49 + 2 * 50);
}

#[test]
fn an_order_in_the_speed_bump_is_unseen_and_still_trades_after_a_cancel() {
    let mut rig = Rig::new(key());
    let queued = assert_events!(rig.ask(lift(&rig, SPREAD, 1_000_000)), [Event::Order(it)] => it);
    assert_eq!((queued.status, rig.shown(SPREAD, queued.order_id)), (OrderStatus::Queued, None));
    let bumped = Refusal::Amend(OrderRejectReason::SpeedBumped);
    assert_events!(rig.ask(Amend::new(SPREAD.id, ID, level("-100", "10"))), [Event::Rejected(it)] if it.reason == bumped);
    let converted = Refusal::Cancel(CancelOrderRejectReason::SpeedBumpConvertedToIoc);
    assert_events!(rig.ask(Request::Cancel(SPREAD.id, ID)), [Event::Rejected(it)] if it.reason == converted);

    let events = rig.wait(5 * MILLISECOND_NS);
    let (far, near, placed) = assert_events!(events, [Event::Fill(_), .., Event::LegFill(far), Event::LegFill(near), Event::Order(it)] => (far, near, it));
    assert_eq!(
        (far.instrument, far.side, near.instrument, near.side),
        (FUTURE.id, Side::Buy, PERPETUAL.id, Side::Sell)
    );
    assert_eq!((placed.request, placed.status), (queued.request, OrderStatus::Canceled));
}

#[test]
fn the_venue_cancels_on_its_own_authority() {
    let name = || PERPETUAL.name.to_owned();
    for (fault, reason, count) in [
        (Fault::Status(name(), status::SETTLEMENT), CancelReason::Settlement, 1),
        (Fault::Status(name(), status::DELIVERED), CancelReason::Delivered, 2),
        (Fault::Rescale(name()), CancelReason::QtyTickSizeRescale, 2),
    ] {
        let mut rig = Rig::new(key());
        rig.join_bid(2, 10);
        rig.ask(
            NewOrder::limit(PERPETUAL.id, ID, Side::Buy, level("60000", "10"))
                .time_in_force(TimeInForce::Day),
        );
        rig.exchange.inject(fault).unwrap();
        let events = rig.settle();
        assert_eq!(events.len(), count);
        assert!(events.iter().all(|event| matches!(event, Event::Canceled(it) if it.reason == reason)));
    }
}

#[test]
fn the_owner_hears_of_another_sessions_amend_and_cancel() {
    let mut rig = Rig::new(key());
    rig.join_bid(1, 10);
    let options = Options::new("risk", spinfeed::internals::sim::starbase::SECRET).schema_version(15);
    let mut other = (Session::new(options).unwrap(), rig.connection);
    rig.switch(&mut other);
    rig.reconnect();
    assert_events!(rig.ask(Amend::new(PERPETUAL.id, ID, level("60000", "20"))), [Event::Order(_)]);
    assert_events!(
        rig.ask(Request::Cancel(PERPETUAL.id, ID)),
        [Event::Canceled(Canceled { total_filled: None, .. })]
    );
    rig.switch(&mut other);
    assert_events!(rig.settle(), [Event::Order(it), Event::Canceled(Canceled { request: None, .. })] if it.qty == decimal("20"));
}
