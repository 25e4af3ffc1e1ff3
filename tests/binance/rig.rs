//! The built engine as a process, with a simulated venue before it and a strategy behind it.

use serde_json::{Value, json};
use spinfeed::client::{Client, Options, Poll, Start};
use spinfeed::internals::sim::binance::{self as sim, Fault, Simulator};
use spinfeed::market::{Body, Decimal, InstrumentId, Level, Reason, State};

use crate::support::{Finished, PATIENCE, Process, counter, spinfeed, wait_until};

pub struct Rig {
    pub engine: Process,
    pub venue: Simulator,
    pub client: Client,
    /// By symbol, since everything first went live.
    pub statuses: Vec<Vec<(State, Reason)>>,
    last_trade_ids: Vec<Option<i64>>,
}

/// A market slow enough for an unoptimised engine on a busy machine.
pub fn gentle() -> sim::Options {
    sim::Options { rate: 200, depth: 40, ..sim::Options::default() }
}

/// Runs an engine whose configuration has `changes` merged over the simulator's own.
pub fn run(venue: &Simulator, mut changes: Value) -> Process {
    changes["connection"]["reconnect_delay_initial"] = json!(0.05);
    changes["connection"]["reconnect_delay_max"] = json!(0.2);
    Process::start(spinfeed(["run", "--config"]).arg(venue.write_config(changes).unwrap()))
}

impl Rig {
    /// Returns once every book is live.
    pub fn start(options: sim::Options, changes: Value) -> Self {
        let symbols = options.listings.len();
        let venue = Simulator::start(options).unwrap();
        let engine = run(&venue, changes);
        let options = Options::new().start(Start::Oldest).books(true).wait(PATIENCE).stall_after(PATIENCE);
        let client = options.attach(venue.control_socket()).unwrap();
        let (statuses, last_trade_ids) = (vec![Vec::new(); symbols], vec![None; symbols]);
        let mut rig = Self { engine, venue, client, statuses, last_trade_ids };
        rig.read_until("live books", |rig| rig.ids().all(|id| rig.client.book(id).is_some()));
        rig.statuses.iter_mut().for_each(Vec::clear);
        rig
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
                match record.body() {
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

    /// Stops the market, and waits until every book is the venue's.
    #[track_caller]
    pub fn assert_converges(&mut self) {
        self.venue.pause();
        for id in self.ids() {
            let truth = self.venue.truth(self.client.instrument(id).unwrap().symbol());
            let is_current =
                |rig: &Self| rig.client.book(id).is_some_and(|b| b.update_id() == truth.update_id);
            self.read_until("the last update", is_current);
            let level = |level: &sim::market::Level| Level {
                price: Decimal::new(level.price, truth.listing.price_exponent),
                qty: Decimal::new(level.qty, truth.listing.qty_exponent),
            };
            let book = self.client.book(id).unwrap();
            assert!(
                book.bids().eq(truth.bids.iter().map(level)) && book.asks().eq(truth.asks.iter().map(level))
            );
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

    fn ids(&self) -> impl Iterator<Item = InstrumentId> + use<> {
        (0..self.statuses.len() as u32).map(InstrumentId)
    }
}
