//! A recorded session on all four streams, with the book kept by the engine and by the reader.

use std::time::Duration;

use serde_json::json;
use spinfeed::client::Options;
use spinfeed::internals::feed::Stream;
use spinfeed::internals::sim::binance::stream_suffix;

use crate::support::cores::Cores;
use crate::support::playback::Playback;
use crate::support::recording::Recording;
use crate::support::rig::Rig;
use crate::support::stats::{Samples, paired_ratios, shuffled_rounds};
use crate::support::venue::Venue;

const PAUSE: Duration = Duration::from_micros(20);
const SIDES: [(&str, bool); 2] = [("peek", true), ("no peek", false)];

pub fn measure(recording: &Recording, cores: Cores, rounds: usize) -> anyhow::Result<()> {
    let (venue, messages) = (Venue::start(vec![recording.first_book.clone()], cores)?, &recording.messages);
    println!("{} recorded messages of {}, one at a time", messages.len(), venue.symbols[0]);
    println!(
        "{:<24}{:>9}{:>9}{:>9}{:>9}{:>9}{:>9}",
        "write to reader, µs", "count", "bytes", "p50", "p90", "p99", "p99.9"
    );
    for (name, peek) in SIDES {
        let latency_ns = play(recording, &venue, cores, peek, |playback| playback.one_at_a_time(PAUSE))?;
        for stream in Stream::ALL {
            let chosen = Vec::from_iter(
                messages.iter().zip(&latency_ns).filter(|(message, _)| message.stream == stream),
            );
            let bytes =
                Samples::from_iter(chosen.iter().map(|(message, _)| message.payload.len() as f64)).median();
            let samples = Samples::from_iter(chosen.iter().map(|&(_, &latency_ns)| latency_ns));
            let label = format!("{}, {name}", stream_suffix(stream));
            println!("{label:<24}{:>9}{bytes:>9}{}", chosen.len(), samples.columns_in_micros());
        }
    }
    let burst_ns = shuffled_rounds(SIDES.len(), rounds, |side| {
        play(recording, &venue, cores, SIDES[side].1, |playback| playback.burst(0))
            .expect("the engine failed")
    });
    for ((name, _), burst_ns) in SIDES.iter().zip(&burst_ns) {
        let median = Samples::from_iter(burst_ns.iter().copied()).median();
        println!("In one burst, {name}: {median:.0} ns a message, {:.2} million a second", 1e3 / median);
    }
    println!(
        "Peeking multiplies the cost of a burst by {:.2}.",
        paired_ratios(&burst_ns[0], &burst_ns[1]).median()
    );
    Ok(())
}

/// Plays the session to a fresh engine.
fn play<T>(
    recording: &Recording,
    venue: &Venue,
    cores: Cores,
    peek: bool,
    schedule: impl FnOnce(Playback<'_>) -> T,
) -> anyhow::Result<T> {
    let settings = json!({"cpu": cores.far, "peek": peek});
    let mut rig = Rig::engine(venue, &Stream::ALL, settings, Options::new().books(true))?;
    let outcome = cores.on_near(|| schedule(Playback::new(&mut rig, venue, &recording.messages)));
    recording.check_book(&rig.reader);
    rig.stop().map(|()| outcome)
}
