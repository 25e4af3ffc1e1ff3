//! A playlist's events, for tools that know nothing of spinfeed.

mod csv;
#[cfg(feature = "parquet")]
mod parquet;
mod table;

use std::collections::HashSet;
use std::io::{BufWriter, Write};

use anyhow::ensure;

use self::table::Table;
pub use self::table::type_names;
use super::{Item, Playlist};
use crate::market::{Flags, InstrumentId, Kind, Record};
use crate::output::printable;
use crate::output::{Content, Event, Events};

/// What to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// One JSON object a line
    #[value(alias = "json")]
    Jsonl,
    /// Comma-separated values, with a header
    Csv,
    /// Needs the `parquet` feature
    Parquet,
}

/// Which events to write. An empty list chooses all.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Values of `type`.
    pub types: Vec<String>,
    /// Symbols, in any ASCII case.
    pub symbols: Vec<String>,
}

/// Leaves out what a reader of the lines could not use, or has already.
#[derive(Debug, Default)]
struct BookFilter {
    /// The books for which a snapshot, and every change since, has been passed.
    in_step: HashSet<(InstrumentId, Kind)>,
    /// Those of them whose latest snapshot is a needless refresh.
    repeating: HashSet<(InstrumentId, Kind)>,
}

impl Format {
    /// Fails if this build cannot write the format.
    pub fn check(self) -> anyhow::Result<()> {
        ensure!(
            self != Self::Parquet || cfg!(feature = "parquet"),
            "this spinfeed was built without Parquet; install it with `--features parquet`, or use --format csv"
        );
        Ok(())
    }
}

impl Selection {
    fn has_type(&self, name: &str) -> bool {
        self.types.is_empty() || self.types.iter().any(|chosen| chosen == name)
    }
}

/// Writes the chosen events of the whole playlist.
pub fn export(
    playlist: &mut Playlist,
    selection: &Selection,
    format: Format,
    out: impl Write + Send,
) -> anyhow::Result<()> {
    let (mut out, table) = (BufWriter::with_capacity(1 << 16, out), Table::new(selection));
    match format {
        Format::Jsonl => each_event(playlist, selection, |event| Ok(event.write_json(&mut out)?))?,
        Format::Csv => {
            csv::write_header(&mut out, &table)?;
            each_event(playlist, selection, |event| {
                table.rows(event, |row| Ok(csv::write_row(&mut out, row)?))
            })?;
        }
        #[cfg(feature = "parquet")]
        Format::Parquet => {
            let mut file = parquet::ParquetFile::new(&mut out, &table)?;
            each_event(playlist, selection, |event| table.rows(event, |row| file.push(row)))?;
            file.finish()?;
        }
        #[cfg(not(feature = "parquet"))]
        Format::Parquet => format.check()?,
    }
    Ok(out.flush()?)
}

fn each_event(
    playlist: &mut Playlist,
    selection: &Selection,
    mut write: impl FnMut(&Event<'_>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let mut engine: Option<(Events, BookFilter)> = None;
    let mut is_found = vec![false; selection.symbols.len()];
    while let Some(item) = playlist.next_item()? {
        let (Item::Records(records), Some((events, books))) = (item, &mut engine) else {
            if engine.replace(<_>::default()).is_some() {
                write(&Event::notice(0, Content::Engine("restarted")))?;
            }
            continue;
        };
        for record in records.iter().filter(|record| books.passes(record)) {
            let Some(event) = events.push(record, |_| None) else { continue };
            let symbol = event.instrument.map(|instrument| instrument.symbol());
            let place = selection
                .symbols
                .iter()
                .position(|it| symbol.is_some_and(|own| own.eq_ignore_ascii_case(it)));
            place.inspect(|&place| is_found[place] = true);
            let is_chosen = selection.has_type(event.name()) && (is_found.is_empty() || place.is_some());
            if is_chosen || record.kind() == Kind::Loss {
                write(&event)?;
            }
        }
    }
    for (symbol, _) in selection.symbols.iter().zip(is_found).filter(|(_, is_found)| !is_found) {
        log::warn!("the recording has no instrument {}; see `--type instrument`", printable(symbol));
    }
    Ok(())
}

impl BookFilter {
    fn passes(&mut self, record: &Record) -> bool {
        let (flags, book) = (record.flags(), (record.instrument(), record.kind()));
        match record.kind() {
            Kind::Loss => *self = Self::default(),
            Kind::Depth | Kind::Order if flags.contains(Flags::SNAPSHOT | Flags::FIRST) => {
                if !self.in_step.insert(book) && flags.contains(Flags::REFRESH) {
                    self.repeating.insert(book);
                    return false;
                }
                self.repeating.remove(&book);
            }
            Kind::Depth | Kind::Order if flags.contains(Flags::SNAPSHOT) => {
                return self.in_step.contains(&book) && !self.repeating.contains(&book);
            }
            Kind::Depth => return self.in_step.contains(&book),
            _ => {}
        }
        true
    }
}
