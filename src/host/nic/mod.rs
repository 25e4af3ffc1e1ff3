//! Network interfaces: which one a feed arrives on, and how it is set up.

mod clock;
mod ioctl;

use std::net::{Ipv4Addr, SocketAddrV4};
use std::{fmt, io};

pub use clock::NicClock;
pub use ioctl::with_address;

use super::HostFs;
use crate::config::Interface;

/// Bonds and VLANs stack no deeper in practice, and a fake /sys may loop.
const MAX_STACK_DEPTH: usize = 4;

/// The device that an interface's frames arrive on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Device {
    /// The interface's own name, unless it is a VLAN.
    pub name: String,
    /// The innermost tag of a VLAN's frames.
    pub vlan: Option<u16>,
}

/// A device that holds its interrupts back after a packet, so that the next waits for a poll or for a timer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Deferral {
    /// Its name.
    pub device: String,
    /// The timer.
    pub timeout_us: i64,
}

impl Device {
    /// Looks beneath any VLANs, but not into another network namespace, where a name means something else.
    pub fn under(host_fs: &HostFs, interface: &str) -> Self {
        let mut device = Self { name: interface.into(), vlan: None };
        while let Ok((parent, id)) = ioctl::vlan(&device.name)
            && host_fs.exists(&format!("/sys/class/net/{}/lower_{parent}", device.name))
        {
            device = Self { name: parent, vlan: device.vlan.or(Some(id)) };
        }
        device
    }

    /// Whether it takes VLAN tags off before an XDP program can see them.
    pub fn strips_vlan_tags(&self) -> bool {
        ioctl::strips_vlan_tags(&self.name).unwrap_or_default()
    }

    /// The length of each queue's ring in the hardware, or 0 if it has none.
    pub fn receive_ring_slots(&self) -> usize {
        ioctl::receive_ring_slots(&self.name).unwrap_or_default() as usize
    }

    /// Whether it is a bond, whose frames really arrive on other devices.
    pub fn is_bond(&self, host_fs: &HostFs) -> bool {
        host_fs.exists(&format!("/sys/class/net/{}/bonding", self.name))
    }

    /// How many receive queues are in use. A driver that does not say has one.
    pub fn receive_queues(&self) -> io::Result<u32> {
        match ioctl::receive_queues(&self.name) {
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(1),
            count => count.map(|count| count.max(1)),
        }
    }
}

impl fmt::Display for Deferral {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} defers its interrupts by {} us", self.device, self.timeout_us)
    }
}

/// The interface on which datagrams for `address` arrive.
pub fn of_feed(host_fs: &HostFs, configured: Option<&Interface>, address: SocketAddrV4) -> Option<String> {
    let address = match configured {
        Some(Interface::Name(name)) => return Some(name.clone()),
        Some(Interface::Address(own)) => *own,
        None => *address.ip(),
    };
    with_address(address.into()).or_else(|| routed_to(host_fs, address))
}

/// The interface by which the main routing table reaches `address`.
pub fn routed_to(host_fs: &HostFs, address: Ipv4Addr) -> Option<String> {
    if address.is_loopback() {
        return Some("lo".into());
    }
    let address = u32::from_ne_bytes(address.octets());
    let matching = main_routes(host_fs).into_iter().filter(|route| address & route.mask == route.network);
    matching
        .map(|route| (route.mask.count_zeros(), route.metric, route.interface))
        .min()
        .map(|(.., name)| name)
}

/// The interfaces that the main routing table uses, in its order.
pub fn with_routes(host_fs: &HostFs) -> Vec<String> {
    let mut names = Vec::new();
    for RouteEntry { interface, .. } in main_routes(host_fs) {
        // A route that drops packets has no interface.
        if interface != "*" && !names.contains(&interface) {
            names.push(interface);
        }
    }
    names
}

/// A line of `/proc/net/route`. Addresses are in network byte order.
struct RouteEntry {
    interface: String,
    network: u32,
    mask: u32,
    metric: u32,
}

fn main_routes(host_fs: &HostFs) -> Vec<RouteEntry> {
    let parse = |line: &str| {
        let words = Vec::from_iter(line.split_whitespace());
        let hex = |column: usize| u32::from_str_radix(words.get(column)?, 16).ok();
        let (network, mask, metric) = (hex(1)?, hex(7)?, words[6].parse().ok()?);
        Some(RouteEntry { interface: words[0].to_owned(), network, mask, metric })
    };
    host_fs.text("/proc/net/route").unwrap_or_default().lines().filter_map(parse).collect()
}

/// The first device that defers its interrupts, among the interface and those that it is stacked on.
pub fn deferral(host_fs: &HostFs, interface: &str) -> Result<Option<Deferral>, String> {
    let mut layer = vec![interface.to_owned()];
    for _ in 0..MAX_STACK_DEPTH {
        for device in std::mem::take(&mut layer) {
            let folder = format!("/sys/class/net/{device}");
            let entries = host_fs.names(&folder)?;
            // Before Linux 5.8 there is no such setting, and so no deferral.
            let [polls, timeout_ns] = ["napi_defer_hard_irqs", "gro_flush_timeout"]
                .map(|setting| host_fs.number(&format!("{folder}/{setting}")).unwrap_or_default());
            if polls > 0 && timeout_ns > 0 {
                return Ok(Some(Deferral { device, timeout_us: timeout_ns / 1_000 }));
            }
            layer.extend(entries.iter().filter_map(|entry| entry.strip_prefix("lower_")).map(String::from));
        }
    }
    Ok(None)
}

/// The packets that any thread in this network namespace has taken from a NIC by busy polling.
pub fn busy_polled_packets(host_fs: &HostFs) -> Result<u64, String> {
    const PATH: &str = "/proc/thread-self/net/netstat";
    let table = host_fs.text(PATH)?;
    let mut rows = table.lines().filter(|line| line.starts_with("TcpExt:")).map(str::split_whitespace);
    let mut find =
        || rows.next()?.zip(rows.next()?).find(|&(name, _)| name == "BusyPollRxPackets")?.1.parse().ok();
    find().ok_or_else(|| format!("{PATH} has no BusyPollRxPackets"))
}
