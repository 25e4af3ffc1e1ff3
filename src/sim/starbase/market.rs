//! The books, and the transactions that publish their changes.

use std::collections::{BTreeSet, HashMap};

use fastrand::Rng;

use super::book::{Book, Side};
use super::channel::Channel;
use super::link::Link;
use super::listing::{Listing, OPENING_INDEX_PRICE, status};
use super::options::Options;
use super::outcome::{CancelCause, OrderEvent};
use super::truth::{TrueTrade, Truth};
use super::wire::{Marks, Message};

pub(super) struct Market {
    /// Every book that was ever listed.
    pub books: Vec<Book>,
    /// Those in the snapshot cycle.
    pub in_cycle: BTreeSet<usize>,
    /// Those that have not been delivered, in order.
    pub undelivered: Vec<usize>,
    pub channels: Vec<Channel>,
    pub link: Link,
    pub rng: Rng,
    pub index_price: i64,
    /// What happened to clients' resting orders, for the order gateway to report.
    pub order_events: Vec<OrderEvent>,
    /// Empty unless history is kept.
    pub trades: Vec<TrueTrade>,
    /// For each book, oldest first. Empty unless history is kept.
    pub history: Vec<Vec<Truth>>,
    keeps_history: bool,
    /// For each book, the number and the time of its latest change.
    changed_at: Vec<(i64, i64)>,
    by_id: HashMap<i64, usize>,
    /// The newest of each name.
    by_name: HashMap<String, usize>,
    last_id: i64,
    last_sort_id: i64,
    transact_ns: i64,
}

/// One event in one book's channel, not yet published.
pub(super) struct Transaction {
    pub book: usize,
    pub messages: Vec<(Message, Option<TrueTrade>)>,
    pub changes_book: bool,
}

impl Transaction {
    pub fn on(book: usize) -> Self {
        Self { book, messages: Vec::new(), changes_book: false }
    }

    pub fn change(&mut self, message: Message) {
        self.changes_book = true;
        self.messages.push((message, None));
    }
}

impl Market {
    pub fn new(options: &Options, now_ns: i64) -> Self {
        let mut rng = Rng::with_seed(options.seed);
        let mut link = Link::new(options.faults, rng.fork(), now_ns);
        let channels = options.listings.iter().map(|listing| listing.channel + 1).max().unwrap_or(1);
        Self {
            books: Vec::new(),
            in_cycle: BTreeSet::new(),
            undelivered: Vec::new(),
            channels: (0..channels).map(|index| Channel::new(index, options, &mut link)).collect(),
            link,
            rng,
            index_price: OPENING_INDEX_PRICE,
            order_events: Vec::new(),
            trades: Vec::new(),
            history: Vec::new(),
            keeps_history: options.history,
            changed_at: Vec::new(),
            by_id: HashMap::new(),
            by_name: HashMap::new(),
            // As large as the venue's, which no f64 holds exactly.
            last_id: 168_434_155_539_922_944,
            last_sort_id: 9_000_000_000,
            transact_ns: 0,
        }
    }

    pub fn now_ns(&self) -> i64 {
        self.link.now_ns
    }

    pub fn book_with_id(&self, instrument_id: i64) -> Option<usize> {
        self.by_id.get(&instrument_id).copied()
    }

    pub fn book_with_name(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    /// Orders, matches and executions share one rising series.
    pub fn next_id(&mut self) -> i64 {
        self.last_id += 1;
        self.last_id
    }

    pub fn next_sort_id(&mut self) -> i64 {
        self.last_sort_id += 2;
        self.last_sort_id
    }

    pub fn marks(&self, book: usize) -> Marks {
        Marks { mark_price: self.books[book].mark_price, index_price: self.index_price }
    }

    /// Adds an empty book and returns its index.
    pub fn list(&mut self, listing: Listing) -> usize {
        let book = self.books.len();
        self.by_id.insert(listing.id, book);
        self.by_name.insert(listing.name.clone(), book);
        self.in_cycle.insert(book);
        self.undelivered.extend((listing.status != status::DELIVERED).then_some(book));
        self.books.push(Book::new(listing));
        self.changed_at.push((0, 0));
        self.history.push(Vec::new());
        self.redefine(book);
        book
    }

    /// Publishes a book's definition as it now stands.
    pub fn redefine(&mut self, book: usize) {
        let mut transaction = Transaction::on(book);
        transaction.change(Message::definition(&self.books[book].listing));
        self.commit(transaction);
    }

    /// Halves the tick size, or puts it back. Resting prices stay valid either way.
    pub fn change_tick(&mut self, book: usize) {
        let Book { listing, grid, .. } = &mut self.books[book];
        let tick = listing.large_ticks.last_mut().map_or(&mut listing.tick_size, |(tick, _)| tick);
        *tick = if tick == grid { (*grid / 2).max(1) } else { *grid };
        self.redefine(book);
    }

    pub fn set_status(&mut self, book: usize, new_status: i8) {
        self.books[book].listing.status = new_status;
        match (self.undelivered.binary_search(&book), new_status == status::DELIVERED) {
            (Ok(at), true) => drop(self.undelivered.remove(at)),
            (Err(at), false) => self.undelivered.insert(at, book),
            _ => {}
        }
        self.publish_one(book, Message::status(&self.books[book].listing));
        match new_status {
            status::DELIVERED => self.cancel_where(book, CancelCause::Delivered, |_| true),
            status::SETTLEMENT => self.order_events.push(OrderEvent::Settlement { book }),
            _ => {}
        }
    }

    /// No message says so.
    pub fn remove_from_cycle(&mut self, book: usize) {
        self.in_cycle.remove(&book);
    }

    /// Publishes one message that changes no book, on the channel of `book`.
    pub fn publish_one(&mut self, book: usize, message: Message) {
        self.commit(Transaction { messages: vec![(message, None)], ..Transaction::on(book) });
    }

    pub fn commit(&mut self, Transaction { book, messages, changes_book }: Transaction) {
        self.publish(self.books[book].listing.channel, messages);
        if changes_book {
            self.note_change(book);
        }
    }

    pub fn publish(&mut self, channel_index: usize, messages: Vec<(Message, Option<TrueTrade>)>) {
        let Some(last) = messages.len().checked_sub(1) else { return };
        let transact_ns = self.next_transact_ns();
        let channel = &mut self.channels[channel_index];
        channel.transact_ns = transact_ns;
        self.link.stats.messages += messages.len() as u64;
        for (position, (mut message, trade)) in messages.into_iter().enumerate() {
            message.set_transaction(transact_ns, position == 0, position == last);
            let seq_num = channel.publish(message);
            if let Some(trade) = trade.filter(|_| self.keeps_history) {
                self.trades.push(TrueTrade {
                    channel: channel_index,
                    restarts: channel.restarts,
                    seq_num,
                    ..trade
                });
            }
        }
    }

    pub fn flush(&mut self) {
        self.channels.iter_mut().for_each(|channel| channel.flush(&mut self.link));
    }

    /// Starts a channel's numbers again. A third of its orders are gone afterwards, and no message says so.
    pub fn restart(&mut self, channel: usize) {
        self.channels[channel].restart();
        self.channels[channel].transact_ns = self.next_transact_ns();
        for book in self.books_on(channel) {
            for order in
                self.books[book].all_orders().iter().filter(|order| !order.is_client_order).step_by(3)
            {
                self.books[book].remove(order.id);
            }
            self.note_change(book);
        }
    }

    pub fn books_on(&self, channel: usize) -> Vec<usize> {
        self.in_cycle.iter().copied().filter(|&book| self.books[book].listing.channel == channel).collect()
    }

    pub fn truth(&self, book: usize) -> Truth {
        let ((seq_num, transact_ns), book) = (self.changed_at[book], &self.books[book]);
        Truth {
            listing: book.listing.clone(),
            restarts: self.channels[book.listing.channel].restarts,
            seq_num,
            transact_ns,
            bids: book.visible(Side::Buy),
            asks: book.visible(Side::Sell),
        }
    }

    fn next_transact_ns(&mut self) -> i64 {
        self.transact_ns = self.now_ns().max(self.transact_ns + 1);
        self.transact_ns
    }

    fn note_change(&mut self, book: usize) {
        let channel = &self.channels[self.books[book].listing.channel];
        self.changed_at[book] = (channel.next_seq_num - 1, channel.transact_ns);
        if self.keeps_history {
            let truth = self.truth(book);
            self.history[book].push(truth);
        }
    }
}
