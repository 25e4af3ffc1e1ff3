//! UDP feeds: sockets that hear one address each, batched receives, and the kernel's count of drops.

#![allow(unsafe_code)]

use std::mem::{self, MaybeUninit};
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::{io, ptr};

use socket2::{Domain, InterfaceIndexOrAddress, SockRef, Socket, Type};

use super::socket::{Granted, SocketOptions, get_option, tune};
use super::timestamp::{ControlBuffer, NicClockOffset, ReceiveTime, receive_time};

/// The most datagrams in one receive.
pub const MAX_BATCH: usize = 16;
/// The largest datagram fits, so none is ever cut. The extra line keeps the slots out of one cache set.
const SLOT_BYTES: usize = 65_536 + 64;

/// Where to join a multicast group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinOn<'a> {
    /// Wherever the routing table sends the group.
    Route,
    /// The interface with this name.
    Name(&'a str),
    /// The interface with this address.
    Address(Ipv4Addr),
    /// The interface with this index.
    Index(u32),
}

/// Preallocated room for one batch of datagrams, which any number of sockets can share.
#[derive(Debug)]
pub struct Batch {
    slots: Box<[u8]>,
    /// Each datagram's length and time.
    received: [(usize, Option<ReceiveTime>); MAX_BATCH],
    timestamps: bool,
}

/// Opens a non-blocking socket for `address`: a multicast group is joined, and anything else is simply bound.
pub fn listen(
    address: SocketAddrV4,
    on: JoinOn<'_>,
    options: &SocketOptions,
) -> io::Result<(UdpSocket, Granted)> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
    let granted = tune(&socket, options);
    let is_group = address.ip().is_multicast();
    // Other programs may listen to a group too, but two on one unicast address would split its datagrams.
    socket.set_reuse_address(is_group)?;
    // Groups share ports. The bind keeps other groups out, and this the same group on other interfaces.
    socket.set_multicast_all_v4(false)?;
    socket.bind(&address.into())?;
    if is_group {
        join(&socket, *address.ip(), on)?;
    }
    Ok((socket.into(), granted))
}

/// Has the socket hear a multicast group on one more interface.
pub fn join(socket: &impl AsFd, group: Ipv4Addr, on: JoinOn<'_>) -> io::Result<()> {
    SockRef::from(socket).join_multicast_v4_n(&group, &resolve(socket, on)?)
}

/// Undoes a [`join`]. By index, that works even if the interface is gone.
pub fn leave(socket: &impl AsFd, group: Ipv4Addr, on: JoinOn<'_>) -> io::Result<()> {
    SockRef::from(socket).leave_multicast_v4_n(&group, &resolve(socket, on)?)
}

/// Fails as [`listen`] would, but joins nothing and consults no route. With `may_be_in_use` the port is left alone.
pub fn check(address: SocketAddrV4, on: JoinOn<'_>, may_be_in_use: bool) -> io::Result<()> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    let is_group = address.ip().is_multicast();
    socket.set_reuse_address(is_group)?;
    socket.set_multicast_all_v4(false)?;
    socket.bind(&SocketAddrV4::new(*address.ip(), if may_be_in_use { 0 } else { address.port() }).into())?;
    match on {
        JoinOn::Name(name) if is_group => Ok(rustix::net::netdevice::name_to_index(&socket, name).map(drop)?),
        // It looks the address up as a join does, and only names the failure differently.
        JoinOn::Address(own) if is_group => {
            socket.set_multicast_if_v4(&own).map_err(|_| io::Error::from_raw_os_error(libc::ENODEV))
        }
        _ => Ok(()),
    }
}

/// How many datagrams the kernel has dropped on this socket, nearly always because its buffer was full.
///
/// Any thread can ask, so the count costs the receiving thread nothing.
pub fn drops(socket: &impl AsFd) -> io::Result<u32> {
    const DROPS: usize = libc::SK_MEMINFO_DROPS as usize;
    Ok(get_option::<{ DROPS + 1 }>(&socket.as_fd(), libc::SOL_SOCKET, libc::SO_MEMINFO)?[DROPS])
}

fn resolve(socket: &impl AsFd, on: JoinOn<'_>) -> io::Result<InterfaceIndexOrAddress> {
    Ok(match on {
        JoinOn::Route => InterfaceIndexOrAddress::Index(0),
        JoinOn::Name(name) => {
            InterfaceIndexOrAddress::Index(rustix::net::netdevice::name_to_index(socket, name)?)
        }
        JoinOn::Address(address) => InterfaceIndexOrAddress::Address(address),
        JoinOn::Index(index) => InterfaceIndexOrAddress::Index(index),
    })
}

impl Batch {
    /// With `timestamps`, receives ask for the kernel's time of arrival.
    pub fn new(timestamps: bool) -> Self {
        // Not zeros, so that the pages are faulted in now.
        Self { slots: vec![u8::MAX; MAX_BATCH * SLOT_BYTES].into(), received: [(0, None); _], timestamps }
    }

    /// Receives up to `limit` datagrams in one system call, and returns how many. Fewer means that no more wait.
    /// `nic_clock` is for a socket that takes hardware timestamps.
    #[inline]
    pub fn receive(
        &mut self,
        socket: &impl AsFd,
        limit: usize,
        nic_clock: Option<&NicClockOffset>,
    ) -> io::Result<usize> {
        let outcome = if limit == 1 && !self.timestamps {
            self.receive_one(socket)
        } else {
            self.receive_many(socket, limit, nic_clock)
        };
        outcome.or_else(|error| if error.kind() == io::ErrorKind::WouldBlock { Ok(0) } else { Err(error) })
    }

    /// A datagram of the last receive, and its time of arrival.
    #[inline]
    pub fn get(&self, index: usize) -> (&[u8], Option<ReceiveTime>) {
        let (len, time) = self.received[index];
        (&self.slots[index * SLOT_BYTES..][..len], time)
    }

    /// A plain `recv` has no headers to copy in and out.
    #[inline]
    fn receive_one(&mut self, socket: &impl AsFd) -> io::Result<usize> {
        let (len, _) =
            rustix::net::recv(socket, &mut self.slots[..SLOT_BYTES], rustix::net::RecvFlags::empty())?;
        self.received[0] = (len, None);
        Ok(1)
    }

    fn receive_many(
        &mut self,
        socket: &impl AsFd,
        limit: usize,
        nic_clock: Option<&NicClockOffset>,
    ) -> io::Result<usize> {
        let mut slots = self.slots.chunks_exact_mut(SLOT_BYTES);
        let mut parts: [libc::iovec; MAX_BATCH] = std::array::from_fn(|_| {
            let slot = slots.next().unwrap_or_default();
            libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() }
        });
        let mut controls = [MaybeUninit::<ControlBuffer>::uninit(); MAX_BATCH];
        // SAFETY: `mmsghdr` is integers and raw pointers, for which zero is valid.
        let mut headers: [libc::mmsghdr; MAX_BATCH] = unsafe { mem::zeroed() };
        for ((header, part), control) in headers.iter_mut().zip(&mut parts).zip(&mut controls) {
            (header.msg_hdr.msg_iov, header.msg_hdr.msg_iovlen) = (part, 1);
            (header.msg_hdr.msg_control, header.msg_hdr.msg_controllen) =
                (control.as_mut_ptr().cast(), size_of_val(control) as _);
        }
        let (fd, limit) = (socket.as_fd().as_raw_fd(), limit.min(MAX_BATCH) as libc::c_uint);
        // SAFETY: at most `MAX_BATCH` headers are used. Each points at a slot and a control buffer of its own, with
        // their true lengths, and all of them outlive the call.
        let count = unsafe { libc::recvmmsg(fd, headers.as_mut_ptr(), limit, 0, ptr::null_mut()) };
        let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
        for (received, header) in self.received.iter_mut().zip(&headers[..count]) {
            // SAFETY: the kernel has just filled this header in, and `controls` is alive.
            *received = (header.msg_len as usize, unsafe { receive_time(&header.msg_hdr, nic_clock) });
        }
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(options: &SocketOptions) -> (UdpSocket, UdpSocket) {
        let (receiver, _) =
            listen(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0), JoinOn::Route, options).unwrap();
        let sender = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        sender.connect(receiver.local_addr().unwrap()).unwrap();
        (sender, receiver)
    }

    #[test]
    fn datagrams_of_any_size_come_whole_and_in_order() {
        for (limit, timestamps) in [(1, false), (1, true), (MAX_BATCH, false), (MAX_BATCH, true)] {
            let (sender, receiver) = pair(&SocketOptions { timestamps, ..SocketOptions::default() });
            let sent = Vec::from_iter([65_507, 0].into_iter().chain(1..20).map(|len| vec![len as u8; len]));
            sent.iter().for_each(|datagram| assert!(sender.send(datagram).is_ok()));
            let (mut batch, mut received) = (Batch::new(timestamps), Vec::new());
            while received.len() < sent.len() {
                for index in 0..batch.receive(&receiver, limit, None).unwrap() {
                    assert_eq!(batch.get(index).1.is_some(), timestamps);
                    received.push(batch.get(index).0.to_vec());
                }
            }
            assert_eq!((received, batch.receive(&receiver, limit, None).unwrap()), (sent, 0));
        }
    }

    #[test]
    fn what_overflows_the_buffer_is_counted() {
        let (sender, receiver) =
            pair(&SocketOptions { receive_buffer_bytes: Some(4096), ..SocketOptions::default() });
        (0..100).for_each(|_| assert!(sender.send(&[0; 1000]).is_ok()));
        let (mut batch, mut received) = (Batch::new(false), 0);
        while received + (drops(&receiver).unwrap() as usize) < 100 {
            received += batch.receive(&receiver, MAX_BATCH, None).unwrap();
        }
        assert!((1..20).contains(&received));
    }
}
