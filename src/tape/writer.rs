//! Writes one file, a whole block at a time, so that whatever stops it leaves every earlier block readable.

use std::io::{self, Write};

use zstd::bulk::Compressor;

use super::format::{BlockHeader, FileHeader, MAX_BLOCK_RECORDS, block, codec};
use crate::market::Record;
use crate::relay::records_as_bytes;

/// Most of the work is here. Level -3 would save a quarter of the time, and add a fifth to the size.
const ZSTD_LEVEL: i32 = 1;

/// A recording being written.
pub struct TapeWriter<W> {
    out: W,
    compressor: Compressor<'static>,
    uncompressed: Vec<u8>,
    stored: Vec<u8>,
    blocks: u32,
    bytes: u64,
}

impl<W: Write> TapeWriter<W> {
    /// Writes the header.
    pub fn new(mut out: W, header: &FileHeader) -> io::Result<Self> {
        out.write_all(&header.encode())?;
        let (compressor, bytes) = (Compressor::new(ZSTD_LEVEL)?, FileHeader::BYTES as u64);
        Ok(Self { out, compressor, uncompressed: Vec::new(), stored: Vec::new(), blocks: 0, bytes })
    }

    /// Writes the records in as few blocks of this kind as will hold them.
    pub fn write(&mut self, kind: u8, records: &[Record]) -> io::Result<()> {
        for records in records.chunks(MAX_BLOCK_RECORDS) {
            self.uncompressed.clear();
            records_as_bytes(records, &mut self.uncompressed);
            self.stored.clear();
            self.stored.reserve(zstd::zstd_safe::compress_bound(self.uncompressed.len()));
            self.compressor.compress_to_buffer(&self.uncompressed, &mut self.stored)?;
            self.write_stored(BlockHeader {
                kind,
                codec: codec::ZSTD,
                records: records.len() as u32,
                first_ns: records[0].publish_ns(),
                last_ns: records[records.len() - 1].publish_ns(),
                ..BlockHeader::default()
            })?;
        }
        Ok(())
    }

    /// The file's size so far.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Marks the file as whole, and returns it with its size.
    pub fn finish(mut self) -> io::Result<(W, u64)> {
        self.stored.clear();
        self.write_stored(BlockHeader { kind: block::END, codec: codec::NONE, ..BlockHeader::default() })?;
        Ok((self.out, self.bytes))
    }

    fn write_stored(&mut self, header: BlockHeader) -> io::Result<()> {
        let (payload_bytes, payload_crc) = (self.stored.len() as u32, crc32fast::hash(&self.stored));
        self.out
            .write_all(&BlockHeader { index: self.blocks, payload_bytes, payload_crc, ..header }.encode())?;
        self.out.write_all(&self.stored)?;
        self.blocks = self.blocks.wrapping_add(1);
        self.bytes += (BlockHeader::BYTES + self.stored.len()) as u64;
        Ok(())
    }
}
