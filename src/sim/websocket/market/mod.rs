//! A seeded market with no sockets and no clock. Quotes, trades, diffs, depth20 and snapshots all come from
//! one book a symbol and share its update ids.
//!
//! The caller sets the pace: [`Market::step`] changes a book, while [`Market::flush_diff`] and
//! [`Market::flush_depth20`] stand for the venue's timers. A snapshot taken between two steps of one diff falls
//! inside that diff's range; one taken straight after a flush is adjacent to the next.

mod event;
mod flow;
mod listing;
mod side;
#[cfg(test)]
mod tests;

pub use event::{Body, Event, Level, Snapshot, Trade};
use flow::{ASKS, BIDS, Flow};
pub use listing::Listing;

/// Books for any number of symbols, each named by its position among the listings.
/// A symbol's history depends only on the seed, its position and the calls made for it.
#[derive(Clone)]
pub struct Market {
    books: Vec<Book>,
}

#[derive(Clone)]
struct Book {
    flow: Flow,
    /// The last update ids that the diff and depth20 streams carried.
    diffed_id: i64,
    depth20_id: i64,
    rescaled: bool,
    /// The tick at the start, at the exponents of the start.
    opening_tick: i64,
    status: Status,
}

/// What the venue says about a symbol. Whoever sets the pace leaves a symbol alone unless it is trading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    /// The venue admits that it exists.
    pub is_listed: bool,
    /// Its trading is suspended.
    pub is_halted: bool,
}

impl Status {
    /// Listed, and not halted.
    pub const TRADING: Self = Self { is_listed: true, is_halted: false };
}

impl Market {
    /// Opens every book with `depth` levels a side (at least 2), which it then never exceeds.
    pub fn new(seed: u64, listings: Vec<Listing>, depth: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let open = |listing| {
            let flow = Flow::new(listing, depth.max(2), rng.fork());
            Book {
                diffed_id: flow.update_id,
                depth20_id: flow.update_id,
                rescaled: false,
                opening_tick: flow.listing.tick,
                status: Status::TRADING,
                flow,
            }
        };
        Self { books: listings.into_iter().map(open).collect() }
    }

    /// The symbols, in order, with their current exponents.
    pub fn listings(&self) -> impl ExactSizeIterator<Item = &Listing> {
        self.books.iter().map(|book| &book.flow.listing)
    }

    /// The position of the symbol with exactly this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.listings().position(|listing| listing.name == name)
    }

    /// The symbol's definition as it is now.
    pub fn listing(&self, symbol: usize) -> &Listing {
        &self.books[symbol].flow.listing
    }

    /// Whether the symbol is listed, and whether it is halted.
    pub fn status(&self, symbol: usize) -> Status {
        self.books[symbol].status
    }

    /// For halting, resuming, delisting and listing. The book stays as it is.
    pub fn status_mut(&mut self, symbol: usize) -> &mut Status {
        &mut self.books[symbol].status
    }

    /// The true book, to at most `limit` levels a side. It includes changes that no diff has carried yet.
    pub fn snapshot(&self, symbol: usize, limit: usize) -> Snapshot {
        let Flow { listing, sides, update_id, last_trade_id, .. } = &self.books[symbol].flow;
        let [bids, asks] = sides.each_ref().map(|side| side.top(limit, listing));
        Snapshot {
            listing: listing.clone(),
            update_id: *update_id,
            last_trade_id: *last_trade_id,
            bids,
            asks,
        }
    }

    /// Changes a book once. Emits the trades, if any, then a quote if the best bid or ask changed.
    pub fn step(&mut self, symbol: usize, time_us: i64, emit: &mut impl FnMut(Event<'_>)) {
        self.apply(Flow::change, symbol, time_us, emit);
    }

    /// Like [`Self::step`], but the change takes the whole best ask, and the price stays up.
    pub fn rise(&mut self, symbol: usize, time_us: i64, emit: &mut impl FnMut(Event<'_>)) {
        self.apply(Flow::rise, symbol, time_us, emit);
    }

    fn apply(
        &mut self,
        change: fn(&mut Flow),
        symbol: usize,
        time_us: i64,
        emit: &mut impl FnMut(Event<'_>),
    ) {
        let flow = &mut self.books[symbol].flow;
        let best = |flow: &Flow| flow.sides.each_ref().map(|side| side.best(&flow.listing));
        let before = best(flow);
        change(flow);
        let (listing, [bid, ask]) = (&flow.listing, best(flow));
        if !flow.trades.is_empty() {
            emit(Event { symbol, listing, time_us, body: Body::Trades(&flow.trades) });
        }
        if [bid, ask] != before {
            emit(Event {
                symbol,
                listing,
                time_us,
                body: Body::Quote { update_id: flow.update_id, bid, ask },
            });
        }
    }

    /// Emits one diff with every change since the last, if there was any.
    pub fn flush_diff(&mut self, symbol: usize, time_us: i64, emit: &mut impl FnMut(Event<'_>)) {
        let Book { flow, diffed_id, .. } = &mut self.books[symbol];
        let first_id = std::mem::replace(diffed_id, flow.update_id) + 1;
        if first_id <= flow.update_id {
            let [bids, asks] = &flow.sides.each_mut().map(|side| side.take_unsent(&flow.listing));
            let body = Body::Diff { first_id, last_id: flow.update_id, bids, asks };
            emit(Event { symbol, listing: &flow.listing, time_us, body });
        }
    }

    /// Emits the top 20 levels, if the book has changed since it last did.
    pub fn flush_depth20(&mut self, symbol: usize, time_us: i64, emit: &mut impl FnMut(Event<'_>)) {
        let Book { flow, depth20_id, .. } = &mut self.books[symbol];
        if std::mem::replace(depth20_id, flow.update_id) != flow.update_id {
            let [bids, asks] = &flow.sides.each_ref().map(|side| side.top(20, &flow.listing));
            let body = Body::Depth20 { update_id: flow.update_id, bids, asks };
            emit(Event { symbol, listing: &flow.listing, time_us, body });
        }
    }

    /// Emits a diff, in sequence, with a bid above the best ask. The true book has no such bid, and the next diff
    /// withdraws it.
    pub fn cross(&mut self, symbol: usize, time_us: i64, emit: &mut impl FnMut(Event<'_>)) {
        let flow = &mut self.books[symbol].flow;
        let rank = -(flow.sides[ASKS].at(0).0 + 1);
        flow.sides[BIDS].announce(rank, 1);
        flow.update_id += 1;
        self.flush_diff(symbol, time_us, emit);
        let flow = &mut self.books[symbol].flow;
        flow.sides[BIDS].announce(rank, 0);
        flow.update_id += 1;
    }

    /// Emits a diff, in sequence, with a wrong size for the fifth bid, then the true depth20 at the same id.
    pub fn corrupt(&mut self, symbol: usize, time_us: i64, emit: &mut impl FnMut(Event<'_>)) {
        let flow = &mut self.books[symbol].flow;
        let (rank, steps) = flow.sides[BIDS].at(4);
        flow.sides[BIDS].announce(rank, steps + 1);
        flow.update_id += 1;
        self.flush_diff(symbol, time_us, emit);
        self.flush_depth20(symbol, time_us, emit);
    }

    /// Halves the tick, or puts it back. A tick that the price's exponent cannot halve is doubled instead. Before a
    /// tick grows, a diff moves the levels that would not fit it.
    pub fn change_tick(&mut self, symbol: usize, time_us: i64, emit: &mut impl FnMut(Event<'_>)) {
        let Book { flow, rescaled, opening_tick, .. } = &self.books[symbol];
        let tick = flow.listing.tick / if *rescaled { 10 } else { 1 };
        let halves = if tick == *opening_tick { tick % 2 == 0 } else { tick > *opening_tick };
        if !halves {
            self.apply(Flow::align_to_double_tick, symbol, time_us, emit);
        }
        self.flush_diff(symbol, time_us, emit);
        let Flow { listing, sides, .. } = &mut self.books[symbol].flow;
        let [halve, double]: [fn(i64) -> i64; 2] = [|value| value / 2, |value| value * 2];
        let (convert_tick, convert_rank) = if halves { (halve, double) } else { (double, halve) };
        listing.tick = convert_tick(listing.tick);
        listing.opening_ticks = convert_rank(listing.opening_ticks);
        sides.iter_mut().for_each(|side| side.convert_ranks(convert_rank));
    }

    /// Gives prices and quantities one more decimal place, or takes it away again. Their values stay the same.
    pub fn change_exponents(&mut self, symbol: usize) {
        let Book { flow: Flow { listing, .. }, rescaled, .. } = &mut self.books[symbol];
        *rescaled = !*rescaled;
        for (exponent, unit) in
            [(&mut listing.price_exponent, &mut listing.tick), (&mut listing.qty_exponent, &mut listing.step)]
        {
            (*exponent, *unit) =
                if *rescaled { (*exponent - 1, *unit * 10) } else { (*exponent + 1, *unit / 10) };
        }
    }
}
