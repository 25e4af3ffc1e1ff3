//! Opening a WebSocket: verification, refusals, deadlines and the secrecy of the key.

use std::io::{Read, Write};
use std::sync::Mutex;
use std::time::Duration;

use spinfeed::internals::net::{ConnectError, Connector, StreamOptions, TlsMode, Trust};

use crate::model::peer::{LOCALHOST, acceptance};
use crate::server::{KEY, PATIENCE, Server, bad_identities, read_request, send};

fn refusal_of(reply: impl FnOnce(&str) -> String + Send + 'static) -> ConnectError {
    Server::replying(&LOCALHOST, |request| reply(request).into())
        .connect(StreamOptions::default())
        .unwrap_err()
}

fn connector() -> Connector {
    Connector::new(&LOCALHOST.trust(), StreamOptions::default())
}

#[test]
fn the_request_carries_the_path_the_key_and_the_server_name() {
    let server = Server::start(&LOCALHOST, |mut tls| {
        let request = read_request(&mut tls);
        send(&mut tls, acceptance(&request).as_bytes());
        (request, tls.conn.server_name().map(String::from))
    });
    let url = format!("wss://localhost:{}/stream?streams=a@trade", server.port);
    connector().connect(&url, &[("X-MBX-APIKEY", KEY)], PATIENCE).unwrap();
    let (request, server_name) = server.join();
    assert!(request.starts_with("GET /stream?streams=a@trade HTTP/1.1\r\n"), "{request}");
    assert!(request.contains(&format!("\r\nX-MBX-APIKEY: {KEY}\r\n")), "{request}");
    assert_eq!(server_name.as_deref(), Some("localhost"));
}

#[test]
fn a_server_with_a_bad_certificate_never_sees_the_key() {
    for (trust, identity, why) in bad_identities() {
        for tls in [TlsMode::InPlace, TlsMode::Rustls] {
            let server = Server::replying(&identity, |request| acceptance(request).into());
            let connector = Connector::new(&trust, StreamOptions { tls, ..StreamOptions::default() });
            let url = format!("wss://127.0.0.1:{}/", server.port);
            let error = connector.connect(&url, &[("X-MBX-APIKEY", KEY)], PATIENCE).unwrap_err();
            let text = error.to_string();
            assert!(error.is_permanent() && text.contains(why) && text.contains("ca_file"), "{text}");
            assert_eq!(server.join(), "");
        }
    }
}

#[test]
fn a_refusal_gives_its_status_wait_and_body() {
    let bodies = [
        "Content-Length: 10\r\n\r\nslow\x1bdown\n",
        "Transfer-Encoding: chunked\r\n\r\n5\r\nslow \r\n4\r\ndown\r\n0\r\n\r\n",
    ];
    for rest in bodies {
        let error = refusal_of(move |_| format!("HTTP/1.1 429 Too Many\r\nRetry-After: 7\r\n{rest}"));
        assert_eq!(error.to_string(), "the server refused the WebSocket upgrade with HTTP 429: slow down");
        assert!(
            matches!(error, ConnectError::Refused { retry_after: Some(wait), .. } if wait.as_secs() == 7)
        );
    }
}

#[test]
fn a_refusal_that_is_cut_short_or_endless_keeps_its_status() {
    let cut = Server::start(&LOCALHOST, |mut tls| {
        read_request(&mut tls);
        send(&mut tls, b"HTTP/1.1 451 \r\nContent-Length: 99\r\n\r\nregion");
    });
    let error = cut.connect(StreamOptions::default()).unwrap_err();
    assert!(matches!(&error, ConnectError::Refused { status: 451, body, .. } if body == "region"), "{error}");
    let error = refusal_of(|_| format!("HTTP/1.1 403 No\r\n\r\n{}", "x".repeat(100_000)));
    assert!(matches!(error, ConnectError::Refused { status: 403, body, .. } if body.len() == 1024));
}

#[test]
fn an_acceptance_must_be_a_true_one() {
    let cases = [
        ("Accept: ", "Accept: x", "Sec-WebSocket-Accept"),
        ("Upgrade: websocket", "Upgrade: h2c", "lacks"),
        ("\r\n\r\n", "\r\nSec-WebSocket-Extensions: permessage-deflate\r\n\r\n", "not offered"),
        ("HTTP/1.1", "SSH-2.0", "not HTTP"),
    ];
    for (from, to, complaint) in cases {
        let error = refusal_of(move |request| acceptance(request).replace(from, to)).to_string();
        assert!(error.contains(complaint), "{error}");
    }
    let error = refusal_of(|_| format!("HTTP/1.1 101 OK\r\nX: {}", "x".repeat(100_000))).to_string();
    assert!(error.contains("too long"), "{error}");
}

#[test]
fn one_deadline_holds_against_silence_and_against_a_trickle() {
    let silent = Server::start(&LOCALHOST, |mut tls| drop(tls.sock.read_to_end(&mut Vec::new())));
    let trickling = Server::start(&LOCALHOST, |mut tls| {
        let record = [22, 3, 3, 0x40, 0].into_iter().chain([0; 0x4000]);
        let _client_left = record.into_iter().try_for_each(|byte| {
            std::thread::sleep(Duration::from_millis(5));
            tls.sock.write_all(&[byte])
        });
    });
    for server in [silent, trickling] {
        let url = format!("wss://127.0.0.1:{}/", server.port);
        let error = connector().connect(&url, &[], Duration::from_millis(500)).unwrap_err();
        assert_eq!(error.to_string(), "timed out during the TLS handshake");
    }
}

#[test]
fn an_unusable_url_or_header_is_refused_before_connecting() {
    let cases = [
        ("ws://127.0.0.1:1/", KEY.into(), "must start with wss://"),
        ("wss://127.0.0.1:99999/", KEY.into(), "port"),
        ("wss://127.0.0.1:1/a b", KEY.into(), "cannot use the URL"),
        ("wss://127.0.0.1:1/", format!("{KEY}\r\nInjected: 1"), "HTTP forbids"),
    ];
    for (url, key, complaint) in cases {
        let error = connector().connect(url, &[("X-MBX-APIKEY", &key)], PATIENCE).unwrap_err();
        let text = format!("{error} {error:?}");
        assert!(error.is_permanent() && text.contains(complaint) && !text.contains(KEY), "{text}");
    }
}

#[test]
fn the_key_is_in_no_error_and_no_log_even_when_the_server_echoes_it() {
    struct Everything(Mutex<String>);
    impl log::Log for Everything {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }
        fn log(&self, record: &log::Record<'_>) {
            if record.target().starts_with("spinfeed") || record.target().contains("handshake") {
                *self.0.lock().unwrap() += &record.args().to_string();
            }
        }
        fn flush(&self) {}
    }
    static LOG: Everything = Everything(Mutex::new(String::new()));
    log::set_logger(&LOG).unwrap();
    log::set_max_level(log::LevelFilter::Trace);

    let error = refusal_of(|request| {
        format!("HTTP/1.1 400 Bad\r\nContent-Length: {}\r\n\r\n{request}", request.len())
    });
    let stream = Server::accepting(drop).connect(StreamOptions::default()).unwrap();
    log::set_max_level(log::LevelFilter::Off);
    let shown = format!("{error} {error:?} {stream:?} {}", LOG.0.lock().unwrap());
    assert!(shown.contains("X-MBX-APIKEY: [hidden]") && shown.contains("Request: "), "{shown}");
    assert!(!shown.contains(KEY), "{shown}");
}

#[test]
fn a_ca_file_is_trusted_as_people_save_it_and_refused_with_a_reason() {
    let directory = tempfile::tempdir().unwrap();
    let load = |contents: &[u8]| {
        let path = directory.path().join("ca.pem");
        std::fs::write(&path, contents).unwrap();
        Trust::load(Some(&path))
    };
    let saved = format!("\u{feff}{}", LOCALHOST.certificate.pem().replace('\n', "\r\n"));
    let server = Server::accepting(drop);
    let connector = Connector::new(&load(saved.as_bytes()).unwrap(), StreamOptions::default());
    connector.connect(&format!("wss://127.0.0.1:{}/", server.port), &[], PATIENCE).unwrap();

    let not_a_certificate = b"-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    for (contents, complaint) in
        [(&LOCALHOST.root()[..], "-inform der"), (not_a_certificate, "certificate 1")]
    {
        let error = load(contents).err().unwrap().to_string();
        assert!(error.contains("ca.pem") && error.contains(complaint), "{error}");
    }
}
