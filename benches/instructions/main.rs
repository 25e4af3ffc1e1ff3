//! Instructions and allocations for each kind of message, from received bytes to the ring.
//!
//! `cargo bench --bench instructions` needs valgrind, and fails if a kind is over its budget or allocates.
//!
//! The counts leave out the system calls and the cipher, and valgrind shows every recent x86-64 CPU as the
//! same model. So they depend on the code and the compiler, and hardly on the machine or its load.

#[allow(dead_code, reason = "the tests use more of it")]
#[path = "../../tests/support/allocations.rs"]
mod allocations;
mod binance;
#[allow(dead_code, reason = "the tests use more of it")]
#[path = "../../tests/net/model/mod.rs"]
mod model;
mod starbase;
#[path = "../support/mod.rs"]
mod support;

use std::process::Command;

use anyhow::{Context, ensure};
use clap::Parser;
use spinfeed::internals::engine::Publisher;
use spinfeed::internals::feed::Stream;
use spinfeed::internals::shm::{Writer, WriterOptions};

#[global_allocator]
static ALLOCATOR: allocations::Counting = allocations::Counting;

/// For the release profile on x86-64: a tenth above the counts, for other compilers, and a little more for
/// machines whose clock is not the CPU's counter.
const BUDGETS: [(&str, Kind, u64); 8] = [
    ("Binance quote", Kind::Binance(Stream::BestBidAsk), 660),
    ("Binance trades", Kind::Binance(Stream::Trade), 1_030),
    ("Binance diff", Kind::Binance(Stream::Depth), 3_720),
    ("Binance depth20", Kind::Binance(Stream::Depth20), 5_680),
    ("Starbase put", Kind::Starbase(starbase::Kind::Put), 1_750),
    ("Starbase delete", Kind::Starbase(starbase::Kind::Delete), 1_480),
    ("Starbase match", Kind::Starbase(starbase::Kind::Match), 6_200),
    ("Starbase second copy", Kind::Starbase(starbase::Kind::SecondCopy), 300),
];

#[derive(Clone, Copy)]
enum Kind {
    Binance(Stream),
    Starbase(starbase::Kind),
}

/// Counts instructions for each kind of message, and holds them to a budget.
#[derive(Parser)]
struct Args {
    /// Handle this kind's messages and print their number. For running under callgrind.
    #[arg(long, value_name = "KIND", value_parser = BUDGETS.map(|(name, ..)| name))]
    handle: Option<String>,
    /// Only decrypt them.
    #[arg(long, requires = "handle")]
    cipher: bool,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

/// Runs the messages of one kind, among all the others that keep the books true.
#[derive(Default)]
struct Meter {
    messages: u64,
}

fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    let Some(&(_, kind, _)) = BUDGETS.iter().find(|(name, ..)| Some(*name) == args.handle.as_deref()) else {
        return check_budgets();
    };
    let mut meter = Meter::default();
    match kind {
        Kind::Binance(stream) if args.cipher => binance::decrypt(stream, &mut meter),
        Kind::Binance(stream) => binance::handle(stream, &mut meter)?,
        Kind::Starbase(kind) => starbase::handle(kind, &mut meter)?,
    }
    println!("{}", meter.messages);
    Ok(())
}

fn check_budgets() -> anyhow::Result<()> {
    let mut over_budget = Vec::new();
    println!("{:<26}{:>9}{:>9}{:>9}", "instructions a message", "cipher", "ours", "budget");
    for (name, kind, budget) in BUDGETS {
        let is_encrypted = matches!(kind, Kind::Binance(_));
        let cipher = if is_encrypted { count(&["--handle", name, "--cipher"])? } else { 0 };
        let ours = count(&["--handle", name])? - cipher;
        println!("{name:<26}{cipher:>9}{ours:>9}{budget:>9}");
        over_budget.extend((ours > budget).then_some(name));
    }
    println!("No message allocated.");
    ensure!(
        over_budget.is_empty() || !cfg!(target_arch = "x86_64"),
        "over budget: {}; find the cost with callgrind and --handle, or raise the budget in {}",
        over_budget.join(", "),
        file!()
    );
    Ok(())
}

/// Runs this program under callgrind, and returns the instructions a message.
fn count(args: &[&str]) -> anyhow::Result<u64> {
    let profile = tempfile::NamedTempFile::new()?;
    let output = Command::new("valgrind")
        .args(["--quiet", "--tool=callgrind", "--toggle-collect=*::counted_by_callgrind*"])
        .arg(format!("--callgrind-out-file={}", profile.path().display()))
        .arg(std::env::current_exe()?)
        .args(args)
        .output()
        .context("cannot run valgrind; install it")?;
    ensure!(output.status.success(), "{args:?} failed:\n{}", String::from_utf8_lossy(&output.stderr));
    let messages: u64 = String::from_utf8(output.stdout)?.trim().parse()?;
    let profile = std::fs::read_to_string(profile)?;
    let total = profile.lines().find_map(|line| line.strip_prefix("totals: "));
    let instructions: u64 = total.context("callgrind gave no total")?.parse()?;
    ensure!(messages >= 100 && instructions > messages, "{args:?} counted nothing; is the binary stripped?");
    Ok(instructions / messages)
}

impl Meter {
    /// Runs the work of one message, which must not allocate, whether or not it counts.
    fn run(&mut self, counts: bool, work: &mut dyn FnMut()) {
        let allocations_before = allocations::on_this_thread();
        if counts {
            counted_by_callgrind(work, &mut self.messages)
        } else {
            work()
        }
        assert_eq!(allocations::on_this_thread(), allocations_before, "a message allocated");
    }
}

#[inline(never)]
fn counted_by_callgrind(work: &mut dyn FnMut(), messages: &mut u64) {
    work();
    *messages += 1;
}

/// The engine's own, with its tables and histograms.
fn publisher() -> anyhow::Result<Publisher> {
    let options =
        WriterOptions { ring_slots: 1 << 12, max_instruments: 64, huge_pages: false, wants_positions: false };
    Ok(Publisher::new(Writer::create(options)?.0))
}
