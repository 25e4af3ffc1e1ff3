//! The two container formats: records in, timestamped link-layer packets out.

use std::io::{BufReader, Read};

use pcap_parser::nom::{Err, IResult, Needed};
use pcap_parser::{Block, InterfaceDescriptionBlock, PcapError, PcapHeader};

use super::Error;

pub const PCAPNG_MAGIC: u32 = 0x0A0D_0D0A;
const MAX_RECORD_BYTES: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;
/// A valid record is complete after a read for each of a few length fields.
const MAX_READS_PER_RECORD: usize = 16;

pub struct Record {
    pub time_ns: i64,
    pub link_type: i32,
}

pub struct CaptureFile<R> {
    input: Input<R>,
    format: Format,
}

enum Format {
    Pcap(PcapHeader),
    Pcapng { big_endian: bool, interfaces: Vec<Interface> },
}

struct Interface {
    link_type: i32,
    ticks_per_second: i128,
    offset_seconds: i64,
}

/// What we use of a pcapng block.
enum BlockKind {
    Section { big_endian: bool },
    Interface(Interface),
    Packet { interface: usize, ticks: u64 },
    Other,
}

impl<R: Read> CaptureFile<R> {
    pub fn open(reader: R) -> Result<Self, Error> {
        let mut input =
            Input { reader: BufReader::with_capacity(1 << 16, reader), buffer: Vec::new(), offset: 0 };
        input.read(4)?;
        if !is_capture(&input.buffer) {
            return Err(Error::NotACapture);
        }
        let format = match input.buffer == PCAPNG_MAGIC.to_le_bytes() {
            true => Format::Pcapng { big_endian: false, interfaces: Vec::new() },
            false => Format::Pcap(input.parse(pcap_parser::parse_pcap_header)?.ok_or(Error::NotACapture)?),
        };
        Ok(Self { input, format })
    }

    pub fn offset(&self) -> u64 {
        self.input.offset
    }

    /// Puts the next packet's captured bytes in `packet`.
    pub fn next_packet(&mut self, packet: &mut Vec<u8>) -> Result<Option<Record>, Error> {
        let mut keep = |bytes: &[u8], length: u32| {
            packet.clear();
            packet.extend_from_slice(bytes.get(..length as usize).unwrap_or(bytes));
        };
        let (big_endian, interfaces) = match &mut self.format {
            Format::Pcapng { big_endian, interfaces } => (big_endian, interfaces),
            Format::Pcap(header) => {
                return self.input.parse(|bytes| {
                    let (rest, frame) = match (header.is_modified_format(), header.is_bigendian()) {
                        (true, _) => pcap_parser::parse_pcap_frame_modified(bytes),
                        (_, true) => pcap_parser::parse_pcap_frame_be(bytes),
                        _ => pcap_parser::parse_pcap_frame(bytes),
                    }?;
                    keep(frame.data, frame.caplen);
                    let tick_ns = if header.is_nanosecond_precision() { 1 } else { 1000 };
                    let time_ns =
                        i64::from(frame.ts_sec) * 1_000_000_000 + i64::from(frame.ts_usec) * tick_ns;
                    // The upper bits describe a frame check sequence.
                    Ok((rest, Record { time_ns, link_type: header.network.0 & 0xFFFF }))
                });
            }
        };
        loop {
            let damaged = Error::Damaged(self.input.offset);
            match self.input.parse(|bytes| block(bytes, *big_endian, &mut keep))? {
                None => return Ok(None),
                Some(BlockKind::Section { big_endian: order }) => {
                    (*big_endian, *interfaces) = (order, Vec::new())
                }
                Some(BlockKind::Interface(_)) if interfaces.len() == MAX_INTERFACES => return Err(damaged),
                Some(BlockKind::Interface(interface)) => interfaces.push(interface),
                Some(BlockKind::Packet { interface, ticks }) => {
                    return Ok(Some(interfaces.get(interface).ok_or(damaged)?.record(ticks)));
                }
                Some(BlockKind::Other) => {}
            }
        }
    }
}

fn block<'i>(bytes: &'i [u8], big_endian: bool, keep: &mut impl FnMut(&[u8], u32)) -> Parsed<'i, BlockKind> {
    let parse = if big_endian { pcap_parser::parse_block_be } else { pcap_parser::parse_block_le };
    let (rest, block) = parse(bytes)?;
    let kind = match block {
        Block::SectionHeader(section) => BlockKind::Section { big_endian: section.big_endian() },
        Block::InterfaceDescription(description) => {
            BlockKind::Interface(Interface::new(&description, big_endian))
        }
        Block::EnhancedPacket(packet) => {
            keep(packet.data, packet.caplen);
            let ticks = u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low);
            BlockKind::Packet { interface: packet.if_id as usize, ticks }
        }
        Block::SimplePacket(packet) => {
            keep(packet.data, packet.origlen);
            BlockKind::Packet { interface: 0, ticks: 0 }
        }
        _ => BlockKind::Other,
    };
    Ok((rest, kind))
}

impl Interface {
    /// The parser's own conversions refuse binary resolutions, and take the offset to be little-endian.
    fn new(description: &InterfaceDescriptionBlock, big_endian: bool) -> Self {
        let base: i128 = if description.if_tsresol & 0x80 == 0 { 10 } else { 2 };
        Self {
            link_type: description.linktype.0,
            ticks_per_second: base.saturating_pow((description.if_tsresol & 0x7F).into()),
            offset_seconds: if big_endian {
                description.if_tsoffset.swap_bytes()
            } else {
                description.if_tsoffset
            },
        }
    }

    fn record(&self, ticks: u64) -> Record {
        let second_ns = 1_000_000_000;
        let time_ns = i128::from(ticks) * second_ns / self.ticks_per_second
            + i128::from(self.offset_seconds) * second_ns;
        Record { time_ns: time_ns.clamp(0, i64::MAX.into()) as i64, link_type: self.link_type }
    }
}

type Parsed<'i, T> = IResult<&'i [u8], T, PcapError<&'i [u8]>>;

/// Reads only what the parser asks for, so that a capture in a pipe is decoded as it arrives.
struct Input<R> {
    reader: BufReader<R>,
    buffer: Vec<u8>,
    /// Where in the file the buffer starts.
    offset: u64,
}

impl<R: Read> Input<R> {
    /// Parses one record. `None` is the end of the file, between records.
    fn parse<T>(&mut self, mut parser: impl FnMut(&[u8]) -> Parsed<'_, T>) -> Result<Option<T>, Error> {
        for _ in 0..MAX_READS_PER_RECORD {
            let needed = match parser(&self.buffer) {
                Ok((rest, record)) => {
                    let used = self.buffer.len() - rest.len();
                    self.buffer.drain(..used);
                    self.offset += used as u64;
                    return Ok(Some(record));
                }
                Err(Err::Incomplete(Needed::Size(needed))) if needed.get() <= MAX_RECORD_BYTES => {
                    needed.get()
                }
                Err(_) => break,
            };
            if self.read(needed)? == 0 {
                return if self.buffer.is_empty() { Ok(None) } else { Err(Error::Truncated(self.offset)) };
            }
        }
        Err(Error::Damaged(self.offset))
    }

    fn read(&mut self, length: usize) -> Result<usize, Error> {
        self.reader.by_ref().take(length as u64).read_to_end(&mut self.buffer).map_err(Error::Io)
    }
}

/// Whether a file's first four bytes are those of a capture.
pub fn is_capture(start: &[u8]) -> bool {
    let Some(&magic) = start.first_chunk() else { return false };
    [0xA1B2_C3D4, 0xA1B2_3C4D, 0xA1B2_CD34, PCAPNG_MAGIC]
        .iter()
        .any(|&known| u32::from_le_bytes(magic) == known || u32::from_be_bytes(magic) == known)
}
