//! The SBE toolchain: schemas, messages in every framing, and the JSON that is encoded.

use std::sync::LazyLock;

use serde_json::Value;
use spinfeed::internals::sbe::{
    Checked, Decoder, Framing, Medium, Options, Schema, Split, Splitter, Start, encode, layout_json,
    layout_table, source,
};

use crate::{Target, join, parts};

const SCHEMAS: [&str; 4] = [
    include_str!("../../sbe/fixtures/everything.xml"),
    include_str!("../../../config/schemas/binance-stream.xml"),
    include_str!("../../../config/schemas/starbase-market-data.xml"),
    include_str!("../../../config/schemas/starbase-orders.xml"),
];
const FRAMINGS: [Framing; 4] =
    [Framing::Whole, Framing::Sofh { big_endian: false }, Framing::StarbaseUdp, Framing::StarbaseTcp];

static LOADED: LazyLock<[Schema; 4]> =
    LazyLock::new(|| SCHEMAS.map(|xml| Checked::bytes(&in_one_file(xml)).into_schema().unwrap()));

/// A schema and then messages. Every tool must cope with a schema that the checker passed.
pub const SCHEMA: Target = Target {
    name: "sbe-schema",
    run: |input| {
        let mut parts = parts(input);
        let schema = match Checked::bytes(parts.next().unwrap_or_default()).into_schema() {
            Ok(schema) => schema,
            Err(error) => return assert!(!error.to_string().is_empty()),
        };
        let _ =
            (source(&schema, "schema.xml", "::spinfeed::sbe"), layout_table(&schema), layout_json(&schema));
        parts.for_each(|message| decode(&schema, message, Start::Header));
    },
    seeds: || {
        let messages = vectors().filter_map(|vector| encode(&LOADED[0], &vector).ok());
        vec![join([in_one_file(SCHEMAS[0])].into_iter().chain(messages)), SCHEMAS[1].into()]
    },
};

/// A byte that picks the schema, the framing and the medium, and then frames.
pub const DECODE: Target = Target {
    name: "sbe-decode",
    run: |input| {
        let Some((&choice, mut bytes)) = input.split_first() else { return };
        let (schema, framing) = (&LOADED[usize::from(choice & 3)], FRAMINGS[usize::from(choice >> 2 & 3)]);
        let mut splitter =
            Splitter::new(framing, if choice & 16 == 0 { Medium::Datagram } else { Medium::Stream });
        while !bytes.is_empty() {
            let length = match splitter.split(bytes) {
                Split::Frame { length, message, start, .. } => {
                    decode(schema, message, start);
                    length
                }
                Split::Skip(length) | Split::Rejected { length, .. } => length,
                Split::Incomplete(_) | Split::Unframed | Split::FramingLost(_) => return,
            };
            assert!(length > 0, "the splitter stands still");
            bytes = &bytes[length..];
        }
    },
    seeds: || {
        let framed = |index: u8, vector: &Value| {
            let frame = FRAMINGS[usize::from(index)].encode(&LOADED[0], vector).ok()?;
            Some([vec![index << 2], frame].concat())
        };
        vectors().flat_map(|vector| (0..4).filter_map(move |index| framed(index, &vector))).collect()
    },
};

/// One JSON line. Whatever is encoded must decode, to something that encodes to the same bytes.
pub const ENCODE: Target = Target {
    name: "sbe-encode",
    run: |input| {
        let (Ok(line), schema) = (serde_json::from_slice(input), &LOADED[0]) else { return };
        FRAMINGS.iter().for_each(|framing| drop(framing.encode(schema, &line)));
        let (Ok(bytes), mut json) = (encode(schema, &line), String::new()) else { return };
        Decoder::new(schema, Options::default()).decode(&bytes, Start::Header, &mut json).unwrap();
        assert_eq!(encode(schema, &serde_json::from_str(&json).unwrap()), Ok(bytes), "{json}");
    },
    seeds: || vectors().map(|vector| vector.to_string().into()).collect(),
};

fn in_one_file(xml: &str) -> Vec<u8> {
    xml.replace(r#"<xi:include href="structure.xml"/>"#, include_str!("../../sbe/fixtures/structure.xml"))
        .into()
}

fn vectors() -> impl Iterator<Item = Value> {
    include_str!("../../sbe/fixtures/everything.jsonl")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
}

fn decode(schema: &Schema, message: &[u8], start: Start) {
    let mut json = String::new();
    for is_thorough in [false, true] {
        let options = Options { validate: is_thorough, pretty: is_thorough, ..Options::default() };
        if let Ok(decoded) = Decoder::new(schema, options).decode(message, start, &mut json) {
            assert!(decoded.length <= message.len());
            serde_json::from_str::<serde::de::IgnoredAny>(&json).expect("the output is not JSON");
        }
    }
}
