//! Any number of files as one stream, in which whatever is missing shows as a loss.

mod item;
mod sequencer;
mod start;

use std::collections::VecDeque;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

pub use self::item::Item;
use self::sequencer::Sequencer;
use self::start::Seek;
pub use self::start::StartTime;
use super::format::FileHeader;
use super::{Damage, OpenError, Piece, TapeReader};
use crate::market::Record;
use crate::relay::is_synthetic;

/// Recordings being read, in the order that they were made.
pub struct Playlist {
    files: VecDeque<TapeFile>,
    open: Option<(TapeReader<File>, TapeFile)>,
    engine: Option<FileHeader>,
    sequencer: Sequencer,
    seek: Option<Seek>,
    ready: VecDeque<Item>,
    total_bytes: u64,
    closed_bytes: u64,
    damage_count: u64,
}

struct TapeFile {
    path: PathBuf,
    header: FileHeader,
    bytes: u64,
    /// The first of the stream's records that can be read.
    first: Option<Record>,
}

impl Playlist {
    /// Checks every file's header, and puts the files in order.
    pub fn open(paths: &[PathBuf], start: Option<StartTime>) -> anyhow::Result<Self> {
        let mut files = Vec::new();
        for path in paths {
            match TapeFile::inspect(path) {
                Err(OpenError::Empty) if paths.len() > 1 => log::warn!("{} is empty", path.display()),
                file => files.push(file.with_context(|| read_failure(path))?),
            }
        }
        ensure!(!files.is_empty(), "every file is empty");
        let damage_count = (paths.len() - files.len()) as u64;
        files.sort_by_key(|file| (file.header.epoch, file.first_seq().unwrap_or(u64::MAX)));
        let first_ns = files.iter().find_map(TapeFile::first_ns).unwrap_or_default();
        let start_ns = start.map(|start| start.resolve(first_ns));
        // Each file stands alone, so those before the one that holds the start need not be read.
        let begins_before_start =
            |file: &TapeFile| file.first_ns().zip(start_ns).is_some_and(|(first, start)| first < start);
        files.drain(..files.iter().rposition(begins_before_start).unwrap_or_default());
        Ok(Self {
            total_bytes: files.iter().map(|file| file.bytes).sum(),
            files: files.into(),
            open: None,
            engine: None,
            sequencer: Sequencer::default(),
            seek: start_ns.map(Seek::new),
            ready: VecDeque::new(),
            closed_bytes: 0,
            damage_count,
        })
    }

    /// The next item, or `None` at the end. Damage is logged as it is met.
    pub fn next_item(&mut self) -> anyhow::Result<Option<Item>> {
        while self.ready.is_empty() {
            let Some(item) = self.read()? else {
                return self.seek.as_ref().map_or(Ok(None), |seek| Err(seek.never_reached()));
            };
            match &mut self.seek {
                Some(seek) => self.ready.extend(seek.advance(item)),
                None => self.ready.push_back(item),
            }
            self.seek.take_if(|_| !self.ready.is_empty());
        }
        Ok(self.ready.pop_front())
    }

    /// How much has been read, from 0 to 1.
    pub fn progress(&self) -> f64 {
        let open_bytes = self.open.as_ref().map_or(0, |(reader, _)| reader.position());
        ((self.closed_bytes + open_bytes) as f64 / self.total_bytes.max(1) as f64).min(1.0)
    }

    /// Fails if any damage has been met.
    pub fn ensure_undamaged(&self) -> anyhow::Result<()> {
        let places =
            if self.damage_count == 1 { "1 place".into() } else { format!("{} places", self.damage_count) };
        ensure!(self.damage_count == 0, "the recording is incomplete in {places}; all the rest was read");
        Ok(())
    }

    fn read(&mut self) -> anyhow::Result<Option<Item>> {
        loop {
            let Some((reader, file)) = &mut self.open else {
                let Some(file) = self.files.pop_front() else { return Ok(None) };
                match self.begin(file)? {
                    Some(item) => return Ok(Some(item)),
                    None => continue,
                }
            };
            let records = match reader.next_piece().with_context(|| read_failure(&file.path))? {
                Some(Piece::Opening(records)) => self.sequencer.on_opening(records),
                Some(Piece::Records(records)) => self.sequencer.on_records(records),
                Some(Piece::Damage(damage)) => {
                    log::warn!("{}: {damage}", file.path.display());
                    self.damage_count += 1;
                    if !matches!(damage, Damage::Trailing { .. }) {
                        self.sequencer.on_damage();
                    }
                    continue;
                }
                None => {
                    self.closed_bytes += file.bytes;
                    self.open = None;
                    continue;
                }
            };
            if !records.is_empty() {
                return Ok(Some(Item::Records(records)));
            }
        }
    }

    fn begin(&mut self, file: TapeFile) -> anyhow::Result<Option<Item>> {
        let reader = open(&file.path).with_context(|| read_failure(&file.path))?;
        let is_new = self.engine.replace(file.header).is_none_or(|engine| engine.epoch != file.header.epoch);
        if is_new {
            self.sequencer = Sequencer::default();
        }
        let missing = self.sequencer.begin_file(file.first.as_ref());
        if missing > 0 {
            log::warn!("{missing} records are missing before {}; is a file left out?", file.path.display());
        }
        let item = is_new.then_some(Item::Engine(file.header));
        self.open = Some((reader, file));
        Ok(item)
    }
}

impl TapeFile {
    fn inspect(path: &Path) -> Result<Self, OpenError> {
        let found = path.metadata()?;
        if !found.is_file() {
            return Err(std::io::Error::other("it is not a regular file").into());
        }
        let mut reader = open(path)?;
        let first = loop {
            match reader.next_piece()? {
                Some(Piece::Records(records)) if !records.is_empty() => break Some(records[0]),
                Some(_) => {}
                None => break None,
            }
        };
        Ok(Self { path: path.to_owned(), header: reader.header(), bytes: found.len(), first })
    }

    fn first_seq(&self) -> Option<u64> {
        self.first.map(|record| record.seq())
    }

    fn first_ns(&self) -> Option<i64> {
        self.first.filter(|record| !is_synthetic(record)).map(|record| record.publish_ns())
    }
}

fn open(path: &Path) -> Result<TapeReader<File>, OpenError> {
    TapeReader::new(File::open(path)?)
}

fn read_failure(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
