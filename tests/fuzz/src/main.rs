//! One libFuzzer binary for every parser. `FUZZ_TARGET` picks one; without it, the names are printed.
//!
//! No input may cause a panic, an overflow, a hang or unbounded memory. Where a target has a second
//! opinion or an invariant, it checks that too.

#![no_main]

mod binance;
mod control;
mod files;
#[allow(dead_code, reason = "the tests use more of it")]
#[path = "../../net/model/mod.rs"]
mod model;
mod net;
mod orders;
mod records;
mod sbe;
mod starbase;

use std::path::Path;
use std::sync::LazyLock;

struct Target {
    name: &'static str,
    run: fn(&[u8]),
    /// Valid inputs, for the search to start from.
    seeds: fn() -> Vec<Vec<u8>>,
}

const TARGETS: &[Target] = &[
    net::FRAMES,
    net::TLS,
    net::UPGRADE,
    net::ETHERNET,
    binance::STREAMS,
    binance::EXCHANGE_INFO,
    starbase::MARKET_DATA,
    orders::SESSION,
    sbe::SCHEMA,
    sbe::DECODE,
    sbe::ENCODE,
    files::CONFIG,
    files::TAPE,
    files::PCAP,
    records::RECORDS,
    control::CONTROL,
];

static CHOSEN: LazyLock<&Target> = LazyLock::new(|| {
    let names = Vec::from_iter(TARGETS.iter().map(|target| target.name)).join(" ");
    let Ok(name) = std::env::var("FUZZ_TARGET") else {
        println!("{names}");
        std::process::exit(0)
    };
    TARGETS.iter().find(|target| target.name == name).unwrap_or_else(|| {
        eprintln!("error: there is no target {name:?}; there are: {names}");
        std::process::exit(2)
    })
});

libfuzzer_sys::fuzz_target!(init: plant_seeds(&CHOSEN), |input: &[u8]| (CHOSEN.run)(input));

fn plant_seeds(target: &Target) {
    let Some(corpus) = std::env::var_os("FUZZ_CORPUS") else { return };
    for (index, seed) in (target.seeds)().iter().enumerate() {
        std::fs::write(Path::new(&corpus).join(format!("seed-{index}")), seed).expect("cannot write a seed");
    }
}

/// Stands between the parts of an input. Unlike a length, it survives insertions and deletions.
const SEPARATOR: [u8; 4] = *b"\xf5CUT";

/// Reads an input as a series of parts.
fn parts(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(input);
    std::iter::from_fn(move || {
        let unread = rest?;
        let end = unread.array_windows().position(|window| *window == SEPARATOR);
        rest = end.map(|end| &unread[end + SEPARATOR.len()..]);
        Some(&unread[..end.unwrap_or(unread.len())])
    })
}

/// The input with these parts.
fn join(parts: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    Vec::from_iter(parts).join(&SEPARATOR[..])
}
