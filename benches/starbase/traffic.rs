//! A market of steady size.
//!
//! Of ten messages, four add an order, four delete one, one moves one and one reduces one. Each is a
//! transaction by itself, so each costs a depth record too. Prices cluster near the top of the book.

use fastrand::Rng;
use spinfeed::market::Side;

use crate::INSTRUMENTS;
use crate::packets::{self, INCREMENTAL, Message, SNAPSHOT};

const FIRST_INSTRUMENT: i64 = 500_000;
const MID_PRICE: i64 = 64_000_000_000_000;
const NEWEST_ORDERS: usize = 8;
const TICK: i64 = 500_000_000;
/// As many puts as fit in the venue's 1400 bytes.
pub const FULL_PACKET: usize = 24;

/// Where the changes fall.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Activity {
    /// The n-th busiest book gets 1/n of the busiest's changes, and four in five touch one of its newest orders.
    Skewed,
    /// Every order is as likely as any other to change, which is the worst case for caches.
    Even,
}

pub struct Market {
    pub activity: Activity,
    rng: Rng,
    /// Each book's orders, roughly oldest first.
    books: Vec<Vec<Order>>,
    orders_per_book: usize,
    /// How far from the middle a price can be.
    ticks: f64,
    next_seq: i64,
    next_snapshot_seq: i64,
    last_id: i64,
    now_ns: i64,
}

#[derive(Clone, Copy)]
struct Order {
    instrument: i64,
    side: Side,
    id: i64,
    price: i64,
    qty: i64,
}

/// Datagrams, end to end in one buffer.
#[derive(Default)]
pub struct Datagrams {
    bytes: Vec<u8>,
    lengths: Vec<u16>,
}

impl Market {
    pub fn new(orders: usize) -> Self {
        let mut market = Self {
            rng: Rng::with_seed(1),
            activity: Activity::Even,
            books: Vec::new(),
            orders_per_book: orders / INSTRUMENTS,
            ticks: (orders / INSTRUMENTS / 4) as f64,
            next_seq: 1_000,
            next_snapshot_seq: 1,
            last_id: 168_434_155_539_922_944,
            now_ns: 1_777_000_000_000_000_000,
        };
        market.books = (0..INSTRUMENTS)
            .map(|book| (0..orders / INSTRUMENTS).map(|_| market.draft(book)).collect())
            .collect();
        market
    }

    pub fn order_count(&self) -> usize {
        self.books.iter().map(Vec::len).sum()
    }

    pub fn heartbeat(&self) -> Vec<u8> {
        packets::packet(INCREMENTAL, self.now_ns, self.next_seq, &[])
    }

    /// Gives each instrument's snapshot in turn.
    pub fn snapshots(&mut self, mut take: impl FnMut(&Datagrams)) {
        for book in &self.books {
            let id = book[0].instrument;
            let definition = packets::definition(id, &format!("BOOK-{id}"), 0);
            let contents = [definition].into_iter().chain(book.iter().map(Order::put));
            let mut datagrams = Datagrams::default();
            let messages = packets::snapshot(id, self.next_seq - 1, contents);
            // The header and the definition go by themselves, or the first packet would be too long for the wire.
            let (opening, rest) = messages.split_at(2);
            for messages in [opening].into_iter().chain(rest.chunks(FULL_PACKET)) {
                datagrams.push(&packets::packet(SNAPSHOT, self.now_ns, self.next_snapshot_seq, messages));
                self.next_snapshot_seq += messages.len() as i64;
            }
            take(&datagrams);
        }
    }

    /// The next `messages` of the incremental stream.
    pub fn changes(&mut self, messages: usize, per_packet: usize) -> Datagrams {
        let mut datagrams = Datagrams::default();
        for _ in 0..messages / per_packet {
            let messages = Vec::from_iter((0..per_packet).map(|_| self.change()));
            datagrams.push(&packets::packet(INCREMENTAL, self.now_ns, self.next_seq, &messages));
            self.next_seq += per_packet as i64;
        }
        datagrams
    }

    fn change(&mut self) -> Message {
        let is_skewed = self.activity == Activity::Skewed;
        let zipf = (INSTRUMENTS as f64 + 1.0).powf(self.rng.f64()) as usize - 1;
        let book = if is_skewed { zipf } else { self.rng.usize(..INSTRUMENTS) };
        let size = self.books[book].len();
        let oldest = if is_skewed && self.rng.u8(..5) > 0 { size - NEWEST_ORDERS } else { 0 };
        let at = self.rng.usize(oldest..size);
        let Order { instrument, side, id, qty, .. } = self.books[book][at];
        let message = match self.rng.u8(..10) {
            // A small book is the likelier to grow.
            0..8 if self.rng.usize(self.orders_per_book / 2..self.orders_per_book * 3 / 2) >= size => {
                let order = self.draft(book);
                self.books[book].push(order);
                order.put()
            }
            0..8 => {
                self.books[book].swap_remove(at);
                packets::delete(instrument, side, id)
            }
            8 if qty > 1 => {
                self.books[book][at].qty /= 2;
                packets::reduce(instrument, side, id, qty / 2)
            }
            _ => {
                self.books[book][at].price = self.price(side);
                packets::put(instrument, side, id, self.books[book][at].price, qty, self.next_id())
            }
        };
        self.now_ns += 100;
        message.at(self.now_ns)
    }

    fn draft(&mut self, instrument: usize) -> Order {
        let side = if self.rng.bool() { Side::Buy } else { Side::Sell };
        let (id, price, qty) = (self.next_id(), self.price(side), self.rng.i64(1..10_000));
        Order { instrument: FIRST_INSTRUMENT + instrument as i64, side, id, price, qty }
    }

    fn price(&mut self, side: Side) -> i64 {
        let distance = TICK * (1 + (self.ticks * self.rng.f64().powi(2)) as i64);
        if side == Side::Buy { MID_PRICE - distance } else { MID_PRICE + distance }
    }

    fn next_id(&mut self) -> i64 {
        self.last_id += 2;
        self.last_id
    }
}

impl Order {
    fn put(&self) -> Message {
        packets::put(self.instrument, self.side, self.id, self.price, self.qty, self.id)
    }
}

impl Datagrams {
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.bytes[..];
        self.lengths.iter().map_while(move |&length| rest.split_off(..usize::from(length)))
    }

    fn push(&mut self, datagram: &[u8]) {
        self.bytes.extend(datagram);
        self.lengths.push(datagram.len() as u16);
    }
}
