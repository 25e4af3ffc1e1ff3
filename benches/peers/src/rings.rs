//! One record from core to core: half of a round trip over two transports of the same kind.

use std::hint::black_box;
use std::time::{Duration, Instant};

use spinfeed::internals::emit::Origin;
use spinfeed::market::Record;

use crate::support::cores::Cores;
use crate::support::stats::{Samples, shuffled_rounds};

const WARM_UP_TRIPS: i64 = 2_000;
const TRIPS: i64 = 10_000;
/// Between trips, so that each finds the transport at rest.
const PAUSE: Duration = Duration::from_micros(3);

/// One core's ends of the two transports.
pub trait Port {
    fn send(&mut self, record: &Record);
    /// Spins until a record comes.
    fn receive(&mut self) -> Record;
}

/// A name, and a round's one-way times.
pub type Transport = (&'static str, fn(Cores) -> anyhow::Result<Samples>);

/// Prints a table, and gives each transport's median in each round.
pub fn race<const N: usize>(transports: [Transport; N], rounds: usize) -> [Vec<f64>; N] {
    let cores = Cores::choose();
    let results = shuffled_rounds(N, rounds, |side| {
        let (name, measure) = transports[side];
        measure(cores).unwrap_or_else(|error| panic!("{name} failed: {error:#}"))
    });
    println!("{:<26}{:>9}{:>9}{:>9}{:>9}", "core to core, ns", "p50", "p90", "p99", "p99.9");
    for ((name, _), rounds) in transports.iter().zip(&results) {
        let all: Samples = rounds.iter().flat_map(Samples::iter).collect();
        println!(
            "{name:<26}{}",
            [50.0, 90.0, 99.0, 99.9].map(|p| format!("{:>9.0}", all.percentile(p))).concat()
        );
    }
    println!();
    std::array::from_fn(|side| results[side].iter().map(Samples::median).collect())
}

/// The quote with this update id. Every value depends on the id, so a stale or torn copy shows.
#[inline]
pub fn quote(id: i64) -> Record {
    Origin { event_ns: id, recv_ns: id, ..Origin::default() }.bbo(id, (id + 1, id + 2), (id + 3, id + 4))
}

/// The far core sends back whatever it receives. Each port is opened on its own core.
pub fn ping_pong<P: Port>(
    cores: Cores,
    open_near: impl FnOnce() -> anyhow::Result<P>,
    open_far: impl FnOnce() -> anyhow::Result<P> + Send + 'static,
) -> anyhow::Result<Samples> {
    let (opened, is_open) = std::sync::mpsc::channel();
    let (finished, is_finished) = std::sync::mpsc::channel::<()>();
    let echo = cores.spawn_far(move || {
        let mut port = open_far().expect("cannot open the far port");
        opened.send(()).expect("the near side gave up");
        for _ in 0..WARM_UP_TRIPS + TRIPS {
            let record = port.receive();
            port.send(&record);
        }
        // Closing a port may withdraw its last record.
        let _hung_up = is_finished.recv();
    });
    let samples = cores.on_near(|| {
        let mut port = open_near()?;
        is_open.recv()?;
        let clock_ns: Samples = (0..1_000).map(|_| Instant::now().elapsed().as_nanos() as f64).collect();
        let trips: Vec<_> = (1..=WARM_UP_TRIPS + TRIPS).map(|id| round_trip(&mut port, id)).collect();
        let one_way_ns = |trip: &Duration| (trip.as_nanos() as f64 - clock_ns.median()) / 2.0;
        anyhow::Ok(trips[WARM_UP_TRIPS as usize..].iter().map(one_way_ns).collect())
    })?;
    drop(finished);
    echo.join().expect("the far side panicked");
    Ok(samples)
}

fn round_trip(port: &mut impl Port, id: i64) -> Duration {
    let (record, resting) = (black_box(quote(id)), Instant::now());
    while resting.elapsed() < PAUSE {}
    let sent = Instant::now();
    port.send(&record);
    let echo = black_box(port.receive());
    let elapsed = sent.elapsed();
    assert_eq!((echo.event_ns(), echo.body()), (id, record.body()));
    elapsed
}
