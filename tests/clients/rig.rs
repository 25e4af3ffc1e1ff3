//! A segment and its control socket, written by hand.

use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use spinfeed::internals::control::{BookRequest, Endpoint, EndpointOptions, Server};
use spinfeed::internals::emit::{
    Definition, DefinitionParts, DepthEvent, MemorySink, Origin, ReferenceFields, TradeFields,
};
use spinfeed::internals::shm::{Writer, WriterOptions};
use spinfeed::market::{Flags, InstrumentId, Kind, Reason, Record, Side, State};

use crate::support::PATIENCE;

pub const RING_SLOTS: usize = 4096;
pub const MAX_READERS: usize = 6;

pub struct Rig {
    pub writer: Writer,
    parts: DefinitionParts,
    requests: Receiver<BookRequest>,
    stop: Sender<()>,
    control: JoinHandle<()>,
}

impl Rig {
    pub fn start(socket: &Path) -> Self {
        Self::start_with(socket, 8, |_, segment| segment)
    }

    /// Readers get the descriptor that `serve` returns.
    pub fn start_with(
        socket: &Path,
        max_instruments: usize,
        serve: impl FnOnce(&mut Writer, OwnedFd) -> OwnedFd,
    ) -> Self {
        let options = WriterOptions {
            ring_slots: RING_SLOTS,
            max_instruments,
            huge_pages: false,
            wants_positions: false,
        };
        let (mut writer, segment, _) = Writer::create(options).unwrap();
        let endpoint = Endpoint::claim(socket, EndpointOptions::default()).unwrap();
        // A heartbeat from the future never ages, however slow the test.
        writer.heartbeat(u64::MAX);
        let segment = serve(&mut writer, segment);
        let mut server = Server::start(endpoint, segment, MAX_READERS, writer.counters()).unwrap();
        let ((stop, stopped), (request, requests)) = (channel(), channel());
        let control = std::thread::spawn(move || {
            while stopped.try_recv() == Err(TryRecvError::Empty) {
                server.turn(Duration::from_millis(5), |books| _ = request.send(books)).unwrap();
            }
        });
        Self { writer, parts: DefinitionParts::default(), requests, stop, control }
    }

    /// Definitions reach the table too.
    pub fn publish(&mut self, records: &[Record]) {
        for record in records {
            if record.kind() != Kind::Instrument {
                self.writer.publish(*record, record.publish_ns());
            } else if let Some(instrument) = self.parts.push(record) {
                self.writer.define(&instrument, record.event_ns(), record.recv_ns(), record.publish_ns());
            }
        }
    }

    pub fn list(&mut self, id: u32, symbol: &str) {
        let id = InstrumentId(id);
        let definition = Definition { id, symbol, price_exponent: -2, tick_size: 5, ..Definition::default() };
        self.writer.define(&definition.build(), 0, 0, 0);
    }

    /// Waits for a reader to ask for books.
    pub fn request(&self) -> BookRequest {
        self.requests.recv_timeout(PATIENCE).unwrap()
    }

    pub fn stall(&self) {
        self.writer.heartbeat(0);
    }

    pub fn resume(&self) {
        self.writer.heartbeat(u64::MAX);
    }

    pub fn crash(self) {
        drop(self.stop);
        self.control.join().unwrap();
        self.writer.heartbeat(0);
    }

    pub fn close(self) {
        self.writer.close();
        drop(self.stop);
        self.control.join().unwrap();
    }
}

/// Prices have two decimals, and quantities three.
pub fn origin(id: u32) -> Origin {
    let (event_ns, recv_ns) = (1_700_000_000_123_456_789, 1_700_000_000_223_456_789);
    Origin { instrument: InstrumentId(id), price_exponent: -2, qty_exponent: -3, event_ns, recv_ns }
}

pub fn status(id: u32, state: State) -> Record {
    origin(id).status(state, Reason::Gap, 0)
}

pub fn delisting(id: u32) -> Record {
    origin(id).status(State::Closed, Reason::Delisted, 0)
}

/// A mark, a reference and an index price, each of which holds `price`.
pub fn values(id: u32, price: i64) -> [Record; 3] {
    let reference = ReferenceFields {
        current_funding: 0.25,
        funding_8h: f64::NAN,
        estimated_delivery_price: i64::MIN,
        delivery_price: i64::MIN,
        settlement_price: price,
        open_interest: 12.5,
    };
    [origin(id).mark(price, 50, i64::MIN), origin(id).reference(reference), origin(id).index_price(price)]
}

pub fn trade(origin: Origin, price: i64, qty: i64) -> Record {
    let fields = TradeFields {
        trade_id: 77,
        price,
        qty,
        aggressor: Side::Sell,
        liquidation: false,
        transact_ns: 9000,
        maker_order_id: i64::MIN,
        taker_order_id: i64::MIN,
    };
    origin.trade(fields, false)
}

pub fn depth(id: u32, kind: Kind, flags: Flags, bids: &[(i64, i64)], asks: &[(i64, i64)]) -> Vec<Record> {
    let (mut sink, mut event) = (MemorySink::default(), DepthEvent::new(origin(id), kind, flags, 42));
    bids.iter().for_each(|&level| event.push(&mut sink, Side::Buy, level));
    asks.iter().for_each(|&level| event.push(&mut sink, Side::Sell, level));
    event.finish(&mut sink);
    sink.records
}

/// A snapshot of `bids` bids from 1.00 down, and one ask.
pub fn snapshot(id: u32, flags: Flags, bids: i64, complete_to: [Option<i64>; 2]) -> Vec<Record> {
    let mut sink = MemorySink::default();
    let mut event = DepthEvent::new(origin(id), Kind::Depth, flags | Flags::SNAPSHOT, 42);
    event.limit_range(&mut sink, complete_to);
    (0..bids).for_each(|rank| event.push(&mut sink, Side::Buy, (100 - rank, 1000)));
    event.push(&mut sink, Side::Sell, (200, 1000));
    event.finish(&mut sink);
    sink.records
}

pub fn refresh() -> Flags {
    Flags::SNAPSHOT | Flags::REFRESH
}
