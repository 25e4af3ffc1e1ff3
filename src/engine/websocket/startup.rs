//! Brings a WebSocket feed up. A refusal that will not pass by itself is an error; anything else is retried.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{bail, ensure};

use super::catalog::{RetryingRest, select_instruments};
use super::connections::Connections;
use super::connector::StreamConnector;
use super::driver::Driver;
use super::failure::{given_up, stopped_early};
use super::io_threads::{self, IoResult};
use super::line_names::LineNames;
use super::logger::Logger;
use super::rest::Rest;
use crate::engine::{Background, Feed, Publisher, Setup};
use crate::feed::{Adapter, ConnectionSlot, FeedCounters, LineCounters, Protocol, ShardPlan, usable_weight};
use crate::market::counters::CounterSet;
use crate::net::{Stream, Trust};
use crate::shm::monotonic_ns;
use crate::venue::websocket::WebSocketVenue;

/// How often the first connection asks whether its wait is over.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Whatever can be refused without a connection.
pub fn check(venue: &impl WebSocketVenue) -> anyhow::Result<()> {
    Trust::load(venue.config().ca_file.as_deref())?;
    Ok(())
}

/// Checks the symbols against the venue, and opens the first connection.
pub fn start<V: WebSocketVenue>(venue: V, setup: Setup<'_>) -> anyhow::Result<Box<dyn Feed>> {
    let Setup { engine, connection, publisher, counters, sockets, background } = setup;
    let (venue, rules) = (Arc::new(venue), V::Adapter::RULES);
    let config = venue.config();
    let trust = Trust::load(config.ca_file.as_deref())?;
    let mut settings = config.settings(connection);
    let plan = ShardPlan::new::<V::Adapter>(&settings, config.symbols.len())?;
    let (names, line_count) = (LineNames::new(rules.name, &plan), plan.line_count());

    let mut rest = Rest::new(venue.clone(), &trust);
    let catalog = venue.catalog(&mut RetryingRest::new(&rest, connection, background));
    let catalog = catalog.map_err(|failure| failure.error)?;
    let instruments = select_instruments(&catalog.listings, config, &rules)?;
    rest.weight_limit = catalog.weight_per_minute;
    settings.rest_weight_per_minute = settings.rest_weight_per_minute.min(usable_weight(rest.weight_limit));
    let now = (monotonic_ns(), publisher.wall_ns());
    let mut protocol = Protocol::new(catalog.adapter, &settings, &instruments, now, publisher)?;

    let mut logger = Logger::new(venue.clone(), names);
    let connector = StreamConnector::new(venue, plan, engine, &trust, sockets);
    let (slot, stream) = open_first(&mut protocol, &connector, &mut logger, publisher, background)?;

    let prefix = format!("{}_", rules.section);
    let line_counters = (0..line_count).map(|line| {
        let (shard, line) = names.numbers(line);
        let labels = [("shard", &*shard.to_string()), ("line", &line.to_string())];
        counters.add_prefixed(&prefix, LineCounters::SPECS, &labels)
    });
    let line_counters = line_counters.collect::<anyhow::Result<_>>()?;
    let slots = ConnectionSlot::count(line_count);
    let (requests, results) =
        io_threads::start(slots, connector, rest, IoResult::Opened(slot, stream), background)?;
    Ok(Box::new(Driver {
        protocol,
        connections: Connections::new(engine, slots, requests),
        results,
        log: logger.start(background)?,
        counters: counters.add_prefixed(&prefix, FeedCounters::SPECS, &[])?,
        line_counters,
        last_counted_line: 0,
    }))
}

/// Only a stream's handshake tests the key.
fn open_first<V: WebSocketVenue>(
    protocol: &mut Protocol<V::Adapter>,
    connector: &StreamConnector<V>,
    logger: &mut Logger<V>,
    publisher: &Publisher,
    background: &Background,
) -> anyhow::Result<(ConnectionSlot, Box<Stream>)> {
    loop {
        protocol.set_time(monotonic_ns(), publisher.wall_ns());
        let Some(slot) = protocol.next_connect() else {
            ensure!(background.sleep(POLL_INTERVAL), stopped_early(&V::Adapter::RULES));
            continue;
        };
        let failure = match connector.connect(slot) {
            Ok(stream) => return Ok((slot, stream)),
            Err(failure) if failure.is_permanent => bail!(failure.message),
            Err(failure) => failure,
        };
        log::warn!("{}", failure.message);
        protocol.set_time(monotonic_ns(), publisher.wall_ns());
        protocol.on_connect_failed(slot, failure.refusal);
        std::iter::from_fn(|| protocol.take_log_event()).for_each(|event| logger.write(&event, None));
        ensure!(!protocol.has_given_up(), given_up(&V::Adapter::RULES));
    }
}
