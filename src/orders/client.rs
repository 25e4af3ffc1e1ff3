//! A session on a non-blocking TCP socket.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Instant, SystemTime};

use rustix::net::{AddressFamily, SocketFlags, SocketType};

use super::{Event, Options, Request, RequestId, SendError, Session, State};

/// A connection to one order gateway. No call blocks, and only [`connect`](Self::connect) allocates.
///
/// Call [`poll`](Self::poll) at least once a second, or the gateway will take the silence for a disconnect.
#[derive(Debug)]
pub struct Client {
    session: Session,
    address: SocketAddr,
    socket: Option<TcpStream>,
    /// Kept until reading fails too, because what the gateway said last may still be unread.
    write_error: Option<ErrorKind>,
    /// The wall clock at the start. The monotonic clock carries it on, so that it never steps back.
    started: (i64, Instant),
}

impl Client {
    /// Starts to connect and log on. [`Event::Ready`] or [`Event::Disconnected`] follows.
    pub fn connect(address: SocketAddr, options: Options) -> io::Result<Self> {
        let session =
            Session::new(options).map_err(|error| io::Error::new(ErrorKind::InvalidInput, error))?;
        let wall_ns = SystemTime::UNIX_EPOCH.elapsed().map_err(io::Error::other)?.as_nanos() as i64;
        let mut client =
            Self { session, address, socket: None, write_error: None, started: (wall_ns, Instant::now()) };
        client.reconnect()?;
        Ok(client)
    }

    /// Starts a new connection to the same gateway, which replays what was missed. Any old one is closed.
    ///
    /// It fails only if no socket can be made. Wait between attempts: the client never reconnects by itself.
    pub fn reconnect(&mut self) -> io::Result<()> {
        let family = if self.address.is_ipv4() { AddressFamily::INET } else { AddressFamily::INET6 };
        let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
        let socket = TcpStream::from(rustix::net::socket_with(family, SocketType::STREAM, flags, None)?);
        socket.set_nodelay(true)?;
        let failure = rustix::net::connect(&socket, &self.address)
            .err()
            .filter(|&e| e != rustix::io::Errno::INPROGRESS);
        (self.socket, self.write_error) = (Some(socket), failure.map(|errno| errno.kind()));
        self.session.connected(self.now_ns());
        Ok(())
    }

    /// The next event, if there is one. Each call makes at most one read, and one write if anything is waiting.
    #[inline]
    pub fn poll(&mut self) -> Option<Event> {
        if self.session.wants_input() {
            self.read();
        }
        let event = self.session.poll(self.now_ns());
        self.write();
        if self.session.state() == State::Disconnected {
            self.socket = None;
        }
        event
    }

    /// Writes a request to the socket at once. Its answer or an [`Event::Unanswered`] follows.
    #[inline]
    pub fn send<'a>(&mut self, request: impl Into<Request<'a>>) -> Result<RequestId, SendError> {
        let id = self.session.send(request, self.now_ns())?;
        self.write();
        Ok(id)
    }

    /// Starts a clean logout. Keep polling until [`Event::Disconnected`].
    pub fn log_out(&mut self) {
        self.session.log_out(self.now_ns());
        self.write();
    }

    /// The session, from which its state and its checkpoint can be read.
    pub fn session(&self) -> &Session {
        &self.session
    }

    /// The socket, to wait on or to tune. Each connection has a new one.
    pub fn socket(&self) -> Option<BorrowedFd<'_>> {
        self.socket.as_ref().map(AsFd::as_fd)
    }

    #[inline]
    fn read(&mut self) {
        let Some(socket) = &mut self.socket else { return };
        let failure = match self.session.read_with(|room| socket.read(room)) {
            Ok(0) => ErrorKind::UnexpectedEof,
            Err(error) if !is_transient(&error) => error.kind(),
            _ => return,
        };
        self.session.disconnected(self.write_error.unwrap_or(failure));
    }

    #[inline]
    fn write(&mut self) {
        if let Some(socket) = &mut self.socket
            && !self.session.output().is_empty()
            && self.write_error.is_none()
        {
            match socket.write(self.session.output()) {
                Ok(count) => self.session.written(count),
                Err(error) if is_transient(&error) => {}
                Err(error) => self.write_error = Some(error.kind()),
            }
        }
    }

    #[inline]
    fn now_ns(&self) -> i64 {
        self.started.0 + self.started.1.elapsed().as_nanos() as i64
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
