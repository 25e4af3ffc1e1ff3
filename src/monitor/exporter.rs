//! The Prometheus endpoint. Each scrape reads shared memory afresh, from whichever engine is running.
//!
//! It answers one request a connection, and bounds their number, size and duration.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::reconnecting_client::ReconnectingClient;
use super::{Report, prometheus};

const MAX_CONNECTIONS: usize = 32;
const MAX_REQUEST_BYTES: usize = 16 << 10;
const MAX_HEADERS: usize = 64;
/// Prometheus's default scrape timeout.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// Serves `/metrics` for the engine at `socket`, for ever.
pub fn serve(listener: &TcpListener, socket: &Path, max_instruments: usize) -> ! {
    let scraper = Mutex::new(Scraper {
        engine: ReconnectingClient::new(socket),
        max_instruments,
        logged: String::new(),
    });
    let metrics = || scraper.lock().unwrap_or_else(PoisonError::into_inner).scrape();
    // A wrong path or group shows in the log now, and not at the first scrape.
    metrics();
    let open = AtomicUsize::new(0);
    std::thread::scope(|scope| -> ! {
        loop {
            let Ok((stream, peer)) = listener.accept() else {
                std::thread::sleep(ACCEPT_RETRY_DELAY);
                continue;
            };
            let Some(slot) = ConnectionSlot::take(&open) else { continue };
            let started = std::thread::Builder::new().spawn_scoped(scope, move || {
                let _slot = slot;
                if let Err(cause) = answer(DeadlineStream::new(stream), metrics) {
                    log::debug!("a scrape from {peer} failed: {cause}");
                }
            });
            if let Err(cause) = started {
                log::warn!("cannot answer a scrape: {cause}");
            }
        }
    })
}

struct Scraper {
    engine: ReconnectingClient,
    max_instruments: usize,
    logged: String,
}

impl Scraper {
    fn scrape(&mut self) -> String {
        let report = self.engine.client().map(|client| Report::read(client));
        let (level, message) = match &report {
            Ok(report) => (log::Level::Info, format!("engine {} is {}", report.pid, report.health.as_str())),
            Err(cause) => (log::Level::Warn, cause.to_string()),
        };
        if message != self.logged {
            log::log!(level, "{message}");
            self.logged = message;
        }
        prometheus::render(report.ok().as_ref(), self.max_instruments)
    }
}

fn answer(mut stream: impl Read + Write, metrics: impl FnOnce() -> String) -> io::Result<()> {
    let request = read_request(&mut stream)?;
    let request = request.as_ref().map(|(method, path)| (method.as_str(), path.as_str()));
    let (status, body) = match request {
        Some(("GET" | "HEAD", "/metrics" | "/")) => ("200 OK", metrics()),
        Some(("GET" | "HEAD", _)) => ("404 Not Found", "the metrics are at /metrics\n".into()),
        Some(_) => ("405 Method Not Allowed", "use GET\n".into()),
        None => ("400 Bad Request", "this port speaks plain HTTP\n".into()),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if matches!(request, Some(("HEAD", _))) { "" } else { &body }
    );
    stream.write_all(response.as_bytes())
}

/// The method and the path, or `None` for anything that is not a request of a sane size.
fn read_request(stream: &mut impl Read) -> io::Result<Option<(String, String)>> {
    let mut head = vec![0; MAX_REQUEST_BYTES];
    let mut filled = 0;
    while let length @ 1.. = stream.read(&mut head[filled..])? {
        filled += length;
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&head[..filled]) {
            Ok(httparse::Status::Complete(_)) => {
                let path = request.path.and_then(|target| target.split('?').next());
                return Ok(request.method.map(String::from).zip(path.map(String::from)));
            }
            Ok(httparse::Status::Partial) if filled < head.len() => {}
            _ => break,
        }
    }
    Ok(None)
}

/// One of the [`MAX_CONNECTIONS`], given back on drop.
struct ConnectionSlot<'a>(&'a AtomicUsize);

impl<'a> ConnectionSlot<'a> {
    fn take(open: &'a AtomicUsize) -> Option<Self> {
        let slot = Self(open);
        (open.fetch_add(1, Ordering::Relaxed) < MAX_CONNECTIONS).then_some(slot)
    }
}

impl Drop for ConnectionSlot<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

/// A stream with one deadline for its whole life, which a trickle of bytes cannot extend.
struct DeadlineStream {
    stream: TcpStream,
    deadline: Instant,
}

impl DeadlineStream {
    fn new(stream: TcpStream) -> Self {
        Self { stream, deadline: Instant::now() + CONNECTION_TIMEOUT }
    }

    fn time_left(&self) -> io::Result<Duration> {
        self.deadline.checked_duration_since(Instant::now()).ok_or(ErrorKind::TimedOut.into())
    }
}

impl Read for DeadlineStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.set_read_timeout(Some(self.time_left()?))?;
        self.stream.read(buffer)
    }
}

impl Write for DeadlineStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.set_write_timeout(Some(self.time_left()?))?;
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixStream;

    use super::*;

    fn exchange(request: &str) -> String {
        let (mut client, mut server) = UnixStream::pair().unwrap();
        client.write_all(request.as_bytes()).unwrap();
        client.shutdown(std::net::Shutdown::Write).unwrap();
        answer(&mut server, || "up 1\n".into()).unwrap();
        server.shutdown(std::net::Shutdown::Write).unwrap();
        io::read_to_string(client).unwrap()
    }

    #[test]
    fn each_kind_of_request_gets_its_status() {
        let oversized = format!("GET / HTTP/1.1\r\nX: {}\r\n\r\n", "a".repeat(MAX_REQUEST_BYTES));
        for (request, status, ending) in [
            ("GET /metrics?a=b HTTP/1.1\r\nHost: x\r\n\r\n", "200", "\r\n\r\nup 1\n"),
            ("HEAD /metrics HTTP/1.0\r\n\r\n", "200", "\r\n\r\n"),
            ("GET /other HTTP/1.1\r\n\r\n", "404", "/metrics\n"),
            ("POST / HTTP/1.1\r\nContent-Length: 99999999999999\r\n\r\n", "405", "GET\n"),
            ("\u{16}\u{3}\u{1}", "400", "HTTP\n"),
            ("GET /metr", "400", "HTTP\n"),
            (&oversized, "400", "HTTP\n"),
        ] {
            let response = exchange(request);
            assert!(response[9..].starts_with(status) && response.ends_with(ending), "{response}");
        }
    }

    #[test]
    fn connection_slots_run_out_and_come_back() {
        let open = AtomicUsize::new(0);
        let mut slots = Vec::from_iter(std::iter::from_fn(|| ConnectionSlot::take(&open)));
        assert_eq!(slots.len(), MAX_CONNECTIONS);
        slots.pop();
        assert!(ConnectionSlot::take(&open).is_some());
    }
}
