//! The checks that the kernel no longer makes under AF_XDP.

use std::net::{Ipv4Addr, SocketAddrV4};

use spinfeed::internals::net::xdp::frame::{Datagram, Fault, parse};

use crate::ethernet::{IP, UDP, fragments, frame, tagged, with_field, with_ip_options};

const TO: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 1, 2, 3), 4220);

#[test]
fn a_payload_of_any_length_is_found_behind_tags_and_before_padding() {
    let mut random = fastrand::Rng::with_seed(1);
    for length in (0..70).chain([1399, 1400]) {
        for payload in [Vec::from_iter((0..length).map(|_| random.u8(..))), vec![0xff; length]] {
            for tags in [&[][..], &[7], &[7, 8]] {
                let padded = [tagged(&frame(TO, &payload), tags), vec![0xaa; length % 5]].concat();
                assert_eq!(parse(&padded), Ok(Datagram { destination: TO, payload: &payload }));
            }
        }
    }
}

#[test]
fn no_flipped_bit_and_no_cut_gets_through() {
    let good = frame(TO, b"the payload is odd in length!");
    for bit in 12 * 8..good.len() * 8 {
        let mut damaged = good.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(parse(&damaged).is_err(), "bit {bit}");
    }
    (0..good.len()).for_each(|length| assert_eq!(parse(&good[..length]), Err(Fault::Malformed)));
}

#[test]
fn an_impossible_header_is_malformed_even_with_its_checksum_right() {
    let good = with_field(&frame(TO, &[1; 20]), UDP + 6, 0);
    assert!(parse(&good).is_ok(), "a sender may leave the checksum out");
    let [first, second] = fragments(TO, &[1; 20]);
    for (bad, what) in [
        (with_field(&good, IP + 2, 27), "no room for UDP's header"),
        (with_field(&good, IP + 2, 49), "IP longer than the frame"),
        (with_field(&good, UDP + 4, 7), "UDP shorter than its header"),
        (with_field(&good, UDP + 4, 29), "UDP longer than IP"),
        (with_field(&good, IP + 8, 0x0906), "TCP"),
        (with_field(&good, IP + 12, 0xe000), "from a group"),
        (with_ip_options(TO, &[1; 20]), "options"),
        (tagged(&good, &[1, 2, 3]), "three tags"),
        (first, "a first fragment"),
        (second, "a last fragment"),
    ] {
        assert_eq!(parse(&bad), Err(Fault::Malformed), "{what}");
    }
}
