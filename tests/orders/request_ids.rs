//! No session takes another's answer for its own.

use std::collections::BTreeSet;
use std::process::Command;

use spinfeed::orders::*;

use crate::rig::{MILLISECOND_NS, PERPETUAL, assert_events, key, level};
use crate::script::*;

fn amend(script: &mut Script, id: i64) -> RequestId {
    script.session.send(Amend::new(PERPETUAL.id, ClientOrderId(id), level("1", "10")), script.now_ns).unwrap()
}

#[test]
fn sessions_with_one_key_and_one_clock_share_no_id() {
    let mut ids = BTreeSet::new();
    for _ in 0..20 {
        let mut script = Script::ready(key(), 1);
        assert!((0..50).all(|id| ids.insert(amend(&mut script, id))));
    }
}

#[test]
fn the_copy_of_another_sessions_answer_settles_nothing() {
    let [mut a, mut b] = [(); 2].map(|()| Script::ready(key(), 1));
    let (own, other) = (amend(&mut a, 1), amend(&mut b, 1));
    assert_events!(a.hear(&amended(2, other, 1, &[])), [Event::Order(it)] if it.request != Some(own));
    // Other software may choose any id.
    assert_events!(a.hear(&amended(3, own, 2, &[])), [Event::Order(OrderUpdate { request: None, .. })]);
    assert_eq!(a.session.in_flight(), 1);
    assert_events!(a.hear(&amended(4, own, 1, &[])), [Event::Order(it)] if it.request == Some(own));
    assert_eq!(a.session.in_flight(), 0);

    let mass_cancel = a.session.send(MassCancel::instrument(PERPETUAL.id), a.now_ns).unwrap();
    assert_events!(
        a.hear(&amended(5, mass_cancel, 2, &[])),
        [Event::Order(OrderUpdate { request: None, .. })]
    );
    assert_eq!(a.session.in_flight(), 1);
}

#[test]
fn ids_rise_through_a_burst_and_across_a_restart() {
    let mut script = Script::ready(key(), 1);
    let mut ids: Vec<_> = (0..50).map(|id| amend(&mut script, id)).collect();
    let mut script = Script::ready(key().resume(script.session.checkpoint()), 2);
    script.wait(4 * MILLISECOND_NS);
    ids.push(amend(&mut script, 1));
    assert!(ids.is_sorted_by(|one, next| one < next), "{ids:?}");
}

#[test]
fn processes_with_one_key_and_one_clock_start_at_different_ids() {
    const CHILD: &str = "SPINFEED_TEST_PRINTS_REQUEST_ID";
    if std::env::var_os(CHILD).is_some() {
        return eprintln!("{}", amend(&mut Script::ready(key(), 1), 1).0);
    }
    let first_id = |_| {
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args(["processes_with_one_key_and_one_clock", "--nocapture"]).env(CHILD, "1");
        String::from_utf8(child.output().unwrap().stderr).unwrap().trim().parse::<i64>().unwrap()
    };
    // Two processes draw the same tag once in 65,536 times.
    let ids: BTreeSet<_> = (0..6).map(first_id).collect();
    assert!(ids.len() >= 5, "{ids:?}");
}
