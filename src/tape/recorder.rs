//! Turns one engine's stream into files, each of which opens with a snapshot.

use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;

use super::format::{FileHeader, block};
use super::{Destination, TapeWriter};
use crate::market::{Flags, Kind, Record};
use crate::relay::{Mirror, is_synthetic};

/// One mebibyte before compression.
const BLOCK_RECORDS: u64 = 8192;

/// When to begin the next file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rotation {
    /// Once the file has this many bytes.
    pub bytes: Option<u64>,
    /// At each multiple of this since the Unix epoch, by the records' publish times.
    pub every: Option<Duration>,
}

/// What a recorder has written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// The engine's records.
    pub records: u64,
    /// The engine's records that are missing, and recorded as such.
    pub lost: u64,
    /// Files closed.
    pub files: u64,
    /// Their size.
    pub bytes: u64,
}

/// Writes a stream to its files.
pub struct Recorder<'a> {
    destination: &'a Destination,
    rotation: Rotation,
    header: FileHeader,
    mirror: Mirror,
    file: OpenFile,
    block: Vec<Record>,
    block_records: usize,
    is_between_events: bool,
    totals: Totals,
}

struct OpenFile {
    writer: TapeWriter<File>,
    path: PathBuf,
    /// When to rotate. `None` until the file has one of the engine's records.
    until_ns: Option<i64>,
}

impl<'a> Recorder<'a> {
    /// Creates the first file. `opening` is a snapshot from before the stream's first record.
    pub fn create(
        destination: &'a Destination,
        rotation: Rotation,
        header: FileHeader,
        opening: &[Record],
    ) -> anyhow::Result<Self> {
        let mut mirror = Mirror::new(header.shape.max_instruments());
        for record in opening {
            mirror.apply(record);
        }
        // Small files get small blocks, since a file grows by whole ones.
        let block_records =
            rotation.bytes.map_or(BLOCK_RECORDS, |bytes| (bytes / 256).clamp(16, BLOCK_RECORDS));
        Ok(Self {
            file: OpenFile::create(destination, &header, opening)?,
            destination,
            rotation,
            header,
            mirror,
            block: Vec::new(),
            block_records: block_records as usize,
            is_between_events: true,
            totals: Totals::default(),
        })
    }

    /// Takes the stream's next record.
    #[inline]
    pub fn push(&mut self, record: &Record) -> anyhow::Result<()> {
        if !is_synthetic(record) {
            let now_ns = record.publish_ns();
            if self.is_between_events && self.is_rotation_due(now_ns) {
                self.rotate(now_ns)?;
            }
            self.file.until_ns.get_or_insert_with(|| self.rotation.period_end_ns(now_ns));
        }
        if record.kind() == Kind::Loss {
            self.totals.lost = self.totals.lost.saturating_add(record.field(0) as u64);
            log::warn!("overrun: {} records are missing, and the recording says so", record.field(0) as u64);
        } else {
            self.totals.records += u64::from(!is_synthetic(record));
        }
        self.mirror.apply(record);
        self.is_between_events = record.flags().contains(Flags::LAST);
        self.block.push(*record);
        if self.block.len() >= self.block_records { self.flush() } else { Ok(()) }
    }

    /// Hands every record so far to the kernel, so that it survives a kill.
    pub fn flush(&mut self) -> anyhow::Result<()> {
        self.file.write(block::RECORDS, &self.block)?;
        self.block.clear();
        Ok(())
    }

    /// Closes the last file.
    pub fn finish(mut self) -> anyhow::Result<Totals> {
        self.flush()?;
        self.file.close(&mut self.totals)?;
        Ok(self.totals)
    }

    #[inline]
    fn is_rotation_due(&self, now_ns: i64) -> bool {
        let is_full = || self.rotation.bytes.is_some_and(|bytes| self.file.writer.bytes() >= bytes);
        self.file.until_ns.is_some_and(|until_ns| now_ns > until_ns || is_full())
    }

    #[cold]
    fn rotate(&mut self, now_ns: i64) -> anyhow::Result<()> {
        self.flush()?;
        self.header.part = self.header.part.wrapping_add(1);
        let next = OpenFile::create(self.destination, &self.header, &self.mirror.snapshot(now_ns))?;
        std::mem::replace(&mut self.file, next).close(&mut self.totals)
    }
}

impl Rotation {
    /// The last nanosecond of the period that holds `now_ns`.
    fn period_end_ns(&self, now_ns: i64) -> i64 {
        let period_ns =
            self.every.and_then(|every| i64::try_from(every.as_nanos()).ok()).filter(|&ns| ns > 0);
        period_ns
            .map_or(i64::MAX, |period_ns| now_ns.saturating_add(period_ns - 1 - now_ns.rem_euclid(period_ns)))
    }
}

impl OpenFile {
    fn create(destination: &Destination, header: &FileHeader, opening: &[Record]) -> anyhow::Result<Self> {
        let (file, path) = destination.create()?;
        let writer = TapeWriter::new(file, header).with_context(|| write_failure(&path))?;
        let mut file = Self { writer, path, until_ns: None };
        file.write(block::OPENING, opening)?;
        log::info!("recording to {}", file.path.display());
        Ok(file)
    }

    fn write(&mut self, kind: u8, records: &[Record]) -> anyhow::Result<()> {
        self.writer.write(kind, records).with_context(|| write_failure(&self.path))
    }

    fn close(self, totals: &mut Totals) -> anyhow::Result<()> {
        let (file, bytes) = self.writer.finish().with_context(|| write_failure(&self.path))?;
        if file.metadata().is_ok_and(|found| found.is_file()) {
            file.sync_data().with_context(|| write_failure(&self.path))?;
        }
        (totals.files, totals.bytes) = (totals.files + 1, totals.bytes + bytes);
        Ok(())
    }
}

fn write_failure(path: &std::path::Path) -> String {
    format!(
        "recording stopped, and the complete blocks of {} can still be read; cannot write to it",
        path.display()
    )
}
