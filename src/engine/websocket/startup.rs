//! Brings a WebSocket feed up. A refusal that will not pass by itself is an error; anything else is retried.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{bail, ensure};

use super::catalog::{CatalogClient, missing_names, name_some, select};
use super::catalog_thread::CatalogThread;
use super::connections::Connections;
use super::connector::{StreamConnector, http_client};
use super::driver::Driver;
use super::failure::{given_up, stopped_early};
use super::io_threads::{self, IoQueues, IoResult};
use super::line_counters::LineCounterTable;
use super::line_names::LineNames;
use super::logger::Logger;
use super::rest::Rest;
use super::symbol_names::SymbolNames;
use crate::config::EngineConfig;
use crate::engine::{Background, Feed, Publisher, Setup};
use crate::feed::{
    Adapter, ConnectionConfig, ConnectionSlot, FeedCounters, Listing, Protocol, Settings, ShardPlan,
    usable_weight,
};
use crate::market::counters::CounterSet;
use crate::net::{Stream, Trust};
use crate::shm::monotonic_ns;
use crate::venue::websocket::WebSocketVenue;

const QUEUED_CATALOG_EVENTS: usize = 4;
/// How often the first connection asks whether its wait is over.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Whatever can be refused without a connection.
pub fn check<V: WebSocketVenue>(
    venue: &V,
    engine: &EngineConfig,
    connection: &ConnectionConfig,
) -> anyhow::Result<()> {
    prepare(venue, engine, connection).map(drop)
}

/// Checks the symbols against the venue, and opens the first connection.
pub fn start<V: WebSocketVenue>(venue: V, setup: Setup<'_>) -> anyhow::Result<Box<dyn Feed>> {
    let Setup { engine, connection, publisher, counters, sockets, background } = setup;
    let (trust, mut settings) = prepare(&venue, engine, connection)?;
    let (venue, rules) = (Arc::new(venue), V::Adapter::RULES);
    let mut rest = Rest::new(venue.clone(), http_client(&trust, &sockets));
    let listings = read_listings(&mut rest, &mut settings, background)?;
    let now = (monotonic_ns(), publisher.wall_ns());
    let (mut protocol, roster) = Protocol::new(&settings, &listings, now, publisher)?;

    let plan = ShardPlan::new::<V::Adapter>(&settings, listings.len())?;
    let (line_names, max_lines, names) =
        (LineNames::new(rules.name, &plan), plan.max_line_count(), SymbolNames::default());
    names.extend(listings.iter().map(|listing| listing.instrument.symbol()));
    let mut logger = Logger::new(venue.clone(), line_names, names.clone());
    let connector = StreamConnector::new(venue.clone(), plan, engine, &trust, sockets);
    let first = (!listings.is_empty())
        .then(|| open_first(&mut protocol, &connector, &mut logger, publisher, background));
    let first = first.transpose()?.map(|(slot, stream)| IoResult::Opened(slot, stream));

    let prefix = format!("{}_", rules.section);
    let mut line_table = LineCounterTable::new(counters, &prefix, line_names);
    let mut line_counters = line_table.grow_to(roster.line_count())?;
    line_counters.reserve(max_lines);
    let (events, catalog) = rtrb::RingBuffer::new(QUEUED_CATALOG_EVENTS);
    let selection = venue.config().selection.clone();
    let catalog_thread = CatalogThread {
        rest: Arc::new(rest),
        roster,
        names,
        line_counters: line_table,
        missing: missing_names(&selection, &listings),
        selection,
        proposed: None,
        listings,
        left_out: Vec::new(),
        events,
        background: background.clone(),
    };
    let slots = ConnectionSlot::count(max_lines);
    let IoQueues { requests, results, unused } =
        io_threads::start(slots, connector, catalog_thread, first, background)?;
    Ok(Box::new(Driver {
        protocol,
        connections: Connections::new(engine, slots, requests),
        results,
        catalog,
        unused,
        log: logger.start(background)?,
        counters: counters.add_prefixed(&prefix, FeedCounters::SPECS, &[])?,
        line_counters,
        last_counted_line: 0,
    }))
}

fn prepare<V: WebSocketVenue>(
    venue: &V,
    engine: &EngineConfig,
    connection: &ConnectionConfig,
) -> anyhow::Result<(Trust, Settings)> {
    let config = venue.config();
    let trust = Trust::load(config.ca_file.as_deref())?;
    let (settings, named) =
        (config.settings(connection, engine.max_instruments), config.selection.names().count());
    ShardPlan::new::<V::Adapter>(&settings, named)?;
    settings.check_room_for(named)?;
    Ok((trust, settings))
}

/// The wanted symbols. It also learns the venue's limit on weight, and what this read cost.
fn read_listings<V: WebSocketVenue>(
    rest: &mut Rest<V>,
    settings: &mut Settings,
    background: &Background,
) -> anyhow::Result<Vec<Listing>> {
    let selection = &rest.venue().config().selection;
    let mut client = CatalogClient::new(rest).retrying(&settings.connection, background);
    let catalog = client.read(&[selection], &Default::default()).map_err(|failure| failure.error)?;
    let listings = select(rest.venue(), &catalog.listings, selection, |_| true)?;
    settings.catalog_weight = client.weight;
    settings.rest_weight_per_minute =
        settings.rest_weight_per_minute.min(usable_weight(catalog.weight_per_minute));
    rest.weight_limit = catalog.weight_per_minute;

    let halted = Vec::from_iter(listings.iter().filter(|it| !it.is_trading).map(|it| &it.instrument));
    if !halted.is_empty() {
        let names = name_some(&halted, |it| format!("{} ({})", it.symbol(), it.trading_status()));
        log::info!("{}: closed, since not trading: {names}", V::Adapter::RULES.name);
    }
    Ok(listings)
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
