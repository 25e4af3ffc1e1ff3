//! Measures the result of all tuning: spins on the CPU as the engine would, and times the interruptions.

use std::time::{Duration, Instant};

use super::finding::Observation;
use super::{CheckTarget, Finding};
use crate::host::CpuList;
use crate::output::short_duration;

/// A gap between two readings of the clock that no cache miss explains.
const PAUSE: Duration = Duration::from_micros(10);
const LOAD_WINDOW: Duration = Duration::from_millis(200);
/// Half of the window, in /proc/stat's hundredths of a second.
const MIN_IDLE_TICKS: u64 = 10;

pub fn check(target: &CheckTarget<'_>, spin: Duration) -> Finding {
    let cpu = target.cpu;
    let wanted = format!("no pause over {} while spinning on an idle CPU", short_duration(PAUSE));
    let fix = "mend the other checks; what remains is the firmware or the hypervisor";
    Finding::new("jitter", wanted, fix, || {
        if spin.is_zero() {
            return Err("not measured, as asked".into());
        }
        // Spinning beside a live engine would take half its time.
        let idle_before = idle_ticks(target)?;
        std::thread::sleep(LOAD_WINDOW);
        if idle_ticks(target)?.saturating_sub(idle_before) < MIN_IDLE_TICKS {
            return Err(format!("not measured: CPU {cpu} is busy, perhaps with the engine"));
        }
        let spinner = std::thread::spawn(move || {
            let pinned = CpuList::from_iter([cpu]).confine_this_thread();
            pinned.map_err(|cause| format!("cannot run on CPU {cpu}: {cause}"))?;
            let started = Instant::now();
            observe(spin, || started.elapsed())
        });
        spinner.join().expect("the spinner does not panic")
    })
}

fn idle_ticks(CheckTarget { cpu, host_fs, .. }: &CheckTarget<'_>) -> Result<u64, String> {
    let table = host_fs.text("/proc/stat")?;
    let times = table.lines().find_map(|line| line.strip_prefix(&format!("cpu{cpu} ")));
    times
        .and_then(|times| times.split_whitespace().nth(3)?.parse().ok())
        .ok_or(format!("/proc/stat has no CPU {cpu}"))
}

fn observe(spin: Duration, mut elapsed: impl FnMut() -> Duration) -> Observation {
    let (mut pauses, mut longest) = (0, Duration::ZERO);
    let mut before = elapsed();
    let end = before + spin;
    while before < end {
        let now = elapsed();
        pauses += u64::from(now - before > PAUSE);
        longest = longest.max(now - before);
        before = now;
    }
    let [pause, spin, longest] = [PAUSE, spin, longest].map(short_duration);
    Ok((pauses == 0, format!("pauses over {pause} in {spin}: {pauses}; longest gap {longest}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_are_the_long_gaps_between_readings() {
        let spin = |readings_us: &[u64]| {
            let mut readings = readings_us.iter().copied().map(Duration::from_micros);
            observe(Duration::from_micros(20), || readings.next().unwrap()).unwrap()
        };
        assert_eq!(
            spin(&[5, 6, 16, 25]),
            (true, "pauses over 10.0us in 20.0us: 0; longest gap 10.0us".into())
        );
        assert_eq!(
            spin(&[0, 11, 12, 900]),
            (false, "pauses over 10.0us in 20.0us: 2; longest gap 888us".into())
        );
    }
}
