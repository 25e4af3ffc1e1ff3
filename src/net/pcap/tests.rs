use super::*;

const ETHERNET: u32 = 1;

fn ipv4(protocol: u8, body: &[u8]) -> Vec<u8> {
    let length = (20 + body.len() as u16).to_be_bytes();
    [&[0x45, 0, length[0], length[1], 0, 0, 0, 0, 1, protocol, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2], body].concat()
}

fn udp(bytes: &[u8]) -> Vec<u8> {
    [&[0, 7, 0, 9][..], &(8 + bytes.len() as u16).to_be_bytes(), &[0, 0], bytes].concat()
}

fn tcp(sequence: u32, flags: u8, bytes: &[u8]) -> Vec<u8> {
    let header = [&[0, 7, 0, 9][..], &sequence.to_be_bytes(), &[0, 0, 0, 0, 0x50, flags, 0, 0, 0, 0, 0, 0]];
    ethernet(&ipv4(6, &[&header.concat(), bytes].concat()))
}

fn ethernet(ip: &[u8]) -> Vec<u8> {
    [&[0; 12][..], &[0x08, 0], ip].concat()
}

fn words(words: &[u32], big_endian: bool) -> Vec<u8> {
    words.iter().flat_map(|word| if big_endian { word.to_be_bytes() } else { word.to_le_bytes() }).collect()
}

fn pcap(link_type: u32, packets: &[Vec<u8>]) -> Vec<u8> {
    let mut file = words(&[0xA1B2_C3D4, 0x0004_0002, 0, 0, 65535, link_type], false);
    for packet in packets {
        file.extend(words(&[3, 5, packet.len() as u32, packet.len() as u32], false));
        file.extend(packet);
    }
    file
}

/// One interface with nanosecond ticks, and one packet.
fn pcapng(packet: &[u8], big_endian: bool) -> Vec<u8> {
    let halves =
        |first: u32, second: u32| if big_endian { first << 16 | second } else { second << 16 | first };
    let block = |kind, fields: &[u32], bytes: &[u8]| {
        let mut body = [&words(fields, big_endian), bytes].concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        [words(&[kind, length], big_endian), body, words(&[length], big_endian)].concat()
    };
    let length = packet.len() as u32;
    [
        block(file::PCAPNG_MAGIC, &[0x1A2B_3C4D, halves(1, 0), u32::MAX, u32::MAX], &[]),
        block(1, &[halves(ETHERNET, 0), 0, halves(9, 1)], &[9, 0, 0, 0, 0, 0, 0, 0]),
        block(0x99, &[1, 2], &[]),
        block(6, &[0, 1, 2, length, length], packet),
    ]
    .concat()
}

/// Each payload's offset, missing count and bytes.
fn read(file: &[u8]) -> Result<Vec<(u64, u64, Vec<u8>)>, Error> {
    let mut capture = Capture::new(file)?;
    let mut payloads = Vec::new();
    while let Some(payload) = capture.next_payload()? {
        payloads.push((payload.offset, payload.missing, payload.bytes.to_vec()));
    }
    Ok(payloads)
}

#[test]
fn a_datagram_has_its_addresses_and_time_but_not_the_link_padding() {
    let padded = [ethernet(&ipv4(17, &udp(b"hi"))), vec![0; 16]].concat();
    let arp = [&[0; 12][..], &[0x08, 0x06, 0x45]].concat();
    let file = pcap(ETHERNET, &[arp, padded]);
    let expected = Payload {
        packet: 1,
        time_ns: 3_000_005_000,
        source: "10.0.0.1:7".parse().unwrap(),
        destination: "10.0.0.2:9".parse().unwrap(),
        transport: Transport::Udp,
        bytes: b"hi",
        offset: 0,
        missing: 0,
    };
    assert_eq!(Capture::new(&file[..]).unwrap().next_payload().unwrap(), Some(expected));
}

#[test]
fn every_link_type_and_ipv6_lead_to_the_payload() {
    let ip = ipv4(17, &udp(b"hi"));
    let ipv6 =
        [&[0x60, 0, 0, 0, 0, 18, 0, 1][..], &[1; 32], &[17, 0, 0, 0, 0, 0, 0, 0], &udp(b"hi")].concat();
    for (link_type, packet) in [
        (ETHERNET, [&[0; 12][..], &[0x88, 0xA8, 0, 1, 0x81, 0, 0, 2, 0x08, 0], &ip].concat()),
        (0, [&[2, 0, 0, 0][..], &ip].concat()),
        (101, ipv6),
        (113, [&[0; 14][..], &[0x08, 0], &ip].concat()),
        (276, [&[0x08, 0][..], &[0; 18], &ip].concat()),
    ] {
        assert_eq!(
            read(&pcap(link_type, &[packet])).unwrap(),
            [(0, 0, b"hi".to_vec())],
            "link type {link_type}"
        );
    }
    assert!(matches!(read(&pcap(105, &[ip])), Err(Error::LinkType(105))));
}

#[test]
fn pcapng_sections_may_differ_in_byte_order() {
    let packet = ethernet(&ipv4(17, &udp(b"odd")));
    let file = [pcapng(&packet, true), pcapng(&packet, false), pcapng(&packet, true)].concat();
    let mut capture = Capture::new(&file[..]).unwrap();
    for _ in 0..3 {
        let payload = capture.next_payload().unwrap().unwrap();
        assert_eq!((payload.time_ns, payload.bytes), ((1 << 32) + 2, &b"odd"[..]));
    }
    assert!(capture.next_payload().unwrap().is_none());
}

#[test]
fn bytes_cut_off_by_the_snap_length_are_counted() {
    let cut = |mut packet: Vec<u8>| {
        packet.truncate(packet.len() - 3);
        packet
    };
    let file = pcap(
        ETHERNET,
        &[cut(ethernet(&ipv4(17, &udp(b"hello")))), cut(tcp(0, 0, b"hello")), tcp(5, 0, b"!")],
    );
    let expected = [(0, 3, b"he".to_vec()), (0, 0, b"he".to_vec()), (5, 3, vec![]), (5, 0, b"!".to_vec())];
    assert_eq!(read(&file).unwrap(), expected);
}

#[test]
fn shuffled_and_overlapping_segments_give_the_stream_across_a_wrap() {
    let mut random = fastrand::Rng::with_seed(1);
    let stream: Vec<u8> = (0..2000).map(|_| random.u8(..)).collect();
    let first = u32::MAX - 700;
    for _ in 0..20 {
        let segment = |start: usize| {
            let end = (start + random.usize(25..90)).min(stream.len());
            tcp(first.wrapping_add(start as u32), 0, &stream[start..end])
        };
        let starts = (0..stream.len()).step_by(25);
        let mut packets: Vec<_> = starts.clone().chain(starts.step_by(3)).map(segment).collect();
        random.shuffle(&mut packets);
        packets.insert(0, tcp(first - 1, 0x02, &[]));
        let mut joined = Vec::new();
        for (offset, missing, bytes) in read(&pcap(ETHERNET, &packets)).unwrap() {
            assert_eq!((offset, missing), (joined.len() as u64, 0));
            joined.extend(bytes);
        }
        assert_eq!(joined, stream);
    }
}

#[test]
fn a_hole_is_reported_and_a_new_connection_starts_at_zero() {
    let file =
        pcap(ETHERNET, &[tcp(10, 0, b"ab"), tcp(15, 0, b"fg"), tcp(900, 0x02, &[]), tcp(901, 0, b"new")]);
    assert_eq!(
        read(&file).unwrap(),
        [(0, 0, b"ab".to_vec()), (5, 3, b"fg".to_vec()), (0, 0, b"new".to_vec())]
    );
}

#[test]
fn a_cut_or_damaged_file_is_an_error_and_never_a_panic() {
    let packet = tcp(1, 0, b"hello");
    assert!(matches!(read(b"<xml/>"), Err(Error::NotACapture)));
    for file in [pcap(ETHERNET, std::slice::from_ref(&packet)), pcapng(&packet, false), pcapng(&packet, true)]
    {
        assert!(matches!(read(&file[..file.len() - 1]), Err(Error::Truncated(_))));
        for position in 0..file.len() {
            assert!(!read(&file[..position]).is_ok_and(|payloads| !payloads.is_empty()));
            for byte in [0, 1, 4, 12, 0x7F, 0xFF] {
                let mut damaged = file.clone();
                damaged[position] = byte;
                _ = read(&damaged);
            }
        }
    }
}
