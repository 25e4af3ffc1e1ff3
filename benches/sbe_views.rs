//! Generated views against hand-written loads, on the simulator's Binance messages.
//!
//! Both sides make the same checks and read every field. With valgrind installed, instructions are counted too.
//!
//!     cargo bench --bench sbe_views

#[path = "support/stats.rs"]
mod stats;

use std::hint::black_box;
use std::process::Command;
use std::time::Instant;

use spinfeed::internals::feed::Stream;
use spinfeed::internals::sim::binance::market::{Event, Market};
use spinfeed::internals::sim::binance::{Listing, Schema, encode, stream_suffix};
use stats::{Samples, Target, paired_ratios, shuffled_rounds};

const MESSAGES: usize = 200;
const ROUNDS: usize = 201;
const PASSES_PER_ROUND: usize = 100;
const COUNT_FLAG: &str = "--passes";

/// Gives the sum of a message's values, or `None` if it is malformed.
type Reader = fn(&[u8]) -> Option<i64>;

/// Each stream's generated reader, then its hand-written one.
const CASES: [(Stream, [Reader; 2]); 3] = [
    (Stream::BestBidAsk, [generated::quote, by_hand::quote]),
    (Stream::Trade, [generated::trades, by_hand::trades]),
    (Stream::Depth, [generated::diff, by_hand::diff]),
];

fn main() {
    let arguments: Vec<_> = std::env::args().skip_while(|word| word != COUNT_FLAG).skip(1).collect();
    if let [case, side, passes] = &Vec::from_iter(arguments.iter().map(|word| word.parse().unwrap()))[..] {
        let (stream, readers): (Stream, [Reader; 2]) = CASES[*case];
        black_box(read_all(readers[*side], &messages(stream), *passes));
        return;
    }
    for (case, (stream, readers)) in CASES.into_iter().enumerate() {
        let (name, messages) = (stream_suffix(stream), messages(stream));
        check_agreement(readers, &messages);
        let times_ns = shuffled_rounds(2, ROUNDS, |side| {
            let started = Instant::now();
            black_box(read_all(readers[side], &messages, PASSES_PER_ROUND));
            started.elapsed().as_nanos() as f64 / (PASSES_PER_ROUND * MESSAGES) as f64
        });
        let [generated, by_hand] = [0, 1].map(|side| Samples::from_iter(times_ns[side].clone()).median());
        println!("{name}: {generated:.2} ns a message generated, {by_hand:.2} ns by hand");
        Target::AtMost(1.1).report("  time, generated ÷ by hand", &paired_ratios(&times_ns[0], &times_ns[1]));
        match [0, 1].map(|side| instructions_per_message(case, side)) {
            [Some(generated), Some(by_hand)] => {
                println!("  instructions a message: {generated:.1} generated, {by_hand:.1} by hand");
            }
            _ => println!("  instructions are not counted, because valgrind did not run"),
        }
    }
}

fn messages(stream: Stream) -> Vec<Vec<u8>> {
    let (mut market, mut messages) = (Market::new(1, Listing::many(1), 90), Vec::new());
    while messages.len() < MESSAGES {
        let mut keep = |event: Event<'_>| {
            if event.stream() == stream {
                encode(&event, Schema::Current, messages.push_mut(Vec::new()));
            }
        };
        (0..16).for_each(|time_us| market.step(0, time_us, &mut keep));
        market.flush_diff(0, 16, &mut keep);
    }
    messages.truncate(MESSAGES);
    messages
}

/// Neither side may be quick by checking less: they must agree on every truncation and on a change to any byte.
fn check_agreement([generated, by_hand]: [Reader; 2], messages: &[Vec<u8>]) {
    for message in messages {
        assert!(generated(message).is_some_and(|sum| by_hand(message) == Some(sum)));
        for at in 0..message.len() {
            assert_eq!((generated(&message[..at]), by_hand(&message[..at])), (None, None));
            for byte in [0, 1, 0xFF] {
                let changed = [&message[..at], &[byte], &message[at + 1..]].concat();
                assert_eq!(generated(&changed), by_hand(&changed));
            }
        }
    }
}

#[inline(never)]
fn read_all(reader: Reader, messages: &[Vec<u8>], passes: usize) -> i64 {
    let reader = black_box(reader);
    (0..passes).flat_map(|_| messages).fold(0, |sum, message| sum ^ reader(message).unwrap())
}

/// From the difference between two runs of this program, which leaves out its start-up.
fn instructions_per_message(case: usize, side: usize) -> Option<f64> {
    let count = |passes: usize| {
        let output = Command::new("valgrind")
            .args(["--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=/dev/null"])
            .arg(std::env::current_exe().ok()?)
            .arg(COUNT_FLAG)
            .args([case, side, passes].map(|number| number.to_string()))
            .output()
            .ok()?;
        let report = String::from_utf8(output.stderr).ok()?;
        report.split_once("refs:")?.1.lines().next()?.trim().replace(',', "").parse::<f64>().ok()
    };
    Some((count(200)? - count(100)?) / (100 * MESSAGES) as f64)
}

#[inline(always)]
fn sum<const N: usize>(values: [i64; N]) -> i64 {
    values.into_iter().fold(0, i64::wrapping_add)
}

mod generated {
    use spinfeed::internals::venue::binance::codec_generated::*;

    use super::sum;

    pub fn quote(bytes: &[u8]) -> Option<i64> {
        let quote = BestBidAskStreamEvent::decode(bytes).ok()?;
        let scales = sum([quote.price_exponent().into(), quote.qty_exponent().into()]);
        let top = sum([quote.bid_price(), quote.bid_qty(), quote.ask_price(), quote.ask_qty()]);
        Some(sum([quote.event_time(), quote.book_update_id(), scales, top, quote.symbol().len() as i64]))
    }

    pub fn trades(bytes: &[u8]) -> Option<i64> {
        let event = TradesStreamEvent::decode(bytes).ok()?;
        let scales = sum([event.price_exponent().into(), event.qty_exponent().into()]);
        let mut total = sum([event.event_time(), event.transact_time(), scales, event.symbol().len() as i64]);
        for trade in event.trades() {
            let is_sell = trade.is_buyer_maker() == BoolEnum::True;
            total = sum([total, trade.id(), trade.price(), trade.qty(), is_sell.into()]);
        }
        Some(total)
    }

    pub fn diff(bytes: &[u8]) -> Option<i64> {
        let diff = DepthDiffStreamEvent::decode(bytes).ok()?;
        let scales = sum([diff.price_exponent().into(), diff.qty_exponent().into()]);
        let ids = sum([diff.first_book_update_id(), diff.last_book_update_id()]);
        let mut total = sum([diff.event_time(), ids, scales, diff.symbol().len() as i64]);
        for level in diff.bids() {
            total = sum([total, level.price(), level.qty()]);
        }
        for level in diff.asks() {
            total = sum([total, level.price(), level.qty()]);
        }
        Some(total)
    }
}

/// Fixed offsets into arrays, so that each load is one instruction. Longer blocks are accepted, as SBE requires.
mod by_hand {
    use super::sum;

    pub fn quote(bytes: &[u8]) -> Option<i64> {
        let (root, rest) = root::<50>(bytes, 10_001)?;
        let top = sum([long(root, 18), long(root, 26), long(root, 34), long(root, 42)]);
        Some(sum([long(root, 0), long(root, 8), scales(root, 16), top, symbol(rest)?.len() as i64]))
    }

    pub fn trades(bytes: &[u8]) -> Option<i64> {
        let (root, rest) = root::<18>(bytes, 10_000)?;
        let (&[s0, s1, c0, c1, c2, c3], rest) = rest.split_first_chunk()?;
        let (trades, rest) = entries::<25>(rest, [s0, s1], u32::from_le_bytes([c0, c1, c2, c3]) as usize)?;
        let mut total = sum([long(root, 0), long(root, 8), scales(root, 16), symbol(rest)?.len() as i64]);
        for trade in trades {
            total = sum([total, long(trade, 0), long(trade, 8), long(trade, 16), (trade[24] == 1).into()]);
        }
        Some(total)
    }

    pub fn diff(bytes: &[u8]) -> Option<i64> {
        let (root, rest) = root::<26>(bytes, 10_003)?;
        let (bids, rest) = levels(rest)?;
        let (asks, rest) = levels(rest)?;
        let ids = sum([long(root, 8), long(root, 16)]);
        let mut total = sum([long(root, 0), ids, scales(root, 24), symbol(rest)?.len() as i64]);
        for level in bids {
            total = sum([total, long(level, 0), long(level, 8)]);
        }
        for level in asks {
            total = sum([total, long(level, 0), long(level, 8)]);
        }
        Some(total)
    }

    #[inline(always)]
    fn root<const N: usize>(bytes: &[u8], template_id: u16) -> Option<(&[u8; N], &[u8])> {
        let (header, rest) = bytes.split_first_chunk::<8>()?;
        let word = |at: usize| u16::from_le_bytes([header[at], header[at + 1]]);
        if word(2) != template_id || word(4) != 1 {
            return None;
        }
        let (root, rest) = rest.split_at_checked(word(0).into())?;
        Some((root.first_chunk()?, rest))
    }

    #[inline(always)]
    fn levels(bytes: &[u8]) -> Option<(impl Iterator<Item = &[u8; 16]>, &[u8])> {
        let (&[s0, s1, c0, c1], rest) = bytes.split_first_chunk()?;
        entries(rest, [s0, s1], u16::from_le_bytes([c0, c1]).into())
    }

    /// Steps by splitting, since `chunks_exact` would divide.
    #[inline(always)]
    fn entries<const N: usize>(
        bytes: &[u8],
        stride: [u8; 2],
        count: usize,
    ) -> Option<(impl Iterator<Item = &[u8; N]>, &[u8])> {
        let stride = usize::from(u16::from_le_bytes(stride));
        let (mut left, rest) =
            bytes.split_at_checked(stride * count).filter(|_| stride >= N || count == 0)?;
        let entries = std::iter::from_fn(move || {
            let entry;
            (entry, left) = left.split_at_checked(stride)?;
            entry.first_chunk()
        });
        Some((entries, rest))
    }

    #[inline(always)]
    fn symbol(bytes: &[u8]) -> Option<&[u8]> {
        let (&length, rest) = bytes.split_first()?;
        rest.get(..length.into())
    }

    #[inline(always)]
    fn scales<const N: usize>(block: &[u8; N], at: usize) -> i64 {
        i64::from(block[at].cast_signed()) + i64::from(block[at + 1].cast_signed())
    }

    #[inline(always)]
    fn long<const N: usize>(block: &[u8; N], at: usize) -> i64 {
        i64::from_le_bytes(block[at..at + 8].try_into().unwrap())
    }
}
