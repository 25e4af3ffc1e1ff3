//! The frame parser, held against tungstenite.

use fastrand::Rng;
use spinfeed::internals::net::StreamError;

use crate::model::messages::*;

const LIMIT_BYTES: usize = 70_000;

/// Runs `case` for each seed, and names the seed that fails.
pub fn for_seeds(count: u64, case: impl Fn(&mut Rng)) {
    for seed in 0..count {
        let run = std::panic::AssertUnwindSafe(|| case(&mut Rng::with_seed(seed)));
        assert!(std::panic::catch_unwind(run).is_ok(), "seed {seed} failed");
    }
}

/// Cuts `bytes` into pieces: all tiny, all large or anything between.
pub fn split<'a>(rng: &mut Rng, mut bytes: &'a [u8]) -> Vec<&'a [u8]> {
    let longest = (1 << rng.u32(..18)).max(bytes.len() / 500);
    std::iter::from_fn(|| {
        let len = rng.usize(1..=longest).min(bytes.len());
        bytes.split_off(..len).filter(|piece| !piece.is_empty())
    })
    .collect()
}

/// Valid messages of every kind, some in fragments with control frames between, and their frames.
pub fn conversation(rng: &mut Rng) -> (Vec<Message>, Vec<u8>) {
    let (mut messages, mut wire) = (Vec::new(), Vec::new());
    for _ in 0..rng.usize(1..12) {
        let (mut opcode, payload, message) = if rng.u8(..4) == 0 {
            let text: String =
                (0..rng.usize(..80)).map(|_| rng.choice(['a', 'é', '币', '🦀']).unwrap()).collect();
            (TEXT, text.clone().into_bytes(), Message::Text(text))
        } else {
            let edge = rng.choice([0, 125, 126, 127, 0xffff, 0x1_0000]).unwrap();
            let len = if rng.u8(..6) == 0 { edge } else { rng.usize(..300) };
            let payload = noise(rng, len);
            (BINARY, payload.clone(), Message::Binary(payload))
        };
        let mut rest = &payload[..];
        while rng.u8(..3) == 0 {
            let len = rng.usize(..=rest.len());
            wire.extend(frame(std::mem::replace(&mut opcode, CONTINUATION), rest.split_off(..len).unwrap()));
            if rng.bool() {
                let len = rng.choice([0, 8, 125]).unwrap();
                let (payload, is_ping) = (noise(rng, len), rng.bool());
                wire.extend(frame(FIN | if is_ping { PING } else { PONG }, &payload));
                messages.push(if is_ping { Message::Ping(payload) } else { Message::Pong(payload) });
            }
        }
        wire.extend(frame(FIN | opcode, rest));
        messages.push(message);
    }
    (messages, wire)
}

fn noise(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

#[test]
fn valid_streams_give_their_messages_however_they_are_cut() {
    for_seeds(1_500, |rng| {
        let (messages, wire) = conversation(rng);
        let pieces = split(rng, &wire);
        assert_eq!(parse(pieces.iter().copied(), LIMIT_BYTES), (messages, Ok(())));
        assert_agrees_with_tungstenite(&pieces, LIMIT_BYTES);
    });
}

#[test]
fn damaged_streams_give_what_tungstenite_gives() {
    for_seeds(3_000, |rng| {
        let mut wire = conversation(rng).1;
        wire.truncate(2_000);
        for _ in 0..rng.usize(1..6) {
            let reach = rng.usize(1..=wire.len());
            wire[rng.usize(..reach)] ^= 1 << rng.u8(..8);
        }
        let limit_bytes = rng.choice([100, LIMIT_BYTES]).unwrap();
        assert_agrees_with_tungstenite(&split(rng, &wire), limit_bytes);
    });
}

#[test]
fn any_order_of_frames_gives_what_tungstenite_gives() {
    let first_bytes = [BINARY, TEXT, CONTINUATION, PING, CLOSE].map(|opcode| [opcode, FIN | opcode]).concat();
    for_seeds(3_000, |rng| {
        let payloads: [&[u8]; 6] = [b"", b"a", b"\x03\xe8bye", b"\x03\xed", b"\xe5\xb8", b"\x81"];
        let mut pick = || frame(*rng.choice(&first_bytes).unwrap(), rng.choice(payloads).unwrap());
        let wire = [(); 4].map(|()| pick()).concat();
        assert_agrees_with_tungstenite(&split(rng, &wire), 8);
    });
}

#[test]
fn each_violation_is_named_and_the_messages_before_it_stand() {
    let cases = [
        (vec![FIN | BINARY, 0x81], "masked"),
        (frame(FIN | 0x40 | BINARY, b"x"), "reserved bits"),
        (frame(FIN | 3, b"x"), "unknown opcode"),
        (frame(PING, b"x"), "fragmented control"),
        (frame(FIN | PING, &[0; 126]), "more than 125"),
        (frame(FIN | CONTINUATION, b"x"), "nothing to continue"),
        ([frame(BINARY, b"x"), frame(FIN | BINARY, b"y")].concat(), "inside a fragmented"),
        (frame(FIN | TEXT, b"\xff"), "not UTF-8"),
        (frame(FIN | CLOSE, b"\x03"), "half a code"),
    ];
    for (bad, rule) in cases {
        let wire = [frame(FIN | BINARY, b"before"), bad, frame(FIN | BINARY, b"after")].concat();
        let (messages, outcome) = parse([&wire[..]], LIMIT_BYTES);
        assert_eq!(messages, [Message::Binary(b"before".into())], "{rule}");
        assert!(outcome.unwrap_err().to_string().contains(rule), "{rule}: {outcome:?}");
    }
}

#[test]
fn an_oversized_message_is_refused_by_its_header() {
    let refusal = |bytes| (vec![], Err(StreamError::TooLarge { bytes, limit_bytes: 100 }));
    let endless = [&[FIN | BINARY, 127][..], &u64::MAX.to_be_bytes()];
    assert_eq!(parse(endless, 100), refusal(u64::MAX));
    assert_eq!(parse([&frame(FIN | BINARY, &[0; 101])[..]], 100), refusal(101));
    assert_eq!(parse([&frame(BINARY, &[0; 60])[..], &[CONTINUATION, 41]], 100), refusal(101));
    assert_eq!(parse([&frame(FIN | BINARY, &[0; 100])[..]], 100).1, Ok(()));
}

#[test]
fn a_close_frame_gives_its_code_and_reason_and_ends_the_stream() {
    let wire = [frame(FIN | CLOSE, b"\x03\xf0Too many requests"), frame(FIN | BINARY, b"late")].concat();
    let close = Message::Close(Some(1008), "Too many requests".into());
    assert_eq!(parse([&wire[..]], LIMIT_BYTES), (vec![close], Err(StreamError::Closed)));
}
