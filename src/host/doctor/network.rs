//! The way from the NIC to the socket.

use std::net::Ipv4Addr;

use super::tree::Tree;
use super::{Finding, Subject};
use crate::config::{Config, Interface};

/// About 25 ms of a multicast burst at 10 Gbit/s.
const WANTED_BUFFER_BYTES: usize = 32 << 20;

/// Starbase's interface if one is configured, and otherwise that of the default route.
pub fn feed_interface(tree: &Tree, config: &Config) -> Option<String> {
    let address = match config.starbase.as_ref().and_then(|starbase| starbase.interface.as_ref()) {
        Some(Interface::Name(name)) => return Some(name.clone()),
        Some(Interface::Address(address)) if address.is_loopback() => return Some("lo".into()),
        Some(Interface::Address(address)) => *address,
        None => Ipv4Addr::UNSPECIFIED,
    };
    let address = u32::from_ne_bytes(address.octets());
    let table = tree.text("/proc/net/route").ok()?;
    let routes = table.lines().filter_map(|line| {
        let words = Vec::from_iter(line.split_whitespace());
        let hex = |column: usize| u32::from_str_radix(words.get(column)?, 16).ok();
        let (network, mask, metric) = (hex(1)?, hex(7)?, words[6].parse::<u32>().ok()?);
        (address & mask == network).then_some((mask.count_zeros(), metric, words[0]))
    });
    routes.min().map(|(_, _, name)| name.to_owned())
}

pub fn numa_node(&Subject { cpu, ref tree, ref interface, .. }: &Subject<'_>) -> Finding {
    let fix = "isolate a CPU of the NIC's node, and set engine.cpu to it";
    Finding::new("nic_numa", format!("the NIC on the same NUMA node as CPU {cpu}"), fix, || {
        let name = interface.as_ref().ok_or("there is no default route; name the NIC with --interface")?;
        let folder = format!("/sys/class/net/{name}");
        if !tree.exists(&folder) {
            return Err(format!("there is no interface {name}"));
        }
        if tree.text("/sys/devices/system/node/online").as_deref() == Ok("0") {
            return Ok((true, "the host has one node".into()));
        }
        // A virtio NIC's node is on its PCI parent.
        let node = tree
            .number(&format!("{folder}/device/numa_node"))
            .or_else(|cause| tree.number(&format!("{folder}/device/../numa_node")).map_err(|_| cause))?;
        if node < 0 {
            return Err(format!("the firmware does not say which node {name} is on"));
        }
        let near = tree.cpus(&format!("/sys/devices/system/node/node{node}/cpulist"))?;
        Ok((near.contains(cpu), format!("{name} is on node {node}, with CPUs {near}")))
    })
}

pub fn socket_buffers(Subject { tree, config, .. }: &Subject<'_>) -> Finding {
    let bytes = config.engine.receive_buffer_bytes.unwrap_or(WANTED_BUFFER_BYTES);
    let fix = format!("sysctl net.core.rmem_max={bytes} (tuning/sysctl.conf)");
    Finding::new("socket_buffers", format!("room for a receive buffer of {bytes} bytes"), fix, || {
        let limit = tree.number("/proc/sys/net/core/rmem_max")?;
        Ok((limit >= bytes as i64, format!("net.core.rmem_max is {limit}")))
    })
}

pub fn busy_polling(Subject { tree, config, .. }: &Subject<'_>) -> Finding {
    /// The first release in which a process can turn it on for its own epoll instance.
    const OWN_SWITCH_SINCE: [u32; 2] = [6, 9];

    let fix = "set engine.busy_poll_us: 50; before Linux 6.9 also sysctl net.core.busy_poll=50";
    Finding::new("busy_polling", "the hot thread polling the NIC's queue itself", fix, || {
        let (own_us, system_us) = (config.engine.busy_poll_us, tree.number("/proc/sys/net/core/busy_poll")?);
        let release = tree.text("/proc/sys/kernel/osrelease")?;
        let version = release.split(['.', '-']).map_while(|part| part.parse::<u32>().ok());
        let is_on = system_us > 0 || (own_us > 0 && version.ge(OWN_SWITCH_SINCE));
        Ok((is_on, format!("engine.busy_poll_us is {own_us}, net.core.busy_poll is {system_us}")))
    })
}
