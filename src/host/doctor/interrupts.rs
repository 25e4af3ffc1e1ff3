//! Whether devices interrupt the hot CPU.

use super::{CheckTarget, Finding};
use crate::host::CpuList;

const MAX_NAMED: usize = 4;

pub fn routing(&CheckTarget { cpu, ref host_fs, .. }: &CheckTarget<'_>) -> Finding {
    let fix = format!(
        "tuning/nic.sh --hot-cpus {cpu} --interface NAME, and boot with irqaffinity= set to other CPUs"
    );
    Finding::new("irqs", format!("no device interrupt routed to CPU {cpu}"), fix, || {
        let table = host_fs.text("/proc/interrupts")?;
        let mut rows = table.lines().map(|line| Vec::from_iter(line.split_whitespace()));
        // Offline CPUs have no column.
        let column =
            rows.next().and_then(|headings| headings.iter().position(|name| *name == format!("CPU{cpu}")));
        let column = column.ok_or_else(|| format!("/proc/interrupts has no column for CPU {cpu}"))?;
        let mut routed = Vec::new();
        for row in rows {
            let Some(irq) = row.first().and_then(|word| word.strip_suffix(':')?.parse::<u32>().ok()) else {
                continue;
            };
            let allowed = host_fs.cpus(&format!("/proc/irq/{irq}/smp_affinity_list"))?;
            let effective = host_fs.cpus(&format!("/proc/irq/{irq}/effective_affinity_list"));
            // A disk's queue for this CPU cannot be moved, and is silent unless this CPU uses the disk.
            let is_idle_queue = allowed == CpuList::from_iter([cpu]) && row.get(column + 1) == Some(&"0");
            // The effective CPU changes only with the next interrupt, so it counts only if it is still allowed.
            if allowed.contains(cpu) && effective.as_ref().unwrap_or(&allowed).contains(cpu) && !is_idle_queue
            {
                routed.push(format!("{irq} {}", row[row.len() - 1]));
            }
        }
        let names = routed[..routed.len().min(MAX_NAMED)].join(", ");
        Ok(match routed.len() {
            0 => (true, format!("none routed to CPU {cpu}")),
            count => (
                false,
                format!(
                    "{count} routed to CPU {cpu}: {names}{}",
                    if count > MAX_NAMED { ", ..." } else { "" }
                ),
            ),
        })
    })
}

pub fn balancer(CheckTarget { host_fs, .. }: &CheckTarget<'_>) -> Finding {
    let wanted = "not running, since it moves interrupts back";
    Finding::new("irqbalance", wanted, "systemctl disable --now irqbalance", || {
        // Where process 1 is hidden, so are all of root's.
        host_fs.text("/proc/1/comm")?;
        let is_balancer = |pid: &String| {
            pid.parse::<u32>().is_ok()
                && host_fs.text(&format!("/proc/{pid}/comm")).is_ok_and(|name| name == "irqbalance")
        };
        Ok(match host_fs.names("/proc")?.into_iter().find(is_balancer) {
            Some(pid) => (false, format!("running as process {pid}")),
            None => (true, "not running".into()),
        })
    })
}
