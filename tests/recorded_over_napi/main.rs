//! Recorded Binance traffic on a tuned host's path. This is a binary of its own because it counts allocations.

#[allow(dead_code, reason = "other tests use the rest")]
#[path = "../support/allocations.rs"]
mod allocations;
#[path = "../../benches/support/mod.rs"]
mod support;

use std::time::Duration;

use serde_json::json;
use spinfeed::client::Options;
use spinfeed::internals::feed::Stream;
use support::cores::Cores;
use support::network::busy_polled_packets;
use support::path::PathKind;
use support::playback::Playback;
use support::recording;
use support::rig::Rig;
use support::venue::Venue;

#[global_allocator]
static ALLOCATOR: allocations::Counting = allocations::Counting;

/// `Playback` holds every value of every message against the recording.
#[test]
#[ignore = "needs root, ip, ethtool, two CPUs and ../shared"]
fn every_value_and_the_book_are_exact_with_busy_polling_and_no_allocation() {
    let recording =
        recording::load(concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/data/binance").as_ref()).unwrap();
    assert!(recording.messages.len() > 80_000);
    for poll in ["direct", "mio"] {
        PathKind::Napi.with(|path| {
            let cores = Cores::choose();
            let venue = Venue::start_on(&path, vec![recording.first_book.clone()], cores).unwrap();
            let settings = path.engine_settings(json!({"cpu": cores.far, "poll": poll}));
            let mut rig = Rig::engine(&venue, &Stream::ALL, settings, Options::new().books(true)).unwrap();
            let before = allocations::on_hot_threads();
            assert!(before > 0, "the thread's start shows that it is being counted");

            let (singly, in_a_burst) = recording.messages.split_at(recording.messages.len() / 2);
            cores.on_near(|| {
                Playback::new(&mut rig, &venue, singly).one_at_a_time(Duration::ZERO);
                Playback::new(&mut rig, &venue, in_a_burst).burst(0);
            });
            recording.check_book(&rig.reader);
            assert_eq!(allocations::on_hot_threads(), before, "{poll}");
            assert!(busy_polled_packets() > 1_000, "{poll}");
            rig.stop().unwrap();
        });
    }
}
