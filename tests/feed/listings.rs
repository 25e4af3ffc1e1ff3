//! Instruments that halt, reopen, are listed and delisted, and symbols that a reload adds or drops.

use spinfeed::internals::feed::{LogEvent, Settings, Stream};
use spinfeed::market::Reason::*;
use spinfeed::market::State::*;
use spinfeed::market::{InstrumentId, State};

use crate::dialects::binance::World;
use crate::model::{Health, settings};

/// A venue of `symbols`, of which the engine wants the first `wanted`, all live.
fn live_subset(symbols: usize, wanted: usize, settings: &Settings) -> World {
    let mut world = World::with(1, symbols, 4, settings, |venue| venue.wanted[wanted..].fill(false));
    world.run_until_live();
    world.reader.forget_statuses();
    world
}

#[test]
fn a_halted_symbol_is_closed_within_a_minute_costs_no_snapshot_and_reopens_at_its_first_data() {
    let mut world = World::live(&settings());
    world.venue.market.status_mut(1).is_halted = true;
    assert!(world.run_until("the halt", |world| !world.statuses(1).is_empty()) <= 60_100);
    assert_eq!(world.sink.instruments[&InstrumentId(1)].trading_status(), "HALT");
    let counters = world.counters();
    assert_eq!((counters.symbols, counters.symbols_closed, counters.symbols_live), (3, 1, 2));

    let before = world.venue.requests.len();
    world.venue.cut(0);
    world.run(40_000);
    assert!(world.venue.requests[before..].iter().all(|(_, request)| request.symbol != 1));
    assert_eq!(world.statuses(1), [(Closed, Halted)]);

    world.venue.market.status_mut(1).is_halted = false;
    assert!(world.run_until("the reopening", |world| world.reader.symbols[1].state == Live) < 1000);
    assert_eq!(world.statuses(1)[1..], [(Syncing, Resynchronizing), (Live, Synchronized)]);
    world.assert_converges();
}

#[test]
fn symbols_that_are_halted_at_the_start_take_no_share_of_the_budget() {
    let halt_most = |venue: &mut crate::model::Venue<_>| {
        (2..100).for_each(|at| venue.market.status_mut(at).is_halted = true)
    };
    let mut world = World::with(1, 100, 4, &settings(), halt_most);
    world.assert_converges();
    assert_eq!(
        Vec::from_iter(world.venue.requests.iter().map(|(_, it)| (it.symbol, it.depth))),
        [(0, 5000), (1, 5000)]
    );
    assert_eq!(world.statuses(99), [(Closed, Halted)]);
}

#[test]
fn a_delisted_symbol_is_unsubscribed_and_returns_under_its_id() {
    let mut world = World::live(&settings());
    world.venue.market.status_mut(1).is_listed = false;
    world.run(62_000);
    assert_eq!((world.statuses(1), world.venue.connections[0].streams.len()), (&[(Closed, Delisted)][..], 8));
    world.venue.market.status_mut(1).is_listed = true;
    world.run(62_000);
    world.assert_converges();
    assert_eq!((world.sink.instruments.len(), world.venue.attempts.len()), (3, 1));
    assert!(world.statuses(0).is_empty());
}

#[test]
fn a_price_off_the_tick_has_the_definitions_read_at_once_and_causes_no_status() {
    let mut world = World::live(&settings());
    world.run(6000);
    let tick = |world: &World| world.sink.instruments[&InstrumentId(0)].tick_size();
    let old_tick = tick(&world);
    world.venue.act(0, |market, time_us, mut emit| market.change_tick(0, time_us, &mut emit));
    assert!(world.run_until("the new tick", |world| tick(world) != old_tick) < 5000);
    world.assert_converges();
    assert!(world.reader.has_seen_no_status() && world.counters().definition_reads == 1);
}

#[test]
fn definitions_are_read_every_minute_after_a_reconnection_and_again_after_a_failure() {
    let mut world = World::live(&settings());
    world.venue.changes_per_second = 10;
    world.run(130_000);
    assert_eq!(world.counters().definition_reads, 2);
    world.venue.catalog_failures.extend([None; 2]);
    world.venue.cut(0);
    world.run(20_000);
    assert_eq!((world.counters().definition_reads, world.counters().definition_failures), (5, 2));
}

#[test]
fn a_reload_adds_and_drops_symbols_on_the_open_connections() {
    for lines in [1, 3] {
        let mut world = live_subset(4, 3, &Settings { lines, ..settings() });
        (world.venue.wanted[1], world.venue.wanted[3]) = (false, true);
        world.protocol.request_catalog();
        assert!(world.run_until("the new symbol", |world| world.reader.symbols[3].state == Live) < 1000);
        world.assert_converges();
        assert_eq!(world.statuses(1), [(Closed, Unsubscribed)]);
        assert!(world.statuses(0).is_empty() && world.statuses(2).is_empty());
        assert!(world.venue.connections.iter().all(|each| each.streams.len() == 12));
        assert_eq!(world.venue.attempts.len(), lines);
    }
}

#[test]
fn a_new_symbol_is_not_live_while_some_line_lacks_it() {
    for reply in ["", r#"{"code":2}"#] {
        let mut world = live_subset(2, 1, &Settings { lines: 2, ..settings() });
        world.venue.subscribe_replies.push_back(reply);
        world.venue.wanted[1] = true;
        world.protocol.request_catalog();
        world.run_until("the new symbol", |world| world.reader.symbols[1].state == Live);
        assert!(
            world
                .venue
                .connections
                .iter()
                .all(|each| each.streams.len() == 8 && each.health == Health::Sound)
        );
        assert!(world.statuses(0).is_empty() && world.venue.attempts.len() == 3);
    }
}

#[test]
fn a_full_shard_gets_another_and_an_empty_one_is_closed() {
    let mut world = live_subset(258, 256, &Settings { rest_weight_per_minute: 6000, ..settings() });
    world.venue.wanted.fill(true);
    world.protocol.request_catalog();
    world.run_until_live();
    assert_eq!(Vec::from_iter(world.venue.connections.iter().map(|each| each.streams.len())), [1024, 8]);
    world.venue.wanted[256..].fill(false);
    world.protocol.request_catalog();
    world.run(20_000);
    assert_eq!((world.venue.connections.len(), world.venue.attempts.len()), (1, 2));
    assert!((0..256).all(|symbol| world.statuses(symbol).is_empty()));
}

#[test]
fn a_feed_can_start_with_no_symbol_at_all() {
    let mut world = live_subset(2, 0, &Settings { streams: vec![Stream::Depth], ..settings() });
    world.run(5000);
    assert!(world.venue.attempts.is_empty());
    world.venue.wanted[1] = true;
    world.run(60_000);
    world.assert_converges();
    assert_eq!(world.statuses(1), [(Syncing, Starting), (Live, Synchronized)]);
}

#[test]
fn a_symbol_that_finds_the_table_full_is_logged_and_disturbs_no_other() {
    let mut world = live_subset(4, 2, &settings());
    world.sink.instrument_limit = Some(3);
    world.venue.wanted.fill(true);
    world.protocol.request_catalog();
    world.run(3000);
    assert_eq!(
        Vec::from_iter(world.reader.symbols.iter().map(|symbol| symbol.state)),
        [Live, Live, Live, State::Unknown]
    );
    assert!(world.log.contains(&LogEvent::TableFull { symbol: 3 }));
}

#[test]
fn the_depth_of_new_symbols_goes_by_how_many_there_are_after_the_reload() {
    let mut world = live_subset(200, 2, &settings());
    (world.turn_ms, world.venue.changes_per_second) = (100, 0);
    world.venue.wanted.fill(true);
    world.protocol.request_catalog();
    world.run_until("the new symbols", |world| world.reader.symbols.iter().all(|it| it.state == Live));
    let deepest = world.venue.requests.iter().filter(|(_, it)| it.symbol >= 2).map(|(_, it)| it.depth).max();
    assert_eq!(deepest, Some(100));
}
