//! Any number of files as one stream, in which whatever is missing shows as a loss.

mod splice;
mod start;

use std::collections::VecDeque;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use self::splice::Splice;
use self::start::Skip;
pub use self::start::StartTime;
use super::format::FileHeader;
use super::{Damage, OpenError, Piece, TapeReader};
use crate::market::Record;
use crate::relay::is_made_up;

/// What comes next in the stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    /// What follows is from this engine, with instrument ids and sequence numbers of its own. It comes first.
    Engine(FileHeader),
    /// Some records; never none.
    Records(Vec<Record>),
}

/// Recordings being read, in the order that they were made.
pub struct Playlist {
    tracks: VecDeque<Track>,
    open: Option<(TapeReader<File>, Track)>,
    engine: Option<FileHeader>,
    splice: Splice,
    skip: Option<Skip>,
    ready: VecDeque<Item>,
    total_bytes: u64,
    closed_bytes: u64,
    damages: u64,
}

struct Track {
    path: PathBuf,
    header: FileHeader,
    bytes: u64,
    /// The first of the stream's records that can be read.
    first: Option<Record>,
}

impl Playlist {
    /// Checks every file's header, and puts the files in order.
    pub fn open(paths: &[PathBuf], start: Option<StartTime>) -> anyhow::Result<Self> {
        let mut tracks = Vec::new();
        for path in paths {
            match Track::inspect(path) {
                Err(OpenError::Empty) if paths.len() > 1 => log::warn!("{} is empty", path.display()),
                track => tracks.push(track.with_context(|| read_failure(path))?),
            }
        }
        ensure!(!tracks.is_empty(), "every file is empty");
        let damages = (paths.len() - tracks.len()) as u64;
        tracks.sort_by_key(|track| (track.header.epoch, track.first_seq().unwrap_or(u64::MAX)));
        let first_ns = tracks.iter().find_map(Track::first_ns).unwrap_or_default();
        let start_ns = start.map(|start| start.resolve(first_ns));
        // Each file stands alone, so those before the one that holds the start need not be read.
        let is_begun =
            |track: &Track| track.first_ns().zip(start_ns).is_some_and(|(first, start)| first < start);
        tracks.drain(..tracks.iter().rposition(is_begun).unwrap_or_default());
        Ok(Self {
            total_bytes: tracks.iter().map(|track| track.bytes).sum(),
            tracks: tracks.into(),
            open: None,
            engine: None,
            splice: Splice::default(),
            skip: start_ns.map(Skip::new),
            ready: VecDeque::new(),
            closed_bytes: 0,
            damages,
        })
    }

    /// The next item, or `None` at the end. Damage is logged as it is met.
    pub fn next_item(&mut self) -> anyhow::Result<Option<Item>> {
        while self.ready.is_empty() {
            let Some(item) = self.read()? else {
                return self.skip.as_ref().map_or(Ok(None), |skip| Err(skip.never_reached()));
            };
            match &mut self.skip {
                Some(skip) => self.ready.extend(skip.pass(item)),
                None => self.ready.push_back(item),
            }
            self.skip.take_if(|_| !self.ready.is_empty());
        }
        Ok(self.ready.pop_front())
    }

    /// How much has been read, from 0 to 1.
    pub fn progress(&self) -> f64 {
        let open_bytes = self.open.as_ref().map_or(0, |(reader, _)| reader.position());
        ((self.closed_bytes + open_bytes) as f64 / self.total_bytes.max(1) as f64).min(1.0)
    }

    /// Fails if any damage has been met.
    pub fn verdict(&self) -> anyhow::Result<()> {
        let places = if self.damages == 1 { "1 place".into() } else { format!("{} places", self.damages) };
        ensure!(self.damages == 0, "the recording is incomplete in {places}; all the rest was read");
        Ok(())
    }

    fn read(&mut self) -> anyhow::Result<Option<Item>> {
        loop {
            let Some((reader, track)) = &mut self.open else {
                let Some(track) = self.tracks.pop_front() else { return Ok(None) };
                match self.begin(track)? {
                    Some(item) => return Ok(Some(item)),
                    None => continue,
                }
            };
            let records = match reader.next_piece().with_context(|| read_failure(&track.path))? {
                Some(Piece::Opening(records)) => self.splice.opening(records),
                Some(Piece::Records(records)) => self.splice.records(records),
                Some(Piece::Damage(damage)) => {
                    log::warn!("{}: {damage}", track.path.display());
                    self.damages += 1;
                    if !matches!(damage, Damage::Trailing { .. }) {
                        self.splice.damage();
                    }
                    continue;
                }
                None => {
                    self.closed_bytes += track.bytes;
                    self.open = None;
                    continue;
                }
            };
            if !records.is_empty() {
                return Ok(Some(Item::Records(records)));
            }
        }
    }

    fn begin(&mut self, track: Track) -> anyhow::Result<Option<Item>> {
        let reader = open(&track.path).with_context(|| read_failure(&track.path))?;
        let is_new =
            self.engine.replace(track.header).is_none_or(|engine| engine.epoch != track.header.epoch);
        if is_new {
            self.splice = Splice::default();
        }
        let missing = self.splice.begin_file(track.first.as_ref());
        if missing > 0 {
            log::warn!("{missing} records are missing before {}; is a file left out?", track.path.display());
        }
        let item = is_new.then_some(Item::Engine(track.header));
        self.open = Some((reader, track));
        Ok(item)
    }
}

impl Track {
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
        self.first.filter(|record| !is_made_up(record)).map(|record| record.publish_ns())
    }
}

fn open(path: &Path) -> Result<TapeReader<File>, OpenError> {
    TapeReader::new(File::open(path)?)
}

fn read_failure(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
