//! Appends the parts of a message to a caller's buffer. Every byte that it passes is written.

use super::{Dimension, Header, Length, Shape, at_mut};
use crate::sbe::EncodeError;

/// The generated values of a root block or a group entry.
pub trait Fields {
    /// The block's shape in `version`.
    fn shape(version: u64) -> Shape;
    /// Stores the values in a zeroed block. Those of later versions lie beyond its end, and are left out.
    fn write(&self, block: &mut [u8]);
}

/// Proof that a group entry was written to its end. The entry's last step returns it.
#[derive(Debug)]
#[must_use]
pub struct EntryEnd<'b>(Writer<'b>);

/// A message being written. Each step takes the writer and hands it on, so a failed message cannot be continued.
#[derive(Debug)]
pub struct Writer<'b> {
    buffer: &'b mut [u8],
    position: usize,
    version: u64,
}

impl<'b> Writer<'b> {
    /// Starts a message of `version` at the front of `buffer`.
    #[inline]
    pub fn new(buffer: &'b mut [u8], version: u64) -> Self {
        Self { buffer, position: 0, version }
    }

    /// The version being written.
    #[inline]
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Writes the header of a message whose root is `F`.
    #[inline(always)]
    pub fn header<F: Fields>(mut self, header: &Header, template_id: u64) -> Result<Self, EncodeError> {
        let shape = F::shape(self.version);
        header.put(self.zeroed(header.size)?, template_id, shape);
        Ok(self)
    }

    /// Writes a root block or an entry's block.
    #[inline(always)]
    pub fn block<F: Fields>(mut self, fields: &F) -> Result<Self, EncodeError> {
        fields.write(self.zeroed(F::shape(self.version).block_length)?);
        Ok(self)
    }

    /// Writes a group whose entries have only fixed fields.
    #[inline(always)]
    pub fn flat_group<F: Fields>(
        self,
        dimension: &Dimension,
        entries: impl IntoIterator<Item = F>,
    ) -> Result<Self, EncodeError> {
        self.group::<F, F>(dimension, entries, |fields, writer| writer.block(&fields).map(EntryEnd))
    }

    /// Writes a group, calling `write_entry` for each item. The count is that of the entries written.
    #[inline(always)]
    pub fn group<F: Fields, T>(
        mut self,
        dimension: &Dimension,
        items: impl IntoIterator<Item = T>,
        mut write_entry: impl FnMut(T, Self) -> Result<EntryEnd<'b>, EncodeError>,
    ) -> Result<Self, EncodeError> {
        let start = self.position;
        self.zeroed(dimension.size)?;
        let mut count = 0;
        for item in items {
            if count == dimension.max {
                return Err(EncodeError::TooManyEntries { max: dimension.max });
            }
            self = write_entry(item, self)?.0;
            count += 1;
        }
        dimension.put(at_mut(self.buffer, start), count, F::shape(self.version))?;
        Ok(self)
    }

    /// Writes variable-length data.
    #[inline(always)]
    pub fn data(mut self, prefix: &Length, data: &[u8]) -> Result<Self, EncodeError> {
        prefix.put(self.zeroed(prefix.size)?, data.len() as u64)?;
        self.advance(data.len())?.copy_from_slice(data);
        Ok(self)
    }

    /// Ends a group entry.
    #[inline]
    pub fn end_entry(self) -> EntryEnd<'b> {
        EntryEnd(self)
    }

    /// Ends the message, and returns its length.
    #[inline]
    pub fn end_message(self) -> usize {
        self.position
    }

    #[inline(always)]
    fn zeroed(&mut self, length: usize) -> Result<&mut [u8], EncodeError> {
        let bytes = self.advance(length)?;
        bytes.fill(0);
        Ok(bytes)
    }

    #[inline(always)]
    fn advance(&mut self, length: usize) -> Result<&mut [u8], EncodeError> {
        let bytes =
            at_mut(self.buffer, self.position).get_mut(..length).ok_or(EncodeError::BufferTooSmall)?;
        self.position += length;
        Ok(bytes)
    }
}

impl Header {
    /// Fills in a zeroed header.
    #[inline(always)]
    pub fn put(&self, bytes: &mut [u8], template_id: u64, shape: Shape) {
        self.block_length.put(bytes, shape.block_length as u64);
        self.template_id.put(bytes, template_id);
        self.schema_id.put(bytes, self.own_schema_id);
        self.version.put(bytes, shape.version);
        self.groups.put(bytes, shape.groups);
        self.data.put(bytes, shape.data);
    }
}

impl Dimension {
    /// Fills in a zeroed dimension.
    #[inline(always)]
    pub fn put(&self, bytes: &mut [u8], count: u64, shape: Shape) -> Result<(), EncodeError> {
        if count > self.max {
            return Err(EncodeError::TooManyEntries { max: self.max });
        }
        if count < self.min {
            return Err(EncodeError::TooFewEntries { min: self.min });
        }
        self.block_length.put(bytes, shape.block_length as u64);
        self.count.put(bytes, count);
        self.groups.put(bytes, shape.groups);
        self.data.put(bytes, shape.data);
        Ok(())
    }
}

impl Length {
    /// Fills in a zeroed prefix.
    #[inline(always)]
    pub fn put(&self, bytes: &mut [u8], length: u64) -> Result<(), EncodeError> {
        if length > self.max {
            return Err(EncodeError::TooLong { length, max: self.max });
        }
        if length < self.min {
            return Err(EncodeError::TooShort { length, min: self.min });
        }
        self.length.put(bytes, length);
        Ok(())
    }
}
