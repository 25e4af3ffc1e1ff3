//! TLS 1.3 records that a rustls server would never send, and what a rustls client makes of them.

use std::io::Read;

use ring::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::hkdf::{self, KeyType, Prk};
use rustls::crypto::ring::cipher_suite;
use rustls::{ClientConfig, ClientConnection, RootCertStore, SupportedCipherSuite};
use spinfeed::internals::net::{Session, TlsMode, crypto_provider};

use super::peer::{LOCALHOST, Peer};

pub const ALERT: u8 = 21;
pub const HANDSHAKE: u8 = 22;
pub const APPLICATION_DATA: u8 = 23;

pub const KEY_UPDATE: [u8; 5] = [24, 0, 0, 1, 0];
/// A lifetime, an age mask, a one-byte nonce, a three-byte ticket and no extensions.
pub const TICKET: [u8; 21] = [4, 0, 0, 17, 0, 0, 1, 0, 9, 9, 9, 9, 1, 7, 0, 3, 1, 2, 3, 0, 0];

/// A TLS 1.3 suite, and its parts in ring.
#[derive(Clone, Copy)]
pub struct Suite(pub SupportedCipherSuite, &'static aead::Algorithm, hkdf::Algorithm);

pub fn suites() -> [Suite; 3] {
    [
        Suite(cipher_suite::TLS13_AES_128_GCM_SHA256, &aead::AES_128_GCM, hkdf::HKDF_SHA256),
        Suite(cipher_suite::TLS13_AES_256_GCM_SHA384, &aead::AES_256_GCM, hkdf::HKDF_SHA384),
        Suite(cipher_suite::TLS13_CHACHA20_POLY1305_SHA256, &aead::CHACHA20_POLY1305, hkdf::HKDF_SHA256),
    ]
}

/// One step of a server's script.
#[derive(Clone, Debug)]
pub enum Step {
    /// A record with this inner plaintext: content, type and padding.
    Seal(Vec<u8>),
    /// Moves to the next key, and says nothing.
    NextKey,
    /// Bytes as they are.
    Raw(Vec<u8>),
}

impl Step {
    pub fn record(content_type: u8, content: &[u8], padding: usize) -> Self {
        Self::Seal([content, &[content_type], &vec![0; padding]].concat())
    }
}

/// A new session, and the script as sealed for it.
pub fn play_to_session(suite: Suite, mode: TlsMode, script: &[Step]) -> (Session, Vec<u8>) {
    let mut peer = ticketless_peer(suite);
    let session = peer.connect(mode);
    // The reply to the upgrade was record 0.
    (session, Sealer { suite, secret: peer.traffic_secret(), sequence: 1 }.play(script))
}

/// The application data that a plain rustls client takes from the script, and whether it stays open.
pub fn play_to_rustls(suite: Suite, script: &[Step]) -> (Vec<u8>, Result<bool, rustls::Error>) {
    let mut roots = RootCertStore::empty();
    roots.add(LOCALHOST.root()).unwrap();
    let config = ClientConfig::builder_with_provider(crypto_provider()).with_safe_default_protocol_versions();
    let config = config.unwrap().with_root_certificates(roots).with_no_client_auth();
    let mut client = ClientConnection::new(config.into(), "localhost".try_into().unwrap()).unwrap();
    let mut peer = ticketless_peer(suite);
    client.complete_io(&mut peer).unwrap();

    let wire = Sealer { suite, secret: peer.traffic_secret(), sequence: 0 }.play(script);
    let (mut unread, mut plaintext) = (&wire[..], Vec::new());
    while !unread.is_empty() {
        if client.read_tls(&mut unread).is_err() {
            return (plaintext, Err(rustls::Error::PeerSentOversizedRecord));
        }
        let state = client.process_new_packets();
        let _would_block = client.reader().read_to_end(&mut plaintext);
        match state {
            Ok(state) if !state.peer_has_closed() => {}
            ended => return (plaintext, ended.map(|_| false)),
        }
    }
    (plaintext, Ok(true))
}

fn ticketless_peer(suite: Suite) -> Peer {
    let mut config = LOCALHOST.server_config(suite.0);
    config.send_tls13_tickets = 0;
    Peer::new(config)
}

/// RFC 8446, sections 5.2, 5.3 and 7.1 to 7.3, sharing no code with what it tests.
struct Sealer {
    suite: Suite,
    secret: Vec<u8>,
    sequence: u64,
}

impl Sealer {
    fn play(mut self, script: &[Step]) -> Vec<u8> {
        let mut wire = Vec::new();
        for step in script {
            match step {
                Step::Seal(inner) => wire.extend(self.seal(inner.clone())),
                Step::NextKey => {
                    (self.secret, self.sequence) = (self.expand("traffic upd", self.secret.len()), 0)
                }
                Step::Raw(bytes) => wire.extend(bytes),
            }
        }
        wire
    }

    fn seal(&mut self, mut body: Vec<u8>) -> Vec<u8> {
        let cipher = self.suite.1;
        let key = LessSafeKey::new(UnboundKey::new(cipher, &self.expand("key", cipher.key_len())).unwrap());
        let mut nonce = self.expand("iv", aead::NONCE_LEN);
        nonce[4..].iter_mut().zip(self.sequence.to_be_bytes()).for_each(|(byte, mask)| *byte ^= mask);
        self.sequence += 1;
        let [high, low] = ((body.len() + cipher.tag_len()) as u16).to_be_bytes();
        let header = [APPLICATION_DATA, 3, 3, high, low];
        let nonce = Nonce::try_assume_unique_for_key(&nonce).unwrap();
        key.seal_in_place_append_tag(nonce, Aad::from(header), &mut body).unwrap();
        [&header[..], &body].concat()
    }

    fn expand(&self, label: &str, len: usize) -> Vec<u8> {
        struct Len(usize);
        impl KeyType for Len {
            fn len(&self) -> usize {
                self.0
            }
        }
        let info = [&[0, len as u8, 6 + label.len() as u8][..], b"tls13 ", label.as_bytes(), &[0]];
        let mut output = vec![0; len];
        Prk::new_less_safe(self.suite.2, &self.secret)
            .expand(&info, Len(len))
            .unwrap()
            .fill(&mut output)
            .unwrap();
        output
    }
}
