//! Optional requests to the kernel. A refusal costs latency, not correctness, so the engine logs it and goes on.

use std::fmt::{self, Display};
use std::os::fd::RawFd;

use rustix::mm::{MlockAllFlags, mlockall};
use rustix::process::{Resource, getrlimit};
use rustix::thread::{CapabilitySet, capabilities};

use super::sys;

/// The answer to a request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use = "the operator needs to know"]
pub enum Grant {
    /// What we got.
    Granted(String),
    /// What we did not get, why, and the remedy.
    Denied(String),
}

impl Grant {
    /// Words a refusal.
    pub fn denied(what: impl Display, cause: impl Display, remedy: &str) -> Self {
        Self::Denied(format!("{what} was denied: {cause}; {remedy}"))
    }

    /// Logs a grant as information and a denial as a warning.
    pub fn log(&self) {
        let level = if matches!(self, Self::Granted(_)) { log::Level::Info } else { log::Level::Warn };
        log::log!(level, "{self}");
    }
}

impl Display for Grant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Granted(text) | Self::Denied(text)) = self;
        f.write_str(text)
    }
}

/// Puts the calling thread under `SCHED_FIFO`. Threads that it starts later do not inherit that.
pub fn set_realtime_priority(priority: u8) -> Grant {
    let what = format!("SCHED_FIFO priority {priority}");
    match sys::set_fifo_scheduler(priority) {
        Ok(()) => Grant::Granted(format!("hot thread under {what}")),
        Err(cause) => Grant::denied(what, cause, "raise LimitRTPRIO= (ulimit -r) or grant CAP_SYS_NICE"),
    }
}

/// Locks the process's memory, present and future, so that the hot thread never waits for a page.
pub fn lock_memory() -> Grant {
    let remedy = "set LimitMEMLOCK=infinity (ulimit -l unlimited) or grant CAP_IPC_LOCK";
    // Under a finite limit the call may succeed and a later allocation fail, which would end the process.
    if let Some(limit_bytes) = memlock_limit_bytes() {
        return Grant::denied("mlockall", format_args!("the memlock limit is {limit_bytes} bytes"), remedy);
    }
    match mlockall(MlockAllFlags::CURRENT | MlockAllFlags::FUTURE) {
        Ok(()) => Grant::Granted("all memory locked".into()),
        Err(cause) => Grant::denied("mlockall", cause, remedy),
    }
}

/// Makes this epoll instance run the NIC's receive queue for up to `duration_us` before it sleeps.
pub fn busy_poll_epoll(epoll: RawFd, duration_us: u32) -> Grant {
    match sys::set_epoll_busy_poll(epoll, duration_us) {
        Ok(()) => Grant::Granted("epoll may busy-poll".into()),
        Err(cause) => Grant::denied(
            "epoll busy polling",
            cause,
            "it needs Linux 6.9. Reads will poll the NIC instead, as with `engine.poll: direct`",
        ),
    }
}

/// How much this process may lock, or `None` if there is no limit.
pub(super) fn memlock_limit_bytes() -> Option<u64> {
    let is_exempt = capabilities(None).is_ok_and(|sets| sets.effective.contains(CapabilitySet::IPC_LOCK));
    getrlimit(Resource::Memlock).current.filter(|_| !is_exempt)
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsRawFd;

    use super::*;

    #[test]
    fn a_denial_gives_the_cause_and_the_remedy() {
        let not_epoll = tempfile::tempfile().unwrap();
        let Grant::Denied(text) = busy_poll_epoll(not_epoll.as_raw_fd(), 50) else { panic!("granted") };
        assert!(text.contains("os error") && text.contains("needs Linux 6.9"), "{text}");
    }

    #[test]
    #[ignore = "needs Linux 6.9"]
    fn epoll_accepts_busy_polling() {
        let poll = mio::Poll::new().unwrap();
        assert!(matches!(busy_poll_epoll(poll.as_raw_fd(), 50), Grant::Granted(_)));
    }

    #[test]
    #[ignore = "needs root"]
    fn realtime_priority_is_for_the_calling_thread_alone() {
        fn policy() -> String {
            let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
            stat.rsplit_once(") ").unwrap().1.split(' ').nth(38).unwrap().into()
        }
        let thread = std::thread::spawn(|| {
            assert!(matches!(set_realtime_priority(1), Grant::Granted(_)));
            (policy(), std::thread::spawn(policy).join().unwrap())
        });
        assert_eq!(thread.join().unwrap(), (libc::SCHED_FIFO.to_string(), libc::SCHED_OTHER.to_string()));
    }
}
