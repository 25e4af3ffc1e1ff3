//! A tunnel through an HTTP proxy, by `CONNECT`. The proxy resolves the target's name, and TLS runs end to end.

use std::fmt;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Instant;

use super::dial::{DeadlineSocket, dial};
use super::proxy_error::{Cause, MAX_REPLY_BYTES, ProxyError};
use super::socket::{Granted, SocketOptions};

const MAX_HEADERS: usize = 128;

/// An HTTP proxy. Neither `Display` nor `Debug` shows its credentials.
#[derive(Clone)]
pub struct Proxy {
    host: String,
    port: u16,
    /// A whole header line, or nothing.
    authorization: String,
}

impl Proxy {
    /// `credentials` are `user:password`, for Basic authentication.
    pub fn new(host: &str, port: u16, credentials: Option<&[u8]>) -> Self {
        let header = |it| format!("Proxy-Authorization: Basic {}\r\n", data_encoding::BASE64.encode(it));
        Self { host: host.into(), port, authorization: credentials.map(header).unwrap_or_default() }
    }

    /// Returns a socket whose next byte is the target's. `choose` picks among the proxy's own addresses.
    pub(super) fn tunnel(
        &self,
        (host, port): (&str, u16),
        options: &SocketOptions,
        deadline: Instant,
        choose: impl FnMut(&[SocketAddr]) -> SocketAddr,
    ) -> Result<(TcpStream, Granted), ProxyError> {
        let target = authority(host, port);
        let failed = |cause| ProxyError { proxy: self.to_string(), target: target.clone(), cause };
        let (socket, granted) = dial((&self.host, self.port), options, deadline, choose)
            .map_err(|error| failed(Cause::Unreachable(error.to_string())))?;
        let request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{}\r\n", self.authorization);
        let mut transport = DeadlineSocket { socket: &socket, deadline };
        transport.write_all(request.as_bytes()).map_err(|error| failed(error.into()))?;
        read_acceptance(transport).map_err(failed)?;
        Ok((socket, granted))
    }
}

impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "http://{}", authority(&self.host, self.port))
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

fn authority(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

/// Reads a byte at a time, so that whatever follows the head stays in the socket.
fn read_acceptance(mut transport: impl Read) -> Result<(), Cause> {
    let mut head = Vec::new();
    for _ in 0..MAX_REPLY_BYTES {
        let mut byte = [0];
        transport.read_exact(&mut byte)?;
        head.extend(byte);
        // The first bytes too, since another protocol may never end a line.
        if byte != *b"\n" && head.len() > "HTTP/".len() {
            continue;
        }
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut reply = httparse::Response::new(&mut headers);
        let is_whole = reply.parse(&head).map_err(|_| Cause::NotHttp)?.is_complete();
        match reply.code {
            Some(100..200) if is_whole => head.clear(),
            Some(200..300) if is_whole => return Ok(()),
            None | Some(100..300) => {}
            Some(status) => return Err(Cause::Status(status)),
        }
    }
    Err(Cause::TooLong)
}

#[cfg(test)]
mod tests {
    use std::io;
    use std::net::TcpListener;
    use std::time::Duration;

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn bytes_after_an_acceptance_stay_unread() {
        for head in [
            "HTTP/1.1 200 Connection established\r\n\r\n",
            "HTTP/1.0 200\n\n",
            "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204 OK\r\nContent-Length: 4\r\n\r\n",
        ] {
            let reply = format!("{head}\r\nrest");
            let mut unread = reply.as_bytes();
            read_acceptance(&mut unread).unwrap();
            assert_eq!(unread, b"\r\nrest");
        }
    }

    #[test]
    fn any_other_reply_has_its_cause() {
        let cause = |reply: &str| read_acceptance(reply.as_bytes()).unwrap_err().to_string();
        assert_eq!(cause("HTTP/1.1 407 secret\r\n"), "it answered with status 407");
        assert_eq!(cause("HTTP/1.1 200 OK\r\n"), "it hung up");
        assert_eq!(cause("\x15\x03\x03"), "its reply is not HTTP");
        assert!(cause(&"HTTP/1.1 100 Continue\r\n\r\n".repeat(1000)).contains("over 8192 bytes"));
        let endless = b"HTTP/1.1 200 OK\r\nVia: ".chain(io::repeat(b'x'));
        assert!(matches!(read_acceptance(endless), Err(Cause::TooLong)));
    }

    #[test]
    fn a_silent_proxy_is_left_at_the_deadline() {
        let silent = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Proxy::new("127.0.0.1", silent.local_addr().unwrap().port(), Some(b"me:secret"));
        let deadline = Instant::now() + Duration::from_millis(500);
        let error =
            proxy.tunnel(("::1", 443), &SocketOptions::default(), deadline, |all| all[0]).unwrap_err();
        assert!(error.to_string().contains("no tunnel to [::1]:443: it did not answer in time"), "{error}");
        assert_eq!(format!("{proxy:?}"), format!("http://{}", silent.local_addr().unwrap()));
    }

    proptest! {
        #[test]
        fn no_damage_to_a_reply_panics(at in 0..28usize, damage: Vec<u8>) {
            let mut reply = b"HTTP/1.1 200 OK\r\nVia: x\r\n\r\n".to_vec();
            reply.splice(at..at, damage);
            let _any_outcome = read_acceptance(&reply[..]);
        }
    }
}
