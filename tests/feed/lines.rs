//! Handovers, parallel lines and silence, one scenario at a time.

use std::time::Duration;

use spinfeed::internals::feed::{CloseReason, ConnectionConfig, LogEvent, Settings, Stream};
use spinfeed::market::Reason::*;
use spinfeed::market::State::*;

use crate::dialects::binance::World;
use crate::model::{Health, settings};

/// No status, no snapshot beyond the first, and every trade up to the last.
#[track_caller]
fn assert_seamless(world: &mut World) {
    world.assert_converges();
    assert!(world.reader.has_seen_no_status());
    assert_eq!(world.venue.requests.iter().filter(|(_, request)| request.depth > 1).count(), 3);
    for (position, symbol) in world.reader.symbols.iter().enumerate() {
        assert_eq!(symbol.last_trade_id, Some(world.venue.market.snapshot(position, 1).last_trade_id));
    }
}

fn two_lines() -> Settings {
    Settings { lines: 2, ..settings() }
}

#[test]
fn a_replacement_may_run_ahead_or_behind() {
    for (old_lag_ms, new_lag_ms) in [(0, 0), (900, 0), (0, 900)] {
        let mut world = World::live(&settings());
        (world.venue.connections[0].lag_ms, world.venue.lag_of_new_ms) = (old_lag_ms, new_lag_ms);
        world.venue.announce_shutdown(0);
        world.run_until("the overlap", |world| world.venue.connections.len() == 2);
        world.run_until("its end", |world| world.venue.connections.len() == 1);
        assert_seamless(&mut world);
        let line = world.protocol.line_counters(0);
        assert_eq!((line.handovers, line.disconnects), (1, 0));
    }
}

#[test]
fn books_survive_the_daily_rotation() {
    let mut world = World::live(&settings());
    world.run(3000);
    (world.turn_ms, world.venue.changes_per_second) = (2000, 0);
    world.run(23 * 3_600_000 + 29 * 60_000);
    assert_eq!(world.venue.attempts.len(), 1);
    (world.turn_ms, world.venue.changes_per_second) = (20, 20);
    world.run(120_000);
    assert_eq!(world.protocol.line_counters(0).handovers, 1);
    assert_seamless(&mut world);
}

#[test]
fn the_old_connection_flows_while_its_replacement_is_slow_or_fails() {
    let mut world = World::live(&settings());
    world.venue.connect_ms = 9000;
    world.venue.connect_failures.extend([None, None]);
    world.venue.announce_shutdown(0);
    world.run_until("the handover", |world| world.protocol.line_counters(0).handovers == 1);
    assert_seamless(&mut world);
}

#[test]
fn a_server_that_leaves_too_soon_is_an_outage_even_for_a_quiet_symbol() {
    for new_lag_ms in [0, 200] {
        let mut world = World::live(&settings());
        world.venue.announce_shutdown(0);
        world.turn();
        (world.venue.connections[0].lag_ms, world.venue.lag_of_new_ms) = (5000, new_lag_ms);
        (world.venue.quiet, world.venue.changes_per_second) = (vec![1], 0);
        world.venue.change(1);
        world.run(500);
        world.venue.cut(0);
        world.run(100);
        world.venue.change(0);
        world.assert_converges();
        assert_eq!(world.statuses(1)[0], (Stale, Disconnected));
    }
}

#[test]
fn a_link_that_died_unnoticed_before_its_handover_is_an_outage() {
    let mut world = World::live(&settings());
    world.assert_converges();
    world.venue.announce_shutdown(0);
    world.venue.connections[0].health = Health::Dead;
    world.venue.change(1);
    world.run(12_000);
    world.venue.change(0);
    world.assert_converges();
    assert_eq!(world.statuses(1)[0].0, Stale);
}

#[test]
fn counters_show_which_line_wins_and_by_how_much() {
    let mut world = World::live(&two_lines());
    let slow = world.venue.connections[0].slot.line();
    world.venue.connections[0].lag_ms = 70;
    let before = world.protocol.line_counters(slow);
    world.run(10_000);
    let [slow, fast] = [slow, 1 - slow].map(|line| world.protocol.line_counters(line));
    assert!(slow.wins == before.wins && fast.wins > 1000 && slow.messages > 1000);
    assert_eq!([slow, fast].map(|line| (line.lag_ns + 500_000) / 1_000_000), [70, 0]);
    assert_seamless(&mut world);
}

#[test]
fn losing_one_of_two_lines_costs_nothing_however_it_goes() {
    for (lost, health) in [(0, None), (1, None), (0, Some(Health::Dead)), (1, Some(Health::NoData))] {
        let mut world = World::live(&two_lines());
        world.venue.connections[1 - lost].lag_ms = 400;
        match health {
            Some(health) => world.venue.connections[lost].health = health,
            None => world.venue.cut(lost),
        }
        world.run_until("a replacement", |world| world.venue.attempts.len() == 3);
        world.run(6000);
        assert_seamless(&mut world);
    }
}

#[test]
fn a_dead_link_is_found_within_its_timeout() {
    let mut world = World::live(&settings());
    world.venue.connections[0].health = Health::Dead;
    let waited_ms = world.run_until("the status", |world| !world.statuses(0).is_empty());
    assert!((9900..10_100).contains(&waited_ms), "{waited_ms}");
    assert_eq!(world.statuses(0), [(Stale, Silence)]);
    world.assert_converges();
    assert!(
        world.log.iter().any(|n| matches!(n, LogEvent::Closed { reason: CloseReason::LinkSilent(_), .. }))
    );
}

#[test]
fn data_that_stops_while_pings_work_is_found_and_its_age_is_shown() {
    for streams in [Stream::ALL.into(), vec![Stream::BestBidAsk]] {
        let mut world = World::live(&Settings { streams, ..settings() });
        world.run(5000);
        world.venue.connections[0].health = Health::NoData;
        world.run(29_000);
        assert!(world.reader.has_seen_no_status());
        assert_eq!((world.protocol.line_counters(0).data_age_ms + 500) / 1000, 29);
        world.run(1100);
        assert_eq!(world.statuses(0)[0], (Stale, Silence));
        world.run_until_live();
    }
}

#[test]
fn a_quiet_market_causes_no_status_and_no_loop_of_reconnects() {
    for (streams, most_attempts) in [(Stream::ALL.into(), 1), (vec![Stream::Trade], 8)] {
        let mut world = World::new(1, 3, 30, &Settings { streams, ..settings() });
        (world.turn_ms, world.venue.changes_per_second) = (100, 0);
        world.run_until_live();
        world.reader.forget_statuses();
        world.run(3_600_000);
        assert!(world.reader.has_seen_no_status());
        assert!(world.venue.attempts.len() <= most_attempts, "{:?}", world.venue.attempts);
    }
}

#[test]
fn a_book_that_missed_nothing_in_an_outage_needs_no_snapshot() {
    let mut world = World::live(&settings());
    world.assert_converges();
    world.venue.cut(0);
    world.run_until("the outage", |world| world.protocol.line_counters(0).up == 0);
    world.run_until("the subscription", |world| world.protocol.line_counters(0).up == 1);
    (0..3).for_each(|symbol| world.venue.change(symbol));
    world.assert_converges();
    assert_eq!(world.statuses(1), [(Stale, Disconnected), (Live, Recovered)]);
    assert_eq!((world.venue.requests.len(), world.counters().recoveries), (3, 3));
}

#[test]
fn a_handshake_alone_does_not_reset_the_back_off() {
    let connection = ConnectionConfig { reconnect_delay_max: Duration::from_secs(30), ..Default::default() };
    let mut world = World::new(1, 1, 30, &Settings { connection, ..settings() });
    let drop_after = |world: &mut World, life_ms| {
        world.run_until("a connection", |world| !world.venue.connections.is_empty());
        world.run(life_ms);
        world.venue.close_with(0, 1008);
        let attempts = world.venue.attempts.len();
        world.run_until("the next attempt", |world| world.venue.attempts.len() > attempts)
    };
    for plain_ms in [1000, 2000, 4000, 8000, 16_000] {
        assert!((plain_ms..plain_ms * 11 / 10 + 30).contains(&drop_after(&mut world, 100)));
    }
    assert!(drop_after(&mut world, 11_000) < 1200);
    assert_eq!(world.protocol.line_counters(0).disconnects, 6);
}
