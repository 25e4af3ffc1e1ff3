//! Thousands of random bad days. The reader checks every record; this file adds what must hold at the end.
//!
//! Every dialect goes through all of them. `SPINFEED_SCHEDULES=FROM..TO` runs other seeds.

use std::time::Duration;

use fastrand::Rng;
use spinfeed::internals::feed::{Adapter, ConnectionConfig, Refusal, Settings, Stream};

use crate::dialects::binance::Binance;
use crate::dialects::{Dialect, TradeIds};
use crate::model::{Health, World, settings};

const SYMBOLS: usize = 3;
/// Within this the merge promises to lose nothing.
const MAX_LAG_MS: u64 = 900;
const MAX_BAN_MS: u64 = 3000;
/// A symbol's own back-off can reach 64 s, and a line's 60 s.
const RECOVERY_MS: u64 = 90_000;
const DAY_MS: u64 = 86_400_000;

/// Runs every schedule for a dialect, with one in `$thinning` of the usual seeds.
macro_rules! schedules {
    ($module:ident, $dialect:ty, $thinning:literal) => {
        mod $module {
            schedules!(@each $dialect, $thinning:
                redundancy_hides_every_handover_and_every_lost_line 700,
                no_outage_leaves_a_quiet_book_behind 700,
                whatever_happens_a_live_book_is_the_venues 1000,
                a_live_book_is_current_and_every_book_returns_in_time 200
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
        // A live book may be keeping diffs for a merge that is still under way.
        world.run_until("empty queues", |world| world.counters().queued_bytes == 0);
        let counters = world.counters();
        assert_eq!(counters.mismatches, 0);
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

fn a_live_book_is_current_and_every_book_returns_in_time<D: Dialect>(seeds: u64) {
    let mut seen = Seen::default();
    for_each_seed(seeds, |random| {
        let settings = Settings { snapshot_depth: Some(8), ..random_settings::<D>(random) };
        let mut world = changing_world::<D>(random, &settings);
        bad_spell(&mut world, random);
        seen.add(&world);
    });
    seen.assert_is_varied::<D>();
}

/// With the default timeouts, so that it also meets each daily replacement of the connections.
#[test]
fn a_week_with_a_bad_spell_every_few_hours() {
    let (random, mut seen) = (&mut Rng::with_seed(7), Seen::default());
    let settings = Settings { lines: 2, snapshot_depth: Some(8), ..settings() };
    let mut world = changing_world::<Binance>(random, &settings);
    while world.venue.now_ms < 7 * DAY_MS {
        (world.turn_ms, world.venue.changes_per_second) = (40, 12);
        bad_spell(&mut world, random);
        world.reader.forget_statuses();
        // Between spells, a change every few minutes, and no reason for any status.
        world.turn_ms = 2000;
        let until_ms = world.venue.now_ms
            + random.u64(..if world.venue.now_ms < 5 * DAY_MS { DAY_MS / 4 } else { 2 * DAY_MS });
        while world.venue.now_ms < until_ms {
            let symbol = random.usize(..world.reader.symbols.len());
            if world.venue.is_open(symbol) {
                world.venue.change(symbol);
            }
            world.run(200_000);
            world.log.clear();
        }
        assert!(world.is_settled());
    }
    seen.add(&world);
    seen.assert_is_varied::<Binance>();
    assert!(world.counters().definition_reads > 7 * 24 * 50 && world.counters().queued_bytes == 0);
}

/// What a run of schedules has put the feed through.
#[derive(Debug, Default)]
struct Seen {
    lags: u64,
    merges: u64,
    stalls: u64,
    bans: u64,
    added: usize,
}

impl Seen {
    fn add(&mut self, world: &World<impl Dialect>) {
        let counters = world.counters();
        self.lags +=
            (0..world.protocol.line_count()).map(|line| world.protocol.line_counters(line).lags).sum::<u64>();
        self.merges += counters.snapshot_merges;
        self.stalls += counters.stream_stalls;
        self.bans += counters.rate_limited;
        self.added += world.venue.positions.len() - SYMBOLS;
    }

    fn assert_is_varied<D: Dialect>(&self) {
        println!("{self:?}");
        let has_merged = self.merges > 0 || D::Adapter::RULES.rest_snapshots().is_none();
        assert!(
            has_merged && self.lags * self.stalls * self.bans > 0 && self.added > 0,
            "the schedules are too tame"
        );
    }
}

/// Books deeper than their snapshots, and two symbols that are not listed yet.
fn changing_world<D: Dialect>(random: &mut Rng, settings: &Settings) -> World<D> {
    let mut world = World::<D>::with(random.u64(..), SYMBOLS + 2, 16, settings, |venue| {
        (SYMBOLS..SYMBOLS + 2).for_each(|symbol| venue.market.status_mut(symbol).is_listed = false);
    });
    (world.turn_ms, world.venue.changes_per_second) = (40, random.u64(8..30));
    // At worst a lost diff is followed by no other: one timeout until its symbol is probed, one for the diff to
    // come after all, and the wait for REST. Without REST, only the symbol's next message can show the loss.
    let timeout_ms = settings.connection.data_timeout.as_millis() as u64;
    world.max_age_ms = Some(2 * timeout_ms + 2 * MAX_BAN_MS + 4000);
    world
}

/// Faults of every kind. Once they stop, every book that should be is live within [`RECOVERY_MS`], and exact.
fn bad_spell<D: Dialect>(world: &mut World<D>, random: &mut Rng) {
    // Only some kinds in each spell, or one fault would keep mending the harm of another.
    let kinds = random.choose_multiple(0..12, 5);
    for _ in 0..24 {
        world.run(random.u64(..900));
        let symbol = random.usize(..world.reader.symbols.len());
        let Some(at) = random.choice(0..world.venue.connections.len()) else { continue };
        match *random.choice(&kinds).unwrap() {
            0 => break_connection(world, at, random),
            1 => world.venue.connections[at].lag_ms = random.u64(..6000),
            2 => {
                let (stopped, from) =
                    (random.choose_multiple(Stream::ALL, 2), random.choice([0, at]).unwrap());
                for connection in &mut world.venue.connections[from..] {
                    connection.streams.retain(|topic| topic.0 != symbol || !stopped.contains(&topic.1));
                }
            }
            3 => lose_message(world, at, random),
            4 => hinder_recovery(world, random),
            5 => ban(world, random),
            6 | 7 if world.venue.is_open(symbol) => world.venue.rise(symbol, random.usize(1..6)),
            8 | 9 => change_listing(world, symbol, random),
            10 => world.venue.clock_offset_ms += random.choice([-5000, 5000]).unwrap(),
            _ => disturb(world, at, random),
        }
    }
    let stopped_ms = world.venue.now_ms;
    stop_faults(world);
    world.protocol.request_catalog();
    let is_whole = |world: &World<D>| {
        let open =
            Vec::from_iter((0..world.reader.symbols.len()).filter(|&symbol| world.venue.is_open(symbol)));
        let has_diffs = |symbol| {
            world
                .venue
                .connections
                .iter()
                .any(|it| it.health == Health::Sound && it.streams.contains(&(symbol, Stream::Depth)))
        };
        open.into_iter().all(has_diffs)
    };
    world.run(6000);
    world.run_until("every book live again", |world| is_whole(world) && world.is_settled());
    world.venue.changes_per_second = 0;
    world.run_until("exact books", |world| world.is_settled() && world.reader.is_current(&world.venue));
    let recovery_ms = world.venue.now_ms - stopped_ms;
    assert!(recovery_ms <= RECOVERY_MS, "it took {recovery_ms} ms");
    world.reader.assert_is_current(&world.venue);
}

fn ban(world: &mut World<impl Dialect>, random: &mut Rng) {
    let retry_after = Some(Duration::from_millis(random.u64(..MAX_BAN_MS)));
    let refusal = Some(Refusal { status: random.choice([403, 418, 429]).unwrap(), retry_after });
    let venue = &mut world.venue;
    let endpoints = [&mut venue.snapshot_failures, &mut venue.catalog_failures, &mut venue.connect_failures];
    random.choice(endpoints).unwrap().push_back(refusal);
}

/// A halt, a listing, a new tick or a reload, or the reverse of one. The first symbol goes on trading.
fn change_listing(world: &mut World<impl Dialect>, symbol: usize, random: &mut Rng) {
    let venue = &mut world.venue;
    match random.u8(..4) {
        0 if symbol > 0 => venue.market.status_mut(symbol).is_halted ^= true,
        1 if symbol > 0 => venue.market.status_mut(symbol).is_listed ^= true,
        2 if symbol > 0 => venue.wanted[symbol] ^= true,
        _ => venue.act(symbol, |market, time_us, mut emit| market.change_tick(symbol, time_us, &mut emit)),
    }
    if random.bool() {
        world.protocol.request_catalog();
    }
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

fn stop_faults(world: &mut World<impl Dialect>) {
    let venue = &mut world.venue;
    (venue.lag_of_new_ms, venue.snapshot_ms, venue.changes_per_second) = (0, [10, 10], 12);
    venue.connect_failures.clear();
    venue.snapshot_failures.clear();
    venue.catalog_failures.clear();
    venue.subscribe_replies.clear();
    for connection in &mut venue.connections {
        connection.lag_ms = 0;
        connection.losing.clear();
    }
}

/// Lets no new fault happen, and gives the timeouts time to find the old ones.
fn calm_down(world: &mut World<impl Dialect>) {
    stop_faults(world);
    world.run_until("only sound connections", |world| {
        world.venue.connections.iter().all(|connection| connection.health == Health::Sound)
    });
    world.run(4000);
    world.run_until_live();
    let busy = Vec::from_iter((0..SYMBOLS).filter(|symbol| !world.venue.quiet.contains(symbol)));
    busy.into_iter().for_each(|symbol| world.venue.change(symbol));
}
