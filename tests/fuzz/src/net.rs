//! WebSocket frames, TLS records and the reply to an upgrade.

use rustls::{Error, PeerMisbehaved};
use spinfeed::internals::net::xdp::frame::{self, Datagram};
use spinfeed::internals::net::{Connector, StreamOptions, TlsMode};

use crate::model::messages::*;
use crate::model::peer::{LOCALHOST, MAX_MESSAGE_BYTES, Peer, acceptance, receive};
use crate::model::records::*;
use crate::{Target, join, parts};

/// Each part is one read. tungstenite must find the same messages.
pub const FRAMES: Target = Target {
    name: "frames",
    run: |input| assert_agrees_with_tungstenite(&Vec::from_iter(parts(input)), 300),
    seeds: || vec![join(frames()), frames().concat(), join(frames().concat().chunks(3).map(Vec::from))],
};

/// A byte that picks the suite and the size of reads, and then a server's script. rustls must find the same data.
pub const TLS: Target = Target { name: "tls", run: compare_with_rustls, seeds: tls_seeds };

/// One frame as AF_XDP delivers it. A payload must be the bytes that UDP's length gives, behind headers and tags.
pub const ETHERNET: Target = Target {
    name: "ethernet",
    run: |input| {
        let Ok(Datagram { payload, .. }) = frame::parse(input) else { return };
        let start = payload.as_ptr().addr() - input.as_ptr().addr();
        assert!([42, 46, 50].contains(&start));
        assert_eq!(usize::from(u16::from_be_bytes([input[start - 4], input[start - 3]])), 8 + payload.len());
    },
    seeds: || {
        let ip = b"\x08\0\x45\0\0\x1e\0\0\0\0\x01\x11\x08\xcc\xc0\0\x02\x01\xef\x01\0\x01\0\x09\x10\x7c\0\x0a\0\0hi";
        let frames = [[&[1; 12], &ip[..]].concat(), [&[1; 12], &b"\x81\0\0\x07"[..], ip].concat()];
        assert!(frames.iter().all(|seed| frame::parse(seed).is_ok()));
        frames.into()
    },
};

/// The whole reply, in which `@` stands for the valid acceptance's headers.
pub const UPGRADE: Target = Target {
    name: "upgrade",
    run: |input| {
        let input = input.to_vec();
        let peer = Peer::new(LOCALHOST.server_config(suites()[0].0)).replying(move |request| {
            input
                .split(|&byte| byte == b'@')
                .collect::<Vec<_>>()
                .join(acceptance(request).trim_end().as_bytes())
        });
        let options = StreamOptions { max_message_bytes: 300, ..StreamOptions::default() };
        match Connector::new(&LOCALHOST.trust(), options).establish(peer, "wss://localhost/") {
            Ok(mut session) => drop(session.received(0, &mut Transcript::default())),
            Err(error) => assert!(!error.to_string().contains(char::is_control)),
        }
    },
    seeds: || {
        let replies: [&[u8]; 3] = [
            b"@\r\nSec-WebSocket-Extensions: \r\n\r\n\x82\x01x",
            b"HTTP/1.1 429 No\r\nRetry-After: 7\r\nContent-Length: 4\r\n\r\nslow",
            b"HTTP/1.1 418 No\r\nRetry-After: Sun, 06 Nov 1994 08:49:37 GMT\r\n\
              Transfer-Encoding: chunked\r\n\r\n3\r\nban\r\n0\r\n\r\n",
        ];
        replies.map(Vec::from).into()
    },
};

const SEAL: u8 = 0;
const SEAL_THEN_NEXT_KEY: u8 = 1;
const RAW: u8 = 2;

fn frames() -> Vec<Vec<u8>> {
    vec![
        frame(FIN | BINARY, &[7; 66]),
        frame(FIN | BINARY, &[7; 130]),
        frame(TEXT, "币".as_bytes()),
        frame(FIN | PING, b"ping"),
        frame(FIN | CONTINUATION, b"end"),
        frame(FIN | CLOSE, b"\x03\xe8bye"),
    ]
}

fn compare_with_rustls(input: &[u8]) {
    let Some((&choice, input)) = input.split_first() else { return };
    let script: Vec<_> = parts(input)
        .flat_map(|part| match *part {
            [RAW, ref bytes @ ..] => vec![Step::Raw(bytes.into())],
            [SEAL_THEN_NEXT_KEY, ref inner @ ..] => vec![Step::Seal(inner.into()), Step::NextKey],
            [_, ref inner @ ..] => vec![Step::Seal(inner.into())],
            [] => vec![],
        })
        .collect();
    let suite = suites()[usize::from(choice % 3)];
    let (mut session, wire) = play_to_session(suite, TlsMode::InPlace, &script);
    let (ours, outcome) = receive(&mut session, wire.chunks(1 << (choice >> 4)));
    let (plaintext, their_outcome) = play_to_rustls(suite, &script);
    let (theirs, _) = parse([&plaintext[..]], MAX_MESSAGE_BYTES);

    // rustls also gives up on a server that is only wasteful.
    let rustls_lost_patience = matches!(
        their_outcome,
        Err(Error::PeerSentOversizedRecord
            | Error::PeerMisbehaved(
                PeerMisbehaved::TooManyEmptyFragments
                    | PeerMisbehaved::TooManyKeyUpdateRequests
                    | PeerMisbehaved::TooManyWarningAlertsReceived
            ))
    );
    if rustls_lost_patience && ours.starts_with(&theirs) {
        return;
    }
    // We may be the stricter, but only by ending the connection.
    assert!(theirs.starts_with(&ours), "we gave data that rustls refused: {their_outcome:?}");
    assert!(outcome.is_err() || ours == theirs, "we lost data silently");
}

fn tls_seeds() -> Vec<Vec<u8>> {
    let record = |step, content: &[u8], tail: &[u8]| [&[step], content, tail].concat();
    let mut script: Vec<_> =
        frames()[..5].iter().map(|frame| record(SEAL, frame, &[APPLICATION_DATA])).collect();
    script.extend([
        record(SEAL, &TICKET[..9], &[HANDSHAKE]),
        record(SEAL, &TICKET[9..], &[HANDSHAKE, 0, 0]),
        record(SEAL_THEN_NEXT_KEY, &KEY_UPDATE, &[HANDSHAKE]),
        record(SEAL, &[1, 90], &[ALERT]),
        record(SEAL, &frames()[0], &[APPLICATION_DATA, 0, 0, 0]),
        record(SEAL, &[1, 0], &[ALERT]),
        record(RAW, &[ALERT, 3, 3, 0, 2], &[1, 0]),
    ]);
    [0x00, 0x40, 0xe0, 0xe1, 0xe2].map(|choice| [vec![choice], join(script.clone())].concat()).into()
}
