//! A market behind an imaginary network. It panics when one of the venue's rules is broken.

use std::collections::{HashMap, VecDeque};
use std::rc::Rc;

use spinfeed::internals::sim::binance::market::{Body, Event, Market, Snapshot};
use spinfeed::internals::sim::binance::{Listing, Schema, Stream};
use spinfeed::internals::venue::binance::rest::{SnapshotReply, SnapshotRequest};
use spinfeed::internals::venue::binance::{Outgoing, Refusal, Seat, Wire};

const DIFF_INTERVAL_MS: u64 = 20;
const DEPTH20_INTERVAL_MS: u64 = 60;

pub struct Venue {
    pub now_ms: u64,
    pub market: Market,
    pub random: fastrand::Rng,
    /// Over all symbols that are not `quiet`.
    pub changes_per_second: u64,
    pub quiet: Vec<usize>,
    /// Oldest first.
    pub connections: Vec<Connection>,
    pub lag_of_new_ms: u64,
    pub dial_ms: u64,
    /// How the next dials fail: by a refusal, or with `None` in the network.
    pub dial_failures: VecDeque<Option<Refusal>>,
    pub snapshot_failures: VecDeque<Option<Refusal>>,
    /// From a request to the taking of its snapshot, and from there to the reply.
    pub snapshot_ms: [u64; 2],
    /// What the next requests get in place of success; an empty text is no reply at all.
    pub subscribe_replies: VecDeque<&'static str>,
    /// When each dial began.
    pub attempts: Vec<u64>,
    pub requests: Vec<(u64, SnapshotRequest)>,
    /// The true book at every update id that a diff or a snapshot has ended on.
    pub history: HashMap<(usize, i64), Snapshot>,
    /// Each diff's first update id, by its last.
    pub diffs: HashMap<(usize, i64), i64>,
    names: HashMap<String, usize>,
    dials: Vec<(u64, Seat)>,
    fetch: Option<(u64, SnapshotRequest, Option<String>)>,
    weight_per_minute: u32,
    banned_until_ms: u64,
}

pub struct Connection {
    pub seat: Seat,
    pub lag_ms: u64,
    pub health: Health,
    /// The next message of each of these is lost.
    pub losing: Vec<(usize, Stream)>,
    pub streams: Vec<(usize, Stream)>,
    pub pongs: Vec<Vec<u8>>,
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

pub enum Delivery {
    Binary(Rc<[u8]>),
    Text(String),
    Ping(Vec<u8>),
    Pong,
    Close(u16),
    Reset,
}

impl Venue {
    pub fn new(seed: u64, listings: Vec<Listing>, depth: usize, weight_per_minute: u32) -> Self {
        Self {
            now_ms: 0,
            names: listings.iter().map(|listing| listing.name.to_ascii_lowercase()).zip(0..).collect(),
            market: Market::new(seed, listings, depth),
            random: fastrand::Rng::with_seed(seed),
            changes_per_second: 100,
            quiet: Vec::new(),
            connections: Vec::new(),
            lag_of_new_ms: 0,
            dial_ms: 30,
            dial_failures: VecDeque::new(),
            snapshot_failures: VecDeque::new(),
            snapshot_ms: [10, 10],
            subscribe_replies: VecDeque::new(),
            attempts: Vec::new(),
            requests: Vec::new(),
            history: HashMap::new(),
            diffs: HashMap::new(),
            dials: Vec::new(),
            fetch: None,
            weight_per_minute,
            banned_until_ms: 0,
        }
    }

    pub fn advance(&mut self, elapsed_ms: u64) {
        let before_ms = self.now_ms;
        self.now_ms += elapsed_ms;
        for _ in 0..(self.changes_per_second * elapsed_ms + self.random.u64(..1000)) / 1000 {
            let symbol = self.random.usize(..self.names.len());
            if !self.quiet.contains(&symbol) {
                self.change(symbol);
            }
        }
        let is_due = |interval_ms| before_ms / interval_ms != (before_ms + elapsed_ms) / interval_ms;
        for symbol in 0..self.names.len() {
            if is_due(DIFF_INTERVAL_MS) {
                self.act(symbol, |market, time_us, mut emit| market.flush_diff(symbol, time_us, &mut emit));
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
    }

    /// Sends whatever `action` has the market say about a symbol.
    pub fn act(&mut self, symbol: usize, action: impl FnOnce(&mut Market, i64, &mut dyn FnMut(Event<'_>))) {
        let mut diff = None;
        action(&mut self.market, super::wall_ns(self.now_ms) / 1000, &mut |event| {
            if let Body::Diff { first_id, last_id, .. } = event.body {
                diff = Some((first_id, last_id));
            }
            let (topic, mut frame) = ((symbol, event.stream()), Vec::new());
            event.encode(Schema::Current, &mut frame);
            let frame = Rc::<[u8]>::from(frame);
            for connection in self.connections.iter_mut().filter(|each| each.streams.contains(&topic)) {
                match connection.losing.iter().position(|lost| *lost == topic) {
                    Some(at) => drop(connection.losing.remove(at)),
                    None => connection.send(self.now_ms, Delivery::Binary(frame.clone())),
                }
            }
        });
        if let Some((first_id, last_id)) = diff {
            self.diffs.insert((symbol, last_id), first_id);
            self.history.insert((symbol, last_id), self.market.snapshot(symbol, usize::MAX));
        }
    }

    pub fn send_binary(&mut self, connection: usize, frame: &[u8]) {
        self.connections[connection].send(self.now_ms, Delivery::Binary(frame.into()));
    }

    pub fn ping(&mut self, connection: usize, payload: &[u8]) {
        self.connections[connection].send(self.now_ms, Delivery::Ping(payload.into()));
    }

    pub fn announce_shutdown(&mut self, connection: usize) {
        let notice = r#"{"e":"serverShutdown","E":1}"#.into();
        self.connections[connection].send(self.now_ms, Delivery::Text(notice));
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
    pub fn next_delivery(&mut self) -> Option<(Seat, Delivery)> {
        let count = self.connections.len();
        let first = self.random.usize(..count.max(1));
        (first..first + count).find_map(|at| {
            let Connection { seat, in_flight, .. } = &mut self.connections[at % count];
            in_flight.pop_front_if(|(at_ms, _)| *at_ms <= self.now_ms).map(|(_, delivery)| (*seat, delivery))
        })
    }

    pub fn next_dial_outcome(&mut self) -> Option<(Seat, Result<(), Option<Refusal>>)> {
        let (_, seat) = self.dials.remove(self.dials.iter().position(|dial| dial.0 <= self.now_ms)?);
        if let Some(refusal) = self.dial_failures.pop_front() {
            return Some((seat, Err(self.refuse(refusal))));
        }
        self.connections.push(Connection {
            seat,
            lag_ms: self.lag_of_new_ms,
            health: Health::Sound,
            losing: Vec::new(),
            streams: Vec::new(),
            pongs: Vec::new(),
            in_flight: VecDeque::new(),
            heard_at_ms: Vec::new(),
        });
        Some((seat, Ok(())))
    }

    pub fn next_snapshot(&mut self) -> Option<SnapshotReply> {
        let (_, request, body) = self.fetch.take_if(|fetch| fetch.0 <= self.now_ms)?;
        let Some(body) = body else {
            let symbol = request.symbol;
            let (whole, served) =
                [usize::MAX, request.depth as usize].map(|n| self.market.snapshot(symbol, n)).into();
            self.history.insert((symbol, whole.update_id), whole);
            self.fetch = Some((self.now_ms + self.snapshot_ms[1], request, Some(served.to_json())));
            return None;
        };
        let outcome = match self.snapshot_failures.pop_front() {
            Some(refusal) => Err(self.refuse(refusal)),
            None => Ok(request.parse(body.as_bytes()).unwrap()),
        };
        Some(SnapshotReply { request, outcome, pause: None })
    }

    fn refuse(&mut self, refusal: Option<Refusal>) -> Option<Refusal> {
        let wait_ms = refusal.and_then(|refusal| refusal.retry_after).unwrap_or_default().as_millis() as u64;
        self.banned_until_ms = self.banned_until_ms.max(self.now_ms + wait_ms);
        refusal
    }

    fn subscribe(&mut self, at: usize, text: &str) {
        let request: serde_json::Value = serde_json::from_str(text).unwrap();
        let names = request["params"].as_array().unwrap();
        assert!(request["method"] == "SUBSCRIBE" && names.len() <= 200 && text.len() < 8000);
        let connection = &mut self.connections[at];
        let reply = self.subscribe_replies.pop_front().map(String::from).unwrap_or_else(|| {
            for name in names {
                let (symbol, suffix) = name.as_str().unwrap().split_once('@').unwrap();
                let stream = Stream::ALL.into_iter().find(|stream| stream.suffix() == suffix).unwrap();
                connection.streams.push((self.names[symbol], stream));
            }
            format!(r#"{{"result":null,"id":{}}}"#, request["id"])
        });
        assert!(connection.streams.len() <= 1024, "too many streams on one connection");
        if !reply.is_empty() {
            connection.send(self.now_ms, Delivery::Text(reply));
        }
    }
}

impl Connection {
    fn send(&mut self, now_ms: u64, delivery: Delivery) {
        match (self.health, &delivery) {
            (Health::Dead, _) | (Health::NoData, Delivery::Binary(_)) => {}
            _ => self.in_flight.push_back((now_ms + self.lag_ms, delivery)),
        }
    }
}

impl Wire for Venue {
    fn dial(&mut self, seat: Seat) {
        let mut taken =
            self.dials.iter().map(|dial| dial.1).chain(self.connections.iter().map(|each| each.seat));
        assert!(!taken.any(|taken| taken == seat), "{seat:?} is taken");
        assert!(self.now_ms >= self.banned_until_ms, "a dial before Retry-After had passed");
        self.attempts.push(self.now_ms);
        let recent = self.attempts.iter().rev().take_while(|&&at_ms| self.now_ms - at_ms <= 300_000);
        assert!(recent.count() <= 300, "too many connection attempts");
        self.dials.push((self.now_ms + self.dial_ms, seat));
    }

    fn send(&mut self, seat: Seat, message: Outgoing<'_>) {
        let at = self.connections.iter().position(|connection| connection.seat == seat).unwrap();
        let connection = &mut self.connections[at];
        connection.heard_at_ms.retain(|at_ms| self.now_ms - at_ms <= 1000);
        connection.heard_at_ms.push(self.now_ms);
        assert!(connection.heard_at_ms.len() <= 5, "too many messages in one second");
        match message {
            Outgoing::Text(text) => self.subscribe(at, text),
            Outgoing::Ping => connection.send(self.now_ms, Delivery::Pong),
            Outgoing::Pong(payload) => connection.pongs.push(payload.into()),
        }
    }

    fn close(&mut self, seat: Seat) {
        self.connections.remove(self.connections.iter().position(|each| each.seat == seat).unwrap());
    }

    fn fetch(&mut self, request: SnapshotRequest) {
        assert!(self.fetch.is_none(), "two requests at once");
        assert!(self.now_ms >= self.banned_until_ms, "a request before Retry-After had passed");
        self.requests.push((self.now_ms, request));
        let recent = self.requests.iter().rev().take_while(|(at_ms, _)| self.now_ms - at_ms <= 60_000);
        let weights = recent.map(|(_, request)| match request.depth {
            ..=100 => 5,
            101..=500 => 25,
            501..=1000 => 50,
            _ => 250,
        });
        assert!(weights.sum::<u32>() <= self.weight_per_minute, "too much REST weight");
        self.fetch = Some((self.now_ms + self.snapshot_ms[0], request, None));
    }
}
