//! `spinfeed book`: one book, once.

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail, ensure};

use super::attach::{IDLE_SLEEP, SocketArgs};
use crate::client::{Book, BookOrder, Books, Client, Options, OrderBook, Poll};
use crate::market::{Instrument, Side, State, Venue};
use crate::output::{BookReport, OrderRow, printable};
use crate::shm::realtime_ns;

/// How long a book may take to be listed and to go live.
const SYNC_WAIT: Duration = Duration::from_secs(5);
/// How long a live book may queue behind the snapshots of other readers.
const SNAPSHOT_WAIT: Duration = Duration::from_secs(30);

/// Print an instrument's current book
///
/// A book that does not go live within five seconds is printed with its state and no levels, and the
/// exit status is 1. So is a closed instrument, at once.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  spinfeed book BTCUSDT
  spinfeed book BTC-PERPETUAL --orders --json --depth all")]
pub struct Args {
    /// The instrument
    symbol: String,
    #[command(flatten)]
    socket: SocketArgs,
    /// One JSON object, with exact values
    #[arg(long)]
    json: bool,
    /// Price levels a side
    #[arg(long, value_name = "N|all", default_value = "10", value_parser = parse_depth)]
    depth: usize,
    /// List the orders at those levels, in matching priority (Starbase)
    #[arg(long)]
    orders: bool,
}

fn parse_depth(text: &str) -> Result<usize, &'static str> {
    let depth = if text.eq_ignore_ascii_case("all") { Some(usize::MAX) } else { text.parse().ok() };
    depth.filter(|&depth| depth > 0).ok_or("give a number from 1 up, or `all`")
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut client = Options::new().attach(args.socket.path())?;
    let instrument = find(&mut client, &args.symbol)?;
    ensure!(
        !args.orders || instrument.venue() != Venue::Binance,
        "Binance publishes price levels and not orders; leave out --orders"
    );
    let outcome = fetch(&mut client, &instrument, &args);
    let mut out = io::BufWriter::new(io::stdout().lock());
    match &outcome {
        Ok(report) if args.json => report.write_json(&mut out)?,
        Ok(report) => report.write_text(&mut out)?,
        Err(_) if args.json => {
            let state = client.latest_status(instrument.id()).map(|status| status.state);
            let state = state.filter(|&state| state != State::Live).unwrap_or(State::Syncing);
            BookReport::without_levels(instrument, state, args.orders).write_json(&mut out)?;
        }
        Err(_) => {}
    }
    out.flush()?;
    outcome.map(|_| ExitCode::SUCCESS)
}

/// An engine that has only just started may not have listed it yet.
fn find(client: &mut Client, symbol: &str) -> anyhow::Result<Instrument> {
    loop {
        if let Some(instrument) = client.find(symbol) {
            return Ok(instrument);
        }
        let age_ns = i128::from(realtime_ns()) - i128::from(client.epoch());
        if !(0..SYNC_WAIT.as_nanos() as i128).contains(&age_ns) || client.ended().is_some() {
            break;
        }
        // Read on, since a replay waits for its readers.
        while matches!(client.poll(), Poll::Record(_)) {}
        std::thread::sleep(20 * IDLE_SLEEP);
    }
    let distance = |instrument: &Instrument| strsim::levenshtein(instrument.symbol(), &symbol.to_uppercase());
    let open_ids = client.view().ids().filter(|&id| !client.view().is_instrument_closed(id));
    let hint = match open_ids.filter_map(|id| client.instrument(id)).min_by_key(distance) {
        Some(nearest) => format!("the nearest is {}", printable(nearest.symbol())),
        None => "it has none open so far".into(),
    };
    bail!("the engine has no instrument {}; {hint}", printable(symbol))
}

/// Asks for this one book, where a client that keeps books would ask for all.
fn fetch(client: &mut Client, instrument: &Instrument, args: &Args) -> anyhow::Result<BookReport> {
    let (id, started) = (instrument.id(), Instant::now());
    let mut books = Books::new(!args.orders, args.orders, id.index() + 1);
    let request = if args.orders { Client::request_orders } else { Client::request_books };
    request(client, Some(id));
    loop {
        if let Some(book) = books.book(id) {
            return Ok(report_levels(*instrument, book, args.depth));
        }
        if let Some(book) = books.orders(id) {
            return Ok(report_orders(*instrument, book, args.depth));
        }
        if let Some(status) = client.latest_status(id).filter(|status| status.state == State::Closed) {
            bail!("{} is closed ({}), and has no book", printable(instrument.symbol()), status.value.reason);
        }
        match client.poll() {
            Poll::Record(record) if record.instrument() == id => books.apply(&record),
            Poll::Record(_) => {}
            Poll::Idle => std::thread::sleep(IDLE_SLEEP),
            Poll::Overrun { .. } => {
                books.invalidate();
                request(client, Some(id));
            }
            Poll::Stalled { silent_for } => {
                bail!("the engine has shown no life for {silent_for:.1?}; is it stopped?")
            }
            Poll::Ended(_) => bail!("the engine ended before it sent the book"),
        }
        if started.elapsed() > SYNC_WAIT
            && let Some(reason) = reason_to_give_up(client, instrument, started.elapsed())
        {
            return Err(reason);
        }
    }
}

/// The best `depth` levels of each side.
fn report_levels(instrument: Instrument, book: &Book, depth: usize) -> BookReport {
    let levels = [book.bids().take(depth).collect(), book.asks().take(depth).collect()];
    let complete_to = [book.bids_complete_to(), book.asks_complete_to()];
    BookReport::live(instrument, book.update_id(), levels, complete_to, None)
}

/// The same, with the orders that make up those levels.
fn report_orders(instrument: Instrument, book: &OrderBook, depth: usize) -> BookReport {
    const SIDES: [Side; 2] = [Side::Buy, Side::Sell];
    let orders = SIDES.map(|side| {
        let first_hidden_price = book.levels(side).nth(depth).map(|level| level.price);
        let shown = book.orders(side).take_while(|order| Some(order.price) != first_hidden_price);
        shown.map(|BookOrder { order_id, price, qty, .. }| OrderRow { order_id, price, qty }).collect()
    });
    let levels = SIDES.map(|side| book.levels(side).take(depth).collect());
    BookReport::live(instrument, book.update_id(), levels, [None; 2], Some(orders))
}

fn reason_to_give_up(client: &Client, instrument: &Instrument, waited: Duration) -> Option<anyhow::Error> {
    let (id, symbol) = (instrument.id(), printable(instrument.symbol()));
    match client.latest_status(id).map(|status| status.value) {
        Some(status) if status.state != State::Live => Some(anyhow!(
            "the book of {symbol} is {} ({}); see the engine's log",
            status.state,
            status.reason
        )),
        _ if client.latest_top(id).is_none() => {
            Some(anyhow!("the engine keeps no book for {symbol}; on Binance, add `depth` to binance.streams"))
        }
        _ => (waited > SNAPSHOT_WAIT)
            .then(|| anyhow!("no whole snapshot of {symbol} came in {waited:.0?}; raise engine.ring_slots")),
    }
}
