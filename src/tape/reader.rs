//! Reads one file. Damage costs the blocks that it touches, is reported, and hides nothing after it.

use std::io::{self, Read, Seek, SeekFrom};

use zstd::bulk::Decompressor;

use super::format::{BlockHeader, FILE_MAGIC, FileHeader, HeaderError, block, codec};
use crate::market::Record;
use crate::relay::records_from_bytes;

const SEARCH_WINDOW_BYTES: usize = 64 * 1024;

/// What comes next in a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Piece {
    /// Part of the snapshot that opens the file.
    Opening(Vec<Record>),
    /// Part of the stream.
    Records(Vec<Record>),
    /// Something is missing here.
    Damage(Damage),
}

/// What is wrong with a file. Positions are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say what they are")]
pub enum Damage {
    #[error("bytes {from} to {to} are damaged, and were skipped")]
    Unreadable { from: u64, to: u64 },
    #[error("blocks are missing or out of order at byte {at}")]
    Missing { at: u64 },
    #[error(
        "it is cut short after byte {at}: its recorder was killed, ran out of space or is still running; \
         every complete block was read"
    )]
    CutShort { at: u64 },
    #[error("the bytes from {at} on follow its end, and were not read; give recordings as separate files")]
    Trailing { at: u64 },
}

/// Why a file cannot be read at all.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// It stops within its header, as on a disk that was already full.
    #[error("it is empty")]
    Empty,
    /// Its header is wrong.
    #[error(transparent)]
    Header(#[from] HeaderError),
    /// The system failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A recording being read.
pub struct TapeReader<R> {
    input: R,
    header: FileHeader,
    decompressor: Decompressor<'static>,
    stored: Vec<u8>,
    uncompressed: Vec<u8>,
    at: u64,
    /// `None` after damage, when any index will do.
    next_index: Option<u32>,
    is_done: bool,
}

impl<R: Read + Seek> TapeReader<R> {
    /// Reads and checks the header.
    pub fn new(mut input: R) -> Result<Self, OpenError> {
        let mut stored = Vec::new();
        input.by_ref().take(FileHeader::BYTES as u64).read_to_end(&mut stored)?;
        let Some(bytes) = stored.first_chunk() else {
            let is_ours = stored.iter().zip(FILE_MAGIC).all(|(found, wanted)| found == wanted);
            return Err(if is_ours { OpenError::Empty } else { HeaderError::NotARecording.into() });
        };
        Ok(Self {
            header: FileHeader::decode(bytes)?,
            input,
            decompressor: Decompressor::new()?,
            stored,
            uncompressed: Vec::new(),
            at: FileHeader::BYTES as u64,
            next_index: Some(0),
            is_done: false,
        })
    }

    /// The file's header.
    pub fn header(&self) -> FileHeader {
        self.header
    }

    /// How many bytes are behind us.
    pub fn position(&self) -> u64 {
        self.at
    }

    /// The next block or damage, or `None` at the end.
    pub fn next_piece(&mut self) -> io::Result<Option<Piece>> {
        while !self.is_done {
            let at = self.at;
            self.load(at, BlockHeader::BYTES)?;
            let Some(header) = self.stored.first_chunk().and_then(BlockHeader::decode) else {
                return self.skip_damage().map(Some);
            };
            if self.next_index.take_if(|index| *index != header.index).is_some() {
                return Ok(Some(Piece::Damage(Damage::Missing { at })));
            }
            self.load(at + BlockHeader::BYTES as u64, header.payload_bytes as usize)?;
            let Some(records) = self.unpack(&header) else { return self.skip_damage().map(Some) };
            self.at += BlockHeader::BYTES as u64 + u64::from(header.payload_bytes);
            self.next_index = Some(header.index.wrapping_add(1));
            match header.kind {
                block::OPENING => return Ok(Some(Piece::Opening(records))),
                block::RECORDS => return Ok(Some(Piece::Records(records))),
                block::END => {
                    self.is_done = true;
                    self.load(self.at, 1)?;
                    return Ok(self.stored.first().map(|_| Piece::Damage(Damage::Trailing { at: self.at })));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    /// Reads as much of a range as the file has.
    fn load(&mut self, at: u64, bytes: usize) -> io::Result<()> {
        self.stored.clear();
        self.stored.reserve(bytes);
        self.input.seek(SeekFrom::Start(at))?;
        self.input.by_ref().take(bytes as u64).read_to_end(&mut self.stored).map(drop)
    }

    fn unpack(&mut self, header: &BlockHeader) -> Option<Vec<Record>> {
        if self.stored.len() != header.payload_bytes as usize
            || crc32fast::hash(&self.stored) != header.payload_crc
        {
            return None;
        }
        let uncompressed = match (header.kind, header.codec) {
            (block::OPENING | block::RECORDS, codec::NONE) => &self.stored,
            (block::OPENING | block::RECORDS, codec::ZSTD) => {
                self.uncompressed.clear();
                self.uncompressed.reserve(header.records as usize * Record::BYTES);
                self.decompressor.decompress_to_buffer(&self.stored, &mut self.uncompressed).ok()?;
                &self.uncompressed
            }
            (block::OPENING | block::RECORDS, _) => return None,
            _ => return Some(Vec::new()),
        };
        records_from_bytes(uncompressed)
            .filter(|records| records.len() == header.records as usize)
            .map(Vec::from_iter)
    }

    /// Moves to the next valid block header.
    fn skip_damage(&mut self) -> io::Result<Piece> {
        let from = self.at;
        let mut window_at = from + 1;
        loop {
            self.load(window_at, SEARCH_WINDOW_BYTES + BlockHeader::BYTES - 1)?;
            if let Some(offset) =
                self.stored.array_windows().position(|bytes| BlockHeader::decode(bytes).is_some())
            {
                (self.at, self.next_index) = (window_at + offset as u64, None);
                return Ok(Piece::Damage(Damage::Unreadable { from, to: self.at }));
            }
            if self.stored.len() < SEARCH_WINDOW_BYTES {
                self.is_done = true;
                return Ok(Piece::Damage(Damage::CutShort { at: from }));
            }
            window_at += SEARCH_WINDOW_BYTES as u64;
        }
    }
}
