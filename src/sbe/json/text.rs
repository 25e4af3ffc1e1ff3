//! Character encodings, hex and JSON strings. No conversion replaces a character: it is exact or it fails.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// What a `characterEncoding` attribute names.
#[derive(Clone, Copy, PartialEq)]
pub enum Charset {
    /// The standard's default. Other bytes are read as Latin-1, which loses none of them.
    Ascii,
    Latin1,
    /// UTF-16 of no stated order: a byte-order mark decides, and big-endian is the default.
    MarkedUtf16,
    Other(&'static Encoding),
    /// Only what is ASCII can be read.
    Unknown,
}

impl Charset {
    pub fn named(label: Option<&str>) -> Self {
        let Some(label) = label else { return Self::Ascii };
        let is_one_of = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(label));
        // The web's labels, which `Encoding` follows, give these three another meaning.
        if is_one_of(&["ASCII", "US-ASCII", "US_ASCII"]) {
            Self::Ascii
        } else if is_one_of(&["ISO-8859-1", "ISO_8859_1", "ISO_8859-1", "ISO8859-1", "ISO8859_1", "latin1"]) {
            Self::Latin1
        } else if is_one_of(&["UTF-16", "UTF16", "UTF_16"]) {
            Self::MarkedUtf16
        } else if is_one_of(&["UTF-8", "UTF_8"]) {
            Self::Other(UTF_8)
        } else {
            Encoding::for_label_no_replacement(label.as_bytes()).map_or(Self::Unknown, Self::Other)
        }
    }

    /// A character array, up to its first NUL character.
    pub fn terminated(self, array: &[u8]) -> &[u8] {
        let is_wide = [Self::MarkedUtf16, Self::Other(UTF_16BE), Self::Other(UTF_16LE)].contains(&self);
        let width = if is_wide { 2 } else { 1 };
        let nul = array.chunks(width).position(|unit| unit.iter().all(|&byte| byte == 0));
        nul.map_or(array, |units| &array[..units * width])
    }

    pub fn decode(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        let (encoding, bytes) = match (self, bytes) {
            (Self::Ascii | Self::Latin1, _) => return Some(encoding_rs::mem::decode_latin1(bytes)),
            (Self::Unknown, _) => (bytes.is_ascii().then_some(UTF_8)?, bytes),
            (Self::MarkedUtf16, [0xFF, 0xFE, rest @ ..]) => (UTF_16LE, rest),
            (Self::MarkedUtf16, [0xFE, 0xFF, rest @ ..] | rest) => (UTF_16BE, rest),
            (Self::Other(encoding), _) => (encoding, bytes),
        };
        encoding.decode_without_bom_handling_and_without_replacement(bytes)
    }

    pub fn encode(self, text: &str) -> Option<Vec<u8>> {
        let wide = |order: fn(u16) -> [u8; 2]| Some(text.encode_utf16().flat_map(order).collect());
        match self {
            Self::Ascii | Self::Latin1 => text.chars().map(|letter| u8::try_from(letter).ok()).collect(),
            Self::Unknown => text.is_ascii().then(|| text.into()),
            Self::MarkedUtf16 => wide(u16::to_be_bytes),
            Self::Other(encoding) if encoding == UTF_16BE => wide(u16::to_be_bytes),
            Self::Other(encoding) if encoding == UTF_16LE => wide(u16::to_le_bytes),
            Self::Other(encoding) => {
                let (bytes, _, has_replaced) = encoding.encode(text);
                (!has_replaced).then(|| bytes.into_owned())
            }
        }
    }
}

/// Appends `text` as a JSON string.
pub fn push_string(json: &mut String, text: &str) {
    if text.bytes().any(|byte| matches!(byte, 0..0x20 | b'"' | b'\\')) {
        json.push_str(&serde_json::Value::from(text).to_string());
    } else {
        json.extend(["\"", text, "\""]);
    }
}

/// Appends two lower-case digits for each byte.
pub fn push_hex(text: &mut String, bytes: &[u8]) {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    text.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 0xF)]));
}

/// Reads hex digits of either case, passing over white space and a leading `0x`.
pub fn from_hex(text: &[u8]) -> Result<Vec<u8>, String> {
    let text = text.trim_ascii_start();
    let digits = text.strip_prefix(b"0x").unwrap_or(text).iter().filter(|byte| !byte.is_ascii_whitespace());
    let mut nibbles = digits.map(|&byte| {
        char::from(byte).to_digit(16).ok_or_else(|| format!("`{}` is not a hex digit", byte.escape_ascii()))
    });
    let mut bytes = Vec::with_capacity(text.len() / 2);
    while let Some(high) = nibbles.next().transpose()? {
        let low = nibbles.next().ok_or("the number of hex digits is odd")??;
        bytes.push((high << 4 | low) as u8);
    }
    Ok(bytes)
}
