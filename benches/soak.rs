//! The engine under load and faults for ten minutes: `cargo bench --bench soak [-- --seconds N]`.
//!
//! The venue and a reader run here and the engine is a child process, so that its memory and descriptors are
//! its own. The run fails unless books end exact, memory stays flat and no descriptor leaks.

#[path = "../tests/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::Parser;
use serde_json::json;
use spinfeed::client::{Client, Options, Poll};
use spinfeed::internals::feed::Stream;
use spinfeed::internals::sim::binance::{self as sim, Fault, Listing, Refusal, Simulator, Which};
use spinfeed::market::{Body, Decimal, InstrumentId, Level};
use support::{PATIENCE, Process, counter, spinfeed};

const SYMBOLS: usize = 300;
const LINES: usize = 2;
/// Two shards on each line.
const CONNECTIONS: usize = 2 * LINES;
/// Book changes a second. Diffs and depth20 come on top.
const CHANGES_PER_SECOND: u32 = 50_000;
/// Distinct messages, however many lines bring each.
const LEAST_MESSAGES_PER_SECOND: f64 = 50_000.0;
const FAULT_INTERVAL: Duration = Duration::from_secs(1);
const REPORTS: u32 = 10;
/// Allocator arenas of short-lived threads, and pages touched for the first time.
const MEMORY_ALLOWANCE_KIB: u64 = 4 << 10;
/// The REST connection comes and goes.
const DESCRIPTOR_ALLOWANCE: usize = 1;

#[derive(Parser)]
struct Args {
    /// How long to run
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u64).range(10..))]
    seconds: u64,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

struct Soak {
    engine: Process,
    venue: Simulator,
    client: Client,
    symbols: Vec<String>,
    next_trade_ids: Vec<Option<i64>>,
    overruns: u64,
    faults: usize,
    random: fastrand::Rng,
}

fn main() -> anyhow::Result<()> {
    let duration = Duration::from_secs(Args::parse().seconds);
    let mut soak = Soak::start()?;
    soak.settle()?;
    let descriptors_before = soak.descriptors()?;
    println!("{SYMBOLS} symbols, four streams, {LINES} lines, a fault every second\n");
    println!("seconds  messages/s  live  faults  resyncs  resident KiB  descriptors");

    soak.venue.resume();
    let (started, messages_before) = (Instant::now(), soak.counter("binance_line_wins"));
    let (mut resident_kib, mut messages_per_second) = (Vec::new(), 0.0);
    for report in 1..=REPORTS {
        soak.suffer_until(started, duration * report / REPORTS)?;
        let seconds = started.elapsed().as_secs_f64();
        messages_per_second = (soak.counter("binance_line_wins") - messages_before) as f64 / seconds;
        let (resident, descriptors) = (soak.resident_kib()?, soak.descriptors()?);
        let [live, resyncs] = ["binance_symbols_live", "binance_resyncs"].map(|name| soak.counter(name));
        println!(
            "{seconds:>7.0} {messages_per_second:>11.0} {live:>5} {:>7} {resyncs:>8} {resident:>13} {descriptors:>12}",
            soak.faults
        );
        resident_kib.push(resident);
    }

    soak.settle()?;
    println!("\nAll {SYMBOLS} books are exact, and no trade came twice or after an untold gap.");
    for name in
        ["line_disconnects", "line_handovers", "line_silences", "gaps", "trade_gaps", "checks", "mismatches"]
    {
        println!("  {name:<18}{:>10}", soak.counter(&format!("binance_{name}")));
    }
    println!("  {:<18}{:>10}", "reader overruns", soak.overruns);

    // The first fifth of the run is the warm-up.
    let (growth_kib, descriptors) =
        (soak.resident_kib()?.saturating_sub(resident_kib[1]), soak.descriptors()?);
    println!(
        "Memory grew by {growth_kib} KiB after the warm-up. Descriptors: {descriptors_before}, then {descriptors}."
    );
    let violations = soak.venue.stats().violations;
    ensure!(violations.is_empty(), "the engine broke the venue's rules: {violations:?}");
    ensure!(growth_kib <= MEMORY_ALLOWANCE_KIB, "memory is not flat");
    ensure!(descriptors <= descriptors_before + DESCRIPTOR_ALLOWANCE, "descriptors leak");
    ensure!(messages_per_second >= LEAST_MESSAGES_PER_SECOND, "the load was too light; is the machine busy?");
    soak.engine.terminate().exited(0);
    Ok(())
}

impl Soak {
    fn start() -> anyhow::Result<Self> {
        let listings = Listing::many(SYMBOLS);
        let symbols = listings.iter().map(|listing| listing.name.clone()).collect();
        // Shallower than the cheapest snapshot, so that whole books can be compared.
        let market = sim::Options { listings, depth: 80, rate: CHANGES_PER_SECOND, ..Default::default() };
        let venue = Simulator::start(sim::Options { paused: true, ..market })?;
        let config = venue.write_config(json!({
            "binance": {"lines": LINES},
            "connection": {
                "reconnect_delay_initial": 0.1,
                "reconnect_delay_max": 1,
                "link_timeout": 4,
                "data_timeout": 6,
                "preemptive_reconnect_hours": 0.01,
            },
        }))?;
        let engine = Process::start(spinfeed(["run", "--config"]).arg(config));
        let options = Options::new().books(true).wait(PATIENCE).stall_after(PATIENCE);
        let client = options.attach(venue.control_socket()).with_context(|| engine.stderr())?;
        let (next_trade_ids, random) = (vec![None; SYMBOLS], fastrand::Rng::with_seed(1));
        Ok(Self { engine, venue, client, symbols, next_trade_ids, overruns: 0, faults: 0, random })
    }

    fn suffer_until(&mut self, started: Instant, end: Duration) -> anyhow::Result<()> {
        while started.elapsed() < end {
            self.read()?;
            if started.elapsed() >= FAULT_INTERVAL * self.faults as u32 {
                let fault = self.next_fault();
                // It fails only if no connection is open at this instant, and is then tried again.
                self.faults += usize::from(self.venue.inject(fault).is_ok());
            }
        }
        Ok(())
    }

    /// Every kind in turn. A total outage costs half a minute's REST weight, so it is the rarest.
    fn next_fault(&mut self) -> Fault {
        let symbol = self.symbols[self.random.usize(..SYMBOLS)].clone();
        let lag = Duration::from_millis(self.random.u64(..600));
        match self.faults % 20 {
            _ if self.faults % 120 == 19 => Fault::Disconnect(Which::All),
            0 => Fault::DiffGap(symbol, Which::All),
            1 => Fault::Lag(Which::Oldest, lag),
            2 => Fault::ServerShutdown(Which::Oldest, Duration::from_secs(10)),
            3 => Fault::CrossedBook(symbol),
            4 => Fault::TradeGap(symbol, Which::All),
            5 => Fault::Disconnect(Which::Newest),
            6 => Fault::SlowSnapshots(lag),
            7 => Fault::WrongBook(symbol),
            8 => Fault::RefuseSnapshots(Refusal::new(429, 1).retry_after(1)),
            9 => Fault::ChangeExponents(symbol),
            10 => Fault::Undecodable(symbol, Stream::Depth),
            11 => Fault::NewerSchema,
            12 => Fault::Fragment,
            13 => Fault::Clear,
            14 if self.faults % 40 == 14 => Fault::LinkSilence(Which::Oldest),
            14 => Fault::DataSilence(Which::Oldest),
            15 => Fault::UnknownTemplate,
            16 => Fault::LagNew(lag),
            17 => Fault::RefuseStreams(Refusal::new(503, 1)),
            18 => Fault::DiffGap(symbol, Which::Newest),
            _ => Fault::Close(Which::Newest),
        }
    }

    /// Takes what the ring holds, and checks the trades.
    fn read(&mut self) -> anyhow::Result<()> {
        for _ in 0..self.client.ring_slots() {
            let record = match self.client.poll() {
                Poll::Record(record) => record,
                Poll::Idle => break,
                Poll::Overrun { .. } => {
                    self.next_trade_ids.fill(None);
                    self.overruns += 1;
                    continue;
                }
                other => anyhow::bail!("the engine is gone ({other:?}):\n{}", self.engine.stderr()),
            };
            let next_id = &mut self.next_trade_ids[record.instrument().0 as usize];
            match record.body() {
                Body::Status(status) => *next_id = next_id.map(|id| id + status.missed as i64),
                Body::Trade(trade) => {
                    let expected_id = next_id.replace(trade.trade_id + 1);
                    ensure!(expected_id.is_none_or(|id| id == trade.trade_id), "{trade:?} is out of turn");
                }
                _ => {}
            }
        }
        std::thread::sleep(Duration::from_millis(1));
        Ok(())
    }

    /// Ends the faults, stops the market, and holds every book against the venue's.
    fn settle(&mut self) -> anyhow::Result<()> {
        self.venue.inject(Fault::Clear)?;
        let ids = || (0..SYMBOLS as u32).map(InstrumentId);
        self.read_until("every book live", |soak| ids().all(|id| soak.client.book(id).is_some()))?;
        self.venue.pause();
        // A diff that was lost last shows only by the one after it.
        self.venue.advance(1);
        for (id, symbol) in ids().zip(self.symbols.clone()) {
            let truth = self.venue.truth(&symbol);
            self.read_until(&symbol, |soak| {
                soak.client.book(id).is_some_and(|b| b.update_id() == truth.update_id)
            })?;
            let level = |level: &sim::market::Level| Level {
                price: Decimal::new(level.price, truth.listing.price_exponent),
                qty: Decimal::new(level.qty, truth.listing.qty_exponent),
            };
            let book = self.client.book(id).context("it was live a moment ago")?;
            let is_exact =
                book.bids().eq(truth.bids.iter().map(level)) && book.asks().eq(truth.asks.iter().map(level));
            ensure!(is_exact, "the book of {symbol} is live and wrong");
        }
        // An overlap holds a descriptor more.
        self.read_until("one connection a line", |soak| {
            let stats = soak.venue.stats();
            (stats.connections.len(), stats.streams()) == (CONNECTIONS, SYMBOLS * Stream::ALL.len() * LINES)
        })
    }

    fn read_until(&mut self, what: &str, condition: impl Fn(&Self) -> bool) -> anyhow::Result<()> {
        let started = Instant::now();
        while !condition(self) {
            // The REST budget may have been spent a moment ago.
            ensure!(started.elapsed() < 2 * PATIENCE, "waited in vain for {what}:\n{}", self.engine.stderr());
            self.read()?;
        }
        Ok(())
    }

    fn counter(&self, name: &str) -> u64 {
        counter(&self.client, name)
    }

    fn resident_kib(&self) -> anyhow::Result<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.engine.id()))?;
        let figure = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"));
        Ok(figure.context("the engine has no memory")?.trim().parse()?)
    }

    fn descriptors(&self) -> anyhow::Result<usize> {
        Ok(std::fs::read_dir(format!("/proc/{}/fd", self.engine.id()))?.count())
    }
}
