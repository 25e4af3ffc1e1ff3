//! Busy polling on a veth pair that receives through NAPI.

use std::time::Instant;

use serde_json::{Value, json};
use spinfeed::client::Client;

use crate::ethernet::frame;
use crate::host::{Host, SIDE_A, SIDE_B, heartbeat};
use crate::support::network::{Veth, busy_polled_packets, in_own_network, run};
use crate::support::{Process, counter, spinfeed, wait_until};

fn deferring() -> Veth {
    Veth::new(1).with_napi().with_deferred_interrupts()
}

/// Runs a command while traffic flows.
fn output_under_traffic(host: &Host, arguments: &[&str], path: std::path::PathBuf) -> String {
    let mut command = Process::start(spinfeed(arguments).arg(path));
    host.feed_until(arguments[0], || !command.is_running());
    command.wait().exited(0).stdout
}

fn stats(host: &Host) -> String {
    output_under_traffic(host, &["stats", "--socket"], host.socket())
}

fn doctor(host: &Host, check: &str) -> Value {
    let lines =
        output_under_traffic(host, &["doctor", "--json", "--jitter-ms", "0", "--config"], host.config());
    let mut findings = lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    findings.find(|finding| finding["check"] == check).unwrap()["status"].clone()
}

/// The hot thread's turns since this was called, for each millisecond that has passed.
fn turn_rate(client: &Client) -> impl Fn() -> (u64, f64) {
    let (started, before) = (Instant::now(), counter(client, "engine_turns"));
    move || {
        let turns = counter(client, "engine_turns") - before;
        (turns, turns as f64 / (1.0 + started.elapsed().as_secs_f64() * 1e3))
    }
}

fn sleeps_of_hot_thread(engine: &Process) -> String {
    let tasks = std::fs::read_dir(format!("/proc/{}/task", engine.id())).unwrap();
    let mut statuses =
        tasks.filter_map(|task| std::fs::read_to_string(task.ok()?.path().join("status")).ok());
    let status = statuses.find(|status| status.contains("spinfeed-hot")).unwrap();
    status.lines().find(|line| line.starts_with("voluntary_ctxt_switches")).unwrap().to_owned()
}

#[test]
#[ignore = "needs root, ip and ethtool"]
fn every_way_of_receiving_polls_the_nic_and_says_so() {
    for (receive, poll) in [("socket", "mio"), ("socket", "direct"), ("xdp", "mio"), ("xdp", "direct")] {
        in_own_network(|| {
            let engine = json!({"idle": "spin", "poll": poll, "busy_poll_us": 50});
            let host = Host::new(deferring(), json!({"receive": receive}), engine);
            let (engine, client) = host.start();
            host.feed_until("polled packets", || busy_polled_packets() >= 50);
            host.feed_until("the verdict", || counter(&client, "engine_busy_poll_working") == 1);
            assert!(
                engine.stderr().contains("busy polling works") && !engine.stderr().contains("nobody polls")
            );
            assert_eq!(counter(&client, "engine_polled_queues"), 1);
            assert!(stats(&host).contains("packets are being busy-polled"));
            assert_eq!(doctor(&host, "deferred_irqs"), "ok");
            wait_until("the doctor to see it", || doctor(&host, "busy_polled") == "ok");
            if receive == "xdp" {
                assert_eq!(counter(&client, "starbase_xdp_socket_datagrams"), 1, "only to find the queue");
            }
        });
    }
}

#[test]
#[ignore = "needs root, ip and ethtool"]
fn one_socket_polls_the_queue_for_the_others() {
    in_own_network(|| {
        let host =
            Host::new(deferring(), json!({}), json!({"idle": "spin", "poll": "direct", "busy_poll_us": 50}));
        let (_engine, client) = host.start();
        host.feed_until("side A's queue", || counter(&client, "engine_polled_queues") == 1);
        let wanted = busy_polled_packets() + 200;
        wait_until("side B's packets to be polled", || {
            host.wire.send(&frame(SIDE_B, &heartbeat(100)));
            busy_polled_packets() >= wanted
        });
        assert_eq!(counter(&client, "engine_polled_queues"), 1);
        assert!(counter(&client, "starbase_packets") >= 100);
    });
}

#[test]
#[ignore = "needs root, ip, ethtool and Linux 6.9"]
fn mio_spins_in_the_kernel_and_leaves_it_for_timers_and_short_waits() {
    in_own_network(|| {
        let engine = json!({"idle": "spin", "busy_poll_us": 10_000});
        let host = Host::new(Veth::new(1).with_napi(), json!({"gap_wait_us": 10_000_000}), engine);
        let (engine, client) = host.start();
        host.feed_until("the queue", || counter(&client, "engine_polled_queues") == 1);
        host.feed_until("polled packets", || busy_polled_packets() >= 100);

        // With no traffic, only the millisecond's timer ends the spin.
        wait_until("few turns", || {
            let rate = turn_rate(&client);
            wait_until("turns", || rate().0 >= 100);
            rate().1 < 2.0
        });
        let (sleeps, rate) = (sleeps_of_hot_thread(&engine), turn_rate(&client));
        wait_until("more turns than a spin of a second or more would allow", || rate().0 >= 1_500);
        assert_eq!(sleeps_of_hot_thread(&engine), sleeps);

        let rate = turn_rate(&client);
        host.wire.send(&frame(SIDE_A, &heartbeat(101)));
        wait_until("the loop to watch the hole on every turn", || rate().1 > 10.0);
        assert_eq!(counter(&client, "starbase_gaps"), 0, "the wait is not over");
    });
}

#[test]
#[ignore = "needs root, ip, ethtool and Linux 6.9"]
fn when_the_nics_queue_is_made_anew_it_is_reported_and_the_loop_does_not_go_on_sleeping() {
    in_own_network(|| {
        let host =
            Host::new(Veth::new(1).with_napi(), json!({}), json!({"idle": "spin", "busy_poll_us": 50}));
        let (engine, client) = host.start();
        host.feed_until("the verdict", || counter(&client, "engine_busy_poll_working") == 1);
        run("ethtool -K nic gro off");
        run("ethtool -K nic gro on");
        host.feed_until("the warning", || {
            engine.stderr().contains("restart if the NIC's queues have changed")
        });
        wait_until("turns with no sleep", || {
            let (sleeps, rate) = (sleeps_of_hot_thread(&engine), turn_rate(&client));
            wait_until("turns", || rate().0 >= 100);
            sleeps_of_hot_thread(&engine) == sleeps
        });
    });
}

#[test]
#[ignore = "needs root, ip and ethtool"]
fn deferred_interrupts_with_nobody_polling_are_a_warning_everywhere() {
    for (busy_poll_us, remedy) in [(0, "set engine.busy_poll_us"), (50, "set `engine.idle: spin`")] {
        in_own_network(|| {
            let host = Host::new(deferring(), json!({}), json!({"busy_poll_us": busy_poll_us}));
            let (engine, client) = host.start();
            let log = engine.stderr();
            assert!(
                log.contains("nic defers its interrupts by 200 us and nobody polls") && log.contains(remedy),
                "{log}"
            );
            assert!(stats(&host).contains("nobody polls"));
            assert_eq!(doctor(&host, "deferred_irqs"), "warn");

            std::fs::write("/sys/class/net/nic/napi_defer_hard_irqs", "0").unwrap();
            wait_until("the warning to end", || counter(&client, "engine_unpolled_deferral") == 0);
        });
    }
}

#[test]
#[ignore = "needs root and ip"]
fn a_link_that_cannot_be_polled_is_reported_and_still_read() {
    in_own_network(|| {
        let host = Host::new(Veth::new(1), json!({}), json!({"idle": "spin", "busy_poll_us": 50}));
        let (engine, client) = host.start();
        let sleeps = sleeps_of_hot_thread(&engine);
        host.feed_until("the verdict", || engine.stderr().contains("no packet is being busy-polled"));
        assert!(stats(&host).contains("no packet is being busy-polled"));
        wait_until("the doctor to see it", || doctor(&host, "busy_polled") == "warn");
        assert!(counter(&client, "starbase_packets") > 100);
        assert_eq!(sleeps_of_hot_thread(&engine), sleeps, "epoll has no queue, and would sleep");
    });
}
