//! Rebuilds books from records as the documentation says to, and panics at the first broken promise.

use std::collections::BTreeMap;

use spinfeed::internals::feed::{Settings, Stream};
use spinfeed::internals::sim::websocket::market::{self, Snapshot};
use spinfeed::market::{Body, Decimal, Depth, Flags, Reason, Record, State};

use super::Venue;
use crate::dialects::{Dialect, TradeIds};

/// Prices and quantities are compared at a scale that holds them all, whatever their exponents.
const EXPONENT: i8 = -9;

pub struct Reader {
    pub symbols: Vec<Symbol>,
    pub checks_books: bool,
    /// How many complete levels a side are promised.
    promised_levels: usize,
}

#[derive(Default)]
pub struct Symbol {
    pub state: State,
    pub statuses: Vec<(State, Reason)>,
    pub last_trade_id: Option<i64>,
    pub trades_missed: u64,
    pub quote_id: i64,
    pub update_id: i64,
    /// Live books held against the venue's.
    pub checks: u64,
    /// The next diff may take the update id down.
    pub is_renumbering: bool,
    /// For bids and asks.
    pub complete_to: [Option<i64>; 2],
    top_id: i64,
    announced_missing: u64,
    book: [BTreeMap<i64, i64>; 2],
    /// The records of the event that is arriving.
    event: Vec<Depth>,
}

impl Reader {
    pub fn new(symbols: usize, settings: &Settings) -> Self {
        Self {
            symbols: (0..symbols).map(|_| Symbol::default()).collect(),
            promised_levels: settings.snapshot_depth.map_or(20, |depth| depth as usize / 4).min(20),
            checks_books: settings.streams.contains(&Stream::Depth),
        }
    }

    pub fn is_all_live(&self) -> bool {
        self.symbols.iter().all(|symbol| symbol.state == State::Live)
    }

    pub fn has_seen_no_status(&self) -> bool {
        self.symbols.iter().all(|symbol| symbol.statuses.is_empty())
    }

    pub fn forget_statuses(&mut self) {
        self.symbols.iter_mut().for_each(|symbol| symbol.statuses.clear());
    }

    /// Every book that should be is live, and where the venue's is now.
    #[track_caller]
    pub fn assert_is_current(&self, venue: &Venue<impl Dialect>) {
        for (position, symbol) in self.symbols.iter().enumerate().filter(|(at, _)| venue.is_open(*at)) {
            let truth = venue.market.snapshot(position, usize::MAX);
            assert_eq!((symbol.state, symbol.update_id), (State::Live, truth.update_id), "symbol {position}");
            symbol.assert_equals(&truth, self.promised_levels);
        }
    }

    /// Whether every book that should be live has the venue's latest update.
    pub fn is_current(&self, venue: &Venue<impl Dialect>) -> bool {
        let is_current = |at: usize| self.symbols[at].update_id == venue.market.snapshot(at, 1).update_id;
        (0..self.symbols.len()).all(|at| !venue.is_open(at) || is_current(at))
    }

    /// No live book lacks a diff that was sent more than `max_age_ms` ago.
    #[track_caller]
    pub fn assert_is_recent(&self, venue: &Venue<impl Dialect>, max_age_ms: u64) {
        for (position, symbol) in self.symbols.iter().enumerate().filter(|(_, it)| it.state == State::Live) {
            let mut missing = venue.diff_times.range((position, symbol.update_id + 1)..(position + 1, 0));
            let age_ms = missing.next().map_or(0, |(_, sent_ms)| venue.now_ms - sent_ms);
            assert!(age_ms <= max_age_ms, "symbol {position} is live, and {age_ms} ms behind");
        }
    }

    pub fn check<D: Dialect>(&mut self, record: &Record, venue: &Venue<D>) {
        let position = venue.positions[record.instrument().0 as usize];
        let symbol = &mut self.symbols[position];
        let says_live = record.flags().contains(Flags::REFRESH | Flags::FIRST);
        assert!(!says_live || symbol.state == State::Live, "a book was repeated while in doubt");
        let has_changed = match record.body() {
            Body::Status(status) => {
                symbol.statuses.push((status.state, status.reason));
                symbol.announced_missing += status.missed;
                if status.state == State::Closed {
                    (symbol.book, symbol.update_id) = Default::default();
                }
                std::mem::replace(&mut symbol.state, status.state) != status.state
            }
            Body::Bbo(quote) => {
                assert!(std::mem::replace(&mut symbol.quote_id, quote.update_id) < quote.update_id);
                false
            }
            Body::Depth20(top) if record.flags().contains(Flags::FIRST) => {
                assert!(std::mem::replace(&mut symbol.top_id, top.update_id) < top.update_id);
                false
            }
            Body::Trade(trade) => {
                match D::TRADE_IDS {
                    TradeIds::Consecutive => symbol.take_trade(trade.trade_id, trade.trade_id),
                    TradeIds::Aggregated => {
                        symbol.take_trade(venue.fills[&(position, trade.trade_id)], trade.trade_id)
                    }
                    TradeIds::Unrelated => {
                        assert!(symbol.last_trade_id.replace(trade.trade_id) < Some(trade.trade_id))
                    }
                }
                false
            }
            Body::Depth(depth) => symbol.take_depth(depth, record.flags(), |id| venue.diffs[&(position, id)]),
            _ => false,
        };
        if has_changed && symbol.state == State::Live && self.checks_books {
            symbol.assert_equals(&venue.history[&(position, symbol.update_id)], self.promised_levels);
            symbol.checks += 1;
        }
    }
}

impl Symbol {
    /// On the side that has fewer.
    pub fn complete_levels(&self) -> usize {
        [0, 1]
            .map(|side| self.book[side].keys().filter(|&&price| self.is_complete_at(side, price)).count())
            .into_iter()
            .min()
            .unwrap()
    }

    fn is_complete_at(&self, side: usize, price: i64) -> bool {
        self.complete_to[side].is_none_or(|limit| if side == 0 { price >= limit } else { price <= limit })
    }

    fn take_trade(&mut self, first_id: i64, id: i64) {
        let missed = std::mem::take(&mut self.announced_missing);
        if let Some(last_id) = self.last_trade_id.replace(id) {
            assert_eq!(
                first_id,
                last_id + 1 + missed as i64,
                "a trade came twice, late, or after an untold gap"
            );
        }
        self.trades_missed += missed;
    }

    /// Says whether an event has ended.
    fn take_depth(&mut self, part: Depth, flags: Flags, first_id_of: impl Fn(i64) -> i64) -> bool {
        if flags.contains(Flags::FIRST) {
            assert!(self.event.is_empty() || flags.contains(Flags::SNAPSHOT), "a diff broke into an event");
            self.event.clear();
        }
        self.event.push(part);
        if !flags.contains(Flags::LAST) {
            return false;
        }
        if flags.contains(Flags::SNAPSHOT) {
            self.book = Default::default();
            self.complete_to =
                [self.event[0].bids_complete_to(), self.event[0].asks_complete_to()].map(|it| it.map(scaled));
        } else if self.is_renumbering {
            assert_eq!(first_id_of(part.update_id), self.update_id + 1, "a diff broke the chain");
        } else {
            let covered = first_id_of(part.update_id)..=part.update_id;
            assert!(covered.contains(&(self.update_id + 1)), "a diff came twice, late, or after a gap");
        }
        for part in self.event.drain(..) {
            for (side, level) in part.bids().map(|bid| (0, bid)).chain(part.asks().map(|ask| (1, ask))) {
                match scaled(level.qty) {
                    0 => self.book[side].remove(&scaled(level.price)),
                    qty => self.book[side].insert(scaled(level.price), qty),
                };
            }
        }
        self.update_id = part.update_id;
        true
    }

    #[track_caller]
    fn assert_equals(&self, truth: &Snapshot, promised_levels: usize) {
        let theirs = |level: &market::Level| {
            let price = scaled(Decimal::new(level.price, truth.listing.price_exponent));
            (price, scaled(Decimal::new(level.qty, truth.listing.qty_exponent)))
        };
        for (side, levels) in [&truth.bids, &truth.asks].into_iter().enumerate() {
            let is_complete = |(price, _): &(i64, i64)| self.is_complete_at(side, *price);
            let mut ours =
                Vec::from_iter(self.book[side].iter().map(|(&price, &qty)| (price, qty)).filter(is_complete));
            if side == 0 {
                ours.reverse();
            }
            assert_eq!(
                ours,
                Vec::from_iter(levels.iter().map(theirs).filter(is_complete)),
                "a live book is not the venue's"
            );
            assert!(
                ours.len() >= promised_levels.min(levels.len()),
                "a live book has too few complete levels"
            );
        }
    }
}

fn scaled(number: Decimal) -> i64 {
    number.mantissa_at(EXPONENT).unwrap()
}
