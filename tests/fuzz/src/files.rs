//! Files: the configuration, recordings and captures.

use std::io::{Cursor, Write};
use std::os::fd::AsRawFd;

use rustix::fs::{MemfdFlags, memfd_create};
use spinfeed::internals::engine::Config;
use spinfeed::internals::net::pcap::Capture;
use spinfeed::internals::relay::SegmentShape;
use spinfeed::internals::tape::format::{BLOCK_MAGIC, BlockHeader, FileHeader, block};
use spinfeed::internals::tape::{Piece, TapeReader, TapeWriter};

use crate::{Target, records};

/// A file in any encoding. A refusal must be safe to print.
pub const CONFIG: Target = Target {
    name: "config",
    run: |input| {
        let mut file = std::fs::File::from(memfd_create("config", MemfdFlags::CLOEXEC).unwrap());
        file.write_all(input).unwrap();
        if let Err(error) = Config::load(format!("/proc/self/fd/{}", file.as_raw_fd()).as_ref()) {
            assert!(!error.to_string().contains(|c: char| c.is_control() && c != '\n'), "{error:?}");
        }
    },
    seeds: || {
        let samples =
            [include_str!("../../../config/config.yaml"), include_str!("../../../config/starbase.yaml")];
        let bare =
            |text: &str| Vec::from_iter(text.lines().filter_map(|line| line.split('#').next())).join("\n");
        let utf16 = "binance: {symbols: [&a btcusdt, *a]}".encode_utf16().flat_map(u16::to_le_bytes);
        [samples.map(Vec::from), samples.map(|text| bare(text).into())]
            .concat()
            .into_iter()
            .chain([utf16.collect()])
            .collect()
    },
};

/// A recording, as it is and then with its checksums put right, so that the search gets past them.
pub const TAPE: Target = Target {
    name: "tape",
    run: |input| {
        read_tape(input);
        read_tape(&with_checksums(input.into()));
    },
    seeds: || {
        let write = |records: Vec<_>| {
            let header = FileHeader { part: 0, epoch: 1, shape: SegmentShape::new(1_024, 4) };
            let mut tape = TapeWriter::new(Vec::new(), &header).unwrap();
            tape.write(block::OPENING, &records[..2]).unwrap();
            tape.write(block::RECORDS, &records[2..12]).unwrap();
            tape.finish().unwrap().0
        };
        records::samples().map(write).into()
    },
};

/// A capture. No byte may come out of it twice.
pub const PCAP: Target = Target {
    name: "pcap",
    run: |input| {
        let (Ok(mut capture), mut delivered) = (Capture::new(input), 0) else { return };
        while let Ok(Some(payload)) = capture.next_payload() {
            delivered += payload.bytes.len();
            assert!(delivered <= input.len());
        }
    },
    seeds: || {
        let packets =
            [packet(UDP, &[0, 1, 0, 2, 0, 12, 0, 0, 1, 2, 3, 4]), segment(100), segment(108), segment(104)];
        vec![pcap(&packets), pcapng(&packets)]
    },
};

fn read_tape(bytes: &[u8]) {
    let Ok(mut tape) = TapeReader::new(Cursor::new(bytes)) else { return };
    while let Some(piece) = tape.next_piece().expect("damage is no I/O error") {
        assert!(tape.position() <= bytes.len() as u64);
        if let Piece::Damage(damage) = piece {
            damage.to_string();
        }
    }
}

fn with_checksums(mut bytes: Vec<u8>) -> Vec<u8> {
    let seal = |header: &mut [u8]| {
        let (fields, checksum) = header.split_last_chunk_mut().unwrap();
        *checksum = crc32fast::hash(fields).to_le_bytes();
    };
    bytes.get_mut(..FileHeader::BYTES).map(seal);
    for at in (0..bytes.len()).rev() {
        let Some((header, rest)) = bytes[at..].split_at_mut_checked(BlockHeader::BYTES) else { continue };
        if header.starts_with(BLOCK_MAGIC) {
            let length = u32::from_le_bytes(header[16..20].try_into().unwrap()) as usize;
            header[20..24].copy_from_slice(&crc32fast::hash(&rest[..length.min(rest.len())]).to_le_bytes());
            seal(header);
        }
    }
    bytes
}

const TCP: u8 = 6;
const UDP: u8 = 17;

/// Ethernet and IPv4 around `payload`.
fn packet(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let ip = [0x45, 0, 0, 20 + payload.len() as u8, 0, 0, 0, 0, 64, protocol, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
    [&[0; 12][..], &[8, 0], &ip, payload].concat()
}

fn segment(sequence: u8) -> Vec<u8> {
    packet(TCP, &[0, 1, 0, 2, 0, 0, 0, sequence, 0, 0, 0, 0, 0x50, 0x10, 1, 0, 0, 0, 0, 0, 1, 2, 3, 4])
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn pcap(packets: &[Vec<u8>]) -> Vec<u8> {
    let record = |packet: &Vec<u8>| {
        [words(&[1, 0, packet.len() as u32, packet.len() as u32]), packet.clone()].concat()
    };
    words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1])
        .into_iter()
        .chain(packets.iter().flat_map(record))
        .collect()
}

fn pcapng(packets: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        [words(&[kind, length]), body, words(&[length])].concat()
    };
    let section = block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 1, u32::MAX, u32::MAX]));
    let interface_in_nanoseconds = block(1, words(&[1, 65_535, 0x0001_0009, 9, 0]));
    let record = |packet: &Vec<u8>| {
        block(6, [words(&[0, 0, 1, packet.len() as u32, packet.len() as u32]), packet.clone()].concat())
    };
    [section, interface_in_nanoseconds].into_iter().chain(packets.iter().map(record)).flatten().collect()
}
