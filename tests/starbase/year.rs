//! A year of listings and expiries, with loss and failovers.
//!
//! `SPINFEED_LISTINGS=1000 cargo test --profile quick --test starbase year` runs it at the venue's scale.

use std::time::Duration;

use spinfeed::internals::sim::starbase::{self as sim, CalendarOptions, Fault, Faults};
use spinfeed::internals::venue::starbase::Options;
use spinfeed::market::InstrumentClass;

use crate::world::{World, seeds};

const DAYS: u64 = 365;
const TURN: Duration = Duration::from_millis(10);
const TURNS_A_DAY: usize = 40;
const DAYS_OPEN: u32 = 3;
/// How many delisted books the feed may keep beside the open ones.
const KEPT_DELISTED: usize = 4096;

fn listings_per_day() -> u32 {
    std::env::var("SPINFEED_LISTINGS").map_or(4, |count| count.parse().unwrap())
}

#[test]
fn a_year_ends_with_exact_books_nothing_stale_and_bounded_memory() {
    let per_day = listings_per_day();
    // A cycle of any size then has about an even chance of being whole.
    let loss = 0.03 / f64::from(per_day);
    let usual = Faults { loss: [loss; 2], duplication: loss, retransmit_loss: 0.1, ..Faults::default() };
    // An outage keeps books open that the venue has delivered.
    let most_open = 6 + 8 * (DAYS_OPEN * per_day) as usize;
    for seed in 0..seeds(2) {
        let venue = sim::Options {
            seed,
            faults: usual,
            depth: 2,
            rate: 200,
            cache_messages: 500,
            history: true,
            snapshot_interval: 10 * TURN,
            heartbeat_interval: 2 * TURN,
            calendar: CalendarOptions {
                listings_per_day: per_day,
                day: TURN * TURNS_A_DAY as u32,
                days_open: DAYS_OPEN,
                days_until_removal: Some(seed as u32 % 3),
            },
            ..sim::Options::default()
        };
        let max_orders = 16 * most_open;
        let mut world = World::start(
            &venue,
            Options { max_instruments: most_open, max_orders, ..crate::script::options() },
            TURN,
        );
        world.steps_per_turn = 0..=20 * per_day as usize;
        // Comparing every book after every transaction takes the square of their number.
        world.reader.compares_only_on_request = per_day > 20;

        for day in 0..DAYS {
            let outage_days = match world.rng.u8(..12) {
                // Long enough to count as silence.
                _ if day == 200 => 33,
                0 => world.rng.usize(1..4),
                _ => 0,
            };
            let fault = match world.rng.u8(..12) {
                0 => Fault::Lose(1, world.rng.usize(..20 * per_day as usize)),
                1 => Fault::Evict(1),
                2 => Fault::Retransmits(world.rng.bool()),
                3 if day % 5 == 0 => Fault::Restart(1),
                // Both links deliver for a while, one of them late.
                4 => Fault::Set(Faults { duplication: 1.0, max_delay: 3 * TURN, ..usual }),
                5 => Fault::Set(Faults { loss: [1.0, loss], ..usual }),
                _ => Fault::Set(usual),
            };
            world.exchange.inject(fault).unwrap();
            world.run(TURNS_A_DAY);
            if outage_days > 0 {
                // Neither switch delivers.
                world.exchange.inject(Fault::Set(Faults { loss: [1.0; 2], ..usual })).unwrap();
                world.run(outage_days * TURNS_A_DAY);
                world.exchange.inject(Fault::Set(usual)).unwrap();
                world.run(TURNS_A_DAY);
            }
            if day % 73 == 72 {
                world.exchange.inject(Fault::Set(usual)).unwrap();
                world.settle();
                world.exchange.set_paused(false);
            }
        }

        let listed =
            world.sink.instruments.values().filter(|it| it.class() == InstrumentClass::Option).count();
        let (slots, lost) = (world.feed.book_slots(), world.total(|it| it.lost_messages));
        println!(
            "{listed} options in {slots} slots; {lost} messages lost; {} comparisons",
            world.reader.comparisons
        );
        assert!(listed as u64 >= DAYS * u64::from(per_day) && lost > 0);
        assert!(slots <= most_open.min(KEPT_DELISTED + most_open / 2));
        assert_eq!(world.total(|it| it.capacity_refusals + it.mismatches), 0);
    }
}
