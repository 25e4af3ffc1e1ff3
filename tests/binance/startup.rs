//! What ends a start, with which words, and what only delays it.

use serde_json::{Value, json};
use spinfeed::internals::sim::binance::{API_KEY, Fault, Refusal, Simulator};

use crate::rig::{gentle, run};
use crate::support::{Process, spinfeed, wait_until};

/// The engine exits 1 and says all of `words`. Returns the venue, which knows what it was asked.
#[track_caller]
fn assert_refused(fault: Option<Fault>, binance: Value, words: &[&str]) -> Simulator {
    let venue = Simulator::start(gentle()).unwrap();
    fault.into_iter().for_each(|fault| venue.inject(fault).unwrap());
    let log = run(&venue, json!({"binance": binance})).wait().exited(1).stderr;
    assert!(words.iter().all(|word| log.contains(word)), "{log}");
    assert!(!log.contains(API_KEY) && !log.contains("WrongKey"), "{log}");
    venue
}

#[test]
fn a_missing_key_fails_before_any_connection() {
    let stats = assert_refused(None, json!({"api_key": null}), &["BINANCE_API_KEY", "Ed25519"]).stats();
    assert_eq!((stats.attempts, stats.rest_requests), (0, 0));
}

#[test]
fn a_rejected_key_shows_the_status_the_body_and_the_remedies() {
    let words = ["HTTP 400", "Invalid X-MBX-APIKEY header", "Ed25519", "IP whitelist"];
    assert_eq!(assert_refused(None, json!({"api_key": "WrongKey".repeat(8)}), &words).stats().attempts, 1);
    assert_refused(Some(Fault::RefuseStreams(Refusal::new(401, 9))), json!({}), &["HTTP 401", "Ed25519"]);
}

#[test]
fn a_blocked_region_is_named_and_not_retried() {
    for fault in [Fault::RefuseRest, Fault::RefuseStreams] {
        let stats = assert_refused(Some(fault(Refusal::new(451, 9))), json!({}), &["451", "region"]).stats();
        assert!(stats.rest_requests == 1 && stats.attempts <= 1);
    }
}

#[test]
fn unknown_symbols_are_named_with_the_likely_intent() {
    let symbols = json!({"symbols": ["ethusdt", "btcusd", "不存在"]});
    let venue = assert_refused(None, symbols, &["BTCUSD (did you mean BTCUSDT?), 不存在 at"]);
    assert_eq!(venue.stats().attempts, 0);
}

#[test]
fn an_unknown_authority_is_refused_on_either_endpoint() {
    assert_refused(None, json!({"ca_file": null}), &["certificate", "ca_file"]);
    let stranger = Simulator::start(gentle()).unwrap();
    assert_refused(None, json!({"ws_base_url": stranger.ws_url()}), &["certificate", "ca_file"]);
    assert_eq!(stranger.stats().attempts, 0, "the key was sent");
}

#[test]
fn passing_trouble_only_delays_the_start() {
    let venue = Simulator::start(gentle()).unwrap();
    venue.inject(Fault::RefuseRest(Refusal::new(429, 1).retry_after(2))).unwrap();
    venue.inject(Fault::RefuseStreams(Refusal::new(503, 2))).unwrap();
    let engine = run(&venue, json!({"binance": {"symbols": ["BtcUsdt", "BTCUSDT"], "streams": ["DEPTH"]}}));
    engine.wait_for_stderr("BTCUSDT: live");
    let stats = venue.stats();
    assert_eq!((stats.streams(), stats.attempts, stats.violations), (1, 3, vec![]));
    engine.terminate().exited(0);
}

#[test]
fn a_signal_ends_a_start_that_is_waiting() {
    let venue = Simulator::start(gentle()).unwrap();
    venue.inject(Fault::RefuseRest(Refusal::new(418, 1).retry_after(3600))).unwrap();
    let engine = run(&venue, json!({}));
    wait_until("the request", || venue.stats().rest_requests == 1);
    engine.terminate().exited(0);
}

#[test]
fn a_firewall_that_names_a_delay_is_waited_for() {
    for fault in [Fault::RefuseRest, Fault::RefuseStreams] {
        let venue = Simulator::start(gentle()).unwrap();
        venue.inject(fault(Refusal::new(403, 1).retry_after(1))).unwrap();
        let mut engine = run(&venue, json!({}));
        wait_until("a live book", || engine.stderr().contains("BTCUSDT: live") || !engine.is_running());
        assert!(engine.is_running());
        assert_eq!(venue.stats().violations, []);
        engine.terminate().exited(0);
    }
}

#[test]
fn a_check_refuses_a_list_that_could_not_start() {
    let venue = Simulator::start(gentle()).unwrap();
    let check = |changes| {
        Process::run(spinfeed(["run", "--check", "--config"]).arg(venue.write_config(changes).unwrap()))
    };
    let symbols: Vec<_> = (0..4000).map(|number| format!("C{number}USDT")).collect();
    let log = check(json!({"binance": {"symbols": symbols, "lines": 8}})).exited(1).stderr;
    assert!(log.contains("connections"), "{log}");
    let log = check(json!({"engine": {"max_instruments": 2}})).exited(1).stderr;
    assert!(log.contains("max_instruments"), "{log}");
    check(json!({"engine": {"max_instruments": 3}})).exited(0);
    let stats = venue.stats();
    assert_eq!((stats.attempts, stats.rest_requests), (0, 0));
}
