//! The hot thread neither allocates nor frees. This is a binary of its own because the count is the process's.

#[path = "../support/mod.rs"]
mod support;

use std::time::Duration;

use serde_json::json;
use spinfeed::client::{Client, Options, Poll};
use spinfeed::internals::engine::Config;
use spinfeed::internals::engine::{Engine, HOT_THREAD_NAME, RunOptions};
use spinfeed::internals::feed::Stream;
use spinfeed::internals::sim::binance::{self as sim, Fault, Limits, Simulator, Which};
use spinfeed::market::{Flags, Kind};
use support::allocations::{Counting, on_hot_threads};
use support::{PATIENCE, counter, wait_until};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn the_hot_thread_never_calls_the_allocator() {
    let namesake = std::thread::Builder::new().name(HOT_THREAD_NAME.into());
    namesake.spawn(|| drop(std::hint::black_box(Box::new(1)))).unwrap().join().unwrap();
    assert!(on_hot_threads() > 0, "the count does not work");

    let limits = Limits { ping_interval: Duration::from_millis(400), ..Limits::default() };
    let venue =
        Simulator::start(sim::Options { rate: 500, depth: 40, limits, ..Default::default() }).unwrap();
    let yaml = venue.config_with(json!({
        "binance": {"lines": 2, "snapshot_depth": 100},
        "connection": {"reconnect_delay_initial": 0.05},
        "engine": {"kernel_timestamps": true},
    }));
    let engine =
        Engine::start(Config::parse(&yaml, venue.directory()).unwrap(), RunOptions::default()).unwrap();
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
    engine.stop().unwrap();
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
