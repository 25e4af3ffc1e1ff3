//! Thousands of random bad days. The reader checks every record; this file adds what must hold at the end.
//!
//! Every dialect goes through all of them. `SPINFEED_SCHEDULES=FROM..TO` runs other seeds.

use std::time::Duration;

use fastrand::Rng;
use spinfeed::internals::feed::{Adapter, ConnectionConfig, Refusal, Settings, Stream};

use crate::dialects::{Dialect, TradeIds};
use crate::model::{Health, World, settings};

const SYMBOLS: usize = 3;
/// Within this the merge promises to lose nothing.
const MAX_LAG_MS: u64 = 900;

/// Runs every schedule for a dialect, with one in `$thinning` of the usual seeds.
macro_rules! schedules {
    ($module:ident, $dialect:ty, $thinning:literal) => {
        mod $module {
            schedules!(@each $dialect, $thinning:
                redundancy_hides_every_handover_and_every_lost_line 700,
                no_outage_leaves_a_quiet_book_behind 700,
                whatever_happens_a_live_book_is_the_venues 1000
            );
        }
    };
    (@each $dialect:ty, $thinning:literal: $($schedule:ident $seeds:literal),*) => {$(
        #[test]
        fn $schedule() {
            super::$schedule::<$dialect>($seeds / $thinning);
        }
    )*};
}

schedules!(binance, crate::dialects::binance::Binance, 1);
schedules!(two_routes, crate::dialects::invented::TwoRoutes, 10);
schedules!(chained, crate::dialects::invented::Chained, 10);
schedules!(counted, crate::dialects::invented::Counted, 10);

/// Handovers and the loss of spare lines cost nothing: no status, no snapshot, no trade.
fn redundancy_hides_every_handover_and_every_lost_line<D: Dialect>(seeds: u64) {
    let mut handovers = 0;
    for_each_seed(seeds, |random| {
        let mut settings = Settings { snapshot_depth: None, ..random_settings::<D>(random) };
        if !can_probe_every_connection::<D>() {
            // Nothing could show that a lull in the market is not a stalled connection.
            settings.connection.data_timeout = Duration::from_secs(60);
        }
        let mut world = random_world::<D>(random, &settings);
        world.run_until_live();
        world.run(2 * MAX_LAG_MS);
        world.reader.forget_statuses();
        let requests = world.venue.requests.len();
        // The others may fail as they like, while this line only hands over.
        let sound_line = random.usize(..settings.lines);
        for _ in 0..8 {
            world.run(random.u64(..1200));
            let at = random.usize(..world.venue.connections.len());
            let is_spare = world.venue.connections[at].slot.line() % settings.lines != sound_line;
            match random.u8(..3) {
                0 if is_spare => break_connection(&mut world, at, random),
                1 if is_spare => lose_message(&mut world, at, random),
                _ => disturb(&mut world, at, random),
            }
        }
        world.assert_converges();
        assert!(world.reader.has_seen_no_status());
        assert!(world.venue.requests[requests..].iter().all(|(_, request)| request.depth == 1));
        for (position, symbol) in world.reader.symbols.iter().enumerate() {
            let last_id = world.venue.market.snapshot(position, 1).last_trade_id;
            assert!(symbol.last_trade_id.is_none_or(|id| id == last_id));
        }
        handovers += world.protocol.line_counters(sound_line).handovers;
    });
    assert!(handovers > 0);
}

/// The market stops with the last fault, so no later diff can give away a gap that went untold.
fn no_outage_leaves_a_quiet_book_behind<D: Dialect>(seeds: u64) {
    for_each_seed(seeds, |random| {
        let settings = random_settings::<D>(random);
        let mut world = random_world::<D>(random, &settings);
        for _ in 0..10 {
            world.run(random.u64(..900));
            world.venue.quiet = vec![random.usize(..SYMBOLS)];
            let Some(at) = random.choice(0..world.venue.connections.len()) else { continue };
            match random.u8(..5) {
                0 | 1 => break_connection(&mut world, at, random),
                2 => hinder_recovery(&mut world, random),
                _ => disturb(&mut world, at, random),
            }
        }
        // One symbol goes on, as some symbol on a real connection always does.
        world.venue.quiet = Vec::from_iter(1..SYMBOLS);
        calm_down(&mut world);
        world.assert_converges();
    });
}

fn whatever_happens_a_live_book_is_the_venues<D: Dialect>(seeds: u64) {
    let (mut checks, mut resyncs, mut recoveries, mut overflows, mut trades_missed) = (0, 0, 0, 0, 0);
    for_each_seed(seeds, |random| {
        let queue_bytes = random.choice([2 << 10, 64 << 10]);
        let settings = Settings { queue_bytes, ..random_settings::<D>(random) };
        let mut world = random_world::<D>(random, &settings);
        for _ in 0..16 {
            world.run(random.u64(..600));
            let Some(at) = random.choice(0..world.venue.connections.len()) else { continue };
            match random.u8(..9) {
                0 => break_connection(&mut world, at, random),
                1 => world.venue.connections[at].health = Health::NoData,
                2 => world.venue.connections[at].lag_ms = random.u64(..4000),
                3 | 4 => lose_message(&mut world, at, random),
                5 => hinder_recovery(&mut world, random),
                6 => upset_market(&mut world, at, random),
                _ => disturb(&mut world, at, random),
            }
        }
        calm_down(&mut world);
        world.assert_converges();
        let counters = world.counters();
        assert_eq!((counters.mismatches, counters.queued_bytes), (0, 0));
        checks += world.reader.symbols.iter().map(|symbol| symbol.checks).sum::<u64>();
        (resyncs, recoveries) = (resyncs + counters.resyncs, recoveries + counters.recoveries);
        (overflows, trades_missed) =
            (overflows + counters.queue_overflows, trades_missed + counters.trades_missed);
    });
    if D::TRADE_IDS == TradeIds::Unrelated {
        assert_eq!(std::mem::replace(&mut trades_missed, 1), 0, "these ids cannot show a loss");
    }
    println!("{checks} books checked; {resyncs} resyncs, {recoveries} recoveries, {overflows} overflows");
    assert!(
        ![checks, resyncs, recoveries, overflows, trades_missed].contains(&0),
        "the schedules are too tame"
    );
}

fn can_probe_every_connection<D: Dialect>() -> bool {
    D::Adapter::RULES.rest_snapshots().is_some() && D::STREAMS.iter().all(|&stream| D::route(stream) == 0)
}

fn for_each_seed(usual: u64, mut schedule: impl FnMut(&mut Rng)) {
    let chosen = std::env::var("SPINFEED_SCHEDULES").ok().map(|range| {
        let (from, to) = range.split_once("..").expect("FROM..TO");
        from.parse().unwrap()..to.parse().unwrap()
    });
    for seed in chosen.unwrap_or(0..usual) {
        let run = std::panic::AssertUnwindSafe(|| schedule(&mut Rng::with_seed(seed)));
        assert!(std::panic::catch_unwind(run).is_ok(), "to repeat: SPINFEED_SCHEDULES={seed}..{}", seed + 1);
    }
}

fn random_settings<D: Dialect>(random: &mut Rng) -> Settings {
    let is_wanted = |stream: &Stream| *stream == Stream::Depth || random.u8(..5) > 0;
    Settings {
        streams: D::STREAMS.iter().copied().filter(is_wanted).collect(),
        lines: random.usize(1..=3),
        snapshot_depth: random.bool().then_some(4),
        rest_weight_per_minute: 60_000,
        connection: ConnectionConfig {
            reconnect_delay_initial: Duration::from_millis(random.u64(10..500)),
            reconnect_delay_max: Duration::from_secs(1),
            preemptive_reconnect: Duration::from_secs(random.choice([4, 86_400]).unwrap()),
            link_timeout: Duration::from_secs(3),
            data_timeout: Duration::from_secs(4),
            ..ConnectionConfig::default()
        },
        ..settings()
    }
}

fn random_world<D: Dialect>(random: &mut Rng, settings: &Settings) -> World<D> {
    let mut world = World::new(random.u64(..), SYMBOLS, 6, settings);
    (world.turn_ms, world.pieces_per_turn) = (40, random.choice([6, 100]).unwrap());
    world.venue.changes_per_second = random.u64(8..30);
    world
}

/// Nothing that loses a message.
fn disturb(world: &mut World<impl Dialect>, at: usize, random: &mut Rng) {
    match random.u8(..5) {
        0 => world.venue.connections[at].lag_ms = random.u64(..MAX_LAG_MS),
        1 => (0..random.u8(..6)).for_each(|count| world.venue.ping(at, &[count])),
        2 => world.ask_for_book(random.usize(..SYMBOLS)),
        _ => {
            (world.venue.lag_of_new_ms, world.venue.connect_ms) =
                (random.u64(..MAX_LAG_MS), random.u64(..500));
            world.venue.announce_shutdown(at);
        }
    }
}

fn break_connection(world: &mut World<impl Dialect>, at: usize, random: &mut Rng) {
    match random.u8(..4) {
        0 => world.venue.close_with(at, 1001),
        1 => world.venue.connections[at].health = Health::Dead,
        _ => world.venue.cut(at),
    }
}

fn lose_message(world: &mut World<impl Dialect>, at: usize, random: &mut Rng) {
    let stream = random.choice([Stream::Depth, Stream::Depth, Stream::Trade, Stream::BestBidAsk]).unwrap();
    world.venue.connections[at].losing.push((random.usize(..SYMBOLS), stream));
}

fn hinder_recovery<D: Dialect>(world: &mut World<D>, random: &mut Rng) {
    let status = random.choice([400, 418, 429, 451, 503]).unwrap();
    let retry_after = matches!(status, 418 | 429).then(|| Duration::from_secs(random.u64(..3)));
    let refusal = random.bool().then_some(Refusal { status, retry_after });
    match random.u8(..5) {
        0 => world.venue.connect_failures.push_back(refusal),
        1 => world.venue.snapshot_failures.push_back(refusal),
        2 => world.venue.subscribe_replies.push_back(random.choice(["", D::REJECTION]).unwrap()),
        _ => world.venue.snapshot_ms = [random.u64(..1000), random.u64(..2000)],
    }
}

fn upset_market(world: &mut World<impl Dialect>, at: usize, random: &mut Rng) {
    let symbol = random.usize(..SYMBOLS);
    match random.u8(..3) {
        0 => world.venue.market.change_exponents(symbol),
        1 => world.venue.send_binary(at, &Vec::from_iter((0..random.u8(..80)).map(|_| random.u8(..)))),
        _ => world.venue.act(symbol, |market, time_us, mut emit| market.cross(symbol, time_us, &mut emit)),
    }
}

/// Lets no new fault happen, and gives the timeouts time to find the old ones.
fn calm_down(world: &mut World<impl Dialect>) {
    let venue = &mut world.venue;
    (venue.lag_of_new_ms, venue.snapshot_ms, venue.changes_per_second) = (0, [10, 10], 12);
    venue.connect_failures.clear();
    venue.snapshot_failures.clear();
    venue.subscribe_replies.clear();
    for connection in &mut venue.connections {
        connection.lag_ms = 0;
        connection.losing.clear();
    }
    world.run_until("only sound connections", |world| {
        world.venue.connections.iter().all(|connection| connection.health == Health::Sound)
    });
    world.run(4000);
    world.run_until_live();
    let busy = Vec::from_iter((0..SYMBOLS).filter(|symbol| !world.venue.quiet.contains(symbol)));
    busy.into_iter().for_each(|symbol| world.venue.change(symbol));
}
