//! What a tuned host brings: a preloaded network stack, a NIC with a clock, NUMA nodes and isolated CPUs.

use std::collections::HashSet;
use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use spinfeed::client::{Client, Options, Poll};
use spinfeed::internals::host::CpuList;
use spinfeed::internals::sim::{binance, starbase};
use spinfeed::market::{Kind, Record};

use crate::site::{engine_command, reader, start_engine, venue};
use crate::support::network::in_own_network;
use crate::support::preload::Preload;
use crate::support::{PATIENCE, Process, counter, wait_until};

/// The lead that stamping_nic.c gives its stamps.
const NIC_LEAD_NS: i64 = 5_000_000;

struct BothVenues(binance::Simulator, starbase::Simulator);

impl BothVenues {
    fn start() -> Self {
        let faults = starbase::Faults { loss: [0.2; 2], ..Default::default() };
        Self(venue(), starbase::Simulator::start(starbase::Options { faults, ..Default::default() }).unwrap())
    }

    fn engine(&self, mut engine: Value) -> Command {
        let mut starbase = self.1.config_section();
        (starbase["max_orders"], engine["max_instruments"]) = (json!(10_000), json!(64));
        engine_command(&self.0, json!({"starbase": starbase, "engine": engine}))
    }

    fn attach(&self) -> Client {
        Options::new().wait(PATIENCE).stall_after(PATIENCE).attach(self.0.control_socket()).unwrap()
    }
}

/// Reads until each venue has had a quote for which `is_wanted` holds.
fn await_quotes(client: &mut Client, is_wanted: impl Fn(&Record) -> bool) {
    let mut venues = HashSet::new();
    wait_until("such a quote from each venue", || {
        while let Poll::Record(record) = client.poll() {
            if record.kind() == Kind::Bbo && is_wanted(&record) {
                venues.insert(client.instrument(record.instrument()).unwrap().venue().as_str());
            }
        }
        venues.len() == 2
    });
}

fn nic_latency_samples(client: &Client) -> u64 {
    let mut counts = client.counters().into_iter().filter(|it| it.name == "latency_count");
    counts.find(|it| it.labels[0].1 == "nic_to_publish").unwrap().value
}

#[test]
#[ignore = "needs root, ip and cc"]
fn a_preloaded_stack_sees_every_socket_call() {
    let interposer = Preload::build("interposer.c");
    for poll in ["mio", "direct"] {
        in_own_network(|| {
            let venues = BothVenues::start();
            let engine =
                Process::start(venues.engine(json!({"poll": poll})).env("LD_PRELOAD", interposer.path()));
            let mut client = venues.attach();
            await_quotes(&mut client, |_| true);
            wait_until("a retransmission", || counter(&client, "starbase_recovered_messages") > 0);
            let log = engine.terminate().exited(0).stderr;
            for call in ["socket", "connect", "recv", "recvmmsg", "send", "sendto"] {
                assert!(log.contains(&format!("interposed {call}\n")), "{call}: {log}");
            }
        });
    }
}

#[test]
fn direct_reads_keep_the_market_data_sockets_out_of_epoll() {
    let in_epoll = |poll| {
        let venues = BothVenues::start();
        let engine = Process::start(&mut venues.engine(json!({"poll": poll})));
        await_quotes(&mut venues.attach(), |_| true);
        let descriptors = fs::read_dir(format!("/proc/{}/fdinfo", engine.id())).unwrap();
        let texts = String::from_iter(descriptors.filter_map(|it| fs::read_to_string(it.ok()?.path()).ok()));
        texts.lines().filter(|line| line.starts_with("tfd:")).collect::<HashSet<_>>().len()
    };
    // The control socket and its reader are in an epoll of their own. The reader may have gone already.
    assert!(in_epoll("direct") <= 2);
    assert!(in_epoll("mio") >= 12);
}

#[test]
#[ignore = "needs cc"]
fn a_nics_time_reaches_records_on_the_systems_clock_until_it_goes_wrong() {
    let (nic, venues) = (Preload::build("stamping_nic.c"), BothVenues::start());
    let stepped = venues.0.directory().join("stepped");
    let mut command = venues.engine(json!({"hardware_timestamps": true}));
    let engine = Process::start(command.env("LD_PRELOAD", nic.path()).env("NIC_CLOCK_STEPPED", &stepped));
    let mut client = venues.attach();
    assert!(engine.stderr().contains("hardware timestamps on lo"), "{}", engine.stderr());
    // Only the NIC's stamp can make a quote seem to come before the venue sent it.
    let has_nics_time = |quote: &Record| {
        assert!(quote.recv_ns() < quote.publish_ns(), "TAI has leaked out");
        assert!(quote.event_ns() - quote.recv_ns() < 100 * NIC_LEAD_NS, "the step has leaked out");
        quote.event_ns() - quote.recv_ns() > NIC_LEAD_NS / 2
    };
    await_quotes(&mut client, has_nics_time);
    wait_until("the NIC's latency stage", || nic_latency_samples(&client) > 0);

    let missing = counter(&client, "engine_missing_nic_timestamps");
    fs::write(&stepped, "").unwrap();
    wait_until("the count", || counter(&client, "engine_missing_nic_timestamps") > missing + 100);
    await_quotes(&mut client, |quote| !has_nics_time(quote));
    engine.wait_for_stderr("no usable hardware timestamp");
}

#[test]
fn without_a_stamping_nic_the_kernels_time_is_used_and_the_log_says_so() {
    let venues = BothVenues::start();
    let engine = Process::start(&mut venues.engine(json!({"hardware_timestamps": true})));
    let mut client = venues.attach();
    await_quotes(&mut client, |_| true);
    assert_eq!(nic_latency_samples(&client), 0);
    let log = engine.terminate().exited(0).stderr;
    assert_eq!(log.matches("hardware timestamping on lo was denied: it cannot stamp").count(), 1, "{log}");
}

#[test]
fn two_engines_on_one_cpu_both_say_so() {
    let venues = [venue(), venue()];
    let engines =
        venues.each_ref().map(|it| start_engine(&mut engine_command(it, json!({})), &it.control_socket()));
    for (venue, engine) in venues.iter().zip(&engines) {
        engine.wait_for_stderr("another engine (process");
        let stats = || Process::run(&mut reader("stats", &venue.control_socket())).stdout;
        wait_until("the warning", || stats().contains("another engine is pinned to the same CPU"));
    }
}

#[test]
#[ignore = "needs root and a kernel with NUMA"]
fn the_ring_and_every_threads_memory_go_to_the_hot_cpus_node() {
    let (venue, cpu) = (venue(), CpuList::of_this_thread().unwrap().iter().next_back().unwrap());
    let engine =
        start_engine(&mut engine_command(&venue, json!({"engine": {"cpu": cpu}})), &venue.control_socket());
    let mut entries = fs::read_dir(format!("/sys/devices/system/cpu/cpu{cpu}")).unwrap().flatten();
    let node =
        entries.find_map(|it| it.file_name().to_str()?.strip_prefix("node")?.parse::<u32>().ok()).unwrap();
    let mut checked = Vec::new();
    for task in fs::read_dir(format!("/proc/{}/task", engine.id())).unwrap().flatten() {
        let read = |file| fs::read_to_string(task.path().join(file)).unwrap_or_default();
        if ["spinfeed-house\n", "spinfeed-hot\n", "binance-rest\n"].contains(&&*read("comm")) {
            let ring =
                read("numa_maps").lines().find(|line| line.contains("memfd:spinfeed")).unwrap().to_owned();
            assert!(
                ring.contains(&format!(" prefer:{node} ")) && ring.contains(&format!(" N{node}=")),
                "{ring}"
            );
            checked.push(read("comm"));
        }
    }
    checked.sort();
    checked.dedup();
    assert_eq!(checked.len(), 3);
}

#[test]
#[ignore = "needs root, unshare, taskset and two CPUs"]
fn cpus_that_process_1_is_kept_off_count_as_isolated() {
    let cpus = CpuList::of_this_thread().unwrap();
    let (ordinary, set_aside) = (cpus.iter().next().unwrap(), cpus.iter().next_back().unwrap());
    for (hot, said) in [(set_aside, "(isolated)"), (ordinary, "or CPUs that are isolated")] {
        let venue = venue();
        let engine = engine_command(&venue, json!({}));
        // The shell is process 1, confined as by systemd's own CPUAffinity=.
        let mut command = Command::new("unshare");
        command.args(["--pid", "--kill-child", "taskset", "-c", &ordinary.to_string()]);
        command.args(["sh", "-c", &format!("taskset -c {hot} \"$@\"; exit"), "sh"]);
        Process::start(command.arg(engine.get_program()).args(engine.get_args())).wait_for_stderr(said);
    }
}
