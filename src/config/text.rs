//! Reads a small text file however an editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::ConfigError;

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

pub fn too_large(max_bytes: usize) -> ConfigError {
    ConfigError::new(format!("the file is larger than the limit of {max_bytes} bytes; is it the right file?"))
}

fn decode(bytes: &[u8]) -> Result<String, ConfigError> {
    // Without a byte-order mark, the zero half of a leading ASCII character gives UTF-16 away.
    let (encoding, mark_bytes) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, is_malformed) = encoding.decode_without_bom_handling(&bytes[mark_bytes..]);
    let is_bad = |c| c == '\0' || (is_malformed && c == char::REPLACEMENT_CHARACTER);
    match text.lines().position(|line| line.contains(is_bad)) {
        Some(index) => {
            Err(ConfigError::at(index + 1, "this is not UTF-8 or UTF-16 text; save the file as UTF-8"))
        }
        None => Ok(text.into_owned()),
    }
}
