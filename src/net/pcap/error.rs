//! What can go wrong in reading a capture.

/// Why the rest of a capture cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The reader failed.
    #[error("cannot read the capture: {0}")]
    Io(std::io::Error),
    /// The first bytes are neither format's.
    #[error("this is not a pcap or pcapng capture; if it is compressed, decompress it first")]
    NotACapture,
    /// The file ends within the record that starts at this offset.
    #[error("the capture ends in the middle of the record at byte {0}")]
    Truncated(u64),
    /// The record that starts at this offset makes no sense.
    #[error("the capture's record at byte {0} is damaged")]
    Damaged(u64),
    /// A packet has this `LINKTYPE` number.
    #[error("link type {0} is not supported; capture on Ethernet, loopback, `any` or raw IP")]
    LinkType(i32),
    /// Following more connections would take unbounded memory.
    #[error("the capture has too many TCP connections to follow; filter it by port first")]
    TooManyConnections,
}
