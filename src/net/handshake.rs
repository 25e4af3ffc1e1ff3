//! The TLS handshake and the WebSocket upgrade, over a blocking transport.
//!
//! Reads take exactly one record, so that the keys change hands on a record boundary and whatever
//! follows the upgrade stays in the socket.

use std::io::{Read, Write};
use std::sync::Arc;

use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tungstenite::client::IntoClientRequest;
use tungstenite::handshake::client::generate_request;
use tungstenite::handshake::derive_accept_key;
use tungstenite::http::{HeaderName, HeaderValue, Uri};

use super::buffer::Buffer;
use super::http::parse_retry_after;
use super::session::SEND_QUEUE_BYTES;
use super::tls::{self, Negotiated, RustlsConnection, Tls};
use super::{ConnectError, Session, StreamOptions};

const MAX_HEAD_BYTES: usize = 64 << 10;
const MAX_HEADERS: usize = 128;
/// How much of a refusal's body is read, and how much of that is reported.
const MAX_BODY_BYTES: usize = 16 << 10;
const REPORTED_BODY_CHARS: usize = 1024;

/// An upgrade request. Not `Debug`: its headers may be secret.
pub struct Upgrade<'a> {
    pub host: String,
    pub port: u16,
    server_name: ServerName<'static>,
    request: Vec<u8>,
    accept_key: String,
    headers: &'a [(&'a str, &'a str)],
}

/// Runs both handshakes.
pub fn establish(
    transport: impl Read + Write,
    config: &Arc<ClientConfig>,
    upgrade: &Upgrade<'_>,
    options: &StreamOptions,
) -> Result<(Session, Negotiated), ConnectError> {
    let outbox = Buffer::new(SEND_QUEUE_BYTES);
    let mut handshake = HandshakeIo { transport, outbox, record: Vec::new(), step: "the TLS handshake" };
    let mut connection =
        RustlsConnection::start(config.clone(), upgrade.server_name.clone(), &mut handshake.outbox)?;
    while connection.is_handshaking() {
        handshake.exchange()?;
        connection.process(&handshake.record, &mut handshake.outbox)?;
    }
    let (mut tls, negotiated) = Tls::new(connection, options.tls)?;

    handshake.step = "the WebSocket upgrade";
    tls.seal(&upgrade.request, &mut handshake.outbox)?;
    let early_frames = upgrade.read_reply(|reply| {
        handshake.exchange()?;
        reply.extend_from_slice(tls.open(&mut handshake.record, &mut handshake.outbox)?);
        Ok(())
    })?;
    Ok((Session::new(tls, handshake.outbox, early_frames, options.max_message_bytes), negotiated))
}

impl<'a> Upgrade<'a> {
    pub fn new(url: &str, headers: &'a [(&'a str, &'a str)]) -> Result<Self, ConnectError> {
        let invalid =
            |why: &dyn std::fmt::Display| ConnectError::Request(format!("cannot use the URL {url:?}: {why}"));
        let uri: Uri = url.parse().map_err(|error| invalid(&error))?;
        let (Some("wss"), Some(authority)) = (uri.scheme_str(), uri.authority()) else {
            return Err(invalid(
                &"it must start with wss://, since connections are always encrypted and verified",
            ));
        };
        let port = match authority.port_u16() {
            Some(port) => port,
            None if authority.as_str().ends_with(authority.host()) => 443,
            None => return Err(invalid(&"the port must be a number up to 65535")),
        };
        let host = authority.host().trim_matches(['[', ']']).to_owned();
        let server_name = ServerName::try_from(host.clone()).map_err(|error| invalid(&error))?;
        let (mut request, key) =
            uri.into_client_request().and_then(generate_request).map_err(|error| invalid(&error))?;

        // Added after tungstenite has built the request, because it logs the whole request at trace level.
        request.truncate(request.len() - "\r\n".len());
        for (name, value) in headers {
            if HeaderName::try_from(*name).is_err() || HeaderValue::try_from(*value).is_err() {
                return Err(ConnectError::Request(format!(
                    "the header {name:?} has a character that HTTP forbids"
                )));
            }
            request.extend_from_slice(format!("{name}: {value}\r\n").as_bytes());
        }
        request.extend_from_slice(b"\r\n");
        Ok(Self { host, port, server_name, request, accept_key: derive_accept_key(key.as_bytes()), headers })
    }

    /// Returns the bytes that followed an acceptance. `read_more` appends one record's data.
    fn read_reply(
        &self,
        mut read_more: impl FnMut(&mut Vec<u8>) -> Result<(), ConnectError>,
    ) -> Result<Vec<u8>, ConnectError> {
        let mut reply = Vec::new();
        let head = loop {
            read_more(&mut reply)?;
            match ResponseHead::parse(&reply)? {
                Some(head) => break head,
                None if reply.len() > MAX_HEAD_BYTES => {
                    return Err(ConnectError::Reply("its headers are too long"));
                }
                None => {}
            }
        };
        let mut rest = reply.split_off(head.len);
        if head.status == 101 {
            return head.verify(&self.accept_key).map(|()| rest).map_err(ConnectError::Reply);
        }
        // The status matters most, so a body that is cut short must not hide it.
        while rest.len() < MAX_BODY_BYTES && !head.body(&rest).1 && read_more(&mut rest).is_ok() {}
        Err(ConnectError::Refused {
            status: head.status,
            retry_after: head.header("retry-after").and_then(parse_retry_after),
            body: self.printable(&head.body(&rest).0),
        })
    }

    fn printable(&self, body: &[u8]) -> String {
        let secrets = self.headers.iter().map(|(_, value)| *value).filter(|value| !value.is_empty());
        let text = String::from_utf8_lossy(body).into_owned();
        let text = secrets.fold(text, |text, secret| text.replace(secret, "[hidden]"));
        text.trim().chars().take(REPORTED_BODY_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
    }
}

struct HandshakeIo<T> {
    transport: T,
    outbox: Buffer,
    record: Vec<u8>,
    step: &'static str,
}

impl<T: Read + Write> HandshakeIo<T> {
    /// Writes all that is queued, then reads one record.
    fn exchange(&mut self) -> Result<(), ConnectError> {
        let lost = |cause| ConnectError::from_io(self.step, cause);
        let queued = self.outbox.filled().len();
        self.transport.write_all(self.outbox.filled()).map_err(lost)?;
        self.outbox.consume(queued);

        let mut header = [0; tls::HEADER_BYTES];
        self.transport.read_exact(&mut header).map_err(lost)?;
        self.record.resize(tls::record_len(&header)?, 0);
        self.record[..header.len()].copy_from_slice(&header);
        self.transport.read_exact(&mut self.record[header.len()..]).map_err(lost)
    }
}

/// The status line and headers of a reply.
struct ResponseHead {
    len: usize,
    status: u16,
    headers: Vec<(String, String)>,
}

impl ResponseHead {
    fn parse(bytes: &[u8]) -> Result<Option<Self>, ConnectError> {
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut reply = httparse::Response::new(&mut headers);
        let parsed = reply.parse(bytes).map_err(|_| ConnectError::Reply("it is not HTTP/1.1"))?;
        let (httparse::Status::Complete(len), Some(status)) = (parsed, reply.code) else { return Ok(None) };
        let owned = |header: &httparse::Header<'_>| {
            (header.name.into(), String::from_utf8_lossy(header.value).into())
        };
        Ok(Some(Self { len, status, headers: reply.headers.iter().map(owned).collect() }))
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
    }

    fn lists(&self, name: &str, token: &str) -> bool {
        self.header(name)
            .is_some_and(|list| list.split(',').any(|item| item.trim().eq_ignore_ascii_case(token)))
    }

    /// The client's checks of RFC 6455, section 4.1.
    fn verify(&self, accept_key: &str) -> Result<(), &'static str> {
        if !self.lists("upgrade", "websocket") || !self.lists("connection", "upgrade") {
            return Err("it lacks `Upgrade: websocket` or `Connection: Upgrade`");
        }
        if self.header("sec-websocket-accept") != Some(accept_key) {
            return Err("its Sec-WebSocket-Accept does not match the request");
        }
        let selects = |name| self.header(name).is_some_and(|value| !value.is_empty());
        if selects("sec-websocket-extensions") || selects("sec-websocket-protocol") {
            return Err("it selects an extension or subprotocol that was not offered");
        }
        Ok(())
    }

    /// The body within the bytes that followed the head, and whether that is all of it.
    fn body(&self, mut bytes: &[u8]) -> (Vec<u8>, bool) {
        if !self.lists("transfer-encoding", "chunked") {
            let len = self.header("content-length").and_then(|len| len.parse().ok()).unwrap_or(usize::MAX);
            return (bytes[..len.min(bytes.len())].to_vec(), bytes.len() >= len);
        }
        let mut body = Vec::new();
        while let Ok(httparse::Status::Complete((start, len))) = httparse::parse_chunk_size(bytes) {
            if len == 0 {
                return (body, true);
            }
            let end = start + len.min((bytes.len() - start) as u64) as usize;
            body.extend_from_slice(&bytes[start..end]);
            bytes = bytes.get(end + "\r\n".len()..).unwrap_or_default();
        }
        (body, false)
    }
}
