//! Gateways that replay only so much for each request.

use std::collections::VecDeque;
use std::ops::Range;

use spinfeed::internals::sim::starbase::GatewayFault;
use spinfeed::orders::*;

use crate::rig::*;
use crate::script::*;

/// Message 2 is next, and message `last` has come.
fn behind(last: i64) -> Script {
    let mut script = Script::ready(key(), 1);
    assert_events!(script.hear(&filled(last, &[last])), []);
    script
}

fn replayed(numbers: Range<i64>) -> Vec<u8> {
    numbers.flat_map(|number| resent(filled(number, &[number]))).collect()
}

/// The first page was messages 2 to 11, and the second has been asked for.
fn on_second_page() -> Script {
    let mut script = behind(100);
    script.hear(&replayed(2..12));
    script.wait(10 * MILLISECOND_NS);
    assert_eq!(script.resend_requests(), [[2, 0], [12, 21]]);
    script
}

#[test]
fn a_thousand_messages_take_one_pause_and_a_round_trip_for_each_page() {
    for (page, is_flagged) in [(1, true), (7, true), (100, true), (100, false), (999, true), (1000, true)] {
        let (mut script, mut events, mut requests) = (behind(1001), Vec::new(), 0);
        while script.session.state() != State::Ready {
            for [from, to] in script.resend_requests() {
                requests += 1;
                for number in (from..=if to == 0 { 1001 } else { to }).take(page) {
                    let frame = filled(number, &[number]);
                    events.extend(script.hear(&if is_flagged { resent(frame) } else { frame }));
                }
            }
            events.extend(script.wait(MILLISECOND_NS));
            assert!(script.now_ns - START_NS <= (requests + 10) * MILLISECOND_NS, "pages of {page}");
        }
        assert_eq!(match_ids(&events), Vec::from_iter(2..=1001));
        assert_eq!((events.len(), requests as usize), (1001, 1000_usize.div_ceil(page)));
    }
}

#[test]
fn the_simulators_pages_bring_every_fill_after_a_reconnect() {
    for page in [1, 2, 100] {
        let mut rig = Rig::new(key());
        let order_id = rig.join_bid(1, 5000);
        rig.inject(GatewayFault::LimitReplays(page));
        rig.inject(GatewayFault::Disconnect);
        (0..250).for_each(|_| rig.hit(order_id, 10));
        let events = [rig.reconnect(), rig.wait(10 * MILLISECOND_NS)].concat();
        assert_eq!(fills(&events).len(), 250);
        assert_events!(events[250..], [Event::Ready { .. }]);
    }
}

#[test]
fn a_slow_replay_without_pages_is_sent_at_most_twice() {
    for burst in [1, 3, 50] {
        let (mut script, mut events) = (behind(301), Vec::new());
        let (mut queue, mut asked) = (VecDeque::new(), 0);
        loop {
            for [from, to] in script.resend_requests() {
                queue.extend((from..=if to == 0 { 301 } else { to }).inspect(|_| asked += 1));
            }
            if queue.is_empty() {
                break;
            }
            let frames =
                queue.drain(..burst.min(queue.len())).flat_map(|number| replayed(number..number + 1));
            events.extend(script.hear(&frames.collect::<Vec<_>>()));
            events.extend(script.wait(12 * MILLISECOND_NS));
        }
        assert_eq!((match_ids(&events), events.len()), (Vec::from_iter(2..=301), 301));
        assert!(asked <= 600, "{asked}");
    }
}

#[test]
fn a_page_that_does_not_come_or_is_refused_is_asked_for_after_the_interval() {
    for is_refused in [false, true] {
        let mut script = on_second_page();
        if is_refused {
            assert_events!(script.hear(&reject(101, 3)), [Event::Rejected(_)]);
        }
        assert_events!(script.wait(4 * SECOND_NS), []);
        assert_eq!(script.resend_requests(), [[0; 2]; 0]);
        script.wait(SECOND_NS);
        assert_eq!(script.resend_requests(), [[12, 0]]);
    }
}

#[test]
fn a_shorter_page_sets_the_length_of_the_next() {
    let mut script = on_second_page();
    script.hear(&replayed(12..16));
    script.wait(10 * MILLISECOND_NS);
    script.hear(&replayed(16..20));
    assert_eq!(script.resend_requests(), [[16, 19], [20, 23]]);
}

#[test]
fn a_page_may_be_all_heartbeats_unless_the_gateway_could_have_dropped_it() {
    let mut script = on_second_page();
    assert_events!(script.hear(&resent(gap_fill(12, 22))), []);
    assert_events!(script.hear(&resent(gap_fill(22, 32))), []);

    // Enough has been sent since the first page to push the second out of the gateway's store.
    let mut script = on_second_page();
    script.hear(&filled(111, &[111]));
    assert_events!(script.hear(&resent(gap_fill(12, 22))), [Event::Missed { count: Some(10), .. }]);
}

#[test]
fn a_gap_fill_counts_only_to_the_end_of_its_page_unless_the_replay_carries_on() {
    let mut script = on_second_page();
    script.hear(&resent(gap_fill(12, 101)));
    assert_eq!(script.resend_requests(), [[22, 31]]);
    assert_eq!(match_ids(&script.hear(&replayed(22..24))), [22, 23]);

    let mut script = on_second_page();
    script.hear(&resent(gap_fill(12, 100)));
    assert_events!(script.hear(&replayed(100..101)), [Event::Fill(_), Event::Ready { skipped: 88, .. }]);
}

#[test]
fn a_page_that_starts_late_is_a_loss() {
    assert_events!(
        on_second_page().hear(&replayed(15..16)),
        [Event::Missed { count: Some(3), .. }, Event::Fill(_)]
    );
}
