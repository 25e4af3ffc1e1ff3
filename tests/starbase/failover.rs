//! The feed moves to another link.

use serde_json::json;
use spinfeed::client::Client;

use crate::ethernet::{Wire, frame};
use crate::host::{Host, SIDE_A, SIDE_B, heartbeat, wait_for_counts};
use crate::support::network::{NIC, Veth, in_own_network, run};
use crate::support::{Process, counter, wait_until};

const STANDBY: &str = "standby";

/// Makes a second link, and returns the venue's end.
fn standby_link() -> Wire {
    run(&format!("ip link add name {STANDBY} type veth peer name remote"));
    run(&format!("ip address add 198.51.100.2/24 dev {STANDBY}"));
    for name in [STANDBY, "remote"] {
        run(&format!("ip link set {name} addrgenmode none"));
        run(&format!("ip link set {name} up"));
    }
    // The venue's address is routed through the other link.
    for scope in ["all", STANDBY] {
        std::fs::write(format!("/proc/sys/net/ipv4/conf/{scope}/rp_filter"), "0").unwrap();
    }
    Wire::on("remote")
}

fn send_until_heard(wire: &Wire, client: &Client) {
    let before = counter(client, "starbase_packets");
    wait_until("packets on the new link", || {
        wire.send(&frame(SIDE_A, &heartbeat(100)));
        counter(client, "starbase_packets") > before
    });
}

#[test]
#[ignore = "needs root and ip"]
fn with_both_links_listed_no_packet_is_lost_to_a_failover() {
    for (receive, poll) in [("socket", "mio"), ("socket", "direct"), ("xdp", "mio"), ("xdp", "direct")] {
        in_own_network(|| {
            let starbase = json!({"interface": [NIC, STANDBY], "receive": receive});
            let (host, standby) = (Host::new(Veth::new(1), starbase, json!({"poll": poll})), standby_link());
            Process::run(host.command().arg("--check")).exited(0);
            let (engine, client) = host.start();
            for (wire, total) in [(&host.wire, 2), (&standby, 4), (&host.wire, 6)] {
                [SIDE_A, SIDE_B].into_iter().for_each(|side| wire.send(&frame(side, &heartbeat(100))));
                wait_for_counts(&client, &[("starbase_packets", total)]);
            }
            if receive == "xdp" {
                wait_for_counts(&client, &[("starbase_xdp_frames", 6), ("starbase_xdp_socket_datagrams", 0)]);
            }
            engine.terminate().exited(0);
        });
    }
}

#[test]
#[ignore = "needs root and ip"]
fn with_no_interface_named_another_link_is_ignored_until_the_route_moves_and_then_loses_nothing() {
    for (receive, poll) in [("socket", "mio"), ("socket", "direct"), ("xdp", "mio")] {
        in_own_network(|| {
            let starbase = json!({"interface": null, "receive": receive});
            let (host, standby) = (Host::new(Veth::new(1), starbase, json!({"poll": poll})), standby_link());
            let (engine, client) = host.start();
            standby.send(&frame(SIDE_A, &heartbeat(100)));
            engine.wait_for_stderr("incremental A also arrives on standby");
            run(&format!("ip route replace 239.0.0.0/8 dev {STANDBY}"));
            (0..3).for_each(|_| standby.send(&frame(SIDE_A, &heartbeat(200))));
            wait_for_counts(&client, &[("starbase_packets", 3)]);
            engine.wait_for_stderr("from message 200");
        });
    }
}

#[test]
#[ignore = "needs root and ip"]
fn a_silent_feed_is_joined_again_where_the_route_now_leads() {
    in_own_network(|| {
        let host = Host::new(Veth::new(1), json!({"interface": null}), json!({}));
        let (engine, client) = host.start();
        let standby = standby_link();
        run(&format!("ip route replace 239.0.0.0/8 dev {STANDBY}"));
        send_until_heard(&standby, &client);
        engine.wait_for_stderr("a: incremental A has been silent for 6s");
        engine.wait_for_stderr("a: incremental A is arriving again");
        assert!(!run(&format!("ip maddress show {NIC}")).contains(&SIDE_A.ip().to_string()));
    });
}

/// By then the first link's sockets count as standby too, so they must wake up.
#[test]
#[ignore = "needs root and ip"]
fn a_silent_feed_is_joined_again_on_an_interface_that_was_made_anew() {
    let case = |receive| {
        in_own_network(|| {
            let starbase = json!({"interface": [NIC, STANDBY], "receive": receive});
            let host = Host::new(Veth::new(1), starbase, json!({"poll": "direct"}));
            standby_link();
            let (_engine, client) = host.start();
            run(&format!("ip link delete {STANDBY}"));
            send_until_heard(&standby_link(), &client);
            send_until_heard(&host.wire, &client);
        })
    };
    std::thread::scope(|scope| ["socket", "xdp"].map(|receive| scope.spawn(move || case(receive))).map(drop));
}

#[test]
#[ignore = "needs root and ip"]
fn a_listed_interface_that_is_missing_is_named() {
    in_own_network(|| {
        let host = Host::new(Veth::new(1), json!({"interface": [NIC, "eth7"]}), json!({}));
        for arguments in [&["--check"][..], &[]] {
            let stderr = Process::run(host.command().args(arguments)).exited(1).stderr;
            assert!(stderr.contains("eth7, which `ip address` does not list"), "{stderr}");
        }
    });
}
