//! Reads a small text file however an editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::error::ConfigError;

/// The longest configuration file.
pub const MAX_CONFIG_BYTES: usize = 1 << 20;

/// Reads at most `max_bytes`, so that a device or a huge file is refused quickly.
pub fn read(path: &Path, max_bytes: usize) -> Result<String, ConfigError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(max_bytes as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| ConfigError::new(format!("cannot read the file: {cause}")))?;
    if bytes.len() > max_bytes {
        return Err(too_large(max_bytes));
    }
    decode(&bytes)
}

pub(super) fn too_large(max_bytes: usize) -> ConfigError {
    ConfigError::new(format!("the file is larger than the limit of {max_bytes} bytes; is it the right file?"))
}

pub(super) fn not_text(line: usize) -> ConfigError {
    ConfigError::at(line, "this is not UTF-8 or UTF-16 text; save the file as UTF-8")
}

/// Points to the first thing that a paste from a web page or a chat leaves, and that is hard to see.
pub fn paste_damage(text: &str) -> Option<String> {
    text.trim_start_matches('\u{feff}').lines().zip(1..).find_map(|(line, number)| {
        let setting = line.split('#').next().unwrap_or_default();
        if setting.starts_with("```") {
            return Some(format!("line {number} is a Markdown fence; remove it"));
        }
        let what = setting.chars().find_map(|c| match c {
            _ if is_invisible(c) => Some("an invisible character"),
            '\u{ff01}'..='\u{ff5e}' => Some("full-width characters"),
            '\u{2010}'..='\u{2015}' => Some("a typographic dash"),
            _ => (c.is_whitespace() && !c.is_ascii()).then_some("a non-breaking or wide space"),
        })?;
        Some(format!("line {number} has {what}; retype it"))
    })
}

pub(super) fn is_invisible(c: char) -> bool {
    matches!(c, '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
}

fn decode(bytes: &[u8]) -> Result<String, ConfigError> {
    // Without a byte-order mark, the zero half of a leading ASCII character gives UTF-16 away.
    let (encoding, mark_bytes) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    // A comment in a legacy code page does no harm, so bad bytes are refused only where a value holds them.
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark_bytes..]);
    match text.lines().position(|line| line.contains('\0')) {
        Some(index) => Err(not_text(index + 1)),
        None => Ok(text.into_owned()),
    }
}
