//! Which CPU spins, and where everything else runs.

use std::io;

use super::isolation::isolated_cpus;
use super::{CpuList, Grant, HostFs};

/// The CPUs that the engine's threads will use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    /// The hot thread's CPU.
    pub hot: usize,
    /// Whether the host keeps other tasks off it.
    pub is_isolated: bool,
    /// Every other thread's CPUs. Holds `hot` only when the process may use no other.
    pub housekeeping: CpuList,
}

/// Why the configured CPUs cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum PlacementError {
    /// A configured CPU is offline, or outside the affinity mask or the cpuset.
    #[error(
        "engine.{key} is {cpu}, outside the allowed CPUs ({allowed}); \
         choose one of those, or allow it with taskset, CPUAffinity= or the container's cpuset"
    )]
    NotAllowed {
        /// The configuration key.
        key: &'static str,
        /// Its value.
        cpu: usize,
        /// The values that would work.
        allowed: CpuList,
    },
    /// The hot thread would have to share its CPU with the housekeeping thread by request.
    #[error("engine.housekeeping_cpu is {0}, the only CPU left for the hot thread; choose another")]
    Shared(usize),
    /// The kernel would not say.
    #[error("cannot read the CPU affinity mask: {0}")]
    Unreadable(#[from] io::Error),
}

impl Placement {
    /// Chooses from `engine.cpu` and `engine.housekeeping_cpu`. Call it before pinning any thread.
    pub fn choose(cpu: Option<usize>, housekeeping_cpu: Option<usize>) -> Result<Self, PlacementError> {
        AvailableCpus::of_this_thread()?.place(cpu, housekeeping_cpu)
    }

    /// Pins the calling thread to the hot CPU.
    pub fn pin_hot_thread(&self) -> Grant {
        let cpu = self.hot;
        if !core_affinity::set_for_current(core_affinity::CoreId { id: cpu }) {
            let cause = io::Error::last_os_error();
            return Grant::denied(format!("pinning to CPU {cpu}"), cause, "check the cpuset and engine.cpu");
        }
        let isolation = if self.is_isolated { "isolated" } else { "not isolated; see `spinfeed doctor`" };
        Grant::Granted(format!("hot thread pinned to CPU {cpu} ({isolation})"))
    }

    /// Moves the calling thread, and threads that it starts later, off the hot CPU.
    pub fn pin_housekeeping_thread(&self) -> Grant {
        let what = "a separate housekeeping CPU";
        match self.housekeeping.confine_this_thread() {
            Err(cause) => Grant::denied(what, cause, "check the cpuset and engine.housekeeping_cpu"),
            Ok(()) if self.housekeeping.contains(self.hot) => Grant::denied(
                what,
                format_args!("this process may only use CPU {}, or CPUs that are isolated", self.hot),
                "give it a second CPU, or set `engine.idle: backoff`",
            ),
            Ok(()) => Grant::Granted(format!("housekeeping on CPU {}", self.housekeeping)),
        }
    }
}

/// What the kernel offers.
pub(super) struct AvailableCpus {
    /// The affinity mask, as `taskset` left it.
    pub mask: CpuList,
    /// The online CPUs of our cpuset: the most that a mask can be widened to.
    pub reachable: CpuList,
    pub isolated: CpuList,
}

impl AvailableCpus {
    pub fn of_this_thread() -> io::Result<Self> {
        let mask = CpuList::of_this_thread()?;
        Ok(Self {
            reachable: reachable_cpus().unwrap_or_else(|| mask.clone()),
            isolated: isolated_cpus(&HostFs::system(), CpuList::of_init()).unwrap_or_default(),
            mask,
        })
    }

    pub fn place(
        &self,
        cpu: Option<usize>,
        housekeeping_cpu: Option<usize>,
    ) -> Result<Placement, PlacementError> {
        for (key, cpu, allowed) in
            [("cpu", cpu, &self.mask), ("housekeeping_cpu", housekeeping_cpu, &self.reachable)]
        {
            if let Some(cpu) = cpu.filter(|cpu| !allowed.contains(*cpu)) {
                return Err(PlacementError::NotAllowed { key, cpu, allowed: allowed.clone() });
            }
        }
        let free = self.mask.filter(|cpu| Some(cpu) != housekeeping_cpu);
        let hot = cpu
            .or_else(|| free.iter().rfind(|cpu| self.isolated.contains(*cpu)))
            .or_else(|| free.iter().next_back())
            .ok_or(PlacementError::Shared(housekeeping_cpu.unwrap_or_default()))?;
        let housekeeping =
            housekeeping_cpu.map_or_else(|| self.housekeeping_cpus(hot), |cpu| CpuList::from_iter([cpu]));
        Ok(Placement { hot, is_isolated: self.isolated.contains(hot), housekeeping })
    }

    /// Prefers CPUs that are not isolated, since those are usually some strategy's, and then the mask.
    fn housekeeping_cpus(&self, hot: usize) -> CpuList {
        let is_ordinary = |cpu| cpu != hot && !self.isolated.contains(cpu);
        let is_other = |cpu| cpu != hot;
        [self.mask.filter(is_ordinary), self.reachable.filter(is_ordinary), self.mask.filter(is_other)]
            .into_iter()
            .find(|cpus| !cpus.is_empty())
            .unwrap_or_else(|| CpuList::from_iter([hot]))
    }
}

/// Asks for every CPU on a throwaway thread. The kernel trims the request to the online CPUs of
/// the cpuset, which is the same answer under either cgroup version and in any container.
fn reachable_cpus() -> Option<CpuList> {
    let probe = std::thread::Builder::new().spawn(|| {
        CpuList::from_iter(0..rustix::thread::CpuSet::MAX_CPU).confine_this_thread()?;
        CpuList::of_this_thread()
    });
    probe.ok()?.join().ok()?.ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cpus(mask: &str, reachable: &str, isolated: &str) -> AvailableCpus {
        let [mask, reachable, isolated] =
            [mask, reachable, isolated].map(|list| CpuList::parse(list).unwrap());
        AvailableCpus { mask, reachable, isolated }
    }

    #[test]
    fn the_hot_cpu_is_the_configured_one_then_an_isolated_one_then_the_last() {
        for (cpus, configured, housekeeping_cpu, hot, housekeeping) in [
            (cpus("0-3", "0-3", ""), None, None, 3, "0-2"),
            (cpus("0-3", "0-3", "1-2"), None, None, 2, "0,3"),
            (cpus("0-3", "0-3", "2"), Some(0), None, 0, "1,3"),
            (cpus("0-3", "0-3", ""), None, Some(3), 2, "3"),
            (cpus("3", "0-3", "2-3"), None, None, 3, "0-1"),
            (cpus("3", "0-3", "2-3"), None, Some(2), 3, "2"),
            (cpus("2-3", "2-3", "2-3"), None, None, 3, "2"),
            (cpus("3", "3", ""), None, None, 3, "3"),
        ] {
            let placement = cpus.place(configured, housekeeping_cpu).unwrap();
            assert_eq!((placement.hot, placement.housekeeping.to_string().as_str()), (hot, housekeeping));
        }
    }

    #[test]
    fn a_cpu_outside_the_allowed_set_is_refused_with_the_set() {
        let refusal =
            |cpu, housekeeping| cpus("3", "0-3", "").place(cpu, housekeeping).unwrap_err().to_string();
        assert!(refusal(Some(2), None).starts_with("engine.cpu is 2, outside the allowed CPUs (3)"));
        assert!(
            refusal(None, Some(4))
                .starts_with("engine.housekeeping_cpu is 4, outside the allowed CPUs (0-3)")
        );
        assert!(refusal(None, Some(3)).contains("the only CPU left"));
    }

    #[test]
    fn housekeeping_escapes_a_mask_of_one_cpu() {
        let everywhere = AvailableCpus::of_this_thread().unwrap();
        let hot = everywhere.mask.iter().next().unwrap();
        let has_other =
            everywhere.reachable.iter().any(|cpu| cpu != hot && !everywhere.isolated.contains(cpu));
        let thread = std::thread::spawn(move || {
            CpuList::from_iter([hot]).confine_this_thread().unwrap();
            let placement = Placement::choose(None, None).unwrap();
            assert_eq!(matches!(placement.pin_housekeeping_thread(), Grant::Granted(_)), has_other);
            assert_eq!(CpuList::of_this_thread().unwrap().contains(hot), !has_other);
            assert!(matches!(placement.pin_hot_thread(), Grant::Granted(_)));
            assert_eq!(CpuList::of_this_thread().unwrap(), CpuList::from_iter([hot]));
        });
        thread.join().unwrap();
    }
}
