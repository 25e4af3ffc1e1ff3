//! Socket options, for TCP and UDP alike.

#![allow(unsafe_code)]

use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::{fmt, io};

use rustix::io::Errno;
use rustix::net::{SocketType, sockopt};

/// What to ask of the kernel. `None` keeps the system's default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SocketOptions {
    /// `SO_RCVBUF`. On TCP, setting it turns the kernel's own sizing off.
    pub receive_buffer_bytes: Option<usize>,
    /// `SO_BUSY_POLL`, with `SO_PREFER_BUSY_POLL`: a read of the empty socket runs its NIC queue.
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
    /// `SO_PREFER_BUSY_POLL`, which keeps deferred interrupts off for as long as the polling goes on.
    pub prefer_busy_poll: Option<Result<(), Errno>>,
    /// `SO_TIMESTAMPNS`.
    pub timestamps: Option<Result<(), Errno>>,
}

/// The kernel's name for one receive queue of a NIC.
pub type NapiId = NonZeroU32;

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
        prefer_busy_poll: options.busy_poll_us.map(|_| prefer_busy_polling(socket)),
        timestamps: options.timestamps.then(|| set_option(socket, libc::SO_TIMESTAMPNS, 1)),
    }
}

/// Asks for the NIC's time with each read, as well as the kernel's.
pub fn ask_for_nic_timestamps(socket: &impl AsFd) -> Result<(), Errno> {
    let flags = libc::SOF_TIMESTAMPING_RX_HARDWARE | libc::SOF_TIMESTAMPING_RAW_HARDWARE;
    set_option(socket.as_fd(), libc::SO_TIMESTAMPING, flags as usize)
}

/// Turns a socket's busy polling on again, or off. Where it could not be turned on again, it stays on.
pub fn set_busy_polling(socket: BorrowedFd<'_>, duration_us: Option<u32>) {
    // Before Linux 6.4 anyone may lower the value, but raising it takes a privilege.
    let _as_it_was = set_option(socket, libc::SO_BUSY_POLL, usize::MAX)
        .and_then(|()| set_option(socket, libc::SO_BUSY_POLL, duration_us.unwrap_or_default() as usize));
}

/// The NIC queue that the socket's packets come from. There is none before the first packet, or on loopback.
pub fn napi_id(socket: &impl AsFd) -> Option<NapiId> {
    let [id] = get_option(&socket.as_fd(), libc::SOL_SOCKET, libc::SO_INCOMING_NAPI_ID).ok()?;
    NapiId::new(id)
}

impl Granted {
    /// Whether reads carry the kernel's receive time.
    pub fn has_timestamps(&self) -> bool {
        self.timestamps == Some(Ok(()))
    }

    /// Whether everything asked for was granted in full.
    pub fn is_complete(&self) -> bool {
        self.boolean_options().all(|(_, outcome, _)| outcome.is_ok())
            && self.receive_buffer_bytes.is_none_or(|(asked, got)| got.is_ok_and(|got| got >= asked))
    }

    fn boolean_options(&self) -> impl Iterator<Item = (&'static str, Result<(), Errno>, &'static str)> {
        [
            ("TCP_NODELAY", self.no_delay, ""),
            ("SO_BUSY_POLL", self.busy_poll, "; grant CAP_NET_ADMIN or raise net.core.busy_read"),
            ("SO_PREFER_BUSY_POLL", self.prefer_busy_poll, "; it needs CAP_NET_ADMIN and Linux 5.11"),
            ("SO_TIMESTAMPNS", self.timestamps, ""),
        ]
        .into_iter()
        .filter_map(|(name, outcome, remedy)| Some((name, outcome?, remedy)))
    }
}

impl fmt::Display for Granted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let boolean_options = self.boolean_options().map(|(name, outcome, remedy)| match outcome {
            Ok(()) => format!("{name} on"),
            Err(errno) => format!("{name} denied ({errno}{remedy})"),
        });
        let buffer = self.receive_buffer_bytes.map(|(asked, got)| match got {
            Ok(got) if got >= asked => format!("SO_RCVBUF {got} bytes"),
            Ok(got) => format!("SO_RCVBUF only {got} of {asked} bytes (raise net.core.rmem_max)"),
            Err(errno) => format!("SO_RCVBUF denied ({errno})"),
        });
        let parts: Vec<_> = boolean_options.chain(buffer).collect();
        if parts.is_empty() { f.write_str("system defaults") } else { f.write_str(&parts.join(", ")) }
    }
}

fn prefer_busy_polling(socket: BorrowedFd<'_>) -> Result<(), Errno> {
    /// Twice the default. A read runs the queue twice and sets a timer, whose cost this spreads in a burst.
    const BUDGET_PACKETS: usize = 16;

    set_option(socket, libc::SO_PREFER_BUSY_POLL, 1)?;
    set_option(socket, libc::SO_BUSY_POLL_BUDGET, BUDGET_PACKETS)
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

/// Reads an option that is made of 32-bit numbers.
pub(super) fn get_option<const N: usize>(
    socket: &impl AsRawFd,
    level: libc::c_int,
    name: libc::c_int,
) -> io::Result<[u32; N]> {
    let mut values = [0; N];
    let mut len = size_of_val(&values) as libc::socklen_t;
    // SAFETY: the pointer and length describe `values`, which outlives the call.
    match unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, values.as_mut_ptr().cast(), &raw mut len)
    } {
        0 => Ok(values),
        _ => Err(io::Error::last_os_error()),
    }
}

pub(super) fn last_errno() -> Errno {
    Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::IO)
}
