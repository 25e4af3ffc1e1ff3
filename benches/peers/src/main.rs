//! spinfeed beside its peers, in one run.
//!
//! `cargo run --release --manifest-path benches/peers/Cargo.toml -- --json`

mod clients;
mod datagrams;
#[path = "../../../tests/starbase/packets.rs"]
mod packets;
#[allow(dead_code, reason = "only its decoder is used here")]
#[path = "../../starbase/plain.rs"]
mod plain;
mod plot;
mod rings;
#[path = "../../support/mod.rs"]
mod support;
#[allow(dead_code, reason = "the Starbase benchmark uses more of it")]
#[path = "../../starbase/traffic.rs"]
mod traffic;
mod transports;

use std::path::PathBuf;

use anyhow::Context;
use clap::{Parser, ValueEnum};
use datagrams::Receiver;
use support::baselines::{plain_tcp, spinfeed, tungstenite};
use support::contest::{Outcome, print_table};
use support::path::{Path, PathKind};
use support::peer::Reading::{Peek, Plain};
use support::race::{Workload, race};
use support::stats::Target::{AtLeast, AtMost};
use support::stats::{Samples, Target, paired_ratios};

/// Starbase's books.
const INSTRUMENTS: usize = 500;
const SOCKET_COUNTS: [usize; 7] = [1, 2, 3, 4, 8, 16, 32];

/// Measures spinfeed beside other WebSocket clients, bare sockets and shared-memory transports.
///
/// It needs two idle CPUs. Without root, `ip` and `ethtool` it measures loopback alone.
#[derive(Parser)]
struct Args {
    /// End with one JSON object that holds the ratios.
    #[arg(long)]
    json: bool,
    /// Write a plot of latency by percentile to this SVG file.
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// How many times to start each side afresh. On sockets, each such heat has eight rounds.
    #[arg(long, default_value_t = 31, value_parser = clap::value_parser!(u16).range(1..))]
    heats: u16,
    /// Run only these parts.
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// A folder of recorded Binance streams. If it does not exist, the quotes are simulated.
    #[arg(long, value_name = "FOLDER", default_value = "../shared/data/binance")]
    recording: PathBuf,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Binance's quotes over TLS, beside other clients.
    Sockets,
    /// Starbase's orders by AF_XDP and by socket, beside a bare `recv`.
    Datagrams,
    /// Direct reads beside mio, as sockets are added.
    Crossover,
    /// One record from core to core.
    Rings,
}

type Ratio = (&'static str, Target, Samples);

fn main() -> anyhow::Result<()> {
    let (args, mut ratios) = (Args::parse(), Vec::new());
    if !is_root() {
        println!(
            "Not root, so only loopback is measured, and the ratios that need NAPI or AF_XDP are left out.\n"
        );
    }
    for part in if args.only.is_empty() { Part::value_variants() } else { &args.only } {
        match part {
            Part::Sockets => ratios.extend(socket_ratios(&args)?),
            Part::Datagrams if is_root() => ratios.extend(datagram_ratios(&args)?),
            Part::Datagrams => {}
            Part::Crossover => print_crossover(&args)?,
            Part::Rings => ratios.extend(ring_ratios(&args)),
        }
    }
    ratios.iter().for_each(|(key, target, samples)| target.report(key, samples));
    if args.json {
        let rounded = |(key, _, samples): &Ratio| (*key, (samples.median() * 1e3).round() / 1e3);
        println!("{}", ratios.iter().map(rounded).collect::<serde_json::Value>());
    }
    Ok(())
}

fn socket_ratios(args: &Args) -> anyhow::Result<Vec<Ratio>> {
    let workload = Workload::load(&args.recording)?;
    let race_on = |kind: PathKind| kind.with(|path| race_clients(&path, &workload, args.heats.into()));
    let (loopback, napi) =
        (race_on(PathKind::Loopback)?, is_root().then(|| race_on(PathKind::Napi)).transpose()?);
    if let Some(path) = &args.plot {
        let [direct, mio, _, floor, boomnet, _, tungstenite, _, tokio, _] =
            napi.as_ref().unwrap_or(&loopback);
        let title = format!(
            "From the venue's send to the publish, on {}",
            if napi.is_some() { "NAPI" } else { "loopback" }
        );
        let plot = plot::latency_by_percentile(&title, &[direct, mio, floor, boomnet, tungstenite, tokio]);
        std::fs::write(path, plot).with_context(|| format!("cannot write {}", path.display()))?;
    }

    // A peer is judged by whichever of its set-ups does best, and spinfeed by its worse path.
    let [direct, _, _, _, boomnet @ .., _, _, _, _] = &loopback;
    let throughput_vs = |set_ups: &[Outcome]| lowest(set_ups.iter().map(|peer| direct.throughput_vs(peer)));
    let mut ratios = vec![
        ("throughput_vs_boomnet", AtLeast(1.6), throughput_vs(boomnet)),
        ("throughput_vs_tungstenite", AtLeast(2.0), throughput_vs(&loopback[6..8])),
    ];
    if let Some(napi) = &napi {
        let vs_peers =
            |ours: &Outcome, peers: &[Outcome]| highest(peers.iter().map(|peer| ours.latency_vs(peer)));
        let paths = [&loopback, napi];
        let vs_best_peer = paths.map(|[direct, _, _, _, peers @ ..]| vs_peers(direct, peers));
        let vs_floor = paths.map(|[direct, _, _, floor, ..]| direct.latency_vs(floor));
        println!(
            "On loopback and on NAPI: {} of the best peer, {} of the floor.\n",
            both(&vs_best_peer),
            both(&vs_floor)
        );
        let [_, mio, _, _, peers @ ..] = napi;
        ratios.extend([
            ("latency_vs_best_peer", AtMost(1.0), highest(vs_best_peer)),
            ("latency_vs_floor", AtMost(1.08), highest(vs_floor)),
            ("mio_busy_poll_vs_best_peer", AtMost(1.2), vs_peers(mio, peers)),
        ]);
    }
    Ok(ratios)
}

fn race_clients(path: &Path, workload: &Workload, heats: usize) -> anyhow::Result<[Outcome; 10]> {
    let outcomes = race(
        path,
        workload,
        [
            ("spinfeed, direct", &|track| spinfeed(track, "direct", Peek)),
            ("spinfeed, mio", &|track| spinfeed(track, "mio", Peek)),
            ("spinfeed, direct, no peek", &|track| spinfeed(track, "direct", Plain)),
            ("plain TCP with peek", &|track| plain_tcp(track, Peek)),
            ("boomnet with peek", &|track| clients::boomnet(track, Peek)),
            ("boomnet as shipped", &|track| clients::boomnet(track, Plain)),
            ("tungstenite with peek", &|track| tungstenite(track, Peek)),
            ("tungstenite as shipped", &|track| tungstenite(track, Plain)),
            ("tokio-tungstenite with peek", &|track| clients::tokio_tungstenite(track, Peek)),
            ("tokio-tungstenite as shipped", &|track| clients::tokio_tungstenite(track, Plain)),
        ],
        heats,
    )?;
    print_table(&format!("Quotes on {}", path.kind.name()), &outcomes);
    Ok(outcomes)
}

fn datagram_ratios(args: &Args) -> anyhow::Result<[Ratio; 2]> {
    let workload = datagrams::Workload::new();
    let engine = |receive, poll| Receiver::Engine { receive, poll, sockets: 1 };
    let sides = [
        ("spinfeed, AF_XDP", engine("xdp", "direct")),
        ("spinfeed, socket, direct", engine("socket", "direct")),
        ("spinfeed, socket, mio", engine("socket", "mio")),
        ("bare recv", Receiver::BareRecv),
    ];
    let race_on = |kind: PathKind| {
        let outcomes = datagrams::race(kind, &workload, sides, args.heats.into())?;
        print_table(&format!("Orders on {}", kind.name()), &outcomes);
        anyhow::Ok(outcomes)
    };
    let paths = [race_on(PathKind::Veth)?, race_on(PathKind::Napi)?];
    let vs_udp = paths.each_ref().map(|[xdp, .., bare]| xdp.latency_vs(bare));
    println!("On veth and on NAPI: AF_XDP is {} of a bare recv.\n", both(&vs_udp));
    let [_, [xdp, sockets @ .., _]] = &paths;
    Ok([
        ("xdp_vs_udp", AtMost(1.0), highest(vs_udp)),
        ("xdp_burst_vs_socket", AtLeast(1.3), lowest(sockets.iter().map(|socket| xdp.throughput_vs(socket)))),
    ])
}

fn print_crossover(args: &Args) -> anyhow::Result<()> {
    let (workload, heats) = (datagrams::Workload::without_bursts(), usize::from(args.heats).div_ceil(4));
    println!(
        "{:<32}{}",
        "direct ÷ mio at p50, by sockets",
        SOCKET_COUNTS.map(|count| format!("{count:>7}")).concat()
    );
    for kind in [PathKind::Loopback, PathKind::Napi].into_iter().take(if is_root() { 2 } else { 1 }) {
        let mut row = format!("{:<32}", kind.name());
        for sockets in SOCKET_COUNTS {
            let sides =
                ["direct", "mio"].map(|poll| (poll, Receiver::Engine { receive: "socket", poll, sockets }));
            let [direct, mio] = datagrams::race(kind, &workload, sides, heats)?;
            row += &format!("{:>7.2}", direct.latency_vs(&mio).median());
        }
        println!("{row}");
    }
    println!();
    Ok(())
}

fn ring_ratios(args: &Args) -> [Ratio; 3] {
    let [ours, cache_line, iceoryx2, aeron] = rings::race(
        [
            ("spinfeed", transports::ring),
            ("one cache line", transports::cache_line),
            ("iceoryx2", transports::iceoryx2),
            ("Aeron IPC", transports::aeron),
        ],
        args.heats.into(),
    );
    [
        ("ring_vs_cache_line", AtMost(1.4), paired_ratios(&ours, &cache_line)),
        ("ring_vs_iceoryx2", AtMost(0.25), paired_ratios(&ours, &iceoryx2)),
        ("ring_vs_aeron", AtMost(0.85), paired_ratios(&ours, &aeron)),
    ]
}

fn highest(ratios: impl IntoIterator<Item = Samples>) -> Samples {
    ratios.into_iter().max_by(|a, b| a.median().total_cmp(&b.median())).expect("there is a side")
}

fn lowest(ratios: impl IntoIterator<Item = Samples>) -> Samples {
    ratios.into_iter().min_by(|a, b| a.median().total_cmp(&b.median())).expect("there is a side")
}

fn both([first, second]: &[Samples; 2]) -> String {
    format!("{:.2} and {:.2}", first.median(), second.median())
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}
