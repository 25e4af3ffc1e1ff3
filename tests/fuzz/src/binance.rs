//! The Binance feed: stream messages, text messages and REST replies, on two lines and a made-up clock.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use spinfeed::internals::emit::{MemorySink, Refresh};
use spinfeed::internals::feed::{
    ConnectionConfig, ConnectionSlot, MAX_REQUESTS_IN_FLIGHT, Outgoing, Protocol, Refusal, Settings,
    SnapshotReply, SnapshotRequest, Stream, Transport,
};
use spinfeed::internals::sim::binance::market::{Event, Market};
use spinfeed::internals::sim::binance::{Listing, Schema, depth_json, encode, exchange_info};
use spinfeed::internals::venue::binance::{ExchangeInfo, SNAPSHOTS, SpotSbe, is_unknown_symbol};
use spinfeed::market::{InstrumentId, Record};

use crate::records::Strategy;
use crate::{Target, join, parts};

/// Each part is an action, a byte that qualifies it, and its bytes.
pub const STREAMS: Target = Target {
    name: "binance",
    run: |input| drop(play(input)),
    seeds: || vec![session(Schema::Current), session(Schema::Newer)],
};

/// The body of a reply to `exchangeInfo`.
pub const EXCHANGE_INFO: Target = Target {
    name: "exchange-info",
    run: |input| {
        is_unknown_symbol(input);
        let Ok(info) = ExchangeInfo::parse(input) else { return };
        let _ = info.weight_per_minute();
        info.listings().iter().for_each(|listing| _ = format!("{listing:?}"));
    },
    seeds: || vec![exchange_info(Listing::many(12)[9..].iter(), 0).into(), br#"{"code":-1121}"#.into()],
};

const BINARY: u8 = 0;
const TEXT: u8 = 1;
const PING: u8 = 2;
const BREAK: u8 = 3;
const WAIT: u8 = 4;
const ANSWER_CONNECT: u8 = 5;
const ANSWER_FETCH: u8 = 6;
const REFRESH: u8 = 7;

const SYMBOLS: usize = 2;
const DEPTH: u32 = 8;
const MAX_TURNS: usize = 100_000;

/// What the protocol has asked for.
#[derive(Default)]
struct World {
    connecting: Vec<ConnectionSlot>,
    open: BTreeSet<usize>,
    fetching: VecDeque<SnapshotRequest>,
}

struct Feed {
    protocol: Protocol<SpotSbe>,
    world: World,
    sink: MemorySink,
    now_ns: u64,
}

pub fn sample_records() -> Vec<Record> {
    let Feed { protocol, sink, .. } = play(&session(Schema::Current));
    assert_eq!(protocol.counters().symbols_live, SYMBOLS as u64, "the seed no longer reaches live books");
    sink.records
}

fn play(input: &[u8]) -> Feed {
    let settings = Settings {
        streams: Stream::ALL.into(),
        lines: 2,
        snapshot_depth: Some(DEPTH),
        rest_weight_per_minute: 3_000,
        checks_top20: true,
        max_symbols: SYMBOLS,
        catalog_weight: 20,
        connection: ConnectionConfig::default(),
        queue_bytes: Some(4 << 10),
    };
    let info = ExchangeInfo::parse(exchange_info(Listing::many(SYMBOLS).iter(), 0).as_bytes()).unwrap();
    let (mut sink, mut strategy) = (MemorySink::default(), Strategy::default());
    let (protocol, _) = Protocol::<SpotSbe>::new(&settings, &info.listings(), (0, 0), &mut sink).unwrap();
    let mut feed = Feed { protocol, world: World::default(), sink, now_ns: 0 };
    for part in parts(input) {
        let [action, choice, ref bytes @ ..] = *part else { continue };
        feed.act(action % 8, choice, bytes);
        // The high bit leaves large jobs half done.
        if action < 0x80 {
            feed.settle();
            strategy.check(&feed.sink);
        }
    }
    feed
}

impl Feed {
    fn act(&mut self, action: u8, choice: u8, bytes: &[u8]) {
        let Self { protocol, world, sink, now_ns } = self;
        let refusal = (choice > 1).then(|| Refusal {
            status: 300 + u16::from(choice),
            retry_after: bytes.first_chunk().map(|&seconds| Duration::from_secs(u64::from_le_bytes(seconds))),
        });
        match action {
            WAIT => {
                *now_ns += 1_000_000 << (choice % 28);
                protocol.set_time(*now_ns, *now_ns as i64);
                (0..2).for_each(|_| protocol.on_timer(world, sink));
            }
            ANSWER_CONNECT => match world.connecting.pop() {
                Some(slot) if choice == 0 => {
                    world.open.insert(slot.0);
                    protocol.on_opened(slot);
                }
                Some(slot) => protocol.on_connect_failed(slot, refusal),
                None => {}
            },
            ANSWER_FETCH => {
                let Some(request) = world.fetching.pop_front() else { return };
                let outcome = (SNAPSHOTS.parse)(&request, bytes).map_err(|_| refusal);
                protocol.on_snapshot(SnapshotReply { request, outcome, pause: None }, sink);
            }
            REFRESH => {
                while protocol.continue_refresh(1, sink) {}
                if protocol.begin_refresh(InstrumentId(choice.into()), sink) == Refresh::Started {
                    protocol.continue_refresh(1, sink);
                }
            }
            _ => {
                let Some(&slot) = world.open.iter().cycle().nth(choice.into()) else { return };
                let (slot, text) = (ConnectionSlot(slot), String::from_utf8_lossy(bytes));
                protocol.on_read(slot, *now_ns, *now_ns as i64);
                match action {
                    BINARY => protocol.on_binary(slot, bytes, sink),
                    TEXT => protocol.on_text(slot, &text, sink),
                    PING => protocol.on_ping(slot, &bytes[..bytes.len().min(125)]),
                    _ => {
                        protocol.on_close_frame(slot, Some(1_000), &text);
                        protocol.on_broken(slot, world);
                    }
                }
            }
        }
    }

    fn settle(&mut self) {
        for _ in 0..MAX_TURNS {
            if !self.protocol.is_busy() {
                return while self.protocol.take_log_event().is_some()
                    || self.protocol.take_garbage().is_some()
                {};
            }
            self.protocol.resume(&mut self.sink);
        }
        panic!("the protocol stays busy with no input");
    }
}

impl Transport for World {
    fn connect(&mut self, slot: ConnectionSlot) {
        assert!(!self.open.contains(&slot.0) && !self.connecting.contains(&slot), "{slot:?} is taken");
        self.connecting.push(slot);
    }

    fn send(&mut self, slot: ConnectionSlot, _: Outgoing<'_>) {
        assert!(self.open.contains(&slot.0), "{slot:?} is not open");
    }

    fn close(&mut self, slot: ConnectionSlot) {
        self.open.remove(&slot.0);
    }

    fn fetch_catalog(&mut self) {}

    fn fetch(&mut self, request: SnapshotRequest) {
        assert!(self.fetching.len() < MAX_REQUESTS_IN_FLIGHT, "too many requests are in flight");
        self.fetching.push_back(request);
    }
}

/// Both lines connect, both books go live, and one line ends.
fn session(schema: Schema) -> Vec<u8> {
    let part = |action, choice, bytes: &[u8]| [&[action, choice], bytes].concat();
    let (mut market, wait) = (Market::new(1, Listing::many(SYMBOLS), 6), part(WAIT, 8, &[]));
    let mut script = vec![
        wait.clone(),
        part(ANSWER_CONNECT, 0, &[]),
        part(ANSWER_CONNECT, 0, &[]),
        wait.clone(),
        wait.clone(),
    ];
    script.extend([0, 1].map(|line| part(TEXT, line, br#"{"result":null,"id":1}"#)));
    for symbol in 0..SYMBOLS {
        script.extend([
            wait.clone(),
            part(ANSWER_FETCH, 0, depth_json(&market.snapshot(symbol, 8)).as_bytes()),
        ]);
    }
    for round in 0..6 {
        let mut emit = |event: Event<'_>| {
            let mut payload = Vec::new();
            encode(&event, schema, &mut payload);
            script.push(part(BINARY, round / 2, &payload));
        };
        let symbol = usize::from(round) % SYMBOLS;
        (0..3).for_each(|_| market.step(symbol, 1, &mut emit));
        market.flush_diff(symbol, 1, &mut emit);
        market.flush_depth20(symbol, 1, &mut emit);
    }
    let shutdown = part(TEXT, 0, br#"{"e":"serverShutdown","E":1}"#);
    script.extend([part(REFRESH, 0, &[]), part(PING, 0, b"ping"), shutdown, wait, part(BREAK, 0, b"bye")]);
    join(script)
}
