//! The way from the NIC to the socket.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::{CheckTarget, Finding, Workload};
use crate::config::Idle;
use crate::host::{HostFs, nic};

/// How long to count packets for.
pub const TRAFFIC_WINDOW: Duration = Duration::from_millis(500);
/// About 25 ms of a multicast burst at 10 Gbit/s.
const WANTED_BUFFER_BYTES: usize = 32 << 20;
/// An idle link has some chatter. Below this many packets, seeing none busy-polled proves nothing.
const MIN_TRAFFIC_PACKETS: i64 = 100;
const NO_INTERFACE: &str = "there is no default route; name the NIC with --interface";

/// That of the first multicast feed if there is one, and otherwise that of the default route.
pub fn feed_interface(host_fs: &HostFs, workload: &Workload) -> Option<String> {
    match &workload.multicast {
        Some((address, interface)) => nic::of_feed(host_fs, interface.as_ref(), *address),
        None => nic::routed_to(host_fs, Ipv4Addr::UNSPECIFIED),
    }
}

pub fn numa_node(&CheckTarget { cpu, ref host_fs, ref interface, .. }: &CheckTarget<'_>) -> Finding {
    let fix = "isolate a CPU of the NIC's node, and set engine.cpu to it";
    Finding::new("nic_numa", format!("the NIC on the same NUMA node as CPU {cpu}"), fix, || {
        let name = interface.as_ref().ok_or(NO_INTERFACE)?;
        let folder = format!("/sys/class/net/{name}");
        if !host_fs.exists(&folder) {
            return Err(format!("there is no interface {name}"));
        }
        if host_fs.text("/sys/devices/system/node/online").as_deref() == Ok("0") {
            return Ok((true, "the host has one node".into()));
        }
        // A virtio NIC's node is on its PCI parent.
        let node = host_fs
            .number(&format!("{folder}/device/numa_node"))
            .or_else(|cause| host_fs.number(&format!("{folder}/device/../numa_node")).map_err(|_| cause))?;
        if node < 0 {
            return Err(format!("the firmware does not say which node {name} is on"));
        }
        let near = host_fs.cpus(&format!("/sys/devices/system/node/node{node}/cpulist"))?;
        Ok((near.contains(cpu), format!("{name} is on node {node}, with CPUs {near}")))
    })
}

pub fn socket_buffers(CheckTarget { host_fs, workload, .. }: &CheckTarget<'_>) -> Finding {
    let bytes = workload.engine.receive_buffer_bytes.unwrap_or(WANTED_BUFFER_BYTES);
    let fix = format!("sysctl net.core.rmem_max={bytes} (tuning/sysctl.conf)");
    Finding::new("socket_buffers", format!("room for a receive buffer of {bytes} bytes"), fix, || {
        let limit = host_fs.number("/proc/sys/net/core/rmem_max")?;
        Ok((limit >= bytes as i64, format!("net.core.rmem_max is {limit}")))
    })
}

pub fn busy_polling(CheckTarget { host_fs, workload, .. }: &CheckTarget<'_>) -> Finding {
    let fix = "set engine.busy_poll_us: 50 with `engine.idle: spin`; before Linux 6.4 also sysctl net.core.busy_read=50";
    Finding::new("busy_polling", "the hot thread polling the NIC's queue itself", fix, || {
        let (own_us, release) = (workload.engine.busy_poll_us, host_fs.text("/proc/sys/kernel/osrelease")?);
        let idle = if workload.engine.idle == Idle::Spin { "spin" } else { "backoff" };
        let found = format!("engine.busy_poll_us is {own_us} and engine.idle is {idle}, on Linux {release}");
        Ok((will_poll(host_fs, workload)?, found))
    })
}

pub fn deferred_interrupts(CheckTarget { host_fs, workload, interface, .. }: &CheckTarget<'_>) -> Finding {
    let wanted = "interrupts deferred if the engine busy-polls, and only then";
    let fix = "use both engine.busy_poll_us and tuning/nic.sh --busy-poll, or neither; --config tells this check the first";
    Finding::new("deferred_irqs", wanted, fix, || {
        let (polls, name) = (will_poll(host_fs, workload)?, interface.as_ref().ok_or(NO_INTERFACE)?);
        Ok(match (nic::deferral(host_fs, name)?, polls) {
            (Some(deferral), true) => (true, format!("{deferral}, and the engine polls it")),
            (Some(deferral), false) => {
                (false, format!("{deferral} and nobody polls it, so packets wait that long"))
            }
            (None, true) => {
                (false, format!("{name} interrupts at once, and so competes with the engine's polling"))
            }
            (None, false) => (true, format!("{name} interrupts at once")),
        })
    })
}

/// Counts packets before and after `wait`.
pub fn busy_polled_packets(
    CheckTarget { host_fs, workload, interface, .. }: &CheckTarget<'_>,
    wait: impl FnOnce(),
) -> Finding {
    let fix = "start the engine with this configuration, and read what its log says of busy polling";
    Finding::new("busy_polled", "packets being busy-polled now, if that is configured", fix, || {
        let name = interface.as_ref().ok_or(NO_INTERFACE)?;
        let received = format!("/sys/class/net/{name}/statistics/rx_packets");
        let count = || Ok::<_, String>((nic::busy_polled_packets(host_fs)?, host_fs.number(&received)?));
        let before = count()?;
        wait();
        let after = count()?;
        let (polled, received) = (after.0.saturating_sub(before.0), after.1 - before.1);
        let found = format!("{polled} packets were busy-polled while {name} received {received}");
        let is_needed = workload.engine.busy_poll_us > 0 || nic::deferral(host_fs, name)?.is_some();
        match polled > 0 || !is_needed {
            false if received < MIN_TRAFFIC_PACKETS => Err(format!("too little traffic to tell: {found}")),
            is_ok => Ok((is_ok, found)),
        }
    })
}

/// Whether an engine with this configuration and no privilege polls all the time.
fn will_poll(host_fs: &HostFs, workload: &Workload) -> Result<bool, String> {
    /// Before this release, `SO_BUSY_POLL` above the system's default needs CAP_NET_ADMIN.
    const OPEN_TO_ALL_SINCE: [u32; 2] = [6, 4];

    let release = host_fs.text("/proc/sys/kernel/osrelease")?;
    let version = release.split(['.', '-']).map_while(|part| part.parse::<u32>().ok());
    let is_allowed = version.ge(OPEN_TO_ALL_SINCE) || host_fs.number("/proc/sys/net/core/busy_read")? > 0;
    Ok(workload.engine.busy_poll_us > 0 && workload.engine.idle == Idle::Spin && is_allowed)
}
