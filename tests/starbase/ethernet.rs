//! Ethernet frames, built field by field, and the venue's end of a veth pair to send them from.

use std::net::{Ipv4Addr, SocketAddrV4};

use socket2::{Domain, SockAddr, Socket, Type};

use crate::support::network::{FAR, FAR_ADDRESS, Veth};

/// Where the fields lie in a frame without tags.
pub const IP: usize = 14;
pub const UDP: usize = IP + 20;

/// A datagram to a group, with both checksums.
pub fn frame(to: SocketAddrV4, payload: &[u8]) -> Vec<u8> {
    ip_frame(*to.ip(), 0, &[], &udp(to, payload))
}

/// The same, in two fragments.
pub fn fragments(to: SocketAddrV4, payload: &[u8]) -> [Vec<u8>; 2] {
    const MORE: u16 = 0x2000;
    let datagram = udp(to, payload);
    [ip_frame(*to.ip(), MORE, &[], &datagram[..16]), ip_frame(*to.ip(), 2, &[], &datagram[16..])]
}

/// The same, with an IP header of six words.
pub fn with_ip_options(to: SocketAddrV4, payload: &[u8]) -> Vec<u8> {
    ip_frame(*to.ip(), 0, &[1; 4], &udp(to, payload))
}

/// Adds VLAN tags, outermost first.
pub fn tagged(frame: &[u8], ids: &[u16]) -> Vec<u8> {
    let kind = |index| if index + 1 < ids.len() { 0x88a8u16 } else { 0x8100 };
    // With a priority, which is no part of the id.
    let tags =
        ids.iter().enumerate().flat_map(|(index, id)| [kind(index), 0xa000 | id]).flat_map(u16::to_be_bytes);
    [&frame[..12], &Vec::from_iter(tags), &frame[12..]].concat()
}

/// Overwrites a 16-bit field of a frame without tags, and keeps the IP header's checksum right.
pub fn with_field(frame: &[u8], at: usize, value: u16) -> Vec<u8> {
    let mut frame = frame.to_vec();
    frame[at..at + 2].copy_from_slice(&value.to_be_bytes());
    frame[IP + 10..IP + 12].fill(0);
    let checksum = !sum(&frame[IP..UDP]);
    frame[IP + 10..IP + 12].copy_from_slice(&checksum.to_be_bytes());
    frame
}

fn udp(to: SocketAddrV4, payload: &[u8]) -> Vec<u8> {
    let length = 8 + payload.len() as u16;
    let header = |checksum| [5_000, to.port(), length, checksum].map(u16::to_be_bytes).concat();
    let pseudo_header =
        [&FAR_ADDRESS.octets()[..], &to.ip().octets(), &[0, 17], &length.to_be_bytes()].concat();
    let checksum = !sum(&[&pseudo_header, &header(0), payload].concat());
    [&header(if checksum == 0 { 0xffff } else { checksum }), payload].concat()
}

fn ip_frame(group: Ipv4Addr, fragment: u16, options: &[u8], body: &[u8]) -> Vec<u8> {
    let header_bytes = 20 + options.len() as u16;
    let header = |checksum| {
        let words =
            [0x4000 | header_bytes << 6, header_bytes + body.len() as u16, 7, fragment, 0x0911, checksum];
        [&words.map(u16::to_be_bytes).concat()[..], &FAR_ADDRESS.octets(), &group.octets(), options].concat()
    };
    let [_, b, c, d] = group.octets();
    [&[1, 0, 0x5e, b & 0x7f, c, d, 2, 0, 0, 0, 0, 1, 8, 0], &header(!sum(&header(0)))[..], body].concat()
}

/// RFC 1071, a word at a time.
fn sum(bytes: &[u8]) -> u16 {
    let words = bytes.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]));
    words.fold(0, |sum: u16, word| sum.wrapping_add(word) + u16::from(sum.checked_add(word).is_none()))
}

/// Puts frames on the link as they are.
pub struct Wire(Socket);

impl Wire {
    pub fn new(veth: &Veth) -> Self {
        veth.on_far_side(|| Self::on(FAR))
    }

    #[allow(unsafe_code)]
    pub fn on(interface: &str) -> Self {
        let socket = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
        let index = rustix::net::netdevice::name_to_index(&socket, interface).unwrap();
        // SAFETY: the storage is zeroed, and has room for an address of any family.
        let made = unsafe {
            SockAddr::try_init(|storage, length| {
                let address = &mut *storage.cast::<libc::sockaddr_ll>();
                (address.sll_family, address.sll_ifindex) = (libc::AF_PACKET as u16, index as i32);
                *length = size_of::<libc::sockaddr_ll>() as u32;
                Ok(())
            })
        };
        socket.bind(&made.unwrap().1).unwrap();
        Self(socket)
    }

    /// Waits for room in the link's queue.
    pub fn send(&self, frame: &[u8]) {
        crate::support::wait_until("room on the link", || self.0.send(frame).is_ok());
    }
}
