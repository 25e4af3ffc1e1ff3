//! `starbase.receive: xdp` on a veth pair.

use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};
use spinfeed::internals::engine::Config;
use spinfeed::internals::engine::{Engine, RunOptions};
use spinfeed::internals::host::HostFs;
use spinfeed::internals::host::nic::Device;
use spinfeed::internals::net::udp::{JoinOn, listen};
use spinfeed::internals::net::{SocketOptions, xdp};
use spinfeed::internals::sim::starbase::{Network, Simulator};

use crate::engine::{COUNTING_ALLOCATIONS, attach, follow, lossy, settle, small};
use crate::ethernet::{IP, UDP, Wire, fragments, frame, tagged, with_field, with_ip_options};
use crate::host::{Host, SIDE_A, heartbeat, wait_for_counts};
use crate::support::network::{
    FAR, FAR_ADDRESS, NIC, NIC_ADDRESS, Veth, in_own_network, kernel_counter, run,
};
use crate::support::{Process, allocations, counter, spinfeed, wait_until};

fn host(engine: Value) -> Host {
    Host::new(Veth::new(1), json!({"receive": "xdp"}), engine)
}

fn has_filter() -> bool {
    run(&format!("ip link show {NIC}")).contains("xdp")
}

/// Carries the simulator's multicast from `lo` to the wire while `work` runs, with no, one or two VLAN tags.
fn relaying(simulator: &Simulator, wire: &Wire, work: impl FnOnce() + Send) {
    let config = Config::parse(&simulator.config(), simulator.directory()).unwrap().venues.starbase.unwrap();
    let feeds =
        config.channels.iter().flat_map(|channel| channel.incremental.iter().chain(&channel.snapshot));
    let open = |&feed| (feed, listen(feed, JoinOn::Name("lo"), &SocketOptions::default()).unwrap().0);
    let (sockets, mut buffer) = (Vec::from_iter(feeds.map(open)), [0; 2048]);
    std::thread::scope(|scope| {
        let worker = scope.spawn(work);
        while !worker.is_finished() {
            for (index, (feed, socket)) in sockets.iter().enumerate() {
                while let Ok(length) = socket.recv(&mut buffer) {
                    wire.send(&tagged(&frame(*feed, &buffer[..length]), &[7, 8][..index % 3]));
                }
            }
            std::thread::sleep(Duration::from_micros(200));
        }
    });
}

#[test]
#[ignore = "needs root and ip"]
fn a_lossy_feed_over_four_queues_and_vlans_is_exact_with_no_allocation() {
    let _alone = COUNTING_ALLOCATIONS.lock();
    for poll in ["mio", "direct"] {
        in_own_network(|| {
            let (veth, simulator) = (Veth::new(4), Simulator::start_on(lossy(), Network::Multicast).unwrap());
            let mut changes = small();
            changes["starbase"]["interface"] = json!(NIC);
            changes["starbase"]["receive"] = json!("xdp");
            changes["engine"]["poll"] = json!(poll);
            let config = Config::parse(&simulator.config_with(changes), simulator.directory()).unwrap();
            let engine = Engine::start(config, RunOptions::default()).unwrap();
            relaying(&simulator, &Wire::new(&veth), || {
                let mut client = attach(&simulator);
                follow(&mut client, &simulator, 1);
                let before = allocations::on_hot_threads();
                follow(&mut client, &simulator, 1000);
                wait_until("a retransmission", || counter(&client, "starbase_recovered_messages") > 0);
                settle(&mut client, &simulator);
                assert_eq!(allocations::on_hot_threads(), before);
                for never in ["socket_datagrams", "malformed_frames", "checksum_errors", "drops"] {
                    assert_eq!(counter(&client, &format!("starbase_xdp_{never}")), 0, "{never}");
                }
                assert_eq!(client.counters().iter().filter(|it| it.name == "starbase_xdp_drops").count(), 4);
            });
            engine.stop().unwrap();
            assert!(!has_filter());
        });
    }
}

#[test]
#[ignore = "needs root and ip"]
fn our_datagrams_pass_the_kernel_by_and_all_else_reaches_it() {
    in_own_network(|| {
        let host = host(json!({}));
        let (engine, client) = host.start();
        assert!(
            engine.stderr().contains("AF_XDP on nic: copy mode, native XDP, 1 queue"),
            "{}",
            engine.stderr()
        );

        // The kernel's own datagram has its checksum left to an offload that never happens.
        let venue = host.veth.on_far_side(|| UdpSocket::bind((FAR_ADDRESS, 0)).unwrap());
        venue.send_to(&heartbeat(100), SIDE_A).unwrap();
        host.wire.send(&frame(SIDE_A, &heartbeat(100)));
        wait_for_counts(&client, &[("starbase_packets", 2), ("starbase_xdp_frames", 2)]);
        assert_eq!(kernel_counter("snmp", "Udp:", "InDatagrams"), 0);

        // The last needs ARP to work.
        let other_group = Ipv4Addr::new(239, 1, 0, 2);
        for (address, port) in [(*SIDE_A.ip(), 4221), (other_group, 4220), (NIC_ADDRESS, 4220)] {
            let to = SocketAddrV4::new(address, port);
            let (bystander, _) = listen(to, JoinOn::Name(NIC), &SocketOptions::default()).unwrap();
            venue.send_to(b"not ours", to).unwrap();
            wait_until("another program's datagram", || bystander.recv(&mut [0; 16]).is_ok());
        }
        assert!(
            run(&format!("ip maddress show {NIC}")).contains("239.1.0.1"),
            "the kernel answers IGMP for it"
        );

        fragments(SIDE_A, &heartbeat(100)).iter().for_each(|fragment| host.wire.send(fragment));
        host.wire.send(&with_ip_options(SIDE_A, &heartbeat(100)));
        let counts =
            [("starbase_packets", 4), ("starbase_xdp_frames", 2), ("starbase_xdp_socket_datagrams", 2)];
        wait_for_counts(&client, &counts);
        engine.wait_for_stderr("datagrams came through the kernel");
    });
}

#[test]
#[ignore = "needs root and ip"]
fn damaged_frames_are_dropped_counted_and_logged() {
    in_own_network(|| {
        let (host, good) = (host(json!({})), frame(SIDE_A, &heartbeat(100)));
        let (engine, client) = host.start();
        for at in [IP + 8, UDP + 8] {
            let mut damaged = good.clone();
            damaged[at] ^= 1;
            host.wire.send(&damaged);
        }
        [with_field(&good, UDP + 4, 999), with_field(&good, IP + 2, 999), good]
            .iter()
            .for_each(|it| host.wire.send(it));
        let counts = [
            ("starbase_xdp_checksum_errors", 2),
            ("starbase_xdp_malformed_frames", 2),
            ("starbase_packets", 1),
        ];
        wait_for_counts(&client, &counts);
        engine.wait_for_stderr("frames were damaged");
    });
}

#[test]
#[ignore = "needs root and ip"]
fn what_overflows_the_ring_is_counted_and_every_frame_is_used_again() {
    const FRAMES: u64 = 4096;
    in_own_network(|| {
        let (host, datagram) = (host(json!({})), frame(SIDE_A, &heartbeat(100)));
        let (engine, client) = host.start();
        for round in 1..=2 {
            engine.signal(Signal::STOP);
            let status = format!("/proc/{}/task", engine.id());
            let is_stopped = |task: std::fs::DirEntry| {
                std::fs::read_to_string(task.path().join("stat")).unwrap().contains(") T ")
            };
            wait_until("a stop", || std::fs::read_dir(&status).unwrap().flatten().all(is_stopped));
            (0..FRAMES + 100).for_each(|_| host.wire.send(&datagram));
            engine.signal(Signal::CONT);
            wait_for_counts(
                &client,
                &[("starbase_packets", round * FRAMES), ("starbase_xdp_drops", round * 100)],
            );
        }
        engine.wait_for_stderr("AF_XDP queue 0: the kernel has dropped");
    });
}

#[test]
#[ignore = "needs root and ip"]
fn a_driver_that_refuses_gets_the_generic_hook_and_long_frames_go_by_socket() {
    in_own_network(|| {
        let host = host(json!({}));
        run(&format!("ip link set {NIC} mtu 65000"));
        host.veth.on_far_side(|| run(&format!("ip link set {FAR} mtu 65000")));
        let (engine, client) = host.start();
        assert!(
            engine.stderr().contains("copy mode, generic XDP") && engine.stderr().contains("refused XDP")
        );
        for frame_bytes in [1792, 1793] {
            let mut payload = heartbeat(100);
            payload.resize(frame_bytes - UDP - 8, 0);
            host.wire.send(&frame(SIDE_A, &payload));
        }
        let counts =
            [("starbase_packets", 2), ("starbase_xdp_frames", 1), ("starbase_xdp_socket_datagrams", 1)];
        wait_for_counts(&client, &counts);
    });
}

#[test]
#[ignore = "needs root and ip"]
fn a_vlans_filter_leaves_other_vlans_to_the_kernel() {
    in_own_network(|| {
        let veth = Veth::new(1);
        let wire = Wire::new(&veth);
        let options = xdp::Options {
            interface: NIC,
            vlan: Some(0x123),
            queue_count: 1,
            frames_per_queue: 100,
            flow_count: 1,
        };
        let mut receiver = xdp::Receiver::open(&options).unwrap();
        receiver.take(SIDE_A).unwrap();
        for (tags, mark) in [&[0x124][..], &[0x123], &[0x123, 9], &[9, 0x123], &[]].into_iter().zip(0..) {
            wire.send(&tagged(&frame(SIDE_A, &[mark]), tags));
        }
        let mut marks = Vec::new();
        wait_until("the last frame", || {
            receiver.queues[0].receive(16, |frames| {
                marks.extend(frames.iter().map(|it| xdp::frame::parse(it).unwrap().payload[0]))
            });
            marks.last() == Some(&4)
        });
        assert_eq!(marks, [1u8, 3, 4]);
    });
}

#[test]
#[ignore = "needs root, ip and ethtool"]
fn a_devices_queues_and_tag_stripping_are_read_as_they_stand() {
    in_own_network(|| {
        let (_veth, device) = (Veth::new(4), Device::under(&HostFs::system(), NIC));
        assert_eq!(
            (device.receive_queues().unwrap(), device.strips_vlan_tags(), device.vlan),
            (4, true, None)
        );
        run(&format!("ethtool -L {NIC} rx 3"));
        run(&format!("ethtool -K {NIC} rxvlan off"));
        assert_eq!((device.receive_queues().unwrap(), device.strips_vlan_tags()), (3, false));
    });
}

#[test]
#[ignore = "needs root and ip"]
fn a_crash_leaves_nothing_attached_and_a_second_engine_is_refused() {
    in_own_network(|| {
        let host = host(json!({}));
        let (first, _) = host.start();
        assert!(has_filter());
        let second = host.config().with_file_name("second.yaml");
        std::fs::write(&second, std::fs::read_to_string(host.config()).unwrap().replace("control.sock", "2"))
            .unwrap();
        let refusal = Process::run(spinfeed(["run", "--config"]).arg(second)).exited(1).stderr;
        assert!(refusal.contains("another XDP program"), "{refusal}");

        first.signal(Signal::KILL);
        first.wait();
        assert!(!has_filter());
        let (_engine, client) = host.start();
        host.feed_until("a frame", || counter(&client, "starbase_xdp_frames") > 0);
    });
}

#[test]
#[ignore = "needs root and ip"]
fn an_interface_that_is_missing_or_not_known_is_explained() {
    for (interface, remedy) in
        [(json!("eth7"), "to a NIC that `ip link` lists"), (json!(null), "name it in starbase.interface")]
    {
        in_own_network(|| {
            let host = Host::new(Veth::new(1), json!({"receive": "xdp", "interface": interface}), json!({}));
            run("ip route delete 239.0.0.0/8");
            let refusal = Process::run(&mut host.command()).exited(1).stderr;
            assert!(refusal.contains(remedy), "{refusal}");
        });
    }
}

#[test]
#[ignore = "needs root, ip and setpriv"]
fn each_missing_privilege_is_an_error_with_its_remedy() {
    in_own_network(|| {
        let host = host(json!({}));
        let start = |capabilities: &str, memlock: &str| {
            let mut command = Command::new("prlimit");
            command.args([
                &format!("--memlock={memlock}"),
                "setpriv",
                &format!("--bounding-set=-all{capabilities}"),
            ]);
            Process::start(command.arg(host.command().get_program()).args(host.command().get_args()))
        };
        for (capabilities, memlock, remedy) in [
            (",+net_admin,+net_raw,+ipc_lock", "0", "cannot load the XDP filter"),
            (",+bpf,+net_raw,+ipc_lock", "0", "grant CAP_BPF, CAP_NET_ADMIN"),
            (",+bpf,+net_admin,+ipc_lock", "0", "cannot open an AF_XDP socket"),
            (",+bpf,+net_admin,+net_raw", "65536", "raise LimitMEMLOCK="),
        ] {
            let refusal = start(capabilities, memlock).wait().exited(1).stderr;
            assert!(refusal.contains(remedy) && !has_filter(), "{refusal}");
        }
        start(",+bpf,+net_admin,+net_raw,+ipc_lock", "0").wait_for_stderr("ready");
    });
}
