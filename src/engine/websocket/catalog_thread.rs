//! Keeps the feed's symbols in step with the venue's listings and with the configuration file.
//!
//! The hot thread says when to read the definitions, since it owns the REST budget. This thread reads them, and
//! prepares the update.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use rtrb::{Producer, PushError};

use super::catalog::{CatalogClient, missing_names, name_some, select};
use super::line_counters::LineCounterTable;
use super::rest::Rest;
use super::symbol_names::SymbolNames;
use crate::config::Selection;
use crate::engine::Background;
use crate::feed::{Adapter, Availability, CatalogReply, Listing, Roster, RosterUpdate};
use crate::shm::CounterBlock;
use crate::venue::websocket::WebSocketVenue;

/// How soon a reload is noticed.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// What this thread tells the hot one.
pub(super) enum CatalogEvent {
    ReadWanted,
    Read(CatalogReply),
    /// With the counters of any lines that it adds.
    Update(Box<RosterUpdate>, Vec<CounterBlock>),
}

pub(super) struct CatalogThread<V: WebSocketVenue> {
    pub rest: Arc<Rest<V>>,
    pub roster: Roster<V::Adapter>,
    pub names: SymbolNames,
    pub line_counters: LineCounterTable,
    pub selection: Selection,
    /// One that adds symbols, and so waits for the venue to confirm them.
    pub proposed: Option<Selection>,
    /// What the last read found of `selection`, and the names that it did not.
    pub listings: Vec<Listing>,
    pub missing: HashSet<String>,
    /// The symbols that there is no room for, as last logged.
    pub left_out: Vec<String>,
    pub events: Producer<CatalogEvent>,
    pub background: Background,
}

impl<V: WebSocketVenue> CatalogThread<V> {
    const VENUE: &str = V::Adapter::RULES.name;

    /// Reads the definitions for each message on `reads`, until that closes.
    pub fn run(mut self, reads: &Receiver<()>) {
        loop {
            if let Some(selection) = self.background.take_selection(V::Adapter::RULES.section) {
                self.on_reload(selection);
            }
            match reads.recv_timeout(POLL_INTERVAL) {
                Ok(()) => self.read(),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    /// Dropping symbols needs no answer from the venue, so it works during a ban too.
    fn on_reload(&mut self, selection: Selection) {
        let known: HashSet<_> = self.selection.symbols.iter().collect();
        self.proposed = None;
        if selection.symbols.iter().all(|entry| known.contains(entry)) {
            let listings = std::mem::take(&mut self.listings);
            self.adopt(selection, &listings);
        } else {
            self.proposed = Some(selection);
        }
        self.missing.clear();
        self.send(CatalogEvent::ReadWanted);
    }

    fn read(&mut self) {
        let rest = self.rest.clone();
        let mut client = CatalogClient::new(&rest);
        let selections = Vec::from_iter([&self.selection].into_iter().chain(&self.proposed));
        let outcome = match client.read(&selections, &self.missing) {
            Ok(catalog) => {
                self.on_listings(&catalog.listings);
                Ok(client.weight)
            }
            Err(failure) => {
                log::warn!("{:#}; the definitions stay as they were", failure.error);
                Err(failure.refusal)
            }
        };
        self.send(CatalogEvent::Read(CatalogReply { outcome, pause: client.pause }));
    }

    fn on_listings(&mut self, listings: &[Listing]) {
        let known: HashSet<_> = self.selection.symbols.iter().cloned().collect();
        let is_confirmed = |proposed: &Selection| {
            let chosen = select(self.rest.venue(), listings, proposed, |entry| !known.contains(entry));
            chosen
                .inspect_err(|error| log::error!("reload refused, and nothing has changed: {error:#}"))
                .is_ok()
        };
        match self.proposed.take().filter(is_confirmed) {
            Some(selection) => self.adopt(selection, listings),
            None => self.update(listings),
        }
        self.missing = missing_names(&self.selection, listings);
    }

    fn adopt(&mut self, selection: Selection, listings: &[Listing]) {
        self.selection = selection;
        self.update(listings);
        log::info!("{}: reloaded; {} symbols are wanted and listed", Self::VENUE, self.listings.len());
    }

    fn update(&mut self, listings: &[Listing]) {
        let (chosen, _) = self.selection.choose(listings, |listing| listing.instrument.symbol());
        self.listings = chosen.into_iter().copied().collect();
        let (update, left_out) = self.roster.update(&self.listings, self.selection.matcher());
        if !left_out.is_empty() && left_out != self.left_out {
            log::error!(
                "{}: there is no room for {}; restart with a higher engine.max_instruments, or fewer lines or streams",
                Self::VENUE,
                name_some(&left_out, String::clone)
            );
        }
        self.left_out = left_out;
        if update.changes().is_empty() {
            return;
        }
        self.log_changes(&update);
        self.names.extend(
            update.changes().iter().filter(|it| it.before.is_none()).map(|it| it.instrument.symbol()),
        );
        let counters = self.line_counters.grow_to(self.roster.line_count());
        let counters =
            counters.inspect_err(|error| log::error!("{}: {error:#}", Self::VENUE)).unwrap_or_default();
        self.send(CatalogEvent::Update(update, counters));
    }

    fn log_changes(&self, update: &RosterUpdate) {
        let describe = |before: Option<Availability>, now: Availability| match now {
            _ if before == Some(now) => (log::Level::Info, "redefined"),
            Availability::Trading if before == Some(Availability::Halted) => {
                (log::Level::Info, "trading again")
            }
            Availability::Trading => (log::Level::Info, "added"),
            Availability::Halted => (log::Level::Info, "closed, since not trading"),
            Availability::Delisted => (log::Level::Warn, "closed, since no longer listed"),
            Availability::Unsubscribed => (log::Level::Info, "closed, since no longer wanted"),
        };
        let mut changes =
            Vec::from_iter(update.changes().iter().map(|it| (describe(it.before, it.availability), it)));
        changes.sort_by_key(|(description, _)| *description);
        for alike in changes.chunk_by(|a, b| a.0 == b.0) {
            let ((level, what), _) = alike[0];
            log::log!(
                level,
                "{}: {what}: {}",
                Self::VENUE,
                name_some(alike, |(_, it)| it.instrument.symbol().into())
            );
        }
    }

    /// Waits for room, since the hot thread takes one update at a time.
    fn send(&mut self, mut event: CatalogEvent) {
        while let Err(PushError::Full(unsent)) = self.events.push(event) {
            if !self.background.sleep(POLL_INTERVAL) {
                return;
            }
            event = unsent;
        }
    }
}
