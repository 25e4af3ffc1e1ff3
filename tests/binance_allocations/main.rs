//! The hot thread neither allocates nor frees. This is a binary of its own because the count is the process's.

#[path = "../support/mod.rs"]
mod support;

use std::time::Duration;

use serde_json::json;
use spinfeed::client::{Client, Options, Poll};
use spinfeed::internals::engine::Config;
use spinfeed::internals::engine::{Engine, HOT_THREAD_NAME, RunOptions};
use spinfeed::internals::feed::Stream;
use spinfeed::internals::sim::binance::{self as sim, Fault, Limits, Listing, Simulator, Which};
use spinfeed::market::{Flags, Kind, State};
use support::allocations::{Counting, on_hot_threads};
use support::{PATIENCE, counter, wait_until};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const FIRST_SYMBOLS: [&str; 3] = ["BTCUSDT", "ETHUSDT", "SOLUSDT"];

#[test]
#[ignore = "waits out real timeouts, for over 20 s"]
fn the_hot_thread_never_calls_the_allocator() {
    let namesake = std::thread::Builder::new().name(HOT_THREAD_NAME.into());
    namesake.spawn(|| drop(std::hint::black_box(Box::new(1)))).unwrap().join().unwrap();
    assert!(on_hot_threads() > 0, "the count does not work");

    let limits = Limits { ping_interval: Duration::from_millis(400), ..Limits::default() };
    let (listings, unlisted) = (Listing::many(4), vec![Listing::named("NEWUSDT")]);
    // Deeper than a snapshot, so that a price can drift out of one.
    let market = sim::Options { listings, unlisted, rate: 500, depth: 200, limits, ..Default::default() };
    let venue = Simulator::start(market).unwrap();
    let engine = Engine::start(config(&venue, &FIRST_SYMBOLS), RunOptions::default()).unwrap();
    let attach = || Options::new().books(true).stall_after(PATIENCE).attach(venue.control_socket()).unwrap();
    let mut client = attach();
    wait_for_count(&client, "binance_symbols_live", 3);
    wait_for_count(&client, "binance_line_up", 2);
    let before = on_hot_threads();

    let pongs = venue.stats().connections[0].pongs;
    read_all_four_streams(&mut client);
    wait_until("a pong", || venue.stats().connections[0].pongs > pongs);
    assert_eq!(on_hot_threads(), before, "in steady state");

    let mut client = attach();
    venue.inject(Fault::DiffGap("BTCUSDT".into(), Which::All)).unwrap();
    wait_for_count(&client, "binance_gaps", 1);
    venue.inject(Fault::Undecodable("ETHUSDT".into(), Stream::Trade)).unwrap();
    venue.inject(Fault::Fragment).unwrap();
    venue.inject(Fault::ServerShutdown(Which::Oldest, PATIENCE)).unwrap();
    wait_for_count(&client, "binance_line_handovers", 1);
    venue.inject(Fault::Close(Which::All)).unwrap();
    wait_for_count(&client, "binance_line_connects", 5);
    wait_for_count(&client, "binance_symbols_live", 3);
    read_all_four_streams(&mut client);
    assert_eq!(on_hot_threads(), before, "through a new reader, a resync, a handover and a reconnect");

    change_symbols(&engine, &venue, &client);
    assert_eq!(on_hot_threads(), before, "through reloads, a halt, a listing, a delisting and a new tick");

    lag_stall_and_drift(&venue, &client);
    read_all_four_streams(&mut attach());
    assert_eq!(on_hot_threads(), before, "through a lag, a stalled stream and a merged snapshot");
    engine.stop().unwrap();
}

fn config(venue: &Simulator, symbols: &[&str]) -> Config {
    let yaml = venue.config_with(json!({
        "binance": {"symbols": symbols, "unknown_symbols": "wait", "lines": 2, "snapshot_depth": 100},
        "connection": {"reconnect_delay_initial": 0.05, "max_lag": 1, "data_timeout": 4},
        "engine": {"kernel_timestamps": true},
    }));
    Config::parse(&yaml, venue.directory()).unwrap()
}

/// Ends with the first symbols live again.
fn change_symbols(engine: &Engine, venue: &Simulator, client: &Client) {
    let second_symbols = ["BTCUSDT", "ETHUSDT", "BNBUSDT", "NEWUSDT"];
    engine.reload(config(venue, &second_symbols)).unwrap();
    wait_for_state(client, "SOLUSDT", State::Closed);
    wait_for_state(client, "BNBUSDT", State::Live);

    let tick = || client.find("BTCUSDT").unwrap().tick_size();
    let first_tick = tick();
    venue.inject(Fault::ChangeTick("BTCUSDT".into())).unwrap();
    for (fault, state) in [
        (Fault::List("NEWUSDT".into()), State::Live),
        (Fault::Halt("ETHUSDT".into()), State::Closed),
        (Fault::Resume("ETHUSDT".into()), State::Live),
        (Fault::Delist("BNBUSDT".into()), State::Closed),
    ] {
        venue.inject(fault.clone()).unwrap();
        // A reload has the definitions read at once.
        engine.reload(config(venue, &second_symbols)).unwrap();
        wait_for_state(client, fault.symbol().unwrap(), state);
    }
    wait_until("the new tick", || tick() != first_tick);

    engine.reload(config(venue, &FIRST_SYMBOLS)).unwrap();
    wait_for_state(client, "NEWUSDT", State::Closed);
    wait_for_state(client, "SOLUSDT", State::Live);
}

fn lag_stall_and_drift(venue: &Simulator, client: &Client) {
    for (fault, name) in [
        (Fault::Lag(Which::All, Duration::from_secs(2)), "binance_line_lags"),
        (Fault::StallStream("ETHUSDT".into(), Some(Stream::BestBidAsk), Which::All), "binance_stream_stalls"),
    ] {
        let (count, last_connection) = (counter(client, name), venue.stats().accepted);
        venue.inject(fault).unwrap();
        wait_for_count(client, name, count + 1);
        // One new connection is enough to bring the symbols back, and the other line may then be left alone.
        wait_until("a replacement", || venue.stats().accepted > last_connection);
        venue.inject(Fault::Clear).unwrap();
        wait_until("the end of the overlap", || venue.stats().connections.len() == 2);
        wait_for_count(client, "binance_symbols_live", 3);
    }
    let merges = counter(client, "binance_snapshot_merges");
    venue.inject(Fault::Trend("BTCUSDT".into(), 20)).unwrap();
    wait_for_count(client, "binance_snapshot_merges", merges + 1);
}

#[track_caller]
fn wait_for_state(client: &Client, symbol: &str, state: State) {
    wait_until(&format!("{symbol} to be {state:?}"), || {
        let status = client.find(symbol).and_then(|instrument| client.latest_status(instrument.id()));
        status.is_some_and(|status| status.value.state == state)
    });
}

fn wait_for_count(client: &Client, name: &str, count: u64) {
    wait_until(name, || counter(client, name) >= count);
}

fn read_all_four_streams(client: &mut Client) {
    let mut wanted = [Kind::Bbo, Kind::Trade, Kind::Depth, Kind::Depth20].map(|kind| (kind, 100u32));
    wait_until("all four streams", || {
        while let Poll::Record(record) = client.poll() {
            let counts = record.flags().contains(Flags::LAST);
            for (_, left) in wanted.iter_mut().filter(|(kind, _)| counts && *kind == record.kind()) {
                *left = left.saturating_sub(1);
            }
        }
        wanted.iter().all(|(_, left)| *left == 0)
    });
}
