//! Real multicast, on the loopback interface of a network namespace that the test makes.

use serde_json::json;
use spinfeed::internals::sim::starbase::{Network, Simulator};

use crate::engine::{attach, follow, lossy, run, settle, small};
use crate::support::network::in_own_network;
use crate::support::{counter, wait_until};

#[test]
#[ignore = "needs root and ip"]
fn two_channels_on_the_same_ports_each_hear_only_their_own_groups() {
    in_own_network(|| {
        let simulator = Simulator::start_on(lossy(), Network::Multicast).unwrap();
        let engine = run(&simulator, small());
        let mut client = attach(&simulator);
        // Another program may listen to the same groups, and this one names the interface by its address.
        let mut changes = small();
        changes["starbase"]["interface"] = json!("127.0.0.1");
        changes["engine"]["control_socket"] = json!(simulator.directory().join("second.sock"));
        let second = run(&simulator, changes);
        second.wait_for_stderr("btc-options: all 3 books are live");

        follow(&mut client, &simulator, 1000);
        wait_until("a retransmission", || counter(&client, "starbase_recovered_messages") > 0);
        settle(&mut client, &simulator);
        let firsts =
            client.counters().into_iter().filter(|counter| counter.name == "starbase_first_messages");
        assert_eq!(
            firsts.filter(|counter| counter.value > 0).count(),
            4,
            "both sides of both channels count"
        );
        assert_eq!(counter(&client, "starbase_foreign_packets") + counter(&client, "starbase_mismatches"), 0);
        engine.terminate().exited(0);
    });
}

#[test]
#[ignore = "needs root and ip"]
fn a_missing_interface_or_route_is_explained() {
    in_own_network(|| {
        let simulator = Simulator::start_on(lossy(), Network::Multicast).unwrap();
        for (interface, remedy) in
            [(json!("eth7"), "eth7, which `ip address`"), (json!(null), "name the NIC")]
        {
            let mut changes = small();
            changes["starbase"]["interface"] = interface;
            let stderr = run(&simulator, changes).wait().exited(1).stderr;
            assert!(stderr.contains(remedy), "{stderr}");
        }
    });
}
