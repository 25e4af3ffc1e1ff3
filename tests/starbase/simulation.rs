//! Seeded faults, with every live book held against the matching engine's.
//!
//! `SPINFEED_SEEDS=1000 cargo test --profile quick --test starbase` tries more seeds.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use fastrand::Rng;
use spinfeed::internals::sim::starbase::{self as sim, Fault, Faults, Listing, status};
use spinfeed::internals::venue::starbase::LogEvent;

use crate::world::{World, seeds};

const TURNS_A_SECOND: usize = 4000;

/// Every other seed has the worst network, and the rest anything up to it.
fn new_world(seed: u64, cache_messages: usize) -> World {
    let mut rng = Rng::with_seed(seed);
    let mut up_to = |worst: f64| if seed.is_multiple_of(2) { worst } else { worst * rng.f64() };
    let faults = Faults {
        loss: [up_to(0.2), up_to(0.2)],
        duplication: up_to(0.05),
        reordering: up_to(0.05),
        retransmit_loss: up_to(0.2),
        retransmit_rejects: up_to(0.2),
        ..Faults::default()
    };
    let options = sim::Options {
        seed,
        faults,
        cache_messages,
        depth: [4, 8, 24][seed as usize % 3],
        history: true,
        snapshot_interval: Duration::from_millis(50),
        heartbeat_interval: Duration::from_millis(100),
        ..sim::Options::default()
    };
    World::start(&options, crate::script::options(), Duration::from_secs(1) / TURNS_A_SECOND as u32)
}

fn inject_random_fault(world: &mut World, round: usize) {
    let (channel, listing) = (world.rng.usize(..2), world.rng.choice(world.exchange.listings()).unwrap());
    let name = listing.name;
    let faults = match world.rng.u8(..11) {
        0 => vec![Fault::Lose(channel, world.rng.usize(1..200))],
        1 => vec![Fault::Retransmits(world.rng.bool())],
        2 => vec![Fault::Lose(channel, 20), Fault::Sweep(name), Fault::Evict(channel)],
        3 => vec![Fault::Sweep(name), Fault::UnknownTemplate(channel)],
        4 => vec![Fault::Truncate(name)],
        5 if listing.quantity_exponent > -3 => vec![Fault::Rescale(name)],
        6 if round < 10 => vec![Fault::List(Listing::perpetual(round as i64, &format!("NEW-{round}")))],
        7 => vec![Fault::Status(name.clone(), status::HALTED), Fault::Status(name, status::OPEN)],
        8 if listing.status == status::OPEN => vec![Fault::Status(name, status::LOCKED)],
        8 | 9 if listing.status == status::LOCKED => vec![Fault::Status(name, status::OPEN)],
        _ => vec![Fault::ChangeTick(name)],
    };
    faults.into_iter().for_each(|fault| world.exchange.inject(fault).unwrap());
}

#[test]
fn with_retransmit_available_books_are_exact_and_no_trade_is_lost_or_repeated() {
    let mut recovered = 0;
    for seed in 0..seeds(8) {
        let mut world = new_world(seed, 100_000);
        world.run(TURNS_A_SECOND);
        let mut joined_at = HashMap::new();
        while let Some((channel, event)) = world.feed.pop_log_event() {
            if let LogEvent::Joined { seq, .. } = event {
                joined_at.insert(channel, seq);
            }
        }
        world.exchange.inject(Fault::Lose(0, 400)).unwrap();
        world.exchange.inject(Fault::Sweep("BTC-PERPETUAL".into())).unwrap();
        world.run(2 * TURNS_A_SECOND);
        world.settle();

        let sent = world.exchange.trades().iter().filter(|trade| trade.seq_num >= joined_at[&trade.channel]);
        let mut sent = Vec::from_iter(sent.map(|it| (it.match_id, it.price, it.quantity, it.taker_sells)));
        sent.sort_unstable();
        world.reader.trades.sort_unstable();
        assert_eq!(world.reader.trades, sent);
        assert!(sent.len() > 100 && world.reader.comparisons > 500);
        assert_eq!(
            world.total(|it| it.lost_messages + it.mismatches + it.restarts + it.malformed_packets),
            0
        );
        recovered += world.total(|it| it.recovered_messages);
    }
    assert!(recovered > 1000);
}

#[test]
fn through_restarts_evictions_and_bad_messages_a_live_book_is_the_matching_engine_s() {
    let (mut lost, mut comparisons) = (0, 0);
    for seed in 0..seeds(12) {
        let mut world = new_world(seed, 500);
        world.run(TURNS_A_SECOND / 4);
        for round in 0..24 {
            match round {
                8 | 16 => world.exchange.inject(Fault::Restart(world.rng.usize(..2))).unwrap(),
                _ => inject_random_fault(&mut world, round),
            }
            let turns = world.rng.usize(1..TURNS_A_SECOND / 3);
            world.run(turns);
        }
        world.exchange.inject(Fault::Retransmits(true)).unwrap();
        world.settle();

        let mut unseen = HashSet::<_>::from_iter(world.exchange.trades().iter().map(|trade| trade.match_id));
        assert!(world.reader.trades.iter().all(|trade| unseen.remove(&trade.0)), "a trade came twice");
        assert_eq!([world.total(|it| it.restarts), world.total(|it| it.mismatches)], [2, 0]);
        (lost, comparisons) =
            (lost + world.total(|it| it.lost_messages), comparisons + world.reader.comparisons);
    }
    assert!(lost > 100 && comparisons > 5000, "{lost} lost, {comparisons} comparisons");
}
