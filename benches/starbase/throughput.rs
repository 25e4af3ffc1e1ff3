//! From datagrams in memory to records in a real ring, with the tables and the histograms on.

use std::time::Instant;

use anyhow::ensure;
use spinfeed::internals::emit::{MemorySink, Sink};
use spinfeed::internals::engine::Publisher;
use spinfeed::internals::shm::{Writer, WriterOptions};
use spinfeed::internals::venue::starbase::StarbaseConfig;
use spinfeed::internals::venue::starbase::{Now, Options, Source, Starbase};
use spinfeed::market::Record;

use crate::plain::PlainBooks;
use crate::support::stats::{Samples, Target, paired_ratios, shuffled_rounds};
use crate::traffic::Activity::{Even, Skewed};
use crate::traffic::{Datagrams, FULL_PACKET, Market};
use crate::{INSTRUMENTS, ORDERS};

const ROUND_MESSAGES: usize = 240_000;
/// The engine's default.
const RING_SLOTS: usize = 1 << 18;

/// A market, and the feed that follows it.
struct Followed {
    market: Market,
    feed: Starbase,
    publisher: Publisher,
}

pub fn beside_plain_book(rounds: usize) -> anyhow::Result<()> {
    let (mut plain, mut plain_publisher) = (PlainBooks::default(), publisher()?);
    let mut run_plain = |plain: &mut PlainBooks, datagrams: &Datagrams| {
        time(datagrams, &mut plain_publisher, |datagram, recv_ns, sink| {
            plain.on_datagram(datagram, recv_ns, sink)
        })
    };
    let mut ours = Followed::new(ORDERS, |datagrams| _ = run_plain(&mut plain, datagrams))?;
    println!("{:<40}{:>10}{:>12}{:>8}", "ns a message", "spinfeed", "plain book", "ratio");
    let mut measure = |activity, per_packet| {
        ours.market.activity = activity;
        let round = |round: usize| {
            let (datagrams, mut ns) = (ours.market.changes(ROUND_MESSAGES, per_packet), [0.0; 2]);
            for side in [round % 2, 1 - round % 2] {
                ns[side] = if side == 0 { ours.run(&datagrams) } else { run_plain(&mut plain, &datagrams) };
            }
            (ns[0], ns[1])
        };
        let (ours_ns, plain_ns): (Vec<_>, Vec<_>) = (0..rounds).map(round).unzip();
        let (name, ratios) =
            (format!("{activity:?} activity, {per_packet} a packet"), paired_ratios(&plain_ns, &ours_ns));
        println!("{name:<40}{:>10.0}{:>12.0}{:>8.2}", median(&ours_ns), median(&plain_ns), ratios.median());
        (Samples::from_iter(ours_ns.iter().map(|ns| 1e3 / ns)), ratios)
    };
    let [even, _, skewed, _] = [(Even, FULL_PACKET), (Even, 1), (Skewed, FULL_PACKET), (Skewed, 1)]
        .map(|(activity, per_packet)| measure(activity, per_packet));
    ours.check()?;
    check_against(&mut ours, &mut plain)?;
    for (name, (millions, ratios)) in [("skewed", skewed), ("even", even)] {
        println!("\nFull packets, {name} activity:");
        Target::AtLeast(5.0).report("million_messages_a_second", &millions);
        Target::AtLeast(3.0).report("throughput_vs_plain_book", &ratios);
    }
    println!();
    Ok(())
}

pub fn at_ten_times_the_orders(rounds: usize) -> anyhow::Result<()> {
    let mut sizes = [Followed::new(ORDERS, |_| {})?, Followed::new(10 * ORDERS, |_| {})?];
    let ns = shuffled_rounds(sizes.len(), rounds, |size| {
        let datagrams = sizes[size].market.changes(ROUND_MESSAGES, FULL_PACKET);
        sizes[size].run(&datagrams)
    });
    sizes.iter().try_for_each(Followed::check)?;
    println!(
        "With even activity at ten times the orders and the levels, a message costs {:.0} ns against {:.0}: {:.2} times as much.\n",
        median(&ns[1]),
        median(&ns[0]),
        paired_ratios(&ns[1], &ns[0]).median()
    );
    Ok(())
}

impl Followed {
    /// Loads the books, and then churns them, since a fresh snapshot lies in memory more tidily than a day's trading.
    fn new(orders: usize, mut also: impl FnMut(&Datagrams)) -> anyhow::Result<Self> {
        let StarbaseConfig { max_orders, gap_wait, .. } = StarbaseConfig::default();
        let max_orders = max_orders * (orders / ORDERS);
        let mut feed = Starbase::new(Options {
            patterns: Vec::new(),
            max_orders,
            max_instruments: INSTRUMENTS,
            gap_wait,
        });
        let (mut market, mut publisher) = (Market::new(orders), publisher()?);
        feed.add_channel(0, 0);
        feed.on_datagram(0, Source::Incremental(0), &market.heartbeat(), at(0), &mut publisher);
        market.snapshots(|datagrams| {
            datagrams
                .iter()
                .for_each(|it| feed.on_datagram(0, Source::Snapshot(0), it, at(0), &mut publisher));
            while feed.resume(at(0), &mut publisher, drop) > 0 {}
            also(datagrams);
        });
        let mut followed = Self { market, feed, publisher };
        for _ in 0..3 * orders / ROUND_MESSAGES {
            let datagrams = followed.market.changes(ROUND_MESSAGES, FULL_PACKET);
            followed.run(&datagrams);
            also(&datagrams);
        }
        Ok(followed)
    }

    fn run(&mut self, datagrams: &Datagrams) -> f64 {
        time(datagrams, &mut self.publisher, |datagram, recv_ns, sink| {
            follow(&mut self.feed, datagram, recv_ns, sink)
        })
    }

    fn check(&self) -> anyhow::Result<()> {
        let counters = self.feed.counters(0);
        let is_whole =
            counters.live_books == INSTRUMENTS as u64 && self.feed.order_count() == self.market.order_count();
        ensure!(is_whole, "the books went wrong: {counters:?}");
        Ok(())
    }
}

/// After all that was timed, both sides must still publish the very same records and top levels.
fn check_against(ours: &mut Followed, plain: &mut PlainBooks) -> anyhow::Result<()> {
    let [mut our_sink, mut plain_sink] = [(); 2].map(|()| MemorySink::default());
    for datagram in ours.market.changes(ROUND_MESSAGES, FULL_PACKET).iter() {
        follow(&mut ours.feed, datagram, 1, &mut our_sink);
        plain.on_datagram(datagram, 1, &mut plain_sink);
    }
    let [our_bytes, plain_bytes] =
        [&our_sink, &plain_sink].map(|sink| sink.records.iter().map(Record::to_bytes));
    ensure!(our_sink.records.len() > 2 * ROUND_MESSAGES && our_bytes.eq(plain_bytes), "the records differ");
    ensure!(
        our_sink.tops == plain_sink.tops && ours.feed.order_count() == plain.order_count(),
        "the books differ"
    );
    Ok(())
}

#[inline]
fn follow(feed: &mut Starbase, datagram: &[u8], recv_ns: i64, sink: &mut impl Sink) {
    feed.on_datagram(0, Source::Incremental(0), datagram, at(recv_ns), sink);
}

/// Nanoseconds a message, if the datagrams are a round's.
fn time(
    datagrams: &Datagrams,
    publisher: &mut Publisher,
    mut handle: impl FnMut(&[u8], i64, &mut Publisher),
) -> f64 {
    let started = Instant::now();
    datagrams.iter().for_each(|datagram| handle(datagram, publisher.begin_read(None), publisher));
    started.elapsed().as_nanos() as f64 / ROUND_MESSAGES as f64
}

fn at(recv_ns: i64) -> Now {
    Now { monotonic_ns: 0, recv_ns }
}

fn publisher() -> anyhow::Result<Publisher> {
    let options = WriterOptions {
        ring_slots: RING_SLOTS,
        max_instruments: INSTRUMENTS,
        huge_pages: false,
        wants_positions: false,
    };
    Ok(Publisher::new(Writer::create(options)?.0))
}

fn median(values: &[f64]) -> f64 {
    Samples::from_iter(values.iter().copied()).median()
}
