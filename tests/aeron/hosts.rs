//! Hosts on a switch, all in namespaces that have no name, no way out, and no life beyond the test's.

use std::process::Command;

use crate::support::Process;

/// What keeps a namespace alive, for a bounded time even if the test is killed.
const HOLD: &str = "echo ready; exec sleep 900";

pub struct Switch(Host);

/// Host `n` is 10.77.0.n, and has a `/dev/shm` of its own.
pub struct Host {
    holder: Process,
}

impl Switch {
    pub fn new() -> Self {
        let mut unshare = Command::new("unshare");
        let switch =
            Host::hold(unshare.args(["--user", "--map-root-user", "--net", "--mount", "sh", "-ec", HOLD]));
        switch.shell("ip link add switch type bridge mcast_snooping 0; ip link set switch up");
        Self(switch)
    }

    pub fn add_host(&self, number: u8) -> Host {
        let script = format!("mount -t tmpfs tmpfs /dev/shm; {HOLD}");
        let host = Host::hold(self.0.command("unshare").args(["--net", "--mount", "sh", "-ec", &script]));
        self.0.shell(&format!(
            "ip link add port{number} type veth peer name eth0 netns {}; ip link set port{number} master switch up",
            host.holder.id()
        ));
        host.shell(&format!(
            "ip address add 10.77.0.{number}/24 dev eth0; ip link set lo up; ip link set eth0 up
             ip route add 239.0.0.0/8 dev eth0
             nft 'add table ip harm; add chain ip harm in {{ type filter hook input priority 0; }}'"
        ));
        host
    }

    /// Pulls a host's cable, at the switch, or puts it back.
    pub fn connect(&self, number: u8, is_connected: bool) {
        let master = if is_connected { "master switch" } else { "nomaster" };
        self.0.shell(&format!("ip link set port{number} {master}"));
    }
}

impl Host {
    /// Nothing may enter the holder's namespaces before it has left ours.
    fn hold(command: &mut Command) -> Self {
        let mut holder = Process::start(command);
        crate::support::wait_until("new namespaces", || {
            assert!(holder.is_running(), "cannot make namespaces: {}", holder.stderr());
            holder.stdout().contains("ready")
        });
        Self { holder }
    }

    /// Drops this share of the datagrams that reach the host, at random.
    pub fn lose_percent(&self, percent: u8) {
        self.shell(&format!(
            "nft 'add rule ip harm in iifname eth0 numgen random mod 100 < {percent} counter drop'"
        ));
    }

    /// How many that has cost.
    pub fn lost_datagrams(&self) -> u64 {
        let rules = self.shell("nft list chain ip harm in");
        rules.split_whitespace().skip_while(|word| *word != "packets").nth(1).unwrap().parse().unwrap()
    }

    /// Starts the built command with these arguments, split at spaces.
    pub fn start(&self, arguments: &str) -> Process {
        Process::start(self.command(env!("CARGO_BIN_EXE_spinfeed")).args(arguments.split_whitespace()))
    }

    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        Process::run(self.command("sh").args(["-ec", script])).exited(0).stdout
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--user", "--preserve-credentials", "--net", "--mount", "--target"]);
        command.arg(self.holder.id().to_string()).arg(program);
        command
    }
}
