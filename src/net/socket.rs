//! Socket options and receive timestamps, for TCP and UDP alike.

#![allow(unsafe_code)]

use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::{fmt, io, mem};

use rustix::io::Errno;
use rustix::net::{RecvFlags, SocketType, sockopt};

/// What to ask of the kernel. `None` keeps the system's default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SocketOptions {
    /// `SO_RCVBUF`. On TCP, setting it turns the kernel's own sizing off.
    pub receive_buffer_bytes: Option<usize>,
    /// `SO_BUSY_POLL`.
    pub busy_poll_us: Option<u32>,
    /// `SO_TIMESTAMPNS`: the kernel's software receive time with each read.
    pub timestamps: bool,
}

/// What the kernel made of each option; `None` where it was not asked. Displays as one line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Granted {
    /// `TCP_NODELAY`, which every TCP socket asks for.
    pub no_delay: Option<Result<(), Errno>>,
    /// The bytes asked for, and those granted.
    pub receive_buffer_bytes: Option<(usize, Result<usize, Errno>)>,
    /// `SO_BUSY_POLL`.
    pub busy_poll: Option<Result<(), Errno>>,
    /// `SO_TIMESTAMPNS`.
    pub timestamps: Option<Result<(), Errno>>,
}

/// Applies the options. A refusal costs speed or detail, never correctness, so it is only reported.
/// Tune a TCP socket before it connects, which is when the window scale is fixed.
pub fn tune(socket: &impl AsFd, options: &SocketOptions) -> Granted {
    let socket = socket.as_fd();
    let is_tcp = sockopt::socket_type(socket) == Ok(SocketType::STREAM);
    Granted {
        no_delay: is_tcp.then(|| sockopt::set_tcp_nodelay(socket, true)),
        receive_buffer_bytes: options
            .receive_buffer_bytes
            .map(|bytes| (bytes, size_receive_buffer(socket, bytes))),
        busy_poll: options.busy_poll_us.map(|micros| set_option(socket, libc::SO_BUSY_POLL, micros as usize)),
        timestamps: options.timestamps.then(|| set_option(socket, libc::SO_TIMESTAMPNS, 1)),
    }
}

/// `recv`, and the kernel's receive time in nanoseconds since the Unix epoch if it gave one.
#[inline]
pub fn receive_timestamped(
    socket: BorrowedFd<'_>,
    buffer: &mut [u8],
    flags: RecvFlags,
) -> Result<(usize, Option<u64>), Errno> {
    let mut part = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
    // Of `u64`, for the alignment of `cmsghdr`.
    let mut control = [0u64; 8];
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
    Ok((count, unsafe { kernel_time_ns(&header) }))
}

/// The `SO_TIMESTAMPNS` time among a received header's control messages.
///
/// # Safety
/// `recvmsg` or `recvmmsg` must have filled `header` in, and its control buffer must still be alive.
#[inline]
pub unsafe fn kernel_time_ns(header: &libc::msghdr) -> Option<u64> {
    // SAFETY: the macros stay within the control buffer, which holds what the kernel wrote. The
    // length check rules out a truncated message.
    unsafe {
        let whole_len = libc::CMSG_LEN(size_of::<libc::timespec>() as u32);
        let mut next = libc::CMSG_FIRSTHDR(header);
        while let Some(message) = next.as_ref() {
            let is_time =
                (message.cmsg_level, message.cmsg_type) == (libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS);
            if is_time && message.cmsg_len >= whole_len as _ {
                let time = libc::CMSG_DATA(next).cast::<libc::timespec>().read_unaligned();
                let seconds = u64::try_from(time.tv_sec).ok()?;
                return seconds.checked_mul(1_000_000_000)?.checked_add(time.tv_nsec as u64);
            }
            next = libc::CMSG_NXTHDR(header, next);
        }
        None
    }
}

impl Granted {
    /// Whether reads carry the kernel's receive time.
    pub fn has_timestamps(&self) -> bool {
        self.timestamps == Some(Ok(()))
    }

    /// Whether everything asked for was granted in full.
    pub fn is_complete(&self) -> bool {
        self.switches().all(|(_, outcome, _)| outcome.is_ok())
            && self.receive_buffer_bytes.is_none_or(|(asked, got)| got.is_ok_and(|got| got >= asked))
    }

    fn switches(&self) -> impl Iterator<Item = (&'static str, Result<(), Errno>, &'static str)> {
        [
            ("TCP_NODELAY", self.no_delay, ""),
            ("SO_BUSY_POLL", self.busy_poll, "; grant CAP_NET_ADMIN or raise net.core.busy_read"),
            ("SO_TIMESTAMPNS", self.timestamps, ""),
        ]
        .into_iter()
        .filter_map(|(name, outcome, remedy)| Some((name, outcome?, remedy)))
    }
}

impl fmt::Display for Granted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let switches = self.switches().map(|(name, outcome, remedy)| match outcome {
            Ok(()) => format!("{name} on"),
            Err(errno) => format!("{name} denied ({errno}{remedy})"),
        });
        let buffer = self.receive_buffer_bytes.map(|(asked, got)| match got {
            Ok(got) if got >= asked => format!("SO_RCVBUF {got} bytes"),
            Ok(got) => format!("SO_RCVBUF only {got} of {asked} bytes (raise net.core.rmem_max)"),
            Err(errno) => format!("SO_RCVBUF denied ({errno})"),
        });
        let parts: Vec<_> = switches.chain(buffer).collect();
        if parts.is_empty() { f.write_str("system defaults") } else { f.write_str(&parts.join(", ")) }
    }
}

fn size_receive_buffer(socket: BorrowedFd<'_>, bytes: usize) -> Result<usize, Errno> {
    // With CAP_NET_ADMIN the first passes net.core.rmem_max; the second is silently capped by it.
    set_option(socket, libc::SO_RCVBUFFORCE, bytes)
        .or_else(|_| set_option(socket, libc::SO_RCVBUF, bytes))?;
    // The kernel doubles the figure, for its own bookkeeping.
    Ok(sockopt::socket_recv_buffer_size(socket)? / 2)
}

fn set_option(socket: BorrowedFd<'_>, name: libc::c_int, value: usize) -> Result<(), Errno> {
    let value = libc::c_int::try_from(value).unwrap_or(libc::c_int::MAX);
    let len = size_of_val(&value) as libc::socklen_t;
    // SAFETY: the pointer and length describe `value`, which outlives the call.
    let status = unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, name, (&raw const value).cast(), len)
    };
    if status == 0 { Ok(()) } else { Err(last_errno()) }
}

fn last_errno() -> Errno {
    Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::IO)
}
