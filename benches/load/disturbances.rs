//! The longest working turn of the loop while something slow goes on.
//!
//! A turn is timed by the clock, so an interrupt or the hypervisor lengthens it too. The loop's own work
//! recurs in every round and that noise does not, so the verdict goes by the median round.

use std::time::{Duration, Instant};

use anyhow::ensure;
use serde_json::json;
use spinfeed::client::{Client, Options, Poll, Start};
use spinfeed::internals::engine::Config;
use spinfeed::internals::engine::{Engine, RunOptions};
use spinfeed::internals::sim::binance::{self, Fault, Listing, Simulator, Which};
use spinfeed::market::InstrumentId;

use crate::support::cores::Cores;
use crate::support::rig::await_live;
use crate::support::stats::{Samples, Target};
use crate::support::venue::PATIENCE;

const SYMBOLS: usize = 10;
/// The most that Binance gives.
const LEVELS: usize = 5_000;
/// Long enough for the loop to report its last turns.
const SETTLE: Duration = Duration::from_millis(3);
/// About as long as a disturbance lasts.
const CALM: Duration = Duration::from_millis(40);

/// It returns once it is over.
type Disturbance = fn(&mut Scene) -> anyhow::Result<()>;

const DISTURBANCES: [(&str, Disturbance); 5] = [
    ("nothing", |scene| scene.wait(CALM)),
    ("a 5,000-level snapshot", Scene::resynchronise),
    ("a reader asks for 10 books", Scene::attach),
    ("a reconnection", Scene::reconnect),
    ("a latency dump", Scene::dump),
];

/// A fresh engine, so that every disturbance meets cold code and untouched memory.
struct Scene {
    engine: Engine,
    reader: Client,
    venue: Simulator,
}

pub fn measure(cores: Cores, rounds: usize) -> anyhow::Result<()> {
    let mut longest_us = DISTURBANCES.map(|_| Vec::new());
    for _ in 0..rounds {
        let mut scene = Scene::start(cores)?;
        for ((_, disturb), longest_us) in DISTURBANCES.iter().zip(&mut longest_us) {
            cores.on_near(|| {
                scene.wait(SETTLE)?;
                scene.engine.take_longest_turn_ns();
                disturb(&mut scene)?;
                scene.wait(SETTLE)
            })?;
            longest_us.push(scene.engine.take_longest_turn_ns() as f64 / 1e3);
        }
        scene.engine.stop()?;
    }
    println!("{:<30}{:>9}{:>9}{:>9}", "longest turn, µs, by round", "least", "median", "most");
    for ((name, _), longest_us) in DISTURBANCES.iter().zip(longest_us) {
        let samples = Samples::from_iter(longest_us);
        let columns = [0.0, 50.0, 100.0].map(|percent| format!("{:>9.1}", samples.percentile(percent)));
        println!("{name:<30}{}   {}", columns.concat(), Target::AtMost(50.0).verdict(samples.median()));
    }
    Ok(())
}

impl Scene {
    fn start(cores: Cores) -> anyhow::Result<Self> {
        let options =
            binance::Options { listings: Listing::many(SYMBOLS), depth: LEVELS, ..Default::default() };
        let venue = cores.on_near(|| Simulator::start(options))?;
        let config = venue.config_with(json!({
            "binance": {"snapshot_depth": LEVELS, "rest_weight_per_minute": 6_000},
            "connection": {"reconnect_delay_initial": 0.01},
            "engine": {"cpu": cores.far, "idle": "spin", "latency_log": "latency.hlog"},
        }));
        let engine = Engine::start(Config::parse(&config, venue.directory())?, RunOptions::default())?;
        let mut reader = Options::new().start(Start::Oldest).attach(venue.control_socket())?;
        cores.on_near(|| await_live(&mut reader, SYMBOLS))?;
        Ok(Self { engine, reader, venue })
    }

    fn resynchronise(&mut self) -> anyhow::Result<()> {
        self.venue.inject(Fault::DiffGap(Listing::many(1).remove(0).name, Which::All))?;
        await_live(&mut self.reader, 1)
    }

    fn attach(&mut self) -> anyhow::Result<()> {
        let mut late = Options::new().books(true).attach(self.venue.control_socket())?;
        self.wait_until(|| {
            while let Poll::Record(_) = late.poll() {}
            (0..SYMBOLS as u32).all(|id| late.book(InstrumentId(id)).is_some())
        })
    }

    fn reconnect(&mut self) -> anyhow::Result<()> {
        self.venue.inject(Fault::Disconnect(Which::All))?;
        await_live(&mut self.reader, SYMBOLS)
    }

    /// What SIGUSR1 does.
    fn dump(&mut self) -> anyhow::Result<()> {
        let log = self.venue.directory().join("latency.hlog");
        let log_bytes = || log.metadata().map_or(0, |file| file.len());
        let bytes_before = log_bytes();
        self.engine.dump_latency();
        self.wait_until(|| log_bytes() > bytes_before)
    }

    fn wait(&mut self, duration: Duration) -> anyhow::Result<()> {
        let started = Instant::now();
        self.wait_until(|| started.elapsed() >= duration)
    }

    fn wait_until(&mut self, mut is_over: impl FnMut() -> bool) -> anyhow::Result<()> {
        let started = Instant::now();
        while !is_over() {
            ensure!(started.elapsed() < PATIENCE, "a disturbance never ended");
            while let Poll::Record(_) = self.reader.poll() {}
            std::thread::sleep(Duration::from_micros(200));
        }
        Ok(())
    }
}
