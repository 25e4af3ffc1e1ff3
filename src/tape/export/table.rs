//! Events as the rows of one flat table, whose columns are the fields of the chosen types.

use std::collections::HashMap;

use super::Selection;
use crate::market::emit::{Definition, Origin};
use crate::market::{Decimal, Flags, Kind, Side};
use crate::output::{COMPLETE_TO_FIELDS, Content, DepthLevels, Event, Value};

/// What a column holds, besides nulls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ColumnType {
    Bool,
    Integer,
    Decimal,
    Float,
    /// A name, or a list as JSON.
    Text,
}

#[derive(Debug, Default)]
pub(super) struct Table {
    pub columns: Vec<(&'static str, ColumnType)>,
    column_indexes: HashMap<&'static str, usize>,
}

/// The types that can be chosen.
pub fn type_names() -> impl Iterator<Item = &'static str> {
    kinds().filter(|&kind| kind != Kind::Loss).map(Kind::as_str)
}

impl Table {
    /// Learns the columns from a sample of each type in which no field is null.
    pub fn new(selection: &Selection) -> Self {
        let some = Some(1);
        let instrument = Definition {
            underlying: "x",
            venue_id: some,
            index_venue_id: some,
            strike: some,
            expiry_ns: some,
            ..<_>::default()
        };
        let (instrument, no_levels) = (instrument.build(), DepthLevels::default());
        let mut table = Self::default();
        // Definitions go last, because their many columns are the least used.
        let (definitions, others): (Vec<_>, Vec<_>) = kinds().partition(|&kind| kind == Kind::Instrument);
        for kind in others.into_iter().chain(definitions) {
            let record = Origin::default().record(kind, Flags::NONE, [1; 11]);
            let content = match kind {
                Kind::Loss => Content::Overrun(1),
                _ if !selection.has_type(kind.as_str()) => continue,
                Kind::Instrument => Content::Definition,
                Kind::Depth | Kind::Depth20 => Content::Depth(&record, &no_levels),
                _ => Content::Record(&record),
            };
            Event { seq: 1, instrument: Some(&instrument), content }
                .fields(|name, value| table.add(name, value));
        }
        // After all the rest, so that a program that reads columns by position finds them where it expects.
        if selection.has_type(Kind::Depth.as_str()) {
            COMPLETE_TO_FIELDS.into_iter().for_each(|name| table.add(name, Decimal::new(1, 0).into()));
        }
        table
    }

    /// Gives the event's row, or one for each level of a depth event that has any.
    pub fn rows<'a>(
        &self,
        event: &Event<'a>,
        mut write: impl FnMut(&[Value<'a>]) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut row = vec![Value::Null; self.columns.len()];
        event.fields(|name, value| self.set(&mut row, name, value));
        let levels = match event.content {
            Content::Depth(_, levels) if !levels.bids.is_empty() || !levels.asks.is_empty() => levels,
            _ => return write(&row),
        };
        for (side, levels) in [(Side::Buy, &levels.bids), (Side::Sell, &levels.asks)] {
            self.set(&mut row, "side", side.as_str().into());
            for level in levels {
                self.set(&mut row, "price", level.price.into());
                self.set(&mut row, "qty", level.qty.into());
                write(&row)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, name: &'static str, sample: Value<'_>) {
        let columns = match sample {
            Value::Levels(_) => {
                vec![("side", ColumnType::Text), ("price", ColumnType::Decimal), ("qty", ColumnType::Decimal)]
            }
            Value::Bool(_) => vec![(name, ColumnType::Bool)],
            Value::Integer(_) => vec![(name, ColumnType::Integer)],
            Value::Decimal(_) => vec![(name, ColumnType::Decimal)],
            Value::Float(_) => vec![(name, ColumnType::Float)],
            Value::Text(_) | Value::Legs(_) | Value::TickBands(_) => vec![(name, ColumnType::Text)],
            Value::Null => unreachable!("the sample has no {name}"),
        };
        for (name, column_type) in columns {
            let index = *self.column_indexes.entry(name).or_insert_with(|| {
                self.columns.push((name, column_type));
                self.columns.len() - 1
            });
            assert_eq!(self.columns[index].1, column_type, "two types of event disagree about {name}");
        }
    }

    fn set<'a>(&self, row: &mut [Value<'a>], name: &str, value: Value<'a>) {
        if let Some(&index) = self.column_indexes.get(name) {
            row[index] = value;
        }
    }
}

fn kinds() -> impl Iterator<Item = Kind> {
    (1..=u8::MAX).map(Kind::from_code).filter(|&kind| kind != Kind::Unknown)
}
