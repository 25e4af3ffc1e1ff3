//! Rows as a Parquet file. Prices and quantities are `DECIMAL(38, 18)`, so they stay exact.

use std::io::Write;
use std::sync::Arc;

use anyhow::{Context, bail};
use parquet::basic::{Compression, ZstdLevel};
use parquet::data_type::{
    BoolType, ByteArray, ByteArrayType, DoubleType, FixedLenByteArray, FixedLenByteArrayType, Int64Type,
};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::parser::parse_message_type;

use super::table::{ColumnType, Table};
use crate::market::Decimal;
use crate::output::Value;

const GROUP_ROWS: usize = 1 << 18;
const PRECISION: u32 = 38;
const SCALE: i32 = 18;

pub(super) struct ParquetFile<W: Write + Send> {
    writer: SerializedFileWriter<W>,
    columns: Vec<Column>,
    rows: usize,
}

/// One column of the row group being gathered.
struct Column {
    /// For each row, 1 if it has a value.
    is_present: Vec<i16>,
    values: Values,
}

enum Values {
    Bool(Vec<bool>),
    Integer(Vec<i64>),
    Decimal(Vec<FixedLenByteArray>),
    Float(Vec<f64>),
    Text(Vec<ByteArray>),
}

impl<W: Write + Send> ParquetFile<W> {
    pub fn new(out: W, table: &Table) -> anyhow::Result<Self> {
        let (fields, columns): (String, Vec<_>) =
            table.columns.iter().map(|&(name, of)| Column::new(name, of)).unzip();
        let schema = parse_message_type(&format!("message events {{ {fields} }}"))?;
        let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default()));
        let writer = SerializedFileWriter::new(out, Arc::new(schema), Arc::new(properties.build()))?;
        Ok(Self { writer, columns, rows: 0 })
    }

    pub fn push(&mut self, row: &[Value<'_>]) -> anyhow::Result<()> {
        self.columns.iter_mut().zip(row).try_for_each(|(column, value)| column.push(value))?;
        self.rows += 1;
        if self.rows == GROUP_ROWS { self.write_group() } else { Ok(()) }
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        if self.rows > 0 {
            self.write_group()?;
        }
        self.writer.close()?;
        Ok(())
    }

    fn write_group(&mut self) -> anyhow::Result<()> {
        let mut group = self.writer.next_row_group()?;
        for column in &mut self.columns {
            column.write(group.next_column()?.context("the schema lacks a column")?)?;
        }
        group.close()?;
        self.rows = 0;
        Ok(())
    }
}

impl Column {
    /// Also returns its line of the schema.
    fn new(name: &str, column_type: ColumnType) -> (String, Self) {
        let (field, values) = match column_type {
            ColumnType::Bool => (format!("boolean {name}"), Values::Bool(Vec::new())),
            ColumnType::Integer => (format!("int64 {name}"), Values::Integer(Vec::new())),
            ColumnType::Float => (format!("double {name}"), Values::Float(Vec::new())),
            ColumnType::Text => (format!("binary {name} (STRING)"), Values::Text(Vec::new())),
            ColumnType::Decimal => (
                format!("fixed_len_byte_array(16) {name} (DECIMAL({PRECISION}, {SCALE}))"),
                Values::Decimal(Vec::new()),
            ),
        };
        (format!("optional {field};"), Self { is_present: Vec::new(), values })
    }

    fn push(&mut self, value: &Value<'_>) -> anyhow::Result<()> {
        self.is_present.push((!matches!(value, Value::Null)).into());
        match (&mut self.values, *value) {
            (_, Value::Null) => {}
            (Values::Bool(values), Value::Bool(value)) => values.push(value),
            (Values::Integer(values), Value::Integer(value)) => values.push(value),
            (Values::Float(values), Value::Float(value)) => values.push(value),
            (Values::Decimal(values), Value::Decimal(value)) => {
                let unscaled = unscaled(value).with_context(|| {
                    format!("{value} does not fit Parquet's DECIMAL({PRECISION}, {SCALE}); use --format csv")
                })?;
                values.push(unscaled.to_be_bytes().to_vec().into());
            }
            (Values::Text(values), Value::Text(text)) => values.push(text.into()),
            (Values::Text(values), list) => values.push(serde_json::to_vec(&list)?.into()),
            (_, value) => bail!("{value:?} is not of its column's type"),
        }
        Ok(())
    }

    fn write(&mut self, mut out: SerializedColumnWriter<'_>) -> parquet::errors::Result<()> {
        use std::mem::take;
        let levels = Some(&self.is_present[..]);
        match &mut self.values {
            Values::Bool(values) => out.typed::<BoolType>().write_batch(&take(values), levels, None),
            Values::Integer(values) => out.typed::<Int64Type>().write_batch(&take(values), levels, None),
            Values::Decimal(values) => {
                out.typed::<FixedLenByteArrayType>().write_batch(&take(values), levels, None)
            }
            Values::Float(values) => out.typed::<DoubleType>().write_batch(&take(values), levels, None),
            Values::Text(values) => out.typed::<ByteArrayType>().write_batch(&take(values), levels, None),
        }?;
        self.is_present.clear();
        out.close()
    }
}

/// The value in units of 10^-18, if that is exact and within the precision.
fn unscaled(value: Decimal) -> Option<i128> {
    if value.mantissa == 0 {
        return Some(0);
    }
    let (mantissa, shift) = (i128::from(value.mantissa), i32::from(value.exponent) + SCALE);
    let factor = 10_i128.checked_pow(shift.unsigned_abs())?;
    let unscaled = if shift >= 0 {
        mantissa.checked_mul(factor)
    } else {
        (mantissa % factor == 0).then(|| mantissa / factor)
    };
    unscaled.filter(|unscaled| unscaled.unsigned_abs() < 10_u128.pow(PRECISION))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_decimal_is_exact_or_refused() {
        let cases =
            [(-15, -1), (1_000, -21), (i64::MAX, 1), (0, 127), (1, -19), (i64::MAX, 2), (1, 127), (1, -128)];
        let exact = [-15 * 10_i128.pow(17), 1, i128::from(i64::MAX) * 10_i128.pow(19), 0].map(Some);
        let found = cases.map(|(mantissa, exponent)| unscaled(Decimal::new(mantissa, exponent)));
        assert_eq!(found[..], [exact, [None; 4]].concat());
    }
}
