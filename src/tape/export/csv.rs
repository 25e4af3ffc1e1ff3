//! Rows as RFC 4180 has them, but ending in a bare line feed. A null is an empty cell.

use std::io::{self, Write};

use super::table::Table;
use crate::output::Value;

pub(super) fn write_header(out: &mut impl Write, table: &Table) -> io::Result<()> {
    write_row(out, &Vec::from_iter(table.columns.iter().map(|&(name, _)| Value::Text(name))))
}

pub(super) fn write_row(out: &mut impl Write, row: &[Value<'_>]) -> io::Result<()> {
    for (index, value) in row.iter().enumerate() {
        if index > 0 {
            out.write_all(b",")?;
        }
        match *value {
            Value::Null => {}
            Value::Bool(value) => write!(out, "{value}")?,
            Value::Integer(value) => write!(out, "{value}")?,
            Value::Decimal(value) => write!(out, "{value}")?,
            Value::Float(value) => write!(out, "{value:?}")?,
            Value::Text(text) => write_text(out, text)?,
            Value::Levels(_) | Value::Legs(_) | Value::TickBands(_) => {
                write_text(out, &serde_json::to_string(value)?)?
            }
        }
    }
    out.write_all(b"\n")
}

fn write_text(out: &mut impl Write, text: &str) -> io::Result<()> {
    if text.contains([',', '"', '\n', '\r']) {
        return write!(out, "\"{}\"", text.replace('"', "\"\""));
    }
    out.write_all(text.as_bytes())
}
