//! The HTTPS client.

use std::io::Read;
use std::time::Duration;

use spinfeed::internals::net::{HttpClient, HttpError, HttpResponse};

use crate::model::peer::LOCALHOST;
use crate::server::{PATIENCE, Server, bad_identities, read_request, send};

const LIMIT_BYTES: usize = 100;

fn url(port: u16) -> String {
    format!("https://127.0.0.1:{port}/api/v3/depth")
}

fn get(head: &str, body: &[u8]) -> Result<HttpResponse, HttpError> {
    let reply =
        [format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n", body.len()).as_bytes(), body].concat();
    let server = Server::replying(&LOCALHOST, |_| reply);
    HttpClient::new(&LOCALHOST.trust()).get(&url(server.port), PATIENCE, LIMIT_BYTES)
}

#[test]
fn any_status_is_a_reply_and_a_redirect_is_not_followed() {
    let reply = get("418 Banned\r\nX-MBX-USED-WEIGHT-1M: 6001", b"{}").unwrap();
    assert_eq!((reply.status, &reply.body[..]), (418, &b"{}"[..]));
    assert_eq!(reply.header("x-mbx-used-weight-1m"), Some("6001"));
    assert_eq!(get("302 Found\r\nLocation: /elsewhere", b"").unwrap().status, 302);
}

#[test]
fn a_refusal_counts_even_if_its_body_is_cut_short_or_too_long() {
    let cut_short = |status: u16| {
        let server = Server::start(&LOCALHOST, move |mut tls| {
            read_request(&mut tls);
            let reply = format!("HTTP/1.1 {status} X\r\nRetry-After: 120\r\nContent-Length: 50\r\n\r\n{{");
            send(&mut tls, reply.as_bytes());
        });
        HttpClient::new(&LOCALHOST.trust()).get(&url(server.port), PATIENCE, LIMIT_BYTES)
    };
    assert!(matches!(cut_short(200), Err(HttpError::Transport(_))));
    for reply in [cut_short(429), get("429 X\r\nRetry-After: 120", &[0; 2 * LIMIT_BYTES])] {
        let reply = reply.unwrap();
        assert_eq!((reply.status, reply.retry_after), (429, Some(Duration::from_secs(120))));
        assert!(reply.body.len() <= LIMIT_BYTES);
    }
}

#[test]
fn retry_after_is_seconds_or_a_date() {
    let cases = [
        ("120", Some(120)),
        ("99999999999999999999999", Some(u64::from(u32::MAX))),
        ("Sun, 06 Nov 1994 08:49:37 GMT", Some(0)),
        ("Thu, 31 Dec 9998 00:00:00 GMT", Some(u64::from(u32::MAX))),
        ("soon", None),
        ("-5", None),
    ];
    for (value, seconds) in cases {
        let reply = get(&format!("429 Slow\r\nRetry-After: {value}"), b"").unwrap();
        assert_eq!(reply.retry_after, seconds.map(Duration::from_secs), "{value}");
    }
}

#[test]
fn the_limit_counts_the_body_once_decompressed() {
    // A thousand zeros.
    let gzip = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x02\x03\x63\x60\x18\x05\xa3\x60\x14\x0c\x77\x00\x00\x80\x17\x0b\x06\xe8\x03\x00\x00";
    assert!(gzip.len() < LIMIT_BYTES);
    assert_eq!(get("200 OK", &[0; LIMIT_BYTES]).unwrap().body.len(), LIMIT_BYTES);
    assert!(matches!(get("200 OK", &[0; LIMIT_BYTES + 1]), Err(HttpError::TooLarge(LIMIT_BYTES))));
    assert!(matches!(get("200 OK\r\nContent-Encoding: gzip", gzip), Err(HttpError::TooLarge(LIMIT_BYTES))));
}

#[test]
fn certificates_are_verified_and_plain_http_is_refused() {
    for (trust, identity, why) in bad_identities() {
        let server = Server::replying(&identity, |_| Vec::new());
        let error = HttpClient::new(&trust).get(&url(server.port), PATIENCE, LIMIT_BYTES).unwrap_err();
        assert!(error.is_permanent() && error.to_string().contains(why), "{error}");
    }
    let error =
        HttpClient::new(&LOCALHOST.trust()).get("http://127.0.0.1:1/", PATIENCE, LIMIT_BYTES).unwrap_err();
    assert!(matches!(error, HttpError::Url(_)), "{error}");
}

#[test]
fn a_silent_server_times_out() {
    let server = Server::start(&LOCALHOST, |mut tls| drop(tls.read_to_end(&mut Vec::new())));
    let reply =
        HttpClient::new(&LOCALHOST.trust()).get(&url(server.port), Duration::from_millis(300), LIMIT_BYTES);
    assert!(matches!(reply, Err(HttpError::Timeout(_))), "{reply:?}");
}
