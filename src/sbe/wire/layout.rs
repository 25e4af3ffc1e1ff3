//! Where a schema keeps its counts and lengths. In generated code these are constants, and fold away.

use super::Scalar;

/// An unsigned member of a message header, a group dimension or a length prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    /// Little-endian: the offset, then the width in bytes.
    Le(usize, usize),
    /// Big-endian: the offset, then the width in bytes.
    Be(usize, usize),
    /// Not on the wire, because the schema gives its value.
    Constant(u64),
    /// The schema has no such member. It reads as zero.
    Absent,
}

impl Slot {
    /// Loads the member.
    #[inline(always)]
    pub fn get(self, bytes: &[u8]) -> u64 {
        let (offset, width, big_endian) = match self {
            Self::Le(offset, width) => (offset, width, false),
            Self::Be(offset, width) => (offset, width, true),
            Self::Constant(value) => return value,
            Self::Absent => return 0,
        };
        match width {
            1 => u8::get(bytes, offset, big_endian).into(),
            2 => u16::get(bytes, offset, big_endian).into(),
            4 => u32::get(bytes, offset, big_endian).into(),
            _ => u64::get(bytes, offset, big_endian),
        }
    }

    /// Loads a length or a count. One beyond the address space is as impossible as `usize::MAX`.
    #[inline(always)]
    pub fn get_size(self, bytes: &[u8]) -> usize {
        usize::try_from(self.get(bytes)).unwrap_or(usize::MAX)
    }

    /// Stores a value that the caller knows to fit.
    #[inline(always)]
    pub fn put(self, bytes: &mut [u8], value: u64) {
        let (offset, width, big_endian) = match self {
            Self::Le(offset, width) => (offset, width, false),
            Self::Be(offset, width) => (offset, width, true),
            Self::Constant(_) | Self::Absent => return,
        };
        match width {
            1 => (value as u8).put(bytes, offset, big_endian),
            2 => (value as u16).put(bytes, offset, big_endian),
            4 => (value as u32).put(bytes, offset, big_endian),
            _ => value.put(bytes, offset, big_endian),
        }
    }
}

/// What the wire says about a root block or a group's entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// Bytes of fixed fields, with padding.
    pub block_length: usize,
    /// The message's version.
    pub version: u64,
    /// `numGroups`, or zero where it is not sent.
    pub groups: u64,
    /// `numVarDataFields`, or zero where it is not sent.
    pub data: u64,
}

impl Shape {
    /// A shape that counts no groups or data.
    #[inline]
    pub const fn new(block_length: usize, version: u64) -> Self {
        Self { block_length, version, groups: 0, data: 0 }
    }
}

/// The message header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Its length in bytes.
    pub size: usize,
    /// `blockLength`.
    pub block_length: Slot,
    /// `templateId`.
    pub template_id: Slot,
    /// `schemaId`.
    pub schema_id: Slot,
    /// `version`.
    pub version: Slot,
    /// `numGroups`.
    pub groups: Slot,
    /// `numVarDataFields`.
    pub data: Slot,
    /// What `schemaId` must hold.
    pub own_schema_id: u64,
}

/// What precedes a group's entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dimension {
    /// Its length in bytes.
    pub size: usize,
    /// `blockLength`.
    pub block_length: Slot,
    /// `numInGroup`.
    pub count: Slot,
    /// `numGroups`.
    pub groups: Slot,
    /// `numVarDataFields`.
    pub data: Slot,
    /// The fewest entries to write.
    pub min: u64,
    /// The most entries to write.
    pub max: u64,
}

/// What precedes variable-length data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Length {
    /// Its length in bytes.
    pub size: usize,
    /// `length`.
    pub length: Slot,
    /// The fewest bytes to write.
    pub min: u64,
    /// The most bytes to write.
    pub max: u64,
}

/// How to step over groups and data that a newer version added. The wire counts them but does not describe them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extension {
    /// The schema's version. Up to it the counts are ignored, since many encoders never fill them in.
    pub known_version: u64,
    /// The dimension of every group, if the schema has only one.
    pub dimension: Option<Dimension>,
    /// The prefix of all data, if the schema has only one.
    pub length: Option<Length>,
}
