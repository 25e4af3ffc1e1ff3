//! Whether `record` keeps up with a million records a second, and how fast it can go.
//!
//! Both of its threads share one core. The file goes to the temporary folder (`TMPDIR`), and is read back.
//!
//! `cargo bench --bench recorder [-- --seconds N]`

#[path = "support/mod.rs"]
mod support;

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use anyhow::ensure;
use clap::Parser;
use spinfeed::client::End;
use spinfeed::internals::shm::monotonic_ns;
use spinfeed::internals::tape::{self, Destination, Item, Playlist, Rotation, Totals};
use spinfeed::market::Record;
use support::cores::Cores;
use support::stats::Target;
use support::stream;

const TARGET_RATE: u64 = 1_000_000;
const DISTINCT_RECORDS: usize = 200_000;
const RECORDS_PER_TURN: usize = 32;

#[derive(Parser)]
struct Args {
    /// How long to hold the target rate.
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> anyhow::Result<()> {
    let (cores, market) = (Cores::choose(), stream::market(DISTINCT_RECORDS));
    let count = (Args::parse().seconds * TARGET_RATE) as usize;

    let (totals, seconds) = run(cores, &market, count, Some(TARGET_RATE))?;
    let verdict = Target::AtMost(0.0).verdict(totals.lost as f64);
    println!("At {TARGET_RATE} records a second: {count} in {seconds:.2} s, lost {}; {verdict}", totals.lost);

    let (totals, seconds) = run(cores, &market, count, None)?;
    let rate = totals.records as f64 / seconds;
    println!("Flat out: {rate:.0} records a second; {}", Target::AtLeast(TARGET_RATE as f64).verdict(rate));
    println!(
        "A record takes {:.1} bytes, of {}.",
        totals.bytes as f64 / totals.records as f64,
        Record::BYTES
    );
    Ok(())
}

/// Publishes at `rate` and waits for nobody, or else as fast as the recorder reads. The time ends with the sync.
fn run(cores: Cores, market: &[Record], count: usize, rate: Option<u64>) -> anyhow::Result<(Totals, f64)> {
    let folder = tempfile::tempdir()?;
    let (mut engine, client) = stream::start_engine(&folder.path().join("control.sock"), rate.is_none())?;
    let (path, opening) = (folder.path().join("a.tape"), stream::opening());
    let (destination, (finished, outcome)) =
        (Destination::Single { path: path.clone(), force: false }, std::sync::mpsc::channel());
    cores.spawn_far(move || {
        _ = finished.send(tape::record(client, &destination, Rotation::default(), &AtomicBool::new(false)));
    });
    if rate.is_none() {
        engine.wait_for_readers();
    }
    let published = || opening.iter().chain(market.iter().cycle()).take(count);
    let started = Instant::now();
    cores.on_near(|| {
        for (index, record) in published().enumerate() {
            let is_due =
                || rate.is_none_or(|rate| started.elapsed().as_secs_f64() * rate as f64 >= index as f64);
            while index % RECORDS_PER_TURN == 0 && (engine.turn(monotonic_ns())? || !is_due()) {}
            while !engine.has_room() {
                engine.serve(<_>::default())?;
            }
            engine.publisher.push(record);
        }
        anyhow::Ok(())
    })?;
    engine.end(End::Clean);
    let (totals, _) = outcome.recv()??;
    let seconds = started.elapsed().as_secs_f64();
    if totals.lost == 0 {
        check(&path, published())?;
    }
    Ok((totals, seconds))
}

fn check<'a>(path: &Path, mut published: impl Iterator<Item = &'a Record>) -> anyhow::Result<()> {
    let mut playlist = Playlist::open(&[path.to_owned()], None)?;
    while let Some(item) = playlist.next_item()? {
        let Item::Records(records) = item else { continue };
        let is_right = |record| published.next().is_some_and(|wanted| stream::is_same(record, wanted));
        ensure!(records.iter().all(is_right), "the file differs from what was published");
    }
    ensure!(published.next().is_none(), "the file is short");
    playlist.ensure_undamaged()
}
