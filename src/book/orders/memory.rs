//! Large tables that are read at random: huge pages for the TLB, and prefetches for the cache.

#![allow(unsafe_code)]

const HUGE_PAGE_BYTES: usize = 2 << 20;

/// A table of `len` copies of `value`, already faulted in, with room to grow to `capacity` without allocating.
pub fn table<T: Copy>(value: T, len: usize, capacity: usize) -> Vec<T> {
    let mut table = Vec::<T>::with_capacity(capacity);
    let start = table.as_mut_ptr().cast::<u8>();
    let lead = start.addr().next_multiple_of(HUGE_PAGE_BYTES) - start.addr();
    let bytes = (capacity * size_of::<T>()).saturating_sub(lead) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
    if bytes > 0 {
        // SAFETY: the range lies within the vector's allocation, and this advice changes no contents.
        // A kernel without transparent huge pages refuses, which costs only speed.
        let _ =
            unsafe { rustix::mm::madvise(start.add(lead).cast(), bytes, rustix::mm::Advice::LinuxHugepage) };
    }
    table.resize(len, value);
    table
}

/// Starts loading `value` into the cache, without waiting for it.
#[cfg(feature = "cli")]
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    let address = std::ptr::from_ref(value);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has SSE, and a prefetch changes nothing that the program can observe.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch changes nothing that the program can observe.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}
