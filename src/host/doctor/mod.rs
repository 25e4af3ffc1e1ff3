//! Checks a host's tuning for one CPU and one interface. It changes nothing and needs no privilege.
//!
//! A check is a function from a [`CheckTarget`] to a [`Finding`]. All but those that measure read
//! only files below a root, so a copy of another host's /proc and /sys can be examined too.

mod cpu;
mod finding;
mod interrupts;
mod jitter;
mod memory;
mod network;
mod time;

use std::net::SocketAddrV4;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};

pub use finding::{Finding, Verdict};

use super::isolation::isolated_cpus;
use super::{CpuList, HostFs};
use crate::config::{EngineConfig, Interface};

/// What an engine will ask of the host.
#[derive(Clone, Debug)]
pub struct Workload {
    /// Its `engine` section.
    pub engine: EngineConfig,
    /// The size of its instrument table.
    pub instrument_capacity: usize,
    /// Its first multicast feed's address, and the interface that is configured for that.
    pub multicast: Option<(SocketAddrV4, Option<Interface>)>,
}

/// The host, and what the engine will ask of it.
pub struct CheckTarget<'a> {
    /// The hot thread's CPU.
    pub cpu: usize,
    /// The interface that market data arrives on, if one is known.
    pub interface: Option<String>,
    workload: &'a Workload,
    host_fs: HostFs,
}

impl<'a> CheckTarget<'a> {
    /// Takes `cpu` and `interface` if given, then the configuration's, then what an engine would use.
    pub fn new(
        root: &Path,
        workload: &'a Workload,
        cpu: Option<usize>,
        interface: Option<String>,
    ) -> anyhow::Result<Self> {
        let host_fs = HostFs::new(root);
        let online = host_fs.cpus("/sys/devices/system/cpu/online");
        let isolated = isolated(&host_fs).unwrap_or_default();
        let cpu = cpu
            .or(workload.engine.cpu)
            .or_else(|| isolated.iter().next_back())
            .or_else(|| online.as_ref().ok()?.iter().next_back())
            .context("cannot read which CPUs are online; mount /sys, or name one with --cpu")?;
        if let Ok(online) = online {
            ensure!(online.contains(cpu), "CPU {cpu} is not online; choose one of {online}");
        }
        let interface = interface.or_else(|| network::feed_interface(&host_fs, workload));
        Ok(Self { cpu, interface, workload, host_fs })
    }

    /// The checks that only read files.
    pub fn check_settings(&self) -> Vec<Finding> {
        let checks = [
            cpu::isolation,
            cpu::tick,
            cpu::rcu_callbacks,
            cpu::smt_sibling,
            cpu::governor,
            cpu::sleep_states,
            cpu::realtime_throttling,
            interrupts::routing,
            interrupts::balancer,
            network::numa_node,
            network::socket_buffers,
            network::busy_polling,
            network::deferred_interrupts,
            memory::huge_pages,
            memory::lock_limit,
            time::clock_source,
        ];
        checks.iter().map(|check| check(self)).collect()
    }

    /// The checks of the running machine. One spins on the CPU for `spin`, if the CPU is free.
    pub fn measure(&self, spin: Duration) -> Vec<Finding> {
        vec![
            time::synchronization(super::sys::clock_error_bound()),
            network::busy_polled_packets(self, || std::thread::sleep(network::TRAFFIC_WINDOW)),
            jitter::check(self, spin),
        ]
    }
}

fn isolated(host_fs: &HostFs) -> Result<CpuList, String> {
    let init_cpus = host_fs.field("/proc/1/status", "Cpus_allowed_list:").ok();
    isolated_cpus(host_fs, init_cpus.and_then(|list| CpuList::parse(&list)))
}
