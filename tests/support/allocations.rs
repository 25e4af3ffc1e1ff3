//! Counts calls to the allocator. A test binary opts in with
//! `#[global_allocator] static ALLOCATOR: Counting = Counting;`.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

use spinfeed::internals::engine::HOT_THREAD_NAME;

static ON_HOT_THREADS: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static ON_THIS_THREAD: Cell<u64> = const { Cell::new(0) };
}

pub struct Counting;

/// Allocations and frees by the hot thread of every engine in this process.
pub fn on_hot_threads() -> u64 {
    ON_HOT_THREADS.load(Ordering::Relaxed)
}

/// Allocations and frees by the calling thread.
pub fn on_this_thread() -> u64 {
    ON_THIS_THREAD.get()
}

fn count() {
    ON_THIS_THREAD.set(ON_THIS_THREAD.get() + 1);
    // From the kernel, because asking std for the name can itself allocate.
    let mut name = [0u8; 16];
    // SAFETY: PR_GET_NAME writes at most 16 bytes.
    unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
    if name.starts_with(HOT_THREAD_NAME.as_bytes()) {
        ON_HOT_THREADS.fetch_add(1, Ordering::Relaxed);
    }
}

// SAFETY: every call goes to the system's allocator unchanged. The other methods default to these two.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count();
        // SAFETY: the caller's promises pass through.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count();
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}
