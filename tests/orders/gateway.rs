//! The simulated gateway under every kind of request, upset and damage at once.

use std::collections::BTreeMap;

use fastrand::Rng;
use spinfeed::internals::sim::starbase::{self as sim, Fault, GatewayFault, GatewayOptions, Listing, status};
use spinfeed::market::{Decimal, Level, Side};
use spinfeed::orders::*;

use crate::rig::*;

fn busy_rig(seed: u64) -> Rig {
    let gateway = GatewayOptions { order_rate: 1000, quote_rate: 1000, ..GatewayOptions::default() };
    let market = sim::Options { seed, gateway, depth: 4, rate: 2000, ..sim::Options::default() };
    let mut rig = Rig::connecting(&market, key().order_rate(1000, 1000).quote_rate(1000, 1000));
    rig.settle();
    rig
}

/// Sends a request near the touch of any instrument.
fn send_any(rig: &mut Rig, rng: &mut Rng, listing: &Listing) {
    let (truth, instrument) = (rig.exchange.truth(&listing.name), VenueId(listing.id));
    let [bid, ask] = [(); 2].map(|()| {
        let near = rng.choice([truth.bids.first(), truth.asks.first()]).flatten();
        let qty = Decimal::new(listing.min_quantity * rng.i64(1..50), listing.quantity_exponent);
        Level { price: Decimal::new(near.map_or(listing.opening_price, |order| order.price), -9), qty }
    });
    let (id, quotes) =
        (ClientOrderId(listing.id + rng.i64(0..2) * 1000), [Quote::new(instrument).bid(bid).ask(ask)]);
    let order = NewOrder::limit(instrument, id, [Side::Buy, Side::Sell][rng.usize(..2)], bid);
    let request = match rng.u8(..12) {
        0..2 => order.into(),
        2 => order.mmp().cancel_maker().cancel_on_disconnect().into(),
        3 => order.time_in_force(TimeInForce::Day).post_only(PostOnly::Reprice).into(),
        4..7 => Amend::new(instrument, id, bid).into(),
        7..10 => MassQuote::new(rng.i64(1..3), id, &quotes).into(),
        10 => Request::Cancel(instrument, id),
        _ => MassCancel::instrument(instrument).into(),
    };
    rig.session.send(request, rig.now_ns).unwrap();
}

/// Keeps the orders that the events say are open.
fn follow(open: &mut BTreeMap<i64, VenueId>, event: Event) {
    use QuoteStatus::{QtyReduced, SpeedBumped, Unmodified, Updated};
    match event {
        Event::Order(it) if matches!(it.status, OrderStatus::Active | OrderStatus::Queued) => {
            open.insert(it.order_id, it.instrument);
        }
        Event::Quote(it) if matches!(it.status, Updated | Unmodified | QtyReduced | SpeedBumped) => {
            open.insert(it.order_id.unwrap(), it.instrument);
        }
        Event::Order(OrderUpdate { order_id, .. })
        | Event::Quote(QuoteUpdate { order_id: Some(order_id), .. })
        | Event::Fill(Fill { order_id, completes_order: true, .. }) => _ = open.remove(&order_id),
        Event::Canceled(it) => assert!(open.remove(&it.order_id).is_some(), "{it:?}"),
        Event::Missed { .. } | Event::Unanswered(_) => panic!("{event:?}"),
        _ => {}
    }
}

#[test]
fn the_events_account_for_every_order() {
    for seed in 0..4 {
        let (mut rig, mut rng, mut open) = (busy_rig(seed), Rng::with_seed(seed), BTreeMap::new());
        for _ in 0..1500 {
            let listing = rng.choice(rig.exchange.listings()).unwrap();
            send_any(&mut rig, &mut rng, &listing);
            let mut events = [rig.settle(), rig.wait(2 * MILLISECOND_NS)].concat();
            let fault = match rng.u16(..400) {
                0 => Some(Fault::Rescale(listing.name)),
                1 => Some(Fault::Status(listing.name, status::SETTLEMENT)),
                2 => Some(Fault::Gateway(GatewayFault::Disconnect)),
                3 if seed % 2 == 0 => Some(Fault::Gateway(GatewayFault::TriggerMmp)),
                4..60 => Some(Fault::Status(listing.name, status::OPEN)),
                _ => None,
            };
            fault.into_iter().for_each(|fault| rig.exchange.inject(fault).unwrap());
            events.extend(rig.settle());
            if rig.session.state() == State::Disconnected {
                events.extend(rig.reconnect());
            }
            events.into_iter().for_each(|event| follow(&mut open, event));
        }
        rig.exchange.set_paused(true);
        rig.wait(10 * MILLISECOND_NS).into_iter().for_each(|event| follow(&mut open, event));
        assert!(!open.is_empty());
        rig.ask(MassCancel::currency_pair(7)).into_iter().for_each(|event| follow(&mut open, event));
        assert_eq!((open, rig.session.in_flight()), (BTreeMap::new(), 0), "seed {seed}");
    }
}

#[test]
fn a_request_with_extreme_values_gets_an_answer() {
    let (mut rig, mut rng) = (busy_rig(1), Rng::with_seed(1));
    for _ in 0..5000 {
        let listing = rng.choice(rig.exchange.listings()).unwrap();
        send_any(&mut rig, &mut rng, &listing);
        let mut bytes = rig.session.output().to_vec();
        rig.session.written(bytes.len());
        // Past the correlation id, and clear of a mass quote's group lengths.
        let at = rng.usize(if bytes[4] == 130 { 69 } else { 48 }..bytes.len());
        let value = rng.choice([i64::MIN, i64::MIN + 1, -1, 0, 127, i64::MAX]).unwrap().to_le_bytes();
        bytes[at..].iter_mut().zip(&value[..[1, 8][rng.usize(..2)]]).for_each(|(byte, new)| *byte = *new);
        rig.exchange.receive(rig.connection, &bytes);
        rig.wait(2 * MILLISECOND_NS);
        assert_eq!((rig.session.state(), rig.session.in_flight()), (State::Ready, 0));
    }
}
