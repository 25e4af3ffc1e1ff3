//! What a message costs with 10 symbols and with 1,000, in bursts that visit them in random order.

use serde_json::json;
use spinfeed::client::Options;
use spinfeed::internals::feed::Stream;

use crate::support::cores::Cores;
use crate::support::playback::Playback;
use crate::support::rig::Rig;
use crate::support::stats::{Samples, Target, paired_ratios, shuffled_rounds};
use crate::support::traffic::Traffic;
use crate::support::venue::Venue;

const BURST_MESSAGES: usize = 160_000;
/// Making a burst empties the caches, and these messages bring every book back.
const WARM_UP_MESSAGES: usize = 60_000;

pub fn measure(cores: Cores, rounds: usize) -> anyhow::Result<()> {
    for (name, streams) in [("quotes", &[Stream::BestBidAsk][..]), ("four streams", &Stream::ALL)] {
        let start = |symbols| {
            let traffic = Traffic::new(symbols);
            let venue = Venue::start(traffic.books(), cores)?;
            // The two engines share a CPU, so the one at rest must sleep. In a burst neither does.
            let rig =
                Rig::engine(&venue, streams, json!({"cpu": cores.far, "idle": "backoff"}), Options::new())?;
            anyhow::Ok((rig, venue, traffic))
        };
        let mut sides = [start(1_000)?, start(10)?];
        let burst_ns = cores.on_near(|| {
            shuffled_rounds(sides.len(), rounds, |side| {
                let (rig, venue, traffic) = &mut sides[side];
                Playback::new(rig, venue, &traffic.take(streams, BURST_MESSAGES)).burst(WARM_UP_MESSAGES)
            })
        });
        let [many, few] = [0, 1].map(|side| Samples::from_iter(burst_ns[side].iter().copied()).median());
        println!("A burst of {name}: {few:.0} ns a message with 10 symbols, {many:.0} ns with 1,000");
        Target::AtMost(1.25)
            .report(&format!("1,000 ÷ 10 symbols, {name}"), &paired_ratios(&burst_ns[0], &burst_ns[1]));
        sides.into_iter().try_for_each(|(rig, ..)| rig.stop())?;
    }
    Ok(())
}
