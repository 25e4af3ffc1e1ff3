//! Books and statuses, one scenario at a time. The reader also holds every live book against the venue's.

use spinfeed::internals::feed::{LogEvent, Settings, Stream};
use spinfeed::internals::sim::binance::market::{Body, Event, Level, Market};
use spinfeed::internals::sim::binance::{Schema, encode};
use spinfeed::market::Reason::*;
use spinfeed::market::State::*;
use spinfeed::market::{InstrumentId, Reason, State};

use crate::dialects::binance::World;
use crate::model::settings;

fn resynchronised_for(reason: Reason) -> [(State, Reason); 3] {
    [(Stale, reason), (Syncing, Resynchronizing), (Live, Synchronized)]
}

/// Only symbol 1 went through a resynchronisation, and at the cost of one snapshot.
#[track_caller]
fn assert_only_one_resynchronises(mut world: World, reason: Reason) -> World {
    world.assert_converges();
    assert_eq!(world.statuses(1), resynchronised_for(reason));
    assert!(world.statuses(0).is_empty() && world.statuses(2).is_empty());
    assert_eq!(world.venue.requests.len(), 3 + 1);
    world
}

fn still_world(settings: &Settings) -> World {
    let mut world = World::live(settings);
    world.assert_converges();
    world
}

#[test]
fn the_first_diff_may_adjoin_the_snapshot_or_straddle_it() {
    for changes_before_snapshot in [0, 2] {
        let mut world = World::new(1, 1, 30, &settings());
        (world.turn_ms, world.venue.changes_per_second, world.venue.snapshot_ms) = (1, 0, [1, 50]);
        world.run_until("a request", |world| !world.venue.requests.is_empty());
        let opening_id = world.venue.market.snapshot(0, 1).update_id;
        (0..changes_before_snapshot).for_each(|_| world.venue.change(0));
        world.turn();
        let snapshot_id = world.venue.market.snapshot(0, 1).update_id;
        world.venue.change(0);

        world.assert_converges();
        assert_eq!(Vec::from_iter(world.venue.diffs.values()), [&(opening_id + 1)]);
        assert_eq!(snapshot_id > opening_id, changes_before_snapshot > 0);
        assert_eq!(world.statuses(0), [(Syncing, Starting), (Live, Synchronized)]);
    }
}

#[test]
fn a_gap_costs_only_its_own_symbol() {
    let mut world = World::live(&settings());
    world.venue.snapshot_ms = [10, 1500];
    world.venue.connections[0].losing.push((1, Stream::Depth));
    world.run(3000);
    let counters = assert_only_one_resynchronises(world, Gap).counters();
    assert_eq!((counters.gaps, counters.resyncs), (1, 1));
    assert!(counters.queued_messages > 20, "diffs wait for a slow snapshot");
}

#[test]
fn a_crossing_diff_never_reaches_a_reader() {
    let mut world = World::live(&settings());
    world.venue.act(1, |market, time_us, mut emit| market.cross(1, time_us, &mut emit));
    assert_eq!(assert_only_one_resynchronises(world, Crossed).counters().crossed_books, 1);
}

#[test]
fn changed_exponents_are_announced_and_rebuild_the_book() {
    let streams = vec![Stream::Depth];
    let mut world = World::live(&Settings { streams, ..settings() });
    world.venue.market.change_exponents(1);
    world.run(1000);
    assert_only_one_resynchronises(world, ExponentChanged);

    let mut world = World::live(&Settings { streams: vec![Stream::BestBidAsk], ..settings() });
    world.venue.market.change_exponents(1);
    world.run(3000);
    assert_eq!(world.statuses(1), [(Live, ExponentChanged)]);
}

/// A quote or a depth20 that tells another story, for the update id that the book stands at.
fn contradict(market: &Market, time_us: i64, emit: &mut dyn FnMut(Event<'_>), stream: Stream) {
    let mut book = market.snapshot(1, 20);
    let update_id = book.update_id;
    let body = if stream == Stream::BestBidAsk {
        Body::Quote { update_id, bid: book.bids[0], ask: Level { qty: book.asks[0].qty + 1, ..book.asks[0] } }
    } else {
        book.asks[19].qty += 1;
        Body::Depth20 { update_id, bids: &book.bids, asks: &book.asks }
    };
    emit(Event { symbol: 1, listing: &book.listing, time_us, body });
}

#[test]
fn a_book_is_checked_against_quotes_and_depth20_whichever_comes_first() {
    for stream in [Stream::BestBidAsk, Stream::Depth20] {
        for is_diff_first in [false, true] {
            let mut world = still_world(&settings());
            assert!(world.counters().checks > 0 && world.counters().mismatches == 0);
            world.venue.act(1, |market, time_us, mut emit| {
                let mut trades_only =
                    |event: Event<'_>| (event.stream() == Stream::Trade).then(|| emit(event));
                market.step(1, time_us, &mut |event| _ = trades_only(event));
                if is_diff_first {
                    market.flush_diff(1, time_us, &mut emit);
                }
                contradict(market, time_us, emit, stream);
            });
            world.run_until("a mismatch", |world| world.counters().mismatches > 0);
            assert_eq!(world.statuses(1)[0], (Stale, Mismatch));
            world.venue.changes_per_second = 100;
            world.run(1000);
            world.assert_converges();
            assert!(world.statuses(0).is_empty());
        }
    }
}

#[test]
fn levels_past_the_snapshot_cause_no_mismatch_and_a_price_that_outruns_it_gets_a_new_one() {
    let mut world = World::new(1, 1, 200, &Settings { snapshot_depth: Some(8), ..settings() });
    world.run_until_live();
    // So slow that no new snapshot comes in time.
    world.venue.snapshot_ms = [0, 10_000];
    world.venue.rise(0, 8);
    world.run_until("a price out of range", |world| world.statuses(0).contains(&(Stale, OutOfRange)));
    world.assert_converges();
    assert!(world.counters().checks > 0 && world.counters().mismatches == 0);
}

#[test]
fn levels_that_pile_up_far_from_the_price_are_forgotten_and_the_best_stay() {
    let mut world = World::new(1, 1, 30, &Settings { snapshot_depth: Some(40), ..settings() });
    world.venue.changes_per_second = 0;
    world.run_until_live();
    let mut truth = world.venue.market.snapshot(0, usize::MAX);
    let (next_id, worst) = (truth.update_id + 1, truth.bids[truth.bids.len() - 1].price);
    let bids = Vec::from_iter((1..=3000).map(|below| Level { price: worst - below, qty: 1 }));
    let body = Body::Diff { first_id: next_id, last_id: next_id, bids: &bids, asks: &[] };
    world.venue.act(0, |_, time_us, emit| emit(Event { symbol: 0, listing: &truth.listing, time_us, body }));
    truth.bids.extend(bids);
    world.venue.history.insert((0, next_id), truth);
    world.run(100);

    world.ask_for_book(0);
    world.protocol.continue_refresh(usize::MAX, &mut world.sink);
    let repeated = world.sink.records.iter().map(|record| match record.body() {
        spinfeed::market::Body::Depth(part) => part.bids().len(),
        _ => 0,
    });
    assert!((592..=1104).contains(&repeated.sum::<usize>()));
    world.run(100);
    assert_eq!(world.statuses(0), [(Syncing, Starting), (Live, Synchronized)]);
}

#[test]
fn missing_trades_are_counted_out_and_leave_the_book_live() {
    let mut world = World::live(&settings());
    world.run(3000);
    world.venue.connections[0].losing.push((1, Stream::Trade));
    world.run_until("a trade gap", |world| world.reader.symbols[1].trades_missed > 0);
    assert_eq!(world.statuses(1), [(Live, TradeGap)]);
    assert_eq!(world.counters().trades_missed, world.reader.symbols[1].trades_missed);
}

#[test]
fn a_mangled_diff_stales_its_book_at_once_although_no_gap_follows() {
    let mut world = still_world(&settings());
    let mut frame = Vec::new();
    world.venue.change(1);
    world.venue.market.flush_diff(1, 0, &mut |event| encode(&event, Schema::Current, &mut frame));
    world.venue.send_binary(0, &frame[..frame.len() - 3]);
    assert_eq!(assert_only_one_resynchronises(world, Undecodable).counters().undecodable, 1);
}

#[test]
fn a_flood_of_junk_is_counted_in_full_and_logged_once_a_second() {
    let mut world = World::live(&settings());
    for _ in 0..250 {
        (0..4).for_each(|length| world.venue.send_binary(0, &[0xff; 64][..length * 9]));
        world.turn();
    }
    let logged = world.log.iter().filter(|event| matches!(event, LogEvent::Undecodable { .. }));
    assert_eq!((world.counters().undecodable, logged.count()), (1000, 3));
    world.assert_converges();
    assert!(world.reader.has_seen_no_status());
}

#[test]
fn diffs_that_stop_while_quotes_go_on_do_not_leave_the_book_live() {
    let mut world = World::live(&settings());
    world.venue.connections[0].streams.retain(|topic| *topic != (1, Stream::Depth));
    world.run(40_000);
    assert_eq!(assert_only_one_resynchronises(world, Silence).protocol.line_counters(0).handovers, 1);
}

#[test]
fn a_venue_that_starts_its_ids_over_is_followed() {
    let mut world = World::new(1, 1, 30, &settings());
    let opening = world.venue.market.clone();
    world.run(3000);
    world.assert_converges();
    world.run(10_000);
    world.venue.market = opening;
    world.reader.symbols[0] = Default::default();
    world.venue.changes_per_second = 100;
    world.run(1000);
    world.assert_converges();
    assert_eq!(world.statuses(0), resynchronised_for(Restart));
}

#[test]
fn the_top_levels_are_set_as_soon_as_a_book_is_live() {
    let mut world = World::new(1, 1, 30, &settings());
    world.venue.changes_per_second = 0;
    world.run_until_live();
    let truth = world.venue.market.snapshot(0, 10);
    let raw = |side: &[Level]| Vec::from_iter(side.iter().map(|level| (level.price, level.qty)));
    assert_eq!(world.sink.tops[&InstrumentId(0)], (raw(&truth.bids), raw(&truth.asks)));
}

#[test]
fn a_deep_book_and_an_outage_of_many_symbols_go_out_in_small_pieces() {
    let mut world = World::new(1, 1, 5000, &settings());
    (world.pieces_per_turn, world.venue.changes_per_second) = (1, 5);
    world.run_until_live();
    world.ask_for_book(0);
    world.run(2000);
    world.assert_converges();
    assert!((60..80).contains(&world.largest_piece), "{}", world.largest_piece);

    let mut world = World::new(1, 1000, 2, &Settings { streams: vec![Stream::Trade], ..settings() });
    world.run_until_live();
    world.venue.cut(0);
    world.run_until("the outage", |world| world.reader.symbols.iter().all(|symbol| symbol.state == Stale));
    world.run_until_live();
    assert_eq!(world.largest_piece, 16);
}

#[test]
fn a_corrected_quote_is_corrected_again_if_the_book_returns_to_the_last_one_sent() {
    const HIDDEN_CHANGES: usize = 100;
    let mut world = still_world(&settings());
    let mut future = world.venue.market.clone();
    (0..2 * HIDDEN_CHANGES).for_each(|_| future.step(1, 0, &mut |_| {}));
    let end = future.snapshot(1, 1);
    world.venue.act(1, |market, time_us, emit| {
        let update_id = market.snapshot(1, 1).update_id + 1;
        let body = Body::Quote { update_id, bid: end.bids[0], ask: end.asks[0] };
        emit(Event { symbol: 1, listing: &end.listing, time_us, body });
    });
    world.run(100);
    for is_back in [false, true] {
        world.venue.cut(world.venue.connections.len() - 1);
        world.turn();
        (0..HIDDEN_CHANGES).for_each(|_| world.venue.change(1));
        world.assert_converges();
        let truth = world.venue.market.snapshot(1, 1);
        assert_eq!((&truth.bids, &truth.asks) == (&end.bids, &end.asks), is_back);
        let spinfeed::market::Body::Bbo(quote) = world.sink.quotes[&InstrumentId(1)].body() else { panic!() };
        let shown = [quote.bid, quote.ask].map(|it| it.map(|it| (it.price.mantissa, it.qty.mantissa)));
        assert_eq!(shown, [truth.bids[0], truth.asks[0]].map(|it| Some((it.price, it.qty))), "{is_back}");
    }
}

#[test]
fn a_snapshot_that_never_comes_cannot_make_the_queue_grow_without_bound() {
    let mut world = World::new(1, 1, 30, &Settings { queue_bytes: Some(16 << 10), ..settings() });
    world.venue.snapshot_ms = [10, 14_000];
    world.run(13_000);
    assert!(world.counters().queue_overflows > 0 && world.counters().queued_bytes <= 16 << 10);
    world.venue.snapshot_ms = [10, 10];
    world.run(3000);
    world.assert_converges();
}

#[test]
fn with_no_book_a_quote_from_before_an_outage_is_not_called_live() {
    let mut world = World::live(&Settings { streams: vec![Stream::BestBidAsk], ..settings() });
    world.venue.cut(0);
    world.run(500);
    (world.venue.quiet, world.venue.hanging) = (vec![1], vec![1]);
    world.run(5000);
    assert_eq!(world.statuses(0), [(Stale, Disconnected), (Live, Synchronized)]);
    assert_eq!(world.statuses(1), [(Stale, Disconnected)]);
    world.venue.quiet.clear();
    world.run_until_live();
}

#[test]
fn an_outage_just_after_a_reader_asks_is_not_undone_by_the_repeated_book() {
    let mut world = World::live(&settings());
    world.ask_for_book(1);
    world.venue.cut(0);
    world.assert_converges();
    assert_eq!(world.statuses(1)[0], (Stale, Disconnected));
}
