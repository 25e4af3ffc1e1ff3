//! The protocol between an imaginary venue and a reader that checks every record, on a fake clock.

mod reader;
mod venue;

use spinfeed::internals::config::ConnectionConfig;
use spinfeed::internals::emit::{MemorySink, Refresh};
use spinfeed::internals::sim::binance::Listing;
use spinfeed::internals::venue::binance::Stream;
use spinfeed::internals::venue::binance::{FeedCounters, Notice, Protocol, Settings, rest};
use spinfeed::market::{InstrumentId, Reason, State};

pub use reader::Reader;
use venue::Delivery;
pub use venue::{Health, Venue};

const NS_PER_MS: u64 = 1_000_000;
/// The wall clock when a world begins.
const EPOCH_MS: u64 = 1_750_000_000_000;

pub struct World {
    pub protocol: Protocol,
    pub venue: Venue,
    pub reader: Reader,
    pub notices: Vec<Notice>,
    /// The time that passes in one turn.
    pub turn_ms: u64,
    /// How many pieces of a large job the protocol may do in one turn.
    pub pieces_per_turn: usize,
    /// The most records that one of those pieces has published.
    pub largest_piece: usize,
    pub sink: MemorySink,
    is_refreshing: bool,
}

/// All four streams on one line, with the default timeouts.
pub fn settings() -> Settings {
    Settings {
        streams: Stream::ALL.into(),
        lines: 1,
        snapshot_depth: None,
        rest_weight_per_minute: 3000,
        connection: ConnectionConfig::default(),
        queue_bytes: Some(256 << 10),
    }
}

impl World {
    /// A venue with `symbols` books of `depth` levels a side, and a protocol that has yet to dial it.
    pub fn new(seed: u64, symbols: usize, depth: usize, settings: &Settings) -> Self {
        let listings = Listing::many(symbols);
        let listed = Vec::from_iter(listings.iter().map(|listing| {
            let mut listed = rest::Listing::default();
            listed.symbol.clone_from(&listing.name);
            listed
        }));
        let mut sink = MemorySink::default();
        Self {
            protocol: Protocol::new(settings, &listed, (0, wall_ns(0)), &mut sink).unwrap(),
            venue: Venue::new(seed, listings, depth, settings.rest_weight_per_minute),
            reader: Reader::new(symbols, settings),
            notices: Vec::new(),
            turn_ms: 10,
            pieces_per_turn: 1000,
            largest_piece: 0,
            sink,
            is_refreshing: false,
        }
    }

    /// Three busy symbols, all live, and a reader that has forgotten how they got there.
    pub fn live(settings: &Settings) -> Self {
        let mut world = Self::new(1, 3, 30, settings);
        world.run_until_live();
        world.run(500);
        world.reader.forget_statuses();
        world
    }

    pub fn run(&mut self, duration_ms: u64) {
        (0..duration_ms.div_ceil(self.turn_ms)).for_each(|_| self.turn());
    }

    /// Returns how long it took.
    #[track_caller]
    pub fn run_until(&mut self, what: &str, mut condition: impl FnMut(&Self) -> bool) -> u64 {
        let started_ms = self.venue.now_ms;
        while !condition(self) {
            assert!(self.venue.now_ms - started_ms < 900_000, "never saw {what}");
            self.turn();
        }
        self.venue.now_ms - started_ms
    }

    #[track_caller]
    pub fn run_until_live(&mut self) -> u64 {
        self.run_until("every symbol live", |world| world.reader.is_all_live())
    }

    /// Stops the market, lets the lines drain, and holds every book against the venue's.
    #[track_caller]
    pub fn assert_converges(&mut self) {
        self.venue.changes_per_second = 0;
        self.run(3000);
        self.run_until_live();
        self.reader.assert_is_current(&self.venue);
    }

    /// A reader asks for a book.
    pub fn ask_for_book(&mut self, symbol: usize) {
        if !self.is_refreshing {
            self.is_refreshing =
                self.protocol.begin_refresh(InstrumentId(symbol as u32), &mut self.sink) == Refresh::Started;
        }
    }

    pub fn counters(&self) -> FeedCounters {
        self.protocol.counters()
    }

    /// The statuses of one symbol, since the reader last forgot them.
    pub fn statuses(&self, symbol: usize) -> &[(State, Reason)] {
        &self.reader.symbols[symbol].statuses
    }

    pub fn turn(&mut self) {
        self.venue.advance(self.turn_ms);
        let (now_ns, wall_ns) = (self.venue.now_ms * NS_PER_MS, wall_ns(self.venue.now_ms));
        self.protocol.set_time(now_ns, wall_ns);
        while let Some((seat, delivery)) = self.venue.next_delivery() {
            self.protocol.on_read(seat, now_ns, wall_ns);
            match delivery {
                Delivery::Binary(frame) => self.protocol.on_binary(seat, &frame, &mut self.sink),
                Delivery::Text(text) => self.protocol.on_text(seat, &text),
                Delivery::Ping(payload) => self.protocol.on_ping(seat, &payload),
                Delivery::Pong => {}
                Delivery::Close(code) => {
                    self.protocol.on_close_frame(seat, Some(code), "goodbye");
                    self.protocol.on_broken(seat, &mut self.venue);
                }
                Delivery::Reset => self.protocol.on_broken(seat, &mut self.venue),
            }
        }
        self.protocol.set_time(now_ns, wall_ns);
        while let Some((seat, outcome)) = self.venue.next_dial_outcome() {
            match outcome {
                Ok(()) => self.protocol.on_opened(seat),
                Err(refusal) => self.protocol.on_dial_failed(seat, refusal),
            }
        }
        if let Some(mut reply) = self.venue.next_snapshot() {
            self.protocol.on_snapshot(&mut reply, &mut self.sink);
        }
        self.protocol.tick(&mut self.venue, &mut self.sink);
        self.do_pieces();
        self.notices.extend(std::iter::from_fn(|| self.protocol.take_notice()));
        for record in self.sink.records.drain(..) {
            self.reader.check(&record, &self.venue);
        }
    }

    fn do_pieces(&mut self) {
        self.is_refreshing = self.is_refreshing && self.protocol.continue_refresh(1, &mut self.sink);
        for _ in 0..self.pieces_per_turn {
            if !self.protocol.is_busy() {
                return;
            }
            let before = self.sink.records.len();
            self.protocol.resume(&mut self.sink);
            self.largest_piece = self.largest_piece.max(self.sink.records.len() - before);
        }
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.notices.iter().for_each(|notice| eprintln!("{notice:?}"));
        }
    }
}

fn wall_ns(now_ms: u64) -> i64 {
    ((EPOCH_MS + now_ms) * NS_PER_MS) as i64
}
