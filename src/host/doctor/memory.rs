//! Whether the segment can have huge pages, and stay in memory.

use super::{CheckTarget, Finding, Workload};
use crate::shm::TableMemory;
use crate::shm::layout::Layout;

pub fn huge_pages(CheckTarget { host_fs, workload, .. }: &CheckTarget<'_>) -> Finding {
    let meminfo = |heading| {
        host_fs.field("/proc/meminfo", heading)?.parse::<usize>().map_err(|cause| cause.to_string())
    };
    let page_kib = meminfo("Hugepagesize:").unwrap_or(2048).max(1);
    // On huge pages the whole instrument table is taken at the start.
    let pages = layout_of(workload).total_bytes().div_ceil(page_kib << 10);
    // A reader holds the old segment until it notices a restart.
    let fix = format!(
        "sysctl vm.nr_hugepages={} (twice, for restarts), and set engine.huge_pages: true",
        2 * pages
    );
    Finding::new("huge_pages", format!("{pages} pages of {page_kib} KiB for the segment"), fix, || {
        let (reserved, free) = (meminfo("HugePages_Total:")?, meminfo("HugePages_Free:")?);
        Ok((reserved >= pages, format!("{reserved} reserved, {free} of them free")))
    })
}

pub fn lock_limit(CheckTarget { host_fs, workload, .. }: &CheckTarget<'_>) -> Finding {
    let bytes = TableMemory::initial_bytes(&layout_of(workload));
    let wanted = match workload.engine.lock_memory {
        true => "no limit, for engine.lock_memory".into(),
        false => format!("at least the segment's {} KiB", bytes.div_ceil(1 << 10)),
    };
    Finding::new(
        "memlock",
        wanted,
        "ulimit -l unlimited, or LimitMEMLOCK=infinity as in tuning/systemd",
        || {
            Ok(match host_fs.field("/proc/self/limits", "Max locked memory")?.parse::<usize>() {
                Ok(limit) => (
                    limit >= bytes && !workload.engine.lock_memory,
                    format!("{} KiB for this process", limit >> 10),
                ),
                Err(_) => (true, "unlimited for this process".into()),
            })
        },
    )
}

fn layout_of(workload: &Workload) -> Layout {
    Layout::new(workload.engine.ring_slots, workload.instrument_capacity)
}
