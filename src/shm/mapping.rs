//! The memory itself: a sealed memfd, seen as a slice of atomics.
//!
//! The file is sparse. A page takes memory once any process touches it, even to read, so nobody touches the
//! entries of instruments that are not listed.

#![allow(unsafe_code)]

use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::atomic::{AtomicU64, Ordering};

use memmap2::{MmapOptions, MmapRaw, RemapOptions};
use rustix::fs::SealFlags;

/// The smallest page of any Linux host.
const PAGE_WORDS: usize = 512;

/// A shared mapping of a file that can no longer shrink.
#[derive(Debug)]
pub struct Mapping(MmapRaw);

impl Mapping {
    /// Maps a writer's segment read-only.
    pub fn open(file: BorrowedFd<'_>) -> io::Result<Self> {
        if !rustix::fs::fcntl_get_seals(file)?.contains(SealFlags::SHRINK) {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the segment is not sealed against shrinking",
            ));
        }
        Self::map_untouched(file, |options| options.map_raw_read_only(file.as_raw_fd()))
    }

    /// The whole mapping. On one from [`open`](Self::open), only relaxed loads are allowed.
    #[inline(always)]
    pub fn words(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is page-aligned and lives as long as `self`. The seal keeps every page within the
        // file. Any bits are a valid AtomicU64, and every process uses aligned 64-bit atomics alone, so no access
        // races. This module's callers keep to relaxed loads on a read-only mapping, as Rust requires.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / 8) }
    }

    /// Fills the page tables for these words, so that using them never faults.
    pub fn prefault(&self, words: Range<usize>) {
        let words = &self.words()[words];
        for word in words.iter().step_by(PAGE_WORDS).chain(words.last()) {
            std::hint::black_box(word.load(Ordering::Relaxed));
        }
    }

    /// After `mlockall(MCL_FUTURE)`, the kernel would fill a new mapping from end to end. It does not fill one
    /// that was unlocked and then grew.
    fn map_untouched(
        file: BorrowedFd<'_>,
        map: impl Fn(&MmapOptions) -> io::Result<MmapRaw>,
    ) -> io::Result<Self> {
        let status = rustix::fs::fstat(file)?;
        let bytes = status.st_size as usize;
        let mut mapping = map(MmapOptions::new().len(bytes.min(status.st_blksize as usize)))?;
        // SAFETY: the new length is the file's, and nothing refers to the mapping yet.
        let grown = mapping
            .unlock()
            .and_then(|()| unsafe { mapping.remap(bytes, RemapOptions::new().may_move(true)) });
        // A mapping of huge pages cannot grow, and their file has no holes to fill.
        grown.map(|()| mapping).or_else(|_| map(MmapOptions::new().len(bytes))).map(Self)
    }
}

#[cfg(feature = "cli")]
mod create {
    use std::os::fd::{AsFd, OwnedFd};

    use rustix::fs::{FallocateFlags, MemfdFlags};

    use super::{AsRawFd, BorrowedFd, Mapping, Range, SealFlags, io};

    impl Mapping {
        /// Makes a zeroed segment that only the returned mapping can ever write to. It has no memory until
        /// [`commit`](Self::commit).
        pub fn create(bytes: usize) -> io::Result<(Self, OwnedFd)> {
            let file = create_file(MemfdFlags::empty())?;
            rustix::fs::ftruncate(&file, bytes as u64)?;
            Self::map_and_seal(file)
        }

        /// The same on huge pages, all of which it takes now. A reader's `mmap` would reserve any that were left
        /// out, and fail if the pool had run dry.
        pub fn create_on_huge_pages(bytes: usize) -> io::Result<(Self, OwnedFd)> {
            let file = create_file(MemfdFlags::HUGETLB)?;
            let page_bytes = rustix::fs::fstat(&file)?.st_blksize as usize;
            allocate(file.as_fd(), 0..bytes.next_multiple_of(page_bytes))?;
            Self::map_and_seal(file)
        }

        /// Takes the pages of these words now, so that a shortage is an error here and not a SIGBUS later.
        pub fn commit(&self, file: BorrowedFd<'_>, words: Range<usize>) -> io::Result<()> {
            allocate(file, words.start * 8..words.end * 8)?;
            self.prefault(words);
            Ok(())
        }

        /// Locks these words against swapping.
        pub fn lock(&self, words: Range<usize>) -> io::Result<()> {
            let words = &self.words()[words];
            // SAFETY: the range lies within the mapping, and Linux rounds it to pages. Locking changes no byte.
            Ok(unsafe { rustix::mm::mlock(words.as_ptr().cast_mut().cast(), size_of_val(words)) }?)
        }

        fn map_and_seal(file: OwnedFd) -> io::Result<(Self, OwnedFd)> {
            let mapping = Self::map_untouched(file.as_fd(), |options| options.map_raw(file.as_raw_fd()))?;
            let seals = SealFlags::SHRINK | SealFlags::GROW | SealFlags::FUTURE_WRITE | SealFlags::SEAL;
            rustix::fs::fcntl_add_seals(&file, seals)?;
            Ok((mapping, file))
        }
    }

    fn create_file(flags: MemfdFlags) -> io::Result<OwnedFd> {
        Ok(rustix::fs::memfd_create("spinfeed", flags | MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?)
    }

    fn allocate(file: BorrowedFd<'_>, bytes: Range<usize>) -> io::Result<()> {
        let (offset, length) = (bytes.start as u64, bytes.len() as u64);
        Ok(rustix::io::retry_on_intr(|| {
            rustix::fs::fallocate(file, FallocateFlags::empty(), offset, length)
        })?)
    }
}
