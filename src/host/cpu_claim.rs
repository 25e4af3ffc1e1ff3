//! Lets engines find out that they are pinned to one CPU.
//!
//! Each takes a read lock on one byte of a file in /sys, at an offset made of its CPU and its process id. Any
//! user can do that, in any sandbox that shares the host's /sys, and the lock ends with the process.

use std::fs::File;
use std::io;
use std::ops::Range;

use super::sys;

const SHARED_FILE: &str = "/sys/devices/system/cpu/online";
const PID_BITS: u32 = 32;

/// Marks a CPU as having an engine pinned to it. It is advisory, and stops nobody from using the CPU.
#[derive(Debug)]
pub struct CpuClaim {
    file: File,
    offsets: Range<i64>,
}

impl CpuClaim {
    /// Claims `cpu` until this is dropped.
    pub fn new(cpu: usize) -> io::Result<Self> {
        Self::in_file(File::open(SHARED_FILE)?, cpu)
    }

    /// The process id of another engine that claims the same CPU, as that engine sees it.
    pub fn other_engine_pid(&self) -> Option<u32> {
        let offset = sys::find_foreign_lock(&self.file, self.offsets.clone()).ok()??;
        u32::try_from(offset - self.offsets.start).ok()
    }

    fn in_file(file: File, cpu: usize) -> io::Result<Self> {
        let offsets = (cpu as i64) << PID_BITS..(cpu as i64 + 1) << PID_BITS;
        sys::share_lock_on_byte(&file, offsets.start + i64::from(std::process::id()))?;
        Ok(Self { file, offsets })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_claims_on_a_cpu_see_each_other_for_as_long_as_they_last() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let claim = |cpu| CpuClaim::in_file(File::open(&file).unwrap(), cpu).unwrap();
        let (first, _below, _above) = (claim(3), claim(2), claim(4));
        assert_eq!(first.other_engine_pid(), None);
        let second = claim(3);
        assert_eq!([first.other_engine_pid(), second.other_engine_pid()], [Some(std::process::id()); 2]);
        drop(first);
        assert_eq!(second.other_engine_pid(), None);
    }
}
