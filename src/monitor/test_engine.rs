//! A segment and its control socket, filled by hand.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::client::Client;
use crate::control::{Endpoint, EndpointOptions, Server};
use crate::market::counters::CounterSpec;
use crate::market::emit::{Definition, Origin};
use crate::market::{InstrumentClass, InstrumentId, RawLevel, Reason, State, Venue};
use crate::shm::{Writer, WriterOptions, realtime_ns};

pub const RING_SLOTS: usize = 1024;

pub struct TestEngine {
    writer: Writer,
    folder: tempfile::TempDir,
    is_stopping: Arc<AtomicBool>,
    control: Option<JoinHandle<()>>,
}

impl TestEngine {
    pub fn start(instruments: usize) -> Self {
        let max_instruments = instruments.max(1);
        let options = WriterOptions {
            ring_slots: RING_SLOTS,
            max_instruments,
            huge_pages: false,
            wants_positions: false,
        };
        let (writer, segment, _) = Writer::create(options).unwrap();
        // A heartbeat from the future never ages, however slow the test.
        writer.heartbeat(u64::MAX);
        let folder = tempfile::tempdir().unwrap();
        let endpoint = Endpoint::claim(&folder.path().join("s"), EndpointOptions::default()).unwrap();
        let mut server = Server::start(endpoint, segment, 8, writer.counters()).unwrap();
        let is_stopping = Arc::new(AtomicBool::new(false));
        let stop = is_stopping.clone();
        let control = std::thread::spawn(move || {
            while !stop.load(Ordering::Relaxed) {
                server.turn(Duration::from_millis(5), |_| {}).unwrap();
            }
        });
        Self { writer, folder, is_stopping, control: Some(control) }
    }

    pub fn attach(&self) -> Client {
        Client::attach(self.folder.path().join("s")).unwrap()
    }

    pub fn stall(&self) {
        self.writer.heartbeat(0);
    }

    /// Prices and quantities have eight decimals, of which the tick uses two and the step three.
    pub fn list(&mut self, id: u32, symbol: &str, state: State) {
        let definition = Definition {
            id: InstrumentId(id),
            venue: Venue::Binance,
            symbol,
            price_exponent: -8,
            qty_exponent: -8,
            tick_size: 1_000_000,
            step_size: 100_000,
            ..Definition::default()
        };
        self.writer.define(&definition.build(), 0, 0, 0);
        let reason = if state == State::Live { Reason::Synchronized } else { Reason::Gap };
        self.writer.publish(origin(id).status(state, reason, 0), realtime_ns());
    }

    pub fn delist(&mut self, id: u32) {
        self.writer.publish(origin(id).status(State::Closed, Reason::Delisted, 0), realtime_ns());
    }

    pub fn list_index(&mut self, id: u32, symbol: &str) {
        let definition = Definition {
            id: InstrumentId(id),
            symbol,
            class: InstrumentClass::Index,
            ..Definition::default()
        };
        self.writer.define(&definition.build(), 0, 0, 0);
    }

    pub fn quote(&mut self, id: u32, bid: RawLevel, ask: RawLevel) {
        self.writer.publish(origin(id).bbo(1, bid, ask), realtime_ns());
        self.writer.set_top(&origin(id), 1, [bid].into_iter(), [ask].into_iter());
    }

    pub fn count(&self, name: &'static str, labels: &[(&str, &str)], value: u64) {
        let spec = CounterSpec { name, help: "For a test.", gauge: false };
        self.writer.counters().add(&[spec], labels).unwrap().store([value]);
    }
}

impl Drop for TestEngine {
    fn drop(&mut self) {
        self.is_stopping.store(true, Ordering::Relaxed);
        self.control.take().map(JoinHandle::join);
    }
}

fn origin(id: u32) -> Origin {
    Origin {
        instrument: InstrumentId(id),
        price_exponent: -8,
        qty_exponent: -8,
        event_ns: 0,
        recv_ns: realtime_ns(),
    }
}
