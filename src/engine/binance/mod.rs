//! The sockets and threads around Binance's [`Protocol`].
//!
//! ```text
//! hot thread   BinanceFeed ─ Links ──errands──► dispatcher ─┬► a thread for each dial
//!                  │  ▲                                     └► the REST thread
//!                  │  └──────────────results────────────────────┘
//!                  └─────────────────notices──► the log thread
//! ```
//!
//! The other threads poll their queues, so that the hot thread never has to wake one.

mod dialer;
mod errands;
mod feed;
mod journal;
mod links;
mod rest;

use std::time::Duration;

use anyhow::{Context, bail, ensure};

use super::{Background, Feed, Publisher, Setup};
use crate::market::counters::CounterSet;
use crate::net::{Stream, Trust};
use crate::shm::monotonic_ns;
use crate::venue::binance::{FeedCounters, LineCounters, Protocol, Refusal, Seat, Settings};
use dialer::Dialer;
use errands::Outcome;
use feed::BinanceFeed;
use journal::Journal;
use links::Links;
use rest::Rest;

/// How often the first connection asks whether its wait is over.
const START_TURN: Duration = Duration::from_millis(10);

/// Checks the key and the symbols against the venue, and opens the first connection. A refusal that
/// will not pass by itself is an error; anything else is retried.
pub(super) fn start(setup: Setup<'_>) -> anyhow::Result<Box<dyn Feed>> {
    let Setup { config, publisher, counters, sockets, background, .. } = setup;
    let binance = config.venues.binance.as_ref().context("the configuration has no `binance:` section")?;
    let key = binance.api_key.resolve()?;
    let trust = Trust::load(binance.ca_file.as_deref())?;
    let mut settings = Settings::new(binance, &config.connection);
    let line_count = settings.line_count(binance.symbols.len())?;

    let mut rest = Rest::new(binance, &trust);
    let listings = rest.listings(&config.connection, background)?;
    settings.rest_weight_per_minute = settings.rest_weight_per_minute.min(rest.usable_weight());
    let mut protocol = Protocol::new(&settings, &listings, (monotonic_ns(), publisher.wall_ns()), publisher)?;

    let mut journal = Journal::new(binance, key.clone());
    let dialer = Dialer::new(binance, &config.engine, &trust, key, sockets, journal.names());
    let (seat, stream) = open_first(&mut protocol, &dialer, &mut journal, publisher, background)?;

    let line_counters = (0..line_count).map(|line| {
        let (shard, line) = journal.names().numbers(line);
        counters.add(LineCounters::SPECS, &[("shard", &shard.to_string()), ("line", &line.to_string())])
    });
    let line_counters = line_counters.collect::<anyhow::Result<_>>()?;
    let seats = Seat::count(line_count);
    let (errands, outcomes) = errands::start(seats, dialer, rest, Outcome::Opened(seat, stream), background)?;
    Ok(Box::new(BinanceFeed {
        protocol,
        links: Links::new(&config.engine, seats, errands),
        outcomes,
        journal: journal.start(background)?,
        counters: counters.add(FeedCounters::SPECS, &[])?,
        line_counters,
        next_counted_line: 0,
    }))
}

/// Only a stream's handshake tests the key.
fn open_first(
    protocol: &mut Protocol,
    dialer: &Dialer,
    journal: &mut Journal,
    publisher: &Publisher,
    background: &Background,
) -> anyhow::Result<(Seat, Box<Stream>)> {
    loop {
        protocol.set_time(monotonic_ns(), publisher.wall_ns());
        let Some(seat) = protocol.next_dial() else {
            ensure!(background.sleep(START_TURN), "stopped before Binance was connected");
            continue;
        };
        let failure = match dialer.dial(seat) {
            Ok(stream) => return Ok((seat, stream)),
            Err(failure) if failure.is_permanent => bail!(failure.message),
            Err(failure) => failure,
        };
        log::warn!("{}", failure.message);
        protocol.set_time(monotonic_ns(), publisher.wall_ns());
        protocol.on_dial_failed(seat, failure.refusal);
        std::iter::from_fn(|| protocol.take_notice()).for_each(|notice| journal.write(&notice, None));
        ensure!(!protocol.has_given_up(), journal::GIVEN_UP);
    }
}

/// A dial or a request that did not succeed.
struct Failure {
    /// The cause and the remedy.
    message: String,
    refusal: Option<Refusal>,
    /// Whether it will recur until somebody changes something.
    is_permanent: bool,
}
