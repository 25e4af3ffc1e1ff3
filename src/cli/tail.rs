//! `spinfeed tail`: the ring as lines.

use std::collections::HashSet;
use std::io::{self, BufWriter, StdoutLock, Write};
use std::ops::Range;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::bail;

use super::attach::{IDLE_SLEEP, SocketArgs, StartArg};
use crate::client::{Client, End, Options, Poll, Start};
use crate::market::{Flags, Instrument, InstrumentId, Kind, Record, State};
use crate::output::{Content, Event, EventAssembler, printable};

/// Print events as they are published
///
/// A book's `depth` lines begin with a snapshot, which a late or overrun `tail` asks the engine for.
/// It also prints the latest mark, reference and index price that it missed.
/// It exits 0 after the engine's clean shutdown, and 1 after a crash.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  spinfeed tail --symbol BTCUSDT
  spinfeed tail --json --from oldest | jq 'select(.type == \"trade\")'")]
pub struct Args {
    #[command(flatten)]
    socket: SocketArgs,
    /// One JSON object a line, with exact values
    #[arg(long)]
    json: bool,
    /// Where to begin
    #[arg(long, value_enum, default_value = "latest")]
    from: StartArg,
    /// Only this instrument; may be repeated
    #[arg(long, value_name = "SYMBOL", value_delimiter = ',')]
    symbol: Vec<String>,
    /// When the engine ends, wait for the next one
    #[arg(long)]
    follow: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    let mut printer = Printer { out, json: args.json, symbols: args.symbol };
    let mut options = Options::new().start(args.from.into());
    if args.follow {
        options = options.wait(Duration::MAX);
    }
    loop {
        let mut tail = Tail::new(options.attach(args.socket.path())?, &mut printer);
        let end = tail.run()?;
        if args.follow || end == End::Crashed {
            tail.print_engine(if end == End::Clean { "stopped" } else { "crashed" })?;
        }
        printer.out.flush()?;
        match end {
            _ if args.follow => options = options.start(Start::Oldest),
            End::Clean => return Ok(ExitCode::SUCCESS),
            End::Crashed => bail!("the engine ended without shutting down; see its log, or use --follow"),
        }
    }
}

struct Printer {
    out: BufWriter<StdoutLock<'static>>,
    json: bool,
    symbols: Vec<String>,
}

impl Printer {
    fn wants(&self, instrument: &Instrument) -> bool {
        self.symbols.is_empty()
            || self.symbols.iter().any(|name| name.eq_ignore_ascii_case(instrument.symbol()))
    }

    fn print(&mut self, event: Event<'_>) -> io::Result<()> {
        match event.instrument {
            Some(instrument) if !self.wants(instrument) => Ok(()),
            _ if self.json => event.write_json(&mut self.out),
            _ => writeln!(self.out, "{event}"),
        }
    }
}

/// Prints one engine's stream.
struct Tail<'a> {
    client: Client,
    printer: &'a mut Printer,
    events: EventAssembler,
    /// The books for which a snapshot, and every change since, has been printed.
    in_sync: HashSet<InstrumentId>,
    /// What each `--symbol` found at the start.
    named: Vec<InstrumentId>,
    is_stalled: bool,
}

impl<'a> Tail<'a> {
    fn new(client: Client, printer: &'a mut Printer) -> Self {
        Self {
            client,
            printer,
            events: EventAssembler::default(),
            in_sync: HashSet::new(),
            named: Vec::new(),
            is_stalled: false,
        }
    }

    fn run(&mut self) -> io::Result<End> {
        for symbol in &self.printer.symbols {
            match self.client.find(symbol) {
                Some(instrument) => self.named.push(instrument.id()),
                None => eprintln!(
                    "warning: the engine has no instrument {} so far; waiting for it",
                    printable(symbol)
                ),
            }
        }
        self.catch_up(1..self.client.position(), self.client.position())?;
        loop {
            let position = self.client.position();
            let polled = self.client.poll();
            if self.is_stalled && self.client.heartbeat_age() < Duration::from_millis(100) {
                self.is_stalled = false;
                self.print_engine("running")?;
            }
            match polled {
                Poll::Record(record) => self.print_record(&record)?,
                Poll::Idle => {
                    self.printer.out.flush()?;
                    std::thread::sleep(IDLE_SLEEP);
                }
                Poll::Overrun { lost } => {
                    self.printer.print(Event::without_instrument(position, Content::Overrun(lost)))?;
                    self.catch_up(position..self.client.position(), position)?;
                }
                Poll::Stalled { .. } => {
                    self.is_stalled = true;
                    self.print_engine("stalled")?;
                }
                Poll::Ended(end) => return Ok(end),
            }
        }
    }

    fn print_record(&mut self, record: &Record) -> io::Result<()> {
        let Some(event) = self.events.push(record, |id| self.client.instrument(id)) else { return Ok(()) };
        let (id, flags) = (record.instrument(), record.flags());
        // Other readers' refreshes are left out, so that the output does not depend on who else is attached.
        let is_shown = match record.kind() {
            Kind::Depth if flags.contains(Flags::SNAPSHOT) => {
                self.in_sync.insert(id) || !flags.contains(Flags::REFRESH)
            }
            Kind::Depth => self.in_sync.contains(&id),
            Kind::Status if record.status().state == State::Closed => {
                self.in_sync.remove(&id);
                true
            }
            _ => !flags.contains(Flags::REFRESH),
        };
        if is_shown { self.printer.print(event) } else { Ok(()) }
    }

    fn print_engine(&mut self, state: &'static str) -> io::Result<()> {
        self.printer.print(Event::without_instrument(self.client.position() - 1, Content::Engine(state)))
    }

    /// Prints the definitions, states and values that were among the `missed` records, and asks for the books.
    /// What is newer than those will come from the ring.
    ///
    /// An instrument that was delisted before `first_seq` is left out, unless it was named.
    fn catch_up(&mut self, missed: Range<u64>, first_seq: u64) -> io::Result<()> {
        if missed.is_empty() {
            return Ok(());
        }
        self.events.reset();
        self.in_sync.clear();
        let view = self.client.view();
        let is_shown = |id: &_| !view.was_delisted_before(*id, first_seq) || self.named.contains(id);
        for id in Vec::from_iter(view.ids().filter(is_shown)) {
            let Some(instrument) = self.client.instrument(id).filter(|it| self.printer.wants(it)) else {
                continue;
            };
            let event = |content| Event { seq: missed.end - 1, instrument: Some(&instrument), content };
            // One that began before the gap may have ended in it.
            if self
                .client
                .definition_seqs(id)
                .is_some_and(|at| at.start < missed.end && at.end > missed.start)
            {
                self.printer.print(event(Content::Definition))?;
            }
            let view = self.client.view();
            let latest = Vec::from_iter(view.status(id).into_iter().chain(view.values(id)));
            for record in latest.iter().filter(|record| missed.contains(&record.seq())) {
                self.printer.print(event(Content::Record(record)))?;
            }
            if !self.printer.symbols.is_empty() {
                self.client.request_books(Some(id));
            }
        }
        if self.printer.symbols.is_empty() {
            self.client.request_books(None);
        }
        Ok(())
    }
}
