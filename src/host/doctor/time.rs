//! Whether the clock is cheap to read, and synchronised.

use std::io;
use std::time::Duration;

use super::{CheckTarget, Finding};
use crate::output::short_duration;

/// Those that a process reads without a system call or a slow device.
const FAST_SOURCES: [&str; 4] = ["tsc", "arch_sys_counter", "kvm-clock", "hyperv_clocksource_tsc_page"];

pub fn clock_source(CheckTarget { host_fs, .. }: &CheckTarget<'_>) -> Finding {
    let fix = "boot with clocksource=tsc; `dmesg | grep -i tsc` says why the kernel left it";
    Finding::new("clock_source", "the CPU's own counter", fix, || {
        let source = host_fs.text("/sys/devices/system/clocksource/clocksource0/current_clocksource")?;
        Ok((FAST_SOURCES.contains(&source.as_str()), source))
    })
}

pub fn synchronization(error_bound: io::Result<Option<Duration>>) -> Finding {
    let wanted = "a synchronised clock, or latency from the venue means nothing";
    Finding::new("clock_sync", wanted, "run chronyd with `rtcsync`, or ptp4l and phc2sys", || {
        Ok(match error_bound.map_err(|cause| format!("cannot ask the kernel: {cause}"))? {
            Some(bound) => (true, format!("synchronised to within {}", short_duration(bound))),
            None => (false, "not synchronised".into()),
        })
    })
}

#[cfg(test)]
mod tests {
    use super::super::Verdict;
    use super::*;

    #[test]
    fn a_clock_is_synchronised_or_not_or_hidden() {
        let answers =
            [Ok(Some(Duration::from_micros(40))), Ok(None), Err(io::ErrorKind::PermissionDenied.into())];
        assert_eq!(
            answers.map(|answer| synchronization(answer).verdict),
            [Verdict::Ok, Verdict::Warn, Verdict::Unknown]
        );
    }
}
