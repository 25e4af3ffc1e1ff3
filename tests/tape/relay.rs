//! What a reader of a relay's ring sees, with the test's thread driving the relay.

use spinfeed::client::{Client, Poll};
use spinfeed::internals::emit::{Definition, DepthEvent, MemorySink, Origin, definition_records};
use spinfeed::internals::relay::{Mirror, Relay, SegmentShape, ServeOptions, loss};
use spinfeed::internals::shm::monotonic_ns;
use spinfeed::market::{Flags, InstrumentId, Kind, Reason, Record, Side, State};

use crate::rig::{TestDir, has_books, partial_snapshot, reader, sides};
use crate::script::{SYMBOLS, Script, state_of, with_word};
use crate::support::{counter, wait_until};

const IDS: [InstrumentId; 3] = [InstrumentId(0), InstrumentId(1), InstrumentId(2)];

struct RelayRig {
    dir: TestDir,
    relay: Relay,
    client: Client,
}

impl RelayRig {
    fn new() -> Self {
        let dir = TestDir::new();
        let options = ServeOptions::new(dir.socket());
        let mut relay =
            Relay::start(options.claim().unwrap(), &options, SegmentShape::new(4096, 4), false).unwrap();
        Self { client: attach(&dir, &mut relay), dir, relay }
    }

    /// Pushes the records, and returns what the reader then finds.
    fn push(&mut self, records: &[Record]) -> Vec<Poll> {
        let mut found = self.poll();
        for record in records {
            self.relay.publisher.push(record);
            found.extend(self.poll());
        }
        found
    }

    fn poll(&mut self) -> Vec<Poll> {
        self.relay.publisher.flush(usize::MAX);
        std::iter::from_fn(|| Some(self.client.poll()).filter(|polled| *polled != Poll::Idle)).collect()
    }

    fn table_states(&self) -> [State; 3] {
        IDS.map(|id| self.client.latest_top(id).unwrap().state)
    }

    fn counter(&mut self, name: &str) -> u64 {
        self.relay.serve(<_>::default()).unwrap();
        counter(&self.client, name)
    }
}

fn attach(dir: &TestDir, relay: &mut Relay) -> Client {
    std::thread::scope(|scope| {
        let attaching = scope.spawn(|| reader().attach(dir.socket()).unwrap());
        wait_until("the reader", || relay.turn(monotonic_ns()).is_ok() && attaching.is_finished());
        attaching.join().unwrap()
    })
}

fn mirror_of(records: &[Record]) -> Mirror {
    let mut mirror = Mirror::new(4);
    records.iter().for_each(|record| _ = mirror.apply(record));
    mirror
}

#[test]
fn a_stream_resumed_from_a_snapshot_at_any_record_ends_with_the_same_books_and_tables() {
    let script = Script::new(1, 16);
    let (mut rig, whole) = (RelayRig::new(), mirror_of(&script.records).snapshot(0));
    let cuts = (1..script.records.len()).filter(|&cut| {
        let flags = script.records[cut - 1].flags();
        flags.contains(Flags::LAST) || flags.contains(Flags::SNAPSHOT)
    });
    for cut in cuts {
        let stream = [&mirror_of(&script.records[..cut]).snapshot(0), &script.records[cut..]].concat();
        assert_eq!(mirror_of(&stream).snapshot(0), whole, "cut at {cut}");
        rig.push(&[loss(1, 0)]);
        rig.push(&stream);
        assert!(has_books(&rig.client, &script.truths), "cut at {cut}");
    }
    for (id, truth) in IDS.into_iter().zip(&script.truths) {
        let top = rig.client.latest_top(id).unwrap().value;
        assert_eq!(
            sides(top.bids(), top.asks()),
            truth.levels().map(|side| side[..side.len().min(10)].to_vec())
        );
    }
}

#[test]
fn a_late_reader_is_given_levels_and_orders_while_the_stream_goes_on() {
    let (script, mut rig) = (Script::new(2, 200), RelayRig::new());
    let (before, after) = script.records.split_at(script.records.len() / 2);
    rig.push(before);
    rig.client = attach(&rig.dir, &mut rig.relay);
    for record in after {
        rig.relay.turn(monotonic_ns()).unwrap();
        rig.push(&[*record]);
    }
    assert!(has_books(&rig.client, &script.truths));

    rig.client = attach(&rig.dir, &mut rig.relay);
    wait_until("books on a quiet stream", || {
        rig.relay.turn(monotonic_ns()).unwrap();
        rig.poll();
        has_books(&rig.client, &script.truths)
    });
}

#[test]
fn a_quote_that_an_outage_hid_is_corrected_in_the_table_as_the_engine_does() {
    let (mut rig, origin) = (RelayRig::new(), Origin::default());
    let status = |state| origin.status(state, Reason::Disconnected, 0);
    let outage = |update_id, bid| {
        let mut sink = MemorySink::default();
        let mut book = DepthEvent::new(origin, Kind::Depth, Flags::SNAPSHOT, update_id);
        book.push(&mut sink, Side::Buy, (bid, 1));
        book.push(&mut sink, Side::Sell, (200, 1));
        book.finish(&mut sink);
        [status(State::Stale), sink.records[0], status(State::Live)]
    };
    rig.push(&definition_records(&Definition { symbol: "X", ..<_>::default() }.build(), 0, 0));
    let mut quote_after = |records: &[Record]| {
        assert_eq!(rig.push(records).len(), records.len());
        let quote = rig.client.latest_quote(IDS[0])?;
        Some((quote.state, quote.value.update_id, quote.value.bid?.price.mantissa))
    };
    assert_eq!(quote_after(&outage(1, 100)), None, "a stream with no quotes gets none");
    quote_after(&[origin.bbo(5, (101, 1), (200, 1))]);
    assert_eq!(quote_after(&outage(4, 100)), Some((State::Live, 5, 101)), "the quote is the newer");
    assert_eq!(quote_after(&outage(6, 101)), Some((State::Live, 5, 101)), "nothing was hidden");
    assert_eq!(quote_after(&outage(7, 102)), Some((State::Live, 7, 102)));
    assert_eq!(quote_after(&outage(8, 101)), Some((State::Live, 8, 101)), "back to the last one in the ring");
}

#[test]
fn after_a_loss_an_instrument_is_stale_until_its_own_book_is_back() {
    let (script, mut rig) = (Script::new(3, 30), RelayRig::new());
    rig.push(&script.records);
    assert_eq!(rig.table_states(), [State::Live; 3]);

    let found = rig.push(&[loss(77, 0)]);
    let said = |polled: &Poll| if let Poll::Record(record) = polled { state_of(record) } else { None };
    assert!(found[..3].iter().all(|polled| said(polled) == Some((State::Stale, Reason::Upstream))));
    assert_eq!(found[3..], [Poll::Overrun { lost: 77 }]);
    let still_live = IDS.map(|instrument| {
        Origin { instrument, ..<_>::default() }.status(State::Live, Reason::Synchronized, 0)
    });
    assert_eq!(rig.push(&still_live), []);
    assert_eq!((rig.table_states(), rig.counter("relay_lost_records")), ([State::Stale; 3], 77));

    rig.push(&mirror_of(&script.records).snapshot_instrument(IDS[1], 0));
    assert_eq!(rig.table_states(), [State::Stale, State::Live, State::Stale]);
    assert_eq!(IDS.map(|id| rig.client.book(id).is_some()), [false, true, false]);
}

#[test]
fn silence_withholds_the_books_and_its_end_gives_them_back() {
    let (script, mut rig) = (Script::new(4, 30), RelayRig::new());
    rig.push(&script.records);
    rig.push(&[Origin::default().status(State::Stale, Reason::Gap, 0)]);
    rig.relay.publisher.suspend(0);
    assert_eq!((rig.poll().len(), rig.table_states()), (2, [State::Stale; 3]));
    assert!(IDS.iter().all(|&id| rig.client.book(id).is_none()));

    rig.relay.publisher.reconnect(0);
    assert_eq!((rig.poll().len(), rig.table_states()), (2, [State::Stale, State::Live, State::Live]));
    rig.push(&[Origin::default().status(State::Live, Reason::Recovered, 0)]);
    assert!(has_books(&rig.client, &script.truths));
}

fn bids_complete_to(client: &Client) -> Option<i64> {
    client.book(IDS[0])?.bids_complete_to().map(|price| price.mantissa)
}

#[test]
fn restatements_and_refreshes_keep_the_complete_range() {
    let (mut rig, extension) = (RelayRig::new(), partial_snapshot(90));
    rig.push(&definition_records(&Definition { symbol: "X", ..<_>::default() }.build(), 0, 0));
    rig.push(&partial_snapshot(99));
    rig.push(&[Origin::default().status(State::Live, Reason::Synchronized, 0)]);
    rig.push(&extension[..2]);

    let mut restated = RelayRig::new();
    restated.push(&rig.relay.publisher.mirror().snapshot(0));
    for rig in [&mut rig, &mut restated] {
        assert_eq!(bids_complete_to(&rig.client), Some(99), "the old book stands");
        rig.push(&extension[2..]);
        assert_eq!(bids_complete_to(&rig.client), Some(90));
    }

    rig.client = attach(&rig.dir, &mut rig.relay);
    wait_until("a refresh", || {
        rig.relay.turn(monotonic_ns()).unwrap();
        rig.poll();
        rig.client.book(IDS[0]).is_some()
    });
    assert_eq!(bids_complete_to(&rig.client), Some(90));
}

#[test]
fn a_closed_instrument_stays_closed_is_restated_without_a_book_and_can_reopen() {
    let (script, mut rig) = (Script::new(7, 30), RelayRig::new());
    let status = |state| Origin::default().status(state, Reason::Halted, 0);
    rig.push(&script.records);
    rig.push(&[partial_snapshot(90)[0], status(State::Closed)]);
    let restated = rig.relay.publisher.mirror().snapshot_instrument(IDS[0], 0);
    assert!(restated.iter().all(|record| record.kind() != Kind::Depth));
    assert_eq!(mirror_of(&restated).state(IDS[0]), State::Closed);

    rig.relay.publisher.suspend(0);
    assert_eq!(rig.table_states(), [State::Closed, State::Stale, State::Stale]);
    rig.relay.publisher.reconnect(0);
    rig.push(&[loss(1, 0)]);
    assert_eq!(rig.table_states(), [State::Closed, State::Stale, State::Stale]);

    let retick = Definition { symbol: SYMBOLS[0], tick_size: 25, ..<_>::default() }.build();
    rig.push(&definition_records(&retick, 0, 0));
    rig.push(&[&[status(State::Syncing)], &partial_snapshot(95)[..], &[status(State::Live)]].concat());
    assert_eq!((bids_complete_to(&rig.client), rig.client.instrument(IDS[0])), (Some(95), Some(retick)));
}

#[test]
fn an_impossible_record_never_enters_the_ring_and_counts_as_a_loss() {
    let (script, mut rig) = (Script::new(5, 30), RelayRig::new());
    rig.push(&script.records);
    let first = |name| *script.records.iter().find(|record| record.kind().as_str() == name).unwrap();
    let define = |id, symbol| {
        definition_records(&Definition { id: InstrumentId(id), symbol, ..<_>::default() }.build(), 0, 0)
    };
    let cases: [&[Record]; 7] = [
        &[with_word(partial_snapshot(99)[0], 6, 0x1_0001)],
        &[with_word(first("depth"), 6, 0x0203)],
        &[with_word(first("trade"), 8, 3)],
        &[with_word(first("bbo"), 1, 3)],
        &[Record::from_bytes(&[0; _])],
        &define(4, "BEYOND-THE-TABLE"),
        &define(0, "RENAMED"),
    ];
    for records in cases {
        let found = rig.push(records);
        assert_eq!(found.last(), Some(&Poll::Overrun { lost: 1 }), "{records:?}");
        assert!(
            found.iter().all(|polled| !matches!(polled, Poll::Record(record) if state_of(record).is_none()))
        );
    }
    assert_eq!(rig.push(&[Origin { instrument: InstrumentId(3), ..<_>::default() }.index_price(1)]), []);
    assert_eq!(["relay_refused_records", "relay_undefined_records"].map(|name| rig.counter(name)), [7, 1]);
    assert_eq!(rig.push(&[with_word(first("bbo"), 1, 200)]).len(), 1, "a later release's kind passes");
}

#[test]
fn no_mutation_of_a_stream_panics_the_relay_or_its_reader() {
    let (script, mut random) = (Script::new(6, 40), fastrand::Rng::with_seed(6));
    let mut rig = RelayRig::new();
    for _ in 0..40 {
        let mutated = script.records.iter().map(|record| {
            let mut bytes = record.to_bytes();
            match random.u8(..40) {
                0 => bytes[random.usize(8..14)] = random.u8(..32),
                1 => bytes[random.usize(..128)] = random.u8(..),
                2 => {
                    return with_word(
                        *record,
                        random.usize(2..16),
                        [i64::MIN, i64::MAX, -1][random.usize(..3)],
                    );
                }
                _ => {}
            }
            Record::from_bytes(&bytes)
        });
        rig.push(&Vec::from_iter(mutated));
        rig.relay.publisher.mirror().snapshot(0);
    }
    assert!(rig.counter("relay_refused_records") > 0);
}
