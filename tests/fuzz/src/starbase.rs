//! Starbase market data: one channel's datagrams from every source, on a made-up clock.

use std::time::Duration;

use spinfeed::internals::emit::{BookForm, MemorySink};
use spinfeed::internals::sim::starbase::{self as sim, Exchange, Listing, Stream};
use spinfeed::internals::venue::starbase::{Now, Options, Source, Starbase};
use spinfeed::market::{InstrumentId, Record};

use crate::records::Strategy;
use crate::{Target, join, parts};

/// Each part is an action and its bytes.
pub const MARKET_DATA: Target =
    Target { name: "starbase", run: |input| drop(play(input)), seeds: || (1..=3).map(session).collect() };

const SOURCES: [Source; 5] = [
    Source::Incremental(0),
    Source::Incremental(1),
    Source::Snapshot(0),
    Source::Snapshot(1),
    Source::Gateway,
];
const WAIT: u8 = 5;
const REFRESH: u8 = 6;
const START_NS: i64 = 1_800_000_000_000_000_000;
/// A gap keeps the protocol busy until time passes, so it cannot be run until it rests.
const TURNS_PER_ACTION: usize = 8;

pub fn sample_records() -> Vec<Record> {
    let (feed, sink) = play(&session(1));
    assert!(feed.counters(0).live_books > 0, "the seed no longer reaches live books");
    sink.records
}

fn play(input: &[u8]) -> (Starbase, MemorySink) {
    let options =
        Options { patterns: vec![], max_orders: 64, max_instruments: 4, gap_wait: Duration::from_millis(1) };
    let (mut feed, mut sink, mut strategy) =
        (Starbase::new(options), MemorySink::default(), Strategy::default());
    feed.add_channel(1, 0);
    let (mut now, mut is_refreshing) = (Now { monotonic_ns: 0, recv_ns: START_NS }, false);
    for part in parts(input) {
        let Some((&action, bytes)) = part.split_first() else { continue };
        let choice = bytes.first().copied().unwrap_or_default();
        match action % 8 {
            WAIT => {
                now.monotonic_ns += 100_000 << (choice % 24);
                now.recv_ns = START_NS + now.monotonic_ns as i64;
                feed.check_timeouts(now, &mut sink);
            }
            REFRESH if !is_refreshing => {
                let form = if choice & 1 == 0 { BookForm::Levels } else { BookForm::Orders };
                feed.begin_refresh(InstrumentId((choice >> 1).into()), form, now.recv_ns);
            }
            source => SOURCES
                .get(usize::from(source))
                .into_iter()
                .for_each(|&source| feed.on_datagram(0, source, bytes, now, &mut sink)),
        }
        is_refreshing = feed.continue_refresh(1, &mut sink);
        for _ in 0..TURNS_PER_ACTION {
            feed.resume(now, &mut sink, drop);
        }
        while feed.pop_log_event().is_some() {}
        strategy.check(&sink);
    }
    feed.flush(now, &mut sink);
    (feed, sink)
}

/// Two books, from their snapshots on. Side B brings only what side A is made to lose.
fn session(seed: u64) -> Vec<u8> {
    let listings = vec![Listing::perpetual(1, "BTC-PERPETUAL"), Listing::perpetual(2, "ETH-PERPETUAL")];
    let snapshot_interval = Duration::from_millis(20);
    let options =
        sim::Options { seed, listings, depth: 3, rate: 500, snapshot_interval, ..Default::default() };
    let (mut exchange, mut script) = (Exchange::new(&options, START_NS), Vec::new());
    for step in 1..=8 {
        exchange.advance(START_NS + step * 6_400_000);
        script.push(vec![WAIT, 6]);
        while let Some(datagram) = exchange.pop_datagram() {
            let source = datagram.side as u8 + if datagram.stream == Stream::Snapshot { 2 } else { 0 };
            script.extend(
                (datagram.side == usize::from(step == 7)).then(|| [&[source], &datagram.bytes[..]].concat()),
            );
        }
    }
    script.extend([vec![REFRESH, 0], vec![WAIT, 0], vec![REFRESH, 1]]);
    join(script)
}
