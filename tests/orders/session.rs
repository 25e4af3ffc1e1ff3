//! The session's rules, against a scripted gateway.

use std::io::ErrorKind;

use spinfeed::market::Side;
use spinfeed::orders::*;

use crate::rig::{PERPETUAL, SECOND_NS, assert_events, decimal, key, level, match_ids};
use crate::script::*;

fn order(id: i64) -> NewOrder {
    NewOrder::limit(PERPETUAL.id, ClientOrderId(id), Side::Buy, level("100", "10"))
}

fn cancel(id: i64) -> Request<'static> {
    Request::Cancel(PERPETUAL.id, ClientOrderId(id))
}

fn order_reject(sequence: i64, request: RequestId, reason: u8) -> Vec<u8> {
    frame(
        202,
        1,
        sequence,
        &[words(&[0, i64::MIN, 1, request.0, i64::MIN, 1]), vec![reason], text("no\n")].concat(),
    )
}

#[test]
fn the_logon_carries_the_key_and_the_choices() {
    let mut script =
        Script::connecting(Options::new("id", "word").cancel_on_disconnect(true).schema_version(22));
    let body = [&b"id"[..], &[0; 14], b"word", &[0; 44], &[1, 22, 0, 1, 0]].concat();
    assert_eq!(script.sent(), [Sent { type_id: 1, sequence: 1, body }]);
    assert_eq!(script.session.send(order(1), 0), Err(SendError::NotReady(State::LoggingOn)));
    assert_events!(script.hear(&logon_conf(1, 19)), [Event::Ready { .. }]);
    assert_eq!(script.session.schema_version(), Some(19));

    let mut resumed = Script::connecting(key().resume(Checkpoint::new(70, 90).unwrap()));
    let logon = resumed.sent().remove(0);
    assert_eq!((logon.sequence, logon.body[64]), (70, 0));
}

#[test]
fn a_version_that_would_drop_an_option_ends_the_connection() {
    for (options, version) in
        [(key(), 24), (key().cancel_on_disconnect(true), 12), (key().liquidation_notices(true), 21)]
    {
        assert_events!(
            Script::connecting(options).hear(&logon_conf(1, version)),
            [Event::Disconnected(Cause::Protocol(_))]
        );
    }
}

#[test]
fn bad_options_are_explained() {
    for (options, hint) in [
        (Options::new("", "s"), "client id"),
        (Options::new("id", "secret\n"), "line break"),
        (Options::new("id", &"s".repeat(49)), "1 to 48"),
        (key().schema_version(24), "12 to 23"),
        (key().schema_version(21).liquidation_notices(true), "need 22"),
        (key().order_rate(0, 1), "at least 1"),
    ] {
        assert!(Session::new(options).unwrap_err().to_string().contains(hint), "{hint}");
    }
}

#[test]
fn a_root_block_is_sized_by_its_own_stamp() {
    let root =
        [words(&[1, 2, 3, 4, 5, 6, 7]), decimal72(5, 2), decimal72(1, 0), decimal72(499, 0), words(&[8])]
            .concat();
    let groups = [group(25, &[[words(&[77, 7]), decimal72(1, 0)].concat()]), group(34, &[])].concat();
    let mut script = Script::ready(key(), 1);
    for (sequence, stamp, flags) in [(2, 18, &[][..]), (3, 19, &[0xFF, 0xFF])] {
        let events =
            script.hear(&frame(200, stamp, sequence, &[&root[..], &[1, 1, 0x80], flags, &groups].concat()));
        let (fill, update) =
            assert_events!(events, [Event::Fill(fill), Event::Order(update)] => (fill, update));
        assert_eq!((fill.match_id, update.qty, update.cancel_reason), (77, decimal("500.0"), None));
    }
}

#[test]
fn heartbeats_go_at_half_the_interval_and_silence_is_probed_then_given_up() {
    let mut script = Script::ready(key(), 1);
    script.wait(2 * SECOND_NS);
    assert_eq!(script.sent(), []);
    script.wait(SECOND_NS / 2);
    assert_eq!(script.sent(), [Sent { type_id: HEARTBEAT, sequence: 2, body: words(&[0]) }]);
    script.hear(&frame(TEST_REQUEST, 1, 2, &words(&[42])));
    assert_eq!(script.sent(), [Sent { type_id: HEARTBEAT, sequence: 3, body: words(&[42]) }]);
    assert_events!(script.wait(5 * SECOND_NS + 1), []);
    assert_eq!(script.sent_types(), [HEARTBEAT, TEST_REQUEST]);
    assert_events!(script.wait(5 * SECOND_NS - 1), []);
    assert_events!(script.wait(1), [Event::Disconnected(Cause::Timeout("a heartbeat"))]);
    assert_events!(
        Script::connecting(key()).wait(10 * SECOND_NS),
        [Event::Disconnected(Cause::Timeout("the logon"))]
    );
}

#[test]
fn answers_match_in_any_order_and_session_rejects_by_number() {
    let mut script = Script::ready(key(), 1);
    let [first, second, third] = [1, 2, 3].map(|id| script.session.send(order(id), 0).unwrap());
    let numbers: Vec<_> = script.sent().iter().map(|frame| frame.sequence).collect();
    let refused =
        assert_events!(script.hear(&order_reject(2, third, 99)), [Event::Rejected(refused)] => refused);
    assert_eq!((refused.request, refused.details.as_str()), (Some(third), "no?"));
    assert!(matches!(refused.reason, Refusal::New(OrderRejectReason::Unlisted { code: 99, .. })));

    let reject = frame(REJECT, 1, 3, &[words(&[numbers[0]]), vec![6], text("")].concat());
    let refused = assert_events!(script.hear(&reject), [Event::Rejected(refused)] => refused);
    assert_eq!((refused.request, refused.client_order_id), (Some(first), Some(ClientOrderId(1))));
    assert_eq!(refused.reason, Refusal::Session(RejectReason::GatewayNotActive));

    script.session.disconnected(ErrorKind::ConnectionReset);
    assert_events!(script.wait(0), [Event::Unanswered(left), Event::Disconnected(_)] if left.request == second);
}

#[test]
fn a_request_is_in_doubt_only_once_its_last_byte_is_written() {
    for (written, fate) in [(0, Fate::NotSent), (94, Fate::NotSent), (95, Fate::InDoubt)] {
        let mut script = Script::ready(key(), 1);
        script.session.send(order(1), 0).unwrap();
        script.session.written(written);
        script.session.disconnected(ErrorKind::BrokenPipe);
        assert_events!(script.wait(0), [Event::Unanswered(left), Event::Disconnected(_)] if left.fate == fate);
        script.session.connected(0);
        script.hear(&logon_conf(2, 23));
        assert_eq!((script.sent_types(), script.session.in_flight()), (vec![1], 0));
    }
}

#[test]
fn a_gap_holds_back_later_fills_and_allows_only_cancels() {
    let mut script = Script::ready(key(), 1);
    assert_events!(script.hear(&filled(4, &[40])), []);
    assert_eq!(script.sent(), [Sent { type_id: RESEND_REQUEST, sequence: 2, body: words(&[2, 0]) }]);
    assert_eq!(script.session.send(order(1), 0), Err(SendError::NotReady(State::Recovering)));
    script.session.send(cancel(1), 0).unwrap();
    let replay = [filled(2, &[20]), frame(21, 1, 3, &words(&[4])), filled(4, &[40])].map(resent).concat();
    let events = script.hear(&[replay.clone(), replay, filled(5, &[50])].concat());
    assert_events!(events, [_, _, Event::Ready { skipped: 1, .. }, _]);
    assert_eq!(match_ids(&events), [20, 40, 50]);
}

#[test]
fn a_replay_that_is_refused_or_never_comes_is_reported() {
    let mut script = Script::ready(key(), 1);
    script.hear(&filled(4, &[40]));
    let events = script.hear(&frame(REJECT, 1, 5, &[words(&[2]), vec![4], text("")].concat()));
    assert_events!(events, [Event::Missed { count: Some(4), .. }, Event::Rejected(_), Event::Ready { .. }]);

    script.hear(&filled(9, &[90]));
    assert_events!(script.wait(5 * SECOND_NS), []);
    assert_events!(script.wait(5 * SECOND_NS), []);
    assert_events!(
        script.wait(5 * SECOND_NS),
        [Event::Disconnected(Cause::Timeout("missed messages to be resent"))]
    );
}

#[test]
fn a_checkpoint_resumes_in_the_middle_of_a_message() {
    let mut script = Script::ready(key(), 1);
    assert_ne!(script.session.receive(&filled(2, &[1, 2, 3])), 0);
    script.session.poll(0).unwrap();
    let stored = script.session.checkpoint().to_bytes();
    assert_eq!(stored[..], [&b"SBC1\x01\0\0\0"[..], &words(&[2, 2])].concat());
    assert_eq!([&stored[..23], &[0; 24]].map(Checkpoint::from_bytes), [None, None]);

    let mut script = Script::connecting(key().resume(Checkpoint::from_bytes(&stored).unwrap()));
    script.hear(&logon_conf(3, 23));
    assert_eq!(match_ids(&script.hear(&resent(filled(2, &[1, 2, 3])))), [2, 3]);
}

#[test]
fn what_cannot_be_read_is_never_passed_over_in_silence() {
    let mut script = Script::ready(key(), 1);
    assert_events!(script.hear(&frame(316, 24, 2, &[0; 9])), [Event::Unrecognized { message_type: 316, .. }]);
    let cut_short = frame(300, 22, 3, &filled(3, &[1, 2])[32..130]);
    assert_events!(script.hear(&cut_short), [Event::Missed { count: Some(1), .. }, Event::Ready { .. }]);
    for bytes in [filled(2, &[1]), vec![0; 8], b"HTTP/1.1".to_vec(), [&[0xDB, 0, 31][..], &[0; 29]].concat()]
    {
        assert_events!(Script::ready(key(), 7).hear(&bytes), [Event::Disconnected(Cause::Protocol(_))]);
    }
}

#[test]
fn a_refused_logon_gives_the_gateways_words() {
    let events = Script::connecting(key()).hear(&frame(LOGGED_OUT, 1, 0, &text("invalid credentials")));
    assert_events!(events, [Event::Disconnected(cause)] if cause.to_string().ends_with("out: invalid credentials"));
}

#[test]
fn liquidations_and_protection_arrive_with_their_values() {
    let mut script = Script::ready(key().liquidation_notices(true), 1);
    let body = [words(&[1, 2, 3, 4, 2_500_000_000]), decimal72(7, -1), vec![0xFF, 1, 2]].concat();
    let moved =
        assert_events!(script.hear(&frame(330, 22, 2, &body)), [Event::PositionMoved(moved)] => moved);
    assert_eq!((moved.instrument, moved.match_id, moved.side), (VenueId(3), 4, Side::Sell));
    assert_eq!((moved.price, moved.qty), (decimal("2.5"), decimal("0.7")));
    assert_eq!((moved.role, moved.reason), (PositionMoveRole::Taker, PositionMoveReason::Adl));

    let body = [words(&[1, 2, 3, 4]), [5.0, 6.0, 7.0].map(f64::to_le_bytes).concat(), vec![2]].concat();
    let mmp = assert_events!(script.hear(&frame(322, 1, 3, &body)), [Event::Mmp(mmp)] => mmp);
    let MmpTrigger { kind, quantity, vega, delta, .. } = mmp.trigger.unwrap();
    assert_eq!((mmp.scope, mmp.frozen_until_ns), (MmpScope::CurrencyPair(3), Some(4)));
    assert_eq!((kind, quantity, vega, delta), (MmpTriggerType::Vega, 5.0, 6.0, 7.0));
}

#[test]
fn the_buckets_refuse_orders_and_never_cancels() {
    let mut script = Script::ready(key(), 1);
    let sent: Vec<_> = (0..).map_while(|id| script.session.send(order(id), 0).ok()).collect();
    assert_eq!(sent.len(), 50);
    let refusal = script.session.send(order(50), 0);
    assert!(matches!(refusal, Err(SendError::RateLimited { retry_in, .. }) if retry_in.as_millis() == 20));
    (0..100).for_each(|id| _ = script.session.send(cancel(id), 0).unwrap());
    script.wait(SECOND_NS / 50);
    script.session.send(order(50), 0).unwrap();

    let quotes = [Quote::new(PERPETUAL.id).bid(level("1", "10"))];
    let quote = MassQuote::new(1, ClientOrderId(1), &quotes);
    assert_eq!((0..).map_while(|_| script.session.send(quote, 0).ok()).count(), 10);

    // The venue's word counts, since the member's other sessions share its bucket.
    script.wait(SECOND_NS);
    script.hear(&order_reject(2, sent[0], 25));
    assert!(matches!(script.session.send(order(51), 0), Err(SendError::RateLimited { .. })));
}

#[test]
fn a_stuck_connection_stops_orders_before_cancels() {
    let mut script = Script::ready(key().order_rate(1 << 20, 1 << 20), 1);
    while script.session.send(order(1), 0).is_ok() {}
    assert_eq!(script.session.send(order(1), 0), Err(SendError::Backlog));
    assert!((0..).map_while(|id| script.session.send(cancel(id), 0).ok()).count() >= 2000);
}

#[test]
fn damaged_frames_never_panic() {
    let mut rng = fastrand::Rng::with_seed(9);
    let types = [
        2, 5, 10, 11, 21, 30, 200, 202, 210, 220, 222, 230, 232, 240, 280, 300, 310, 312, 314, 320, 324, 330,
    ];
    let (mut script, mut delivered) = (Script::ready(key(), 1), 0);
    for _ in 0..10_000 {
        let byte = |_| [0, 0, 0, 0, 0, 1, 1, 0x80, 0xFF, 0x7F, 34, 80][rng.usize(..12)];
        let body: Vec<u8> = (0..400).map(byte).collect();
        let next = script.session.checkpoint().next_incoming().unwrap_or(1);
        let sequence = if rng.u8(..20) == 0 { rng.i64(..) >> rng.u8(..64) } else { next };
        let mut bytes =
            frame(types[rng.usize(..types.len())], rng.u16(..25), sequence, &body[..rng.usize(..400)]);
        bytes[1] = u8::from(rng.bool());
        delivered += script.hear(&bytes).len();
        script.sent();
        let checkpoint = script.session.checkpoint();
        assert_eq!(Checkpoint::from_bytes(&checkpoint.to_dated_bytes()), Some(checkpoint));
        if script.session.state() != State::Ready {
            script.session.connected(0);
            script.hear(&logon_conf(1, 23));
        }
    }
    assert!(delivered > 3000);
}
