//! One strategy on hosts A and B.

use fastrand::Rng;
use spinfeed::internals::sim::starbase::SECRET;
use spinfeed::market::Side;
use spinfeed::orders::*;

use crate::rig::*;
use crate::script::*;
use crate::support::allocations;

/// The events of an amend with these fills: the fills, their legs and the order.
fn amend_events(time_ns: i64, match_ids: &[i64]) -> Vec<Event> {
    let mut bytes = amended(2, RequestId(1), 1, match_ids);
    bytes[32..40].copy_from_slice(&time_ns.to_le_bytes());
    Script::ready(key(), 1).hear(&bytes)
}

fn admit(filter: &mut FillFilter, host: Host, events: &[Event]) -> Vec<Event> {
    events.iter().filter_map(|&event| filter.admit(host, event)).collect()
}

fn stored(filter: &FillFilter) -> Vec<u8> {
    let mut bytes = Vec::new();
    filter.write_to(&mut bytes).unwrap();
    bytes
}

#[test]
fn an_amend_through_the_other_host_fills_once_however_the_copies_interleave_or_restart() {
    // Two keys on the simulator's one host get what one key gets on two.
    let mut rig = Rig::new(key());
    let mut b = (Session::new(Options::new("other", SECRET)).unwrap(), rig.connection);
    let mut heard = [Vec::new(), Vec::new()];
    rig.switch(&mut b);
    rig.reconnect();
    for id in 0..6 {
        rig.switch(&mut b);
        rig.join_bid(id, 10);
        rig.switch(&mut b);
        let crossing = rig.touch(PERPETUAL, Side::Sell, 2000);
        heard[1].extend(rig.ask(Amend::new(PERPETUAL.id, ClientOrderId(id), crossing)));
        rig.switch(&mut b);
        heard[0].extend(rig.settle());
        rig.switch(&mut b);
    }
    let trades: Vec<_> = rig.exchange.trades().iter().map(|trade| trade.match_id).collect();
    assert!(trades.len() >= 6 && heard.iter().all(|events| match_ids(events) == trades));

    for seed in 0..50 {
        let (mut rng, mut filter, mut passed) = (Rng::with_seed(seed), FillFilter::new(), Vec::new());
        let mut queues = heard.each_ref().map(|events| events.iter());
        while queues.iter().any(|queue| queue.len() > 0) {
            let index = rng.usize(..2);
            passed.extend(
                queues[index].next().and_then(|&event| filter.admit([Host::A, Host::B][index], event)),
            );
            if rng.u8(..8) == 0 {
                filter = FillFilter::from_bytes(&stored(&filter)).unwrap();
            }
        }
        assert_eq!(match_ids(&passed), trades, "seed {seed}");
        assert_eq!(passed.len(), heard[0].len() + heard[1].len() - trades.len());
    }
}

#[test]
fn legs_and_moved_positions_pass_once_and_both_sides_of_a_match_pass() {
    let (mut filter, events) = (FillFilter::new(), amend_events(START_NS, &[1, 2]));
    assert_eq!(admit(&mut filter, Host::B, &events), events);
    let maker = Script::ready(key(), 1).hear(&filled(2, &[1]));
    assert_eq!(admit(&mut filter, Host::A, &maker), maker);
    let Event::LegFill(mut opposite) = events[2] else { panic!("{events:?}") };
    opposite.side = Side::Sell;
    assert_events!(admit(&mut filter, Host::A, &[Event::LegFill(opposite)]), [Event::LegFill(_)]);
    assert_events!(admit(&mut filter, Host::A, &events), [Event::Order(_)]);

    let body = [words(&[START_NS, 2, 3, 4, 5]), decimal72(7, 0), vec![1, 1, 2]].concat();
    let moved = Script::ready(key(), 1).hear(&frame(330, 22, 2, &body));
    assert_events!(admit(&mut filter, Host::A, &moved), [Event::PositionMoved(_)]);
    assert_events!(admit(&mut filter, Host::B, &moved), []);
}

#[test]
fn a_host_that_comes_back_after_a_day_repeats_nothing_and_loses_nothing() {
    let mut filter = FillFilter::new();
    let [shared, only_b, only_a] =
        [1, 2, 3].map(|day| amend_events(START_NS + day * 86_400 * SECOND_NS, &[day]));
    assert_eq!(match_ids(&admit(&mut filter, Host::A, &[&shared[..], &only_a].concat())), [1, 3]);
    assert_eq!(match_ids(&admit(&mut filter, Host::B, &[shared, only_b].concat())), [2]);
}

#[test]
fn a_fill_is_forgotten_once_the_other_host_has_gone_past_it() {
    let (mut filter, early) = (FillFilter::new(), amend_events(START_NS, &[1]));
    admit(&mut filter, Host::A, &early);
    admit(&mut filter, Host::B, &amend_events(START_NS + 11 * SECOND_NS, &[]));
    assert_eq!(stored(&filter).len(), stored(&FillFilter::new()).len());
    assert_events!(admit(&mut filter, Host::B, &early[..1]), [Event::Missed { count: Some(0), .. }]);
    // Lower ids at a later time are new trades.
    assert_events!(
        admit(&mut filter, Host::B, &amend_events(START_NS + 12 * SECOND_NS, &[1])[..1]),
        [Event::Fill(_)]
    );
}

#[test]
fn a_full_filter_allocates_nothing_and_reports_what_it_cannot_tell() {
    let (mut filter, fill) = (FillFilter::new(), fills(&amend_events(START_NS, &[0]))[0]);
    let numbered = |match_id| {
        let mut fill = fill;
        fill.match_id = match_id;
        Event::Fill(fill)
    };
    let before = allocations::on_this_thread();
    assert!((0..8193).all(|id| filter.admit(Host::A, numbered(id)) == Some(numbered(id))));
    assert_eq!(allocations::on_this_thread(), before);
    let mut filter = FillFilter::from_bytes(&stored(&filter)).unwrap();
    assert_events!(
        admit(&mut filter, Host::B, &[0, 1, 8192, 8193].map(numbered)),
        [Event::Missed { .. }, Event::Fill(_)]
    );
}

#[test]
fn the_stored_form_keeps_its_layout() {
    let mut filter = FillFilter::new();
    admit(&mut filter, Host::B, &amend_events(START_NS, &[4]));
    let none = i64::MIN;
    let numbers = [none, none, 0, none, none, 2, START_NS, 4, 0, 6, 5, START_NS, 4, 1, 8, 1];
    let bytes = [&b"SBF1"[..], &words(&numbers)].concat();
    assert_eq!(stored(&filter), bytes);
    assert!((0..bytes.len()).all(|length| FillFilter::from_bytes(&bytes[..length]).is_none()));
    assert!(FillFilter::from_bytes(&[bytes, words(&[0])].concat()).is_none());
}
