use std::path::Path;

use spinfeed::internals::engine::Config;
use spinfeed::internals::host::doctor::{CheckTarget, Verdict};

use crate::host::Host;
use crate::support::{Process, spinfeed};

#[test]
fn a_tuned_host_passes_every_check() {
    for finding in Host::unpack("tuned").examine() {
        assert_eq!(finding.verdict, Verdict::Ok, "{finding}");
    }
}

#[test]
fn an_untuned_host_fails_every_check_with_what_was_found() {
    let host = Host::unpack("untuned");
    let findings = host.examine();
    assert_eq!(
        Vec::from_iter(findings.iter().map(|finding| (finding.check, finding.found.as_str()))),
        [
            ("isolcpus", "isolated CPUs: none"),
            ("nohz_full", "tickless CPUs: none"),
            ("rcu_nocbs", "offloaded CPUs: none"),
            ("smt_sibling", "CPU 5, open to any task"),
            ("governor", "powersave"),
            ("c_states", "the deepest is C6, 133 us to leave"),
            ("rt_throttling", "a pause of 50000 us in every 1000000 us"),
            ("irqs", "2 routed to CPU 7: 30 ahci, 61 feed0-rx-0"),
            ("irqbalance", "running as process 640"),
            ("nic_numa", "feed0 is on node 0, with CPUs 0-3"),
            ("socket_buffers", "net.core.rmem_max is 212992"),
            ("busy_polling", "engine.busy_poll_us is 50 and engine.idle is spin, on Linux 6.1.0-37-amd64"),
            (
                "deferred_irqs",
                "port0 defers its interrupts by 200 us and nobody polls it, so packets wait that long"
            ),
            ("huge_pages", "0 reserved, 0 of them free"),
            ("memlock", "8192 KiB for this process"),
            ("clock_source", "hpet"),
        ]
    );
    assert!(findings.iter().all(|finding| finding.verdict == Verdict::Warn));
    assert!(findings[0].to_string().contains("fix: boot with isolcpus=managed_irq,domain,7"));
    assert_eq!(host.changes(), [""; 0]);
}

#[test]
fn other_ways_to_the_same_end_pass_too() {
    for (check, path, text) in [
        ("rcu_nocbs", "/proc/cmdline", "rcu_nocbs=1 rcu_nocbs=4-N"),
        ("rcu_nocbs", "/proc/cmdline", "rcu_nocbs=all"),
        ("smt_sibling", "/sys/devices/system/cpu/isolated", "5,7"),
        ("c_states", "/proc/cmdline", "idle=poll"),
        ("c_states", "/sys/devices/system/cpu/cpu7/power/pm_qos_resume_latency_us", "n/a"),
        ("c_states", "/sys/devices/system/cpu/cpu7/power/pm_qos_resume_latency_us", "5"),
        ("busy_polling", "/proc/sys/net/core/busy_read", "50"),
        ("busy_polling", "/proc/sys/kernel/osrelease", "6.4.0"),
        ("deferred_irqs", "/sys/class/net/port0/napi_defer_hard_irqs", "0"),
        ("isolcpus", "/proc/1/status", "Name:\tsystemd\nCpus_allowed_list:\t0-5"),
        ("isolcpus", "/sys/fs/cgroup/cpuset.cpus.isolated", "6-7"),
        ("nic_numa", "/sys/devices/system/node/online", "0"),
    ] {
        let host = Host::unpack("untuned");
        host.write(path, text);
        assert_eq!(host.finding(check).verdict, Verdict::Ok, "{check} with {text}");
    }
}

#[test]
fn what_cannot_be_read_is_neither_passed_nor_failed() {
    let nothing = tempfile::tempdir().unwrap();
    let mut config = Config::default();
    config.engine.realtime_priority = Some(1);
    for finding in
        CheckTarget::new(nothing.path(), &config.workload(), Some(1), None).unwrap().check_settings()
    {
        assert_eq!(finding.verdict, Verdict::Unknown, "{finding}");
        assert!(finding.found.starts_with("cannot ") || finding.check == "nic_numa", "{finding}");
    }
}

#[test]
fn the_configuration_chooses_the_cpu_and_the_interface() {
    let host = Host::unpack("tuned");
    let text = "engine: {cpu: 2}\nstarbase: {interface: 198.51.100.9, channels: {name: a, incremental: '127.0.0.1:1'}}";
    let config = Config::parse(text, Path::new("")).unwrap();
    let choice = |config: &Config, cpu| {
        CheckTarget::new(host.root(), &config.workload(), cpu, None).map(|it| (it.cpu, it.interface.unwrap()))
    };
    let default = Config::default();
    assert_eq!(choice(&default, None).unwrap(), (3, "feed0".into()));
    assert_eq!(choice(&config, None).unwrap(), (2, "admin0".into()));
    let text = "starbase: {channels: {name: a, incremental: '239.1.1.1:1'}}";
    let by_route = Config::parse(text, Path::new("")).unwrap();
    assert_eq!(choice(&by_route, None).unwrap(), (3, "groups0".into()));
    assert_eq!(choice(&config, Some(8)).unwrap_err().to_string(), "CPU 8 is not online; choose one of 0-7");
}

#[test]
fn the_command_reports_on_this_host_and_is_strict_only_on_request() {
    let lines = Process::run(&mut spinfeed(["doctor", "--json", "--jitter-ms", "20"])).exited(0).json_lines();
    assert_eq!(lines.len(), 19);
    for key in ["check", "status", "found", "wanted", "fix"] {
        assert!(lines.iter().all(|line| line[key].as_str().is_some_and(|text| !text.is_empty())), "{key}");
    }
    // No host isolates the CPU that it booted on.
    let strict =
        Process::run(&mut spinfeed(["doctor", "--strict", "--cpu", "0", "--jitter-ms", "0"])).exited(1);
    assert!(strict.stdout.contains("warn    isolcpus"), "{}", strict.stdout);
}
