//! Large tables that are read at random, on huge pages to spare the TLB.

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
