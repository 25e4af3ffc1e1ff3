//! One NIC queue's AF_XDP socket, with its frames and rings.
//!
//! Each frame is in one place at a time: the fill ring, the kernel's hands, the receive ring, or ours.

#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use xdp::nic::NicIndex;
use xdp::slab::Slab;
use xdp::socket::{SocketError, XdpSocket, XdpSocketBuilder};
use xdp::umem::{FrameSize, UmemCfgBuilder};
use xdp::{FillRing, Packet, RingConfigBuilder, RxRing, Umem};

use super::error::{Error, Step, is_busy};
use crate::net::socket::get_option;

/// The most frames in one receive.
pub const MAX_BATCH: usize = 32;
/// The memory that each frame takes.
pub const CHUNK_BYTES: usize = 2048;
/// What a chunk holds after the kernel's headroom.
pub(super) const MAX_FRAME_BYTES: usize = CHUNK_BYTES - 256;
/// The kernel frees a closed socket's queue a little later, so an engine that restarts may have to wait.
const BIND_TIMEOUT: Duration = Duration::from_secs(3);
const BIND_RETRY_INTERVAL: Duration = Duration::from_millis(20);

/// The receiving end of one queue.
pub struct Queue {
    received: RxRing,
    fill: FillRing,
    socket: QueueSocket,
    /// The kernel pins these pages, so they outlast this mapping for as long as the socket does.
    frames: Umem,
    frame_count: usize,
    batch: Frames,
}

/// A queue's socket, for a poll or for the thread that counts drops.
#[derive(Clone)]
pub struct QueueSocket(Arc<XdpSocket>);

/// What the kernel has counted on a queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Drops {
    /// Frames that found no room.
    pub frames: u64,
    /// Times that it found no free frame. In zero-copy mode it is the NIC that then drops, and counts.
    pub fill_ring_empty: u64,
}

/// The frames of one receive, oldest first.
pub struct Frames {
    /// Never grows beyond [`MAX_BATCH`], and is empty between receives.
    packets: VecDeque<Packet>,
    limit: usize,
}

// SAFETY: a packet is a pointer into the frames of the `Queue` that owns this, and moves to a thread only with it.
unsafe impl Send for Frames {}

impl Queue {
    pub(super) fn open(
        device: NicIndex,
        number: u32,
        frame_count: usize,
        may_zero_copy: bool,
    ) -> Result<Self, Error> {
        let started = Instant::now();
        loop {
            match Self::bind(device, number, frame_count, may_zero_copy) {
                Err(error) if is_busy(&error.cause) && started.elapsed() < BIND_TIMEOUT => {
                    std::thread::sleep(BIND_RETRY_INTERVAL);
                }
                outcome => return outcome,
            }
        }
    }

    /// Lends up to `limit` frames to `handle`, if there are any, and returns how many. It makes no system call.
    #[inline]
    pub fn receive(&mut self, limit: usize, handle: impl FnOnce(&Frames)) -> usize {
        self.batch.limit = limit.min(MAX_BATCH);
        // SAFETY: the ring is that of `frames`, and each packet is freed below, while `frames` lives.
        let count = unsafe { self.received.recv(&self.frames, &mut self.batch) };
        if count > 0 {
            handle(&self.batch);
            self.batch.packets.drain(..).for_each(|packet| self.frames.free_packet(packet));
            // SAFETY: this ring is that of `frames` too, whose free list holds only frames that nothing refers to.
            unsafe { self.fill.enqueue(&mut self.frames, count) };
        }
        count
    }

    /// A handle on its socket.
    pub fn socket(&self) -> QueueSocket {
        self.socket.clone()
    }

    pub(super) fn frame_count(&self) -> usize {
        self.frame_count
    }

    /// Whether the NIC writes straight into its frames.
    pub fn is_zero_copy(&self) -> bool {
        get_option(&self.socket, libc::SOL_XDP, libc::XDP_OPTIONS)
            .is_ok_and(|[flags]| flags & libc::XDP_OPTIONS_ZEROCOPY != 0)
    }

    fn bind(device: NicIndex, number: u32, frame_count: usize, may_zero_copy: bool) -> Result<Self, Error> {
        let (count, slots) = (frame_count as u32, frame_count.next_power_of_two() as u32);
        let layout = UmemCfgBuilder { frame_size: FrameSize::TwoK, frame_count: count, ..Default::default() };
        // Neither ring can be full, even while the kernel has yet to say that it took frames from the fill ring.
        // Nothing is sent, but the kernel wants a completion ring.
        let sizes =
            RingConfigBuilder { rx_count: slots, fill_count: 2 * slots, tx_count: 0, completion_count: 1 };
        let layout = layout.build().expect("the count is not 0");
        let sizes = sizes.build().expect("the counts are powers of two");

        let mut frames = Umem::map(layout).map_err(Step::ReserveFrames.failed())?;
        let mut builder = new_socket()?;
        let (mut rings, mut flags) =
            builder.build_rings(&frames, sizes).map_err(cause).map_err(Step::ReserveFrames.failed())?;
        // Left alone, the kernel tries zero-copy and falls back. The generic hook cannot feed a zero-copy socket.
        if !may_zero_copy {
            flags.force_copy();
        }
        // SAFETY: the ring is that of `frames`, of which none is in use. A zero-copy driver stocks its own ring as
        // the socket binds, so this comes first.
        unsafe { rings.fill_ring.enqueue(&mut frames, frame_count) };
        let socket =
            builder.bind(device, number, flags).map_err(cause).map_err(Step::Bind(number).failed())?;
        Ok(Self {
            received: rings.rx_ring.expect("it was asked for"),
            fill: rings.fill_ring,
            socket: QueueSocket(socket.into()),
            frames,
            frame_count,
            batch: Frames { packets: VecDeque::with_capacity(MAX_BATCH), limit: 0 },
        })
    }
}

/// A socket that is bound to nothing yet.
pub(super) fn new_socket() -> Result<XdpSocketBuilder, Error> {
    XdpSocketBuilder::new().map_err(cause).map_err(Step::OpenSocket.failed())
}

impl QueueSocket {
    /// The totals so far.
    pub fn drops(&self) -> io::Result<Drops> {
        let totals = self.0.statistics().map_err(cause)?;
        Ok(Drops {
            frames: totals.rx_dropped + totals.rx_ring_full,
            fill_ring_empty: totals.rx_fill_ring_empty_descs,
        })
    }
}

impl AsRawFd for QueueSocket {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

impl Frames {
    /// Each from its Ethernet header on.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.packets.iter().map(|packet| &packet[..])
    }
}

/// The crate's queue is filled at its front and emptied at its back.
impl Slab for Frames {
    fn available(&self) -> usize {
        self.limit - self.len()
    }

    fn len(&self) -> usize {
        self.packets.len()
    }

    fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    fn push_front(&mut self, packet: Packet) -> Option<Packet> {
        self.packets.push_back(packet);
        None
    }

    fn pop_back(&mut self) -> Option<Packet> {
        self.packets.pop_front()
    }
}

fn cause(error: SocketError) -> io::Error {
    match error {
        SocketError::SocketCreation(inner)
        | SocketError::Bind(inner)
        | SocketError::SetSockOpt { inner, .. }
        | SocketError::GetSockOpt { inner, .. }
        | SocketError::RingMap { inner, .. } => inner,
    }
}
