//! Things that can be made to happen to an exchange.

use anyhow::ensure;

use super::book::{Order, Side};
use super::exchange::Exchange;
use super::gateway::GatewayFault;
use super::listing::{Listing, status};
use super::market::Transaction;
use super::options::Faults;
use super::outcome::CancelCause;
use super::wire::Message;

/// Above every other id.
const FIRST_RELISTED_ID: i64 = 1 << 40;

/// One fault. A `usize` first is a channel's index, and a `String` is an instrument's name.
#[derive(Clone, Debug)]
pub enum Fault {
    /// Replaces the lasting network faults.
    Set(Faults),
    /// Numbers start at 1 again, the cache is gone, and some orders vanish unannounced.
    Restart(usize),
    /// Neither side sends this many of the next messages. They can still be retransmitted.
    Lose(usize, usize),
    /// Empties the retransmit cache.
    Evict(usize),
    /// Turns the snapshot feeds on or off.
    Snapshots(bool),
    /// Turns the retransmit gateway on or off.
    Retransmits(bool),
    /// Gives an instrument one of the codes in [`status`](super::status).
    Status(String, i8),
    /// Halves an instrument's tick size, or puts it back.
    ChangeTick(String),
    /// Lowers the quantity exponent by one. Resting orders are rescaled and not published again.
    Rescale(String),
    /// Lists a new instrument on an existing channel.
    List(Listing),
    /// Delivers an instrument unless that has been done, and takes it out of the snapshot cycle.
    Remove(String),
    /// Delivers an instrument unless that has been done, and lists its name again under a new id.
    Relist(String),
    /// One order buys every ask, in a transaction that spans packets. The book is then filled again.
    Sweep(String),
    /// A message from a later schema.
    UnknownTemplate(usize),
    /// A new order whose Put is too short for its template, on both sides and in the cache.
    Truncate(String),
    /// A fault at the order gateway.
    Gateway(GatewayFault),
}

impl Exchange {
    /// Makes it happen now. Fails for an unknown channel or instrument.
    pub fn inject(&mut self, fault: Fault) -> anyhow::Result<()> {
        if let Fault::Restart(channel)
        | Fault::Lose(channel, _)
        | Fault::Evict(channel)
        | Fault::UnknownTemplate(channel)
        | Fault::List(Listing { channel, .. }) = fault
        {
            ensure!(channel < self.channels(), "there is no channel {channel}");
        }
        match fault {
            Fault::Set(faults) => self.market.link.faults = faults,
            Fault::Restart(channel) => {
                self.market.restart(channel);
                self.cycles[channel].start_over();
            }
            Fault::Lose(channel, messages) => self.market.channels[channel].messages_to_lose = messages,
            Fault::Evict(channel) => self.market.channels[channel].cache.clear(),
            Fault::Snapshots(is_on) => self.sends_snapshots = is_on,
            Fault::Retransmits(is_on) => self.retransmit_gateway.is_on = is_on,
            Fault::Status(name, status) => self.market.set_status(self.book_named(&name)?, status),
            Fault::ChangeTick(name) => self.market.change_tick(self.book_named(&name)?),
            Fault::Rescale(name) => self.rescale(self.book_named(&name)?)?,
            Fault::List(listing) => {
                let is_new =
                    self.market.book_with_id(listing.id).is_none() && self.book_named(&listing.name).is_err();
                ensure!(is_new, "{} or its id is already listed", listing.name);
                self.list(listing);
            }
            Fault::Remove(name) => {
                let book = self.deliver(&name)?;
                self.market.remove_from_cycle(book);
            }
            Fault::Relist(name) => {
                let book = self.deliver(&name)?;
                let id = FIRST_RELISTED_ID + self.market.books.len() as i64;
                self.list(Listing { id, status: status::OPEN, ..self.market.books[book].listing.clone() });
            }
            Fault::Sweep(name) => {
                self.take(&name, Side::Buy, i64::MAX)?;
                let book = self.book_named(&name)?;
                self.flow.fill_book(&mut self.market, book);
            }
            Fault::UnknownTemplate(channel) => self.market.publish(channel, vec![(Message::unknown(), None)]),
            Fault::Gateway(fault) => self.gateway.inject(&mut self.market, fault),
            Fault::Truncate(name) => self.truncate(self.book_named(&name)?),
        }
        self.flush();
        Ok(())
    }

    fn list(&mut self, listing: Listing) {
        let book = self.market.list(listing);
        self.flow.fill_book(&mut self.market, book);
    }

    fn deliver(&mut self, name: &str) -> anyhow::Result<usize> {
        let book = self.book_named(name)?;
        if self.market.books[book].listing.status != status::DELIVERED {
            self.market.set_status(book, status::DELIVERED);
        }
        Ok(book)
    }

    fn rescale(&mut self, index: usize) -> anyhow::Result<()> {
        let listing = &self.market.books[index].listing;
        ensure!(listing.quantity_exponent > -9, "{} cannot be rescaled any further", listing.name);
        self.market.cancel_where(index, CancelCause::Rescaled, |order| order.is_client_order);
        self.flush();
        let book = &mut self.market.books[index];
        book.listing.quantity_exponent -= 1;
        book.listing.min_quantity *= 10;
        for order @ Order { quantity, filled, visible, show, .. } in book.all_orders() {
            let show = show.map(|show| show * 10);
            book.put(Order {
                quantity: quantity * 10,
                filled: filled * 10,
                visible: visible * 10,
                show,
                ..order
            });
        }
        self.market.redefine(index);
        Ok(())
    }

    fn truncate(&mut self, book: usize) {
        let Some(mut order) = self.flow.passive_order(&mut self.market, book, Side::Sell) else { return };
        let mut transaction = Transaction::on(book);
        self.market.rest(&mut transaction, &mut order);
        transaction.messages[0].0 = Message::short_put(self.market.books[book].listing.id, &order);
        self.market.commit(transaction);
    }
}
