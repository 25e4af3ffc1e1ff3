//! Records: those that a venue's state machine makes, and any that a file or the network might bring.

use std::collections::{BTreeMap, HashMap};

use spinfeed::internals::emit::MemorySink;
use spinfeed::internals::output::EventAssembler;
use spinfeed::internals::relay::{Mirror, records_from_bytes};
use spinfeed::market::{Body, Flags, InstrumentClass, InstrumentId, Record, State};

use crate::{Target, binance, starbase};

const MAX_INSTRUMENTS: usize = 64;

/// A stream of records. Each must print as JSON, and the stream's state must survive a round trip through a snapshot.
pub const RECORDS: Target = Target {
    name: "records",
    run: |input| {
        let whole = &input[..input.len() - input.len() % Record::BYTES];
        let records = Vec::from_iter(records_from_bytes(whole).unwrap());
        print(&records);
        let snapshot = snapshot_of(&records);
        assert_eq!(snapshot_of(&snapshot).len(), snapshot.len());
    },
    seeds: || samples().map(|records| records.iter().flat_map(Record::to_bytes).collect()).into(),
};

/// What each venue publishes in a short session.
pub fn samples() -> [Vec<Record>; 2] {
    [binance::sample_records(), starbase::sample_records()]
}

fn snapshot_of(records: &[Record]) -> Vec<Record> {
    let mut mirror = Mirror::new(MAX_INSTRUMENTS);
    records.iter().for_each(|record| _ = mirror.apply(record));
    mirror.snapshot(0)
}

fn print(records: &[Record]) {
    let (mut events, mut json) = (EventAssembler::default(), Vec::new());
    for record in records {
        let Some(event) = events.push(record, |_| None) else { continue };
        json.clear();
        event.write_json(&mut json).unwrap();
        serde_json::from_slice::<serde::de::IgnoredAny>(&json).expect("the line is not JSON");
        assert!(!event.to_string().contains(char::is_control), "a terminal would obey {event}");
    }
}

/// Follows a venue's records as a strategy would, with books of its own.
#[derive(Default)]
pub struct Strategy {
    instruments: HashMap<InstrumentId, Followed>,
    read: usize,
}

#[derive(Default)]
struct Followed {
    is_live: bool,
    is_mid_event: bool,
    /// Bids and asks, once a snapshot has come.
    book: Option<[BTreeMap<i64, i64>; 2]>,
}

impl Strategy {
    /// Reads what is new. Whatever the venue said, a live book must be the one that the feed itself holds.
    pub fn check(&mut self, sink: &MemorySink) {
        for record in &sink.records[self.read..] {
            assert!(sink.instruments.contains_key(&record.instrument()), "{record:?} has no definition");
            self.instruments.entry(record.instrument()).or_default().read(record);
        }
        self.read = sink.records.len();
        for (id, followed) in self.instruments.iter().filter(|(_, it)| it.is_live && !it.is_mid_event) {
            if sink.instruments[id].class() == InstrumentClass::Index {
                continue;
            }
            let Some([bids, asks]) = &followed.book else {
                panic!("{id:?} is live with no snapshot, in {:?}", sink.records)
            };
            let (top_bids, top_asks) = &sink.tops[id];
            let level = |(&price, &qty)| (price, qty);
            assert_eq!(&Vec::from_iter(bids.iter().rev().map(level).take(TOP_LEVELS)), top_bids);
            assert_eq!(&Vec::from_iter(asks.iter().map(level).take(TOP_LEVELS)), top_asks);
        }
    }
}

const TOP_LEVELS: usize = 10;

impl Followed {
    fn read(&mut self, record: &Record) {
        match record.body() {
            Body::Status(status) => self.is_live = status.state == State::Live,
            Body::Depth(depth) => {
                if record.flags().contains(Flags::FIRST | Flags::SNAPSHOT) {
                    self.book = Some(Default::default());
                }
                self.is_mid_event = !record.flags().contains(Flags::LAST);
                let sides = self.book.as_mut().expect("a change came before any snapshot");
                for (side, level) in depth.bids().map(|bid| (0, bid)).chain(depth.asks().map(|ask| (1, ask)))
                {
                    match level.qty.mantissa {
                        0 => sides[side].remove(&level.price.mantissa),
                        qty => sides[side].insert(level.price.mantissa, qty),
                    };
                }
            }
            _ => {}
        }
    }
}
