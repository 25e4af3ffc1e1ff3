//! DNS and TCP, blocking, under a deadline.

use std::io::{self, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use super::ConnectError;
use super::socket::{self, Granted, SocketOptions};

/// Resolves the name afresh, and opens a TCP connection.
pub(super) fn dial(
    (host, port): (&str, u16),
    options: &SocketOptions,
    deadline: Instant,
    choose: impl FnMut(&[SocketAddr]) -> SocketAddr,
) -> Result<(TcpStream, Granted), ConnectError> {
    connect_any(resolve(host, port, deadline)?, options, deadline, choose)
}

fn resolve(host: &str, port: u16, deadline: Instant) -> Result<Vec<SocketAddr>, ConnectError> {
    if let Ok(address) = host.parse::<IpAddr>() {
        return Ok(vec![SocketAddr::new(address, port)]);
    }
    let failed = |cause| ConnectError::Resolve { host: host.into(), cause };
    // getaddrinfo takes no deadline, so it runs on a thread that can be left to finish alone.
    let (sender, receiver) = mpsc::channel();
    let name = (host.to_owned(), port);
    let lookup = move || drop(sender.send(name.to_socket_addrs()));
    thread::Builder::new().name("resolve".into()).spawn(lookup).map_err(failed)?;
    let answer = receiver.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    Ok(answer.map_err(|_| ConnectError::Timeout("the DNS look-up"))?.map_err(failed)?.collect())
}

/// Tries each address in turn. Each has a share of the time left, so that a silent one cannot use it all.
fn connect_any(
    mut untried: Vec<SocketAddr>,
    options: &SocketOptions,
    deadline: Instant,
    mut choose: impl FnMut(&[SocketAddr]) -> SocketAddr,
) -> Result<(TcpStream, Granted), ConnectError> {
    let mut failures = Vec::new();
    while !untried.is_empty() {
        let address = choose(&untried);
        let attempt = || {
            let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
            let granted = socket::tune(&socket, options);
            socket.connect_timeout(&address.into(), time_left(deadline)? / untried.len() as u32)?;
            io::Result::Ok((socket.into(), granted))
        };
        match attempt() {
            Ok(connected) => return Ok(connected),
            Err(error) => failures.push(format!("{address}: {error}")),
        }
        untried.retain(|&other| other != address);
    }
    Err(ConnectError::Unreachable(failures.join("; ")))
}

fn time_left(deadline: Instant) -> io::Result<Duration> {
    let left = deadline.saturating_duration_since(Instant::now());
    if left.is_zero() { Err(io::ErrorKind::TimedOut.into()) } else { Ok(left) }
}

/// A blocking socket on which every call ends by one deadline, however the server spaces its bytes.
pub(super) struct DeadlineSocket<'a> {
    pub socket: &'a TcpStream,
    pub deadline: Instant,
}

impl Read for DeadlineSocket<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.socket.set_read_timeout(Some(time_left(self.deadline)?))?;
        self.socket.read(buffer)
    }
}

impl Write for DeadlineSocket<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.set_write_timeout(Some(time_left(self.deadline)?))?;
        self.socket.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_dead_address_does_not_hide_a_live_one() {
        // Bound but not listening: it refuses, and no other test can take the port.
        let dead = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        dead.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        let dead = dead.local_addr().unwrap().as_socket().unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let live = listener.local_addr().unwrap();
        let deadline = Instant::now() + Duration::from_secs(30);
        let last = |untried: &[SocketAddr]| untried[untried.len() - 1];

        let (socket, _) = connect_any(vec![live, dead], &SocketOptions::default(), deadline, last).unwrap();
        assert_eq!(socket.peer_addr().unwrap(), live);
        let error =
            connect_any(vec![dead], &SocketOptions::default(), deadline, last).unwrap_err().to_string();
        assert!(error.contains(&format!("{dead}: Connection refused")), "{error}");
    }
}
