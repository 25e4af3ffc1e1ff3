//! Data that is late, stopped or out of range, on connections that look healthy.

use std::time::{Duration, Instant};

use serde_json::json;
use spinfeed::internals::feed::Stream;
use spinfeed::internals::sim::binance::{Fault, Options, Refusal, Which};
use spinfeed::market::Reason::*;
use spinfeed::market::State::*;

use crate::rig::{Rig, gentle};

/// Well past `max_lag`, and well short of the timeouts for silence.
const LAG: Duration = Duration::from_secs(3);

#[track_caller]
fn read_until_first_connection_is_replaced(rig: &mut Rig, lines: usize) {
    rig.read_until("the replacement", |rig| {
        let connections = rig.venue.stats().connections;
        connections.len() == lines && connections[0].id > 1
    });
}

#[test]
fn the_only_line_lags_so_its_symbols_are_stale_until_it_is_replaced() {
    let mut rig = Rig::start(gentle(), json!({"connection": {"max_lag": 1}}));
    rig.inject(Fault::Lag(Which::All, LAG));
    for symbol in ["BTCUSDT", "ETHUSDT", "SOLUSDT"] {
        rig.read_until("a status", |rig| !rig.statuses_of(symbol).is_empty());
        assert_eq!(rig.statuses_of(symbol)[0], (Stale, Lagging));
        rig.read_until_live(symbol);
    }
    read_until_first_connection_is_replaced(&mut rig, 1);
    rig.read_until("the count", |rig| rig.counter("binance_line_lags") >= 1);
    rig.finish();
}

#[test]
fn one_of_two_lines_lags_and_is_replaced_unseen() {
    let mut rig = Rig::start(gentle(), json!({"binance": {"lines": 2}, "connection": {"max_lag": 1}}));
    rig.read_until("data on both lines", |rig| {
        rig.venue.stats().connections.iter().filter(|connection| connection.messages > 100).count() == 2
    });
    rig.inject(Fault::Lag(Which::Oldest, LAG));
    read_until_first_connection_is_replaced(&mut rig, 2);
    rig.read_until("the count", |rig| rig.counter("binance_line_lags") >= 1);
    rig.assert_converges();
    assert!(rig.statuses.iter().all(Vec::is_empty), "{:?}", rig.statuses);
    assert_eq!(rig.venue.stats().connections[0].id, 2);
    rig.finish();
}

#[test]
fn a_lag_within_the_limit_replaces_nothing() {
    let mut rig = Rig::start(gentle(), json!({"connection": {"max_lag": 8}}));
    rig.inject(Fault::Lag(Which::All, LAG));
    let messages = rig.venue.stats().messages;
    rig.read_until("late messages", |rig| rig.venue.stats().messages > messages + 500);
    rig.inject(Fault::Clear);
    rig.assert_converges();
    assert_eq!((rig.counter("binance_line_lags"), rig.venue.stats().accepted), (0, 1));
    assert!(rig.statuses.iter().all(Vec::is_empty), "{:?}", rig.statuses);
    rig.finish();
}

/// `None` stalls all four streams.
fn assert_stall_is_found(stream: Option<Stream>) {
    let mut rig = Rig::start(gentle(), json!({"connection": {"data_timeout": 1}}));
    rig.venue.advance(20);
    rig.assert_converges();
    let stalled_at = Instant::now();
    rig.inject(Fault::StallStream("ETHUSDT".into(), stream, Which::All));
    rig.read_until("the silence", |rig| rig.statuses_of("ETHUSDT").contains(&(Stale, Silence)));
    assert!(stalled_at.elapsed() < Duration::from_secs(20), "{:?}", stalled_at.elapsed());
    read_until_first_connection_is_replaced(&mut rig, 1);
    rig.read_until_live("ETHUSDT");
    rig.read_until("the count", |rig| rig.counter("binance_stream_stalls") >= 1);

    let id = rig.client.find("ETHUSDT").unwrap().id();
    let update_id = rig.venue.truth("ETHUSDT").update_id;
    rig.read_until("new quotes", |rig| {
        rig.client.latest_quote(id).is_some_and(|quote| quote.value.update_id > update_id)
    });
    rig.finish();
}

#[test]
fn quotes_that_stop_while_the_book_moves_replace_the_connection() {
    assert_stall_is_found(Some(Stream::BestBidAsk));
}

#[test]
fn a_symbol_whose_streams_all_stop_is_found_by_rest() {
    assert_stall_is_found(None);
}

#[test]
fn a_symbol_that_is_only_quiet_stays_live() {
    let mut rig = Rig::start(gentle(), json!({"connection": {"data_timeout": 1}}));
    rig.inject(Fault::Quiet("ETHUSDT".into()));
    // About five timeouts' worth of the other symbols' messages.
    let messages = rig.venue.stats().messages;
    rig.read_until("the other symbols", |rig| rig.venue.stats().messages > messages + 1000);
    assert_eq!(rig.statuses_of("ETHUSDT"), []);
    assert_eq!((rig.counter("binance_stream_stalls"), rig.venue.stats().accepted), (0, 1));
    rig.finish();
}

#[test]
fn a_drifting_book_stays_live_past_the_end_of_its_first_snapshot() {
    let mut rig = Rig::start(Options { depth: 400, ..gentle() }, json!({"binance": {"snapshot_depth": 100}}));
    rig.compared_levels = 20;
    let beyond_the_snapshot = rig.venue.truth("BTCUSDT").asks[110].price;
    rig.inject(Fault::Trend("BTCUSDT".into(), 15));
    rig.read_until("the drift", |rig| rig.venue.truth("BTCUSDT").bids[0].price > beyond_the_snapshot);
    rig.inject(Fault::Clear);
    rig.assert_converges();
    assert!(rig.statuses_of("BTCUSDT").iter().all(|status| status.0 == Live), "{:?}", rig.statuses);
    assert!(rig.counter("binance_snapshot_merges") >= 1);
    rig.finish();
}

#[test]
fn a_snapshot_that_hangs_delays_no_other_symbol() {
    let mut rig = Rig::start(gentle(), json!({"binance": {"snapshot_depth": 100}}));
    rig.inject(Fault::HangSnapshots("BTCUSDT".into()));
    rig.inject(Fault::DiffGap("BTCUSDT".into(), Which::All));
    rig.read_until("the request that hangs", |rig| rig.snapshots_of("BTCUSDT") >= 2);
    rig.inject(Fault::DiffGap("ETHUSDT".into(), Which::All));
    rig.read_until("the second gap", |rig| rig.statuses_of("ETHUSDT").contains(&(Stale, Gap)));
    rig.read_until_live("ETHUSDT");
    assert_eq!(rig.counter("binance_snapshot_failures"), 0, "it waited for the first request to time out");
    assert!(!rig.states_of("BTCUSDT").contains(&Live));
    rig.inject(Fault::Clear);
    rig.read_until_live("BTCUSDT");
    rig.finish();
}

#[test]
fn the_streams_reconnect_during_a_rest_ban() {
    let mut rig = Rig::start(gentle(), json!({}));
    rig.inject(Fault::RefuseRest(Refusal::new(418, 1).retry_after(7200)));
    rig.inject(Fault::DiffGap("BTCUSDT".into(), Which::All));
    rig.read_until("the ban", |rig| rig.counter("binance_rate_limited") == 1);
    let rest_requests = rig.venue.stats().rest_requests;
    rig.inject(Fault::Disconnect(Which::All));
    read_until_first_connection_is_replaced(&mut rig, 1);
    let wins = rig.counter("binance_line_wins");
    rig.read_until("market data", |rig| rig.counter("binance_line_wins") > wins + 200);
    let stats = rig.venue.stats();
    assert_eq!((stats.rest_requests, stats.violations), (rest_requests, vec![]));
    rig.engine.terminate().exited(0);
}
