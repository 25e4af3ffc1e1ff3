//! Reads a pcap or pcapng capture as a stream of UDP datagrams and in-order TCP payloads.

mod file;
mod packet;
mod tcp;
#[cfg(test)]
mod tests;
mod write;

use std::io::Read;
use std::net::SocketAddr;

use self::file::CaptureFile;
use self::tcp::Reassembler;
pub use self::write::{file_header, udp_record};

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

/// What carried a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// Each payload is a datagram.
    Udp,
    /// Payloads with the same addresses continue each other.
    Tcp,
}

/// A datagram, or the next bytes of one direction of a TCP connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Payload<'a> {
    /// The packet that carried the bytes, counted from 0.
    pub packet: u64,
    /// When it was captured, since the Unix epoch.
    pub time_ns: i64,
    /// The sender.
    pub source: SocketAddr,
    /// The receiver, or the multicast group.
    pub destination: SocketAddr,
    /// UDP or TCP.
    pub transport: Transport,
    /// The captured bytes. Empty if there is only a loss to report.
    pub bytes: &'a [u8],
    /// TCP: how far into the connection `bytes` start, from the first byte captured. UDP: 0.
    pub offset: u64,
    /// TCP: bytes lost before these. UDP: bytes cut off the end, by the snap length or by IP fragmentation.
    pub missing: u64,
}

/// A capture being read. Packets that are neither UDP nor TCP are passed over.
pub struct Capture<R> {
    file: CaptureFile<R>,
    tcp: Reassembler,
    /// The packet last read, or the TCP bytes last delivered.
    bytes: Vec<u8>,
    packets: u64,
    is_at_end: bool,
    /// Held back until the TCP bytes before it are delivered.
    failure: Option<Error>,
}

impl<R: Read> Capture<R> {
    /// Reads the file's header. The reader need not be buffered.
    pub fn new(reader: R) -> Result<Self, Error> {
        let file = CaptureFile::open(reader)?;
        Ok(Self {
            file,
            tcp: Reassembler::default(),
            bytes: Vec::new(),
            packets: 0,
            is_at_end: false,
            failure: None,
        })
    }

    /// The next payload, or `None` at the end. After an error there is nothing more.
    pub fn next_payload(&mut self) -> Result<Option<Payload<'_>>, Error> {
        loop {
            if let Some((payload, bytes)) = self.tcp.pop() {
                self.bytes = bytes;
                return Ok(Some(Payload { bytes: &self.bytes, ..payload }));
            }
            if self.is_at_end {
                return self.failure.take().map_or(Ok(None), Err);
            }
            match self.read_packet() {
                Ok(Some((payload, range))) => {
                    return Ok(Some(Payload { bytes: &self.bytes[range], ..payload }));
                }
                Ok(None) => {}
                Err(error) => (self.failure, self.is_at_end) = (Some(error), true),
            }
            if self.is_at_end {
                self.tcp.give_up_on_holes();
            }
        }
    }

    /// How many bytes of the file have been read as whole records.
    pub fn offset(&self) -> u64 {
        self.file.offset()
    }

    /// Reads one packet, and returns it if it is a datagram.
    fn read_packet(&mut self) -> Result<Option<(Payload<'static>, std::ops::Range<usize>)>, Error> {
        let Some(record) = self.file.next_packet(&mut self.bytes)? else {
            self.is_at_end = true;
            return Ok(None);
        };
        self.packets += 1;
        let Some(segment) = packet::parse(record.link_type, &self.bytes)? else { return Ok(None) };
        let payload = Payload {
            packet: self.packets - 1,
            time_ns: record.time_ns,
            source: segment.source,
            destination: segment.destination,
            transport: if segment.tcp.is_some() { Transport::Tcp } else { Transport::Udp },
            bytes: &[],
            offset: 0,
            missing: segment.cut as u64,
        };
        match segment.tcp {
            Some(header) => self.tcp.push(payload, header, &self.bytes[segment.payload]).map(|()| None),
            None => Ok(Some((payload, segment.payload))),
        }
    }
}

/// Whether a file's first four bytes are those of a capture.
pub fn is_capture(start: &[u8]) -> bool {
    let Some(&magic) = start.first_chunk() else { return false };
    [0xA1B2_C3D4, 0xA1B2_3C4D, 0xA1B2_CD34, file::PCAPNG_MAGIC]
        .iter()
        .any(|&known| u32::from_le_bytes(magic) == known || u32::from_be_bytes(magic) == known)
}
