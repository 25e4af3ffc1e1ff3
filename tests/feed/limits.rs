//! The venue's rules. The imaginary venue panics at any breach; these scenarios press against each limit.

use std::time::Duration;

use spinfeed::internals::feed::{
    CloseReason, ConnectionConfig, HeldBack, Hold, LogEvent, Refusal, Settings, ShardPlan, Stream,
};
use spinfeed::internals::venue::binance::SpotSbe;
use spinfeed::market::{Reason, State};

use crate::dialects::binance::World;
use crate::model::settings;

fn refusal(status: u16, retry_after_s: Option<u64>) -> Option<Refusal> {
    Some(Refusal { status, retry_after: retry_after_s.map(Duration::from_secs) })
}

fn impatient() -> ConnectionConfig {
    let instant = Duration::from_millis(1);
    ConnectionConfig { reconnect_delay_initial: instant, reconnect_delay_max: instant, ..Default::default() }
}

#[test]
fn many_symbols_are_spread_over_connections_and_their_snapshots_paced() {
    let mut world = World::new(1, 700, 4, &settings());
    (world.turn_ms, world.venue.snapshot_ms) = (25, [0, 0]);
    world.run_until_live();
    let streams = Vec::from_iter(world.venue.connections.iter().map(|each| each.streams.len()));
    assert_eq!((streams.len(), streams.iter().sum()), (3, 2800));
    assert_eq!((world.venue.requests.len(), world.counters().rest_weight), (700, 3500));

    world.reader.forget_statuses();
    let lost = world.venue.connections[0].streams.len() / 4;
    world.venue.cut(0);
    world.assert_converges();
    assert_eq!(world.reader.symbols.iter().filter(|symbol| !symbol.statuses.is_empty()).count(), lost);
}

#[test]
fn every_ping_gets_one_pong_even_while_subscribing() {
    let mut world = World::new(1, 256, 2, &settings());
    world.run_until("a connection", |world| !world.venue.connections.is_empty());
    let pings = Vec::from_iter((0..8).map(|count| vec![count; 125 - usize::from(count)]));
    pings.iter().for_each(|ping| world.venue.ping(0, ping));
    world.run(4000);
    let connection = &world.venue.connections[0];
    assert_eq!((&connection.pongs, connection.streams.len()), (&pings, 1024));
}

#[test]
fn a_flood_of_pings_is_answered_within_the_rate_and_ends_with_the_latest() {
    let mut world = World::live(&settings());
    (0..=255).for_each(|count| world.venue.ping(0, &[count]));
    world.run(5000);
    assert_eq!(world.venue.connections[0].pongs.last(), Some(&vec![255]));
}

#[test]
fn a_subscription_that_is_ignored_or_rejected_is_tried_on_a_new_connection() {
    let mut world = World::new(1, 1, 30, &settings());
    let replies = ["", r#"{"error":{"code":2,"msg":"no"},"id":1}"#, r#"{"result":null,"id":99}"#];
    world.venue.subscribe_replies.extend(replies);
    world.run_until_live();
    let reasons = Vec::from_iter(world.log.iter().filter_map(|event| match event {
        LogEvent::Closed { reason, .. } => Some(*reason),
        _ => None,
    }));
    assert!(matches!(
        reasons[..],
        [CloseReason::Unanswered, CloseReason::Rejected(_), CloseReason::Unanswered]
    ));
    assert_eq!(world.statuses(0)[1], (State::Stale, Reason::Refused));
}

#[test]
fn the_attempt_limit_binds_whatever_the_back_off() {
    let mut world = World::new(1, 1, 2, &Settings { lines: 8, connection: impatient(), ..settings() });
    (world.turn_ms, world.venue.changes_per_second) = (50, 0);
    world.venue.connect_failures.extend([None; 600]);
    assert!(world.run_until_live() > 600_000);
    assert!(world.log.contains(&LogEvent::HeldBack { what: HeldBack::Connections, hold: Hold::Budget }));
}

#[test]
fn a_refusal_pauses_rest_or_connecting_whichever_gave_it_and_the_wait_is_logged() {
    for (status, retry_after_s, wait_ms) in
        [(429, Some(7), 7000), (418, Some(300), 300_000), (403, Some(9), 9000), (429, None, 60_000)]
    {
        for is_from_rest in [true, false] {
            let mut world = World::new(1, 3, 4, &Settings { connection: impatient(), ..settings() });
            world.venue.changes_per_second = 5;
            let venue = &mut world.venue;
            let failures =
                if is_from_rest { &mut venue.snapshot_failures } else { &mut venue.connect_failures };
            failures.push_back(refusal(status, retry_after_s));
            world.run_until("the refusal", |world| world.counters().rate_limited == 1);
            let rest_contacts =
                |world: &World| world.venue.requests.len() + world.counters().definition_reads as usize;
            let contacts =
                |world: &World| if is_from_rest { rest_contacts(world) } else { world.venue.attempts.len() };
            let before = contacts(&world);
            if is_from_rest {
                world.venue.cut(0);
            } else {
                world.protocol.request_catalog();
            }
            assert_eq!(world.run_until("the next request", |world| contacts(world) > before), wait_ms);
            let other_contacts =
                if is_from_rest { world.venue.attempts.len() - 1 } else { rest_contacts(&world) };
            assert!(other_contacts > 0, "the other endpoint was paused too");
            let is_told = |event: &LogEvent<_>| match *event {
                LogEvent::HeldBack { hold: Hold::Pause { .. }, .. } => is_from_rest,
                LogEvent::Retrying { wait_ns, .. } => wait_ns == wait_ms * 1_000_000,
                _ => false,
            };
            assert!(world.log.iter().any(is_told));
            world.assert_converges();
        }
    }
}

#[test]
fn a_server_that_retires_every_connection_at_once_is_not_hammered() {
    let mut world = World::live(&settings());
    world.venue.changes_per_second = 10;
    while world.venue.now_ms < 60_000 {
        for at in 0..world.venue.connections.len() {
            world.venue.announce_shutdown(at);
            world.venue.close_with(at, 1001);
        }
        world.turn();
    }
    assert!(world.venue.attempts.len() <= 7, "{:?}", world.venue.attempts);
    assert!(world.run_until_live() < 61_000);
}

#[test]
fn a_request_that_went_unanswered_is_not_repeated_as_it_was() {
    let mut world = World::new(1, 50, 2, &settings());
    world.venue.subscribe_replies.push_back("");
    world.run_until("a subscription", |world| {
        world.venue.connections.iter().any(|each| !each.streams.is_empty())
    });
    assert_eq!(world.venue.connections[0].streams.len(), 50);
    world.assert_converges();
}

#[test]
fn a_refusal_that_will_not_pass_is_retried_slowly() {
    let mut world = World::live(&settings());
    world.venue.changes_per_second = 5;
    world.venue.connect_failures.extend([refusal(451, None); 2]);
    world.venue.cut(0);
    world.run(100_000);
    assert_eq!(world.statuses(0), [(State::Stale, Reason::Disconnected), (State::Stale, Reason::Refused)]);
    assert_eq!(world.venue.attempts.len(), 3);
    world.assert_converges();

    let mut world = World::new(1, 100, 2, &settings());
    world.venue.snapshot_failures.extend([refusal(451, None); 100]);
    world.run(30_000);
    assert!(world.venue.requests.len() < 12, "{}", world.venue.requests.len());
}

#[test]
fn one_sick_symbol_cannot_spend_the_rest_budget() {
    let mut world = World::live(&Settings { snapshot_depth: Some(100), ..settings() });
    for _ in 0..600 {
        world.venue.connections[0].losing = vec![(1, Stream::Depth)];
        world.run(200);
    }
    assert!(world.venue.requests.len() < 20, "{}", world.venue.requests.len());
    assert!(world.statuses(0).is_empty());
}

#[test]
fn attempts_run_out_when_the_configuration_says_so() {
    let connection = ConnectionConfig { max_reconnect_attempts: Some(3), ..impatient() };
    let mut world = World::live(&Settings { connection, ..settings() });
    world.venue.connect_failures.extend([None; 10]);
    world.venue.cut(0);
    world.run_until("the end", |world| world.protocol.has_given_up());
    assert_eq!(world.venue.attempts.len(), 1 + 3);
}

#[test]
fn more_connections_than_the_venue_allows_are_refused_at_the_start() {
    let plan = |symbols| ShardPlan::new::<SpotSbe>(&Settings { lines: 8, ..settings() }, symbols);
    assert_eq!(plan(15 * 256).unwrap().line_count(), 120);
    assert!(plan(15 * 256 + 1).unwrap_err().to_string().contains("lower binance.lines"));
}
