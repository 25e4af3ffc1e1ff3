//! The real engine, sockets and client against the simulator.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::Duration;

use serde_json::{Value, json};
use spinfeed::client::{self, Client, OrderBook, Poll};
use spinfeed::internals::engine::Config;
use spinfeed::internals::engine::{Engine, RunOptions};
use spinfeed::internals::sim::starbase::{
    Fault, Faults, Listing, Options, Simulator, TrueOrder, Truth, status,
};
use spinfeed::market::{Decimal, Flags, Kind, Level, Side};

use crate::model::{TOP_LEVELS, as_of, levels};
use crate::support::{Process, allocations, counter, spinfeed, wait_until};

pub const PERPETUAL: &str = "BTC-PERPETUAL";

/// For a test that runs an engine in this process, since the count is over every hot thread.
pub static COUNTING_ALLOCATIONS: Mutex<()> = Mutex::new(());

pub fn lossy() -> Options {
    let faults = Faults {
        loss: [0.1; 2],
        duplication: 0.02,
        reordering: 0.02,
        retransmit_loss: 0.1,
        retransmit_rejects: 0.1,
        ..Faults::default()
    };
    Options {
        faults,
        depth: 20,
        history: true,
        heartbeat_interval: Duration::from_millis(50),
        ..Options::default()
    }
}

/// A small engine starts quickly without optimisation.
pub fn small() -> Value {
    json!({"starbase": {"max_orders": 10_000}, "engine": {"max_instruments": 64}})
}

pub fn run(simulator: &Simulator, changes: Value) -> Process {
    Process::start(spinfeed(["run", "--config"]).arg(simulator.write_config(changes).unwrap()))
}

pub fn attach(simulator: &Simulator) -> Client {
    let options = client::Options::new().books(true).orders(true).wait(crate::support::PATIENCE);
    options.attach(simulator.control_socket()).unwrap()
}

fn orders_of(book: &OrderBook) -> [Vec<TrueOrder>; 2] {
    let convert = |order: client::BookOrder| TrueOrder {
        order_id: order.order_id,
        price: order.price.mantissa,
        quantity: order.qty.mantissa,
        sort_order_id: order.priority,
    };
    [Side::Buy, Side::Sell].map(|side| book.orders(side).map(convert).collect())
}

/// Reads what is there. After each transaction, a book that the client offers must be the true one of that moment.
pub fn drain(client: &mut Client, simulator: &Simulator) -> usize {
    let mut compared = 0;
    while let Poll::Record(record) = client.poll() {
        let id = record.instrument();
        let is_derived = record.kind() == Kind::Depth && record.flags().contains(Flags::LAST);
        let (true, Some(orders), Some(book)) = (is_derived, client.orders(id), client.book(id)) else {
            continue;
        };
        let name = client.instrument(id).unwrap();
        let truth =
            simulator.with(|exchange| as_of(exchange.history(name.symbol()), record.event_ns()).1.clone());
        assert!(book.bids().map(|it| (it.price.mantissa, it.qty.mantissa)).eq(levels(&truth.bids)));
        assert!(book.asks().map(|it| (it.price.mantissa, it.qty.mantissa)).eq(levels(&truth.asks)));
        assert_eq!(orders_of(orders), [truth.bids, truth.asks]);
        compared += 1;
    }
    compared
}

/// Reads until that many more transactions have been compared.
pub fn follow(client: &mut Client, simulator: &Simulator, mut transactions: usize) {
    wait_until("transactions on live books", || {
        transactions = transactions.saturating_sub(drain(client, simulator));
        transactions == 0
    });
}

/// Stops the order flow, and reads until every book is the exchange's.
pub fn settle(client: &mut Client, simulator: &Simulator) {
    simulator.pause();
    let listings = simulator.with(|exchange| exchange.listings());
    // The order flow may have left a combination parked.
    for parked in listings.iter().filter(|listing| listing.status == status::INACTIVE) {
        simulator.inject(Fault::Status(parked.name.clone(), status::OPEN)).unwrap();
    }
    for listing in listings.into_iter().filter(|listing| listing.status != status::DELIVERED) {
        let Truth { bids, asks, .. } = simulator.truth(&listing.name);
        let top = [&bids, &asks].map(|orders| Vec::from_iter(levels(orders).into_iter().take(TOP_LEVELS)));
        let expected = Some([bids, asks]);
        wait_until(&listing.name, || {
            drain(client, simulator);
            client.find(&listing.name).and_then(|it| client.orders(it.id())).map(orders_of) == expected
        });
        wait_until("the table of top levels", || {
            let found = client.latest_top(client.find(&listing.name).unwrap().id()).unwrap().value;
            let raw = |level: Level| (level.price.mantissa, level.qty.mantissa);
            [Vec::from_iter(found.bids().map(raw)), Vec::from_iter(found.asks().map(raw))] == top
        });
    }
}

/// Asserts that the output of `book --orders --json --depth all` is this book.
pub fn assert_printed(printed: &Value, truth: &Truth) {
    for (key, orders) in [("bid_orders", &truth.bids), ("ask_orders", &truth.asks)] {
        let decimal = |value: &Value| value.as_str().unwrap().parse::<Decimal>().unwrap();
        let found = printed[key].as_array().unwrap().iter();
        let found = found.map(|order| (decimal(&order[0]), decimal(&order[1]), order[2].as_i64().unwrap()));
        let qty = |order: &TrueOrder| Decimal::new(order.quantity, truth.listing.quantity_exponent);
        let expected = orders.iter().map(|order| (Decimal::new(order.price, -9), qty(order), order.order_id));
        assert_eq!(Vec::from_iter(found), Vec::from_iter(expected));
    }
}

#[test]
fn a_late_reader_gets_every_order_and_the_quantity_ahead() {
    let simulator = Simulator::start(lossy()).unwrap();
    let engine = run(&simulator, small());
    follow(&mut attach(&simulator), &simulator, 300);
    let mut late = attach(&simulator);
    follow(&mut late, &simulator, 300);
    settle(&mut late, &simulator);

    for listing in Listing::standard() {
        let (truth, id) = (simulator.truth(&listing.name), late.find(&listing.name).unwrap().id());
        for queue in truth.bids.chunk_by(|a, b| a.price == b.price) {
            let (last, ahead) = queue.split_last().unwrap();
            let qty = Decimal::new(ahead.iter().map(|order| order.quantity).sum(), listing.quantity_exponent);
            assert_eq!(late.orders(id).unwrap().qty_ahead(last.order_id), Some(qty));
        }
        let mut book = spinfeed(["book", &listing.name, "--orders", "--json", "--depth", "all", "--socket"]);
        assert_printed(&Process::run(book.arg(simulator.control_socket())).exited(0).json_lines()[0], &truth);
    }
    engine.terminate().exited(0);
    assert_eq!(simulator.stats().violations, [""; 0]);
}

#[test]
fn readers_that_attach_to_a_deep_and_busy_book_get_it_exact_and_so_does_the_first() {
    let listings = vec![Listing::perpetual(1, PERPETUAL)];
    let venue = Options { listings, depth: 400, rate: 500, history: true, ..Options::default() };
    let simulator = Simulator::start(venue).unwrap();
    let _engine = run(&simulator, small());
    let mut first = attach(&simulator);
    follow(&mut first, &simulator, 10);
    for _ in 0..3 {
        follow(&mut attach(&simulator), &simulator, 10);
        follow(&mut first, &simulator, 10);
    }
    settle(&mut first, &simulator);
}

#[test]
fn every_message_becomes_a_tail_line_and_patterns_limit_them() {
    let simulator = Simulator::start(Options { rate: 3000, ..Options::default() }).unwrap();
    let mut changes = small();
    changes["starbase"]["instruments"] = json!(["*-perpetual", "BTC-*-C"]);
    let engine = run(&simulator, changes);
    engine.wait_for_stderr("ready");
    let tail = Process::start(
        spinfeed(["tail", "--json", "--from", "oldest", "--socket"]).arg(simulator.control_socket()),
    );
    let types =
        "instrument status order depth bbo trade trade_summary block_trade index_price mark reference";
    types.split(' ').for_each(|name| tail.wait_for_stdout(&format!(r#""type":"{name}""#)));
    simulator.inject(Fault::Status(PERPETUAL.into(), status::HALTED)).unwrap();
    tail.wait_for_stdout("HALTED");
    engine.terminate().exited(0);
    let lines = tail.wait().exited(0).json_lines();
    let symbols = BTreeSet::from_iter(lines.iter().filter_map(|line| line["symbol"].as_str()));
    assert_eq!(symbols, [PERPETUAL, "BTC-26MAR27-70000-C", "btc_usd"].into());
}

/// Events are edge-triggered, so a burst larger than one batch must be remembered, and one larger than the
/// socket's buffer must be counted and fetched again.
#[test]
fn a_burst_while_the_engine_is_stopped_is_read_counted_and_recovered() {
    use rustix::process::Signal;
    let simulator = Simulator::start(Options { faults: Faults::default(), ..lossy() }).unwrap();
    let mut changes = small();
    changes["engine"]["receive_buffer_bytes"] = json!(65_536);
    let engine = run(&simulator, changes);
    let mut client = attach(&simulator);
    settle(&mut client, &simulator);
    engine.signal(Signal::STOP);
    (0..100).for_each(|_| simulator.advance(30));
    engine.signal(Signal::CONT);
    settle(&mut client, &simulator);
    wait_until("the counters", || {
        counter(&client, "starbase_kernel_drops") > 0 && counter(&client, "starbase_recovered_messages") > 0
    });
    engine.wait_for_stderr("raise engine.receive_buffer_bytes");
}

#[test]
fn an_address_in_use_is_explained() {
    let simulator = Simulator::start(Options::default()).unwrap();
    let first = run(&simulator, small());
    first.wait_for_stderr("ready");
    let mut changes = small();
    changes["engine"]["control_socket"] = json!(simulator.directory().join("second.sock"));
    let stderr = run(&simulator, changes).wait().exited(1).stderr;
    assert!(
        stderr.contains("btc-futures: cannot listen to 127.0.1.1") && stderr.contains("another engine"),
        "{stderr}"
    );
}

#[test]
fn direct_reads_give_exact_books_through_losses_and_a_burst() {
    let simulator = Simulator::start(lossy()).unwrap();
    let mut changes = small();
    changes["engine"]["poll"] = json!("direct");
    let engine = run(&simulator, changes);
    let mut client = attach(&simulator);
    follow(&mut client, &simulator, 300);
    wait_until("a retransmission", || counter(&client, "starbase_recovered_messages") > 0);
    simulator.pause();
    simulator.advance(500);
    settle(&mut client, &simulator);
    engine.terminate().exited(0);
}

#[test]
fn the_hot_thread_allocates_nothing_even_to_recover() {
    let _alone = COUNTING_ALLOCATIONS.lock();
    let simulator = Simulator::start(lossy()).unwrap();
    let config = Config::parse(&simulator.config_with(small()), simulator.directory()).unwrap();
    let engine = Engine::start(config, RunOptions::default()).unwrap();
    let mut client = attach(&simulator);
    follow(&mut client, &simulator, 1);
    let before = allocations::on_hot_threads();
    assert!(before > 0, "the thread's start shows that it is being counted");

    let name = || PERPETUAL.to_owned();
    for fault in [
        Fault::Lose(0, 100),
        Fault::Sweep(name()),
        Fault::List(Listing::perpetual(1, "NEW")),
        Fault::Truncate(name()),
        Fault::Rescale(name()),
        Fault::Restart(0),
        Fault::Remove("NEW".into()),
    ] {
        simulator.inject(fault).unwrap();
        simulator.resume();
        follow(&mut client, &simulator, 200);
        settle(&mut client, &simulator);
    }
    settle(&mut attach(&simulator), &simulator);
    assert_eq!(allocations::on_hot_threads(), before);
    assert!(counter(&client, "starbase_recovered_messages") > 0);
    engine.stop().unwrap();
}
