//! How much memory this process could ever have.

use rustix::process::{Resource, getrlimit};

use super::HostFs;

/// The least of the host's memory, a container's and `ulimit -v`. What others use now plays no part.
pub fn memory_limit_bytes(host_fs: &HostFs) -> Option<usize> {
    let meminfo = |heading| Some(host_fs.field("/proc/meminfo", heading).ok()?.parse::<usize>().ok()? << 10);
    let swap_bytes = meminfo("SwapTotal:").unwrap_or_default();
    // A container is not charged for huge pages, which the segment may be on.
    let huge_page_bytes = meminfo("Hugetlb:").unwrap_or_default();
    let container =
        host_fs.text("/sys/fs/cgroup/memory.max").ok().and_then(|it| it.trim().parse::<usize>().ok());
    let limits = [
        meminfo("MemTotal:").map(|bytes| bytes + swap_bytes),
        container.map(|bytes| bytes.saturating_add(swap_bytes + huge_page_bytes)),
        address_space_limit_bytes(),
    ];
    limits.into_iter().flatten().min()
}

/// `ulimit -v`, which also counts what is mapped and has no memory yet.
pub fn address_space_limit_bytes() -> Option<usize> {
    getrlimit(Resource::As).current.map(|bytes| bytes as usize)
}
