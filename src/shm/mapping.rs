//! The memory itself: a sealed memfd, seen as a slice of atomics.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::atomic::AtomicU64;

use memmap2::{MmapOptions, MmapRaw};
use rustix::fs::SealFlags;

/// A shared mapping of a file that can no longer shrink.
#[derive(Debug)]
pub struct Mapping(MmapRaw);

impl Mapping {
    /// Maps a writer's segment read-only, with its page tables filled so that polling never faults.
    pub fn open(file: BorrowedFd<'_>) -> io::Result<Self> {
        if !rustix::fs::fcntl_get_seals(file)?.contains(SealFlags::SHRINK) {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the segment is not sealed against shrinking",
            ));
        }
        MmapOptions::new().populate().map_raw_read_only(file.as_raw_fd()).map(Self)
    }

    /// The whole mapping. On one from [`open`](Self::open), only relaxed loads are allowed.
    #[inline(always)]
    pub fn words(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is page-aligned and lives as long as `self`. The seal keeps every page backed.
        // Any bits are a valid AtomicU64, and every process uses aligned 64-bit atomics alone, so no access
        // races. This module's callers keep to relaxed loads on a read-only mapping, as Rust requires.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / 8) }
    }
}

#[cfg(feature = "cli")]
pub use create::Backing;

#[cfg(feature = "cli")]
mod create {
    use std::os::fd::OwnedFd;

    use rustix::fs::{FallocateFlags, MemfdFlags};

    use super::{AsRawFd, Mapping, MmapOptions, SealFlags, io};

    /// What the kernel granted for a new segment.
    #[derive(Debug)]
    pub struct Backing {
        /// Its size.
        pub bytes: usize,
        /// `None` if huge pages were not asked for.
        pub huge_pages: Option<io::Result<()>>,
        /// Whether it is locked against swapping.
        pub locked: io::Result<()>,
    }

    impl Mapping {
        /// Makes a zeroed segment that only the returned mapping can ever write to.
        pub fn create(bytes: usize, huge_pages: bool) -> io::Result<(Self, OwnedFd, Backing)> {
            let ordinary = || reserve(bytes, MemfdFlags::empty());
            let ((mapping, file), huge_pages) = match huge_pages.then(|| reserve(bytes, MemfdFlags::HUGETLB))
            {
                Some(Ok(huge)) => (huge, Some(Ok(()))),
                Some(Err(denied)) => (ordinary()?, Some(Err(denied))),
                None => (ordinary()?, None),
            };
            let seals = SealFlags::SHRINK | SealFlags::GROW | SealFlags::FUTURE_WRITE | SealFlags::SEAL;
            rustix::fs::fcntl_add_seals(&file, seals)?;
            let backing = Backing { bytes: mapping.0.len(), huge_pages, locked: mapping.0.lock() };
            Ok((mapping, file, backing))
        }
    }

    /// Takes every page now, so that a shortage is an error here and not a SIGBUS in the afternoon.
    fn reserve(bytes: usize, flags: MemfdFlags) -> io::Result<(Mapping, OwnedFd)> {
        let file =
            rustix::fs::memfd_create("spinfeed", flags | MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        let page_bytes = rustix::fs::fstat(&file)?.st_blksize as usize;
        let bytes = bytes.next_multiple_of(page_bytes);
        rustix::io::retry_on_intr(|| rustix::fs::fallocate(&file, FallocateFlags::empty(), 0, bytes as u64))?;
        let mapping = MmapOptions::new().len(bytes).populate().map_raw(file.as_raw_fd())?;
        Ok((Mapping(mapping), file))
    }
}
