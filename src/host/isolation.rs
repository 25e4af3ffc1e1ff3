//! Which CPUs the host keeps ordinary tasks off, by whatever means.

use super::{CpuList, HostFs};

/// Those named by `isolcpus`, those of isolated cpuset partitions, and those that process 1 may not use.
///
/// The last is how systemd's `CPUAffinity=` and `AllowedCPUs=`, a root cpuset partition and a cpuset shield all
/// show: everything descends from process 1, so what it is kept off is set aside. `init_cpus` is its mask.
pub(super) fn isolated_cpus(host_fs: &HostFs, init_cpus: Option<CpuList>) -> Result<CpuList, String> {
    let at_boot = host_fs.cpus("/sys/devices/system/cpu/isolated")?;
    let partitioned = host_fs.cpus("/sys/fs/cgroup/cpuset.cpus.isolated").unwrap_or_default();
    let online = host_fs.cpus("/sys/devices/system/cpu/online").unwrap_or_default();
    let set_aside = online.filter(|cpu| init_cpus.as_ref().is_some_and(|allowed| !allowed.contains(cpu)));
    Ok(at_boot.iter().chain(partitioned.iter()).chain(set_aside.iter()).collect())
}
