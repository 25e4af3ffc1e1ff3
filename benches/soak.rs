//! The engine under load and faults for ten minutes: `cargo bench --bench soak [-- --seconds N]`.
//!
//! The venue and a reader run here and the engine is a child process, so that its memory and descriptors are
//! its own. The run fails unless books end exact, memory stays flat, no descriptor leaks and the hot thread
//! never calls the allocator. To count those calls, the child is this program again, with `--engine`.

#[path = "../tests/support/mod.rs"]
mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::Parser;
use rustix::process::Signal;
use serde::{Deserialize, Serialize};
use serde_json::json;
use signal_hook::consts::{SIGHUP, SIGTERM, SIGUSR1};
use signal_hook::iterator::Signals;
use spinfeed::client::{Book, Client, Options, Poll};
use spinfeed::internals::engine::{Config, Engine, HOT_THREAD_NAME, RunOptions};
use spinfeed::internals::feed::Stream;
use spinfeed::internals::sim::binance::{self as sim, Fault, Listing, Refusal, Simulator, Which};
use spinfeed::market::{Body, Decimal, InstrumentId, Level, State};
use support::allocations::{Counting, on_hot_threads};
use support::{PATIENCE, Process, counter};

/// Open at any one time.
const SYMBOLS: usize = 300;
/// This many more are dropped from the configuration, as many halted, and as many unlisted.
const CLOSED_SYMBOLS: usize = 3;
const INSTRUMENTS: usize = SYMBOLS + 3 * CLOSED_SYMBOLS;
const SNAPSHOT_DEPTH: usize = 100;
/// Deeper than a snapshot, so that prices can drift out of one.
const VENUE_DEPTH: usize = 160;
/// A live book is complete to at least this depth.
const MIN_COMPLETE_LEVELS: usize = 20;
const LINES: usize = 2;
/// Two shards on each line.
const CONNECTIONS: usize = 2 * LINES;
/// Book changes a second. Diffs and depth20 come on top.
const CHANGES_PER_SECOND: u32 = 50_000;
/// Distinct messages, however many lines bring each.
const LEAST_MESSAGES_PER_SECOND: f64 = 50_000.0;
const FAULT_INTERVAL: Duration = Duration::from_secs(1);
const EVENT_INTERVAL: Duration = Duration::from_secs(3);
/// In a shorter run, the faults that clear others may cut every lag, stall and trend short.
const FULL_COVERAGE: Duration = Duration::from_mins(3);
const PROVOKED_COUNTERS: [&str; 3] = ["line_lags", "stream_stalls", "snapshot_merges"];
const REPORTS: u32 = 10;
/// Buffers of connections and requests that are under way, and pages touched for the first time.
const MEMORY_ALLOWANCE_KIB: u64 = 4 << 10;
/// REST connections come and go.
const DESCRIPTOR_ALLOWANCE: usize = 1;

#[global_allocator]
static ALLOCATOR: CountingInEngine = CountingInEngine;
static IS_ENGINE: AtomicBool = AtomicBool::new(false);
/// What the engine has allocated and not freed. It tells a leak from memory that the allocator keeps.
static HEAP_BYTES: AtomicI64 = AtomicI64::new(0);

/// Counting takes a system call, which would slow the venue down.
struct CountingInEngine;

#[allow(unsafe_code)]
// SAFETY: both allocators pass every call to the system's, so either can free what the other allocated.
unsafe impl GlobalAlloc for CountingInEngine {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises pass through.
        unsafe { allocator_for(layout.size() as i64).alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { allocator_for(-(layout.size() as i64)).dealloc(pointer, layout) }
    }
}

fn allocator_for(added_bytes: i64) -> &'static dyn GlobalAlloc {
    if !IS_ENGINE.load(Ordering::Relaxed) {
        return &System;
    }
    HEAP_BYTES.fetch_add(added_bytes, Ordering::Relaxed);
    &Counting
}

/// The engine's answer to SIGUSR1.
#[derive(Deserialize, Serialize)]
struct AllocatorUse {
    /// The hot thread's allocations and frees so far.
    hot_calls: u64,
    heap_kib: i64,
}

#[derive(Parser)]
struct Args {
    /// How long to run
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u64).range(10..))]
    seconds: u64,
    /// Be the engine, with this configuration
    #[arg(long, hide = true)]
    engine: Option<PathBuf>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

struct Soak {
    engine: Process,
    venue: Simulator,
    client: Client,
    open: Vec<String>,
    /// Each in the order of closing.
    dropped: VecDeque<String>,
    halted: VecDeque<String>,
    unlisted: VecDeque<String>,
    next_trade_ids: Vec<Option<i64>>,
    overruns: u64,
    faults: usize,
    events: usize,
    random: fastrand::Rng,
}

fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    if let Some(config) = args.engine {
        return run_engine(&config);
    }
    let duration = Duration::from_secs(args.seconds);
    let mut soak = Soak::start()?;
    soak.settle()?;
    let (descriptors_before, allocations_before) = (soak.descriptors()?, soak.allocator_use()?.hot_calls);
    println!("{SYMBOLS} symbols, four streams, {LINES} lines, a fault every second\n");
    println!("seconds  messages/s  live  faults  resyncs  resident KiB  heap KiB  descriptors");

    soak.venue.resume();
    let (started, messages_before) = (Instant::now(), soak.counter("binance_line_wins"));
    let (mut resident_kib, mut messages_per_second) = (Vec::new(), 0.0);
    for report in 1..=REPORTS {
        soak.suffer_until(started, duration * report / REPORTS)?;
        let seconds = started.elapsed().as_secs_f64();
        messages_per_second = (soak.counter("binance_line_wins") - messages_before) as f64 / seconds;
        let (resident, descriptors) = (soak.resident_kib()?, soak.descriptors()?);
        let heap_kib = soak.allocator_use()?.heap_kib;
        let [live, resyncs] = ["binance_symbols_live", "binance_resyncs"].map(|name| soak.counter(name));
        println!(
            "{seconds:>7.0} {messages_per_second:>11.0} {live:>5} {:>7} {resyncs:>8} {resident:>13} {heap_kib:>9} {descriptors:>12}",
            soak.faults
        );
        resident_kib.push(resident);
    }

    soak.settle()?;
    println!("\nAll {SYMBOLS} open books are exact, and no trade came twice or after an untold gap.");
    for name in
        ["line_disconnects", "line_handovers", "line_silences", "gaps", "trade_gaps", "checks", "mismatches"]
            .into_iter()
            .chain(PROVOKED_COUNTERS)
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
    let allocations = soak.allocator_use()?.hot_calls - allocations_before;
    println!("The hot thread called the allocator {allocations} times.");
    ensure!(allocations == 0, "the hot thread allocates");
    for name in PROVOKED_COUNTERS.map(|name| format!("binance_{name}")) {
        ensure!(duration < FULL_COVERAGE || soak.counter(&name) > 0, "{name} never rose");
    }
    let violations = soak.venue.stats().violations;
    ensure!(violations.is_empty(), "the engine broke the venue's rules: {violations:?}");
    ensure!(growth_kib <= MEMORY_ALLOWANCE_KIB, "memory is not flat");
    ensure!(descriptors <= descriptors_before + DESCRIPTOR_ALLOWANCE, "descriptors leak");
    ensure!(messages_per_second >= LEAST_MESSAGES_PER_SECOND, "the load was too light; is the machine busy?");
    soak.engine.terminate().exited(0);
    Ok(())
}

/// Like `spinfeed run`, but SIGUSR1 prints its use of the allocator.
fn run_engine(config: &Path) -> anyhow::Result<()> {
    IS_ENGINE.store(true, Ordering::Relaxed);
    let namesake = std::thread::Builder::new().name(HOT_THREAD_NAME.into());
    let has_allocated = namesake.spawn(|| drop(std::hint::black_box(Box::new(1))))?.join().is_ok();
    ensure!(has_allocated && on_hot_threads() > 0, "the count does not work");

    let mut signals = Signals::new([SIGHUP, SIGTERM, SIGUSR1])?;
    env_logger::Builder::new().filter_module("spinfeed", log::LevelFilter::Info).init();
    let engine = Engine::start(Config::load(config)?, RunOptions::default())?;
    for signal in signals.forever() {
        match signal {
            // The venue's injected refusals reach a reload too, and the next one makes up for it.
            SIGHUP => engine.reload(Config::load(config)?).unwrap_or_else(|error| eprintln!("{error:#}")),
            SIGUSR1 => {
                let heap_kib = HEAP_BYTES.load(Ordering::Relaxed) >> 10;
                println!("{}", json!(AllocatorUse { hot_calls: on_hot_threads(), heap_kib }));
            }
            _ => break,
        }
    }
    engine.stop().map(drop)
}

fn write_config<'a>(venue: &Simulator, symbols: impl Iterator<Item = &'a String>) -> anyhow::Result<PathBuf> {
    let yaml = venue.config_with(json!({
        "binance": {
            "symbols": Vec::from_iter(symbols),
            "unknown_symbols": "wait",
            "lines": LINES,
            "snapshot_depth": SNAPSHOT_DEPTH,
            "rest_weight_per_minute": 5000,
        },
        "connection": {
            "reconnect_delay_initial": 0.1,
            "reconnect_delay_max": 1,
            "link_timeout": 4,
            "data_timeout": 6,
            "preemptive_reconnect_hours": 0.01,
        },
        "engine": {"max_instruments": INSTRUMENTS},
    }));
    // Renamed into place, because the engine may still be reading the last one.
    let [draft, path] = ["draft.yaml", "soak.yaml"].map(|name| venue.directory().join(name));
    std::fs::write(&draft, yaml)?;
    std::fs::rename(draft, &path)?;
    Ok(path)
}

/// Whether the book is the venue's, as far as it claims to be complete.
fn is_exact(book: &Book, truth: &sim::market::Snapshot) -> bool {
    let level = |level: &sim::market::Level| Level {
        price: Decimal::new(level.price, truth.listing.price_exponent),
        qty: Decimal::new(level.qty, truth.listing.qty_exponent),
    };
    let is_complete_bid = |bid: &Level| book.bids_complete_to().is_none_or(|worst| bid.price >= worst);
    let is_complete_ask = |ask: &Level| book.asks_complete_to().is_none_or(|worst| ask.price <= worst);
    let bids = Vec::from_iter(book.bids().take_while(is_complete_bid));
    let asks = Vec::from_iter(book.asks().take_while(is_complete_ask));
    bids.len().min(asks.len()) >= MIN_COMPLETE_LEVELS
        && truth.bids.iter().map(level).take_while(is_complete_bid).eq(bids)
        && truth.asks.iter().map(level).take_while(is_complete_ask).eq(asks)
}

impl Soak {
    fn start() -> anyhow::Result<Self> {
        let mut listings = Listing::many(INSTRUMENTS);
        let mut open: Vec<_> = listings.iter().map(|listing| listing.name.clone()).collect();
        let [unlisted, halted, dropped] =
            [(); 3].map(|()| VecDeque::from(open.split_off(open.len() - CLOSED_SYMBOLS)));
        let venue = Simulator::start(sim::Options {
            unlisted: listings.split_off(listings.len() - CLOSED_SYMBOLS),
            listings,
            depth: VENUE_DEPTH,
            rate: CHANGES_PER_SECOND,
            paused: true,
            ..Default::default()
        })?;
        halted.iter().try_for_each(|symbol| venue.inject(Fault::Halt(symbol.clone())))?;
        let config = write_config(&venue, open.iter().chain(&halted).chain(&unlisted))?;
        let engine = Process::start(Command::new(std::env::current_exe()?).arg("--engine").arg(config));
        let options = Options::new().books(true).wait(PATIENCE).stall_after(PATIENCE);
        let client = options.attach(venue.control_socket()).with_context(|| engine.stderr())?;
        let (next_trade_ids, random) = (vec![None; INSTRUMENTS], fastrand::Rng::with_seed(1));
        Ok(Self {
            engine,
            venue,
            client,
            open,
            dropped,
            halted,
            unlisted,
            next_trade_ids,
            overruns: 0,
            faults: 0,
            events: 0,
            random,
        })
    }

    fn suffer_until(&mut self, started: Instant, end: Duration) -> anyhow::Result<()> {
        while started.elapsed() < end {
            self.read()?;
            if started.elapsed() >= FAULT_INTERVAL * self.faults as u32 {
                let fault = self.next_fault();
                // It fails only if no connection is open at this instant, and is then tried again.
                self.faults += usize::from(self.venue.inject(fault).is_ok());
            }
            if started.elapsed() >= EVENT_INTERVAL * self.events as u32 {
                self.next_event()?;
                self.events += 1;
            }
        }
        Ok(())
    }

    /// Changes to the list of symbols, and trouble that takes seconds to show. Each symbol that closes makes way for
    /// the one that has been closed longest for the same reason.
    fn next_event(&mut self) -> anyhow::Result<()> {
        let at = self.random.usize(..SYMBOLS);
        let symbol = self.open[at].clone();
        let mut swap_with = |closed: &mut VecDeque<String>| {
            closed.push_back(symbol.clone());
            self.open[at] = closed.pop_front().expect("one was just added");
            self.open[at].clone()
        };
        match self.events % 6 {
            0 => drop(swap_with(&mut self.dropped)),
            1 => {
                self.venue.inject(Fault::Resume(swap_with(&mut self.halted)))?;
                self.venue.inject(Fault::Halt(symbol))?;
            }
            2 => {
                self.venue.inject(Fault::List(swap_with(&mut self.unlisted)))?;
                self.venue.inject(Fault::Delist(symbol))?;
            }
            3 => {
                self.venue.inject(Fault::ChangeTick(symbol.clone()))?;
                return self.venue.inject(Fault::Trend(symbol, 30));
            }
            kind => {
                let fault = match kind {
                    4 => Fault::Lag(Which::Newest, Duration::from_secs(3)),
                    _ => Fault::StallStream(symbol, Some(Stream::BestBidAsk), Which::All),
                };
                let _no_connection_is_open = self.venue.inject(fault);
                return Ok(());
            }
        }
        self.reload()
    }

    /// Every kind in turn. A total outage costs half a minute's REST weight, so it is the rarest.
    fn next_fault(&mut self) -> Fault {
        let symbol = self.open[self.random.usize(..SYMBOLS)].clone();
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
                Body::Status(status) if status.state == State::Closed => *next_id = None,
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

    /// Ends the faults, stops the market, and holds every open symbol's book against the venue's.
    fn settle(&mut self) -> anyhow::Result<()> {
        self.venue.inject(Fault::Clear)?;
        self.reload()?;
        self.read_until("every open book live, and the rest closed", |soak| {
            let mut closed = [&soak.dropped, &soak.halted, &soak.unlisted].into_iter().flatten();
            let is_closed =
                |id| soak.client.latest_status(id).is_some_and(|s| s.value.state == State::Closed);
            soak.open.iter().all(|symbol| soak.id(symbol).is_some_and(|id| soak.client.book(id).is_some()))
                && closed.all(|symbol| soak.id(symbol).is_none_or(is_closed))
        })?;
        self.venue.pause();
        // A diff that was lost last shows only by the one after it.
        self.venue.advance(1);
        for symbol in self.open.clone() {
            let (id, truth) = (self.id(&symbol).context("it has a book")?, self.venue.truth(&symbol));
            self.read_until(&symbol, |soak| {
                soak.client.book(id).is_some_and(|b| b.update_id() == truth.update_id)
            })?;
            let book = self.client.book(id).context("it was live a moment ago")?;
            ensure!(is_exact(book, &truth), "the book of {symbol} is live and wrong");
        }
        // An overlap holds a descriptor more. Halted and delisted symbols may stay subscribed.
        let streams = |symbols| symbols * Stream::ALL.len() * LINES;
        let expected_streams = streams(SYMBOLS)..=streams(SYMBOLS + self.halted.len() + self.unlisted.len());
        self.read_until("one connection a line", |soak| {
            let stats = soak.venue.stats();
            stats.connections.len() == CONNECTIONS && expected_streams.contains(&stats.streams())
        })
    }

    fn reload(&self) -> anyhow::Result<()> {
        write_config(&self.venue, self.open.iter().chain(&self.halted).chain(&self.unlisted))?;
        self.engine.signal(Signal::HUP);
        Ok(())
    }

    fn id(&self, symbol: &str) -> Option<InstrumentId> {
        self.client.find(symbol).map(|instrument| instrument.id())
    }

    fn allocator_use(&mut self) -> anyhow::Result<AllocatorUse> {
        let answered = self.engine.json_lines().len();
        self.engine.signal(Signal::USR1);
        self.read_until("the count of allocations", |soak| soak.engine.json_lines().len() > answered)?;
        AllocatorUse::deserialize(&self.engine.json_lines()[answered])
            .context("the engine printed something else")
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
