//! Books whose prices move, and how they share the REST budget.

use spinfeed::internals::feed::{HeldBack, Hold, LogEvent, Purpose, Settings, Stream};
use spinfeed::internals::sim::websocket::market::{Body, Event};
use spinfeed::market::InstrumentId;
use spinfeed::market::Reason::*;
use spinfeed::market::State::*;

use crate::dialects::binance::World;
use crate::model::settings;

/// Books of 300 levels, all live from snapshots of 100.
fn shallow(symbols: usize) -> World {
    let mut world = World::new(1, symbols, 300, &Settings { snapshot_depth: Some(100), ..settings() });
    (world.turn_ms, world.venue.changes_per_second) = (20, 20);
    world.run_until_live();
    world.reader.forget_statuses();
    world
}

fn depths_since(world: &World, first: usize) -> Vec<u32> {
    world.venue.requests[first..].iter().map(|(_, request)| request.depth).collect()
}

#[test]
fn a_drifting_book_stays_live_whether_rest_is_ahead_or_behind_its_diffs() {
    for (lag_ms, snapshot_ms, rest_lag_ms) in
        [(0, [10, 10], 0), (700, [0, 0], 0), (0, [0, 900], 0), (0, [0, 0], 1000)]
    {
        let mut world = shallow(1);
        (world.venue.connections[0].lag_ms, world.venue.snapshot_ms) = (lag_ms, snapshot_ms);
        world.venue.rest_lag_ms = rest_lag_ms;
        for _ in 0..400 {
            world.venue.rise(0, 1);
            world.run(100);
        }
        world.assert_converges();
        assert!(world.reader.has_seen_no_status(), "{:?}", world.statuses(0));
        assert!((5..16).contains(&world.counters().snapshot_merges), "{:?}", world.counters());
        assert_eq!(world.counters().queued_bytes, 0);
    }
}

#[test]
fn a_reader_that_joins_late_learns_where_the_complete_part_ends() {
    let mut world = shallow(1);
    world.assert_converges();
    let told = world.reader.symbols[0].complete_to;
    world.reader.symbols[0].complete_to = [None; 2];
    world.ask_for_book(0);
    world.run(2000);
    assert!(told.iter().all(Option::is_some) && world.reader.symbols[0].complete_to == told);
}

#[test]
fn the_table_shows_no_level_beyond_the_complete_range() {
    let mut world = World::new(1, 1, 30, &Settings { snapshot_depth: Some(4), ..settings() });
    for _ in 0..300 {
        world.run(50);
        let symbol = &world.reader.symbols[0];
        if symbol.state == Live {
            let (bids, _) = &world.sink.tops[&InstrumentId(0)];
            let truth =
                world.venue.history[&(0, symbol.update_id)].bids.iter().map(|level| (level.price, level.qty));
            assert!(!bids.is_empty() && truth.take(bids.len()).eq(bids.iter().copied()));
        }
    }
}

#[test]
fn after_an_outage_every_book_comes_back_shallow_and_is_then_deepened() {
    let mut world = World::new(1, 30, 1100, &settings());
    (world.turn_ms, world.venue.changes_per_second) = (100, 10);
    world.run_until_live();
    for _ in 0..2 {
        let before = world.venue.requests.len();
        world.venue.cut(0);
        world.turn();
        (0..30).for_each(|symbol| world.venue.change(symbol));
        world.run_until("the outage", |world| !world.reader.is_all_live());
        assert!(world.run_until_live() < 15_000);
        assert!(depths_since(&world, before).contains(&100) || depths_since(&world, before).contains(&500));
    }
    world.reader.forget_statuses();
    world.run(150_000);
    assert!(world.reader.symbols.iter().all(|symbol| symbol.complete_levels() > 900));
    assert!((0..30).flat_map(|at| world.statuses(at)).all(|(state, _)| *state == Live));
}

#[test]
fn the_book_nearest_to_its_limit_is_served_first_and_the_wait_is_logged() {
    let mut world = World::new(
        1,
        3,
        300,
        &Settings { snapshot_depth: Some(100), rest_weight_per_minute: 35, ..settings() },
    );
    (world.turn_ms, world.venue.changes_per_second) = (100, 1);
    world.run_until_live();
    [(0, 50), (1, 70), (2, 60)].into_iter().for_each(|(symbol, levels)| world.venue.rise(symbol, levels));
    world.run(65_000);
    let extensions = world.venue.requests.iter().filter(|(_, request)| request.purpose == Purpose::Extension);
    assert_eq!(Vec::from_iter(extensions.map(|(_, request)| request.symbol)), [1, 2, 0]);
    assert!(world.log.contains(&LogEvent::HeldBack { what: HeldBack::Snapshots, hold: Hold::Budget }));
}

#[test]
fn a_request_that_hangs_delays_no_other_book() {
    let mut world = World::with(1, 20, 4, &settings(), |venue| venue.hanging = vec![0, 1, 2]);
    let waited_ms =
        world.run_until("the others", |world| world.reader.symbols[3..].iter().all(|it| it.state == Live));
    assert!(waited_ms < 2000, "{waited_ms}");
    world.venue.hanging.clear();
    world.assert_converges();
}

#[test]
fn a_book_that_differs_from_its_next_snapshot_is_not_passed_over_in_silence() {
    let mut world = World::new(
        1,
        1,
        300,
        &Settings { streams: vec![Stream::Depth], snapshot_depth: Some(100), ..settings() },
    );
    world.venue.changes_per_second = 0;
    world.run_until_live();
    world.venue.rise(0, 38);
    world.run(100);
    world.reader.checks_books = false;
    world.venue.act(0, |market, time_us, mut emit| market.corrupt(0, time_us, &mut emit));
    world.venue.rise(0, 4);
    world.run(1000);
    assert_eq!(world.statuses(0)[2..], [(Stale, Mismatch), (Syncing, Resynchronizing), (Live, Synchronized)]);
}

#[test]
fn a_depth20_that_never_agrees_is_named_once_and_its_check_can_be_turned_off() {
    for checks_top20 in [true, false] {
        let streams = vec![Stream::Depth, Stream::Depth20];
        let mut world = World::live(&Settings { streams, checks_top20, ..settings() });
        world.venue.changes_per_second = 0;
        for _ in 0..100 {
            world.venue.act(1, |market, time_us, mut emit| {
                market.step(1, time_us, &mut |_| {});
                let mut book = market.snapshot(1, 20);
                book.asks[10].qty += 1;
                let body = Body::Depth20 { update_id: book.update_id, bids: &book.bids, asks: &book.asks };
                emit(Event { symbol: 1, listing: &book.listing, time_us, body });
                market.flush_diff(1, time_us, &mut emit);
            });
            world.run(100);
        }
        let named =
            world.log.iter().filter(|event| **event == LogEvent::CrossCheckKeepsFailing { symbol: 1 });
        assert_eq!((named.count(), world.statuses(1).is_empty()), (checks_top20.into(), !checks_top20));
    }
}
