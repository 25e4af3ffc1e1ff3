//! What the invented dialects do differently, one scenario at a time.

use spinfeed::internals::feed::{LogEvent, Settings, Stream};
use spinfeed::internals::sim::websocket::market::{Body, Event, Level, Snapshot};
use spinfeed::market::Reason::*;
use spinfeed::market::State::*;

use crate::dialects::Dialect;
use crate::dialects::invented::{Chained, Counted, TwoRoutes};
use crate::model::{Delivery, World, settings};

fn live<D: Dialect>() -> World<D> {
    World::live(&Settings { streams: D::STREAMS.into(), ..settings() })
}

/// A world that stands still, and symbol 0's book in it.
fn still<D: Dialect>(lines: usize) -> (World<D>, Snapshot) {
    let mut world = World::<D>::live(&Settings { streams: D::STREAMS.into(), lines, ..settings() });
    world.assert_converges();
    let book = world.venue.market.snapshot(0, usize::MAX);
    (world, book)
}

/// Sends a diff from `previous_id` that adds to the best bid, and takes `book` to `update_id`.
fn send_diff<D: Dialect>(world: &mut World<D>, book: &mut Snapshot, previous_id: i64, update_id: i64) {
    (book.update_id, book.bids[0]) = (update_id, Level { qty: book.bids[0].qty + 1, ..book.bids[0] });
    let quote = Body::Quote { update_id, bid: book.bids[0], ask: book.asks[0] };
    let body = Body::Diff { first_id: previous_id + 1, last_id: update_id, bids: &book.bids[..1], asks: &[] };
    world.venue.act(0, |_, time_us, emit| emit(Event { symbol: 0, listing: &book.listing, time_us, body }));
    world
        .venue
        .act(0, |_, time_us, emit| emit(Event { symbol: 0, listing: &book.listing, time_us, body: quote }));
    world.venue.history.insert((0, update_id), book.clone());
    world.run(100);
}

#[test]
fn each_route_has_its_own_connection_and_a_symbol_needs_both() {
    for lost in 0..2 {
        let mut world = live::<TwoRoutes>();
        let streams = Vec::from_iter(world.venue.connections.iter().map(|each| each.streams.len()));
        assert_eq!(streams, [9, 3]);
        world.venue.cut(lost);
        world.run(500);
        assert_eq!(world.statuses(0), [(Stale, Disconnected)]);
        world.run(3000);
        world.assert_converges();
        assert!(world.reader.symbols.iter().all(|symbol| symbol.last_trade_id.is_some()));
    }
}

#[test]
fn a_moving_book_is_no_evidence_against_the_route_of_a_quiet_stream() {
    let mut world = World::<TwoRoutes>::new(1, 3, 30, &settings());
    world.venue.changes_per_second = 0;
    world.run_until_live();
    world.venue.connections[1].streams.clear();
    world.venue.changes_per_second = 100;
    world.run_until("a replacement", |world| world.venue.attempts.len() == 3);
    assert_eq!((world.protocol.line_counters(1).silences, world.venue.requests.len()), (0, 3));
}

#[test]
fn books_start_from_the_stream_with_one_connection_and_no_rest() {
    let mut world =
        World::<Chained>::new(1, 3, 30, &Settings { streams: Chained::STREAMS.into(), ..settings() });
    world.venue.changes_per_second = 0;
    world.run(20_000);
    world.assert_converges();
    assert_eq!(world.statuses(0), [(Syncing, Starting), (Live, Synchronized)]);
    assert_eq!((world.venue.attempts.len(), world.venue.requests.len()), (1, 0));
}

#[test]
fn a_gap_in_a_streamed_book_costs_one_new_subscription_and_disturbs_no_other_book() {
    let mut world = live::<Chained>();
    world.venue.connections[0].losing.push((1, Stream::Depth));
    world.run(20_000);
    world.assert_converges();
    assert_eq!(world.statuses(1), [(Stale, Gap), (Syncing, Resynchronizing), (Live, Synchronized)]);
    assert!(world.statuses(0).is_empty() && world.statuses(2).is_empty());
    assert_eq!(world.venue.attempts.len(), 2);
}

#[test]
fn a_snapshot_that_the_venue_sends_unasked_replaces_the_book() {
    let (mut world, mut book) = still::<Counted>(1);
    (book.update_id, _) = (book.update_id + 7, book.asks.remove(0));
    world.venue.history.insert((0, book.update_id), book.clone());
    world.venue.send(0, Delivery::Text(Counted::snapshot(&book, world.venue.time_us())));
    world.run(100);
    assert_eq!(world.statuses(0), [(Syncing, Resynchronizing), (Live, Synchronized)]);
    assert_eq!(world.reader.symbols[0].update_id, book.update_id);
}

#[test]
fn a_chain_that_renumbers_downwards_is_followed_even_beside_a_lagging_line() {
    for lines in [1, 2] {
        let (mut world, mut book) = still::<Chained>(lines);
        world.venue.connections[1..].iter_mut().for_each(|connection| connection.lag_ms = 500);
        let start_id = book.update_id;
        for (previous_id, update_id) in [(start_id, start_id + 10), (start_id + 10, 5), (5, 9)] {
            if update_id < previous_id {
                (world.reader.symbols[0].is_renumbering, world.reader.symbols[0].quote_id) = (true, 0);
            }
            send_diff(&mut world, &mut book, previous_id, update_id);
            assert_eq!([world.reader.symbols[0].update_id, world.reader.symbols[0].quote_id], [update_id; 2]);
        }
        world.run(11_000);
        send_diff(&mut world, &mut book, 9, 10);
        assert!(world.reader.has_seen_no_status() && world.reader.symbols[0].update_id == 10);
    }
}

#[test]
fn a_book_that_restarts_at_one_is_replaced_once_however_many_lines_say_so() {
    for lines in [1, 2] {
        let (mut world, mut book) = still::<Counted>(lines);
        world.venue.connections[1..].iter_mut().for_each(|connection| connection.lag_ms = 500);
        (book.update_id, world.reader.symbols[0].quote_id) = (1, 0);
        world.venue.history.insert((0, 1), book.clone());
        let snapshot = Delivery::Text(Counted::snapshot(&book, world.venue.time_us()));
        (0..lines).for_each(|at| world.venue.send(at, snapshot.clone()));
        world.run(100);
        send_diff(&mut world, &mut book, 1, 2);
        world.run(3000);
        assert_eq!(world.statuses(0), [(Stale, Restart), (Syncing, Resynchronizing), (Live, Synchronized)]);
        let symbol = &world.reader.symbols[0];
        assert_eq!((symbol.update_id, symbol.quote_id, world.venue.attempts.len()), (2, 2, lines));
    }
}

#[test]
fn ids_that_restart_during_an_outage_are_taken_from_the_next_snapshot() {
    let mut world = World::<Chained>::new(1, 1, 30, &Settings { streams: vec![Stream::Depth], ..settings() });
    let opening = world.venue.market.clone();
    world.run(3000);
    world.assert_converges();
    world.run(10_000);
    world.venue.cut(0);
    world.venue.market = opening;
    world.assert_converges();
    assert_eq!(world.venue.attempts.len(), 2);
}

/// The model's venue panics if the client is silent for too long, however much data flows.
#[test]
fn a_text_keepalive_is_sent_while_data_flows_and_its_answer_is_not_logged() {
    let mut world = live::<Counted>();
    world.log.clear();
    world.run(60_000);
    assert!((29..=31).contains(&world.venue.connections[0].keepalives));
    assert!(!world.log.iter().any(|event| matches!(event, LogEvent::UnexpectedText { .. })));
}

#[test]
fn lost_trades_are_counted_by_fills_or_not_at_all() {
    fn missed<D: Dialect>() -> u64 {
        let mut world = live::<D>();
        world.run(3000);
        world.venue.connections[0].losing.extend([(1, Stream::Trade); 20]);
        world.run_until("the losses", |world| world.venue.connections[0].losing.is_empty());
        world.run(3000);
        world.counters().trades_missed
    }
    assert!(missed::<Chained>() > 20, "some of the twenty messages had several fills");
    assert_eq!(missed::<Counted>(), 0);
}
