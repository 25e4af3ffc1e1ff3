//! One channel driven by hand: chosen datagrams at chosen times, and what readers then hear, in words.

use std::time::Duration;

use spinfeed::internals::emit::MemorySink;
use spinfeed::internals::venue::starbase::{ChannelCounters, LogEvent, Now, Options, Source, Starbase};
use spinfeed::market::{Body, Flags, Kind, Level, Record, Side};

use crate::packets::{self, INCREMENTAL, Message, REJECT, RETRANSMITTED, SNAPSHOT};

pub const A: usize = 0;
pub const B: usize = 1;
/// The venue's ids of the instruments named X and Y.
pub const X: i64 = 501;
pub const Y: i64 = 502;
/// One whole unit of price.
pub const UNIT: i64 = 1_000_000_000;
pub const GAP_WAIT: Duration = Duration::from_micros(500);
pub const MILLISECOND: Duration = Duration::from_millis(1);
pub const NOTHING: [&str; 0] = [];

const START_NS: i64 = 1_800_000_000 * UNIT;

pub struct Script {
    pub feed: Starbase,
    pub sink: MemorySink,
    /// Retransmit requests not yet taken.
    pub requests: Vec<Asked>,
    pub now_ns: i64,
    /// Message `n` happened `n` nanoseconds after this, whichever copy of it comes.
    pub epoch_ns: i64,
    pub snapshot_seq: [i64; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Asked {
    pub gateway: usize,
    pub correlation: i64,
    pub begin: i64,
    pub count: u8,
}

pub fn options() -> Options {
    Options { patterns: Vec::new(), max_orders: 16_384, max_instruments: 16, gap_wait: GAP_WAIT }
}

/// A bid in X whose id is also its priority.
pub fn bid(order: i64, price: i64, qty: i64) -> Message {
    packets::put(X, Side::Buy, order, price * UNIT, qty, order)
}

/// Trades in X, each numbered as the message that carries it.
pub fn trades(seqs: std::ops::Range<i64>) -> Vec<Message> {
    seqs.map(|seq| packets::trade(X, seq, packets::NULL, UNIT, 1)).collect()
}

impl Script {
    pub fn new(options: Options, gateways: usize) -> Self {
        let mut feed = Starbase::new(options);
        feed.add_channel(gateways, START_NS as u64);
        let (sink, requests) = Default::default();
        Self { feed, sink, requests, now_ns: START_NS, epoch_ns: START_NS - UNIT, snapshot_seq: [1, 7001] }
    }

    /// X holds bid 1, for 5 at 100, and Y is empty. Both are live, and message 100 is next.
    pub fn live(gateways: usize) -> Self {
        let mut script = Self::new(options(), gateways);
        script.send(A, 100, &[]);
        script.snapshot(X, 99, [bid(1, 100, 5)]);
        script.snapshot(Y, 99, []);
        assert_eq!(script.statuses().iter().filter(|line| line.ends_with("live synchronized")).count(), 2);
        script.log_events();
        script
    }

    /// An incremental packet, or a heartbeat if there are no messages.
    pub fn send(&mut self, side: usize, seq: i64, messages: &[Message]) {
        self.deliver(Source::Incremental(side), &self.packet(INCREMENTAL, seq, messages));
    }

    pub fn reply(&mut self, seq: i64, messages: &[Message]) {
        self.deliver(Source::Gateway, &self.packet(RETRANSMITTED, seq, messages));
    }

    pub fn reject(&mut self, asked: Asked, reason: u8, delay: Duration) {
        let reject = packets::reject(delay.as_nanos() as i64, reason);
        self.deliver(Source::Gateway, &self.packet(REJECT, asked.correlation, &[reject]));
    }

    /// A whole snapshot of X or Y, on side A.
    pub fn snapshot(&mut self, instrument: i64, anchor: i64, orders: impl IntoIterator<Item = Message>) {
        let definition = packets::definition(instrument, if instrument == X { "X" } else { "Y" }, 0);
        self.send_snapshot(A, &packets::snapshot(instrument, anchor, [definition].into_iter().chain(orders)));
    }

    pub fn send_snapshot(&mut self, side: usize, messages: &[Message]) {
        let datagram = packets::packet(SNAPSHOT, self.now_ns, self.snapshot_seq[side], messages);
        self.snapshot_seq[side] += messages.len() as i64;
        self.deliver(Source::Snapshot(side), &datagram);
    }

    pub fn packet(&self, kind: u16, seq: i64, messages: &[Message]) -> Vec<u8> {
        let timed = messages.iter().zip(seq..).map(|(message, seq)| message.clone().at(self.epoch_ns + seq));
        packets::packet(kind, self.now_ns, seq, &Vec::from_iter(timed))
    }

    /// Each datagram takes a microsecond.
    pub fn deliver(&mut self, source: Source, datagram: &[u8]) {
        self.feed.on_datagram(0, source, datagram, self.now(), &mut self.sink);
        self.wait(Duration::from_micros(1));
    }

    /// Lets time pass, in turns of at most a millisecond.
    pub fn wait(&mut self, mut left: Duration) {
        while !left.is_zero() {
            let turn = left.min(MILLISECOND);
            (self.now_ns, left) = (self.now_ns + turn.as_nanos() as i64, left - turn);
            self.feed.check_timeouts(self.now(), &mut self.sink);
            while self.feed.is_busy() && self.resume() > 0 {}
        }
    }

    pub fn counters(&self) -> ChannelCounters {
        self.feed.counters(0)
    }

    pub fn log_events(&mut self) -> Vec<LogEvent> {
        std::iter::from_fn(|| Some(self.feed.pop_log_event()?.1)).collect()
    }

    /// The one request sent since the last call.
    #[track_caller]
    pub fn request(&mut self) -> Asked {
        assert_eq!(self.requests.len(), 1, "{:?}", self.requests);
        self.requests.remove(0)
    }

    /// Takes the records so far, a line each.
    pub fn heard(&mut self) -> Vec<String> {
        self.heard_of(|_| true)
    }

    /// Takes the records so far, and keeps only the statuses.
    pub fn statuses(&mut self) -> Vec<String> {
        self.heard_of(|kind| kind == Kind::Status)
    }

    /// The ids of all trades not yet taken.
    pub fn trade_ids(&self) -> Vec<i64> {
        let id = |record: &Record| {
            if let Body::Trade(trade) = record.body() { Some(trade.trade_id) } else { None }
        };
        self.sink.records.iter().filter_map(id).collect()
    }

    pub fn heard_of(&mut self, wanted: impl Fn(Kind) -> bool) -> Vec<String> {
        let records = std::mem::take(&mut self.sink.records);
        let line = |record: &Record| {
            Some(format!("{} {}", self.sink.instruments[&record.instrument()].symbol(), describe(record)?))
        };
        records.iter().filter(|record| wanted(record.kind())).filter_map(line).collect()
    }

    pub fn now(&self) -> Now {
        Now { monotonic_ns: self.now_ns as u64, recv_ns: self.now_ns }
    }

    fn resume(&mut self) -> usize {
        self.feed.resume(self.now(), &mut self.sink, |request| {
            let long = |at: usize| i64::from_le_bytes(*request.bytes[at..].first_chunk().unwrap());
            assert_eq!((request.bytes.len(), &request.bytes[22..28]), (49, &[1, 0, 25, 0, 200, 0][..]));
            let (gateway, count) = (request.gateway, request.bytes[48]);
            self.requests.push(Asked { gateway, correlation: long(8), begin: long(40), count });
        })
    }
}

fn describe(record: &Record) -> Option<String> {
    let flag = |flag, word| if record.flags().contains(flag) { word } else { "" };
    let (end, snapshot) = (flag(Flags::END_OF_TRANSACTION, "."), flag(Flags::SNAPSHOT, "snapshot "));
    let level = |Level { price, qty }| format!("{}@{}", qty.trimmed(), price.trimmed());
    let levels = |levels: &mut dyn Iterator<Item = Level>| Vec::from_iter(levels.map(level)).join(" ");
    Some(match record.body() {
        Body::Instrument => record.flags().contains(Flags::LAST).then(|| "defined".to_owned())?,
        Body::Status(status) if status.missed > 0 => {
            format!("{} {} {}", status.state, status.reason, status.missed)
        }
        Body::Status(status) => format!("{} {}", status.state, status.reason),
        Body::Order(order) if order.action.as_str() == "clear" => format!("{snapshot}clear"),
        Body::Order(order) => {
            let size = level(Level { price: order.price, qty: order.qty });
            format!("{snapshot}{} {} {size}{end}", order.action, order.order_id)
        }
        Body::Depth(depth) => {
            format!("{snapshot}depth [{}] [{}]", levels(&mut depth.bids()), levels(&mut depth.asks()))
        }
        Body::Bbo(bbo) => {
            format!("bbo [{}] [{}]", levels(&mut bbo.bid.into_iter()), levels(&mut bbo.ask.into_iter()))
        }
        Body::Trade(trade) => format!("trade {} {}{end}", trade.trade_id, trade.aggressor),
        Body::IndexPrice(index) => format!("index {}", index.price?.trimmed()),
        _ => record.kind().to_string(),
    })
}
