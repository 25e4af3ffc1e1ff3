//! `run --check` refuses what `run` refuses, in the same words, and changes nothing.

use std::fs;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::network::in_own_network;
use crate::support::{Process, spinfeed};

/// A folder with a configuration for a Starbase feed that nobody sends to.
struct Site {
    folder: TempDir,
    /// A command that runs ours with fewer rights.
    wrapper: &'static [&'static str],
}

impl Site {
    fn new(mut engine: Value, mut starbase: Value) -> Self {
        let or_default = |value: &mut Value, default| {
            if value.is_null() {
                *value = default;
            }
        };
        let free = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        or_default(&mut starbase["channels"], channel(&free.to_string()));
        or_default(&mut starbase["max_orders"], json!(1000));
        or_default(&mut engine["control_socket"], json!("run/control.sock"));
        or_default(&mut engine["ring_slots"], json!(1024));
        (engine["idle"], engine["max_instruments"]) = (json!("backoff"), json!(16));
        let site = Self { folder: tempfile::tempdir().unwrap(), wrapper: &[] };
        fs::write(site.path("config.yaml"), json!({"engine": engine, "starbase": starbase}).to_string())
            .unwrap();
        site
    }

    fn under(self, wrapper: &'static [&'static str]) -> Self {
        Self { wrapper, ..self }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn run(&self) -> Command {
        let mut command = spinfeed(["run", "--config"]);
        if let [program, arguments @ ..] = self.wrapper {
            command = Command::new(program);
            command.args(arguments).args([env!("CARGO_BIN_EXE_spinfeed"), "run", "--config"]);
        }
        command.arg(self.path("config.yaml"));
        command
    }

    /// Returns what `--check` said.
    #[track_caller]
    fn check(&self, arguments: &[&str], code: i32) -> String {
        let count = || fs::read_dir(self.folder.path()).unwrap().count();
        let before = count();
        let said = Process::run(self.run().args(arguments).arg("--check")).exited(code).stderr;
        assert_eq!(count(), before, "--check left a file");
        said
    }

    #[track_caller]
    fn assert_both_refuse_with(&self, arguments: &[&str], words: &str) {
        let (check, run) =
            (self.check(arguments, 1), Process::run(self.run().args(arguments)).exited(1).stderr);
        assert!(check.contains(words), "{check}");
        assert_eq!(check.lines().last(), run.lines().last());
    }

    #[track_caller]
    fn assert_both_refuse(&self, words: &str) {
        self.assert_both_refuse_with(&[], words);
    }
}

fn channel(address: &str) -> Value {
    json!([{"name": "btc", "incremental": address}])
}

#[test]
fn a_latency_log_that_cannot_be_written() {
    for path in ["missing/latency.hlog", ".", "config.yaml/latency.hlog", "/proc/latency.hlog"] {
        Site::new(json!({"latency_log": path}), json!({})).assert_both_refuse("cannot write the latency log");
    }
}

#[test]
fn a_control_socket_that_cannot_be_made() {
    let site = |path| Site::new(json!({"control_socket": path}), json!({}));
    site("config.yaml").assert_both_refuse("exists and is not a socket");
    site("config.yaml/run/control.sock").assert_both_refuse("a folder that you can write");
    site("/proc/spinfeed/control.sock").assert_both_refuse("a folder that you can write");
    let site = site("control.sock");
    fs::create_dir(site.path("control.sock.lock")).unwrap();
    site.assert_both_refuse("control.sock.lock");
}

#[test]
fn a_ring_or_an_order_store_beyond_the_memory() {
    let limited = &["prlimit", "--as=2147483648"];
    Site::new(json!({"ring_slots": 1 << 28}), json!({}))
        .under(limited)
        .assert_both_refuse("engine.ring_slots");
    Site::new(json!({}), json!({"max_orders": 1 << 28}))
        .under(limited)
        .assert_both_refuse("lower max_orders");
}

#[test]
fn an_interface_that_the_host_lacks() {
    for interface in ["nosuch0", "203.0.113.77"] {
        let starbase = json!({"interface": interface, "channels": channel("239.255.0.1:4220")});
        Site::new(json!({}), starbase).assert_both_refuse("which `ip address` does not list");
    }
    Site::new(json!({}), json!({"interface": "nosuch0", "receive": "xdp"}))
        .assert_both_refuse("no AF_XDP on nosuch0");
}

#[test]
fn an_address_that_is_not_the_hosts_or_that_another_program_has() {
    let site = |address: &str| Site::new(json!({}), json!({"channels": channel(address)}));
    site("203.0.113.77:4220").assert_both_refuse("must be one of this host's");
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    site(&taken.local_addr().unwrap().to_string()).assert_both_refuse("has that address");
}

#[test]
fn a_capture_that_cannot_be_played() {
    let site = Site::new(json!({}), json!({}));
    let empty_pcap = [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 65_535, 1].map(u32::to_le_bytes);
    fs::write(site.path("empty.pcap"), empty_pcap.as_flattened()).unwrap();
    for (name, words) in
        [("none", "cannot read"), ("config.yaml", "cannot read"), ("empty.pcap", "holds no Starbase")]
    {
        site.assert_both_refuse_with(&["--pcap", site.path(name).to_str().unwrap()], words);
    }
}

#[test]
#[ignore = "needs root, ip and setpriv"]
fn a_missing_route_capability_or_membership() {
    let powerless = &["setpriv", "--bounding-set=-all", "--inh-caps=-all"];
    in_own_network(|| {
        let group = || json!({"channels": channel("239.255.0.1:4220")});
        Site::new(json!({}), group()).assert_both_refuse("no route leads to the group");
        let xdp = || Site::new(json!({}), json!({"interface": "lo", "receive": "xdp"}));
        xdp().under(powerless).assert_both_refuse("CAP_BPF");
        xdp().check(&[], 0);
        let engine = json!({"socket_group": "54321", "socket_mode": "0660"});
        Site::new(engine, json!({})).under(powerless).assert_both_refuse("must be a member");
    });
}

#[test]
fn it_passes_before_and_beside_an_engine_and_leaves_that_alone() {
    let site = Site::new(json!({"latency_log": "run/latency.hlog"}), json!({}));
    site.check(&[], 0);
    let engine = Process::start(&mut site.run());
    engine.wait_for_stderr("ready: ");
    fs::write(site.path("run/latency.hlog"), "kept").unwrap();
    site.check(&[], 0);
    assert_eq!(fs::read_to_string(site.path("run/latency.hlog")).unwrap(), "kept");
    assert!(Process::run(&mut site.run()).exited(1).stderr.contains("already serving"));
    engine.terminate().exited(0);
}
