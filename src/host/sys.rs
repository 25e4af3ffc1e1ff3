//! The calls that rustix has no safe form of.

#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

/// The most NUMA nodes that a kernel can be built for.
pub(super) const MAX_NODES: usize = 1024;

/// The id of a group that is given by name or by number.
pub fn group_id(group: &str) -> io::Result<u32> {
    /// Room for the names of the group's members.
    const BUFFER_BYTES: usize = 1 << 20;

    if let Ok(id) = group.parse() {
        return Ok(id);
    }
    let name = CString::new(group)?;
    let mut entry = MaybeUninit::<libc::group>::uninit();
    let mut buffer = vec![0; BUFFER_BYTES];
    let mut found = std::ptr::null_mut();
    // SAFETY: every pointer is to a live local, and the length is the buffer's own.
    let status = unsafe {
        libc::getgrnam_r(name.as_ptr(), entry.as_mut_ptr(), buffer.as_mut_ptr(), buffer.len(), &mut found)
    };
    // SAFETY: `found` is null, or points to `entry`, which the call has then filled.
    match unsafe { found.as_ref() } {
        Some(entry) => Ok(entry.gr_gid),
        None if status != 0 => Err(io::Error::from_raw_os_error(status)),
        None => Err(io::Error::new(
            io::ErrorKind::NotFound,
            format!("there is no group {group:?}; create it with groupadd, or correct engine.socket_group"),
        )),
    }
}

pub(super) fn set_fifo_scheduler(priority: u8) -> io::Result<()> {
    // The kernel's `sched_param` is this one integer. musl's wrapper always fails, hence the raw call.
    let priority = libc::c_int::from(priority);
    let policy = libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK;
    // SAFETY: the kernel only reads `priority`, which outlives the call. Id 0 is the calling thread.
    check(unsafe { libc::syscall(libc::SYS_sched_setscheduler, 0, policy, &raw const priority) })
}

pub(super) fn set_epoll_busy_poll(epoll: RawFd, duration_us: u32) -> io::Result<()> {
    /// The most packets a poll may take without CAP_NET_ADMIN.
    const BUDGET_PACKETS: u16 = 64;

    // SAFETY: the struct is all integers, so zero is valid, and the kernel requires it of the padding.
    let mut params: libc::epoll_params = unsafe { std::mem::zeroed() };
    params.busy_poll_usecs = duration_us;
    params.busy_poll_budget = BUDGET_PACKETS;
    params.prefer_busy_poll = 1;
    // SAFETY: this request only reads `params`, which outlives the call; a wrong descriptor is an error.
    check(unsafe { libc::ioctl(epoll, libc::EPIOCSPARAMS, &raw const params) }.into())
}

/// Whether the calling thread was given a NUMA policy, as by `numactl` or systemd's `NUMAPolicy=`.
pub(super) fn has_memory_policy() -> io::Result<bool> {
    let (mut mode, none) = (libc::MPOL_DEFAULT, 0usize);
    // SAFETY: with no mask, address or flags, the call only writes `mode`, which outlives it.
    check(unsafe { libc::syscall(libc::SYS_get_mempolicy, &raw mut mode, none, none, none, none) })?;
    Ok(mode != libc::MPOL_DEFAULT)
}

/// Allocation falls back to other nodes when this one is full. `node` must be below [`MAX_NODES`].
pub(super) fn prefer_memory_node(node: usize) -> io::Result<()> {
    let mut mask = [0u64; MAX_NODES / 64];
    mask[node / 64] = 1 << (node % 64);
    // SAFETY: the kernel reads one bit fewer than it is told, which is all of `mask`, and that outlives the call.
    check(unsafe {
        libc::syscall(libc::SYS_set_mempolicy, libc::MPOL_PREFERRED, mask.as_ptr(), MAX_NODES + 1)
    })
}

/// Takes a read lock that lasts as long as `file` is open.
pub(super) fn share_lock_on_byte(file: &File, offset: i64) -> io::Result<()> {
    lock_command(file, libc::F_OFD_SETLK, libc::F_RDLCK, offset..offset + 1).map(drop)
}

/// Where a lock starts that was taken on these bytes through another opening of the file.
pub(super) fn find_foreign_lock(file: &File, offsets: Range<i64>) -> io::Result<Option<i64>> {
    let found = lock_command(file, libc::F_OFD_GETLK, libc::F_WRLCK, offsets)?;
    Ok((found.l_type != libc::F_UNLCK as libc::c_short).then_some(found.l_start))
}

fn lock_command(file: &File, command: i32, kind: i32, offsets: Range<i64>) -> io::Result<libc::flock> {
    // SAFETY: the struct is all integers, so zero is valid. It means offsets from the file's start.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    (lock.l_type, lock.l_start, lock.l_len) =
        (kind as libc::c_short, offsets.start, offsets.end - offsets.start);
    // SAFETY: both commands take a `flock`, which outlives the call.
    check(unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) }.into()).map(|()| lock)
}

/// The kernel's bound on the clock's error, or `None` if nothing keeps the clock in time.
pub(super) fn clock_error_bound() -> io::Result<Option<Duration>> {
    // SAFETY: the struct is all integers, so zero is valid.
    let mut clock: libc::timex = unsafe { std::mem::zeroed() };
    // SAFETY: with `modes` zero the call changes nothing, and only fills in `clock`.
    let state = unsafe { libc::adjtimex(&raw mut clock) };
    check(state.into())?;
    Ok((state != libc::TIME_ERROR).then(|| Duration::from_micros(clock.maxerror.max(0) as u64)))
}

/// Keeps glibc's allocator from holding on to freed memory. Call it before any thread starts.
///
/// Left alone, it gives each thread a heap that keeps its own peak, and after the first large buffer is freed it carves
/// later ones from those heaps too. Threads that connect and fetch snapshots then make the process creep upwards.
pub fn bound_allocator_growth() {
    #[cfg(target_env = "gnu")]
    for (parameter, value) in [(libc::M_ARENA_MAX, 1), (libc::M_MMAP_THRESHOLD, 128 << 10)] {
        // SAFETY: it takes two integers, under the allocator's own lock. A refusal costs only memory.
        unsafe { libc::mallopt(parameter, value) };
    }
}

fn check(status: libc::c_long) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_a_name_or_a_number() {
        assert_eq!(group_id("root").unwrap(), 0);
        assert_eq!(group_id("61234").unwrap(), 61234);
        assert!(group_id("no-such-group").unwrap_err().to_string().contains("groupadd"));
    }
}
