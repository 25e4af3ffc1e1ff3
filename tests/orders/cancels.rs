//! Cancels go out when nothing else may, and their reports say when they are complete.

use spinfeed::orders::*;

use crate::rig::{FUTURE, PERPETUAL, Rig, SECOND_NS, assert_events, decimal, key, level};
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

#[test]
fn the_simulator_pulls_one_side_while_its_bucket_is_full() {
    let (mut rig, blank) = (Rig::new(key()), Quote::new(PERPETUAL.id));
    let both = blank.bid(level("60000", "10")).ask(level("66000", "10"));
    (0..10).for_each(|_| _ = rig.ask(MassQuote::new(1, ClientOrderId(1), &[both])));
    assert_events!(
        rig.ask(MassQuote::new(1, ClientOrderId(1), &[blank.bid(QuoteSide::Cancel)])),
        [Event::Quote(bid), Event::Quote(ask), Event::Quoted { .. }]
            if (bid.status, ask.status) == (QuoteStatus::CanceledByRequest, QuoteStatus::Unmodified)
    );
}

#[test]
fn only_the_last_order_of_a_mass_cancels_last_part_says_so() {
    let part = |sequence, is_last: bool, ids: &[i64]| {
        let order = |&id: &i64| [words(&[id, id, 7]), decimal72(0, 0), vec![12, 0]].concat();
        let orders: Vec<_> = ids.iter().map(order).collect();
        frame(310, 1, sequence, &[words(&[1, 9]), vec![is_last.into()], group(35, &orders)].concat())
    };
    let mut script = Script::ready(key(), 1);
    let request = script.session.send(MassCancel::instrument(PERPETUAL.id), 0).unwrap();
    let answer = frame(240, 1, 2, &[words(&[1, 9, request.0, 1]), vec![4, 0, 0, 0]].concat());
    assert_events!(
        script.hear(&[answer, part(3, false, &[1, 2]), part(4, true, &[3, 4])].concat()),
        [Event::MassCanceled { count: 4, .. }, Event::Canceled(a), Event::Canceled(b), Event::Canceled(c), Event::Canceled(d)]
            if [a, b, c, d].map(|it| it.is_last) == [false, false, false, true]
    );
    let single = frame(220, 1, 5, &words(&[1, 9, 5, 77, 5, 7, 1]));
    assert_events!(script.hear(&single), [Event::Canceled(Canceled { is_last: false, .. })]);
}
