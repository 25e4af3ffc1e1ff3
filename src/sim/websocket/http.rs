//! Just enough HTTP/1.1: `GET` requests in, JSON replies out.

use std::collections::VecDeque;
use std::fmt::Display;

use percent_encoding::percent_decode_str;
use tungstenite::http::StatusCode;

/// Venues' front ends give up at about this size.
const MAX_HEAD_BYTES: usize = 16 << 10;

pub struct Request {
    /// Percent-decoded, like the query's values.
    pub path: String,
    query: Vec<(String, String)>,
    headers: Vec<(String, String)>,
}

impl Request {
    /// Takes one request off the front of `bytes`, if all of it is there.
    pub fn take(bytes: &mut VecDeque<u8>) -> Result<Option<Self>, String> {
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut head = httparse::Request::new(&mut headers);
        let available = bytes.len().min(MAX_HEAD_BYTES);
        let length = match head.parse(&bytes.make_contiguous()[..available]).map_err(|e| e.to_string())? {
            httparse::Status::Complete(length) => length,
            httparse::Status::Partial if available < MAX_HEAD_BYTES => return Ok(None),
            httparse::Status::Partial => return Err(format!("a head of over {MAX_HEAD_BYTES} bytes")),
        };
        let target = head.path.unwrap_or_default();
        if head.method != Some("GET") || !target.is_ascii() {
            return Err("not a GET request for a percent-encoded target".to_owned());
        }
        let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let pairs = query.split('&').filter_map(|pair| pair.split_once('='));
        let header =
            |h: &httparse::Header| (h.name.to_owned(), String::from_utf8_lossy(h.value).into_owned());
        let request = Self {
            path: decode(path),
            query: pairs.map(|(name, value)| (name.to_owned(), decode(value))).collect(),
            headers: head.headers.iter().map(header).collect(),
        };
        bytes.drain(..length);
        Ok(Some(request))
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.query.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }
}

pub struct Response {
    status: u16,
    headers: String,
    body: String,
}

impl Response {
    pub fn new(status: u16, body: impl Into<String>) -> Self {
        Self { status, headers: String::new(), body: body.into() }
    }

    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.headers += &format!("{name}: {value}\r\n");
        self
    }

    pub fn into_bytes(mut self) -> Vec<u8> {
        if self.status != 101 {
            let kind = if self.body.starts_with('{') { "application/json" } else { "text/plain" };
            let length = self.body.len();
            self = self.with("Content-Type", kind).with("Content-Length", length);
        }
        let Self { status, headers, body } = self;
        let reason = StatusCode::from_u16(status).ok().and_then(|code| code.canonical_reason());
        format!("HTTP/1.1 {status} {}\r\n{headers}\r\n{body}", reason.unwrap_or_default()).into_bytes()
    }
}
