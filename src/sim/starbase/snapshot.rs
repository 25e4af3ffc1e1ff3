//! The snapshot cycle: indices, then each instrument with an anchor of its own, then the end.

use super::listing::status;
use super::market::Market;
use super::wire::Message;

/// One channel's place in its cycle. The parts are spread evenly over the interval.
pub(super) struct SnapshotCycle {
    channel: usize,
    interval_ns: i64,
    /// The books of this round.
    books: Vec<usize>,
    next_part: usize,
    due_ns: i64,
}

impl SnapshotCycle {
    pub fn new(channel: usize, interval_ns: i64, now_ns: i64) -> Self {
        Self { channel, interval_ns, books: Vec::new(), next_part: 0, due_ns: now_ns }
    }

    pub fn start_over(&mut self) {
        self.next_part = 0;
    }

    /// Sends the parts that are due, but no more than one round after a long stall.
    pub fn advance(&mut self, market: &mut Market) {
        self.due_ns = self.due_ns.max(market.now_ns() - self.interval_ns);
        while self.due_ns <= market.now_ns() {
            let messages = self.next_messages(market);
            market.channels[self.channel].send_snapshot(&messages, &mut market.link);
            self.due_ns += (self.interval_ns / (self.books.len() as i64 + 2)).max(1);
        }
    }

    fn next_messages(&mut self, market: &mut Market) -> Vec<Message> {
        self.next_part += 1;
        if self.next_part == 1 {
            self.books = market.books_on(self.channel);
            return vec![Message::index_definition(), Message::index_info(market.index_price)];
        }
        if let Some(&book) = self.books.get(self.next_part - 2) {
            return instrument_snapshot(market, book);
        }
        self.start_over();
        market.link.stats.snapshot_cycles += 1;
        let active =
            self.books.iter().filter(|&&book| market.books[book].listing.status != status::DELIVERED);
        vec![Message::end_of_cycle(active.count())]
    }
}

fn instrument_snapshot(market: &mut Market, book: usize) -> Vec<Message> {
    let book = &market.books[book];
    let (id, channel) = (book.listing.id, &market.channels[book.listing.channel]);
    let [header, trailer] = Message::snapshot_ends(id, channel.transact_ns, channel.next_seq_num - 1);
    let mut orders = book.all_orders();
    // Real snapshots are not always in priority order.
    if market.link.with_probability(0.25) {
        market.link.rng.shuffle(&mut orders);
    }
    let mut messages = vec![
        header,
        Message::definition(&book.listing),
        Message::instrument_info(book),
        Message::instrument_ref(book, market.index_price),
    ];
    messages.extend(orders.iter().map(|order| {
        let mut put = Message::put(id, order);
        put.set_transaction(order.rested_ns, false, false);
        put
    }));
    messages.push(trailer);
    messages
}
