//! Gaps that neither side fills.

use std::time::Duration;

use crate::script::{A, GAP_WAIT, MILLISECOND, NOTHING, Script, X, bid, trades};

const SEQ_TOO_LOW: u8 = 1;
const SEQ_TOO_HIGH: u8 = 2;
const RATE_LIMIT_EXCEEDED: u8 = 3;

/// Messages 100 up to `end` are missing, the one after them has come, and readers have been told.
fn with_hole(gateways: usize, end: i64) -> Script {
    let mut script = Script::live(gateways);
    script.send(A, end, &trades(end..end + 1));
    script.wait(GAP_WAIT);
    assert_eq!(script.heard(), ["X stale gap", "Y stale gap"]);
    script
}

#[test]
fn a_long_hole_is_fetched_page_by_page() {
    let (mut script, mut next) = (with_hole(1, 400), 100);
    while next < 400 {
        let asked = script.request();
        assert_eq!((asked.begin, i64::from(asked.count)), (next, (400 - next).min(255)));
        let page = next..(next + 21).min(400);
        next = page.end;
        script.reply(page.start, &trades(page));
    }
    assert_eq!(script.trade_ids(), Vec::from_iter(100..401));
    assert_eq!(script.statuses(), ["X live recovered", "Y live recovered"]);
    assert_eq!((script.counters().recovered_messages, script.requests), (300, vec![]));
}

#[test]
fn an_unanswered_request_goes_to_the_other_gateway() {
    let mut script = with_hole(2, 102);
    assert_eq!(script.request().gateway, 0);
    script.wait(11 * MILLISECOND);
    assert_eq!((script.request().gateway, script.counters().retransmit_timeouts), (1, 1));
    (0..2).for_each(|_| script.reply(100, &trades(100..102)));
    assert_eq!(script.trade_ids(), [100, 101, 102]);
}

#[test]
fn the_delay_of_a_reject_is_waited_out() {
    for reason in [SEQ_TOO_HIGH, RATE_LIMIT_EXCEEDED, 4, 77] {
        let mut script = with_hole(1, 102);
        let asked = script.request();
        script.reject(asked, reason, 300 * MILLISECOND);
        script.wait(299 * MILLISECOND);
        assert_eq!((script.heard(), script.requests.len()), (vec![], 0));
        script.wait(2 * MILLISECOND);
        assert_eq!(script.request().begin, 100);
    }
}

#[test]
fn evicted_messages_are_given_up_at_once_and_a_snapshot_must_cover_them() {
    let mut script = with_hole(1, 105);
    let asked = script.request();
    script.reject(asked, SEQ_TOO_LOW, Duration::ZERO);
    assert_eq!(script.heard(), ["X stale gap 5", "Y stale gap 5", "X trade 105 buy."]);
    script.snapshot(X, 103, [bid(7, 90, 1)]);
    assert_eq!(script.heard(), NOTHING);
    script.snapshot(X, 104, [bid(7, 90, 1)]);
    assert_eq!(script.statuses(), ["X live synchronized"]);
}

#[test]
fn a_hole_is_given_up_only_when_both_gateways_have_evicted_it() {
    let mut script = with_hole(2, 104);
    let mut evicted_at = |gateway, begin| {
        let asked = script.request();
        assert_eq!((asked.gateway, asked.begin, script.counters().lost_messages), (gateway, begin, 0));
        script.reject(asked, SEQ_TOO_LOW, Duration::ZERO);
        if begin == 100 {
            assert_eq!(script.request().gateway, 1);
            script.reply(100, &trades(100..102));
        }
    };
    // What a gateway said of one page says nothing of the next.
    [(0, 100), (1, 102), (0, 102)].into_iter().for_each(|(gateway, begin)| evicted_at(gateway, begin));
    assert_eq!((script.trade_ids(), script.counters().lost_messages), (vec![100, 101, 104], 2));
}

#[test]
fn a_gateway_that_has_evicted_a_hole_is_not_asked_for_it_again() {
    let mut script = with_hole(2, 102);
    let asked = script.request();
    script.reject(asked, SEQ_TOO_LOW, Duration::ZERO);
    script.wait(100 * MILLISECOND);
    assert!(script.requests.len() > 2 && script.requests.iter().all(|asked| asked.gateway == 1));
    script.reply(100, &trades(100..102));
    assert_eq!(script.trade_ids(), [100, 101, 102]);
}

#[test]
fn a_dead_gateway_or_none_ends_in_snapshots_after_few_requests() {
    for (gateways, patience) in [(0, 51 * MILLISECOND), (1, Duration::from_millis(2001))] {
        let mut script = with_hole(gateways, 102);
        script.wait(patience);
        assert_eq!(script.heard(), ["X stale gap 2", "Y stale gap 2", "X trade 102 buy."]);
        assert!(script.requests.len() <= 30 * gateways, "{:?}", script.requests);
    }
}

#[test]
fn a_delay_longer_than_a_snapshot_is_worth_is_not_waited_for() {
    let mut script = with_hole(1, 102);
    let asked = script.request();
    script.reject(asked, RATE_LIMIT_EXCEEDED, Duration::from_secs(30));
    assert_eq!((script.counters().lost_messages, script.requests), (2, vec![]));
}
