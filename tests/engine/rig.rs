//! A venue, a configuration for it, and commands that point at its engine.

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use spinfeed::client::{self, Client};
use spinfeed::internals::sim::binance::market::Level;
use spinfeed::internals::sim::binance::{Options, Simulator};
use spinfeed::market::{Decimal, State};

use crate::support::{PATIENCE, Process, spinfeed, wait_until};

pub const SYMBOL: &str = "BTCUSDT";

pub struct Rig {
    pub venue: Simulator,
    pub config: PathBuf,
}

impl Rig {
    pub fn new(config_changes: Value) -> Self {
        let venue = Simulator::start(Options::default()).unwrap();
        Self { config: venue.write_config(config_changes).unwrap(), venue }
    }

    pub fn run_command(&self) -> Command {
        spinfeed(["run", "--config", self.config.to_str().unwrap()])
    }

    /// Starts an engine and waits until its books are live.
    pub fn start_engine(&self) -> Process {
        let engine = Process::start(&mut self.run_command());
        let client = self.attach(client::Options::new());
        let is_live = |id| client.latest_status(id).is_some_and(|status| status.state == State::Live);
        wait_until("live books", || client.instruments().all(|instrument| is_live(instrument.id())));
        engine
    }

    pub fn attach(&self, options: client::Options) -> Client {
        options.wait(PATIENCE).attach(self.venue.control_socket()).unwrap()
    }

    pub fn reader(&self, arguments: &[&str]) -> Command {
        let mut command = spinfeed(arguments);
        command.arg("--socket").arg(self.venue.control_socket());
        command
    }

    /// The venue's bids and asks, best first, and its update id.
    pub fn truth(&self) -> ([Vec<[Decimal; 2]>; 2], i64) {
        let truth = self.venue.truth(SYMBOL);
        let level = |&Level { price, qty }: &Level| {
            [Decimal::new(price, truth.listing.price_exponent), Decimal::new(qty, truth.listing.qty_exponent)]
        };
        ([&truth.bids, &truth.asks].map(|side| side.iter().map(level).collect()), truth.update_id)
    }
}

/// The `bids` and `asks` of a JSON line.
pub fn levels(line: &Value) -> [Vec<[Decimal; 2]>; 2] {
    let level = |pair: &Value| [0, 1].map(|index| pair[index].as_str().unwrap().parse().unwrap());
    ["bids", "asks"].map(|side| line[side].as_array().unwrap().iter().map(level).collect())
}
