use std::collections::BTreeMap;

use super::*;
use crate::sim::binance::{Schema, encode};

/// A client's view of one symbol, which checks every message against the others.
struct Follower {
    sides: [BTreeMap<i64, i64>; 2],
    update_id: i64,
    last_trade_id: i64,
    quote: [Level; 2],
    longest_trade_frame: usize,
    depth20_mismatches: usize,
}

impl Follower {
    fn new(snapshot: &Snapshot) -> Self {
        let side = |levels: &Vec<Level>| levels.iter().map(|level| (level.price, level.qty)).collect();
        Self {
            sides: [&snapshot.bids, &snapshot.asks].map(side),
            update_id: snapshot.update_id,
            last_trade_id: snapshot.last_trade_id,
            quote: [snapshot.bids[0], snapshot.asks[0]],
            longest_trade_frame: 0,
            depth20_mismatches: 0,
        }
    }

    fn top(&self, count: usize) -> [Vec<Level>; 2] {
        let level = |(&price, &qty): (&i64, &i64)| Level { price, qty };
        let [bids, asks] = &self.sides;
        [bids.iter().rev().take(count).map(level).collect(), asks.iter().take(count).map(level).collect()]
    }

    fn follow(&mut self, event: Event<'_>) {
        match event.body {
            Body::Trades(trades) => {
                self.longest_trade_frame = self.longest_trade_frame.max(trades.len());
                assert_eq!(trades[0].price, self.quote[usize::from(!trades[0].buyer_is_maker)].price);
                for trade in trades {
                    self.last_trade_id += 1;
                    assert_eq!(trade.id, self.last_trade_id);
                    assert!(trade.qty > 0 && trade.qty % event.listing.step == 0);
                }
            }
            Body::Quote { bid, ask, .. } => {
                assert!(0 < bid.price && bid.price < ask.price && bid.price % event.listing.tick == 0);
                self.quote = [bid, ask];
            }
            Body::Depth20 { update_id, bids, asks } => {
                assert_eq!(update_id, self.update_id);
                self.depth20_mismatches += usize::from(self.top(20) != [bids, asks]);
            }
            Body::Diff { first_id, last_id, bids, asks } => {
                assert!((first_id..=last_id).contains(&(self.update_id + 1)));
                self.update_id = last_id;
                for (side, levels) in self.sides.iter_mut().zip([bids, asks]) {
                    side.extend(levels.iter().map(|level| (level.price, level.qty)));
                    side.retain(|_, qty| *qty != 0);
                }
            }
        }
    }
}

#[test]
fn streams_agree_with_each_other_and_with_a_snapshot_inside_a_diff() {
    for (seed, depth) in [(1, 2), (2, 30), (3, 100)] {
        let mut market = Market::new(seed, Listing::many(14), depth);
        for symbol in 0..14 {
            market.step(symbol, 0, &mut |_| {});
            let mut client = Follower::new(&market.snapshot(symbol, depth));
            for round in 0..150 {
                for _ in 0..=round % 7 {
                    market.step(symbol, 0, &mut |event| client.follow(event));
                }
                market.flush_diff(symbol, 0, &mut |event| client.follow(event));
                market.flush_depth20(symbol, 0, &mut |event| client.follow(event));
                let truth = market.snapshot(symbol, usize::MAX);
                assert!(truth.bids.len() <= depth && truth.asks.len() <= depth);
                assert_eq!(client.quote, [truth.bids[0], truth.asks[0]]);
                assert_eq!(client.top(usize::MAX), [truth.bids, truth.asks]);
            }
            assert_eq!(client.depth20_mismatches, 0);
            assert!(client.longest_trade_frame > 1);
        }
    }
}

#[test]
fn the_seed_decides_every_byte() {
    let bytes = |seed| {
        let (mut market, mut out) = (Market::new(seed, Listing::many(1), 20), Vec::new());
        (0..100).for_each(|time_us| market.step(0, time_us, &mut |e| encode(&e, Schema::Current, &mut out)));
        out
    };
    assert_eq!(bytes(7), bytes(7));
    assert_ne!(bytes(7), bytes(8));
}

#[test]
fn a_cheap_symbol_keeps_positive_prices_near_its_opening() {
    let mut market = Market::new(1, vec![Listing::named("shibusdt")], 5000);
    (0..100_000).for_each(|_| market.step(0, 0, &mut |_| {}));
    let truth = market.snapshot(0, usize::MAX);
    assert!(truth.bids.iter().all(|level| level.price > 0));
    assert!((1_500..2_000).contains(&truth.bids[0].price), "{:?}", truth.bids[0]);
}

#[test]
fn a_crossing_bid_is_in_sequence_and_then_withdrawn() {
    let mut market = Market::new(1, Listing::many(1), 30);
    let mut client = Follower::new(&market.snapshot(0, 30));
    market.cross(0, 0, &mut |event| client.follow(event));
    let [bids, asks] = client.top(1);
    assert!(bids[0].price > asks[0].price);
    market.flush_diff(0, 0, &mut |event| client.follow(event));
    assert_eq!(client.top(99)[0], market.snapshot(0, 99).bids);
}

#[test]
fn a_corrupt_level_shows_only_against_depth20() {
    let mut market = Market::new(1, Listing::many(1), 30);
    let mut client = Follower::new(&market.snapshot(0, 30));
    market.corrupt(0, 0, &mut |event| client.follow(event));
    assert_eq!(client.depth20_mismatches, 1);
    assert_eq!(client.top(1), client.quote.map(|level| vec![level]));
}

#[test]
fn changed_exponents_keep_the_values() {
    let mut market = Market::new(1, Listing::many(1), 2);
    let best = |market: &Market| {
        let truth = market.snapshot(0, 1);
        truth.listing.price_text(truth.bids[0].price)
    };
    assert_eq!(best(&market), "67250.00000000");
    market.change_exponents(0);
    assert_eq!(best(&market), "67250.000000000");
    market.change_exponents(0);
    assert_eq!(best(&market), "67250.00000000");
}

/// Runs `change` and some ordinary steps, and holds a client's book against the true one.
fn assert_followed(
    market: &mut Market,
    client: &mut Follower,
    change: impl FnOnce(&mut Market, &mut Follower),
) {
    change(market, client);
    (0..5).for_each(|_| market.step(0, 0, &mut |event| client.follow(event)));
    market.flush_diff(0, 0, &mut |event| client.follow(event));
    let truth = market.snapshot(0, usize::MAX);
    assert_eq!(client.quote, [truth.bids[0], truth.asks[0]]);
    assert_eq!(client.top(usize::MAX), [truth.bids, truth.asks]);
}

#[test]
fn a_tick_changes_and_changes_back_with_the_streams_in_step() {
    for (name, ticks) in [("BTCUSDT", [500_000, 1_000_000]), ("SHIBUSDT", [2, 1])] {
        let mut market = Market::new(1, vec![Listing::named(name)], 30);
        let mut client = Follower::new(&market.snapshot(0, 30));
        let opening_bid = client.quote[0].price;
        for tick in ticks.repeat(10) {
            assert_followed(&mut market, &mut client, |market, client| {
                market.change_tick(0, 0, &mut |event| client.follow(event));
            });
            assert_eq!(market.listing(0).tick, tick);
            assert!((client.quote[0].price - opening_bid).abs() < opening_bid / 20);
        }
    }
}

#[test]
fn a_rising_price_leaves_the_first_book_behind_with_the_streams_in_step() {
    for depth in [2, 30] {
        let mut market = Market::new(1, Listing::many(1), depth);
        let first = market.snapshot(0, depth);
        let mut client = Follower::new(&first);
        for _ in 0..200 {
            assert_followed(&mut market, &mut client, |market, client| {
                market.rise(0, 0, &mut |event| client.follow(event));
            });
        }
        assert!(client.quote[0].price > first.asks[depth - 1].price);
    }
}
