//! Connections that end, one way at a time.

use spinfeed::internals::sim::starbase::GatewayFault;
use spinfeed::market::Side;
use spinfeed::orders::*;

use crate::rig::*;

fn send_bid(rig: &mut Rig, id: i64) -> RequestId {
    let order = NewOrder::limit(PERPETUAL.id, ClientOrderId(id), Side::Buy, level("60000", "10"));
    rig.session.send(order, rig.now_ns).unwrap()
}

/// Cuts the connection with one request arrived and one lost on its way.
fn cut_with_two_in_doubt(rig: &mut Rig) -> [RequestId; 2] {
    let arrived = send_bid(rig, 1);
    rig.deliver_requests();
    let lost = send_bid(rig, 2);
    rig.session.written(rig.session.output().len());
    let events = rig.inject(GatewayFault::Disconnect);
    assert_events!(events, [Event::Unanswered(a), Event::Unanswered(b), _] if [a.fate, b.fate] == [Fate::InDoubt; 2]);
    [arrived, lost]
}

#[test]
fn the_replay_settles_what_was_in_doubt() {
    let mut rig = Rig::new(key());
    let [arrived, lost] = cut_with_two_in_doubt(&mut rig);
    let (order, left) = assert_events!(rig.reconnect(), [Event::Order(a), Event::Unanswered(b), Event::Ready { .. }] => (a, b));
    assert_eq!((order.request, left.request, left.fate), (Some(arrived), lost, Fate::Lost));
    assert_eq!(rig.exchange.stats().order_requests, 1);
}

#[test]
fn a_replay_that_starts_late_leaves_requests_unknown() {
    let mut rig = Rig::new(key());
    cut_with_two_in_doubt(&mut rig);
    rig.inject(GatewayFault::Forget);
    assert_events!(
        rig.reconnect(),
        [Event::Missed { count: Some(1), .. }, Event::Unanswered(a), Event::Unanswered(b), Event::Ready { .. }]
            if [a.fate, b.fate] == [Fate::Unknown; 2]
    );
}

#[test]
fn a_lost_report_is_noticed_by_the_next_heartbeat() {
    let mut rig = Rig::new(key());
    let order_id = rig.join_bid(1, 10);
    rig.inject(GatewayFault::Gap);
    rig.hit(order_id, 10);
    assert_events!(rig.wait(3 * SECOND_NS), []);
    assert_events!(rig.wait(2 * SECOND_NS), [Event::Fill(_), Event::Ready { skipped: 1, .. }]);
}

#[test]
fn an_idle_session_stays_up_and_a_stalled_one_loses_its_orders() {
    let mut rig = Rig::new(key().cancel_on_disconnect(true));
    let order_id = rig.join_bid(1, 10);
    (0..120).for_each(|_| assert_events!(rig.wait(SECOND_NS), []));
    assert_events!(rig.wait(6 * SECOND_NS), [Event::Disconnected(Cause::LoggedOut(_))]);
    assert_eq!(rig.shown(PERPETUAL, order_id), None);
    assert_events!(rig.reconnect(), [Event::Canceled(it), Event::Ready { .. }] if it.reason == CancelReason::ClientDisconnect);
}

#[test]
fn a_logout_cancels_only_the_orders_that_asked_for_it() {
    let mut rig = Rig::new(key());
    let kept = rig.join_bid(1, 10);
    rig.ask(
        NewOrder::limit(PERPETUAL.id, ClientOrderId(2), Side::Buy, level("60000", "10"))
            .cancel_on_disconnect(),
    );
    rig.session.log_out(rig.now_ns);
    assert_events!(rig.settle(), [Event::Disconnected(Cause::Requested)]);
    assert_events!(rig.reconnect(), [Event::Canceled(it), Event::Ready { .. }] if it.client_order_id == ClientOrderId(2));
    assert_eq!(rig.shown(PERPETUAL, kept), Some(10));
}

#[test]
fn the_weekly_reset_starts_both_sequences_again_and_says_so() {
    for is_away in [false, true] {
        let mut rig = Rig::new(key());
        rig.join_bid(1, 10);
        if is_away {
            rig.inject(GatewayFault::Disconnect);
        }
        let events = rig.inject(GatewayFault::Reset);
        assert_events!(
            if is_away { rig.reconnect() } else { events },
            [Event::Disconnected(Cause::SequenceReset)]
        );
        assert_eq!(rig.session.checkpoint().next_incoming(), None);
        assert_events!(rig.reconnect(), [Event::Missed { count: None, .. }, Event::Ready { .. }]);
        assert_eq!(Some(rig.session.checkpoint()), Checkpoint::new(2, 2));
    }
}

#[test]
fn an_old_checkpoint_costs_one_logon_and_a_second_logon_evicts_the_first() {
    let mut rig = Rig::new(key());
    let checkpoint = rig.session.checkpoint();
    let order_id = rig.join_bid(1, 10);
    let mut other = (Session::new(key().resume(checkpoint)).unwrap(), rig.connection);
    rig.switch(&mut other);
    assert_events!(rig.reconnect(), [Event::Disconnected(Cause::LoggedOut(why))] if why.as_str().contains("too low"));
    assert_events!(rig.reconnect(), [Event::Order(it), Event::Ready { .. }] if it.order_id == order_id);
    rig.switch(&mut other);
    assert_events!(rig.settle(), [Event::Disconnected(Cause::LoggedOut(why))] if why.as_str().contains("another"));
}

#[test]
fn the_gateway_turns_away_a_wrong_secret_and_a_stranger() {
    let mut rig = Rig::connecting(&quiet_market(), Options::new("trader", "wrong"));
    assert_events!(rig.settle(), [Event::Disconnected(Cause::LoggedOut(why))] if why.as_str().contains("credentials"));

    let mut exchange = spinfeed::internals::sim::starbase::Exchange::new(&quiet_market(), START_NS);
    for bytes in [b"GET / HTTP/1.1".to_vec(), crate::script::frame(10, 23, 1, &[0; 8])] {
        let connection = exchange.connect();
        exchange.receive(connection, &bytes);
        assert_eq!(exchange.take_output(connection).unwrap()[4], 5);
        assert_eq!(exchange.take_output(connection), None);
    }
    assert_eq!(exchange.stats().violations.len(), 2);
}
