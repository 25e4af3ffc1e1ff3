//! Halts, listings and definitions that change while the engine runs.

use std::time::{Duration, Instant};

use serde_json::json;
use spinfeed::internals::sim::binance::{Fault, Limits, Listing, Options, Simulator, Which};
use spinfeed::market::Decimal;
use spinfeed::market::Reason::*;
use spinfeed::market::State::*;

use crate::rig::{Rig, gentle, run};

/// Definitions that change sooner than this were not found by the read that comes every minute.
const BEFORE_THE_PERIODIC_READ: Duration = Duration::from_secs(40);

fn venue_with_unlisted(names: &[&str]) -> Simulator {
    let unlisted = names.iter().copied().map(Listing::named).collect();
    Simulator::start(Options { unlisted, ..gentle() }).unwrap()
}

fn trading_status(rig: &Rig, symbol: &str) -> String {
    rig.client.find(symbol).unwrap().trading_status().to_owned()
}

#[test]
fn a_symbol_halted_from_the_start_is_closed_and_costs_no_snapshot() {
    let venue = Simulator::start(gentle()).unwrap();
    venue.inject(Fault::Halt("BTCUSDT".into())).unwrap();
    let mut rig = Rig::attach(venue, json!({}));
    rig.read_until_closed("BTCUSDT", Halted);
    rig.read_until_live("ETHUSDT");
    rig.read_until_live("SOLUSDT");
    assert_eq!((rig.snapshots_of("BTCUSDT"), trading_status(&rig, "BTCUSDT").as_str()), (0, "BREAK"));
    assert!(!rig.states_of("BTCUSDT").contains(&Live));

    rig.inject(Fault::Resume("BTCUSDT".into()));
    rig.sighup();
    rig.read_until_live("BTCUSDT");
    assert_eq!(trading_status(&rig, "BTCUSDT"), "TRADING");
    rig.finish();
}

#[test]
fn a_halted_or_delisted_symbol_closes_and_returns_under_the_same_id() {
    let name = || "ETHUSDT".to_owned();
    for (stop, reason, restart) in [
        (Fault::Halt(name()), Halted, Fault::Resume(name())),
        (Fault::Delist(name()), Delisted, Fault::List(name())),
    ] {
        let mut rig = Rig::start(gentle(), json!({}));
        let id = rig.client.find("ETHUSDT").unwrap().id();
        rig.inject(stop);
        rig.sighup();
        rig.read_until_closed("ETHUSDT", reason);
        assert!(rig.client.book(id).is_none());
        assert!(reason != Halted || trading_status(&rig, "ETHUSDT") == "BREAK");
        rig.assert_converges();
        assert_eq!(rig.snapshots_of("ETHUSDT"), 1);

        rig.inject(restart);
        rig.sighup();
        rig.read_until_live("ETHUSDT");
        assert_eq!(rig.states_of("ETHUSDT"), [Closed, Syncing, Live]);
        assert_eq!((rig.client.find("ETHUSDT").unwrap().id(), rig.client.instruments().count()), (id, 3));
        assert_eq!([rig.statuses_of("BTCUSDT"), rig.statuses_of("SOLUSDT")], [[]; 2]);
        assert_eq!(rig.venue.stats().accepted, 1);
        rig.finish();
    }
}

#[test]
fn data_from_a_halted_symbol_has_the_definitions_read_again() {
    let (started, venue) = (Instant::now(), Simulator::start(gentle()).unwrap());
    venue.inject(Fault::Halt("BTCUSDT".into())).unwrap();
    let mut rig = Rig::attach(venue, json!({}));
    rig.read_until_closed("BTCUSDT", Halted);
    rig.read_until_live("ETHUSDT");
    rig.inject(Fault::Resume("BTCUSDT".into()));
    rig.read_until_live("BTCUSDT");
    assert!(started.elapsed() < BEFORE_THE_PERIODIC_READ);
    rig.finish();
}

#[test]
fn a_finer_tick_is_noticed_in_the_prices_and_a_coarser_one_on_sighup() {
    let (started, mut rig) = (Instant::now(), Rig::start(gentle(), json!({})));
    let tick = |rig: &Rig| rig.client.find("BTCUSDT").unwrap().tick_size();
    rig.inject(Fault::ChangeTick("BTCUSDT".into()));
    rig.read_until("the finer tick", |rig| tick(rig) == Decimal::new(5, -3));
    rig.inject(Fault::ChangeTick("BTCUSDT".into()));
    rig.sighup();
    rig.read_until("the coarser tick", |rig| tick(rig) == Decimal::new(1, -2));
    assert!(started.elapsed() < BEFORE_THE_PERIODIC_READ);
    rig.assert_converges();
    assert!(rig.statuses.iter().all(Vec::is_empty), "{:?}", rig.statuses);
    rig.finish();
}

#[test]
fn a_reconnection_has_the_definitions_read_again() {
    let (started, mut rig) = (Instant::now(), Rig::start(gentle(), json!({})));
    rig.inject(Fault::Halt("SOLUSDT".into()));
    rig.inject(Fault::Disconnect(Which::All));
    rig.read_until_closed("SOLUSDT", Halted);
    assert!(started.elapsed() < BEFORE_THE_PERIODIC_READ);
    rig.finish();
}

#[test]
fn patterns_take_what_matches_now_and_what_is_listed_later() {
    let venue = venue_with_unlisted(&["NEWUSDT", "NEWBTC"]);
    let mut rig = Rig::attach(venue, json!({"binance": {"symbols": ["?e*usdt", "s*"]}}));
    let symbols = |rig: &Rig| Vec::from_iter(rig.client.instruments().map(|known| known.symbol().to_owned()));
    rig.read_until_live("SOLUSDT");
    assert_eq!(symbols(&rig), ["SOLUSDT"]);

    rig.inject(Fault::List("NEWBTC".into()));
    rig.inject(Fault::List("NEWUSDT".into()));
    rig.sighup();
    rig.read_until_live("NEWUSDT");
    assert_eq!(symbols(&rig), ["SOLUSDT", "NEWUSDT"]);
    assert_eq!(rig.venue.stats().accepted, 1);
    rig.finish();
}

#[test]
fn an_unlisted_symbol_ends_the_start_by_default() {
    let venue = venue_with_unlisted(&["NEWUSDT"]);
    let engine = run(&venue, json!({"binance": {"symbols": ["btcusdt", "newusdt"]}}));
    assert!(engine.wait().exited(1).stderr.contains("NEWUSDT"));
    assert_eq!(venue.stats().attempts, 0);
}

#[test]
fn an_unlisted_symbol_can_be_waited_for_even_if_it_is_the_only_one() {
    for listed in [&["BTCUSDT"][..], &[]] {
        let symbols = [listed, &["NEWUSDT"]].concat();
        let changes = json!({"binance": {"symbols": symbols, "unknown_symbols": "wait"}});
        let mut rig = Rig::attach(venue_with_unlisted(&["NEWUSDT"]), changes);
        listed.iter().for_each(|symbol| rig.read_until_live(symbol));
        assert!(!rig.states_of("NEWUSDT").contains(&Live));

        rig.inject(Fault::List("NEWUSDT".into()));
        rig.sighup();
        rig.read_until_live("NEWUSDT");
        assert_eq!(rig.client.instruments().count(), symbols.len());
        rig.finish();
    }
}

/// The names would fill more than the 16 KiB that the venue allows the head of an HTTP request.
#[test]
fn a_long_list_is_asked_for_and_subscribed_to_in_short_requests() {
    let limits = Limits { request_bytes: 3999, ..Limits::default() };
    let options = Options { listings: Listing::many(1000), depth: 2, limits, ..gentle() };
    let changes = json!({"binance": {"streams": ["bestBidAsk"]}});
    let mut rig = Rig::attach(Simulator::start(options).unwrap(), changes);
    rig.read_until("every subscription", |rig| {
        let stats = rig.venue.stats();
        assert_eq!(stats.violations, []);
        stats.streams() == 1000
    });
    assert_eq!((rig.client.instruments().count(), rig.venue.stats().accepted), (1000, 1));
    rig.engine.terminate().exited(0);
}
