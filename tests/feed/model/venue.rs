//! A market behind an imaginary network. It panics when one of the venue's rules is broken.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::marker::PhantomData;
use std::rc::Rc;

use spinfeed::internals::emit::Definition;
use spinfeed::internals::feed;
use spinfeed::internals::feed::{
    Action, Adapter, CatalogReply, ConnectionSlot, Outgoing, Refusal, ShardPlan, SnapshotReply,
    SnapshotRequest, Stream, Transport,
};
use spinfeed::internals::sim::websocket::Listing;
use spinfeed::internals::sim::websocket::market::{Body, Event, Market, Snapshot, Status};

use super::rest::{Ban, CATALOG_WEIGHT, Rest};
use crate::dialects::{Dialect, Request};

const DIFF_INTERVAL_MS: u64 = 20;
const REST_TIMEOUT_MS: u64 = 15_000;
const DEPTH20_INTERVAL_MS: u64 = 60;

pub struct Venue<D> {
    pub now_ms: u64,
    pub market: Market,
    pub random: fastrand::Rng,
    /// Over all symbols that are not `quiet`.
    pub changes_per_second: u64,
    pub quiet: Vec<usize>,
    /// By symbol, whether the engine's configuration asks for it.
    pub wanted: Vec<bool>,
    /// How far its clock is ahead.
    pub clock_offset_ms: i64,
    /// Oldest first.
    pub connections: Vec<Connection>,
    pub lag_of_new_ms: u64,
    pub connect_ms: u64,
    /// How the next attempts to connect fail: by a refusal, or with `None` in the network.
    pub connect_failures: VecDeque<Option<Refusal>>,
    pub snapshot_failures: VecDeque<Option<Refusal>>,
    pub catalog_failures: VecDeque<Option<Refusal>>,
    /// The symbols whose snapshots get no reply.
    pub hanging: Vec<usize>,
    /// How old a book REST serves.
    pub rest_lag_ms: u64,
    /// From a request to the taking of its snapshot, and from there to the reply.
    pub snapshot_ms: [u64; 2],
    /// What the next requests get in place of success; an empty text is no reply at all.
    pub subscribe_replies: VecDeque<&'static str>,
    /// When each attempt began.
    pub attempts: Vec<u64>,
    pub requests: Vec<(u64, SnapshotRequest)>,
    /// The true book at every update id that a diff or a snapshot has ended on.
    pub history: HashMap<(usize, i64), Snapshot>,
    /// Each diff's first update id, by its last.
    pub diffs: HashMap<(usize, i64), i64>,
    /// When each diff was sent, by its symbol and last id.
    pub diff_times: BTreeMap<(usize, i64), u64>,
    /// The symbol at each of the protocol's positions.
    pub positions: Vec<usize>,
    /// Each trade message's first trade id, by its last.
    pub fills: HashMap<(usize, i64), i64>,
    pub names: HashMap<String, usize>,
    plan: ShardPlan,
    connecting: Vec<(u64, ConnectionSlot)>,
    rest: Rest,
    connect_ban: Ban,
    dialect: PhantomData<D>,
}

pub struct Connection {
    pub slot: ConnectionSlot,
    pub lag_ms: u64,
    pub health: Health,
    /// The next message of each of these is lost.
    pub losing: Vec<(usize, Stream)>,
    pub streams: Vec<(usize, Stream)>,
    pub pongs: Vec<Vec<u8>>,
    pub keepalives: u64,
    last_text_ms: u64,
    in_flight: VecDeque<(u64, Delivery)>,
    heard_at_ms: Vec<u64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Health {
    Sound,
    /// It answers pings, but market data is lost.
    NoData,
    /// Nothing comes, and nothing says so.
    Dead,
}

#[derive(Clone)]
pub enum Delivery {
    Binary(Rc<[u8]>),
    Text(String),
    Ping(Vec<u8>),
    Pong,
    Close(u16),
    Reset,
}

impl<D: Dialect> Venue<D> {
    pub fn new(
        seed: u64,
        listings: Vec<Listing>,
        depth: usize,
        plan: ShardPlan,
        weight_per_minute: u32,
    ) -> Self {
        Self {
            now_ms: 0,
            names: listings.iter().map(|listing| listing.name.clone()).zip(0..).collect(),
            wanted: vec![true; listings.len()],
            clock_offset_ms: 0,
            catalog_failures: VecDeque::new(),
            hanging: Vec::new(),
            rest_lag_ms: 0,
            diff_times: BTreeMap::new(),
            positions: Vec::new(),
            market: Market::new(seed, listings, depth),
            random: fastrand::Rng::with_seed(seed),
            changes_per_second: 100,
            quiet: Vec::new(),
            connections: Vec::new(),
            lag_of_new_ms: 0,
            connect_ms: 30,
            connect_failures: VecDeque::new(),
            snapshot_failures: VecDeque::new(),
            snapshot_ms: [10, 10],
            subscribe_replies: VecDeque::new(),
            attempts: Vec::new(),
            requests: Vec::new(),
            history: HashMap::new(),
            diffs: HashMap::new(),
            fills: HashMap::new(),
            plan,
            connecting: Vec::new(),
            rest: Rest::new(weight_per_minute),
            connect_ban: Ban::default(),
            dialect: PhantomData,
        }
    }

    pub fn advance(&mut self, elapsed_ms: u64) {
        let before_ms = self.now_ms;
        self.now_ms += elapsed_ms;
        let is_silent =
            |it: &Connection| D::CLIENT_SILENCE_MS.is_some_and(|ms| self.now_ms - it.last_text_ms > ms);
        assert!(!self.connections.iter().any(is_silent), "no keepalive came in time");
        for _ in 0..(self.changes_per_second * elapsed_ms + self.random.u64(..1000)) / 1000 {
            let symbol = self.random.usize(..self.names.len());
            if !self.quiet.contains(&symbol) && self.market.status(symbol) == Status::TRADING {
                self.change(symbol);
            }
        }
        let is_due = |interval_ms| before_ms / interval_ms != (before_ms + elapsed_ms) / interval_ms;
        for symbol in 0..self.names.len() {
            if is_due(DIFF_INTERVAL_MS) {
                self.flush_diff(symbol);
            }
            if is_due(DEPTH20_INTERVAL_MS) {
                self.act(symbol, |market, time_us, mut emit| {
                    market.flush_depth20(symbol, time_us, &mut emit)
                });
            }
        }
    }

    pub fn change(&mut self, symbol: usize) {
        self.act(symbol, |market, time_us, mut emit| market.step(symbol, time_us, &mut emit));
        if D::DIFF_PER_CHANGE {
            self.flush_diff(symbol);
        }
    }

    /// Takes this many of the best asks, for good.
    pub fn rise(&mut self, symbol: usize, levels: usize) {
        for _ in 0..levels {
            self.act(symbol, |market, time_us, mut emit| market.rise(symbol, time_us, &mut emit));
            if D::DIFF_PER_CHANGE {
                self.flush_diff(symbol);
            }
        }
    }

    /// Whether a symbol should be live.
    pub fn is_open(&self, symbol: usize) -> bool {
        self.wanted[symbol] && self.market.status(symbol) == Status::TRADING
    }

    /// The symbols that are wanted and listed.
    pub fn listings(&self) -> Vec<feed::Listing> {
        let listing = |symbol| {
            let (listing, is_trading) = (self.market.listing(symbol), !self.market.status(symbol).is_halted);
            let definition = Definition {
                symbol: &listing.name,
                trading_status: if is_trading { "TRADING" } else { "HALT" },
                price_exponent: listing.price_exponent,
                tick_size: listing.tick,
                ..Definition::default()
            };
            feed::Listing { instrument: definition.build(), is_trading }
        };
        (0..self.wanted.len())
            .filter(|&at| self.wanted[at] && self.market.status(at).is_listed)
            .map(listing)
            .collect()
    }

    /// Sends whatever `action` has the market say about a symbol.
    pub fn act(&mut self, symbol: usize, action: impl FnOnce(&mut Market, i64, &mut dyn FnMut(Event<'_>))) {
        let (mut diff, time_us) = (None, self.time_us());
        action(&mut self.market, time_us, &mut |event| {
            match event.body {
                Body::Diff { first_id, last_id, .. } => diff = Some((first_id, last_id)),
                Body::Trades(fills) => {
                    _ = self.fills.insert((symbol, fills[fills.len() - 1].id), fills[0].id)
                }
                _ => {}
            }
            let (topic, message) = ((symbol, event.stream()), D::encode(&event));
            for connection in self.connections.iter_mut().filter(|each| each.streams.contains(&topic)) {
                match connection.losing.iter().position(|lost| *lost == topic) {
                    Some(at) => drop(connection.losing.remove(at)),
                    None => connection.send_data(self.now_ms, message.clone()),
                }
            }
        });
        if let Some((first_id, last_id)) = diff {
            self.diff_times.insert((symbol, last_id), self.now_ms);
            self.diffs.insert((symbol, last_id), first_id);
            self.history.insert((symbol, last_id), self.market.snapshot(symbol, usize::MAX));
        }
    }

    /// Sends market data on one connection.
    pub fn send(&mut self, connection: usize, message: Delivery) {
        self.connections[connection].send_data(self.now_ms, message);
    }

    pub fn send_binary(&mut self, connection: usize, frame: &[u8]) {
        self.send(connection, Delivery::Binary(frame.into()));
    }

    pub fn ping(&mut self, connection: usize, payload: &[u8]) {
        self.connections[connection].send(self.now_ms, Delivery::Ping(payload.into()));
    }

    pub fn announce_shutdown(&mut self, connection: usize) {
        self.connections[connection].send(self.now_ms, Delivery::Text(D::SHUTDOWN.into()));
    }

    /// Closes after what has been sent so far.
    pub fn close_with(&mut self, connection: usize, code: u16) {
        self.connections[connection].send(self.now_ms, Delivery::Close(code));
    }

    /// Loses whatever is on its way.
    pub fn cut(&mut self, connection: usize) {
        self.connections[connection].in_flight = [(self.now_ms, Delivery::Reset)].into();
    }

    /// Connections take turns at random, and each keeps its order.
    pub fn next_delivery(&mut self) -> Option<(ConnectionSlot, Delivery)> {
        let count = self.connections.len();
        let first = self.random.usize(..count.max(1));
        (first..first + count).find_map(|at| {
            let Connection { slot, in_flight, .. } = &mut self.connections[at % count];
            in_flight.pop_front_if(|(at_ms, _)| *at_ms <= self.now_ms).map(|(_, delivery)| (*slot, delivery))
        })
    }

    pub fn next_connect_outcome(&mut self) -> Option<(ConnectionSlot, Result<(), Option<Refusal>>)> {
        let (_, slot) =
            self.connecting.remove(self.connecting.iter().position(|attempt| attempt.0 <= self.now_ms)?);
        if let Some(refusal) = self.connect_failures.pop_front() {
            return Some((slot, Err(self.connect_ban.refuse(refusal, self.now_ms))));
        }
        self.connections.push(Connection {
            slot,
            lag_ms: self.lag_of_new_ms,
            health: Health::Sound,
            losing: Vec::new(),
            streams: Vec::new(),
            pongs: Vec::new(),
            keepalives: 0,
            last_text_ms: self.now_ms,
            in_flight: VecDeque::new(),
            heard_at_ms: Vec::new(),
        });
        Some((slot, Ok(())))
    }

    pub fn next_snapshot(&mut self) -> Option<SnapshotReply> {
        let at = self.rest.fetches.iter().position(|fetch| fetch.0 <= self.now_ms)?;
        let (_, request, body) = self.rest.fetches.remove(at);
        let symbol = self.positions[request.symbol];
        let Some(body) = body else {
            let fetch = match self.hanging.contains(&symbol) {
                true => (self.now_ms + REST_TIMEOUT_MS, request, Some(String::new())),
                false => (
                    self.now_ms + self.snapshot_ms[1],
                    request,
                    Some(self.take_snapshot(symbol, request.depth)),
                ),
            };
            self.rest.fetches.push(fetch);
            return None;
        };
        let outcome = match self.snapshot_failures.pop_front() {
            Some(refusal) => Err(self.rest.ban.refuse(refusal, self.now_ms)),
            None if body.is_empty() => Err(None),
            None if !self.market.status(symbol).is_listed => {
                Err(Some(Refusal { status: 400, retry_after: None }))
            }
            None => {
                Ok((D::Adapter::RULES.rest_snapshots().unwrap().parse)(&request, body.as_bytes()).unwrap())
            }
        };
        Some(SnapshotReply { request, outcome, pause: None })
    }

    pub fn next_catalog(&mut self) -> Option<CatalogReply> {
        self.rest.catalog_due_ms.take_if(|due_ms| *due_ms <= self.now_ms)?;
        let failure =
            self.catalog_failures.pop_front().map(|refusal| self.rest.ban.refuse(refusal, self.now_ms));
        Some(CatalogReply { outcome: failure.map_or(Ok(CATALOG_WEIGHT), Err), pause: None })
    }

    fn take_snapshot(&mut self, symbol: usize, depth: u32) -> String {
        let mut own_diffs = self.diff_times.range((symbol, 0)..(symbol + 1, 0)).rev();
        let old = (self.rest_lag_ms > 0)
            .then(|| own_diffs.find(|(_, sent_ms)| **sent_ms + self.rest_lag_ms <= self.now_ms))
            .flatten();
        let mut book = old
            .map_or_else(|| self.market.snapshot(symbol, usize::MAX), |(key, _)| self.history[key].clone());
        self.history.insert((symbol, book.update_id), book.clone());
        [&mut book.bids, &mut book.asks].into_iter().for_each(|side| side.truncate(depth as usize));
        D::snapshot(&book, self.time_us())
    }

    pub fn time_us(&self) -> i64 {
        super::wall_ns(self.now_ms) / 1000 + self.clock_offset_ms * 1000
    }

    fn flush_diff(&mut self, symbol: usize) {
        self.act(symbol, |market, time_us, mut emit| market.flush_diff(symbol, time_us, &mut emit));
    }

    fn on_request(&mut self, at: usize, text: &str) {
        let Request { action, streams, mut replies } = D::read_request(text);
        self.connections[at].last_text_ms = self.now_ms;
        if streams.is_empty() {
            self.connections[at].keepalives += 1;
        } else if let Some(reply) = self.subscribe_replies.pop_front() {
            replies = Vec::from_iter((!reply.is_empty()).then(|| reply.into()));
        } else if action == Action::Unsubscribe {
            let topics = Vec::from_iter(streams.iter().map(|(name, stream)| (self.names[name], *stream)));
            self.connections[at].streams.retain(|topic| !topics.contains(topic));
        } else {
            streams.iter().for_each(|(name, stream)| self.subscribe(at, self.names[name], *stream));
        }
        let connection = &mut self.connections[at];
        assert!(
            connection.streams.len() <= D::limits().streams_per_connection,
            "too many streams on one connection"
        );
        replies.into_iter().for_each(|reply| connection.send(self.now_ms, Delivery::Text(reply)));
    }

    fn subscribe(&mut self, at: usize, symbol: usize, stream: Stream) {
        if D::route(stream) != self.plan.route_of_line(self.connections[at].slot.line()) {
            return;
        }
        if stream == Stream::Depth && D::Adapter::RULES.rest_snapshots().is_none() {
            self.flush_diff(symbol);
            let book = self.market.snapshot(symbol, usize::MAX);
            self.send(at, Delivery::Text(D::snapshot(&book, self.time_us())));
            self.history.insert((symbol, book.update_id), book);
        }
        self.connections[at].streams.push((symbol, stream));
    }
}

impl Connection {
    fn send(&mut self, now_ms: u64, delivery: Delivery) {
        if self.health != Health::Dead {
            self.in_flight.push_back((now_ms + self.lag_ms, delivery));
        }
    }

    fn send_data(&mut self, now_ms: u64, delivery: Delivery) {
        if self.health != Health::NoData {
            self.send(now_ms, delivery);
        }
    }
}

impl<D: Dialect> Transport for Venue<D> {
    fn connect(&mut self, slot: ConnectionSlot) {
        let mut taken = self
            .connecting
            .iter()
            .map(|attempt| attempt.1)
            .chain(self.connections.iter().map(|each| each.slot));
        assert!(!taken.any(|taken| taken == slot), "{slot:?} is taken");
        assert!(self.connect_ban.is_over(self.now_ms), "an attempt before Retry-After had passed");
        self.attempts.push(self.now_ms);
        let window_ms = D::limits().attempts_window.as_millis() as u64;
        let recent = self.attempts.iter().rev().take_while(|&&at_ms| self.now_ms - at_ms <= window_ms);
        assert!(recent.count() <= D::limits().attempts, "too many connection attempts");
        self.connecting.push((self.now_ms + self.connect_ms, slot));
    }

    fn send(&mut self, slot: ConnectionSlot, message: Outgoing<'_>) {
        let at = self.connections.iter().position(|connection| connection.slot == slot).unwrap();
        let connection = &mut self.connections[at];
        connection.heard_at_ms.retain(|at_ms| self.now_ms - at_ms <= 1000);
        connection.heard_at_ms.push(self.now_ms);
        assert!(
            connection.heard_at_ms.len() <= D::limits().messages_per_second,
            "too many messages in one second"
        );
        match message {
            Outgoing::Text(text) => self.on_request(at, text),
            Outgoing::Ping => connection.send(self.now_ms, Delivery::Pong),
            Outgoing::Pong(payload) => connection.pongs.push(payload.into()),
        }
    }

    fn close(&mut self, slot: ConnectionSlot) {
        self.connections.remove(self.connections.iter().position(|each| each.slot == slot).unwrap());
    }

    fn fetch(&mut self, request: SnapshotRequest) {
        assert!(self.rest.fetches.len() < feed::MAX_REQUESTS_IN_FLIGHT, "too many requests at once");
        self.rest.charge(D::weight(request.depth), self.now_ms);
        self.requests.push((self.now_ms, request));
        self.rest.fetches.push((self.now_ms + self.snapshot_ms[0], request, None));
    }

    fn fetch_catalog(&mut self) {
        self.rest.charge(CATALOG_WEIGHT, self.now_ms);
        assert!(
            self.rest.catalog_due_ms.replace(self.now_ms + 20).is_none(),
            "two reads of the definitions at once"
        );
    }
}
