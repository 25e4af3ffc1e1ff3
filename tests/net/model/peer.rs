//! A rustls server in memory, and a session connected to it.

use std::io::{self, Read, Write};
use std::sync::{Arc, LazyLock, Mutex};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use rustls::{KeyLog, ServerConfig, ServerConnection, SupportedCipherSuite};
use spinfeed::internals::net::{
    Connector, READ_BYTES, Session, StreamError, StreamOptions, TlsMode, Trust, crypto_provider,
};

use super::messages::{Message, Transcript};

pub const MAX_MESSAGE_BYTES: usize = 1 << 20;

/// The certificate of `localhost` and 127.0.0.1, which is its own authority.
pub static LOCALHOST: LazyLock<Identity> =
    LazyLock::new(|| Identity::new(&["localhost", "127.0.0.1"], |_| {}));

pub struct Identity {
    pub certificate: rcgen::Certificate,
    key: rcgen::KeyPair,
}

impl Identity {
    pub fn new(names: &[&str], adjust: impl FnOnce(&mut rcgen::CertificateParams)) -> Self {
        let names: Vec<_> = names.iter().map(ToString::to_string).collect();
        let mut params = rcgen::CertificateParams::new(names).unwrap();
        adjust(&mut params);
        let key = rcgen::KeyPair::generate().unwrap();
        Self { certificate: params.self_signed(&key).unwrap(), key }
    }

    pub fn root(&self) -> CertificateDer<'static> {
        self.certificate.der().clone()
    }

    pub fn trust(&self) -> Trust {
        Trust::only(self.root())
    }

    /// A server that speaks only `suite`.
    pub fn server_config(&self, suite: SupportedCipherSuite) -> ServerConfig {
        let provider = CryptoProvider { cipher_suites: vec![suite], ..(*crypto_provider()).clone() };
        ServerConfig::builder_with_provider(provider.into())
            .with_protocol_versions(&[suite.version()])
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![self.root()], PrivatePkcs8KeyDer::from(self.key.serialize_der()).into())
            .unwrap()
    }
}

/// The server's end. As a transport it is a whole server, which answers the upgrade request.
pub struct Peer {
    pub connection: ServerConnection,
    /// What the client has said since its upgrade request.
    pub plaintext: Vec<u8>,
    pub saw_close_notify: bool,
    secret: Arc<TrafficSecret>,
    /// Until the request has come.
    reply: Option<Reply>,
    unread: io::Cursor<Vec<u8>>,
}

type Reply = Box<dyn FnOnce(&str) -> Vec<u8>>;

impl Peer {
    pub fn new(mut config: ServerConfig) -> Self {
        let secret = Arc::new(TrafficSecret::default());
        config.key_log = secret.clone();
        let mut connection = ServerConnection::new(config.into()).unwrap();
        connection.set_buffer_limit(None);
        let (plaintext, unread) = Default::default();
        Self { connection, plaintext, saw_close_notify: false, secret, reply: None, unread }
            .replying(|request| acceptance(request).into())
    }

    /// Answers the request with `reply(request)`.
    pub fn replying(self, reply: impl FnOnce(&str) -> Vec<u8> + 'static) -> Self {
        Self { reply: Some(Box::new(reply)), ..self }
    }

    pub fn connect(&mut self, tls: TlsMode) -> Session {
        let options = StreamOptions { tls, max_message_bytes: MAX_MESSAGE_BYTES, ..StreamOptions::default() };
        Connector::new(&LOCALHOST.trust(), options).establish(self, "wss://localhost/").unwrap()
    }

    /// Seals `plaintext`, and returns it with any other records that were waiting.
    pub fn seal(&mut self, plaintext: &[u8]) -> Vec<u8> {
        self.connection.writer().write_all(plaintext).unwrap();
        let mut records = Vec::new();
        self.read_to_end(&mut records).unwrap();
        records
    }

    /// The server's first TLS 1.3 application traffic secret.
    pub fn traffic_secret(&self) -> Vec<u8> {
        self.secret.0.lock().unwrap().clone()
    }
}

impl Read for Peer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.connection.wants_write() {
            self.connection.write_tls(self.unread.get_mut())?;
        }
        self.unread.read(buffer)
    }
}

impl Write for Peer {
    fn write(&mut self, mut bytes: &[u8]) -> io::Result<usize> {
        let count = self.connection.read_tls(&mut bytes)?;
        let state = self.connection.process_new_packets().map_err(io::Error::other)?;
        self.saw_close_notify = state.peer_has_closed();
        let available = state.plaintext_bytes_to_read() as u64;
        self.connection.reader().take(available).read_to_end(&mut self.plaintext)?;
        if let Some(reply) = self.reply.take_if(|_| self.plaintext.ends_with(b"\r\n\r\n")) {
            let request = String::from_utf8(std::mem::take(&mut self.plaintext)).unwrap();
            self.connection.writer().write_all(&reply(&request))?;
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The reply that accepts an upgrade request.
pub fn acceptance(request: &str) -> String {
    let key = request.lines().find_map(|line| line.strip_prefix("Sec-WebSocket-Key: ")).unwrap();
    let accept = tungstenite::handshake::derive_accept_key(key.as_bytes());
    format!(
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
         Sec-WebSocket-Accept: {accept}\r\n\r\n"
    )
}

/// What `session` makes of bytes that arrive in these pieces. It is fed on after an error, as a careless caller would.
pub fn receive<'a>(
    session: &mut Session,
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> (Vec<Message>, Result<(), StreamError>) {
    let (mut transcript, mut outcome) = (Transcript::default(), Ok(()));
    for read in pieces.into_iter().flat_map(|piece| piece.chunks(READ_BYTES)) {
        session.read_space()[..read.len()].copy_from_slice(read);
        let latest = session.received(read.len(), &mut transcript);
        assert!(outcome.is_ok() || outcome == latest, "{outcome:?} was followed by {latest:?}");
        outcome = latest;
    }
    (transcript.messages, outcome)
}

#[derive(Debug, Default)]
struct TrafficSecret(Mutex<Vec<u8>>);

impl KeyLog for TrafficSecret {
    fn log(&self, label: &str, _client_random: &[u8], secret: &[u8]) {
        if label == "SERVER_TRAFFIC_SECRET_0" {
            *self.0.lock().unwrap() = secret.into();
        }
    }
}
