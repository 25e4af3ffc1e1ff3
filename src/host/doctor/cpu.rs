//! Whether the hot thread has its core to itself, at full speed.

use super::{CheckTarget, Finding};
use crate::host::CpuList;

const CPUS: &str = "/sys/devices/system/cpu";
/// C1 wakes within this on current servers; the deeper states take tens of microseconds.
const MAX_WAKE_US: i64 = 2;

pub fn isolation(&CheckTarget { cpu, ref host_fs, .. }: &CheckTarget<'_>) -> Finding {
    let fix = format!("boot with isolcpus=managed_irq,domain,{cpu} (tuning/cmdline.cfg)");
    Finding::new("isolcpus", format!("no other task scheduled on CPU {cpu}"), fix, || {
        let isolated = super::isolated(host_fs)?;
        Ok((isolated.contains(cpu), format!("isolated CPUs: {isolated}")))
    })
}

pub fn tick(&CheckTarget { cpu, ref host_fs, .. }: &CheckTarget<'_>) -> Finding {
    let path = format!("{CPUS}/nohz_full");
    let fix = format!("boot with nohz_full={cpu}, on a kernel built with CONFIG_NO_HZ_FULL");
    Finding::new("nohz_full", format!("no timer tick on CPU {cpu}"), fix, || {
        if host_fs.exists(CPUS) && !host_fs.exists(&path) {
            return Ok((false, "this kernel cannot stop the tick".into()));
        }
        let tickless = host_fs.cpus(&path)?;
        Ok((tickless.contains(cpu), format!("tickless CPUs: {tickless}")))
    })
}

pub fn rcu_callbacks(&CheckTarget { cpu, ref host_fs, .. }: &CheckTarget<'_>) -> Finding {
    Finding::new(
        "rcu_nocbs",
        format!("no RCU callbacks on CPU {cpu}"),
        format!("boot with rcu_nocbs={cpu}"),
        || {
            if host_fs.cpus(&format!("{CPUS}/nohz_full")).is_ok_and(|tickless| tickless.contains(cpu)) {
                return Ok((true, "offloaded, as on every tickless CPU".into()));
            }
            let written = host_fs.boot_parameter("rcu_nocbs")?.unwrap_or_default();
            // To the kernel, `N` is the last CPU.
            let last = host_fs.cpus(&format!("{CPUS}/online"))?.iter().next_back().unwrap_or(cpu);
            let offloaded = CpuList::parse(&written.replace("all", "0-N").replace('N', &last.to_string()))
                .ok_or_else(|| format!("cannot interpret rcu_nocbs={written}"))?;
            Ok((offloaded.contains(cpu), format!("offloaded CPUs: {offloaded}")))
        },
    )
}

pub fn smt_sibling(&CheckTarget { cpu, ref host_fs, .. }: &CheckTarget<'_>) -> Finding {
    let fix = "boot with nosmt, or isolate the sibling too and run nothing on it";
    Finding::new("smt_sibling", "no busy thread sharing the core", fix, || {
        let siblings = host_fs
            .cpus(&format!("{CPUS}/cpu{cpu}/topology/thread_siblings_list"))?
            .filter(|other| other != cpu);
        if siblings.is_empty() {
            return Ok((true, "none".into()));
        }
        let isolated = super::isolated(host_fs)?;
        let is_quiet = siblings.iter().all(|sibling| isolated.contains(sibling));
        Ok((
            is_quiet,
            format!(
                "CPU {siblings}, {}",
                if is_quiet { "isolated; leave it idle" } else { "open to any task" }
            ),
        ))
    })
}

pub fn governor(&CheckTarget { cpu, ref host_fs, .. }: &CheckTarget<'_>) -> Finding {
    let fix = format!("cpupower -c {cpu} frequency-set -g performance, or the profile in tuning/tuned");
    Finding::new("governor", "performance", fix, || {
        let governor = host_fs.text(&format!("{CPUS}/cpu{cpu}/cpufreq/scaling_governor"));
        let governor =
            governor.map_err(|cause| cause + "; the firmware or a hypervisor may set the frequency")?;
        Ok((governor == "performance", governor))
    })
}

pub fn sleep_states(&CheckTarget { cpu, ref host_fs, .. }: &CheckTarget<'_>) -> Finding {
    let wanted = format!("no idle state that takes over {MAX_WAKE_US} us to leave");
    Finding::new("c_states", wanted, "boot with intel_idle.max_cstate=1 processor.max_cstate=1", || {
        if host_fs.boot_parameter("idle")?.as_deref() == Some("poll") {
            return Ok((true, "idle=poll".into()));
        }
        // In this file 0 is no limit, and `n/a` forbids any wait.
        let limit_us =
            match host_fs.text(&format!("{CPUS}/cpu{cpu}/power/pm_qos_resume_latency_us")).as_deref() {
                Ok("n/a") => 0,
                limit => limit.ok().and_then(|us| us.parse().ok()).filter(|us| *us > 0).unwrap_or(i64::MAX),
            };
        let folder = format!("{CPUS}/cpu{cpu}/cpuidle");
        let mut usable = Vec::new();
        for state in host_fs.names(&folder)?.iter().filter(|name| name.starts_with("state")) {
            let wake_us = host_fs.number(&format!("{folder}/{state}/latency"))?;
            if wake_us <= limit_us && host_fs.number(&format!("{folder}/{state}/disable"))? == 0 {
                usable.push((wake_us, host_fs.text(&format!("{folder}/{state}/name"))?));
            }
        }
        Ok(match usable.into_iter().max() {
            Some((wake_us, name)) => {
                (wake_us <= MAX_WAKE_US, format!("the deepest is {name}, {wake_us} us to leave"))
            }
            None => (true, "none is enabled".into()),
        })
    })
}

pub fn realtime_throttling(CheckTarget { host_fs, workload, .. }: &CheckTarget<'_>) -> Finding {
    let fix = "sysctl kernel.sched_rt_runtime_us=-1, or remove engine.realtime_priority";
    Finding::new("rt_throttling", "no forced pause for a spinning SCHED_FIFO thread", fix, || {
        if workload.engine.realtime_priority.is_none() {
            return Ok((true, "engine.realtime_priority is not set".into()));
        }
        let runtime_us = host_fs.number("/proc/sys/kernel/sched_rt_runtime_us")?;
        let period_us = host_fs.number("/proc/sys/kernel/sched_rt_period_us")?;
        if runtime_us < 0 || runtime_us >= period_us {
            return Ok((true, "off".into()));
        }
        Ok((false, format!("a pause of {} us in every {period_us} us", period_us - runtime_us)))
    })
}
