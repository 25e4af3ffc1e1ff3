//! Datagrams that Deribit's test environment really sent, before the schema's first release.

use std::collections::HashMap;

use spinfeed::internals::venue::starbase::Source;
use spinfeed::internals::venue::starbase::codec::Message;
use spinfeed::internals::venue::starbase::wire::{Packet, Unreadable};
use spinfeed::market::Side;

use crate::packets::{self, CHANNEL_ID};
use crate::script::{A, NOTHING, Script, UNIT, options};
use crate::support::shared;

fn datagram(name: &str) -> Vec<u8> {
    std::fs::read(shared("data/starbase/real-bytes").join(name)).unwrap()
}

/// Its own values, under the names that decoded.txt gives them.
macro_rules! values {
    ($($name:ident: $value:expr),*) => { vec![$((stringify!($name), i64::from($value))),*] };
}

#[test]
#[ignore = "needs ../shared"]
fn real_datagrams_decode_to_the_published_values_or_are_refused_as_old() {
    let listing = std::fs::read_to_string(shared("data/starbase/real-bytes/decoded.txt")).unwrap();
    let (mut decoded, mut refused) = (0, Vec::new());
    for (name, line) in
        listing.lines().filter_map(|line| line.split_once(": ")).filter(|it| it.0.starts_with("udp-"))
    {
        let pairs = line.split(' ').filter_map(|word| word.split_once('='));
        let expected =
            HashMap::<_, i64>::from_iter(pairs.filter_map(|(key, value)| Some((key, value.parse().ok()?))));
        let bytes = datagram(name);
        let packet = Packet::parse(&bytes).filter(Packet::is_exact).unwrap();
        let (outer, frame) = (packet.header, packet.frames().next().unwrap().1);
        let inner = frame.header;
        let mut found =
            values!(sendingTime: outer.sending_time, seq: outer.seq_num, channel: outer.channel_id);
        found.extend(
            values!(type: outer.packet_type.0, count: outer.message_count, length: inner.message_length),
        );
        found.extend(values!(template: inner.template_id, version: inner.version, flags: inner.flags.0));
        found.extend(values!(transactTime: inner.transact_time));
        found.extend(match frame.decode() {
            Ok(Message::BidDelete(it)) => values!(orderId: it.order_id(), instrumentId: it.instrument_id()),
            Ok(Message::AskDelete(it)) => values!(orderId: it.order_id(), instrumentId: it.instrument_id()),
            Ok(Message::BidQtyReduced(it)) => {
                values!(orderId: it.order_id(), instrumentId: it.instrument_id(), quantityMantissa: it.quantity_mantissa())
            }
            Ok(Message::AskQtyReduced(it)) => {
                values!(orderId: it.order_id(), instrumentId: it.instrument_id(), quantityMantissa: it.quantity_mantissa())
            }
            Ok(Message::SnapshotTrailer(it)) => {
                values!(instrumentId: it.instrument_id(), timestamp: it.timestamp(), incrementSeqNum: it.increment_seq_num())
            }
            Ok(Message::EndOfCycle(it)) => values!(activeInstrumentCount: it.active_instrument_count()),
            other => {
                assert_eq!(other.err(), Some(Unreadable::Malformed), "{name}");
                refused.push(name);
                values!(instrumentId: frame.instrument_id().unwrap())
            }
        });
        if refused.last() == Some(&name) {
            assert!(found.iter().all(|(key, value)| expected[key] == *value), "{name}");
        } else {
            assert_eq!(HashMap::from_iter(found), expected, "{name}");
            decoded += 1;
        }
    }
    assert_eq!((decoded, refused), (6, vec!["udp-AskPut.bin", "udp-BidPut.bin", "udp-Instrument.bin"]));
}

#[test]
#[ignore = "needs ../shared"]
fn real_datagrams_change_a_book_and_old_ones_make_it_stale() {
    let heard_after = |name, instrument, order| {
        let mut bytes = datagram(name);
        bytes[16..20].copy_from_slice(&CHANNEL_ID.to_le_bytes());
        let seq = Packet::parse(&bytes).unwrap().header.seq_num;
        let mut script = Script::new(options(), 0);
        script.send(A, seq, &[]);
        let resting = packets::put(instrument, Side::Sell, order, 7 * UNIT, 40_000, 1);
        let contents = [packets::definition(instrument, "Z", -4), resting];
        script.send_snapshot(A, &packets::snapshot(instrument, seq - 1, contents));
        assert_ne!(script.heard(), NOTHING);
        script.deliver(Source::Incremental(A), &bytes);
        script.heard().remove(0)
    };
    let order = 168_414_515_967_295_488;
    assert_eq!(heard_after("udp-AskQtyReduced.bin", 317_945, order), format!("Z reduce {order} 3@7."));
    let order = 168_434_739_437_371_392;
    assert_eq!(heard_after("udp-AskDelete.bin", 127_786, order), format!("Z delete {order} 0@7."));
    assert_eq!(heard_after("udp-BidPut.bin", 317_945, 1), "Z stale undecodable");
    assert_eq!(heard_after("udp-Instrument.bin", 568_171, 1), "Z stale undecodable");
}
