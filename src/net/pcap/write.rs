//! Writes datagrams as a pcap capture of raw IP, from and to the loopback address, with no times.

const PORT: [u8; 2] = 4000_u16.to_be_bytes();
const IP_HEADER_BYTES: usize = 20;
const UDP_HEADER_BYTES: usize = 8;

/// What a capture starts with.
pub fn file_header() -> Vec<u8> {
    let (magic, version, snap_length, raw_ip) = (0xA1B2_C3D4, 4 << 16 | 2, u16::MAX.into(), 101);
    [magic, version, 0, 0, snap_length, raw_ip].map(u32::to_le_bytes).concat()
}

/// The record of one datagram. `None` if the payload is too long for one.
pub fn udp_record(payload: &[u8]) -> Option<Vec<u8>> {
    let length = u16::try_from(IP_HEADER_BYTES + UDP_HEADER_BYTES + payload.len()).ok()?;
    let (version, hops_and_protocol) = (0x4500, 0x4011);
    let mut ip = [version, length, 0, 0, hops_and_protocol, 0, 0x7F00, 1, 0x7F00, 1];
    let sum: u32 = ip.iter().copied().map(u32::from).sum();
    ip[5] = !((sum % 0xFFFF) as u16);
    let record = [0, 0, length.into(), length.into()].map(u32::to_le_bytes);
    let udp = [PORT, PORT, (length - IP_HEADER_BYTES as u16).to_be_bytes(), [0, 0]];
    Some(
        [record.as_flattened(), ip.map(u16::to_be_bytes).as_flattened(), udp.as_flattened(), payload]
            .concat(),
    )
}
