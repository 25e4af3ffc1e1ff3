//! Running `spinfeed sbe`, and the schemas that the tests share.

use std::io::{Seek, Write};
use std::path::{Path, PathBuf};

use serde_json::Value;
use spinfeed::internals::sbe::{Checked, Decoder, Options, Schema, Start};

use crate::support::{repository, spinfeed};

pub struct Run {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

/// Runs `spinfeed sbe WORDS --schema SCHEMA` on `input`.
pub fn sbe(words: &str, schema: &Path, input: impl AsRef<[u8]>) -> Run {
    let mut stdin = tempfile::tempfile().unwrap();
    stdin.write_all(input.as_ref()).and_then(|()| stdin.rewind()).unwrap();
    let mut command = spinfeed(["sbe"]);
    let output =
        command.args(words.split_whitespace()).arg("--schema").arg(schema).stdin(stdin).output().unwrap();
    Run {
        code: output.status.code(),
        stdout: output.stdout,
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

impl Run {
    #[track_caller]
    pub fn exited(self, code: i32) -> Self {
        let stdout = String::from_utf8_lossy(&self.stdout);
        let errors: Vec<_> = stdout.lines().filter(|line| line.starts_with("{\"error\"")).take(5).collect();
        assert_eq!(self.code, Some(code), "{}{errors:#?}", self.stderr);
        self
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }

    pub fn lines(&self) -> Vec<Value> {
        json_lines(self.text())
    }
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn as_lines<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string() + "\n").collect()
}

pub fn fixture(name: &str) -> PathBuf {
    repository("tests/sbe/fixtures").join(name)
}

pub fn load(path: &Path) -> Schema {
    Checked::file(path).into_schema().unwrap()
}

/// The XML of a schema of version 1, with the standard's header and dimension. `types` start on line 2.
pub fn schema_xml(types: &str, messages: &str) -> String {
    let members = |names: &[&str]| -> String {
        names.iter().map(|name| format!(r#"<type name="{name}" primitiveType="uint16"/>"#)).collect()
    };
    let (header, dimension) = (
        members(&["blockLength", "templateId", "schemaId", "version"]),
        members(&["blockLength", "numInGroup"]),
    );
    format!(
        r#"<messageSchema id="7" version="1"><types><composite name="messageHeader">{header}</composite><composite name="groupSizeEncoding">{dimension}</composite>
{types}</types>
{messages}</messageSchema>"#
    )
}

pub fn schema(types: &str, messages: &str) -> Schema {
    Checked::bytes(schema_xml(types, messages).as_bytes()).into_schema().unwrap()
}

/// The message's JSON, or what is wrong with it.
pub fn decode(schema: &Schema, options: Options, bytes: &[u8]) -> Result<Value, String> {
    let mut json = String::new();
    let decoded = Decoder::new(schema, options).decode(bytes, Start::Header, &mut json);
    decoded
        .map_err(|failure| failure.problem)?
        .violations
        .map_or_else(|| Ok(serde_json::from_str(&json).unwrap()), Err)
}

pub fn bytes(hex: &str) -> Vec<u8> {
    let digits: Vec<_> =
        hex.chars().filter(|c| !c.is_whitespace()).map(|c| c.to_digit(16).unwrap() as u8).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[track_caller]
pub fn assert_mentions(text: &str, expected: &str) {
    assert!(text.contains(expected), "expected `{expected}` in: {text}");
}
