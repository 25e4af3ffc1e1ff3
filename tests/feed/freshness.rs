//! `live` means current: lag, and streams that stop.

use std::time::Duration;

use spinfeed::internals::feed::{ConnectionConfig, LogEvent, Settings, Stream};
use spinfeed::internals::sim::websocket::market::{Body, Event};
use spinfeed::market::InstrumentId;
use spinfeed::market::Reason::*;
use spinfeed::market::State::*;

use crate::dialects::binance::World;
use crate::model::settings;

const DATA_TIMEOUT_MS: u64 = 4000;

fn watchful(streams: &[Stream]) -> Settings {
    let connection =
        ConnectionConfig { data_timeout: Duration::from_millis(DATA_TIMEOUT_MS), ..Default::default() };
    Settings { streams: streams.into(), connection, ..settings() }
}

/// Delays a connection by 0.8 s more each second, until `is_done`. Returns the lag that it reached.
fn fall_behind(world: &mut World, at: usize, is_done: impl Fn(&World) -> bool) -> u64 {
    while !is_done(world) {
        world.venue.connections[at].lag_ms += 8;
        assert!(world.venue.connections[at].lag_ms < 40_000, "the lag was never noticed");
        world.turn();
    }
    world.venue.connections[at].lag_ms
}

/// The quote in the table is the venue's.
#[track_caller]
fn assert_quote_is_current(world: &World, symbol: usize) {
    let truth = world.venue.market.snapshot(symbol, 1);
    let spinfeed::market::Body::Bbo(quote) = world.sink.quotes[&InstrumentId(symbol as u32)].body() else {
        panic!()
    };
    let shown = [quote.bid, quote.ask].map(|it| it.map(|it| (it.price.mantissa, it.qty.mantissa)));
    assert_eq!(shown, [truth.bids[0], truth.asks[0]].map(|it| Some((it.price, it.qty))));
}

#[test]
fn the_only_line_is_stale_once_it_is_max_lag_behind_and_is_replaced() {
    let mut world = World::live(&settings());
    world.run(11_000);
    world.max_age_ms = Some(2600);
    fall_behind(&mut world, 0, |world| !world.statuses(0).is_empty());
    assert_eq!(world.statuses(0), [(Stale, Lagging)]);
    let line = world.protocol.line_counters(0);
    assert!(line.lags == 1 && (2000..2400).contains(&line.venue_lag_ms), "{line:?}");
    world.run(8000);
    world.assert_converges();
    assert_eq!((world.venue.attempts.len(), world.protocol.line_counters(0).venue_lag_ms), (2, 0));
}

#[test]
fn a_lagging_connection_cannot_vouch_for_a_book_once_its_replacement_is_up() {
    let mut world = World::live(&settings());
    world.run(11_000);
    // Its diffs go on, in order, while nothing newer comes from the replacement or from REST.
    world.venue.connections[0].lag_ms = 6000;
    world.venue.snapshot_ms = [3000, 0];
    world.run_until("the lag", |world| !world.statuses(0).is_empty());
    (world.venue.changes_per_second, world.max_age_ms) = (0, Some(1000));
    world.run(2500);
    assert!(world.protocol.line_counters(0).up == 1 && world.statuses(0) == [(Stale, Lagging)]);
    world.assert_converges();
}

#[test]
fn a_lagging_line_beside_a_prompt_one_is_replaced_unseen() {
    let mut world = World::live(&Settings { lines: 2, ..settings() });
    fall_behind(&mut world, 0, |world| world.venue.attempts.len() == 3);
    world.run(8000);
    world.assert_converges();
    assert!(world.reader.has_seen_no_status());
}

#[test]
fn a_replacement_that_is_late_from_its_start_never_takes_over() {
    let mut world = World::live(&settings());
    (world.venue.lag_of_new_ms, world.max_age_ms) = (2800, Some(200));
    world.venue.announce_shutdown(0);
    world.run_until("a second try", |world| world.venue.attempts.len() == 3);
    world.venue.lag_of_new_ms = 0;
    world.run_until("the handover", |world| world.protocol.line_counters(0).handovers == 1);
    assert!(world.reader.has_seen_no_status());
}

#[test]
fn no_offset_or_step_of_either_clock_leaves_a_feed_stale() {
    for lines in [1, 2] {
        for (venue_step_s, our_step_s, most_lags) in
            [(-3600, 0, 2), (3600, 0, 0), (0, -3600, 0), (0, 3600, 0)]
        {
            let mut world = World::live(&Settings { lines, ..settings() });
            (world.venue.clock_offset_ms, world.wall_offset_ms) = (venue_step_s * 1000, our_step_s * 1000);
            world.run(15_000);
            assert!(world.reader.is_all_live() && world.protocol.line_counters(0).lags <= most_lags);
            world.reader.forget_statuses();
            world.run(15_000);
            world.assert_converges();
            assert!(world.reader.has_seen_no_status());
        }
    }
}

#[test]
fn any_stream_that_stops_beside_another_is_found_and_stays_stale_until_a_new_connection() {
    use Stream::{BestBidAsk, Depth, Depth20};
    for (stopped, streams) in [
        (BestBidAsk, &Stream::ALL[..]),
        (Depth20, &Stream::ALL),
        (Depth, &Stream::ALL),
        (BestBidAsk, &[BestBidAsk, Depth20]),
        (Depth20, &[BestBidAsk, Depth20]),
    ] {
        let mut world = World::live(&watchful(streams));
        world.venue.connect_ms = 3000;
        world.venue.connections[0].streams.retain(|topic| *topic != (1, stopped));
        let waited_ms = world.run_until("the status", |world| !world.statuses(1).is_empty());
        assert!((DATA_TIMEOUT_MS..DATA_TIMEOUT_MS + 1000).contains(&waited_ms), "{stopped:?} {waited_ms}");
        world.run(2500);
        assert_eq!(world.statuses(1), [(Stale, Silence)]);
        world.run(30_000);
        assert!(world.reader.is_all_live() && world.statuses(0).is_empty());
        assert_eq!((world.counters().stream_stalls, world.venue.attempts.len()), (1, 2));
    }
}

#[test]
fn a_symbol_that_goes_dark_on_a_busy_connection_is_found_by_a_probe() {
    for streams in [&Stream::ALL[..], &[Stream::BestBidAsk], &[Stream::Depth20]] {
        let mut world = World::live(&watchful(streams));
        world.venue.connections[0].streams.retain(|(symbol, _)| *symbol != 1);
        let waited_ms = world.run_until("the status", |world| !world.statuses(1).is_empty());
        assert!(waited_ms < 2 * DATA_TIMEOUT_MS + 1000, "{streams:?} {waited_ms}");
        assert_eq!(world.statuses(1), [(Stale, Silence)]);
        world.run_until_live();
    }
}

#[test]
fn idle_symbols_are_probed_in_rotation_within_a_quarter_of_the_budget() {
    let mut world = World::new(1, 200, 4, &watchful(&Stream::ALL));
    (world.turn_ms, world.venue.quiet) = (50, Vec::from_iter(1..200));
    world.venue.changes_per_second = 4000;
    world.run_until_live();
    world.reader.forget_statuses();
    let before = world.venue.requests.len();
    world.run(100_000);
    let probed = Vec::from_iter(world.venue.requests[before..].iter().map(|(_, request)| request.symbol));
    assert!((1..200).all(|symbol| probed.contains(&symbol)) && !probed.contains(&0));
    assert!(probed.len() <= 250 && world.reader.has_seen_no_status(), "{}", probed.len());
}

#[test]
fn a_quote_that_a_brief_outage_hid_is_not_taken_for_a_stream_that_stopped() {
    let mut world = World::new(
        1,
        200,
        4,
        &Settings {
            connection: ConnectionConfig {
                reconnect_delay_initial: Duration::from_millis(1),
                ..watchful(&[]).connection
            },
            ..watchful(&[Stream::BestBidAsk, Stream::Depth])
        },
    );
    (world.turn_ms, world.venue.changes_per_second) = (100, 0);
    world.run_until_live();
    for _ in 0..3 {
        (0..200).for_each(|symbol| world.venue.rise(symbol, 1));
        world.turn();
        world.venue.cut(world.venue.connections.len() - 1);
        world.turn();
        (0..200).for_each(|symbol| world.venue.rise(symbol, 1));
        world.run_until_live();
    }
    world.run(3 * DATA_TIMEOUT_MS);
    assert_eq!(world.counters().stream_stalls, 0);
}

#[test]
fn trades_that_stop_cost_a_seamless_handover_and_the_gap_is_then_told() {
    let mut world = World::live(&watchful(&Stream::ALL));
    world.run(30_000);
    world.venue.connections[0].streams.retain(|topic| *topic != (1, Stream::Trade));
    let waited_ms = world.run_until("the gap", |world| world.reader.symbols[1].trades_missed > 0);
    assert!(waited_ms < 70_000, "{waited_ms}");
    assert_eq!(world.statuses(1), [(Live, TradeGap)]);
}

#[test]
fn a_quiet_symbols_quote_is_seeded_with_or_without_a_book() {
    for streams in [&Stream::ALL[..], &[Stream::BestBidAsk]] {
        let mut world = World::new(1, 3, 30, &watchful(streams));
        world.venue.changes_per_second = 0;
        world.run(2500);
        (0..3).for_each(|symbol| assert_quote_is_current(&world, symbol));
    }
}

#[test]
fn with_no_book_a_probe_replaces_the_quote_that_an_outage_hid() {
    let mut world = World::live(&watchful(&[Stream::BestBidAsk]));
    world.venue.cut(0);
    world.run(500);
    world.venue.changes_per_second = 0;
    world.run_until("the outage", |world| !world.reader.is_all_live());
    world.run_until_live();
    (0..3).for_each(|symbol| assert_quote_is_current(&world, symbol));
}

#[test]
fn a_repeat_of_the_last_message_ends_an_outage() {
    let mut world = World::live(&watchful(&[Stream::Depth20]));
    (world.venue.changes_per_second, world.venue.snapshot_ms) = (0, [60_000, 0]);
    world.run(200);
    world.venue.cut(0);
    world.run(3000);
    assert_eq!(world.statuses(1), [(Stale, Disconnected)]);
    let book = world.venue.market.snapshot(1, 20);
    let body = Body::Depth20 { update_id: book.update_id, bids: &book.bids, asks: &book.asks };
    world.venue.act(1, |_, time_us, emit| emit(Event { symbol: 1, listing: &book.listing, time_us, body }));
    world.turn();
    assert_eq!(world.statuses(1), [(Stale, Disconnected), (Live, Synchronized)]);
}

#[test]
fn a_timeout_that_a_quiet_spell_doubled_returns_to_normal_with_the_market() {
    let mut world = World::live(&watchful(&[Stream::Trade]));
    (world.turn_ms, world.venue.changes_per_second) = (100, 0);
    world.run(600_000);
    world.venue.changes_per_second = 200;
    world.run(60_000);
    world.log.clear();
    world.venue.connections.iter_mut().for_each(|connection| connection.streams.clear());
    let is_replacing = |event: &LogEvent<_>| matches!(event, LogEvent::Replacing { .. });
    assert!(
        world.run_until("a replacement", |world| world.log.iter().any(is_replacing)) < DATA_TIMEOUT_MS + 500
    );
}

#[test]
fn a_lagging_connection_cannot_put_back_a_quote_that_a_snapshot_has_replaced() {
    for streams in [&Stream::ALL[..], &[Stream::BestBidAsk]] {
        let mut world = World::live(&Settings { streams: streams.into(), ..settings() });
        world.run(11_000);
        world.venue.connections[0].lag_ms = 6000;
        world.run_until("the lag", |world| !world.statuses(0).is_empty());
        world.venue.changes_per_second = 0;
        world.run_until_live();
        for _ in 0..80 {
            world.run(100);
            (0..3).for_each(|symbol| assert_quote_is_current(&world, symbol));
        }
    }
}

#[test]
fn a_stream_that_new_connections_lack_too_stays_stale_and_is_tried_ever_more_rarely() {
    let mut world = World::live(&watchful(&Stream::ALL));
    for _ in 0..12_000 {
        for connection in &mut world.venue.connections {
            connection.streams.retain(|topic| *topic != (1, Stream::BestBidAsk));
        }
        world.turn();
    }
    assert_eq!((world.reader.symbols[1].state, world.counters().stream_stalls), (Stale, 2));
    assert!((5..=7).contains(&world.venue.attempts.len()), "{:?}", world.venue.attempts);
    world.venue.connections.last_mut().unwrap().streams.push((1, Stream::BestBidAsk));
    assert!(world.run_until_live() < 3000);
}

#[test]
fn trades_that_stop_soon_after_another_precaution_are_not_forgotten() {
    let mut world = World::live(&watchful(&Stream::ALL));
    world.run(30_000);
    world.venue.connections[0].streams.retain(|topic| *topic != (1, Stream::Trade));
    world.run_until("the handover", |world| world.protocol.line_counters(0).handovers == 1);
    world.venue.connections[0].streams.retain(|topic| *topic != (0, Stream::Trade));
    world.run(100_000);
    assert!(world.reader.symbols[0].trades_missed > 0);
}

#[test]
fn connections_that_all_fall_behind_while_young_are_replaced_ever_more_rarely() {
    let mut world = World::live(&settings());
    for _ in 0..20_000 {
        world.venue.connections.iter_mut().for_each(|connection| connection.lag_ms += 6);
        world.turn();
    }
    assert!(world.venue.attempts.len() <= 11, "{:?}", world.venue.attempts);
}

#[test]
fn a_slower_lines_copies_from_before_a_clock_step_are_not_a_restart_of_the_ids() {
    let mut world = World::live(&Settings { lines: 2, ..settings() });
    world.venue.connections[1].lag_ms = 800;
    world.run(2000);
    world.venue.clock_offset_ms = -60_000;
    world.run(15_000);
    world.assert_converges();
    assert!((0..3).all(|symbol| world.statuses(symbol).iter().all(|(_, reason)| *reason != Restart)));
}
