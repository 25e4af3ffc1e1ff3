//! Stops a spinning thread and starts it again, so that handlers can take turns on one CPU.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::Once;
use std::sync::atomic::{AtomicUsize, Ordering, compiler_fence};
use std::time::{Duration, Instant};

use rustix::thread::{Pid, sched_getaffinity};

use super::venue::PATIENCE;

static PAUSED_THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static IS_AT_SAFE_POINT: Cell<bool> = const { Cell::new(true) };
    static IS_PAUSE_DUE: Cell<bool> = const { Cell::new(false) };
}

/// For a thread that allocates, and so must not be paused while it holds the allocator's lock. From now on it
/// pauses only in [`safe_point`]. The engine's hot thread takes no lock, and can be paused anywhere.
pub fn only_at_safe_points() {
    IS_AT_SAFE_POINT.set(false);
}

#[inline]
pub fn safe_point() {
    // The signal handler sets the flag behind the compiler's back.
    compiler_fence(Ordering::SeqCst);
    if IS_PAUSE_DUE.get() {
        IS_PAUSE_DUE.set(false);
        IS_AT_SAFE_POINT.set(true);
        // SAFETY: the signal has a handler, which has run by the time that this returns.
        unsafe { libc::raise(pause_signal()) };
        IS_AT_SAFE_POINT.set(false);
    }
}

/// A thread of this process that is paused but for the time of [`run`](Self::run). Dropping this lets it go on.
pub struct Paused(Pid);

impl Paused {
    /// Calls `start`, and pauses the thread that it pins to `cpu`.
    pub fn start<T>(cpu: usize, start: impl FnOnce() -> anyhow::Result<T>) -> anyhow::Result<(Self, T)> {
        static HANDLERS: Once = Once::new();
        HANDLERS.call_once(install_handlers);
        let (before, mut found) = (threads_pinned_to(cpu), None);
        let started = start()?;
        wait_until(|| {
            found = threads_pinned_to(cpu).into_iter().find(|thread| !before.contains(thread));
            found.is_some()
        });
        let thread = Self(found.expect("that was waited for"));
        thread.signal(pause_signal(), 1);
        Ok((thread, started))
    }

    /// Lets the thread run during `work`.
    pub fn run<T>(&self, work: impl FnOnce() -> T) -> T {
        self.signal(resume_signal(), -1);
        let result = work();
        self.signal(pause_signal(), 1);
        result
    }

    /// Returns once the count of paused threads has changed by so much.
    fn signal(&self, signal: libc::c_int, change: isize) {
        let expected = PAUSED_THREADS.load(Ordering::Acquire).wrapping_add_signed(change);
        // SAFETY: the call takes no pointer, and both signals have handlers.
        let status = unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), self.0.as_raw_pid(), signal) };
        assert_eq!(status, 0, "the handler's thread has ended");
        wait_until(|| PAUSED_THREADS.load(Ordering::Acquire) == expected);
    }
}

impl Drop for Paused {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.signal(resume_signal(), -1);
        }
    }
}

fn pause_signal() -> libc::c_int {
    libc::SIGRTMIN()
}

fn resume_signal() -> libc::c_int {
    libc::SIGRTMIN() + 1
}

fn install_handlers() {
    extern "C" fn wake(_: libc::c_int) {}

    extern "C" fn sleep_until_woken(_: libc::c_int) {
        if !IS_AT_SAFE_POINT.get() {
            return IS_PAUSE_DUE.set(true);
        }
        PAUSED_THREADS.fetch_add(1, Ordering::Release);
        // SAFETY: zero is a valid set, and a signal handler may make these calls. The interrupted code gets its
        // `errno` back.
        unsafe {
            let (errno, mut blocked) = (*libc::__errno_location(), std::mem::zeroed());
            libc::sigfillset(&raw mut blocked);
            libc::sigdelset(&raw mut blocked, resume_signal());
            libc::sigsuspend(&raw const blocked);
            *libc::__errno_location() = errno;
        }
        PAUSED_THREADS.fetch_sub(1, Ordering::Release);
    }

    let handlers: [(_, extern "C" fn(libc::c_int)); 2] =
        [(pause_signal(), sleep_until_woken), (resume_signal(), wake)];
    for (signal, handler) in handlers {
        // SAFETY: zero is a valid action. Its mask holds the second signal back until `sigsuspend` awaits it.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = handler as usize;
            libc::sigfillset(&raw mut action.sa_mask);
            assert_eq!(libc::sigaction(signal, &raw const action, std::ptr::null_mut()), 0);
        }
    }
}

fn threads_pinned_to(cpu: usize) -> Vec<Pid> {
    let tasks = std::fs::read_dir("/proc/self/task").expect("/proc is not mounted");
    let ids = tasks.filter_map(|task| Pid::from_raw(task.ok()?.file_name().to_str()?.parse().ok()?));
    ids.filter(|&id| sched_getaffinity(Some(id)).is_ok_and(|cpus| cpus.count() == 1 && cpus.is_set(cpu)))
        .collect()
}

fn wait_until(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "the handler's thread does not answer");
        std::thread::sleep(Duration::from_micros(100));
    }
}
