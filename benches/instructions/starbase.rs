//! One transaction a datagram, through the sequencer, the order-level book and the publisher.

use std::time::Duration;

use anyhow::ensure;
use spinfeed::internals::sim::starbase::{self as sim, Datagram, Exchange, Listing, Stream};
use spinfeed::internals::venue::starbase::codec::Message;
use spinfeed::internals::venue::starbase::wire::Packet;
use spinfeed::internals::venue::starbase::{Now, Options, Source, Starbase};

use crate::Meter;

const START_NS: i64 = 1_800_000_000_000_000_000;
const STEP_NS: u64 = 1_000_000;
/// Two snapshot cycles, after which the book is live.
const OPENING_STEPS: u64 = 500;
const STEPS: u64 = 4_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Put,
    Delete,
    /// An aggressor's summary, its trades, and the changes to the orders that it met.
    Match,
    /// Any datagram that the other side has already brought.
    SecondCopy,
}

pub fn handle(kind: Kind, meter: &mut Meter) -> anyhow::Result<()> {
    let listings = vec![Listing::perpetual(1, "BTC-PERPETUAL")];
    let mut exchange = Exchange::new(&sim::Options { listings, depth: 100, ..Default::default() }, START_NS);
    let options = Options {
        patterns: vec![],
        max_orders: 4_096,
        max_instruments: 64,
        gap_wait: Duration::from_millis(1),
    };
    let (mut feed, mut publisher) = (Starbase::new(options), crate::publisher()?);
    feed.add_channel(0, 0);
    let mut end_seq = 0;
    for step in 1..=OPENING_STEPS + STEPS {
        let monotonic_ns = step * STEP_NS;
        exchange.advance(START_NS + monotonic_ns as i64);
        while let Some(datagram) = exchange.pop_datagram() {
            let source = match datagram.stream {
                Stream::Incremental => Source::Incremental(datagram.side),
                Stream::Snapshot => Source::Snapshot(datagram.side),
            };
            meter.run(kind_of(&datagram, &mut end_seq) == Some(kind) && step > OPENING_STEPS, &mut || {
                let now = Now { monotonic_ns, recv_ns: publisher.begin_read(None) };
                feed.on_datagram(0, source, &datagram.bytes, now, &mut publisher);
                while feed.is_busy() && feed.resume(now, &mut publisher, drop) > 0 {}
            });
        }
        ensure!(step < OPENING_STEPS || feed.counters(0).live_books == 1, "{:?}", feed.counters(0));
    }
    Ok(())
}

/// Either side may come first. `end_seq` follows the furthest that they have got.
fn kind_of(datagram: &Datagram, end_seq: &mut i64) -> Option<Kind> {
    let packet = Packet::parse(&datagram.bytes).filter(|_| datagram.stream == Stream::Incremental)?;
    let messages = Vec::from_iter(packet.frames().filter_map(|(_, frame)| frame.decode().ok()));
    let seen_below = std::mem::replace(end_seq, packet.end_seq().max(*end_seq));
    match messages[..] {
        _ if packet.end_seq() <= seen_below => Some(Kind::SecondCopy),
        _ if packet.header.seq_num < seen_below => None,
        [Message::BidPut(_) | Message::AskPut(_)] => Some(Kind::Put),
        [Message::BidDelete(_) | Message::AskDelete(_)] => Some(Kind::Delete),
        [Message::TradeSummary(_), ..] => Some(Kind::Match),
        _ => None,
    }
}
