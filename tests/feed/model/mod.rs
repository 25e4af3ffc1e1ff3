//! The protocol between a model of a venue and a reader that checks every record, on a fake clock. The venue's
//! dialect, and so the adapter, is a parameter.

mod reader;
mod rest;
mod venue;

use std::collections::VecDeque;

use spinfeed::internals::emit::{MemorySink, Refresh};
use spinfeed::internals::feed::{
    Adapter, ConnectionConfig, FeedCounters, LogEvent, Protocol, Roster, RosterUpdate, Settings, ShardPlan,
    Stream,
};
use spinfeed::internals::sim::websocket::Listing;
use spinfeed::market::{InstrumentId, Reason, State};

pub use reader::Reader;
pub use venue::{Delivery, Health, Venue};

use crate::dialects::Dialect;

const NS_PER_MS: u64 = 1_000_000;
/// The wall clock when a world begins.
const EPOCH_MS: u64 = 1_750_000_000_000;

pub struct World<D: Dialect> {
    pub protocol: Protocol<D::Adapter>,
    pub venue: Venue<D>,
    pub reader: Reader,
    pub log: Vec<LogEvent<<D::Adapter as Adapter>::Error>>,
    /// The time that passes in one turn.
    pub turn_ms: u64,
    /// How many pieces of a large job the protocol may do in one turn.
    pub pieces_per_turn: usize,
    /// The most records that one of those pieces has published.
    pub largest_piece: usize,
    /// If set, no live book may lack a diff that was sent longer ago than this.
    pub max_age_ms: Option<u64>,
    /// How far our own wall clock is ahead.
    pub wall_offset_ms: i64,
    pub sink: MemorySink,
    roster: Roster<D::Adapter>,
    updates: VecDeque<Box<RosterUpdate>>,
    is_refreshing: bool,
}

/// All four streams on one line, with the default timeouts.
pub fn settings() -> Settings {
    Settings {
        streams: Stream::ALL.into(),
        lines: 1,
        snapshot_depth: None,
        rest_weight_per_minute: 3000,
        checks_top20: true,
        max_symbols: 1000,
        catalog_weight: rest::CATALOG_WEIGHT,
        connection: ConnectionConfig::default(),
        queue_bytes: Some(256 << 10),
    }
}

impl<D: Dialect> World<D> {
    /// A venue with `symbols` books of `depth` levels a side, and a protocol that has yet to connect.
    pub fn new(seed: u64, symbols: usize, depth: usize, settings: &Settings) -> Self {
        Self::with(seed, symbols, depth, settings, |_| {})
    }

    /// The same, with the venue as `prepare` leaves it.
    pub fn with(
        seed: u64,
        symbols: usize,
        depth: usize,
        settings: &Settings,
        prepare: impl FnOnce(&mut Venue<D>),
    ) -> Self {
        let plan = ShardPlan::new::<D::Adapter>(settings, symbols).unwrap();
        let mut venue =
            Venue::new(seed, Listing::many(symbols), depth, plan, settings.rest_weight_per_minute);
        prepare(&mut venue);
        let (listings, mut sink) = (venue.listings(), MemorySink::default());
        venue.positions = listings.iter().map(|listing| venue.names[listing.instrument.symbol()]).collect();
        let (protocol, roster) = Protocol::new(settings, &listings, (0, wall_ns(0)), &mut sink).unwrap();
        Self {
            protocol,
            venue,
            reader: Reader::new(symbols, settings),
            log: Vec::new(),
            turn_ms: 10,
            pieces_per_turn: 1000,
            largest_piece: 0,
            max_age_ms: None,
            wall_offset_ms: 0,
            sink,
            roster,
            updates: VecDeque::new(),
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
        self.run_until("every symbol live", Self::is_settled)
    }

    /// Whether the symbols that trade and are wanted are live, and no others.
    pub fn is_settled(&self) -> bool {
        self.reader.symbols.iter().enumerate().all(|(at, symbol)| match symbol.state {
            State::Live => self.venue.is_open(at),
            State::Closed | State::Unknown => !self.venue.is_open(at),
            _ => false,
        })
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
        if let Some(position) =
            self.venue.positions.iter().position(|&it| it == symbol).filter(|_| !self.is_refreshing)
        {
            self.is_refreshing = self.protocol.begin_refresh(InstrumentId(position as u32), &mut self.sink)
                == Refresh::Started;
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
        let (now_ns, wall_ns) =
            (self.venue.now_ms * NS_PER_MS, wall_ns(self.venue.now_ms) + self.wall_offset_ms * 1_000_000);
        self.protocol.set_time(now_ns, wall_ns);
        while let Some((slot, delivery)) = self.venue.next_delivery() {
            self.protocol.on_read(slot, now_ns, wall_ns);
            match delivery {
                Delivery::Binary(frame) => self.protocol.on_binary(slot, &frame, &mut self.sink),
                Delivery::Text(text) => self.protocol.on_text(slot, &text, &mut self.sink),
                Delivery::Ping(payload) => self.protocol.on_ping(slot, &payload),
                Delivery::Pong => {}
                Delivery::Close(code) => {
                    self.protocol.on_close_frame(slot, Some(code), "goodbye");
                    self.protocol.on_broken(slot, &mut self.venue);
                }
                Delivery::Reset => self.protocol.on_broken(slot, &mut self.venue),
            }
        }
        self.protocol.set_time(now_ns, wall_ns);
        while let Some((slot, outcome)) = self.venue.next_connect_outcome() {
            match outcome {
                Ok(()) => self.protocol.on_opened(slot),
                Err(refusal) => self.protocol.on_connect_failed(slot, refusal),
            }
        }
        if let Some(reply) = self.venue.next_snapshot() {
            self.protocol.on_snapshot(reply, &mut self.sink);
        }
        self.follow_catalog();
        while self.protocol.take_garbage().is_some() {}
        self.protocol.on_timer(&mut self.venue, &mut self.sink);
        self.do_pieces();
        self.log.extend(std::iter::from_fn(|| self.protocol.take_log_event()));
        for record in self.sink.records.drain(..) {
            self.reader.check(&record, &self.venue);
        }
        self.max_age_ms
            .into_iter()
            .for_each(|max_age_ms| self.reader.assert_is_recent(&self.venue, max_age_ms));
    }

    /// Does what the engine's catalog thread does.
    fn follow_catalog(&mut self) {
        if let Some(reply) = self.venue.next_catalog() {
            self.protocol.on_catalog(&reply);
            if reply.outcome.is_ok() {
                let Venue { wanted, names, .. } = &self.venue;
                let (update, left_out) =
                    self.roster.update(&self.venue.listings(), |name| wanted[names[name]]);
                let added = update.changes().iter().filter(|change| change.before.is_none());
                self.venue.positions.extend(added.map(|change| self.venue.names[change.instrument.symbol()]));
                assert!(left_out.is_empty());
                self.updates.push_back(update);
            }
        }
        if let Some(update) = self.updates.pop_front_if(|_| self.protocol.can_take_update()) {
            self.protocol.on_roster_update(update);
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

impl<D: Dialect> Drop for World<D> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.log[self.log.len().saturating_sub(100)..].iter().for_each(|event| eprintln!("{event:?}"));
        }
    }
}

fn wall_ns(now_ms: u64) -> i64 {
    ((EPOCH_MS + now_ms) * NS_PER_MS) as i64
}
