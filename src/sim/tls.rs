//! The server's side of TLS on loopback: a throwaway certificate authority and a non-blocking socket.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Shutdown};
use std::sync::Arc;

use mio::net::TcpStream;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, KeyUsagePurpose};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use rustls::{ServerConfig, ServerConnection};

/// A certificate for `localhost` and `127.0.0.1`. Its authority's key is gone once it is signed, so trusting the
/// authority trusts nothing else.
pub struct Identity {
    /// The authority's certificate, for the client's CA file.
    pub ca_pem: String,
    certificate: CertificateDer<'static>,
    key: PrivatePkcs8KeyDer<'static>,
}

impl Identity {
    /// Makes new keys and certificates.
    pub fn generate() -> anyhow::Result<Self> {
        Self::generate_for(Ipv4Addr::LOCALHOST.into())
    }

    /// The same, with this address in place of `127.0.0.1`.
    pub fn generate_for(address: IpAddr) -> anyhow::Result<Self> {
        let mut authority = CertificateParams::default();
        authority.distinguished_name.push(DnType::CommonName, "spinfeed simulator CA");
        authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;

        let mut server = CertificateParams::new(["localhost".to_owned(), address.to_string()])?;
        server.distinguished_name.push(DnType::CommonName, "spinfeed simulator");
        server.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        let certificate = server.signed_by(&key, &authority)?.der().clone();
        Ok(Self { ca_pem: authority.pem(), certificate, key: key.serialize_der().into() })
    }

    /// A server that speaks only TLS 1.3, or only TLS 1.2.
    pub fn server_config(&self, tls12: bool) -> Result<ServerConfig, rustls::Error> {
        let version = if tls12 { &rustls::version::TLS12 } else { &rustls::version::TLS13 };
        ServerConfig::builder_with_provider(crate::net::crypto_provider())
            .with_protocol_versions(&[version])?
            .with_no_client_auth()
            .with_single_cert(vec![self.certificate.clone()], self.key.clone_key().into())
    }
}

/// Plain bytes between a socket and a state machine.
#[derive(Default)]
pub(super) struct Pipe {
    pub inbound: VecDeque<u8>,
    pub outbound: Vec<u8>,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.inbound.is_empty() { Err(ErrorKind::WouldBlock.into()) } else { self.inbound.read(buffer) }
    }
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.outbound.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// An accepted connection. Any error, the peer's end included, means that it is over.
pub(super) struct TlsSocket {
    /// Set on a readiness event; cleared once the socket runs dry.
    pub readable: bool,
    tcp: TcpStream,
    tls: ServerConnection,
}

impl TlsSocket {
    /// Reading pauses while this much waits for the state machine.
    const INBOUND_BYTES: usize = 64 << 10;

    pub fn new(tcp: TcpStream, config: Arc<ServerConfig>) -> io::Result<Self> {
        tcp.set_nodelay(true)?;
        Ok(Self { readable: true, tcp, tls: ServerConnection::new(config).map_err(io::Error::other)? })
    }

    pub fn receive(&mut self, pipe: &mut Pipe) -> io::Result<()> {
        while self.readable && pipe.inbound.len() < Self::INBOUND_BYTES {
            match self.tls.read_tls(&mut self.tcp) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
                Err(error) => return Err(error),
            }
            let state = self.tls.process_new_packets().map_err(io::Error::other)?;
            let mut plain = self.tls.reader().take(state.plaintext_bytes_to_read() as u64);
            io::copy(&mut plain, &mut pipe.inbound)?;
        }
        Ok(())
    }

    /// Sends what the socket will take. With `last`, ends the stream after the final byte.
    pub fn send(&mut self, pipe: &mut Pipe, last: bool) -> io::Result<()> {
        loop {
            let taken = self.tls.writer().write(&pipe.outbound)?;
            pipe.outbound.drain(..taken);
            let ending = last && pipe.outbound.is_empty();
            if ending {
                self.tls.send_close_notify();
            }
            if !self.tls.wants_write() {
                return if ending { self.tcp.shutdown(Shutdown::Write) } else { Ok(()) };
            }
            match self.tls.write_tls(&mut self.tcp) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                other => other?,
            };
        }
    }
}
