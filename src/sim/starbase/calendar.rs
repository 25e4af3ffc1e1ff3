//! Daily options: each day some are listed, some are delivered, and some leave the snapshot cycle.

use std::collections::VecDeque;

use super::listing::{Listing, status};
use super::market::Market;
use super::options::CalendarOptions;
use super::order_flow::OrderFlow;
use super::time::nanos;

/// The first daily option's `instrumentId`.
const FIRST_ID: i64 = 2_000_000;

pub(super) struct Calendar {
    options: CalendarOptions,
    day: u64,
    next_day_ns: i64,
    /// The books of each day's listings, oldest first.
    open: VecDeque<Vec<usize>>,
    delivered: VecDeque<Vec<usize>>,
}

impl Calendar {
    pub fn new(options: CalendarOptions, now_ns: i64) -> Self {
        Self { options, day: 0, next_day_ns: now_ns, open: VecDeque::new(), delivered: VecDeque::new() }
    }

    /// Begins the next day if it is due. Days that a stall has skipped are not made up for.
    pub fn advance(&mut self, market: &mut Market, flow: &OrderFlow) {
        if self.options.listings_per_day == 0 || market.now_ns() < self.next_day_ns {
            return;
        }
        self.next_day_ns = market.now_ns() + nanos(self.options.day);
        if self.open.len() >= self.options.days_open as usize
            && let Some(books) = self.open.pop_front()
        {
            for step in [status::SETTLEMENT, status::DELIVERED] {
                books.iter().for_each(|&book| market.set_status(book, step));
            }
            self.delivered.extend(self.options.days_until_removal.map(|_| books));
        }
        if self.options.days_until_removal.is_some_and(|days| self.delivered.len() > days as usize) {
            self.delivered.pop_front().into_iter().flatten().for_each(|book| market.remove_from_cycle(book));
        }
        let books =
            (0..self.options.listings_per_day).map(|number| self.list(number, market, flow)).collect();
        self.open.push_back(books);
        self.day += 1;
    }

    /// A fresh listing is inactive at first.
    fn list(&self, number: u32, market: &mut Market, flow: &OrderFlow) -> usize {
        let id = FIRST_ID + (self.day * u64::from(self.options.listings_per_day) + u64::from(number)) as i64;
        let (strike, expiry_day) =
            (50_000 + 100 * i64::from(number), self.day + u64::from(self.options.days_open));
        let book = market.list(Listing {
            channel: market.channels.len() - 1,
            status: status::INACTIVE,
            expires_ns: market.now_ns().saturating_add(nanos(self.options.day * self.options.days_open)),
            ..Listing::call(id, &format!("BTC-DAY{expiry_day}-{strike}-C"), strike)
        });
        market.set_status(book, status::OPEN);
        flow.fill_book(market, book);
        book
    }
}
