//! JSON values as the numbers and bytes to send.

use serde_json::Value as Json;

use super::text::{Charset, from_hex};
use crate::sbe::schema::{Constant, Enum, Kind, Named, Number, Primitive, Set, Simple, closest};

const MAX_QUOTED_CHARS: usize = 40;

pub fn number(primitive: Primitive, json: &Json) -> Result<Number, String> {
    if !primitive.is_float() {
        let range = primitive.range();
        let value =
            json.as_number().and_then(|number| number.as_i128()).filter(|value| range.contains(value));
        let wanted = || format!("a whole number from {} to {}", range.start(), range.end());
        return value.map(Number::Int).ok_or_else(|| expected(&wanted(), json));
    }
    let value = match json.as_str() {
        Some("NaN") => f64::NAN,
        Some("Infinity") => f64::INFINITY,
        Some("-Infinity") => f64::NEG_INFINITY,
        _ => {
            let rounded =
                json.as_f64().map(|value| if primitive.size() == 4 { (value as f32).into() } else { value });
            let wanted = || format!("a number that a {} can hold", primitive.name());
            rounded.filter(|value| value.is_finite()).ok_or_else(|| expected(&wanted(), json))?
        }
    };
    Ok(Number::Float(value))
}

/// A value's name, or any integer.
pub fn variant(declared: &Enum, json: &Json) -> Result<Number, String> {
    match json {
        Json::String(name) => named("the enum has no value", &declared.values, name).map(Number::Int),
        Json::Number(_) => number(declared.primitive, json),
        _ => Err(expected("the name of one of the enum's values", json)),
    }
}

/// A list of names, or all the bits as an integer.
pub fn choices(declared: &Set, json: &Json) -> Result<Number, String> {
    if json.is_number() {
        return number(declared.primitive, json);
    }
    let wrong = || expected("a list of the names of the set's choices", json);
    let bits = json.as_array().ok_or_else(wrong)?.iter().try_fold(0, |bits, name| {
        named("the set has no choice", &declared.choices, name.as_str().ok_or_else(wrong)?)
            .map(|bit| bits | 1 << bit)
    });
    bits.map(Number::Int)
}

/// The start of a character array. The rest is NULs.
pub fn characters(array: &Simple, json: &Json) -> Result<Vec<u8>, String> {
    let label = array.character_encoding.as_deref();
    let bytes = text(label, json)?;
    if bytes.len() > array.length {
        return Err(format!("the text takes {} bytes, but the field has {}", bytes.len(), array.length));
    }
    if json.as_str().is_some_and(|text| text.trim_end_matches('\0').contains('\0')) {
        return Err("a NUL would cut the text short; to send it all the same, give {\"hex\": ...}".to_owned());
    }
    Ok(bytes)
}

pub fn data(character_encoding: Option<&str>, json: &Json) -> Result<Vec<u8>, String> {
    match (json, character_encoding) {
        (Json::Null, _) => Ok(Vec::new()),
        (Json::String(digits), None) => from_hex(digits.as_bytes())
            .map_err(|problem| format!("{problem}; data without a characterEncoding is given in hex")),
        _ => text(character_encoding, json),
    }
}

/// A constant is not sent, so another value for it would be lost.
pub fn check_constant(constant: &Constant, kind: &Kind, json: &Json) -> Result<(), String> {
    let (is_same, own) = match (constant, kind) {
        (Constant::Number(own), Kind::Simple(simple)) => {
            (number(simple.primitive, json) == Ok(*own), own.to_string())
        }
        (Constant::Number(own), _) => (false, own.to_string()),
        (Constant::Text(own) | Constant::Variant(own), _) => (json == own, format!("\"{own}\"")),
    };
    if is_same { Ok(()) } else { Err(expected(&format!("the constant {own}"), json)) }
}

pub fn expected(wanted: &str, found: &Json) -> String {
    format!("expected {wanted}, not {}", shortened(&found.to_string()))
}

pub fn unknown_name<'n>(problem: &str, name: &str, known: impl Iterator<Item = &'n str>) -> String {
    let remedy =
        closest(name, known).map_or("check the schema".to_owned(), |meant| format!("write `{meant}`"));
    format!("{problem} `{}`; {remedy}", shortened(name))
}

/// A string, or `{"hex"}` for bytes that are not text.
fn text(label: Option<&str>, json: &Json) -> Result<Vec<u8>, String> {
    match (json.as_str(), json["hex"].as_str()) {
        (Some(text), _) => Charset::named(label)
            .encode(text)
            .ok_or_else(|| format!("the text has a character that {} lacks", label.unwrap_or("US-ASCII"))),
        (None, Some(digits)) => from_hex(digits.as_bytes()),
        (None, None) => Err(expected("a string", json)),
    }
}

fn named(problem: &str, values: &[Named], name: &str) -> Result<i128, String> {
    let found = values.iter().find(|value| value.about.name == name).map(|value| value.value);
    found.ok_or_else(|| unknown_name(problem, name, values.iter().map(|value| value.about.name.as_str())))
}

fn shortened(text: &str) -> String {
    text.char_indices()
        .nth(MAX_QUOTED_CHARS)
        .map_or(text.to_owned(), |(end, _)| format!("{}...", &text[..end]))
}
