//! A Binance that says only what a benchmark tells it to, and seals it ahead of time.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, ensure};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::{Value, json};
use spinfeed::internals::engine::Config;
use spinfeed::internals::feed::Stream;
use spinfeed::internals::net::crypto_provider;
use spinfeed::internals::sim::binance::market::Snapshot;
use spinfeed::internals::sim::binance::{API_KEY, depth_json, exchange_info, stream_suffix};
use spinfeed::internals::sim::tls::Identity;
use tempfile::TempDir;
use tungstenite::protocol::frame::Frame;
use tungstenite::protocol::frame::coding::{Data, OpCode};
use tungstenite::protocol::{Role, WebSocket};

use super::cores::Cores;
use super::path::Path;

/// Only a broken run waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

type Tls = StreamOwned<ServerConnection, TcpStream>;

/// A TLS 1.3 port. REST describes the books as they were at the start.
pub struct Venue {
    pub address: SocketAddr,
    pub ca_pem: String,
    pub symbols: Vec<String>,
    directory: TempDir,
    upgraded: mpsc::Receiver<Tls>,
}

/// The venue's end of one stream connection.
pub struct Link {
    /// The streams that it subscribed to.
    pub streams: Vec<String>,
    socket: TcpStream,
    tls: Option<ServerConnection>,
}

impl Venue {
    pub fn start(books: Vec<Snapshot>, cores: Cores) -> anyhow::Result<Self> {
        Self::start_on(&Path::LOOPBACK, books, cores)
    }

    pub fn start_on(path: &Path, books: Vec<Snapshot>, cores: Cores) -> anyhow::Result<Self> {
        let listener = path.listen()?;
        let address = listener.local_addr()?;
        let identity = Identity::generate_for(address.ip())?;
        let mut config = identity.server_config(false)?;
        // AES-128-GCM for every client, whatever it prefers.
        config.ignore_client_order = true;
        assert_eq!(crypto_provider().cipher_suites[0].suite(), rustls::CipherSuite::TLS13_AES_128_GCM_SHA256);
        let directory = TempDir::with_prefix("spinfeed-bench-")?;
        std::fs::write(directory.path().join("ca.pem"), &identity.ca_pem)?;
        let symbols = books.iter().map(|book| book.listing.name.clone()).collect();

        let (config, (upgrades, upgraded)) = (Arc::new(config), mpsc::channel());
        cores.spawn_near(move || {
            for socket in listener.incoming().flatten() {
                match answer(socket, config.clone(), &books) {
                    Ok(upgrade) => upgrade.into_iter().for_each(|upgrade| drop(upgrades.send(upgrade))),
                    Err(error) => eprintln!("venue: {error:#}"),
                }
            }
        });
        Ok(Self { address, ca_pem: identity.ca_pem, symbols, directory, upgraded })
    }

    pub fn control_socket(&self) -> PathBuf {
        self.directory.path().join("control.sock")
    }

    /// An engine's configuration for these streams of every symbol. `engine` is its section, less the socket.
    pub fn config(&self, streams: &[Stream], mut engine: Value) -> anyhow::Result<Config> {
        engine["control_socket"] = json!(self.control_socket());
        let binance = json!({
            "api_key": API_KEY,
            "ws_base_url": format!("wss://{}", self.address),
            "rest_base_url": format!("https://{}", self.address),
            "ca_file": "ca.pem",
            "rest_weight_per_minute": 1_000_000,
            "symbols": self.symbols,
            "streams": streams.iter().map(|&stream| stream_suffix(stream)).collect::<Vec<_>>(),
        });
        // This venue answers no ping, and may be silent while another is measured, and sends messages made long before.
        let connection = json!({"link_timeout": 600, "data_timeout": 600, "max_lag": 86_400});
        let config = json!({"binance": binance, "connection": connection, "engine": engine});
        Ok(Config::parse(&config.to_string(), self.directory.path())?)
    }

    /// Waits for a client that subscribes to nothing.
    pub fn accept(&self) -> anyhow::Result<Link> {
        let (tls, socket) = self.upgraded.recv_timeout(PATIENCE).context("no client came")?.into_parts();
        Ok(Link::new(socket, Some(tls))?)
    }

    /// Acknowledges subscriptions, on any number of connections, until they cover `streams` of each symbol.
    pub fn accept_subscribers(&self, streams: usize) -> anyhow::Result<Vec<Link>> {
        let (mut subscribers, started) = (Vec::<(WebSocket<Tls>, Vec<String>)>::new(), Instant::now());
        while subscribers.iter().map(|(_, names)| names.len()).sum::<usize>() < streams * self.symbols.len() {
            ensure!(started.elapsed() < PATIENCE, "the engine did not subscribe to every stream");
            if let Ok(tls) = self.upgraded.recv_timeout(Duration::from_millis(1)) {
                tls.sock.set_nonblocking(true)?;
                subscribers.push((WebSocket::from_raw_socket(tls, Role::Server, None), Vec::new()));
            }
            for (socket, names) in &mut subscribers {
                let request: Value = match socket.read() {
                    Err(tungstenite::Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => continue,
                    message => serde_json::from_slice(&message?.into_data())?,
                };
                names.extend(serde_json::from_value::<Vec<String>>(request["params"].clone())?);
                socket.send(json!({"result": null, "id": request["id"]}).to_string().into())?;
            }
        }
        let link = |(socket, streams): (WebSocket<Tls>, _)| {
            let (tls, socket) = socket.into_inner().into_parts();
            Ok(Link { streams, ..Link::new(socket, Some(tls))? })
        };
        subscribers.into_iter().map(link).collect()
    }
}

impl Link {
    /// Without `tls`, frames go bare.
    pub fn new(socket: TcpStream, tls: Option<ServerConnection>) -> io::Result<Self> {
        socket.set_nodelay(true)?;
        socket.set_nonblocking(true)?;
        Ok(Self { streams: Vec::new(), socket, tls })
    }

    /// Appends `payload` to `wire` as one binary frame in a record of its own. Write records in this order.
    pub fn seal(&mut self, payload: &[u8], wire: &mut Vec<u8>) {
        let mut frame = Vec::with_capacity(payload.len() + 10);
        let message = Frame::message(payload.to_vec(), OpCode::Data(Data::Binary), true);
        message.format(&mut frame).expect("a Vec takes any bytes");
        let Some(tls) = &mut self.tls else { return wire.extend(frame) };
        tls.set_buffer_limit(None);
        tls.writer().write_all(&frame).expect("the buffer has no limit");
        while tls.wants_write() {
            tls.write_tls(wire).expect("a Vec takes any bytes");
        }
    }

    /// Writes what the socket will take now, and returns the rest.
    #[inline]
    pub fn write_some<'a>(&mut self, bytes: &'a [u8]) -> &'a [u8] {
        match self.socket.write(bytes) {
            Ok(count) => &bytes[count..],
            Err(error) if error.kind() == ErrorKind::WouldBlock => bytes,
            Err(error) => panic!("the handler hung up: {error}"),
        }
    }
}

/// Microseconds since the Unix epoch, as in a Binance message.
pub fn now_us() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_micros() as i64)
}

/// Answers one request. An upgrade gives the connection back.
fn answer(socket: TcpStream, config: Arc<ServerConfig>, books: &[Snapshot]) -> anyhow::Result<Option<Tls>> {
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    let mut tls = StreamOwned::new(ServerConnection::new(config)?, socket);
    let (mut request, mut byte) = (String::new(), [0]);
    while !request.ends_with("\r\n\r\n") {
        tls.read_exact(&mut byte)?;
        request.push(byte[0].into());
    }
    let target = request.split(' ').nth(1).context("not an HTTP request")?;
    let mut headers = request.lines().filter_map(|line| line.split_once(": "));
    let key = headers.find(|(name, _)| name.eq_ignore_ascii_case("sec-websocket-key"));
    let reply = if let Some((_, key)) = key {
        let accept = tungstenite::handshake::derive_accept_key(key.as_bytes());
        format!(
            "101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: {accept}\r\n\r\n"
        )
    } else {
        let body = rest_body(target, books).with_context(|| format!("no answer for {target}"))?;
        format!("200 OK\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}", body.len())
    };
    tls.write_all(format!("HTTP/1.1 {reply}").as_bytes())?;
    tls.flush()?;
    Ok(key.map(|_| tls))
}

fn rest_body(target: &str, books: &[Snapshot]) -> Option<String> {
    if target.starts_with("/api/v3/exchangeInfo") {
        return Some(exchange_info(books.iter().map(|book| &book.listing), now_us() as u64 / 1_000));
    }
    let symbol = target.split(['?', '&']).find_map(|pair| pair.strip_prefix("symbol="))?;
    let symbol = percent_encoding::percent_decode_str(symbol).decode_utf8().ok()?;
    books.iter().find(|book| book.listing.name == symbol).map(depth_json)
}
