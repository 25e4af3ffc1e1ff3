//! SIGHUP after an edit of the configuration.

use serde_json::json;
use spinfeed::internals::sim::binance::{Fault, Listing, Options, Simulator, Which};
use spinfeed::market::Reason::*;
use spinfeed::market::State::*;

use crate::rig::{Rig, gentle};

/// The venue lists SOLUSDT too.
fn two_of_three(lines: usize) -> Rig {
    let options = Options { unlisted: vec![Listing::named("NEWUSDT")], ..gentle() };
    let mut rig =
        Rig::start(options, json!({"binance": {"symbols": ["btcusdt", "ethusdt"], "lines": lines}}));
    rig.read_until("every line", |rig| rig.counter("binance_line_up") == lines as u64);
    rig
}

#[track_caller]
fn assert_nothing_changed(rig: &mut Rig) {
    rig.venue.advance(10);
    rig.assert_converges();
    assert!(rig.statuses.iter().all(Vec::is_empty), "{:?}", rig.statuses);
    let stats = rig.venue.stats();
    assert_eq!((rig.client.instruments().count(), stats.streams(), stats.accepted), (2, 8, 1));
}

#[test]
fn symbols_come_and_go_on_the_open_connections_and_the_rest_see_nothing() {
    for lines in [1, 2] {
        let mut rig = two_of_three(lines);
        let id = rig.client.find("ETHUSDT").unwrap().id();
        let has_symbols = |rig: &Rig, count: usize| rig.venue.stats().streams() == 4 * count * lines;
        rig.reload(json!({"symbols": ["btcusdt", "solusdt"]}));
        rig.read_until_closed("ETHUSDT", Unsubscribed);
        rig.read_until_live("SOLUSDT");
        rig.read_until("the streams of two symbols", |rig| has_symbols(rig, 2));
        assert!(rig.client.book(id).is_none());
        rig.assert_converges();

        rig.reload(json!({"symbols": ["solusdt", "ethusdt", "btcusdt"]}));
        rig.read_until_live("ETHUSDT");
        rig.read_until("the streams of three symbols", |rig| has_symbols(rig, 3));
        assert_eq!(rig.states_of("ETHUSDT"), [Closed, Syncing, Live]);
        assert_eq!(rig.client.find("ETHUSDT").unwrap().id(), id);
        assert_eq!((rig.statuses_of("BTCUSDT"), rig.snapshots_of("BTCUSDT")), (&[][..], 1));
        assert_eq!(rig.venue.stats().attempts, lines as u64);
        rig.finish();
    }
}

#[test]
fn a_new_connection_subscribes_to_the_reloaded_list() {
    let mut rig = two_of_three(1);
    rig.reload(json!({"symbols": ["solusdt"]}));
    rig.read_until_live("SOLUSDT");
    rig.inject(Fault::Disconnect(Which::All));
    rig.read_until("the drop", |rig| rig.statuses_of("SOLUSDT").contains(&(Stale, Disconnected)));
    rig.read_until_live("SOLUSDT");
    rig.venue.advance(10);
    rig.assert_converges();
    assert_eq!(rig.venue.stats().streams(), 4);
    assert_eq!([rig.statuses_of("BTCUSDT"), rig.statuses_of("ETHUSDT")], [[(Closed, Unsubscribed)]; 2]);
    rig.finish();
}

#[test]
fn a_full_shard_gets_a_new_connection_and_keeps_its_own() {
    let listings = Listing::many(1030);
    let names: Vec<_> = listings.iter().map(|listing| listing.name.clone()).collect();
    let venue = Simulator::start(Options { listings, depth: 2, ..gentle() }).unwrap();
    let changes = json!({
        "binance": {"symbols": names[..1020], "streams": ["trade"]},
        "engine": {"max_instruments": 2048},
    });
    let mut rig = Rig::attach(venue, changes);
    names[..1020].iter().for_each(|name| rig.read_until_live(name));
    rig.statuses.iter_mut().for_each(Vec::clear);

    rig.reload(json!({"symbols": names}));
    names[1020..].iter().for_each(|name| rig.read_until_live(name));
    rig.read_until("every stream", |rig| rig.venue.stats().streams() == 1030);
    let stats = rig.venue.stats();
    assert_eq!((stats.accepted, stats.connections.len(), stats.violations), (2, 2, vec![]));
    assert!(rig.statuses[..1020].iter().all(Vec::is_empty));
    rig.engine.terminate().exited(0);
}

#[test]
fn a_bad_or_missing_file_changes_nothing_and_a_good_one_still_loads() {
    let mut rig = two_of_three(1);
    let path = rig.edit_config(json!({}));
    std::fs::write(&path, "binance: [unclosed").unwrap();
    rig.sighup_until_logged("reload refused");
    std::fs::remove_file(&path).unwrap();
    rig.sighup_until_logged("reload refused");
    assert_nothing_changed(&mut rig);

    rig.reload(json!({"symbols": ["btcusdt", "ethusdt", "solusdt"]}));
    rig.read_until_live("SOLUSDT");
    rig.finish();
}

#[test]
fn a_change_to_another_key_is_named_and_refuses_the_symbols_too() {
    let mut rig = two_of_three(1);
    for (key, value) in
        [("lines", json!(2)), ("streams", json!(["trade"])), ("api_key", json!("OtherKey".repeat(8)))]
    {
        rig.edit_config(json!({"symbols": ["btcusdt", "solusdt"], key: value}));
        let log = rig.sighup_until_logged("reload refused");
        assert!(log.contains(key) && !log.contains("OtherKey"), "{log}");
    }
    assert_nothing_changed(&mut rig);
    rig.finish();
}

#[test]
fn an_unknown_symbol_refuses_a_reload_unless_it_is_to_be_waited_for() {
    let mut rig = two_of_three(1);
    let symbols = ["btcusdt", "solusdt", "newusdt"];
    rig.edit_config(json!({"symbols": symbols}));
    let log = rig.sighup_until_logged("reload refused");
    assert!(log.contains("NEWUSDT"), "{log}");
    assert_nothing_changed(&mut rig);

    rig.reload(json!({"symbols": symbols, "unknown_symbols": "wait"}));
    rig.read_until_live("SOLUSDT");
    rig.read_until_closed("ETHUSDT", Unsubscribed);
    rig.inject(Fault::List("NEWUSDT".into()));
    rig.sighup();
    rig.read_until_live("NEWUSDT");
    rig.finish();
}

#[test]
fn a_symbol_that_nearly_fills_the_table_is_warned_of() {
    let changes = json!({"binance": {"symbols": ["btcusdt", "ethusdt"]}, "engine": {"max_instruments": 3}});
    let mut rig = Rig::start(gentle(), changes);
    assert!(!rig.engine.stderr().contains("% full"));
    rig.reload(json!({"symbols": ["btcusdt", "ethusdt", "solusdt"]}));
    rig.engine.wait_for_stderr("the instrument table is 100% full, with 3 of 3 entries");
}
