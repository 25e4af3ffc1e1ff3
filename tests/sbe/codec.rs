//! The schema-driven codec, on messages whose bytes were worked out from the standard.

use serde_json::{Value, json};
use spinfeed::internals::sbe::{Decoder, Options, Schema, Start, encode};

use crate::tool::{assert_mentions, bytes, decode, fixture, hex, json_lines, load, sbe, schema};

pub fn vectors() -> Vec<Value> {
    json_lines(&std::fs::read_to_string(fixture("everything.jsonl")).unwrap())
}

pub fn bytes_of(vector: &Value) -> Vec<u8> {
    bytes(vector["hex"].as_str().unwrap())
}

/// What `sbe decode` must print for a vector.
pub fn line_of(vector: &Value) -> Value {
    json!({"message": vector["message"], "version": vector["version"], "fields": vector["fields"]})
}

fn everything() -> Schema {
    load(&fixture("everything.xml"))
}

#[test]
fn every_construct_decodes_to_its_last_byte_and_encodes_back() {
    let schema = everything();
    let decoder = Decoder::new(&schema, Options::default());
    for vector in vectors() {
        let (bytes, mut json) = (bytes_of(&vector), String::new());
        let followed = [&bytes[..], &[0xEE; 9]].concat();
        assert_eq!(decoder.decode(&followed, Start::HeaderInStream, &mut json).unwrap().length, bytes.len());
        assert_eq!(json, line_of(&vector).to_string());
        if vector["version"] != 3 {
            assert_eq!(hex(&encode(&schema, &vector).unwrap()), hex(&bytes), "{}", vector["case"]);
        }
    }
}

#[test]
fn no_truncation_decodes_and_no_damage_panics() {
    let schema = everything();
    let mut random = fastrand::Rng::with_seed(1);
    for bytes in vectors().iter().map(bytes_of) {
        for length in 0..bytes.len() {
            assert_mentions(&decode(&schema, Options::default(), &bytes[..length]).unwrap_err(), "cut short");
        }
        for _ in 0..1000 {
            let mut damaged = bytes.clone();
            (0..3).for_each(|_| damaged[random.usize(..bytes.len())] = random.u8(..));
            // The helper parses whatever decodes, so that must be JSON.
            _ = decode(
                &schema,
                Options { validate: random.bool(), pretty: random.bool(), hidden: None },
                &damaged,
            );
        }
    }
}

#[test]
fn a_huge_count_of_empty_entries_is_refused() {
    let types = r#"<composite name="wide"><type name="blockLength" primitiveType="uint8"/><type name="numInGroup" primitiveType="uint64"/></composite>"#;
    let later = r#"<field name="f" id="2" type="int8" sinceVersion="1"/>"#;
    let schema = schema(
        types,
        &format!(
            r#"<message name="M" id="1"><group name="g" id="1" dimensionType="wide">{later}</group></message>"#
        ),
    );
    let decode = |hex: &str| decode(&schema, Options::default(), &bytes(hex));
    assert_mentions(&decode("0000010007000000 00 ffffffffffffff7f").unwrap_err(), "entries of no length");
    assert_mentions(&decode("0000010007000100 00 ffffffffffffff7f").unwrap_err(), "cannot hold");
    assert_mentions(
        &decode("0000010007000100 01 ffffffffffffff7f 00").unwrap_err(),
        "M.g[1]: the message is cut short",
    );
    assert_eq!(
        decode("0000010007000000 00 0200000000000000").unwrap()["fields"],
        json!({"g": [{"f": null}, {"f": null}]})
    );
}

#[test]
fn a_value_that_would_not_come_back_the_same_is_refused_by_its_place() {
    let schema = everything();
    for (pointer, value, expected) in [
        ("/message", json!("Mesage"), "write `Message`"),
        ("/version", json!(3), "give 0 to 2"),
        ("/version", json!(1), "Message.added: it was added in version 2"),
        ("/fields/type", json!(-1), "Message.type: expected a whole number from 0 to 18446744073709551615"),
        ("/fields/type", json!(1.5), "not 1.5"),
        ("/fields/type", json!(null), "Message.type: it is required"),
        ("/fields/code", json!("ABCDE"), "takes 5 bytes, but the field has 4"),
        ("/fields/code", json!("A\0B"), "a NUL would cut"),
        ("/fields/code", json!("€"), "a character that US-ASCII lacks"),
        ("/fields/pair", json!([1]), "a list of 2 numbers"),
        ("/fields/pair/1", json!(40_000), "Message.pair[1]: expected"),
        ("/fields/option", json!("Nome"), "write `None`"),
        ("/fields/fixed", json!("None"), "the constant \"Self\""),
        ("/fields/flags", json!(["last"]), "no choice `last`"),
        ("/fields/quote", json!({"prize": 1}), "no field `prize`; write `price`"),
        ("/fields/quote/price/exponent", json!(-3), "Message.quote.price.exponent: expected the constant -2"),
        ("/fields/ratio", json!(1e300), "that a float can hold"),
        ("/fields/legs/1/note", json!("x".repeat(256)), "Message.legs[1].note: 256 bytes do not fit"),
        ("/fields/blob", json!("xyz"), "is given in hex"),
    ] {
        let mut message = line_of(&vectors()[0]);
        *message.pointer_mut(pointer).unwrap() = value;
        assert_mentions(&encode(&schema, &message).unwrap_err(), expected);
    }
}

#[test]
fn the_version_and_whatever_is_constant_optional_or_empty_may_be_left_out() {
    let fields = json!({"type": 0, "lowest": 0, "code": "", "pair": [0, 0], "flags": [], "added": 0});
    let encoded = encode(&everything(), &json!({"message": "Message", "fields": fields}));
    assert_eq!(encoded.unwrap(), bytes_of(&vectors()[1]));
}

#[test]
fn text_and_floats_that_json_cannot_hold_survive_a_round_trip() {
    for (attributes, sent, shown) in [
        (r#"primitiveType="char" length="4""#, "e9220a5c", json!("é\"\n\\")),
        (r#"primitiveType="char" length="4" characterEncoding="UTF-8""#, "41ff0000", json!({"hex": "41ff"})),
        (r#"primitiveType="char" length="4" characterEncoding="ISO-8859-1""#, "80000000", json!("\u{80}")),
        (r#"primitiveType="char" length="4" characterEncoding="GB18030""#, "d6d00000", json!("中")),
        (r#"primitiveType="char" length="4" characterEncoding="UTF-16LE""#, "41000000", json!("A")),
        (r#"primitiveType="char" length="4" characterEncoding="EBCDIC""#, "c1000000", json!({"hex": "c1"})),
        (r#"primitiveType="float""#, "cdcccc3d", json!(f64::from(0.1_f32))),
        (r#"primitiveType="float""#, "0000c07f", json!("NaN")),
        (r#"primitiveType="float""#, "000080ff", json!("-Infinity")),
        (r#"primitiveType="float""#, "00000080", json!(-0.0)),
    ] {
        let message = r#"<message name="M" id="1"><field name="f" id="1" type="T"/></message>"#;
        let schema = schema(&format!(r#"<type name="T" {attributes}/>"#), message);
        let sent = bytes(&format!("0400010007000100 {sent}"));
        let decoded = decode(&schema, Options::default(), &sent).unwrap();
        assert_eq!((&decoded["fields"]["f"], encode(&schema, &decoded)), (&shown, Ok(sent)));
    }
}

#[test]
fn the_layout_shows_offsets_padding_and_nesting() {
    let run = sbe("layout --message 1", &fixture("everything.xml"), "").exited(0);
    let rows: Vec<_> =
        run.text().lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    for row in [
        "head: header, 7 bytes",
        "Message: template 1, block length 48",
        "- 0 venue Venue char[4], constant XTST",
        "28 2 (padding)",
        "35 1 size uint8",
        "40 2 added int16 since version 2",
        "- 7+ fills dimension group, block length 4",
        "- 1+ note Text data, UTF-8",
    ] {
        assert!(rows.iter().any(|own| own == row), "no `{row}` in {rows:#?}");
    }
    assert!(!run.text().contains("Empty"));
    assert_mentions(&sbe("layout -m Emty", &fixture("everything.xml"), "").exited(1).stderr, "try `Empty`");
}
