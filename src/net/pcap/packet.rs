//! Finds the UDP or TCP payload in a link-layer packet. Checksums are ignored, since offload leaves them unset.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;

use super::Error;

const TCP: u8 = 6;
const UDP: u8 = 17;

pub struct Segment {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    /// `None` for UDP.
    pub tcp: Option<TcpHeader>,
    /// The captured part of the payload, within the packet.
    pub payload: Range<usize>,
    /// How many more bytes the payload had.
    pub cut: usize,
}

#[derive(Clone, Copy)]
pub struct TcpHeader {
    pub sequence: u32,
    pub is_syn: bool,
    pub is_reset: bool,
}

struct Ip {
    source: IpAddr,
    destination: IpAddr,
    protocol: u8,
    /// What follows the headers, according to their lengths. It leaves out link padding, and may be beyond what
    /// was captured.
    body: Range<usize>,
}

/// `None` if the packet is of another protocol, or is a later IP fragment.
pub fn parse(link_type: i32, packet: &[u8]) -> Result<Option<Segment>, Error> {
    let ip_start = match link_type {
        0 | 108 => Some(4),                      // BSD loopback
        1 => after_ether_type(packet, 12, 14),   // Ethernet
        12 | 14 | 101 | 228 | 229 => Some(0),    // raw IP
        113 => after_ether_type(packet, 14, 16), // Linux cooked
        276 => after_ether_type(packet, 0, 20),  // Linux cooked, version 2
        other => return Err(Error::LinkType(other)),
    };
    let ip = ip_start.and_then(|start| match packet.get(start)? >> 4 {
        4 => ipv4(packet, start),
        6 => ipv6(packet, start),
        _ => None,
    });
    Ok(ip.and_then(|ip| transport(packet, &ip)))
}

/// Where IP starts, past any VLAN tags.
fn after_ether_type(packet: &[u8], mut type_offset: usize, mut start: usize) -> Option<usize> {
    loop {
        match word(packet, type_offset)? {
            0x0800 | 0x86DD => return Some(start),
            0x8100 | 0x88A8 | 0x9100 => (type_offset, start) = (start + 2, start + 4),
            _ => return None,
        }
    }
}

fn ipv4(packet: &[u8], start: usize) -> Option<Ip> {
    let header: [u8; 20] = array(packet, start)?;
    let (header_length, is_later_fragment) =
        (usize::from(header[0] & 0x0F) * 4, word(&header, 6)? & 0x1FFF != 0);
    if header_length < header.len() || is_later_fragment {
        return None;
    }
    Some(Ip {
        source: array::<4>(&header, 12)?.into(),
        destination: array::<4>(&header, 16)?.into(),
        protocol: header[9],
        body: start + header_length..end(packet, start, word(&header, 2)?),
    })
}

fn ipv6(packet: &[u8], start: usize) -> Option<Ip> {
    let header: [u8; 40] = array(packet, start)?;
    let (mut protocol, mut body_start) = (header[6], start + header.len());
    loop {
        let length = match protocol {
            // Hop-by-hop, routing and destination options, then the first fragment.
            0 | 43 | 60 => 8 + 8 * usize::from(*packet.get(body_start + 1)?),
            44 if word(packet, body_start + 2)? & 0xFFF8 == 0 => 8,
            _ => break,
        };
        (protocol, body_start) = (*packet.get(body_start)?, body_start + length);
    }
    Some(Ip {
        source: array::<16>(&header, 8)?.into(),
        destination: array::<16>(&header, 24)?.into(),
        protocol,
        body: body_start..end(packet, start + header.len(), word(&header, 4)?),
    })
}

/// Segmentation offload leaves an IP length of zero.
fn end(packet: &[u8], start: usize, length: u16) -> usize {
    if length == 0 { packet.len() } else { start + usize::from(length) }
}

fn transport(packet: &[u8], ip: &Ip) -> Option<Segment> {
    let start = ip.body.start;
    let (payload, tcp) = match ip.protocol {
        UDP => (start + 8..start + usize::from(word(packet, start + 4)?), None),
        TCP => {
            let [data_offset, flags] = array(packet, start + 12)?;
            let sequence = u32::from_be_bytes(array(packet, start + 4)?);
            let header = TcpHeader { sequence, is_syn: flags & 0x02 != 0, is_reset: flags & 0x04 != 0 };
            (start + usize::from(data_offset >> 4).max(5) * 4..ip.body.end, Some(header))
        }
        _ => return None,
    };
    let captured_end = payload.end.min(ip.body.end).min(packet.len());
    let captured = payload.start.min(captured_end)..captured_end;
    Some(Segment {
        source: SocketAddr::new(ip.source, word(packet, start)?),
        destination: SocketAddr::new(ip.destination, word(packet, start + 2)?),
        tcp,
        cut: payload.len() - captured.len(),
        payload: captured,
    })
}

fn word(bytes: &[u8], offset: usize) -> Option<u16> {
    array(bytes, offset).map(u16::from_be_bytes)
}

fn array<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}
