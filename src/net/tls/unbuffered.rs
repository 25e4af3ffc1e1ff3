//! Records through rustls: every handshake, TLS 1.2, and [`TlsMode::Rustls`](super::TlsMode::Rustls).

use std::sync::Arc;

use rustls::client::{ClientConnectionData, UnbufferedClientConnection};
use rustls::pki_types::ServerName;
use rustls::unbuffered::{ConnectionState, EncryptError, UnbufferedStatus, WriteTraffic};
use rustls::{ClientConfig, Error, ProtocolVersion};

use super::InPlace;
use crate::net::StreamError;
use crate::net::buffer::Buffer;

/// Bounds a handshake message together with the overhead of the records that carry it.
const MAX_UNFINISHED_BYTES: usize = 256 << 10;

type Writer<'a> = WriteTraffic<'a, ClientConnectionData>;

/// A rustls connection that is handed one whole record at a time.
pub struct RustlsConnection {
    connection: UnbufferedClientConnection,
    /// The records of a handshake message that is not yet whole, which rustls leaves with us.
    incoming: Vec<u8>,
    plaintext: Vec<u8>,
    peer_closed: bool,
}

impl RustlsConnection {
    /// Starts a handshake, and queues the client's hello.
    pub fn start(
        config: Arc<ClientConfig>,
        name: ServerName<'static>,
        outbox: &mut Buffer,
    ) -> Result<Self, Error> {
        let connection = UnbufferedClientConnection::new(config, name)?;
        let mut tls = Self { connection, incoming: Vec::new(), plaintext: Vec::new(), peer_closed: false };
        tls.run(outbox, |_, _| Ok(0))?;
        Ok(tls)
    }

    pub fn is_handshaking(&self) -> bool {
        self.connection.is_handshaking()
    }

    /// Takes a record and queues any reply, keeping the detail of rustls's errors.
    pub fn process(&mut self, record: &[u8], outbox: &mut Buffer) -> Result<(), Error> {
        if self.incoming.len() + record.len() > MAX_UNFINISHED_BYTES {
            return Err(Error::PeerSentOversizedRecord);
        }
        self.incoming.extend_from_slice(record);
        self.plaintext.clear();
        self.run(outbox, |_, _| Ok(0))
    }

    pub fn is_tls13(&self) -> bool {
        self.connection.protocol_version() == Some(ProtocolVersion::TLSv1_3)
    }

    pub fn cipher_suite(&self) -> Option<rustls::CipherSuite> {
        self.connection.negotiated_cipher_suite().map(|suite| suite.suite())
    }

    /// Hands the keys of a finished TLS 1.3 handshake to our own record layer.
    pub fn into_in_place(self) -> Result<InPlace, Error> {
        let (secrets, kernel) = self.connection.dangerous_into_kernel_connection()?;
        InPlace::new(secrets, kernel)
    }

    #[inline(never)]
    pub fn open(&mut self, record: &[u8], outbox: &mut Buffer) -> Result<&[u8], StreamError> {
        self.process(record, outbox)?;
        if self.peer_closed { Err(StreamError::CloseNotify) } else { Ok(&self.plaintext) }
    }

    pub fn seal(&mut self, plaintext: &[u8], outbox: &mut Buffer) -> Result<(), StreamError> {
        Ok(self.run(outbox, |writer, space| writer.encrypt(plaintext, space))?)
    }

    pub fn close(&mut self, outbox: &mut Buffer) -> Result<(), StreamError> {
        Ok(self.run(outbox, |writer, space| writer.queue_close_notify(space))?)
    }

    /// Runs rustls until it needs more input, then lets `write` add to the outbox.
    fn run(
        &mut self,
        outbox: &mut Buffer,
        mut write: impl FnMut(&mut Writer<'_>, &mut [u8]) -> Result<usize, EncryptError>,
    ) -> Result<(), Error> {
        loop {
            let UnbufferedStatus { discard, state } = self.connection.process_tls_records(&mut self.incoming);
            let (mut written, mut is_idle) = (0, false);
            match state? {
                ConnectionState::ReadTraffic(mut traffic) => {
                    while let Some(record) = traffic.next_record() {
                        self.plaintext.extend_from_slice(record?.payload);
                    }
                }
                ConnectionState::EncodeTlsData(mut data) => {
                    written = data.encode(outbox.spare()).map_err(|_| Error::EncryptError)?;
                }
                ConnectionState::TransmitTlsData(data) => data.done(),
                ConnectionState::PeerClosed => self.peer_closed = true,
                ConnectionState::WriteTraffic(mut writer) => {
                    written = write(&mut writer, outbox.spare()).map_err(|_| Error::EncryptError)?;
                    is_idle = true;
                }
                _ => is_idle = true,
            }
            outbox.advance(written);
            self.incoming.drain(..discard);
            if is_idle {
                return Ok(());
            }
        }
    }
}
