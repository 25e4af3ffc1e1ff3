//! A hint to the CPU's cache.

#![allow(unsafe_code)]

#[cfg(feature = "cli")]
const CACHE_LINE_BYTES: usize = 64;

/// Starts loading `value` into the cache, without waiting for it.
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

/// Starts loading up to `N` of the last `values`. Fewer take as many steps, which spares a mispredicted branch.
#[cfg(feature = "cli")]
#[inline(always)]
pub fn prefetch_last<T, const N: usize>(values: &[T]) {
    let Some(last) = values.len().checked_sub(1) else { return };
    let per_line = CACHE_LINE_BYTES / size_of::<T>();
    for line in 0..=(N - 1).div_ceil(per_line) {
        prefetch(&values[last.saturating_sub((line * per_line).min(N - 1))]);
    }
}
