//! Bytes that are short, old, impossible or random.

use spinfeed::internals::sim::starbase::{self as sim, Exchange, Stream};
use spinfeed::internals::venue::starbase::{LogEvent, Source};
use spinfeed::market::Side;

use crate::packets::{INCREMENTAL, Message, definition, put, reduce, trade, transaction};
use crate::script::{A, B, GAP_WAIT, MILLISECOND, NOTHING, Script, UNIT, X, bid, options, trades};

#[test]
fn a_message_that_should_have_changed_a_book_makes_that_book_stale() {
    let mut script = Script::live(0);
    let cases = [
        bid(2, 99, 1).cut_to(32).version(0),
        bid(2, 99, 1).cut_to(16),
        bid(2, 99, 0),
        bid(2, 99, -1),
        put(X, Side::Sell, 2, i64::MIN, 1, 2),
        reduce(X, Side::Buy, 1, -1),
        definition(X, "X", 0).cut_to(256),
        definition(X, "X", 0).cut_to(260).bytes(&[16, 0, 255, 255]),
        definition(X, "", 0),
    ];
    for (message, seq) in cases.into_iter().zip(100..) {
        script.send(A, seq, std::slice::from_ref(&message));
        assert_eq!(script.heard(), ["X stale undecodable"], "{message:?}");
        assert_eq!(script.counters().malformed_messages, seq as u64 - 99);
        script.snapshot(X, seq - 1, []);
        assert_eq!(script.heard(), NOTHING, "that snapshot lacks the change");
        script.snapshot(X, seq, [bid(1, 100, 5)]);
        assert_eq!(script.statuses(), ["X live synchronized"]);
    }
    assert_eq!(script.log_events()[0], LogEvent::Malformed { template: 20, version: 0, bytes: 48 });
}

#[test]
fn a_change_that_names_no_book_makes_them_all_stale() {
    let mut script = Script::live(0);
    script.send(A, 100, &[bid(2, 99, 1).cut_to(8)]);
    assert_eq!(script.heard(), ["X stale undecodable 1", "Y stale undecodable 1"]);
}

#[test]
fn half_a_transaction_derives_no_depth() {
    let mut script = Script::live(0);
    script.send(A, 100, &transaction([bid(2, 99, 1), bid(3, 99, 1).cut_to(32), bid(4, 99, 1)]));
    assert_eq!(script.heard(), ["X stale undecodable", "X put 2 1@99."]);
}

#[test]
fn a_level_whose_total_overflows_is_refused() {
    let mut script = Script::live(0);
    script.send(A, 100, &[bid(2, 100, i64::MAX)]);
    assert_eq!(script.statuses(), ["X stale mismatch"]);
}

#[test]
fn other_messages_cost_only_themselves() {
    let mut script = Script::live(0);
    let mark_with_index_price = Message::new(14).longs([X, 1, 2, 3, 4]).version(1);
    let summary_with_volatility = Message::new(30).longs([X, 1, 2, 3, 4, 5, 6, 7]).version(0);
    let short_trade = trade(X, 1, 1, UNIT, 1).cut_to(24);
    script.send(A, 100, &[mark_with_index_price, summary_with_volatility, short_trade]);
    assert_eq!(script.heard(), ["X live trade_gap 1"; 2]);
    assert_eq!(script.counters().malformed_messages, 3);
}

#[test]
fn a_snapshot_with_an_unreadable_order_is_not_used() {
    let mut script = Script::new(options(), 0);
    script.send(A, 100, &[]);
    script.snapshot(X, 99, [bid(1, 100, 5), bid(2, 99, 1).cut_to(32)]);
    script.snapshot(X, 99, [bid(1, 100, 5), bid(2, 99, 0)]);
    assert_eq!((script.statuses(), script.feed.order_count()), (vec!["X syncing starting".to_owned()], 0));
}

#[test]
fn what_a_cut_datagram_hides_is_a_hole_that_the_other_side_fills() {
    let mut script = Script::live(0);
    for (length, seq) in (0..24 + 2 * 64).zip((100..).step_by(2)) {
        let whole = script.packet(INCREMENTAL, seq, &trades(seq..seq + 2));
        script.deliver(Source::Incremental(A), &whole[..length]);
        script.deliver(Source::Incremental(B), &whole);
    }
    assert_eq!(script.trade_ids(), Vec::from_iter(100..404));
    assert_eq!((script.statuses(), script.counters().malformed_packets), (vec![], 152));
}

#[test]
fn an_impossible_length_on_both_sides_makes_the_books_stale() {
    for length in [0u16, 15, 57, u16::MAX] {
        let mut script = Script::live(0);
        let mut datagram = script.packet(INCREMENTAL, 100, &[bid(2, 99, 1)]);
        datagram[24..26].copy_from_slice(&length.to_le_bytes());
        [A, B].into_iter().for_each(|side| script.deliver(Source::Incremental(side), &datagram));
        script.wait(GAP_WAIT);
        assert_eq!(script.heard(), ["X stale gap", "Y stale gap"]);
    }
}

/// Overflow checks are on in tests, so this also finds arithmetic on unchecked values.
#[test]
fn damaged_traffic_never_panics_and_the_books_return_when_it_ends() {
    const EXTREMES: [i64; 6] = [i64::MIN, i64::MAX, -1, 0, (1 << 62) - 2, 1 << 40];
    for seed in 0..crate::world::seeds(8) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut script = Script::new(
            spinfeed::internals::venue::starbase::Options { max_instruments: 4096, ..options() },
            1,
        );
        let listings = sim::Listing::many(2);
        let settings = sim::Options { seed, listings, depth: 4, ..sim::Options::default() };
        let mut exchange = Exchange::new(&settings, script.now_ns);
        for turn in 0..18_000 {
            exchange.set_paused(turn > 3000);
            exchange.advance(script.now_ns);
            while let Some(sim::Datagram { stream, side, mut bytes, .. }) = exchange.pop_datagram() {
                let mut source = if stream == Stream::Snapshot {
                    Source::Snapshot(side)
                } else {
                    Source::Incremental(side)
                };
                let at = rng.usize(..bytes.len());
                match if turn < 3000 { rng.u8(..100) } else { u8::MAX } {
                    0 => bytes.truncate(at),
                    1 => bytes[at] = rng.u8(..),
                    2 => {
                        bytes[at / 8 * 8..][..8].copy_from_slice(&rng.choice(EXTREMES).unwrap().to_le_bytes())
                    }
                    3 => rng.fill(&mut bytes[at..]),
                    4 => (source, bytes[20]) = (Source::Gateway, rng.u8(..8)),
                    _ => {}
                }
                script.deliver(source, &bytes);
            }
            script.wait(MILLISECOND);
            script.sink.records.clear();
        }
        for listing in exchange.listings() {
            let (id, _) = script
                .sink
                .instruments
                .iter()
                .rfind(|(_, it)| it.symbol() == listing.name && it.venue_id() == Some(listing.id))
                .unwrap();
            let truth = exchange.truth(&listing.name);
            assert_eq!(
                script.sink.tops[id],
                (crate::model::levels(&truth.bids), crate::model::levels(&truth.asks)),
                "seed {seed}"
            );
        }
        assert!(
            script.counters().malformed_packets > 0 && script.counters().live_books >= 2,
            "seed {seed}: {:?}",
            script.counters()
        );
    }
}
