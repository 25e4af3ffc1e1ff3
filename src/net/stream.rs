//! The non-blocking socket under a [`Session`], for the hot thread.

use std::net::{IpAddr, SocketAddr, TcpStream};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::{fmt, io};

use mio::Interest;
use rustix::io::Errno;
use rustix::net::{self, RecvFlags, SendFlags};

use super::socket::Granted;
use super::timestamp::{self, NicClockOffset, ReceiveTime};
use super::{Handler, Negotiated, Session, StreamError};

/// Whether to call [`Stream::receive`] again without waiting for an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "mio is edge-triggered: it will not report the same bytes again"]
pub enum Pending {
    /// More bytes, or the end of the stream, may be waiting.
    Maybe,
    /// The socket was empty. mio will report whatever comes next.
    No,
}

/// An open WebSocket. Dropping it frees its buffers, so drop it off the hot thread.
pub struct Stream {
    socket: TcpStream,
    peek: bool,
    timestamps: bool,
    nic_clock: Option<Arc<NicClockOffset>>,
    granted: Granted,
    tls: Negotiated,
    session: Session,
}

impl Stream {
    /// The events that call for [`receive`](Self::receive). Call that at once too: messages may have come with
    /// the handshake.
    pub const INTEREST: Interest = Interest::READABLE.add(Interest::WRITABLE);

    pub(super) fn new(
        socket: TcpStream,
        session: Session,
        peek: bool,
        granted: Granted,
        tls: Negotiated,
    ) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self {
            socket,
            peek,
            timestamps: granted.has_timestamps(),
            nic_clock: None,
            granted,
            tls,
            session,
        })
    }

    /// What the kernel made of the socket options.
    pub fn granted(&self) -> &Granted {
        &self.granted
    }

    /// What the TLS handshake agreed.
    pub fn tls(&self) -> Negotiated {
        self.tls
    }

    /// The other end's address, which is the proxy's if there is one.
    pub fn peer_address(&self) -> io::Result<SocketAddr> {
        self.socket.peer_addr()
    }

    /// This end's address, which tells the interface.
    pub fn local_address(&self) -> io::Result<IpAddr> {
        Ok(self.socket.local_addr()?.ip())
    }

    /// Gives it the clock that its hardware timestamps are taken by, if it has any.
    pub fn set_nic_clock(&mut self, nic_clock: Option<Arc<NicClockOffset>>) {
        self.nic_clock = nic_clock;
    }

    /// Does one bounded read and hands over its messages. An error ends the connection; the
    /// messages before it are good.
    ///
    /// Only an empty read gives [`Pending::No`]. A short one proves nothing, since the end of the
    /// stream may have come with the same event as the bytes.
    #[inline]
    pub fn receive(&mut self, handler: &mut impl Handler) -> Result<Pending, StreamError> {
        let (count, time) = if self.session.has_backlog() {
            (0, None)
        } else {
            match self.read() {
                Ok((0, _)) => return Err(self.session.end_of_stream()),
                Ok(read) => read,
                Err(Errno::AGAIN) => return self.flush().map(|()| Pending::No),
                Err(Errno::INTR) => return Ok(Pending::Maybe),
                Err(errno) => return Err(self.session.fail(errno.into())),
            }
        };
        handler.on_read(time);
        let outcome = self.session.received(count, handler);
        // Even after an error: closing a socket with unread bytes would reset the connection.
        let discarded = if self.peek { self.discard(count) } else { Ok(()) };
        outcome?;
        discarded?;
        // A failed write must not hide unread messages, one of which may say why. It fails again
        // when the socket is empty.
        let _ = self.flush();
        Ok(Pending::Maybe)
    }

    /// Sends a text message. What the socket will not take now goes out in later calls to `receive`.
    pub fn send_text(&mut self, text: &str) -> Result<(), StreamError> {
        self.session.send_text(text)?;
        self.flush()
    }

    /// Sends a ping of at most 125 bytes.
    pub fn send_ping(&mut self, payload: &[u8]) -> Result<(), StreamError> {
        self.session.send_ping(payload)?;
        self.flush()
    }

    /// Sends a pong of at most 125 bytes.
    pub fn send_pong(&mut self, payload: &[u8]) -> Result<(), StreamError> {
        self.session.send_pong(payload)?;
        self.flush()
    }

    /// Sends a close frame and TLS `close_notify`.
    pub fn close(&mut self, code: u16) -> Result<(), StreamError> {
        self.session.close(code)?;
        self.flush()
    }

    /// An ordinary read sends the acknowledgement before it returns. A peek leaves that to
    /// `discard`, by when the messages have been published.
    #[inline(always)]
    fn read(&mut self) -> rustix::io::Result<(usize, Option<ReceiveTime>)> {
        let flags = if self.peek { RecvFlags::PEEK } else { RecvFlags::empty() };
        let space = self.session.read_space();
        if self.timestamps {
            timestamp::receive(self.socket.as_fd(), space, flags, self.nic_clock.as_deref())
        } else {
            net::recv(&self.socket, space, flags).map(|(count, _)| (count, None))
        }
    }

    /// Takes peeked bytes off the socket. On TCP, `MSG_TRUNC` writes nothing to the buffer.
    #[inline]
    fn discard(&mut self, mut count: usize) -> Result<(), StreamError> {
        while count > 0 {
            match net::recv(&self.socket, &mut self.session.read_space()[..count], RecvFlags::TRUNC) {
                Ok((0, _)) => return Err(self.session.end_of_stream()),
                Ok((discarded, _)) => count -= discarded,
                Err(Errno::INTR) => {}
                Err(errno) => return Err(self.session.fail(errno.into())),
            }
        }
        Ok(())
    }

    #[inline]
    fn flush(&mut self) -> Result<(), StreamError> {
        while let unsent @ [_, ..] = self.session.unsent() {
            match net::send(&self.socket, unsent, SendFlags::NOSIGNAL) {
                Ok(count) => self.session.sent(count),
                Err(Errno::AGAIN) => break,
                Err(Errno::INTR) => {}
                Err(errno) => return Err(errno.into()),
            }
        }
        Ok(())
    }
}

impl AsFd for Stream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream").field("socket", &self.socket).finish_non_exhaustive()
    }
}
