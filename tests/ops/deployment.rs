//! docs/deployment.md, step by step. Users and groups are bare numbers, so no account is needed.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use serde_json::json;
use spinfeed::internals::host::CpuList;

use crate::site::{engine_command, start_engine, venue};
use crate::support::{PATIENCE, Process, wait_until};

const ENGINE_USER: u32 = 61_001;
const STRATEGY_USER: u32 = 61_002;
const READERS_GROUP: u32 = 61_100;

/// `wrapper`, running `command`.
fn under(wrapper: &str, command: &Command) -> Command {
    let (program, arguments) = wrapper.split_once(' ').unwrap();
    let mut wrapped = Command::new(program);
    wrapped.args(arguments.split(' ')).arg(command.get_program()).args(command.get_args());
    wrapped
}

/// Each thread's name and CPUs.
fn threads(process: &Process) -> Vec<(String, CpuList)> {
    let tasks = fs::read_dir(format!("/proc/{}/task", process.id())).unwrap();
    let statuses = tasks.filter_map(|task| fs::read_to_string(task.ok()?.path().join("status")).ok());
    let field = |status: &str, name| {
        status.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim().to_owned()
    };
    statuses
        .map(|it| (field(&it, "Name:"), CpuList::parse(&field(&it, "Cpus_allowed_list:")).unwrap()))
        .collect()
}

#[test]
#[ignore = "needs taskset and two CPUs"]
fn under_taskset_the_hot_thread_has_its_cpu_to_itself() {
    let cpu = CpuList::of_this_thread().unwrap().iter().next_back().unwrap();
    let (venue, taskset) = (venue(), format!("taskset -c {cpu}"));
    let engine =
        start_engine(&mut under(&taskset, &engine_command(&venue, json!({}))), &venue.control_socket());
    let on_the_cpu = Vec::from_iter(threads(&engine).into_iter().filter(|(_, cpus)| cpus.contains(cpu)));
    assert_eq!(on_the_cpu, [("spinfeed-hot".into(), CpuList::from_iter([cpu]))]);
    assert!(engine.terminate().exited(0).stderr.contains(&format!("hot thread pinned to CPU {cpu}")));

    let elsewhere = engine_command(&venue, json!({"engine": {"cpu": cpu - 1}}));
    let refusal = Process::run(&mut under(&taskset, &elsewhere)).exited(1).stderr;
    assert!(refusal.contains(&format!("outside the allowed CPUs ({cpu})")), "{refusal}");
}

#[test]
#[ignore = "needs root and setpriv"]
fn the_sockets_group_decides_who_may_read_and_privileges_are_optional() {
    // The build folder may be closed to other users.
    let home = tempfile::tempdir().unwrap();
    let install = |source: &Path, name: &str| {
        fs::copy(source, home.path().join(name)).unwrap();
        fs::set_permissions(home.path().join(name), fs::Permissions::from_mode(0o755)).unwrap();
    };
    fs::set_permissions(&home, fs::Permissions::from_mode(0o755)).unwrap();
    std::os::unix::fs::chown(&home, Some(ENGINE_USER), None).unwrap();
    let venue = venue();
    let config = venue.write_config(json!({
        "binance": {"ca_file": "ca.pem"},
        "engine": {
            "control_socket": "run/control.sock", "socket_group": READERS_GROUP, "socket_mode": "0660",
            "realtime_priority": 1, "lock_memory": true,
        },
    }));
    install(&config.unwrap(), "config.yaml");
    install(venue.ca_file(), "ca.pem");
    install(env!("CARGO_BIN_EXE_spinfeed").as_ref(), "spinfeed");
    let run_as = |user: u32, group: u32, arguments: &str| {
        let identity = format!(
            "prlimit --rtprio=0 --memlock=65536 setpriv --reuid {user} --regid {user} --groups {group}"
        );
        let script = format!("umask 077 && exec ./spinfeed {arguments}");
        let mut command = under(&identity, Command::new("sh").args(["-c", &script]));
        command.current_dir(&home);
        command
    };

    let socket = home.path().join("run/control.sock");
    let engine = start_engine(&mut run_as(ENGINE_USER, READERS_GROUP, "run --config config.yaml"), &socket);
    let book = "book btcusdt --json --socket run/control.sock";
    let member = Process::run(&mut run_as(STRATEGY_USER, READERS_GROUP, book)).exited(0);
    assert_eq!(member.json_lines()[0]["state"], "live");
    let outsider = Process::run(&mut run_as(STRATEGY_USER, STRATEGY_USER, book)).exited(1);
    assert!(
        outsider.stdout.is_empty() && outsider.stderr.contains("join the socket's group"),
        "{outsider:?}"
    );

    let log = engine.terminate().exited(0).stderr;
    assert!(log.contains("SCHED_FIFO priority 1 was denied") && log.contains("mlockall was denied"), "{log}");
}

#[test]
fn sigusr1_prints_percentiles_and_appends_to_the_log() {
    let venue = venue();
    let mut command = engine_command(&venue, json!({"engine": {"latency_log": "latency.hlog"}}));
    let engine = start_engine(&mut command, &venue.control_socket());
    let intervals = || {
        fs::read_to_string(venue.directory().join("latency.hlog"))
            .unwrap()
            .matches("Tag=read_to_publish")
            .count()
    };
    for dumps in 1..=2 {
        engine.signal(Signal::USR1);
        wait_until("a dump", || {
            intervals() == dumps && engine.stderr().matches("\nread_to_publish").count() == dumps
        });
    }
    engine.terminate().exited(0);
}

#[test]
fn systemd_hears_of_readiness_life_and_the_end() {
    let venue = venue();
    let path = venue.directory().join("notify.sock");
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).trim().to_owned()
    };
    let engine = Process::start(
        engine_command(&venue, json!({})).env("NOTIFY_SOCKET", &path).env("WATCHDOG_USEC", "1000000"),
    );
    assert_eq!(hear(), "READY=1");
    assert!(venue.control_socket().exists());
    assert_eq!([hear(), hear(), hear()], ["WATCHDOG=1"; 3]);
    engine.signal(Signal::TERM);
    assert_eq!(std::iter::repeat_with(hear).find(|message| message != "WATCHDOG=1").unwrap(), "STOPPING=1");
    engine.wait().exited(0);
}

#[test]
fn logs_honour_their_level_and_format() {
    let venue = venue();
    let log = |logging| {
        let engine =
            start_engine(&mut engine_command(&venue, json!({"logging": logging})), &venue.control_socket());
        engine.terminate().exited(0).stderr
    };
    let json = log(json!({"level": "INFO", "format": "json"}));
    let lines =
        Vec::from_iter(json.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()));
    assert!(lines.iter().any(|line| line["level"] == "INFO"), "{json}");
    assert_eq!(log(json!({"level": "ERROR"})), "");
}
