//! Networks that exist only for one test or benchmark. They need root, `ip` and `ethtool`.

#![allow(unsafe_code)]

use std::fs::File;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd};
use std::process::Command;

use rustix::mount::{MountFlags, MountPropagationFlags, mount, mount_change};
use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space, unshare_unsafe};

/// The engine's end of a [`Veth`].
pub const NIC: &str = "nic";
pub const NIC_ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
/// The venue's end.
pub const FAR: &str = "far";
pub const FAR_ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);

/// Runs `work`, and whatever it starts, in a network with nothing but `lo` and with a /sys to match.
pub fn in_own_network<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    on_own_thread(|| {
        unshare(UnshareFlags::NEWNET | UnshareFlags::NEWNS);
        mount_change("/", MountPropagationFlags::PRIVATE | MountPropagationFlags::REC).unwrap();
        mount("sysfs", "/sys", "sysfs", MountFlags::empty(), None).unwrap();
        run("ip link set lo up multicast on");
        work()
    })
}

/// A link from the caller's own network to a second one, where the venue is.
pub struct Veth {
    far_network: File,
}

impl Veth {
    /// As it comes, the sender's CPU carries each packet all the way to the socket.
    pub fn new(queues: usize) -> Self {
        let far_network = on_own_thread(|| {
            unshare(UnshareFlags::NEWNET);
            File::open("/proc/thread-self/ns/net").unwrap()
        });
        let far_path = format!("/proc/{}/fd/{}", std::process::id(), far_network.as_raw_fd());
        let queues = format!("numrxqueues {queues} numtxqueues {queues}");
        run(&format!("ip link add name {NIC} {queues} type veth peer name {FAR} {queues} netns {far_path}"));
        let bring_up = |name, address| {
            // IPv6 would chatter as the link comes up.
            run(&format!("ip link set {name} addrgenmode none"));
            run(&format!("ip address add {address}/24 dev {name}"));
            run(&format!("ip link set {name} up"));
            run(&format!("ip route add 239.0.0.0/8 dev {name}"));
        };
        let veth = Self { far_network };
        bring_up(NIC, NIC_ADDRESS);
        veth.on_far_side(|| bring_up(FAR, FAR_ADDRESS));
        veth
    }

    /// Has the engine's end receive through NAPI, as a NIC does. A veth does that only with GRO on and TSO off.
    pub fn with_napi(self) -> Self {
        run(&format!("ethtool -K {NIC} gro on"));
        self.on_far_side(|| run(&format!("ethtool -K {FAR} tso off tx-udp-segmentation off")));
        self
    }

    /// As `tuning/nic.sh --busy-poll` leaves a NIC.
    pub fn with_deferred_interrupts(self) -> Self {
        for (setting, value) in [("napi_defer_hard_irqs", "2"), ("gro_flush_timeout", "200000")] {
            std::fs::write(format!("/sys/class/net/{NIC}/{setting}"), value).unwrap();
        }
        self
    }

    /// Runs `work` in the venue's network. A socket that it opens stays there.
    pub fn on_far_side<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        on_own_thread(|| {
            move_into_link_name_space(self.far_network.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
            work()
        })
    }
}

/// Runs a command that must succeed, and returns its output.
#[track_caller]
pub fn run(command: &str) -> String {
    let mut words = command.split(' ');
    let done = Command::new(words.next().unwrap()).args(words).output();
    let done = done.unwrap_or_else(|error| panic!("cannot run `{command}`: {error}"));
    assert!(done.status.success(), "`{command}` failed: {}", String::from_utf8_lossy(&done.stderr));
    String::from_utf8_lossy(&done.stdout).into_owned()
}

/// One of the kernel's counters for the caller's network, such as `("snmp", "Udp:", "InDatagrams")`.
pub fn kernel_counter(file: &str, group: &str, name: &str) -> u64 {
    let table = std::fs::read_to_string(format!("/proc/thread-self/net/{file}")).unwrap();
    let mut rows = table.lines().filter(|line| line.starts_with(group)).map(str::split_whitespace);
    let mut columns = rows.next().unwrap().zip(rows.next().unwrap());
    columns.find(|&(heading, _)| heading == name).unwrap().1.parse().unwrap()
}

pub fn busy_polled_packets() -> u64 {
    kernel_counter("netstat", "TcpExt:", "BusyPollRxPackets")
}

fn on_own_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn unshare(namespaces: UnshareFlags) {
    // SAFETY: the table of descriptors stays shared, and no memory depends on a namespace.
    unsafe { unshare_unsafe(namespaces) }.expect("cannot make a namespace, which needs root");
}
