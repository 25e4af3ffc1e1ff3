//! The record layer, held against rustls.

use std::io::Write;

use fastrand::Rng;
use rustls::crypto::ring::cipher_suite;
use rustls::{AlertDescription, SupportedCipherSuite};
use spinfeed::internals::net::*;
use tungstenite::protocol::Role;

use crate::frames::{conversation, for_seeds, split};
use crate::model::messages::*;
use crate::model::peer::{LOCALHOST, Peer, receive};
use crate::model::records::*;

const MODES: [TlsMode; 2] = [TlsMode::InPlace, TlsMode::Rustls];
const FULL_RECORD: usize = 1 << 14;

fn all_suites() -> Vec<SupportedCipherSuite> {
    let tls12 = [
        cipher_suite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
        cipher_suite::TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
        cipher_suite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
    ];
    suites().iter().map(|suite| suite.0).chain(tls12).collect()
}

/// Runs `case` on a new connection for each suite of TLS 1.2 and 1.3, in each mode.
fn for_connections(case: impl Fn(Peer, Session, TlsMode)) {
    for (suite, mode) in all_suites().into_iter().flat_map(|suite| MODES.map(|mode| (suite, mode))) {
        let mut peer = Peer::new(LOCALHOST.server_config(suite));
        let session = peer.connect(mode);
        assert_eq!(peer.connection.negotiated_cipher_suite(), Some(suite));
        case(peer, session, mode);
    }
}

fn is_tls13(peer: &Peer) -> bool {
    peer.connection.protocol_version() == Some(rustls::ProtocolVersion::TLSv1_3)
}

fn flush(session: &mut Session, peer: &mut Peer) {
    let count = session.unsent().len();
    peer.write_all(session.unsent()).unwrap();
    session.sent(count);
}

fn heard_by(peer: &Peer) -> Vec<Message> {
    let (messages, refusal) = parse_with_tungstenite(&peer.plaintext, Role::Server, MAX_SEND_BYTES);
    assert!(refusal.is_none(), "{refusal:?}");
    messages
}

fn data(text: &str) -> Step {
    Step::record(APPLICATION_DATA, &frame(FIN | TEXT, text.as_bytes()), 0)
}

/// Carries `plaintext` in records of any size and padding, among tickets and key updates that are themselves cut up.
fn script_for(rng: &mut Rng, plaintext: &[u8]) -> Vec<Step> {
    let mut script = Vec::new();
    let padded = |rng: &mut Rng, content_type, content: &[u8]| {
        // rustls holds at most 64 KiB of records, padding included, while a handshake message is incomplete.
        let room = if content_type == HANDSHAKE { 200 } else { FULL_RECORD - content.len() };
        let padding = rng.choice([0, 0, 0, 0, 1, 200, room]).unwrap().min(room);
        Step::record(content_type, content, padding)
    };
    let mut rest = plaintext;
    while !rest.is_empty() {
        let len = rng.choice([0, 1, 70, 300, 5_000, FULL_RECORD]).unwrap().min(rest.len());
        script.push(padded(rng, APPLICATION_DATA, rest.split_off(..len).unwrap()));
        if rng.u8(..4) == 0 {
            let mut handshake = TICKET.repeat(rng.usize(..3));
            let updates_key = rng.bool();
            if updates_key {
                handshake.extend([24, 0, 0, 1, rng.u8(..2)]);
            }
            script.extend(split(rng, &handshake).into_iter().map(|part| padded(rng, HANDSHAKE, part)));
            script.extend(updates_key.then_some(Step::NextKey));
        }
    }
    script
}

#[test]
fn padding_tickets_and_key_updates_leave_the_data_that_rustls_reads() {
    for suite in suites() {
        for_seeds(40, |rng| {
            let (messages, plaintext) = conversation(rng);
            let script = script_for(rng, &plaintext);
            let (theirs, outcome) = play_to_rustls(suite, &script);
            assert!(theirs == plaintext && outcome == Ok(true), "{outcome:?}");
            for mode in MODES {
                let (mut session, wire) = play_to_session(suite, mode, &script);
                assert_eq!(receive(&mut session, split(rng, &wire)), (messages.clone(), Ok(())), "{mode:?}");
                assert_eq!(session.end_of_stream(), StreamError::Eof);
            }
        });
    }
}

#[test]
fn a_rustls_server_and_a_session_understand_each_other_across_key_updates() {
    for_seeds(4, |rng| {
        let seed = rng.u64(..);
        for_connections(|mut peer, mut session, _| {
            let (rng, mut said) = (&mut Rng::with_seed(seed), Vec::new());
            for _ in 0..6 {
                if is_tls13(&peer) && rng.bool() {
                    peer.connection.refresh_traffic_keys().unwrap();
                }
                let (messages, plaintext) = conversation(rng);
                assert_eq!(receive(&mut session, split(rng, &peer.seal(&plaintext))), (messages, Ok(())));
                let text = "x".repeat(rng.choice([0, 125, 126, 20_000, MAX_SEND_BYTES]).unwrap());
                session.send_text(&text).unwrap();
                session.send_pong(b"echo").unwrap();
                said.extend([Message::Text(text), Message::Pong(b"echo".into())]);
                flush(&mut session, &mut peer);
            }
            session.close(1000).unwrap();
            assert_eq!(session.send_ping(b""), Err(StreamError::SendAfterClose));
            flush(&mut session, &mut peer);
            said.push(Message::Close(Some(1000), String::new()));
            assert_eq!(heard_by(&peer), said);
            assert!(peer.saw_close_notify);
        });
    });
}

#[test]
fn a_requested_key_update_is_sent_once_before_our_next_record() {
    let mut peer = Peer::new(LOCALHOST.server_config(suites()[0].0));
    let mut session = peer.connect(TlsMode::InPlace);
    peer.connection.refresh_traffic_keys().unwrap();
    assert_eq!(receive(&mut session, [&peer.seal(b"")[..]]), (vec![], Ok(())));
    let sizes = [(); 2].map(|()| {
        session.send_ping(b"").unwrap();
        let size = session.unsent().len();
        flush(&mut session, &mut peer);
        size
    });
    assert_eq!(sizes[0] - sizes[1], 5 + KEY_UPDATE.len() + 1 + 16);
    assert_eq!(heard_by(&peer).len(), 2);
}

#[test]
fn our_key_is_replaced_at_the_suites_limit() {
    let suite = suites()[0].0;
    let tls13 = suite.tls13().unwrap();
    let common = rustls::CipherSuiteCommon { confidentiality_limit: 4, ..tls13.common };
    let short_lived = Box::leak(Box::new(rustls::Tls13CipherSuite { common, ..*tls13 }));
    let mut provider = (*crypto_provider()).clone();
    provider.cipher_suites[0] = SupportedCipherSuite::Tls13(short_lived);
    let mut peer = Peer::new(LOCALHOST.server_config(suite));
    let connector = Connector::with_provider(&LOCALHOST.trust(), StreamOptions::default(), provider.into());
    let mut session = connector.establish(&mut peer, "wss://localhost/").unwrap();
    (0..8).for_each(|_| session.send_ping(b"").unwrap());
    // With the upgrade request that makes nine records: three for each key, and two updates between.
    assert_eq!(session.unsent().len(), 8 * (5 + 6 + 17) + 2 * (5 + KEY_UPDATE.len() + 17));
    flush(&mut session, &mut peer);
    assert_eq!(heard_by(&peer).len(), 8);
}

#[test]
fn forbidden_records_end_the_connection_as_they_do_in_rustls() {
    let handshake = |content: &[u8]| Step::record(HANDSHAKE, content, 0);
    let cases = [
        ("no type", vec![Step::Seal(vec![0; 9])]),
        ("no plaintext", vec![Step::Seal(vec![])]),
        ("unknown type", vec![Step::record(99, b"x", 0)]),
        ("encrypted change_cipher_spec", vec![Step::record(20, &[1], 0)]),
        ("plain change_cipher_spec", vec![Step::Raw(vec![20, 3, 3, 0, 1, 1])]),
        ("plain close_notify", vec![Step::Raw(vec![ALERT, 3, 3, 0, 2, 1, 0])]),
        ("shorter than a tag", vec![Step::Raw(vec![APPLICATION_DATA, 3, 3, 0, 1, 0])]),
        ("not TLS", vec![Step::Raw(b"HTTP/1.1 200 OK".into())]),
        ("too much plaintext", vec![Step::record(APPLICATION_DATA, &[0; FULL_RECORD + 1], 0)]),
        ("too long a record", vec![Step::Raw(vec![APPLICATION_DATA, 3, 3, 0xff, 0xff])]),
        ("data inside a handshake message", vec![handshake(&TICKET[..9])]),
        ("malformed ticket", vec![handshake(&[4, 0, 0, 1, 0])]),
        ("huge handshake message", vec![handshake(&[4, 1, 0, 0])]),
        ("second Finished", vec![handshake(&[20, 0, 0, 1, 0])]),
        ("bad key update", vec![handshake(&[24, 0, 0, 1, 2]), Step::NextKey]),
        ("message after a key update", vec![handshake(&[&KEY_UPDATE[..], &TICKET].concat()), Step::NextKey]),
        ("old key after an update", vec![handshake(&KEY_UPDATE)]),
        ("new key without an update", vec![Step::NextKey]),
        ("half an alert", vec![Step::record(ALERT, &[2], 0)]),
    ];
    for (name, steps) in cases {
        let script = [&[data("before")][..], &steps, &[data("after")]].concat();
        for suite in suites() {
            let (plaintext, outcome) = play_to_rustls(suite, &script);
            assert!(outcome.is_err() && plaintext == frame(FIN | TEXT, b"before"), "{name}: {outcome:?}");
            for mode in MODES {
                let (mut session, wire) = play_to_session(suite, mode, &script);
                let (messages, outcome) = receive(&mut session, wire.chunks(7));
                assert_eq!(messages, [Message::Text("before".into())], "{name}, {mode:?}");
                let is_fault = matches!(outcome, Err(StreamError::Tls(_) | StreamError::Authentication));
                assert!(is_fault, "{name}, {mode:?}: {outcome:?}");
                assert_eq!(session.close(1000), outcome, "{name}, {mode:?}");
            }
        }
    }
}

/// rustls lets a few pass, though RFC 8446 forbids them.
#[test]
fn an_empty_handshake_record_is_refused() {
    let script = [Step::record(HANDSHAKE, &[], 0), data("after")];
    let (mut session, wire) = play_to_session(suites()[0], TlsMode::InPlace, &script);
    assert_eq!(receive(&mut session, [&wire[..]]), (vec![], Err(StreamError::Tls("malformed message"))));
}

#[test]
fn alerts_are_reported_by_name_and_only_user_canceled_is_survived() {
    let cases = [
        ([1, 0], Err(StreamError::CloseNotify)),
        ([2, 80], Err(StreamError::Alert(AlertDescription::InternalError))),
        ([1, 40], Err(StreamError::Alert(AlertDescription::HandshakeFailure))),
        ([1, 90], Ok(())),
    ];
    for (alert, expected) in cases {
        let script = [data("before"), Step::record(ALERT, &alert, 3), data("after")];
        for (suite, mode) in suites().into_iter().flat_map(|suite| MODES.map(|mode| (suite, mode))) {
            assert_eq!(play_to_rustls(suite, &script).1 == Ok(true), expected.is_ok());
            let (mut session, wire) = play_to_session(suite, mode, &script);
            let (messages, outcome) = receive(&mut session, [&wire[..]]);
            assert_eq!((messages.len(), outcome), (1 + usize::from(expected.is_ok()), expected), "{mode:?}");
        }
    }
}

#[test]
fn a_tampered_replayed_reordered_lost_or_shortened_record_yields_no_data() {
    for_seeds(24, |rng| {
        let (seed, attack) = (rng.u64(..), rng.u8(..8));
        for_connections(|mut peer, mut session, mode| {
            let rng = &mut Rng::with_seed(seed);
            let mut records: Vec<_> = (0..6).map(|n| peer.seal(&frame(FIN | BINARY, &[n; 40]))).collect();
            let victim = rng.usize(1..4);
            let len = records[victim].len();
            match attack {
                0 => records.insert(victim, records[rng.usize(..victim)].clone()),
                1 => records.swap(victim, victim + 1),
                2 => drop(records.remove(victim)),
                3 => records[victim].truncate(rng.usize(5..len - 4)),
                4 => {
                    let kept = rng.usize(5..len);
                    records[victim].truncate(kept);
                    records[victim][4] = kept as u8 - 5;
                }
                // rustls does not authenticate a TLS 1.3 header's type and version.
                5 if mode == TlsMode::InPlace => records[victim][rng.usize(..3)] ^= 1 << rng.u8(..8),
                _ => records[victim][rng.usize(5..len)] ^= 1 << rng.u8(..8),
            }
            let (messages, outcome) = receive(&mut session, split(rng, &records.concat()));
            assert_eq!(messages, (0..victim as u8).map(|n| Message::Binary(vec![n; 40])).collect::<Vec<_>>());
            assert!(matches!(outcome, Err(StreamError::Authentication | StreamError::Tls(_))), "{outcome:?}");
            // The engine says goodbye on every connection, however it ended.
            assert_eq!((session.close(1000), session.unsent()), (outcome, &[][..]));
        });
    });
}

#[test]
fn no_single_flipped_bit_gets_past_the_in_place_layer() {
    let script = [data("x"), Step::Raw(vec![0; 2 * FULL_RECORD])];
    let record_bytes = 5 + 3 + 1 + 16;
    for (suite, bit) in
        suites().into_iter().flat_map(|suite| (0..record_bytes * 8).map(move |bit| (suite, bit)))
    {
        let (mut session, mut wire) = play_to_session(suite, TlsMode::InPlace, &script);
        wire[bit / 8] ^= 1 << (bit % 8);
        let (messages, outcome) = receive(&mut session, [&wire[..]]);
        assert!(messages.is_empty() && outcome.is_err(), "bit {bit}");
    }
}

#[test]
fn a_stream_that_ends_inside_a_record_or_a_message_is_truncated() {
    for ends_between_records in [false, true] {
        for_connections(|mut peer, mut session, _| {
            let whole = frame(FIN | BINARY, b"quote");
            let mut wire = peer.seal(&whole[..whole.len() - usize::from(ends_between_records)]);
            wire.truncate(wire.len() - usize::from(!ends_between_records));
            assert_eq!(receive(&mut session, [&wire[..]]), (vec![], Ok(())));
            assert_eq!(session.end_of_stream(), StreamError::Truncated);
        });
    }
}

#[test]
fn a_full_send_queue_refuses_whole_messages_and_recovers() {
    for_connections(|mut peer, mut session, _| {
        let text = "x".repeat(30_000);
        let queued = (0..100).take_while(|_| session.send_text(&text).is_ok()).count();
        assert_eq!(session.send_text(&text), Err(StreamError::SendQueueFull));
        flush(&mut session, &mut peer);
        session.send_text(&text).unwrap();
        flush(&mut session, &mut peer);
        assert_eq!(heard_by(&peer), vec![Message::Text(text); queued + 1]);
        assert!(matches!(session.send_pong(&[0; 126]), Err(StreamError::TooLarge { .. })));
    });
}
