//! The files in tuning/. The script only ever sees a made-up host and a made-up ethtool.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use spinfeed::internals::host::doctor::Verdict;

use crate::host::Host;
use crate::support::{Finished, Process, repository};

const UNITS: [&str; 3] = ["spinfeed.service", "spinfeed-record.service", "spinfeed-metrics.service"];

/// Answers queries as a typical driver does, and notes each change.
const ETHTOOL: &str = r#"#!/bin/sh
case $1 in
-c) printf 'Coalesce parameters for feed0:\nAdaptive RX: on  TX: on\nrx-usecs:\t50\nrx-usecs-irq:\tn/a\n' ;;
-k) printf 'generic-receive-offload: on\nlarge-receive-offload: off [fixed]\n' ;;
-g) printf 'Pre-set maximums:\nRX:\t\t4096\nRX Mini:\tn/a\nCurrent hardware settings:\nRX:\t\t512\n' ;;
*) echo "$*" >>"$0.log" ;;
esac
"#;

fn nic_script(host: &Host, arguments: &str) -> Finished {
    host.write("/bin/ethtool", ETHTOOL);
    host.write("/bin/ethtool.log", "");
    fs::set_permissions(host.path("/bin/ethtool"), fs::Permissions::from_mode(0o755)).unwrap();
    let mut script = Command::new(repository("tuning/nic.sh"));
    script.env("PATH", format!("{}:/usr/bin:/bin", host.path("/bin").display()));
    Process::run(
        script.arg("--root").arg(host.root()).args(["--interface", "feed0"]).args(arguments.split(' ')),
    )
}

fn ethtool_changes(host: &Host) -> String {
    fs::read_to_string(host.path("/bin/ethtool.log")).unwrap()
}

#[test]
fn the_script_changes_nothing_unless_told_to() {
    let host = Host::unpack("untuned");
    let plan = nic_script(&host, "--hot-cpus 7 --busy-poll").exited(0);
    assert!(plan.stdout.contains("ethtool -C feed0 rx-usecs: 50 -> 0\n"), "{}", plan.stdout);
    assert!(plan.stdout.contains("/proc/irq/30/smp_affinity_list: 4-7 -> 4,5,6\n"), "{}", plan.stdout);
    assert!(plan.stderr.contains("dry run") && plan.stderr.contains("irqbalance"), "{}", plan.stderr);
    assert!(host.changes().is_empty() && ethtool_changes(&host).is_empty() && !host.path("/run").exists());
}

#[test]
fn the_script_satisfies_the_doctor_and_undoes_every_run() {
    let host = Host::unpack("untuned");
    nic_script(&host, "--hot-cpus 7 --busy-poll --apply").exited(0);
    assert_eq!(
        host.changes(),
        [
            "/proc/irq/30/smp_affinity_list 4,5,6",
            "/proc/irq/61/smp_affinity_list 0,1,2,3",
            "/proc/irq/9/smp_affinity_list 0,1,2,3,4,5,6",
            "/sys/class/net/feed0/gro_flush_timeout 200000",
            "/sys/class/net/feed0/napi_defer_hard_irqs 2",
        ]
    );
    assert_eq!(
        ethtool_changes(&host),
        "-C feed0 adaptive-rx off\n-C feed0 rx-usecs 0\n-K feed0 gro off\n-G feed0 rx 4096\n"
    );
    assert_eq!(host.finding("irqs").verdict, Verdict::Ok);

    nic_script(&host, "--hot-cpus 4-7 --irq-cpus 1 --apply").exited(0);
    assert!(host.changes().contains(&"/proc/irq/61/smp_affinity_list 1".into()));
    nic_script(&host, "--undo").exited(0);
    assert_eq!(host.changes(), [""; 0]);
    assert!(
        ethtool_changes(&host)
            .ends_with("-G feed0 rx 512\n-K feed0 gro on\n-C feed0 rx-usecs 50\n-C feed0 adaptive-rx on\n")
    );
    assert!(nic_script(&host, "--undo").exited(1).stderr.contains("nothing to undo"));
}

#[test]
fn the_script_refuses_cpus_that_make_no_sense() {
    let host = Host::unpack("untuned");
    for (arguments, code, message) in [
        ("--apply --hot-cpus two", 2, "not a list"),
        ("--apply --hot-cpus", 2, "needs a value"),
        ("--apply --hot-cpus 8", 1, "not all are online"),
        ("--apply --hot-cpus 0-7", 1, "no CPU is left"),
    ] {
        assert!(nic_script(&host, arguments).exited(code).stderr.contains(message), "{arguments}");
    }
    assert_eq!(host.changes(), [""; 0]);
}

#[test]
fn the_profile_and_the_plain_command_line_isolate_alike() {
    let mut shell = Command::new("sh");
    shell.args(["-c", r#". "$0" && echo $GRUB_CMDLINE_LINUX"#]).arg(repository("tuning/cmdline.cfg"));
    let command_line = Process::run(&mut shell).exited(0).stdout;
    let profile = fs::read_to_string(repository("tuning/tuned/spinfeed/tuned.conf")).unwrap();
    let profile = profile.replace("${hot}", "2-3").replace("${rest}", "0-1");
    let parameters = Vec::from_iter(
        profile.lines().filter_map(|line| line.split_once("=+")).flat_map(|(_, it)| it.split(' ')),
    );
    assert!(parameters.contains(&"nohz_full=2-3"));
    for parameter in parameters {
        assert!(command_line.split_whitespace().any(|word| word == parameter), "{parameter}");
    }
}

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_accepts_the_units_and_finds_them_hardened() {
    let folder = tempfile::tempdir().unwrap();
    let paths = UNITS.map(|name| {
        let unit = fs::read_to_string(repository("tuning/systemd").join(name)).unwrap();
        let path = folder.path().join(name);
        fs::write(&path, unit.replace("/usr/local/bin/spinfeed", env!("CARGO_BIN_EXE_spinfeed"))).unwrap();
        path
    });
    // A setting that systemd does not know is only a warning.
    let verified = Process::run(Command::new("systemd-analyze").arg("verify").args(&paths)).exited(0);
    assert!(!verified.stderr.contains("spinfeed"), "{}", verified.stderr);
    let exposure = ["security", "--offline=true", "--threshold=25"];
    Process::run(Command::new("systemd-analyze").args(exposure).args(&paths)).exited(0);

    let drop_ins = folder.path().join("spinfeed.service.d");
    fs::create_dir(&drop_ins).unwrap();
    fs::copy(repository("tuning/systemd/tuned-host.conf"), drop_ins.join("tuned-host.conf")).unwrap();
    let mut verify = Command::new("systemd-analyze");
    let verified =
        Process::run(verify.arg("verify").arg(&paths[0]).env("SYSTEMD_LOG_LEVEL", "debug")).exited(0);
    let read = verified.stdout + &verified.stderr;
    assert!(
        read.contains("AmbientCapabilities: cap_net_admin") && !read.contains("tuned-host.conf:"),
        "{read}"
    );
}

#[test]
#[ignore = "needs shellcheck"]
fn shellcheck_accepts_the_script() {
    let checked = Process::run(Command::new("shellcheck").arg(repository("tuning/nic.sh")));
    assert_eq!((checked.code, checked.stdout.as_str()), (Some(0), ""));
}
