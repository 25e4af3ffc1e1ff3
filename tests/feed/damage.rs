//! What damage to messages can do.

use spinfeed::internals::emit::MemorySink;
use spinfeed::internals::feed::{ConnectionSlot, Protocol};
use spinfeed::internals::sim::binance::market::Event;
use spinfeed::internals::sim::binance::{Schema, encode};
use spinfeed::internals::venue::binance::SpotSbe;

use crate::dialects::binance::World;
use crate::model::settings;

/// Debug builds trap overflow, so this also shows that no id, time or size can wrap.
#[test]
fn no_damage_to_a_message_causes_a_panic_or_endless_work() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut world = World::new(seed, 2, 25, &settings());
        world.venue.changes_per_second = 0;
        world.run_until_live();
        let World { protocol, venue, .. } = &mut world;
        let mut sink = MemorySink::default();
        for step in 0..100 {
            let (symbol, mut frames) = (random.usize(..2), Vec::new());
            let mut keep = |event: Event<'_>| {
                frames.push(Vec::new());
                encode(&event, Schema::Current, frames.last_mut().unwrap());
            };
            venue.market.step(symbol, step, &mut keep);
            venue.market.flush_diff(symbol, step, &mut keep);
            venue.market.flush_depth20(symbol, step, &mut keep);
            for mut frame in frames {
                if random.u8(..8) == 0 {
                    damage(&mut frame, &mut random);
                }
                protocol.on_read(ConnectionSlot(0), 0, 0);
                protocol.on_binary(ConnectionSlot(0), &frame, &mut sink);
            }
            assert!(drains(protocol, &mut sink), "seed {seed}");
        }
    }
}

fn damage(frame: &mut [u8], random: &mut fastrand::Rng) {
    let at = random.usize(..frame.len().min(80) - 8);
    match random.choice([i64::MIN, i64::MAX, -1, 0]).filter(|_| random.bool()) {
        Some(extreme) => frame[at & !7..][..8].copy_from_slice(&extreme.to_le_bytes()),
        None => frame[at] = random.u8(..),
    }
}

fn drains(protocol: &mut Protocol<SpotSbe>, sink: &mut MemorySink) -> bool {
    (0..1000).any(|_| {
        protocol.resume(sink);
        !protocol.is_busy()
    })
}
