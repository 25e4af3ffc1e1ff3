//! When a packet arrived, by the kernel and by the NIC.
//!
//! A NIC stamps packets by a clock of its own. Such a time leaves this module only after it has been moved
//! onto the system's clock, and has been found to agree with the kernel's time for the same packet.

#![allow(unsafe_code)]

use std::mem;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::atomic::{AtomicI64, Ordering};

use rustix::io::Errno;
use rustix::net::RecvFlags;

use super::socket::last_errno;

/// How far a NIC's time may lie after the kernel's, through the error in reading its clock.
const MAX_LEAD_NS: i64 = 2_000;
/// How far it may lie before. More than this is a step of one of the clocks, or a stamp from another NIC.
const MAX_LAG_NS: i64 = 10_000_000;
/// A clock that runs free drifts by some 5 µs in this time.
const OFFSET_TTL_NS: i64 = 100_000_000;

/// Room for both control messages. It is of `u64` for the alignment of `cmsghdr`.
pub(super) type ControlBuffer = [u64; 16];

/// A packet's arrival, in nanoseconds since the Unix epoch on the system's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReceiveTime {
    /// When the kernel took it from the NIC's queue.
    pub kernel_ns: i64,
    /// When it reached the NIC.
    pub nic: NicTime,
}

/// What the NIC said of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NicTime {
    /// The socket does not take hardware timestamps.
    NotAsked,
    /// It gave no time, or one that cannot be trusted.
    Missing,
    /// Its time, which is never after the kernel's.
    At(i64),
}

/// How far a NIC's clock is from the system's. One thread keeps measuring it, and the hot thread applies it.
#[derive(Debug, Default)]
pub struct NicClockOffset {
    system_minus_nic_ns: AtomicI64,
    expires_ns: AtomicI64,
}

impl NicClockOffset {
    /// Notes what the two clocks showed at one instant.
    pub fn set(&self, system_ns: i64, nic_clock_ns: i64) {
        self.system_minus_nic_ns.store(system_ns.saturating_sub(nic_clock_ns), Ordering::Relaxed);
        // Pairs with `convert`, so that an old offset is never taken with a new expiry.
        self.expires_ns.store(system_ns.saturating_add(OFFSET_TTL_NS), Ordering::Release);
    }

    #[inline]
    fn convert(&self, nic_clock_ns: Option<i64>, kernel_ns: i64) -> NicTime {
        let is_fresh = kernel_ns < self.expires_ns.load(Ordering::Acquire);
        let offset_ns = self.system_minus_nic_ns.load(Ordering::Relaxed);
        let agrees = |nic_ns: &i64| (-MAX_LEAD_NS..MAX_LAG_NS).contains(&kernel_ns.saturating_sub(*nic_ns));
        match nic_clock_ns.map(|raw_ns| raw_ns.saturating_add(offset_ns)).filter(agrees) {
            Some(nic_ns) if is_fresh => NicTime::At(nic_ns.min(kernel_ns)),
            _ => NicTime::Missing,
        }
    }
}

/// `recv`, and the time of the newest bytes if the kernel gave one.
#[inline]
pub(super) fn receive(
    socket: BorrowedFd<'_>,
    buffer: &mut [u8],
    flags: RecvFlags,
    nic_clock: Option<&NicClockOffset>,
) -> Result<(usize, Option<ReceiveTime>), Errno> {
    let mut part = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
    let mut control = ControlBuffer::default();
    // SAFETY: `msghdr` is integers and raw pointers, for which zero is valid.
    let mut header: libc::msghdr = unsafe { mem::zeroed() };
    header.msg_iov = &raw mut part;
    header.msg_iovlen = 1;
    header.msg_control = control.as_mut_ptr().cast();
    header.msg_controllen = size_of_val(&control) as _;
    // SAFETY: the header points at `buffer` and `control`, with their true lengths, and both outlive the call.
    let count = unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut header, flags.bits() as i32) };
    let count = usize::try_from(count).map_err(|_| last_errno())?;
    // SAFETY: the kernel has just filled the header in, and `control` is alive.
    Ok((count, unsafe { receive_time(&header, nic_clock) }))
}

/// The time among a received header's control messages.
///
/// # Safety
/// `recvmsg` or `recvmmsg` must have filled `header` in, and its control buffer must still be alive.
#[inline]
pub(super) unsafe fn receive_time(
    header: &libc::msghdr,
    nic_clock: Option<&NicClockOffset>,
) -> Option<ReceiveTime> {
    // SAFETY: the caller's promise, and this message holds one `timespec`.
    let [kernel] = unsafe { find_times(header, libc::SCM_TIMESTAMPNS) }?;
    let kernel_ns = nanoseconds(kernel)?;
    let nic = nic_clock.map_or(NicTime::NotAsked, |offset| {
        // SAFETY: likewise, and this one holds three. The last is the NIC's.
        let times = unsafe { find_times(header, libc::SCM_TIMESTAMPING) };
        offset.convert(times.and_then(|[_, _, nic]| nanoseconds(nic)), kernel_ns)
    });
    Some(ReceiveTime { kernel_ns, nic })
}

/// # Safety
/// As for [`receive_time`].
#[inline]
unsafe fn find_times<const N: usize>(header: &libc::msghdr, kind: i32) -> Option<[libc::timespec; N]> {
    // SAFETY: the macros stay within the control buffer, which holds what the kernel wrote. The
    // length check rules out a truncated message.
    unsafe {
        let whole_len = libc::CMSG_LEN(size_of::<[libc::timespec; N]>() as u32);
        let mut next = libc::CMSG_FIRSTHDR(header);
        while let Some(message) = next.as_ref() {
            let is_wanted = (message.cmsg_level, message.cmsg_type) == (libc::SOL_SOCKET, kind);
            if is_wanted && message.cmsg_len >= whole_len as _ {
                return Some(libc::CMSG_DATA(next).cast::<[libc::timespec; N]>().read_unaligned());
            }
            next = libc::CMSG_NXTHDR(header, next);
        }
        None
    }
}

/// Zero means that no time was taken.
#[inline]
fn nanoseconds(time: libc::timespec) -> Option<i64> {
    time.tv_sec.checked_mul(1_000_000_000)?.checked_add(time.tv_nsec).filter(|&total_ns| total_ns > 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW_NS: i64 = 1_800_000_000_000_000_000;
    const TAI_NS: i64 = 37_000_000_000;

    #[test]
    fn a_nics_time_moves_onto_the_systems_clock_whatever_its_epoch() {
        for nic_now_ns in [NOW_NS, NOW_NS + TAI_NS, 5_000_000] {
            let offset = NicClockOffset::default();
            offset.set(NOW_NS, nic_now_ns);
            assert_eq!(offset.convert(Some(nic_now_ns + 100), NOW_NS + 900), NicTime::At(NOW_NS + 100));
            assert_eq!(offset.convert(Some(nic_now_ns + 950), NOW_NS + 900), NicTime::At(NOW_NS + 900));
        }
    }

    #[test]
    fn a_time_that_cannot_be_trusted_is_missing() {
        let offset = NicClockOffset::default();
        assert_eq!(offset.convert(Some(NOW_NS), NOW_NS), NicTime::Missing, "never measured");
        offset.set(NOW_NS, NOW_NS);
        for (nic_clock_ns, kernel_ns, why) in [
            (None, NOW_NS, "no stamp"),
            (Some(NOW_NS + TAI_NS), NOW_NS, "a step forwards"),
            (Some(NOW_NS - 1_000_000_000), NOW_NS, "a step back"),
            (Some(i64::MAX), NOW_NS, "nonsense"),
            (Some(NOW_NS + OFFSET_TTL_NS), NOW_NS + OFFSET_TTL_NS, "an old measurement"),
        ] {
            assert_eq!(offset.convert(nic_clock_ns, kernel_ns), NicTime::Missing, "{why}");
        }
    }
}
