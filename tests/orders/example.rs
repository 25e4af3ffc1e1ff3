//! The manual's example, with the real engine between it and the simulator.

use std::fs::{self, File};
use std::process::Command;
use std::time::Duration;

use serde_json::json;
use spinfeed::client;
use spinfeed::internals::sim::starbase::{Options, Side, Simulator};
use spinfeed::market::Decimal;

use crate::rig::{PERPETUAL, quiet_market};
use crate::sockets::patient_gateway;
use crate::support::preload::Preload;
use crate::support::{PATIENCE, Process, spinfeed, wait_until};

#[allow(dead_code, reason = "its main function")]
#[path = "../../docs/examples/quote.rs"]
mod quote;

#[test]
fn it_quotes_follows_its_place_in_the_queue_and_is_filled() {
    let options = Options {
        gateway: patient_gateway(),
        heartbeat_interval: Duration::from_millis(50),
        ..quiet_market()
    };
    let simulator = Simulator::start(options).unwrap();
    let small = json!({"starbase": {"max_orders": 10_000}, "engine": {"max_instruments": 64}});
    let _engine = Process::start(spinfeed(["run", "--config"]).arg(simulator.write_config(small).unwrap()));
    let (gateway, socket, log) =
        (simulator.gateway(), simulator.control_socket(), simulator.directory().join("log"));
    client::Options::new().wait(PATIENCE).attach(&socket).unwrap();

    let bids = simulator.truth(PERPETUAL.name).bids;
    let queue: Vec<_> =
        bids.iter().filter(|order| order.price == bids[0].price).map(|order| order.quantity).collect();
    let (ahead, price) = (queue.iter().sum::<i64>(), Decimal::new(bids[0].price, -9).trimmed());
    let mut out = File::create(&log).unwrap();
    let example = std::thread::spawn(move || quote::run(gateway, &socket, &mut out).unwrap());
    for (line, then_sold) in [
        (format!("bids 100 at {price}\n{ahead} ahead in the queue\n"), ahead),
        ("\n0 ahead in the queue\n".to_owned(), 30),
        (format!("bought 30 at {price}\n"), 500),
        (format!("bought 70 at {price}\n"), 0),
    ] {
        wait_until(&line, || fs::read_to_string(&log).unwrap().contains(&line));
        simulator.with(|exchange| exchange.take(PERPETUAL.name, Side::Sell, then_sold)).unwrap();
    }
    example.join().unwrap();
    assert_eq!(simulator.stats().violations, [""; 0]);
}

/// The test above, in a process that is killed if it makes a socket call of its own.
#[test]
#[ignore = "needs cc"]
fn a_preloaded_stack_sees_every_socket_call_of_a_strategy() {
    let (interposer, mut again) =
        (Preload::build("interposer.c"), Command::new(std::env::current_exe().unwrap()));
    again.args(["--exact", "example::it_quotes_follows_its_place_in_the_queue_and_is_filled"]);
    let done = Process::run(again.env("LD_PRELOAD", interposer.path())).exited(0);
    assert!(done.stdout.contains("1 passed") && done.stderr.contains("interposed connect"), "{done:?}");
}
