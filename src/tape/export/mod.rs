//! A playlist's events, for tools that know nothing of spinfeed.

mod csv;
#[cfg(feature = "parquet")]
mod parquet;
mod selection;
mod table;

use std::collections::HashSet;
use std::io::{BufWriter, Write};

use anyhow::ensure;

pub use self::selection::Selection;
use self::table::Table;
pub use self::table::type_names;
use super::{Item, Playlist};
use crate::market::{Flags, InstrumentId, Kind, Record, State};
use crate::output::{Content, Event, EventAssembler, printable};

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

/// Drops the depth changes that precede a book's first snapshot, and refreshes of books that are in sync.
#[derive(Debug, Default)]
struct BookFilter {
    /// The books for which a snapshot, and every change since, has been passed.
    in_sync: HashSet<(InstrumentId, Kind)>,
    /// Those of them whose latest snapshot is a refresh, which is being dropped.
    skipping_refresh: HashSet<(InstrumentId, Kind)>,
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
    let mut engine: Option<(EventAssembler, BookFilter)> = None;
    let mut is_found = vec![false; selection.symbols.len()];
    while let Some(item) = playlist.next_item()? {
        let (Item::Records(records), Some((events, books))) = (item, &mut engine) else {
            if engine.replace(<_>::default()).is_some() {
                write(&Event::without_instrument(0, Content::Engine("restarted")))?;
            }
            continue;
        };
        for record in records.iter().filter(|record| books.passes(record)) {
            let Some(event) = events.push(record, |_| None) else { continue };
            let symbol = event.instrument.map(|instrument| instrument.symbol());
            let index = selection
                .symbols
                .iter()
                .position(|it| symbol.is_some_and(|own| own.eq_ignore_ascii_case(it)));
            index.inspect(|&index| is_found[index] = true);
            let is_chosen = selection.has_type(event.name()) && (is_found.is_empty() || index.is_some());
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
            Kind::Status if record.status().state == State::Closed => {
                for kind in [Kind::Depth, Kind::Order] {
                    self.in_sync.remove(&(record.instrument(), kind));
                    self.skipping_refresh.remove(&(record.instrument(), kind));
                }
            }
            Kind::Depth | Kind::Order if flags.contains(Flags::SNAPSHOT | Flags::FIRST) => {
                if !self.in_sync.insert(book) && flags.contains(Flags::REFRESH) {
                    self.skipping_refresh.insert(book);
                    return false;
                }
                self.skipping_refresh.remove(&book);
            }
            Kind::Depth | Kind::Order if flags.contains(Flags::SNAPSHOT) => {
                return self.in_sync.contains(&book) && !self.skipping_refresh.contains(&book);
            }
            Kind::Depth => return self.in_sync.contains(&book),
            _ => {}
        }
        true
    }
}
