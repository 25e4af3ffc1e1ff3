//! `spinfeed book`: one book, once.

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail};

use super::attach::{IDLE_NAP, SocketArgs};
use crate::client::{Book, Books, Client, Options, Poll};
use crate::market::{Decimal, Instrument, Level, State};
use crate::monitor::printable;
use crate::output::{JsonLine, Value};

/// How long a book may take to be listed and to go live.
const SYNC_WAIT: Duration = Duration::from_secs(5);
/// How long a live book may queue behind the snapshots of other readers.
const SNAPSHOT_WAIT: Duration = Duration::from_secs(30);

/// Print an instrument's current book
///
/// A book that does not go live within five seconds is printed with its state and no levels, and the
/// exit status is 1.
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
}

fn parse_depth(text: &str) -> Result<usize, &'static str> {
    let depth = if text.eq_ignore_ascii_case("all") { Some(usize::MAX) } else { text.parse().ok() };
    depth.filter(|&depth| depth > 0).ok_or("give a number from 1 up, or `all`")
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut client = Options::new().attach(args.socket.path())?;
    let instrument = find(&mut client, &args.symbol)?;
    let books = fetch(&mut client, &instrument);
    let book = books.as_ref().ok().and_then(|books| books.book(instrument.id()));
    let state = match client.latest_status(instrument.id()) {
        _ if book.is_some() => State::Live,
        Some(status) if status.state != State::Live => status.state,
        _ => State::Syncing,
    };
    let picture = Picture::new(&instrument, state, book, args.depth);
    let mut out = io::BufWriter::new(io::stdout().lock());
    if args.json {
        picture.write_json(&mut out)?;
    } else if book.is_some() {
        picture.write_text(&mut out)?;
    }
    out.flush()?;
    books.map(|_| ExitCode::SUCCESS)
}

/// An engine that has only just started may not have listed it yet.
fn find(client: &mut Client, symbol: &str) -> anyhow::Result<Instrument> {
    loop {
        if let Some(instrument) = client.find(symbol) {
            return Ok(instrument);
        }
        let age_ns = jiff::Timestamp::now().as_nanosecond() - i128::from(client.epoch());
        if !(0..SYNC_WAIT.as_nanos() as i128).contains(&age_ns) || client.ended().is_some() {
            break;
        }
        // Read on, since a replay waits for its readers.
        while matches!(client.poll(), Poll::Record(_)) {}
        std::thread::sleep(20 * IDLE_NAP);
    }
    let distance = |instrument: &Instrument| strsim::levenshtein(instrument.symbol(), &symbol.to_uppercase());
    let hint = match client.instruments().min_by_key(distance) {
        Some(nearest) => format!("the nearest is {}", printable(nearest.symbol())),
        None => "it has none so far".into(),
    };
    bail!("the engine has no instrument {}; {hint}", printable(symbol))
}

/// Asks for this one book, where a client that keeps books would ask for all.
fn fetch(client: &mut Client, instrument: &Instrument) -> anyhow::Result<Books> {
    let (id, started) = (instrument.id(), Instant::now());
    let mut books = Books::new(true, false, id.index() + 1);
    client.request_books(Some(id));
    while books.book(id).is_none() {
        match client.poll() {
            Poll::Record(record) if record.instrument() == id => books.apply(&record),
            Poll::Record(_) => {}
            Poll::Idle => std::thread::sleep(IDLE_NAP),
            Poll::Overrun { .. } => {
                books.forget();
                client.request_books(Some(id));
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
    Ok(books)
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

/// What is printed.
struct Picture<'a> {
    instrument: &'a Instrument,
    state: State,
    update_id: Option<i64>,
    bids: Vec<Level>,
    asks: Vec<Level>,
}

impl<'a> Picture<'a> {
    fn new(instrument: &'a Instrument, state: State, book: Option<&Book>, depth: usize) -> Self {
        Self {
            instrument,
            state,
            update_id: book.map(Book::update_id),
            bids: book.into_iter().flat_map(Book::bids).take(depth).collect(),
            asks: book.into_iter().flat_map(Book::asks).take(depth).collect(),
        }
    }

    fn write_json(&self, out: impl Write) -> io::Result<()> {
        let mut line = JsonLine::new(out);
        line.field("venue", &self.instrument.venue().as_str());
        line.field("symbol", &self.instrument.symbol());
        line.field("state", &self.state.as_str());
        line.field("update_id", &self.update_id);
        line.field("bids", &Value::Levels(&self.bids));
        line.field("asks", &Value::Levels(&self.asks));
        line.finish()
    }

    fn write_text(&self, mut out: impl Write) -> io::Result<()> {
        let (instrument, update_id) = (self.instrument, self.update_id.unwrap_or_default());
        writeln!(
            out,
            "{} on {}: {}, update {update_id}",
            printable(instrument.symbol()),
            instrument.venue(),
            self.state
        )?;
        writeln!(out, "{:>16} {:>16} | {:>16} {:>16}", "qty", "bid", "ask", "qty")?;
        let cells = |level: Option<&Level>| match level {
            Some(level) => {
                (aligned(level.price, instrument.tick_size()), aligned(level.qty, instrument.step_size()))
            }
            None => Default::default(),
        };
        for row in 0..self.bids.len().max(self.asks.len()) {
            let ((bid, bid_qty), (ask, ask_qty)) = (cells(self.bids.get(row)), cells(self.asks.get(row)));
            writeln!(out, "{bid_qty:>16} {bid:>16} | {ask:>16} {ask_qty:>16}")?;
        }
        Ok(())
    }
}

/// With as many decimals as `step` has, so that a column lines up, or with more if the value needs them.
fn aligned(value: Decimal, step: Decimal) -> String {
    let exponent = step.trimmed().exponent.min(0);
    value
        .mantissa_at(exponent)
        .map_or(value.trimmed(), |mantissa| Decimal::new(mantissa, exponent))
        .to_string()
}
