//! Sequence resets that happen while a session is away, and whose new numbers pass its own.

use spinfeed::internals::sim::starbase::GatewayFault;
use spinfeed::orders::*;

use crate::rig::*;
use crate::script::*;

const HOUR_NS: i64 = 3600 * SECOND_NS;
/// The tests' clock starts on a Friday at 08:00 UTC.
const SATURDAY_NS: i64 = START_NS + 16 * HOUR_NS;

fn stored(session: &Session) -> Checkpoint {
    Checkpoint::from_bytes(&session.checkpoint().to_dated_bytes()).unwrap()
}

fn is_reset(event: &Event) -> bool {
    matches!(event, Event::Missed { count: None, .. })
}

/// The first logon may be refused as too low.
fn log_on(rig: &mut Rig) -> Vec<Event> {
    let events = rig.reconnect();
    if rig.session.state() == State::Ready { events } else { rig.reconnect() }
}

/// Rests an order, and has it filled so many times. Returns the order's id.
fn trade(rig: &mut Rig, id: i64, fills: usize) -> i64 {
    let order_id = rig.join_bid(id, 1000);
    (0..fills).for_each(|_| rig.hit(order_id, 10));
    rig.settle();
    order_id
}

fn idle(rig: &mut Rig, seconds: usize) {
    (0..seconds).for_each(|_| assert_events!(rig.wait(SECOND_NS), []));
}

/// Message 2 was a fill and 3 a heartbeat. A new process has logged on at `now_ns`, and asked for them again.
fn resumed(now_ns: i64, logon_sequence: i64) -> Script {
    let mut script = Script::ready(key(), 1);
    script.hear(&[filled(2, &[20]), frame(HEARTBEAT, 1, 3, &words(&[0]))].concat());
    let mut script = resume(stored(&script.session), now_ns);
    assert_events!(script.hear(&logon_conf(logon_sequence, 23)), []);
    assert_eq!(script.resend_requests(), [[2, 0]]);
    script
}

fn resume(checkpoint: Checkpoint, now_ns: i64) -> Script {
    let mut session = Session::new(key().resume(checkpoint)).unwrap();
    session.connected(now_ns);
    Script { session, now_ns }
}

#[test]
fn a_reset_is_reported_first_wherever_the_new_numbers_stand() {
    for case in 0..128 {
        let [old_fills, new_fills] = [case % 4, case / 4 % 4 * 2];
        let [restarts, idles_before, idles_after] = [16, 32, 64].map(|bit| case & bit != 0);
        let mut rig = Rig::new(key());
        trade(&mut rig, 1, old_fills);
        idle(&mut rig, if idles_before { 12 } else { 0 });
        rig.inject(GatewayFault::Disconnect);
        rig.inject(GatewayFault::Reset);

        let mut other = (Session::new(key()).unwrap(), rig.connection);
        rig.switch(&mut other);
        rig.reconnect();
        idle(&mut rig, if idles_after { 22 } else { 0 });
        trade(&mut rig, 2, new_fills);
        rig.switch(&mut other);
        if restarts {
            rig.session = Session::new(key().resume(stored(&rig.session))).unwrap();
        }
        let events = log_on(&mut rig);
        assert_events!(events, [Event::Missed { count: None, .. }, .., Event::Ready { .. }]);
        assert_eq!(events.iter().filter(|it| is_reset(it)).count(), 1, "case {case}");
        assert_events!(log_on(&mut rig), [Event::Disconnected(_), Event::Ready { .. }]);
    }
}

#[test]
fn without_a_reset_nothing_is_missed_or_repeated_even_on_saturday() {
    for away_ns in [0, 7 * 24 * HOUR_NS] {
        for fills_away in 0..3 {
            let mut rig = Rig::new(key());
            let order_id = trade(&mut rig, 1, 2);
            idle(&mut rig, 12);
            rig.inject(GatewayFault::Disconnect);
            (0..fills_away).for_each(|_| rig.hit(order_id, 10));
            rig.wait(away_ns);
            rig.session = Session::new(key().resume(stored(&rig.session))).unwrap();
            let events = log_on(&mut rig);
            assert_eq!(fills(&events).len(), fills_away);
            assert_events!(events[fills_away..], [Event::Ready { .. }]);
        }
    }
}

#[test]
fn with_no_report_to_compare_the_calendar_decides() {
    let minute_ns = 60 * SECOND_NS;
    // A resets at 16:55 UTC in summer, and B at 18:00 in winter.
    for (back_ns, is_missed) in [
        (START_NS, false),
        (SATURDAY_NS + 16 * HOUR_NS, false),
        (SATURDAY_NS + 16 * HOUR_NS + 55 * minute_ns, true),
        (SATURDAY_NS + 18 * HOUR_NS, true),
        (SATURDAY_NS + 100 * HOUR_NS, true),
    ] {
        let mut script = resume(stored(&Script::ready(key(), 1).session), back_ns);
        let events =
            script.hear(&[logon_conf(3, 23), resent(filled(2, &[20])), resent(gap_fill(3, 4))].concat());
        assert_events!(events[is_missed.into()..], [Event::Fill(_), Event::Ready { .. }]);
        assert_eq!(is_reset(&events[0]), is_missed);
    }
    // Being connected when the reset is past shows that the numbers are the new ones.
    for (left_ns, is_missed) in [(18 * HOUR_NS, true), (19 * HOUR_NS, false)] {
        let mut script = Script::ready(key(), 1);
        script.now_ns = SATURDAY_NS + left_ns;
        script.hear(&frame(HEARTBEAT, 1, 2, &words(&[0])));
        let mut script = resume(stored(&script.session), SATURDAY_NS + 7 * 24 * HOUR_NS);
        let events = script.hear(&[logon_conf(3, 23), resent(gap_fill(2, 4))].concat());
        assert_events!(events[is_missed.into()..], [Event::Ready { .. }]);
        assert_eq!(is_reset(&events[0]), is_missed);
    }
}

#[test]
fn the_calendar_also_decides_if_the_report_is_gone_or_refused_or_never_comes() {
    for (now_ns, is_missed) in [(START_NS, false), (SATURDAY_NS + 24 * HOUR_NS, true)] {
        let replay = [filled(4, &[40]), gap_fill(5, 6)].map(resent).concat();
        let gone = resumed(now_ns, 5).hear(&replay);

        let mut script = resumed(now_ns, 5);
        let mut refused = script.hear(&reject(6, 3));
        assert_events!([refused.pop().unwrap()], [Event::Rejected(_)]);
        assert_eq!(script.resend_requests(), [[4, 0]]);
        refused.extend(script.hear(&[replay, resent(gap_fill(6, 7))].concat()));

        let mut script = resumed(now_ns, 4);
        script.now_ns += 5 * SECOND_NS;
        let mut silent = script.hear(&frame(HEARTBEAT, 1, 5, &words(&[0])));
        silent.extend(script.wait(0));

        for (events, fills) in [(gone, 1), (refused, 1), (silent, 0)] {
            assert_eq!((is_reset(&events[0]), match_ids(&events).len()), (is_missed, fills));
            assert_events!(events[usize::from(is_missed) + fills..], [Event::Ready { .. }]);
        }
    }
}

#[test]
fn a_crash_during_the_comparison_keeps_the_evidence() {
    let mut script = resumed(START_NS, 4);
    assert_events!(script.hear(&filled(5, &[50])), []);
    let mut script = resume(stored(&script.session), START_NS);
    let replay = [gap_fill(2, 5), filled(5, &[50]), gap_fill(6, 7)].map(resent).concat();
    assert_events!(
        script.hear(&[logon_conf(6, 23), replay].concat()),
        [Event::Missed { count: None, .. }, Event::Fill(_), Event::Ready { .. }]
    );
}

#[test]
fn a_message_delivered_in_part_is_compared_too() {
    for (time_byte, expected) in [(0, [false, false]), (1, [true, false])] {
        let mut script = Script::ready(key(), 1);
        assert_ne!(script.session.receive(&filled(2, &[1, 2, 3])), 0);
        script.session.poll(0).unwrap();
        let mut script = resume(stored(&script.session), START_NS);
        let mut again = resent(filled(2, &[1, 2, 3]));
        again[32] ^= time_byte;
        let events = script.hear(&[logon_conf(3, 23), again].concat());
        assert_eq!([is_reset(&events[0]), is_reset(&events[1])], expected);
        assert_eq!(match_ids(&events), [2, 3]);
    }
}

#[test]
fn both_stored_forms_keep_their_layout() {
    let mut script = Script::ready(key(), 1);
    script.wait(7);
    script.hear(&filled(2, &[20]));
    let checkpoint = script.session.checkpoint();
    let fingerprint = 0x4668_0671_E6DE_1DA9_u64.cast_signed();
    let short = [&b"SBC1\0\0\0\0"[..], &words(&[2, 3])].concat();
    let dated = |anchor| [&b"SBC2\0\0\0\0"[..], &words(&[2, 3, anchor, fingerprint, START_NS + 7])].concat();
    assert_eq!((&checkpoint.to_bytes()[..], &checkpoint.to_dated_bytes()[..]), (&short[..], &dated(2)[..]));
    assert_eq!(Checkpoint::from_bytes(&dated(2)).unwrap().to_dated_bytes()[..], dated(2));
    for bad in [&dated(0)[..], &dated(4), &dated(2)[..24], &dated(2)[..47], &[&short[..], &[0; 24]].concat()]
    {
        assert_eq!(Checkpoint::from_bytes(bad), None);
    }

    // The short form has nothing to compare, so it is taken at its word.
    assert_eq!(Checkpoint::from_bytes(&short), Some(checkpoint));
    let mut script = resume(Checkpoint::from_bytes(&short).unwrap(), START_NS);
    assert_events!(script.hear(&logon_conf(3, 23)), [Event::Ready { .. }]);
}

#[test]
fn the_comparison_goes_on_through_pages() {
    let mut script = Script::ready(key(), 1);
    (2..9).for_each(|sequence| _ = script.hear(&frame(HEARTBEAT, 1, sequence, &words(&[0]))));
    let mut script = resume(stored(&script.session), START_NS);
    assert_events!(script.hear(&[logon_conf(9, 23), resent(gap_fill(2, 5))].concat()), []);
    assert_events!(script.wait(10 * MILLISECOND_NS), []);
    assert_eq!(script.resend_requests(), [[2, 0], [5, 7]]);
    assert_events!(
        script.hear(&resent(filled(5, &[50]))),
        [Event::Missed { count: None, .. }, Event::Ready { .. }]
    );
}
