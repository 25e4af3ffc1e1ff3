//! Sets of CPUs, written as the kernel writes them: `0-2,5`.

use std::collections::BTreeSet;
use std::{fmt, io};

use rustix::thread::{CpuSet, Pid, sched_getaffinity, sched_setaffinity};

/// A set of CPU numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CpuList(BTreeSet<usize>);

impl CpuList {
    /// Parses a list from /sys or /proc. An unset mask is blank there, or `(null)`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut cpus = BTreeSet::new();
        for part in text.trim().split(',').filter(|part| !matches!(*part, "" | "(null)")) {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            cpus.extend(first.parse().ok()?..=last.parse::<usize>().ok()?.min(CpuSet::MAX_CPU - 1));
        }
        Some(Self(cpus))
    }

    /// The calling thread's affinity mask.
    pub fn of_this_thread() -> io::Result<Self> {
        Self::of(None)
    }

    /// The mask of process 1, unless that is this process, as it may be in a container.
    pub(super) fn of_init() -> Option<Self> {
        Self::of(Some(Pid::INIT)).ok().filter(|_| std::process::id() != 1)
    }

    fn of(thread: Option<Pid>) -> io::Result<Self> {
        let mask = sched_getaffinity(thread)?;
        Ok((0..CpuSet::MAX_CPU).filter(|cpu| mask.is_set(*cpu)).collect())
    }

    /// Confines the calling thread, and threads that it starts later, to these CPUs.
    pub fn confine_this_thread(&self) -> io::Result<()> {
        let mut mask = CpuSet::new();
        self.iter().filter(|cpu| *cpu < CpuSet::MAX_CPU).for_each(|cpu| mask.set(cpu));
        Ok(sched_setaffinity(None, &mask)?)
    }

    /// Whether `cpu` is in the set.
    pub fn contains(&self, cpu: usize) -> bool {
        self.0.contains(&cpu)
    }

    /// Whether there is no CPU in the set.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The CPUs, lowest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = usize> {
        self.0.iter().copied()
    }

    /// The CPUs for which `keep` holds.
    pub fn filter(&self, keep: impl Fn(usize) -> bool) -> Self {
        self.iter().filter(|cpu| keep(*cpu)).collect()
    }
}

impl FromIterator<usize> for CpuList {
    fn from_iter<I: IntoIterator<Item = usize>>(cpus: I) -> Self {
        Self(cpus.into_iter().collect())
    }
}

impl fmt::Display for CpuList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cpus: Vec<_> = self.iter().collect();
        let ranges = cpus.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        });
        f.write_str(&if self.is_empty() { "none".into() } else { ranges.collect::<Vec<_>>().join(",") })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_and_writes_the_kernels_notation() {
        let list = CpuList::parse("0-2,5,7-8\n").unwrap();
        assert_eq!(list.iter().collect::<Vec<_>>(), [0, 1, 2, 5, 7, 8]);
        assert_eq!(list.to_string(), "0-2,5,7-8");
        assert_eq!(CpuList::parse(" (null)\n"), Some(CpuList::default()));
        assert_eq!(CpuList::parse("1-x"), None);
    }
}
