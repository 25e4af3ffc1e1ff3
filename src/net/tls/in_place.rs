//! The TLS 1.3 record layer (RFC 8446, section 5), with keys from rustls and ciphers from ring.

use ring::aead::{self, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use rustls::client::ClientConnectionData;
use rustls::kernel::KernelConnection;
use rustls::{AlertDescription, ConnectionTrafficSecrets, Error, ExtractedSecrets};

use super::record::{ALERT, APPLICATION_DATA, HANDSHAKE, HEADER_BYTES, MAX_PLAINTEXT_BYTES};
use crate::net::StreamError;
use crate::net::buffer::Buffer;

/// The same in all three suites.
const TAG_BYTES: usize = 16;
/// The limit that rustls sets.
const MAX_HANDSHAKE_BYTES: usize = 0xffff;

const NEW_SESSION_TICKET: u8 = 4;
const KEY_UPDATE: u8 = 24;
const WARNING: u8 = 1;

/// Opens records where they lie and seals them straight into the outbox.
pub struct InPlace {
    rx: Direction,
    tx: Direction,
    /// How many records one key may seal.
    tx_record_limit: u64,
    /// The server asked for a new key, which is due before our next record.
    tx_update_requested: bool,
    /// The start of a handshake message that spans records.
    handshake: Vec<u8>,
    kernel: Box<KernelConnection<ClientConnectionData>>,
}

struct Direction {
    key: LessSafeKey,
    iv: [u8; NONCE_LEN],
    sequence: u64,
}

impl InPlace {
    pub fn new(
        secrets: ExtractedSecrets,
        kernel: KernelConnection<ClientConnectionData>,
    ) -> Result<Self, Error> {
        let suite = kernel.negotiated_cipher_suite().tls13().ok_or(Error::HandshakeNotComplete)?;
        Ok(Self {
            rx: Direction::new(secrets.rx)?,
            tx: Direction::new(secrets.tx)?,
            tx_record_limit: suite.common.confidentiality_limit,
            tx_update_requested: false,
            handshake: Vec::new(),
            kernel: Box::new(kernel),
        })
    }

    #[inline(always)]
    pub fn open<'a>(&mut self, record: &'a mut [u8]) -> Result<&'a [u8], StreamError> {
        let Some((header @ [APPLICATION_DATA, ..], body)) = record.split_first_chunk_mut::<HEADER_BYTES>()
        else {
            return Err(StreamError::Tls("unencrypted record after the handshake"));
        };
        if body.len() > MAX_PLAINTEXT_BYTES + 1 + TAG_BYTES {
            return Err(StreamError::Tls("oversized record"));
        }
        let nonce = self.rx.next_nonce()?;
        let inner: &[u8] = self
            .rx
            .key
            .open_in_place(nonce, Aad::from(header), body)
            .map_err(|_| StreamError::Authentication)?;
        match inner {
            [data @ .., APPLICATION_DATA] if self.handshake.is_empty() => Ok(data),
            _ => self.open_slow_path(inner),
        }
    }

    /// Seals at most [`MAX_PLAINTEXT_BYTES`] as one record.
    pub fn seal(&mut self, plaintext: &[u8], outbox: &mut Buffer) -> Result<(), StreamError> {
        self.update_tx_key_if_due(outbox)?;
        self.tx.seal(APPLICATION_DATA, plaintext, outbox)
    }

    pub fn close(&mut self, outbox: &mut Buffer) -> Result<(), StreamError> {
        self.update_tx_key_if_due(outbox)?;
        self.tx.seal(ALERT, &[WARNING, AlertDescription::CloseNotify.into()], outbox)
    }

    /// Anything but unpadded application data.
    #[cold]
    #[inline(never)]
    fn open_slow_path<'a>(&mut self, inner: &'a [u8]) -> Result<&'a [u8], StreamError> {
        let type_at =
            inner.iter().rposition(|&byte| byte != 0).ok_or(StreamError::Tls("record with no type"))?;
        match (inner[type_at], &inner[..type_at]) {
            (HANDSHAKE, fragment @ [_, ..]) => self.take_handshake(fragment).map(|()| &[][..]),
            _ if !self.handshake.is_empty() => Err(StreamError::Tls("record inside a handshake message")),
            (APPLICATION_DATA, data) => Ok(data),
            (ALERT, &[level, description]) => match AlertDescription::from(description) {
                AlertDescription::CloseNotify => Err(StreamError::CloseNotify),
                // Announces a `close_notify`, and is the one alert that is no error.
                AlertDescription::UserCanceled if level == WARNING => Ok(&[]),
                alert => Err(StreamError::Alert(alert)),
            },
            _ => Err(StreamError::Tls("malformed message")),
        }
    }

    fn take_handshake(&mut self, fragment: &[u8]) -> Result<(), StreamError> {
        self.handshake.extend_from_slice(fragment);
        let mut unread = self.handshake.as_slice();
        while let [kind, a, b, c, ref rest @ ..] = *unread {
            let len = u32::from_be_bytes([0, a, b, c]) as usize;
            if len > MAX_HANDSHAKE_BYTES {
                return Err(StreamError::Tls("oversized handshake message"));
            }
            let Some((body, rest)) = rest.split_at_checked(len) else { break };
            match (kind, body) {
                (NEW_SESSION_TICKET, _) => self.kernel.handle_new_session_ticket(body)?,
                // Whatever followed in this record would have been sealed with the old key.
                (KEY_UPDATE, &[request @ (0 | 1)]) if rest.is_empty() => {
                    self.rx = Direction::new(self.kernel.update_rx_secret()?)?;
                    self.tx_update_requested |= request == 1;
                }
                _ => return Err(StreamError::Tls("unexpected message")),
            }
            unread = rest;
        }
        self.handshake.drain(..self.handshake.len() - unread.len());
        Ok(())
    }

    fn update_tx_key_if_due(&mut self, outbox: &mut Buffer) -> Result<(), StreamError> {
        // The update itself is the old key's last record.
        if self.tx_update_requested || self.tx.sequence >= self.tx_record_limit - 1 {
            self.tx.seal(HANDSHAKE, &[KEY_UPDATE, 0, 0, 1, 0], outbox)?;
            self.tx = Direction::new(self.kernel.update_tx_secret()?)?;
            self.tx_update_requested = false;
        }
        Ok(())
    }
}

impl Direction {
    fn new((sequence, secrets): (u64, ConnectionTrafficSecrets)) -> Result<Self, Error> {
        let unusable = || Error::General("rustls gave keys for an unknown cipher".into());
        let (algorithm, key, iv) = match secrets {
            ConnectionTrafficSecrets::Aes128Gcm { key, iv } => (&aead::AES_128_GCM, key, iv),
            ConnectionTrafficSecrets::Aes256Gcm { key, iv } => (&aead::AES_256_GCM, key, iv),
            ConnectionTrafficSecrets::Chacha20Poly1305 { key, iv } => (&aead::CHACHA20_POLY1305, key, iv),
            _ => return Err(unusable()),
        };
        let key = LessSafeKey::new(UnboundKey::new(algorithm, key.as_ref()).map_err(|_| unusable())?);
        Ok(Self { key, iv: iv.as_ref().try_into().map_err(|_| unusable())?, sequence })
    }

    /// The IV with the sequence number folded into its last eight bytes. No number is used twice.
    #[inline(always)]
    fn next_nonce(&mut self) -> Result<Nonce, StreamError> {
        let [a, b, c, d, tail @ ..] = self.iv;
        let mut nonce = [a, b, c, d, 0, 0, 0, 0, 0, 0, 0, 0];
        nonce[4..].copy_from_slice(&(u64::from_be_bytes(tail) ^ self.sequence).to_be_bytes());
        self.sequence = self.sequence.checked_add(1).ok_or(StreamError::Tls("record numbers exhausted"))?;
        Ok(Nonce::assume_unique_for_key(nonce))
    }

    fn seal(&mut self, content_type: u8, content: &[u8], outbox: &mut Buffer) -> Result<(), StreamError> {
        let body_len = content.len() + 1 + TAG_BYTES;
        let record = outbox.spare().get_mut(..HEADER_BYTES + body_len).ok_or(StreamError::SendQueueFull)?;
        let (header, body) = record.split_at_mut(HEADER_BYTES);
        let (inner, tag_space) = body.split_at_mut(content.len() + 1);
        let [high, low] = (body_len as u16).to_be_bytes();
        header.copy_from_slice(&[APPLICATION_DATA, 3, 3, high, low]);
        inner[..content.len()].copy_from_slice(content);
        inner[content.len()] = content_type;
        let nonce = self.next_nonce()?;
        let tag = self.key.seal_in_place_separate_tag(nonce, Aad::from(header), inner);
        tag_space.copy_from_slice(tag.map_err(|_| Error::EncryptError)?.as_ref());
        outbox.advance(HEADER_BYTES + body_len);
        Ok(())
    }
}
