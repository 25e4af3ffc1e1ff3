//! The built engine as a process, with a simulated venue before it and a strategy behind it.

use std::path::PathBuf;

use rustix::process::Signal;
use serde_json::{Value, json};
use spinfeed::client::{Client, Options, Poll, Start};
use spinfeed::internals::sim::binance::{self as sim, Fault, Simulator};
use spinfeed::market::{Body, Decimal, InstrumentId, Level, Reason, State};

use crate::support::{Finished, PATIENCE, Process, counter, spinfeed, wait_until};

pub struct Rig {
    pub engine: Process,
    pub venue: Simulator,
    pub client: Client,
    /// By instrument id. [`Self::start`] leaves out those from before everything went live.
    pub statuses: Vec<Vec<(State, Reason)>>,
    /// How many levels a side must be the venue's: all, unless snapshots are shallower than its books.
    pub compared_levels: usize,
    last_trade_ids: Vec<Option<i64>>,
    changes: Value,
}

/// A market slow enough for an unoptimised engine on a busy machine.
pub fn gentle() -> sim::Options {
    sim::Options { rate: 200, depth: 40, ..sim::Options::default() }
}

/// Runs an engine whose configuration has `changes` merged over the simulator's own.
pub fn run(venue: &Simulator, changes: Value) -> Process {
    Process::start(spinfeed(["run", "--config"]).arg(write_config(venue, changes)))
}

fn write_config(venue: &Simulator, mut changes: Value) -> PathBuf {
    changes["connection"]["reconnect_delay_initial"] = json!(0.05);
    changes["connection"]["reconnect_delay_max"] = json!(0.2);
    venue.write_config(changes).unwrap()
}

impl Rig {
    /// Returns once the book of every configured symbol is live.
    pub fn start(options: sim::Options, changes: Value) -> Self {
        let symbols = changes["binance"]["symbols"].as_array().map_or(options.listings.len(), Vec::len);
        let mut rig = Self::attach(Simulator::start(options).unwrap(), changes);
        rig.read_until("live books", |rig| {
            (0..symbols as u32).all(|id| rig.client.book(InstrumentId(id)).is_some())
        });
        rig.statuses.iter_mut().for_each(Vec::clear);
        rig
    }

    /// Returns once the engine lets a reader attach.
    pub fn attach(venue: Simulator, changes: Value) -> Self {
        let engine = run(&venue, changes.clone());
        let options = Options::new().start(Start::Oldest).books(true).wait(PATIENCE).stall_after(PATIENCE);
        let client = options.attach(venue.control_socket()).unwrap();
        let (statuses, last_trade_ids) = (Vec::new(), Vec::new());
        Self { engine, venue, client, statuses, compared_levels: usize::MAX, last_trade_ids, changes }
    }

    /// Rewrites the file with these keys of `binance` changed from the start's, and returns its path.
    pub fn edit_config(&self, binance: Value) -> PathBuf {
        let mut changes = self.changes.clone();
        for (key, value) in binance.as_object().unwrap() {
            changes["binance"][key] = value.clone();
        }
        write_config(&self.venue, changes)
    }

    /// Has the file and the definitions read again.
    pub fn sighup(&self) {
        self.engine.signal(Signal::HUP);
    }

    /// Sends SIGHUP, and returns the log from then until it has said `words`.
    #[track_caller]
    pub fn sighup_until_logged(&mut self, words: &str) -> String {
        let logged_bytes = self.engine.stderr().len();
        self.sighup();
        self.read_until(words, |rig| rig.engine.stderr()[logged_bytes..].contains(words));
        self.engine.stderr().split_off(logged_bytes)
    }

    /// Edits the file, and waits until the engine has accepted it.
    #[track_caller]
    pub fn reload(&mut self, binance: Value) {
        self.edit_config(binance);
        self.sighup_until_logged("reloaded");
    }

    /// Empty for a symbol that has no definition.
    pub fn statuses_of(&self, symbol: &str) -> &[(State, Reason)] {
        let id = self.client.find(symbol).map(|instrument| instrument.id());
        id.and_then(|id| self.statuses.get(id.0 as usize)).map_or(&[], Vec::as_slice)
    }

    /// The states among those, without repeats.
    pub fn states_of(&self, symbol: &str) -> Vec<State> {
        let mut states: Vec<_> = self.statuses_of(symbol).iter().map(|status| status.0).collect();
        states.dedup();
        states
    }

    #[track_caller]
    pub fn read_until_live(&mut self, symbol: &str) {
        self.read_until(&format!("{symbol} live"), |rig| rig.states_of(symbol).last() == Some(&State::Live));
    }

    #[track_caller]
    pub fn read_until_closed(&mut self, symbol: &str, reason: Reason) {
        self.read_until(&format!("{symbol} closed ({reason:?})"), |rig| {
            rig.statuses_of(symbol).last() == Some(&(State::Closed, reason))
        });
    }

    /// The depth requests that the venue has had for the symbol.
    pub fn snapshots_of(&self, symbol: &str) -> u64 {
        self.venue.stats().snapshots.get(symbol).copied().unwrap_or(0)
    }

    pub fn inject(&self, fault: Fault) {
        self.venue.inject(fault).unwrap();
    }

    pub fn counter(&self, name: &str) -> u64 {
        counter(&self.client, name)
    }

    /// Reads the ring meanwhile, and checks that trades come once and in order.
    #[track_caller]
    pub fn read_until(&mut self, what: &str, mut condition: impl FnMut(&Self) -> bool) {
        wait_until(what, || {
            while let Poll::Record(record) = self.client.poll() {
                let symbol = record.instrument().0 as usize;
                if matches!(record.body(), Body::Status(_) | Body::Trade(_)) && symbol >= self.statuses.len()
                {
                    self.statuses.resize(symbol + 1, Vec::new());
                    self.last_trade_ids.resize(symbol + 1, None);
                }
                match record.body() {
                    Body::Status(status) if status.state == State::Closed => {
                        self.statuses[symbol].push((status.state, status.reason));
                        self.last_trade_ids[symbol] = None;
                    }
                    Body::Status(status) => {
                        self.statuses[symbol].push((status.state, status.reason));
                        self.last_trade_ids[symbol].iter_mut().for_each(|id| *id += status.missed as i64);
                    }
                    Body::Trade(trade) => {
                        let last_id = self.last_trade_ids[symbol].replace(trade.trade_id);
                        assert!(last_id.is_none_or(|id| trade.trade_id == id + 1));
                    }
                    _ => {}
                }
            }
            condition(self)
        });
    }

    /// Stops the market, and waits until every open symbol's book is the venue's.
    #[track_caller]
    pub fn assert_converges(&mut self) {
        self.venue.pause();
        for id in self.open_ids() {
            let truth = self.venue.truth(self.client.instrument(id).unwrap().symbol());
            let is_current =
                |rig: &Self| rig.client.book(id).is_some_and(|b| b.update_id() == truth.update_id);
            self.read_until("the last update", is_current);
            let level = |level: &sim::market::Level| Level {
                price: Decimal::new(level.price, truth.listing.price_exponent),
                qty: Decimal::new(level.qty, truth.listing.qty_exponent),
            };
            let book = self.client.book(id).unwrap();
            let count = self.compared_levels;
            assert!(book.bids().take(count).eq(truth.bids.iter().take(count).map(level)));
            assert!(book.asks().take(count).eq(truth.asks.iter().take(count).map(level)));
        }
        self.venue.resume();
    }

    /// The books are exact, no rule was broken, and the engine ends cleanly.
    #[track_caller]
    pub fn finish(mut self) -> Finished {
        self.assert_converges();
        assert_eq!(self.venue.stats().violations, []);
        let finished = self.engine.terminate().exited(0);
        assert!(!finished.stderr.contains(sim::API_KEY));
        finished
    }

    fn open_ids(&self) -> Vec<InstrumentId> {
        let is_closed =
            |id| self.client.latest_status(id).is_some_and(|latest| latest.value.state == State::Closed);
        self.client.instruments().map(|instrument| instrument.id()).filter(|&id| !is_closed(id)).collect()
    }
}
