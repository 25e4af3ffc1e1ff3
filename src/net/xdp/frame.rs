//! Finds the datagram in an Ethernet frame, and makes the checks that the kernel's stack would have made.

use std::net::{Ipv4Addr, SocketAddrV4};

pub(super) const ETHERNET_BYTES: usize = 14;
pub(super) const VLAN_TAG_BYTES: usize = 4;
pub(super) const IP_BYTES: usize = 20;
pub(super) const UDP_BYTES: usize = 8;
pub(super) const MAX_VLAN_TAGS: usize = 2;
/// 802.1Q and 802.1ad.
pub(super) const VLAN_TYPES: [u16; 2] = [0x8100, 0x88a8];
pub(super) const IPV4_TYPE: u16 = 0x0800;
/// Version 4, and a header of five words.
pub(super) const IPV4_NO_OPTIONS: u8 = 0x45;
/// "More fragments", and the offset.
pub(super) const FRAGMENT_BITS: u16 = 0x3fff;
pub(super) const UDP_PROTOCOL: u8 = 17;

/// A datagram whose headers and checksums are valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    /// Where it was sent.
    pub destination: SocketAddrV4,
    /// What it carries, without the link's padding.
    pub payload: &'a [u8],
}

/// Why a frame was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It is not one whole UDP datagram over IPv4, from an address that can send.
    Malformed,
    /// The IP header's checksum or the datagram's is wrong.
    Checksum,
}

/// Takes a frame, whatever its bytes.
#[inline]
pub fn parse(frame: &[u8]) -> Result<Datagram<'_>, Fault> {
    let (ip, udp) = split_headers(frame).ok_or(Fault::Malformed)?;
    let addresses = &ip[12..];
    let pseudo_header = sum(addresses) + u64::from(u16::from(UDP_PROTOCOL).to_be()) + sum(&udp[4..6]);
    let stated = u16::from_ne_bytes([udp[6], udp[7]]);
    // A sender may leave the checksum out. One on this host, or behind a virtual NIC, leaves only the
    // pseudo-header's sum, for hardware that the datagram then never passes.
    let is_udp_valid =
        stated == 0 || fold(pseudo_header + sum(udp)) == u16::MAX || stated == fold(pseudo_header);
    if fold(sum(ip)) != u16::MAX || !is_udp_valid {
        return Err(Fault::Checksum);
    }
    let destination = SocketAddrV4::new(address(ip, 16), u16::from_be_bytes([udp[2], udp[3]]));
    Ok(Datagram { destination, payload: &udp[UDP_BYTES..] })
}

/// The IP header, and the UDP header with its payload.
#[inline]
fn split_headers(frame: &[u8]) -> Option<(&[u8; IP_BYTES], &[u8])> {
    let mut type_at = ETHERNET_BYTES - 2;
    for _ in 0..MAX_VLAN_TAGS {
        type_at += if VLAN_TYPES.contains(&word(frame, type_at)?) { VLAN_TAG_BYTES } else { 0 };
    }
    let packet = frame.get(type_at + 2..)?;
    let (ip, body) = packet.get(..word(packet, 2)?.into())?.split_first_chunk()?;
    let udp = body.get(..word(body, 4)?.into())?;
    let source = address(ip, 12);
    let is_valid = word(frame, type_at)? == IPV4_TYPE
        && (ip[0], word(ip, 6)? & FRAGMENT_BITS, ip[9]) == (IPV4_NO_OPTIONS, 0, UDP_PROTOCOL)
        && !(source.is_multicast() || source.is_broadcast())
        && udp.len() >= UDP_BYTES;
    is_valid.then_some((ip, udp))
}

#[inline]
fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

#[inline]
fn address(ip: &[u8; IP_BYTES], at: usize) -> Ipv4Addr {
    Ipv4Addr::new(ip[at], ip[at + 1], ip[at + 2], ip[at + 3])
}

/// The Internet checksum's sum, unfolded. It comes out the same in either byte order, and for words of any width.
#[inline]
fn sum(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let last = std::array::from_fn(|index| rest.get(index).copied().unwrap_or_default());
    let value = |word: [u8; 4]| u64::from(u32::from_ne_bytes(word));
    words.iter().copied().map(value).sum::<u64>() + value(last)
}

#[inline]
fn fold(sum: u64) -> u16 {
    let (half, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let half = half + u32::from(carry);
    let (quarter, carry) = (half as u16).overflowing_add((half >> 16) as u16);
    quarter + u16::from(carry)
}
