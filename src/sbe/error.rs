//! Why a message could not be read or written. Both types are small and `Copy`, for use on a hot path.

/// Why bytes are not a message of the schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The bytes end before the message does.
    #[error("the message is cut short by at least {missing} bytes")]
    Truncated {
        /// How many more bytes the part being read needs. Later parts may need more.
        missing: usize,
    },
    /// A block is too short for the fields that its version has.
    #[error("a block of {length} bytes cannot hold the {required} bytes of fields that its version has")]
    BlockTooShort {
        /// The block length on the wire.
        length: usize,
        /// Where the last field ends.
        required: usize,
    },
    /// The header names another schema.
    #[error("the header names another schema, id {id}")]
    WrongSchema {
        /// The schema id on the wire.
        id: u64,
    },
    /// The schema has no such message. A newer version may have added it, so it is usually safe to skip.
    #[error("the schema has no message with template id {id}")]
    UnknownTemplate {
        /// The template id on the wire.
        id: u64,
    },
    /// One kind of message was asked for, and the header names another.
    #[error("the header names another message, template id {id}")]
    WrongTemplate {
        /// The template id on the wire.
        id: u64,
    },
    /// A group claims more than 256 entries that occupy no bytes. Walking them would be unbounded work.
    #[error("a group claims {count} entries of no length")]
    TooManyEmptyEntries {
        /// The count on the wire.
        count: usize,
    },
    /// A message without a header is newer than the schema, so nothing says where its groups and data start.
    #[error("version {version} is newer than the schema and no root block length is sent; update the schema")]
    UnknownRootLength {
        /// The message's version.
        version: u64,
    },
    /// A newer version added groups or data, and the schema does not tell how to step over them.
    #[error("a newer version added groups or data that cannot be stepped over; update the schema")]
    UnknownExtension,
}

/// Why a message could not be written. What the buffer holds afterwards is not a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// The buffer ends before the message does.
    #[error("the buffer is too small for the message")]
    BufferTooSmall,
    /// A group has more entries than its counter allows.
    #[error("a group has more than the {max} entries that the schema allows")]
    TooManyEntries {
        /// The largest count.
        max: u64,
    },
    /// A group has fewer entries than its counter's `minValue`.
    #[error("a group has fewer than the {min} entries that the schema requires")]
    TooFewEntries {
        /// The smallest count.
        min: u64,
    },
    /// Text or data is longer than its field.
    #[error("{length} bytes do not fit a field of at most {max}")]
    TooLong {
        /// The length given.
        length: u64,
        /// The largest length.
        max: u64,
    },
    /// Data is shorter than its length's `minValue`.
    #[error("{length} bytes are too few for a field of at least {min}")]
    TooShort {
        /// The length given.
        length: u64,
        /// The smallest length.
        min: u64,
    },
}
