//! Every vector through `sbe decode` and `sbe encode`.

use std::fs;

use serde_json::{Value, json};
use spinfeed::internals::sbe::{Decoder, Options, Start};

use super::{schema_path, vectors};
use crate::codec::{bytes_of, line_of};
use crate::support::{repository, shared};
use crate::tool::{as_lines, bytes, load, sbe};

fn hex_lines<'v>(vectors: impl IntoIterator<Item = &'v Value>) -> String {
    as_lines(vectors.into_iter().map(|vector| vector["hex"].as_str().unwrap()))
}

#[track_caller]
fn assert_decoded(lines: &[Value], vectors: &[Value]) {
    assert_eq!(lines.len(), vectors.len());
    for (line, vector) in lines.iter().zip(vectors) {
        assert!(*line == line_of(vector), "decoded {line}\nfrom {vector}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_vector_decodes_to_its_values() {
    for (name, vectors) in vectors() {
        assert_decoded(&sbe("decode", &schema_path(&name), hex_lines(&vectors)).exited(0).lines(), &vectors);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_round_trip_encodes_to_its_bytes() {
    let mut count = 0;
    for (name, mut vectors) in vectors() {
        vectors.retain(|vector| vector["roundtrip"] == true);
        count += vectors.len();
        let input = as_lines(vectors.iter().map(|v| json!({"message": v["message"], "fields": v["fields"]})));
        assert_eq!(sbe("encode", &schema_path(&name), input).exited(0).text(), hex_lines(&vectors), "{name}");
    }
    assert_eq!(count, 2233);
}

#[test]
#[ignore = "needs ../shared"]
fn every_vector_ends_at_its_last_byte_and_no_truncation_decodes() {
    let mut json = String::new();
    for (name, vectors) in vectors() {
        let schema = load(&schema_path(&name));
        let plain = Decoder::new(&schema, Options::default());
        let thorough = Decoder::new(&schema, Options { validate: true, pretty: true, hidden: None });
        for vector in vectors {
            let bytes = bytes_of(&vector);
            let length = thorough.decode(&bytes, Start::HeaderInStream, &mut json).unwrap().length;
            assert_eq!((bytes.len() - length) as u64, vector["trailing"].as_u64().unwrap_or(0), "{vector}");
            assert!(serde_json::from_str::<Value>(&json).is_ok(), "{json}");
            for cut in 0..length {
                assert!(plain.decode(&bytes[..cut], Start::Header, &mut json).unwrap_err().missing.is_some());
            }
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_standards_worked_examples_decode_validate_and_encode() {
    let (schema, examples) = (schema_path("spec-examples.xml"), &vectors()["spec-examples.xml"][..3]);
    let stream: Vec<u8> =
        examples.iter().flat_map(|example| bytes(example["sofh"].as_str().unwrap())).collect();
    let decoded = sbe("decode --framing sofh --validate", &schema, &stream).exited(0);
    assert_decoded(&decoded.lines(), examples);
    assert_eq!(sbe("encode --framing sofh", &schema, decoded.stdout).exited(0).stdout, stream);
    let pretty = sbe("decode --framing sofh --pretty", &schema, &stream).exited(0).lines();
    assert_eq!(
        [&pretty[0]["fields"]["Price"], &pretty[1]["fields"]["MaturityMonthYear"]],
        ["99.610", "2014-06"]
    );
}

#[test]
#[ignore = "needs ../shared"]
fn the_fix_conformance_messages_decode() {
    let vectors = vectors();
    for file in (1..=3).flat_map(|test| ["inject", "respond"].map(|side| format!("test{test}{side}.sbe"))) {
        let message = fs::read(shared("data/sbe/conformance").join(&file)).unwrap();
        let readings: Vec<_> =
            vectors.values().flatten().filter(|vector| bytes_of(vector) == message).collect();
        assert!(!readings.is_empty(), "{file}");
        for vector in readings {
            // A newer version's data has an end that only the frame's can tell.
            let framed = [&(message.len() as u32 + 6).to_be_bytes()[..], &[0xEB, 0x50], &message].concat();
            let run = sbe("decode --framing sofh", &schema_path(vector["schema"].as_str().unwrap()), framed);
            assert_eq!(run.exited(0).lines(), [line_of(vector)]);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn our_binance_schema_reads_the_official_ones_vectors() {
    let (schema, vectors) =
        (repository("config/schemas/binance-stream.xml"), &vectors()["binance-stream_1_0.xml"]);
    assert_decoded(&sbe("decode", &schema, hex_lines(vectors)).exited(0).lines(), vectors);
}
