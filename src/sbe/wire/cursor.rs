//! The one walk that checks a message: header, blocks, groups and data.

use super::{Dimension, Extension, Header, Length, Shape};
use crate::sbe::{DecodeError, Group};

/// Entries of no length cost the sender nothing, so the message's size does not bound their number.
const MAX_EMPTY_ENTRIES: usize = 256;
/// How deep the groups of a newer version may nest.
const MAX_UNKNOWN_DEPTH: usize = 32;

/// A generated view of a root block or a group entry.
pub trait View<'a>: Copy {
    /// Nothing follows the block, so the entries of a group are all of one length.
    const IS_FLAT: bool;
    /// The block holds at least one byte of fields in every version.
    const HAS_FIXED_FIELDS: bool;

    /// Checks the block and all that belongs to it, and moves the cursor past them.
    fn read(cursor: &mut Cursor<'a>, shape: Shape) -> Result<Self, DecodeError>;
}

/// A whole block, for the fields that not every version has.
#[derive(Clone, Copy, Debug)]
pub struct Later<'a> {
    block: &'a [u8],
    version: u64,
}

impl<'a> Later<'a> {
    /// The block, if the message has the fields of `version`.
    #[inline]
    pub fn since(self, version: u64) -> Option<&'a [u8]> {
        (self.version >= version).then_some(self.block)
    }
}

/// A position in a message.
#[derive(Clone, Copy, Debug)]
pub struct Cursor<'a> {
    rest: &'a [u8],
    total: usize,
}

impl<'a> Cursor<'a> {
    /// Starts at the first of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, total: bytes.len() }
    }

    /// The number of bytes passed.
    #[inline]
    pub fn position(&self) -> usize {
        self.total - self.rest.len()
    }

    /// The bytes not yet passed.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// Reads a message header: the template id and the root's shape.
    #[inline(always)]
    pub fn header(&mut self, header: &Header) -> Result<(u64, Shape), DecodeError> {
        let bytes = self.take(header.size)?;
        let id = header.schema_id.get(bytes);
        if id != header.own_schema_id {
            return refuse(DecodeError::WrongSchema { id });
        }
        let shape = Shape {
            block_length: header.block_length.get_size(bytes),
            version: header.version.get(bytes),
            groups: header.groups.get(bytes),
            data: header.data.get(bytes),
        };
        Ok((header.template_id.get(bytes), shape))
    }

    /// Reads a header that must name `template_id`, and the message behind it.
    #[inline(always)]
    pub fn message<V: View<'a>>(&mut self, header: &Header, template_id: u64) -> Result<V, DecodeError> {
        let bytes = self.take(header.size)?;
        let id = header.template_id.get(bytes);
        if id != template_id {
            // Another schema is the better explanation, if the header names one.
            return Self::new(bytes).header(header).and(refuse(DecodeError::WrongTemplate { id }));
        }
        let (_, shape) = Self::new(bytes).header(header)?;
        V::read(self, shape)
    }

    /// Reads a block that must have at least `required` bytes.
    #[inline(always)]
    pub fn block(&mut self, shape: Shape, required: usize) -> Result<&'a [u8], DecodeError> {
        if shape.block_length < required {
            return refuse(DecodeError::BlockTooShort { length: shape.block_length, required });
        }
        self.take(shape.block_length)
    }

    /// Reads a block whose fields occupy `N` bytes in every version.
    #[inline(always)]
    pub fn fixed_block<const N: usize>(&mut self, shape: Shape) -> Result<&'a [u8; N], DecodeError> {
        self.growing_block(shape, N).map(|(block, _)| block)
    }

    /// Reads a block whose fields occupy `N` bytes in the first version, and `required` in this one.
    #[inline(always)]
    pub fn growing_block<const N: usize>(
        &mut self,
        shape: Shape,
        required: usize,
    ) -> Result<(&'a [u8; N], Later<'a>), DecodeError> {
        let block = self.block(shape, required)?;
        let first =
            block.first_chunk().ok_or(DecodeError::BlockTooShort { length: block.len(), required: N })?;
        Ok((first, Later { block, version: shape.version }))
    }

    /// Reads a group and checks all of its entries.
    #[inline(always)]
    pub fn group<E: View<'a>>(
        &mut self,
        dimension: &Dimension,
        version: u64,
    ) -> Result<Group<'a, E>, DecodeError> {
        let (count, shape) = self.dimension(dimension, version)?;
        let mut start = Self::new(self.rest);
        if E::IS_FLAT && E::HAS_FIXED_FIELDS {
            let bytes = self.take(count.saturating_mul(shape.block_length))?;
            // The bytes are known to be there, so only the length of a block is left to check.
            if let Err(error @ DecodeError::BlockTooShort { .. }) = E::read(&mut start, shape)
                && count > 0
            {
                return refuse(error);
            }
            return Ok(Group::new(bytes, count, shape));
        }
        self.entries(count, |cursor| E::read(cursor, shape).map(drop))?;
        Ok(Group::new(start.take(start.total - self.rest.len())?, count, shape))
    }

    /// Reads a group's dimension: the number of entries and their shape.
    #[inline(always)]
    pub fn dimension(&mut self, dimension: &Dimension, version: u64) -> Result<(usize, Shape), DecodeError> {
        let bytes = self.take(dimension.size)?;
        let shape = Shape {
            block_length: dimension.block_length.get_size(bytes),
            version,
            groups: dimension.groups.get(bytes),
            data: dimension.data.get(bytes),
        };
        Ok((dimension.count.get_size(bytes), shape))
    }

    /// Calls `read_entry` `count` times, refusing a count that the bytes do not pay for.
    #[inline]
    pub fn entries<Error: From<DecodeError>>(
        &mut self,
        count: usize,
        mut read_entry: impl FnMut(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let start = self.position();
        for _ in 0..count {
            read_entry(self)?;
            if count > MAX_EMPTY_ENTRIES && self.position() == start {
                return Err(DecodeError::TooManyEmptyEntries { count }.into());
            }
        }
        Ok(())
    }

    /// Reads variable-length data.
    #[inline(always)]
    pub fn data(&mut self, prefix: &Length) -> Result<&'a [u8], DecodeError> {
        let length = prefix.length.get_size(self.take(prefix.size)?);
        self.take(length)
    }

    /// Steps over the groups that a newer version has beyond the `known` ones.
    #[inline]
    pub fn skip_groups(
        &mut self,
        shape: Shape,
        known: u64,
        extension: &Extension,
    ) -> Result<(), DecodeError> {
        if shape.version <= extension.known_version {
            return Ok(());
        }
        self.skip_nested(shape.groups.saturating_sub(known), shape.version, extension, MAX_UNKNOWN_DEPTH)
    }

    /// Steps over the data that a newer version has beyond the `known` fields.
    #[inline]
    pub fn skip_data(&mut self, shape: Shape, known: u64, extension: &Extension) -> Result<(), DecodeError> {
        if shape.version <= extension.known_version {
            return Ok(());
        }
        for _ in known..shape.data {
            self.data(&extension.length.ok_or(DecodeError::UnknownExtension)?)?;
        }
        Ok(())
    }

    /// Runs `skip` where nothing known follows. What cannot be stepped over there is the rest of the bytes.
    #[inline]
    pub fn at_end(
        &mut self,
        skip: impl FnOnce(&mut Self) -> Result<(), DecodeError>,
    ) -> Result<(), DecodeError> {
        match skip(self) {
            Err(DecodeError::UnknownExtension) => self.take(self.rest.len()).map(drop),
            result => result,
        }
    }

    fn skip_nested(
        &mut self,
        groups: u64,
        version: u64,
        extension: &Extension,
        depth_left: usize,
    ) -> Result<(), DecodeError> {
        for _ in 0..groups {
            let dimension =
                extension.dimension.filter(|_| depth_left > 0).ok_or(DecodeError::UnknownExtension)?;
            let (count, shape) = self.dimension(&dimension, version)?;
            self.entries(count, |cursor| {
                cursor.take(shape.block_length)?;
                cursor.skip_nested(shape.groups, version, extension, depth_left - 1)?;
                cursor.skip_data(shape, 0, extension)
            })?;
        }
        Ok(())
    }

    #[inline(always)]
    fn take(&mut self, length: usize) -> Result<&'a [u8], DecodeError> {
        let Some((taken, rest)) = self.rest.split_at_checked(length) else {
            return refuse(DecodeError::Truncated { missing: length - self.rest.len() });
        };
        self.rest = rest;
        Ok(taken)
    }
}

/// Marks the branch as unlikely. Without that, the compiler merges checks into longer code without branches.
#[inline(always)]
fn refuse<T>(error: DecodeError) -> Result<T, DecodeError> {
    std::hint::cold_path();
    Err(error)
}

/// Refuses to guess where groups and data start when no root length is sent and the version is unknown.
#[inline]
pub fn root_without_header(version: u64, known_version: u64) -> Result<(), DecodeError> {
    if version > known_version { Err(DecodeError::UnknownRootLength { version }) } else { Ok(()) }
}
