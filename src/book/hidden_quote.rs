//! The quote that an outage hid. Venues do not repeat it, so the one before would be live and wrong.

use super::levels::LevelBook;
use crate::market::emit::Origin;
use crate::market::{Bbo, Record, Side};

/// The book's best levels as a quote, if the quote that readers are `shown` is older than the book and differs.
/// `origin` has the book's exponents.
pub fn hidden_quote(shown: &Bbo, book: &LevelBook, update_id: i64, origin: &Origin) -> Option<Record> {
    let [bid, ask] = [Side::Buy, Side::Sell].map(|side| book.best(side).unwrap_or_default());
    let record = origin.bbo(update_id, bid, ask);
    let best = record.bbo();
    (shown.update_id < update_id && (shown.bid, shown.ask) != (best.bid, best.ask)).then_some(record)
}
