//! The bytes of a message, and what a receiver does with bad ones.

use spinfeed::internals::bridge::aeron::wire::{self, Header, Invalid, flag, kind};
use spinfeed::internals::emit::Origin;
use spinfeed::internals::relay::SegmentShape;
use spinfeed::market::{InstrumentId, Record};

use crate::line::Line;
use crate::script::{Script, with_word};

fn header() -> Header {
    let (kind, flags, shape) = (kind::STREAM, flag::LAST, SegmentShape::new(1 << 18, 1 << 12));
    Header {
        kind,
        flags,
        shape,
        session: 1,
        number: 2,
        epoch: 3,
        position: 4,
        sent_ns: 5,
        age_ms: 6,
        instruments: 7,
    }
}

fn quote(instrument: u32, seq: i64) -> Record {
    with_word(Origin { instrument: InstrumentId(instrument), ..<_>::default() }.index_price(1), 0, seq)
}

fn encode(header: &Header, records: &[Record]) -> Vec<u8> {
    let mut bytes = Vec::new();
    wire::encode(header, records, &mut bytes);
    bytes
}

fn decode(bytes: &[u8]) -> Result<(Header, Vec<Record>), Invalid> {
    let mut records = Vec::new();
    wire::decode(bytes, &mut records).map(|header| (header, records))
}

#[test]
fn version_1_is_laid_out_as_documented() {
    let words = [1_u64, 2, 3, 4, 5].map(u64::to_le_bytes);
    let record = quote(0, 4);
    let checked =
        [&[1, 0, 1, 2, 18, 12, 0, 0], words.as_flattened(), &[6, 0, 0, 0, 7, 0, 0, 0], &record.to_bytes()]
            .concat();
    let bytes = [b"SPBR", &crc32fast::hash(&checked).to_le_bytes(), &checked[..]].concat();
    assert_eq!(encode(&header(), &[record]), bytes);
    assert_eq!(decode(&bytes), Ok((header(), vec![record])));
}

#[test]
fn any_changed_bit_or_cut_is_refused_with_its_cause() {
    let mut bytes = encode(&header(), &[quote(0, 4)]);
    for at in 0..bytes.len() {
        assert!(decode(&bytes[..at]).is_err());
        bytes[at] ^= 2;
        let cause = match at {
            0..4 => Invalid::Foreign,
            8 => Invalid::Version(3),
            9 => Invalid::Version(513),
            _ => Invalid::Damaged,
        };
        assert_eq!(decode(&bytes), Err(cause));
        bytes[at] ^= 2;
    }
}

#[test]
fn an_intact_message_must_still_be_possible() {
    let snapshot = Header { kind: kind::SNAPSHOT, ..header() };
    let cases: [(Header, &[Record]); 6] = [
        (header(), &[quote(0, 4), quote(0, 6)]),
        (header(), &[with_word(quote(0, 4), 1, 0)]),
        (header(), &vec![quote(0, 0); wire::MAX_RECORDS + 1]),
        (Header { instruments: 4097, ..header() }, &[]),
        (snapshot, &[quote(0, 4)]),
        (snapshot, &[quote(0, 0), quote(1, 0)]),
    ];
    for (header, records) in cases {
        assert_eq!(decode(&encode(&header, records)), Err(Invalid::Impossible));
    }
    let later = Header { kind: 9, ..header() };
    assert_eq!(
        decode(&encode(&later, &[quote(0, 77)])),
        Ok((later, vec![])),
        "a later release's type is skipped"
    );
}

#[test]
fn a_damaged_message_is_a_loss_and_a_foreign_one_is_only_counted() {
    let mut line = Line::new();
    line.step(&Script::new(1, 20).records);
    let mut reader = line.attach();
    line.network.push_back(b"somebody else's".to_vec());
    line.rest(1, &mut reader);
    assert_eq!((reader.counter("bridge_invalid_messages"), &reader.overruns), (1, &vec![]));

    line.publish(&[quote(0, 0); 3]);
    line.send();
    line.network.iter_mut().for_each(|message| message[40] ^= 1);
    line.rest(3, &mut reader);
    assert_eq!(reader.overruns, [3]);
    assert_eq!(reader.books(), line.truth.books());
}

#[test]
fn no_mutation_with_a_good_checksum_panics_the_receiver() {
    let (mut random, records) = (fastrand::Rng::with_seed(2), Script::new(2, 200).records);
    let mut accepted = 0;
    for _ in 0..10 {
        let mut line = Line::new();
        for records in records.chunks(4) {
            line.publish(records);
            line.send();
            for message in &mut line.network {
                if random.u8(..20) > 0 {
                    continue;
                }
                // Not the shape, of which each value would make a large ring.
                let word = random.usize(2..message.len() / 8);
                match random.u8(..3) {
                    0 => message[random.usize(10..12)] = random.u8(..5),
                    1 => message[word * 8 + random.usize(..8)] = random.u8(..),
                    _ => message[word * 8..][..8].fill([0, 255][random.usize(..2)]),
                }
                let crc = crc32fast::hash(&message[8..]);
                message[4..8].copy_from_slice(&crc.to_le_bytes());
                accepted += usize::from(decode(message).is_ok());
            }
            line.deliver();
        }
    }
    assert!(accepted > 100);
}
