//! A plain listener, written from the wire layout, checks that the feeds tell the truth.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::UdpSocket;
use std::time::Duration;

use super::time::SECOND_NS;
use super::*;
use crate::engine::Config;

const START_NS: i64 = 1_800_000_000 * SECOND_NS;
const MILLISECOND_NS: i64 = 1_000_000;
const PERPETUAL: &str = "BTC-PERPETUAL";

fn long(bytes: &[u8], at: usize) -> i64 {
    i64::from_le_bytes(*bytes[at..].first_chunk().unwrap())
}

fn short(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes(*bytes[at..].first_chunk().unwrap())
}

/// A packet's messages with their numbers.
fn messages(packet: &[u8]) -> Vec<(i64, Vec<u8>)> {
    assert!(packet.len() <= 1400);
    let mut rest = &packet[24..];
    let mut next = || rest.split_off(..usize::from(short(rest, 0))).unwrap().to_vec();
    let messages = (0..short(packet, 22)).map(|k| (long(packet, 8) + i64::from(k), next())).collect();
    assert!(rest.is_empty());
    messages
}

fn run(exchange: &mut Exchange, milliseconds: std::ops::Range<i64>) -> Vec<Datagram> {
    milliseconds.for_each(|tick| exchange.advance(START_NS + tick * MILLISECOND_NS));
    std::iter::from_fn(|| exchange.pop_datagram()).collect()
}

fn feed(datagrams: &[Datagram], channel: usize, stream: Stream, side: usize) -> Vec<(i64, Vec<u8>)> {
    let chosen = datagrams.iter().filter(|d| (d.channel, d.stream, d.side) == (channel, stream, side));
    chosen.flat_map(|datagram| messages(&datagram.bytes)).collect()
}

fn request(begin: i64, count: u8) -> Vec<u8> {
    let mut bytes = [0, 77, 0, 0, 0, begin].map(i64::to_le_bytes).concat();
    bytes[22] = 1;
    bytes[24..28].copy_from_slice(&[25, 0, 200, 0]);
    bytes.push(count);
    bytes
}

/// Orders by instrument and id, with whether they are asks.
#[derive(Default)]
struct Listener(HashMap<(i64, i64), (bool, TrueOrder)>);

impl Listener {
    fn apply(&mut self, message: &[u8]) {
        let (template, key) = (short(message, 2), || (long(message, 24), long(message, 16)));
        match template {
            20 | 21 => {
                let [order_id, _, quantity, price, sort_order_id] =
                    [16, 24, 32, 40, 48].map(|at| long(message, at));
                self.0
                    .insert(key(), (template == 21, TrueOrder { order_id, price, quantity, sort_order_id }));
            }
            22 | 23 => self.0.get_mut(&key()).unwrap().1.quantity = long(message, 32),
            24 | 25 => assert_eq!(self.0.remove(&key()).unwrap().0, template == 25),
            _ => {}
        }
    }

    fn side(&self, instrument_id: i64, asks: bool) -> Vec<TrueOrder> {
        let chosen = self.0.iter().filter(|(key, order)| (key.0, order.0) == (instrument_id, asks));
        let mut orders: Vec<_> = chosen.map(|(_, order)| order.1).collect();
        orders.sort_by_key(|order| (if asks { order.price } else { -order.price }, order.sort_order_id));
        orders
    }
}

#[test]
fn a_snapshot_and_the_messages_after_its_anchor_give_every_version_of_the_book() {
    let mut exchange = Exchange::new(&Options { history: true, rate: 4000, ..Options::default() }, START_NS);
    let mut datagrams = run(&mut exchange, 0..700);
    exchange.inject(Fault::Sweep(PERPETUAL.to_owned())).unwrap();
    datagrams.extend(run(&mut exchange, 700..1000));
    for Listing { id, name, channel, .. } in exchange.listings() {
        let snapshots = feed(&datagrams, channel, Stream::Snapshot, 1);
        let mut snapshot =
            snapshots.iter().map(|(_, m)| m).skip_while(|m| short(m, 2) != 100 || long(m, 16) != id);
        let (anchor, mut listener) = (long(snapshot.next().unwrap(), 32), Listener::default());
        snapshot.take_while(|message| short(message, 2) != 101).for_each(|message| listener.apply(message));

        let mut versions = exchange.history(&name).iter().filter(|truth| truth.seq_num > anchor).peekable();
        assert!(versions.clone().count() > 200);
        for (seq_num, message) in feed(&datagrams, channel, Stream::Incremental, 0) {
            if seq_num > anchor && (20..26).contains(&short(&message, 2)) && long(&message, 24) == id {
                listener.apply(&message);
            }
            if let Some(truth) = versions.next_if(|truth| truth.seq_num == seq_num) {
                assert_eq!((&listener.side(id, false), &listener.side(id, true)), (&truth.bids, &truth.asks));
                assert_eq!((message[6] & 2, long(&message, 8)), (2, truth.transact_ns));
                assert!(
                    truth.bids.first().zip(truth.asks.first()).is_none_or(|(bid, ask)| bid.price < ask.price)
                );
                assert!(truth.bids.iter().chain(&truth.asks).all(|order| order.quantity > 0));
            }
        }
        assert_eq!(versions.next(), None);
    }
}

#[test]
fn every_message_appears_at_its_documented_length_and_both_sides_agree() {
    let mut exchange =
        Exchange::new(&Options { history: true, rate: 20_000, ..Options::default() }, START_NS);
    let datagrams = run(&mut exchange, 0..1000);
    let lengths: BTreeSet<_> =
        datagrams.iter().flat_map(|d| messages(&d.bytes)).map(|(_, m)| (short(&m, 2), m.len())).collect();
    #[rustfmt::skip]
    assert_eq!(Vec::from_iter(lengths), [
        (10, 288), (10, 304), (11, 152), (12, 32), (14, 48), (15, 72), (16, 32), (20, 56), (21, 56), (22, 40), (23, 40),
        (24, 32), (25, 32), (30, 72), (31, 64), (33, 104), (100, 40), (101, 40), (119, 24),
    ]);
    let [a, b] = [0, 1].map(|side| feed(&datagrams, 0, Stream::Incremental, side));
    assert!(a == b && a.windows(2).all(|pair| pair[1].0 == pair[0].0 + 1));
    let packets = |side| datagrams.iter().filter(|datagram| datagram.side == side).count();
    assert_ne!(packets(0), packets(1));

    let on_wire = a.iter().filter(|(_, m)| matches!(short(m, 2), 31 | 33)).map(|(n, m)| (*n, long(m, 16)));
    assert!(on_wire.eq(exchange.trades().iter().filter(|t| t.channel == 0).map(|t| (t.seq_num, t.match_id))));
    assert!(exchange.trades().iter().any(|trade| trade.price < 0));
    assert!(exchange.trades().iter().any(|trade| trade.maker_order_id.is_none() && !trade.block));
}

#[test]
fn a_taker_meets_orders_by_price_then_time() {
    let options = Options { history: true, listings: Listing::standard()[3..4].into(), ..Options::default() };
    let mut exchange = Exchange::new(&options, START_NS);
    let name = &options.listings[0].name;
    let asks = exchange.truth(name).asks;
    exchange.take(name, Side::Buy, asks[..5].iter().map(|order| order.quantity).sum()).unwrap();
    let traded = exchange.trades().iter().map(|trade| (trade.maker_order_id, trade.price, trade.quantity));
    assert!(traded.eq(asks[..5].iter().map(|order| (Some(order.order_id), order.price, order.quantity))));
    assert_eq!(exchange.truth(name).asks, asks[5..]);
}

#[test]
fn a_seed_fixes_the_bytes_and_faults_only_touch_the_network() {
    let faults = Faults { loss: [0.2, 0.0], duplication: 0.1, reordering: 0.1, ..Faults::default() };
    let play = |seed, faults| {
        let mut exchange = Exchange::new(&Options { seed, faults, ..Options::default() }, START_NS);
        let mut datagrams = run(&mut exchange, 0..500);
        exchange.set_paused(true);
        datagrams.extend(run(&mut exchange, 500..510));
        datagrams
    };
    let (clean, faulty) = (play(1, Faults::default()), play(1, faults));
    assert!(faulty == play(1, faults) && faulty != play(2, faults));
    let all = feed(&clean, 0, Stream::Incremental, 0);
    let [a, b] = [0, 1].map(|side| feed(&faulty, 0, Stream::Incremental, side));
    assert!(BTreeMap::from_iter(a).len() < all.len() && b.len() > all.len() && !b.is_sorted());
    assert!(BTreeMap::from_iter(b).into_iter().eq(all));
}

#[test]
fn a_heartbeat_reveals_a_lost_tail_and_the_gateway_refills_it_page_by_page() {
    let mut exchange = Exchange::new(&Options { paused: true, depth: 60, ..Options::default() }, START_NS);
    let first = exchange.market.channels[0].next_seq_num;
    exchange.inject(Fault::Lose(0, usize::MAX)).unwrap();
    exchange.inject(Fault::Sweep(PERPETUAL.to_owned())).unwrap();
    let datagrams = run(&mut exchange, 0..1001);
    let heartbeat =
        &datagrams.iter().find(|d| (d.channel, d.stream) == (0, Stream::Incremental)).unwrap().bytes;
    assert_eq!((heartbeat.len(), long(heartbeat, 8)), (24, exchange.truth(PERPETUAL).seq_num + 1));

    let (mut next, mut pages) = (first, 0);
    while next < long(heartbeat, 8) {
        let reply = exchange.retransmit(0, &request(next, 255)).unwrap();
        assert_eq!((short(&reply, 20), long(&reply, 8)), (5, next));
        (next, pages) = (next + messages(&reply).len() as i64, pages + 1);
    }
    assert!(pages > 5 && next == long(heartbeat, 8));
}

#[test]
fn the_gateway_rejects_with_the_correlation_value_and_a_reason() {
    let mut exchange = Exchange::new(&Options { retransmits_per_second: 2, ..Options::default() }, START_NS);
    let next = exchange.market.channels[0].next_seq_num;
    exchange.inject(Fault::Evict(0)).unwrap();
    for (begin, reason) in [(next - 1, 1), (next, 2), (i64::MIN, 3)] {
        let reject = exchange.retransmit(0, &request(begin, 1)).unwrap();
        assert_eq!(
            (short(&reject, 20), long(&reject, 8), short(&reject, 26), reject[88]),
            (0, 77, 202, reason)
        );
    }
    assert_eq!(exchange.stats().early_retries, 1);
    assert_eq!(exchange.retransmit(0, &[request(next, 1), vec![0; 7]].concat()), None);
    assert_eq!(exchange.stats().violations.len(), 1);
}

#[test]
fn a_restart_numbers_from_one_and_drops_orders_unannounced() {
    let mut exchange = Exchange::new(&Options::default(), START_NS);
    let before = exchange.truth(PERPETUAL);
    exchange.inject(Fault::Restart(0)).unwrap();
    let after = exchange.truth(PERPETUAL);
    assert!(
        after.restarts == 1 && after.bids.len() < before.bids.len() && after.transact_ns > before.transact_ns
    );
    assert_eq!(feed(&run(&mut exchange, 0..50), 0, Stream::Incremental, 0)[0].0, 1);
    assert!(
        exchange.inject(Fault::Restart(2)).is_err() && exchange.inject(Fault::Sweep("?".into())).is_err()
    );
}

#[test]
fn the_written_configuration_names_sockets_that_answer() {
    let simulator = Simulator::start(Options::default()).unwrap();
    let config = Config::load(&simulator.write_config(serde_json::json!({})).unwrap()).unwrap();
    let channel = &config.venues.starbase.unwrap().channels[1];
    let (socket, mut buffer) = (UdpSocket::bind(channel.incremental[1]).unwrap(), [0; 1500]);
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    socket.recv(&mut buffer).unwrap();
    let seq_num = long(&buffer, 8);

    let client = UdpSocket::bind("127.0.0.1:0").unwrap();
    client.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    client.send_to(&request(seq_num - 1, 1), channel.retransmit[0]).unwrap();
    let length = client.recv(&mut buffer).unwrap();
    assert_eq!((short(&buffer, 20), messages(&buffer[..length])[0].0), (5, seq_num - 1));
}
