//! The two CPUs of a measurement.

use std::thread::JoinHandle;

use spinfeed::internals::host::{CpuList, Placement, set_realtime_priority};

#[derive(Clone, Copy, Debug)]
pub struct Cores {
    /// For the venue and the reader.
    pub near: usize,
    /// For the handler: the one that the engine would choose.
    pub far: usize,
}

impl Cores {
    /// Choose them with `taskset`.
    pub fn choose() -> Self {
        let far = Placement::choose(None, None).expect("no CPU to run on").hot;
        let allowed = CpuList::of_this_thread().expect("no affinity mask");
        Self { far, near: allowed.iter().find(|&cpu| cpu != far).expect("this benchmark needs two CPUs") }
    }

    /// Runs `work` pinned to the near CPU.
    pub fn on_near<T>(self, work: impl FnOnce() -> T) -> T {
        let allowed = CpuList::of_this_thread().expect("no affinity mask");
        pin(self.near);
        let result = work();
        allowed.confine_this_thread().expect("cannot unpin");
        result
    }

    /// The same, and ahead of every other thread there if we may. A real venue does not wait for the engine's
    /// housekeeping, which here has no third CPU to run on.
    pub fn as_venue<T: Send>(self, work: impl FnOnce() -> T + Send) -> T {
        let venue = || {
            pin(self.near);
            let _only_with_privilege = set_realtime_priority(1);
            work()
        };
        std::thread::scope(|scope| scope.spawn(venue).join()).expect("the venue panicked")
    }

    /// Starts a thread pinned to the near CPU, where it cannot hold the handler up.
    pub fn spawn_near(self, work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
        self.on_near(|| std::thread::spawn(work))
    }

    /// Starts a thread pinned to the far CPU.
    pub fn spawn_far(self, work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
        std::thread::spawn(move || {
            super::pause::only_at_safe_points();
            pin(self.far);
            work();
        })
    }
}

fn pin(cpu: usize) {
    CpuList::from_iter([cpu]).confine_this_thread().expect("cannot pin");
}
