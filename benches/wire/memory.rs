//! The memory of a real `spinfeed run`, in a process of its own.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use serde_json::json;
use spinfeed::client::{Client, Options, Poll};
use spinfeed::internals::sim::binance::{self, Listing, Simulator};
use spinfeed::market::InstrumentId;

use crate::support::venue::PATIENCE;

const BOOKS: u32 = 10;
/// The most that Binance gives.
const LEVELS: usize = 5_000;
const TRAFFIC: Duration = Duration::from_secs(2);

/// The high-water mark, ring included, once every book is live and has been fed on all four streams.
pub fn peak_resident_bytes() -> anyhow::Result<f64> {
    let listings = Listing::many(BOOKS as usize);
    let simulator =
        Simulator::start(binance::Options { listings, depth: LEVELS, rate: 20_000, ..Default::default() })?;
    let config = simulator.write_config(json!({"binance": {"snapshot_depth": LEVELS}}))?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_spinfeed"));
    let engine = Engine(command.arg("run").arg("--config").arg(config).stderr(Stdio::null()).spawn()?);

    let (mut reader, started) =
        (Options::new().books(true).attach(simulator.control_socket())?, Instant::now());
    while started.elapsed() < TRAFFIC || !has_every_book(&reader) {
        ensure!(started.elapsed() < PATIENCE, "the books never came");
        match reader.poll() {
            Poll::Idle => std::thread::sleep(Duration::from_millis(1)),
            Poll::Ended(end) => anyhow::bail!("the engine ended: {end:?}"),
            _ => {}
        }
    }
    let status = std::fs::read_to_string(format!("/proc/{}/status", engine.0.id()))?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    Ok(peak.context("no VmHWM")?.trim().parse::<f64>()? * 1024.0)
}

fn has_every_book(reader: &Client) -> bool {
    (0..BOOKS).all(|id| reader.book(InstrumentId(id)).is_some())
}

struct Engine(Child);

impl Drop for Engine {
    fn drop(&mut self) {
        let _already_gone = self.0.kill().and_then(|()| self.0.wait());
    }
}
