//! UDP through AF_XDP: datagrams are read in the frames where the driver put them, past the kernel's stack.
//!
//! ```text
//! NIC queue ─► filter ─┬─ one of our flows ─► that queue's ring ─► frame::parse ─► the caller
//!                      └─ anything else ────► the kernel
//! ```
//!
//! The caller keeps an ordinary socket for each flow. That holds the group's membership, and gets whatever the
//! filter leaves to the kernel: fragments, IP options and frames that are too long.

mod assembler;
mod bpf;
mod error;
mod filter;
pub mod frame;
mod queue;

use std::net::SocketAddrV4;
use std::os::fd::OwnedFd;
use std::{fmt, io};

use xdp::nic::NicIndex;

use bpf::Hook;
pub use error::Error;
use error::{Step, is_busy};
use filter::Filter;
pub use queue::{CHUNK_BYTES, Frames, MAX_BATCH, Queue, QueueSocket};

/// What to take, and from where.
#[derive(Clone, Debug)]
pub struct Options<'a> {
    /// The device to attach to.
    pub interface: &'a str,
    /// Leave frames that show another VLAN's tag to the kernel. With `None`, any tag will do.
    pub vlan: Option<u16>,
    /// How many receive queues the device has.
    pub queue_count: u32,
    /// How many frames each gets.
    pub frames_per_queue: usize,
    /// How many addresses will be taken.
    pub flow_count: usize,
}

/// A filter on a device, and a ring for each of its queues. Displays its mode.
///
/// The kernel takes the filter off when this is dropped or the process ends, however it ends.
pub struct Receiver {
    /// First, so that the filter goes before the rings do.
    _link: OwnedFd,
    filter: Filter,
    /// By queue number.
    pub queues: Vec<Queue>,
    /// Why the driver would not run the filter itself, if the kernel's slower, generic hook runs it.
    pub driver_refusal: Option<io::Error>,
}

impl Receiver {
    /// Attaches to the device, in the fastest mode that its driver offers. It takes nothing yet.
    ///
    /// A driver may make its queues anew for this, so open the sockets that are to poll them afterwards.
    pub fn open(options: &Options<'_>) -> Result<Self, Error> {
        let (device, filter) = prepare(options)?;
        // The hook decides how sockets may bind. Until a queue has its socket, the filter passes everything.
        let (link, driver_refusal) = attach(&filter, device).map_err(Step::AttachFilter.failed())?;
        let open = |number| {
            let queue = Queue::open(device, number, options.frames_per_queue, driver_refusal.is_none())?;
            filter.redirect(number, &queue.socket()).map_err(Step::LoadFilter.failed())?;
            Ok(queue)
        };
        let queues = (0..options.queue_count).map(open).collect::<Result<_, _>>()?;
        Ok(Self { _link: link, filter, queues, driver_refusal })
    }

    /// The steps of [`open`](Self::open) that leave the device alone.
    pub fn check(options: &Options<'_>) -> Result<(), Error> {
        prepare(options)?;
        queue::new_socket().map(drop)
    }

    /// Takes the datagrams for this address and port from now on.
    pub fn take(&self, destination: SocketAddrV4) -> Result<(), Error> {
        self.filter.take(destination, false).map_err(Step::LoadFilter.failed())
    }

    /// Leaves the next of them to the kernel, so that their socket learns which NIC queue to busy-poll.
    pub fn pass_one(&self, destination: SocketAddrV4) -> Result<(), Error> {
        self.filter.take(destination, true).map_err(Step::LoadFilter.failed())
    }

    /// Whether the NIC writes straight into our frames, on every queue.
    pub fn is_zero_copy(&self) -> bool {
        self.queues.iter().all(Queue::is_zero_copy)
    }
}

impl fmt::Display for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mode = if self.is_zero_copy() { "zero-copy" } else { "copy" };
        let hook = if self.driver_refusal.is_none() { "native" } else { "generic" };
        let (count, frames) = (self.queues.len(), self.queues.first().map_or(0, Queue::frame_count));
        let plural = if count == 1 { "" } else { "s" };
        write!(f, "{mode} mode, {hook} XDP, {count} queue{plural} of {frames} frames")
    }
}

fn prepare(options: &Options<'_>) -> Result<(NicIndex, Filter), Error> {
    let device = find_device(options.interface).map_err(Step::FindDevice.failed())?;
    let filter = Filter::load(options.flow_count, options.vlan, options.queue_count);
    Ok((device, filter.map_err(Step::LoadFilter.failed())?))
}

fn find_device(interface: &str) -> io::Result<NicIndex> {
    NicIndex::lookup_by_name(&std::ffi::CString::new(interface)?)?
        .ok_or(io::Error::from_raw_os_error(libc::ENODEV))
}

fn attach(filter: &Filter, device: NicIndex) -> io::Result<(OwnedFd, Option<io::Error>)> {
    match filter.attach(device.0, Hook::Driver) {
        Ok(link) => Ok((link, None)),
        Err(refusal) if is_busy(&refusal) => Err(refusal),
        Err(refusal) => Ok((filter.attach(device.0, Hook::Generic)?, Some(refusal))),
    }
}
