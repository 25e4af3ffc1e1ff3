//! Symbols that are added, redefined, closed and reopened.

use super::symbol::{BookSync, Fetch, Phase, Symbol, SymbolHandler};
use super::table::Symbols;
use crate::feed::adapter::Adapter;
use crate::feed::log_event::LogEvent;
use crate::feed::message::NO_ID;
use crate::feed::roster::{Availability, RosterUpdate, SymbolChange};
use crate::market::emit::Sink;
use crate::market::{Reason, State};

impl<A: Adapter> Symbols<A> {
    /// The first step of an update. From here on, symbols that it drops get no more messages.
    pub fn begin_update(&mut self, update: &mut RosterUpdate) {
        std::mem::swap(&mut self.lookup, &mut update.lookup);
        self.shared.grow_to(update.shard_count);
        self.first_depth = update.first_depth;
    }

    /// Leaves in `change` any book that is no longer needed. Says whether the symbol is in the instrument table.
    pub fn apply_change(&mut self, change: &mut SymbolChange, sink: &mut impl Sink) -> bool {
        // The table never frees an entry, so after one symbol finds it full, so do all at later positions.
        if change.position >= self.symbols.len() && self.add(change, sink).is_none() {
            if change.before.is_none() {
                self.shared.log.push(LogEvent::TableFull { symbol: change.position });
            }
            return false;
        }
        if let Some((first_shard, _)) = change.placement {
            self.first_shards[change.position] = first_shard;
        }
        self.at(change.position, sink).on_change(change);
        true
    }

    fn add(&mut self, change: &mut SymbolChange, sink: &mut impl Sink) -> Option<()> {
        let id = (change.position == self.symbols.len()).then(|| sink.allocate_instrument())??;
        let sync = BookSync::new(change.book.take()?, self.first_depth);
        self.symbols.push(Symbol::new(id, change.position, sync));
        self.first_shards.push(0);
        Some(())
    }
}

impl<A: Adapter, S: Sink> SymbolHandler<'_, A, S> {
    fn on_change(&mut self, change: &mut SymbolChange) {
        let now = self.shared.arrival;
        if change.is_redefined {
            self.sink.define(&change.instrument.with_id(self.symbol.id), 0, now.recv_ns);
            self.symbol.set_tick(change.instrument.tick_size(), now.now_ns);
        }
        if change.before == Some(change.availability) {
            return;
        }
        if let Some(placement) = change.placement {
            (self.symbol.first_shard, self.symbol.generation) = placement;
        }
        self.count(change.before, change.availability);
        if let Some(book) = &mut change.book {
            self.drop_book();
            std::mem::swap(book, &mut self.symbol.sync.book);
        }
        match change.availability.closed_reason() {
            Some(reason) => self.set_state(State::Closed, reason),
            None => {
                let reason = if change.before.is_none() { Reason::Starting } else { Reason::Resynchronizing };
                self.set_state(State::Syncing, reason);
                self.on_connected();
            }
        }
    }

    fn drop_book(&mut self) {
        self.cancel_extension();
        let symbol = &mut *self.symbol;
        symbol.sync.diffs.clear(&mut self.shared.pool);
        (symbol.sync.phase, symbol.sync.fetch, symbol.checkable_id) =
            (Phase::AwaitingSnapshot, Fetch::Idle, NO_ID);
        (symbol.sync.is_unverified, symbol.sync.resync_failures) = (true, 0);
        (symbol.awaited_stream, symbol.watch.probe_id) = (None, None);
        (symbol.watch.stopped, symbol.watch.stopped_at_ids, symbol.watch.retry) = (None, [None; _], None);
    }

    fn count(&mut self, before: Option<Availability>, now: Availability) {
        let counters = &mut self.shared.counters;
        counters.symbols += u64::from(now.is_subscribed());
        counters.symbols -= u64::from(before.is_some_and(Availability::is_subscribed));
        counters.symbols_closed += u64::from(now == Availability::Halted);
        counters.symbols_closed -= u64::from(before == Some(Availability::Halted));
    }
}
