//! A scripted TLS server on loopback.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread::JoinHandle;
use std::time::Duration;

use rustls::{ServerConnection, StreamOwned};
use spinfeed::internals::net::{ConnectError, Connector, Stream, StreamOptions, Trust};

use crate::model::peer::{Identity, LOCALHOST, acceptance};
use crate::model::records::suites;

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);
pub const KEY: &str = "k3yTh4tMustN3verBeShown";

pub type Tls = StreamOwned<ServerConnection, TcpStream>;

/// Serves one connection.
pub struct Server<T> {
    pub port: u16,
    thread: JoinHandle<T>,
}

impl<T: Send + 'static> Server<T> {
    pub fn start(identity: &Identity, script: impl FnOnce(Tls) -> T + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let connection = ServerConnection::new(identity.server_config(suites()[0].0).into()).unwrap();
        let thread = std::thread::spawn(move || {
            let socket = listener.accept().unwrap().0;
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            socket.set_nodelay(true).unwrap();
            script(StreamOwned::new(connection, socket))
        });
        Self { port, thread }
    }

    /// Accepts the upgrade, and then runs `script`.
    pub fn accepting(script: impl FnOnce(Tls) -> T + Send + 'static) -> Self {
        Self::start(&LOCALHOST, |mut tls| {
            let reply = acceptance(&read_request(&mut tls));
            send(&mut tls, reply.as_bytes());
            script(tls)
        })
    }

    pub fn connect(&self, options: StreamOptions) -> Result<Stream, ConnectError> {
        let url = format!("wss://127.0.0.1:{}/stream", self.port);
        Connector::new(&LOCALHOST.trust(), options).connect(&url, &[("X-MBX-APIKEY", KEY)], PATIENCE)
    }

    pub fn join(self) -> T {
        self.thread.join().unwrap()
    }
}

impl Server<String> {
    /// Answers a request with `reply(request)`, waits for the client to leave, and gives the request.
    pub fn replying(identity: &Identity, reply: impl FnOnce(&str) -> Vec<u8> + Send + 'static) -> Self {
        Self::start(identity, |mut tls| {
            let request = read_request(&mut tls);
            if !request.is_empty() && tls.write_all(&reply(&request)).is_ok() {
                let _client_left = tls.read(&mut [0]);
            }
            request
        })
    }
}

/// The head of a request, or as much of it as came.
pub fn read_request(tls: &mut Tls) -> String {
    let (mut request, mut byte) = (Vec::new(), [0]);
    while !request.ends_with(b"\r\n\r\n") && tls.read_exact(&mut byte).is_ok() {
        request.extend(byte);
    }
    String::from_utf8(request).unwrap()
}

pub fn send(tls: &mut Tls, bytes: &[u8]) {
    tls.write_all(bytes).and_then(|()| tls.flush()).unwrap();
}

/// What a client trusts, a server that it must refuse, and the words that say why.
pub fn bad_identities() -> [(Trust, Identity, &'static str); 3] {
    let misnamed = Identity::new(&["elsewhere.invalid"], |_| {});
    let expired = Identity::new(&["127.0.0.1"], |params| params.not_after = rcgen::date_time_ymd(2020, 1, 1));
    [
        (misnamed.trust(), misnamed, "not valid for name"),
        (expired.trust(), expired, "expired"),
        (LOCALHOST.trust(), Identity::new(&["127.0.0.1"], |_| {}), "invalid peer certificate"),
    ]
}
