//! Reads a pcap or pcapng capture as a stream of UDP datagrams and in-order TCP payloads.

mod error;
mod file;
mod packet;
mod payload;
mod tcp;
#[cfg(test)]
mod tests;
mod write;

use std::io::Read;

pub use self::error::Error;
use self::file::CaptureFile;
pub use self::file::is_capture;
pub use self::payload::{Payload, Transport};
use self::tcp::Reassembler;
pub use self::write::{file_header, udp_record};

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
                self.tcp.flush_across_holes();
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
