//! The same quotes through each side: one at a time for latency, and in a burst for throughput.

use std::time::{Duration, Instant};

use spinfeed::client::{Client, Poll};
use spinfeed::internals::sim::binance::market::{self, Market};
use spinfeed::internals::sim::binance::{Listing, Schema};
use spinfeed::market::{Body, Record};

use super::cores::Cores;
use super::rig::Rig;
use super::stats::{Samples, paired_ratios, shuffled_rounds};
use super::venue::{Link, PATIENCE, Venue, now_us};

const WARM_UP_QUOTES: usize = 10_000;
const PACED_QUOTES: usize = 1_500;
/// 20,000 messages a second.
const PACE: Duration = Duration::from_micros(50);
/// Fewer than the ring holds.
const BURST_QUOTES: usize = 80_000;
const BURST_WRITE_BYTES: usize = 64 << 10;

/// A name, and how to start that side afresh for a round.
pub type Side<'a> = (&'static str, &'a dyn Fn(&Venue, Cores) -> anyhow::Result<Rig>);

/// What one side did, round by round.
pub struct Outcome {
    pub name: &'static str,
    rounds: Vec<Round>,
}

struct Round {
    /// From before the venue's write until the reader has the record.
    latency_ns: Samples,
    /// The median from the record's receive time to its publish time.
    inside_ns: f64,
    burst_ns_per_quote: f64,
}

struct Quote {
    payload: Vec<u8>,
    /// The update id, then each side's price and quantity.
    values: [i64; 5],
}

/// Measures each side in each round. It panics unless every quote reaches the reader exactly and in order.
pub fn race<const N: usize>(sides: [Side<'_>; N], rounds: usize) -> anyhow::Result<[Outcome; N]> {
    let (cores, mut market) = (Cores::choose(), Market::new(1, Listing::many(1), 20));
    let venue = Venue::start(vec![market.snapshot(0, 20)], cores)?;
    let quotes = quotes(&mut market, WARM_UP_QUOTES + PACED_QUOTES + BURST_QUOTES);
    let results = shuffled_rounds(N, rounds, |side| {
        let (name, start) = sides[side];
        let mut rig = start(&venue, cores).unwrap_or_else(|error| panic!("cannot start {name}: {error:#}"));
        let round = cores.on_near(|| measure(&mut rig.links[0], &mut rig.reader, &quotes));
        rig.stop().unwrap_or_else(|error| panic!("{name} failed: {error:#}"));
        round
    });
    let mut results = results.into_iter();
    Ok(sides.map(|(name, _)| Outcome { name, rounds: results.next().unwrap_or_default() }))
}

pub fn print_table(outcomes: &[Outcome]) {
    println!("{:<26}{:>36}{:>18}{:>14}", "", "venue's write to reader, µs", "receive to", "burst,");
    println!(
        "{:<26}{:>9}{:>9}{:>9}{:>9}{:>18}{:>14}",
        "", "p50", "p90", "p99", "p99.9", "publish, ns", "ns a quote"
    );
    for outcome in outcomes {
        let median = |figure| Samples::from_iter(outcome.each_round(figure)).median();
        let (inside_ns, burst_ns) =
            (median(|round| round.inside_ns), median(|round| round.burst_ns_per_quote));
        println!(
            "{:<26}{}{inside_ns:>18.0}{burst_ns:>14.0}",
            outcome.name,
            outcome.latency_ns().columns_in_micros()
        );
    }
    println!();
}

impl Outcome {
    /// The samples of all rounds.
    pub fn latency_ns(&self) -> Samples {
        self.rounds.iter().flat_map(|round| round.latency_ns.iter()).collect()
    }

    /// Our median latency over theirs.
    pub fn latency_vs(&self, other: &Self) -> Samples {
        let [ours, theirs] = [self, other].map(|side| side.each_round(|round| round.latency_ns.median()));
        paired_ratios(&ours, &theirs)
    }

    /// Our quotes a second over theirs.
    pub fn throughput_vs(&self, other: &Self) -> Samples {
        let [ours, theirs] =
            [self, other].map(|side| side.each_round(|round| 1.0 / round.burst_ns_per_quote));
        paired_ratios(&ours, &theirs)
    }

    fn each_round(&self, figure: fn(&Round) -> f64) -> Vec<f64> {
        self.rounds.iter().map(figure).collect()
    }
}

fn quotes(market: &mut Market, count: usize) -> Vec<Quote> {
    let (mut quotes, time_us) = (Vec::new(), now_us());
    while quotes.len() < count {
        market.step(0, time_us, &mut |event| {
            if let market::Body::Quote { update_id, bid, ask } = event.body {
                let mut payload = Vec::new();
                event.encode(Schema::Current, &mut payload);
                quotes.push(Quote { payload, values: [update_id, bid.price, bid.qty, ask.price, ask.qty] });
            }
        });
    }
    quotes
}

fn measure(link: &mut Link, reader: &mut Client, quotes: &[Quote]) -> Round {
    let mut wire = Vec::new();
    quotes.iter().for_each(|quote| link.seal(&quote.payload, &mut wire));
    let record_bytes = wire.len() / quotes.len();
    let (mut wire, mut quotes) = (&wire[..], quotes);
    let mut take =
        |count: usize| wire.split_off(..count * record_bytes).zip(quotes.split_off(..count)).unwrap();

    burst(link, reader, take(WARM_UP_QUOTES));
    let (records, paced) = take(PACED_QUOTES);
    let mut due = Instant::now();
    let time_one = |(record, quote): (&[u8], &Quote)| {
        while Instant::now() < due {}
        let sent = Instant::now();
        assert!(link.write_some(record).is_empty());
        let record = next_quote(reader, sent);
        let latency = sent.elapsed();
        check(&record, quote);
        due = sent + PACE;
        (latency.as_nanos() as f64, (record.publish_ns() - record.recv_ns()) as f64)
    };
    let (latency_ns, inside_ns): (Vec<_>, Vec<_>) =
        records.chunks(record_bytes).zip(paced).map(time_one).unzip();
    Round {
        latency_ns: Samples::from_iter(latency_ns),
        inside_ns: Samples::from_iter(inside_ns).median(),
        burst_ns_per_quote: burst(link, reader, take(BURST_QUOTES)).as_nanos() as f64 / BURST_QUOTES as f64,
    }
}

/// Keeps the socket full, and reads the ring between writes.
fn burst(link: &mut Link, reader: &mut Client, (mut wire, quotes): (&[u8], &[Quote])) -> Duration {
    let (started, mut expected) = (Instant::now(), quotes.iter());
    while !wire.is_empty() {
        let offered = &wire[..wire.len().min(BURST_WRITE_BYTES)];
        wire = &wire[offered.len() - link.write_some(offered).len()..];
        for _ in 0..reader.backlog() {
            if let Some(record) = poll_quote(reader) {
                check(&record, expected.next().expect("more quotes came than were sent"));
            }
        }
        assert!(started.elapsed() < PATIENCE, "the handler stopped reading");
    }
    expected.for_each(|quote| check(&next_quote(reader, started), quote));
    started.elapsed()
}

#[inline(always)]
fn next_quote(reader: &mut Client, since: Instant) -> Record {
    loop {
        for _ in 0..100_000 {
            if let Some(record) = poll_quote(reader) {
                return record;
            }
        }
        assert!(since.elapsed() < PATIENCE, "a quote never came");
    }
}

#[inline(always)]
fn poll_quote(reader: &mut Client) -> Option<Record> {
    match reader.poll() {
        Poll::Record(record) if record.kind() == spinfeed::market::Kind::Bbo => Some(record),
        Poll::Record(_) | Poll::Idle | Poll::Stalled { .. } => None,
        other => panic!("the reader found {other:?}"),
    }
}

#[inline]
fn check(record: &Record, quote: &Quote) {
    let Body::Bbo(bbo) = record.body() else { panic!("{record:?} is no quote") };
    let (bid, ask) = bbo.bid.zip(bbo.ask).expect("a side is missing");
    let values = [bbo.update_id, bid.price.mantissa, bid.qty.mantissa, ask.price.mantissa, ask.qty.mantissa];
    assert_eq!(values, quote.values);
}
