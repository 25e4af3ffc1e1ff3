//! Cancels go out when nothing else may, and their reports say when they are complete.

use spinfeed::orders::*;

use crate::rig::{FUTURE, PERPETUAL, SECOND_NS, decimal, key, level};
use crate::script::*;

fn send(script: &mut Script, quotes: &[Quote]) -> Result<RequestId, SendError> {
    script.session.send(MassQuote::new(1, ClientOrderId(1), quotes), script.now_ns)
}

fn count_accepted(script: &mut Script) -> usize {
    let quotes = [Quote::new(PERPETUAL.id).bid(level("1", "10"))];
    (0..).map_while(|_| send(script, &quotes).ok()).count()
}

#[test]
fn pulling_one_side_passes_a_full_bucket_a_replay_and_a_backlog() {
    let mut full = Script::ready(key(), 1);
    count_accepted(&mut full);
    let mut replaying = Script::ready(key(), 1);
    replaying.hear(&filled(4, &[40]));
    let mut stuck = Script::ready(key().quote_rate(1 << 20, 1 << 20), 1);
    count_accepted(&mut stuck);

    let (one, other) = (Quote::new(PERPETUAL.id), Quote::new(FUTURE.id));
    let (no_bid, no_ask) = (one.bid(QuoteSide::Cancel), other.ask(QuoteSide::Cancel));
    for mut script in [full, replaying, stuck] {
        for pull in [&[no_bid][..], &[no_ask], &[no_bid, no_ask], &[no_bid, other]] {
            assert_eq!(send(&mut script, pull).err(), None, "{pull:?}");
        }
        let smaller = QuoteSide::Qty(decimal("1"));
        for more in [&[one][..], &[no_bid.ask(smaller)], &[no_bid, other.bid(level("1", "10"))]] {
            assert!(send(&mut script, more).is_err(), "{more:?}");
        }
    }
}

#[test]
fn pulling_one_side_costs_a_whole_mass_quote_and_pulling_both_a_twentieth() {
    let mut script = Script::ready(key(), 1);
    let no_bid = Quote::new(PERPETUAL.id).bid(QuoteSide::Cancel);
    for (pull, times, left) in [(no_bid, 4, 6), (no_bid.ask(QuoteSide::Cancel), 20, 9)] {
        (0..times).for_each(|_| _ = send(&mut script, &[pull]).unwrap());
        assert_eq!(count_accepted(&mut script), left);
        script.wait(SECOND_NS);
    }
}
