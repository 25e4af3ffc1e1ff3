//! The reader's end of the control socket.

use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::Duration;

use rustix::io::{Errno, retry_on_intr};
use rustix::net::sockopt::{Timeout, set_socket_timeout, socket_peercred};
use rustix::net::{
    AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendFlags, SocketAddrUnix,
    SocketFlags, SocketType,
};

use super::message::{MESSAGE_BYTES, Reply, Request};

/// An attached reader's connection. Dropping it detaches.
#[derive(Debug)]
pub struct Connection(OwnedFd);

/// Why attaching failed.
#[derive(Debug)]
pub enum AttachFailure {
    /// The engine has this many readers already.
    Full(u64),
    /// Whatever listens there is not spinfeed.
    NotSpinfeed,
    /// The socket is in one user's folder under `/tmp`, and another user's process serves it.
    WrongOwner,
    /// The socket failed.
    Io(io::Error),
}

impl From<Errno> for AttachFailure {
    fn from(errno: Errno) -> Self {
        Self::Io(errno.into())
    }
}

impl Connection {
    /// Attaches, and returns the segment's descriptor. Each step gives up after `timeout`.
    pub fn attach(path: &Path, timeout: Duration) -> Result<(Self, OwnedFd), AttachFailure> {
        let socket =
            rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
        set_socket_timeout(&socket, Timeout::Send, Some(timeout))?;
        set_socket_timeout(&socket, Timeout::Recv, Some(timeout))?;
        let address = SocketAddrUnix::new(path)?;
        retry_on_intr(|| rustix::net::connect(&socket, &address))?;
        if let Some(owner) = user_named_by(path)
            && socket_peercred(&socket)?.uid.as_raw() != owner
        {
            return Err(AttachFailure::WrongOwner);
        }
        retry_on_intr(|| rustix::net::send(&socket, &Request::Attach.encode(), SendFlags::NOSIGNAL))?;

        let mut reply = [0; MESSAGE_BYTES];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut ancillary = RecvAncillaryBuffer::new(&mut space);
        let flags = RecvFlags::CMSG_CLOEXEC | RecvFlags::WAITALL;
        let received = retry_on_intr(|| {
            rustix::net::recvmsg(&socket, &mut [IoSliceMut::new(&mut reply)], &mut ancillary, flags)
        })?;
        let segment = ancillary.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut descriptors) => descriptors.next(),
            _ => None,
        });
        match (Reply::decode(&reply), segment) {
            _ if received.bytes == 0 => Err(Errno::CONNRESET.into()),
            (Some(Reply::Attached), Some(segment)) => Ok((Self(socket), segment)),
            // The kernel drops a descriptor that the process has no room for.
            (Some(Reply::Attached), None) => Err(Errno::MFILE.into()),
            (Some(Reply::Full(limit)), _) => Err(AttachFailure::Full(limit)),
            (None, _) => Err(AttachFailure::NotSpinfeed),
        }
    }

    /// Sends without waiting, and says whether the message went. One this short goes whole or not at all.
    pub fn send(&self, request: Request) -> bool {
        rustix::net::send(&self.0, &request.encode(), SendFlags::NOSIGNAL | SendFlags::DONTWAIT).is_ok()
    }

    /// Whether the other end is gone.
    pub fn is_closed(&self) -> bool {
        match rustix::net::recv(&self.0, &mut [0; MESSAGE_BYTES], RecvFlags::DONTWAIT) {
            Ok((length, _)) => length == 0,
            Err(errno) => errno != Errno::AGAIN && errno != Errno::INTR,
        }
    }
}

/// The UID in `/tmp/spinfeed-UID/`. Anybody can make that folder first, and serve false prices from it.
fn user_named_by(path: &Path) -> Option<u32> {
    path.to_str()?.strip_prefix("/tmp/spinfeed-")?.split_once('/')?.0.parse().ok()
}
