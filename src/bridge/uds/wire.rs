//! The messages: a u8 type, a little-endian u16 length, and a payload that ends with the symbol.

use std::ops::Range;

use crate::market::{Bbo, Body, Decimal, InstrumentId, Level, Trade};

const BEST_BID_ASK: u8 = 0x01;
const TRADE: u8 = 0x02;
const DEPTH_DIFF: u8 = 0x03;
const DEPTH_SNAPSHOT: u8 = 0x04;
const MARK: u8 = 0x05;
const REFERENCE: u8 = 0x06;
const INDEX_PRICE: u8 = 0x07;
const HEARTBEAT: u8 = 0xFF;

const FIRST: u8 = 1;
const LAST: u8 = 2;
const TOP_ONLY: u8 = 4;
const VOID: u8 = 8;

const ENVELOPE_BYTES: usize = 3;
const LEVELS_PER_MESSAGE: usize = 1000;
/// No message is longer: this leaves room for the levels, the fixed fields and a symbol of 128 bytes.
pub const MAX_MESSAGE_BYTES: usize = 16 * 1024;

/// What a message is about.
#[derive(Clone, Copy, Debug)]
pub struct EventHeader<'a> {
    pub id: InstrumentId,
    pub symbol: &'a str,
    pub event_ns: i64,
}

/// What some levels mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DepthForm {
    /// Changes to the book.
    Diff,
    /// The whole book.
    Snapshot,
    /// The venue's own top 20 levels.
    Top20,
    /// There is no book, and the last quote no longer holds.
    Void,
}

/// Whole messages, back to back.
#[derive(Debug, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    /// Where the diffs and snapshots of each book lie.
    book_events: Vec<(InstrumentId, Range<usize>)>,
}

impl Batch {
    pub fn heartbeat(&mut self) {
        self.message(HEARTBEAT, "", |_| {});
    }

    pub fn quote(&mut self, header: EventHeader<'_>, quote: &Bbo) {
        self.message(BEST_BID_ASK, header.symbol, |out| {
            put_integers(out, [microseconds(header.event_ns), quote.update_id]);
            for side in [quote.bid, quote.ask] {
                out.extend(side.map_or([0; _], level_bytes));
            }
        });
    }

    pub fn trade(&mut self, header: EventHeader<'_>, trade: &Trade) {
        self.message(TRADE, header.symbol, |out| {
            put_integers(out, [microseconds(header.event_ns), trade.trade_id]);
            out.extend(level_bytes(Level { price: trade.price, qty: trade.qty }));
            put_integers(out, [microseconds(trade.transact_ns)]);
            out.push(trade.aggressor as u8);
        });
    }

    /// A mark, a reference or an index price. Any other body adds nothing.
    pub fn value(&mut self, header: EventHeader<'_>, body: &Body) {
        let float = |price: Option<Decimal>| price.map(Decimal::to_f64);
        let (kind, fields): (u8, &[Option<f64>]) = match body {
            Body::Mark(it) => (MARK, &[it.mark_price, it.min_sell_price, it.max_buy_price].map(float)),
            Body::Reference(it) => (
                REFERENCE,
                &[
                    it.current_funding,
                    it.funding_8h,
                    float(it.estimated_delivery_price),
                    float(it.delivery_price),
                    float(it.settlement_price),
                    it.open_interest,
                ],
            ),
            Body::IndexPrice(it) => (INDEX_PRICE, &[float(it.price)]),
            _ => return,
        };
        self.message(kind, header.symbol, |out| {
            put_integers(out, [microseconds(header.event_ns)]);
            out.extend(fields.iter().flat_map(|field| field.unwrap_or(f64::NAN).to_le_bytes()));
        });
    }

    /// One event, in as many messages as it takes.
    pub fn depth(
        &mut self,
        header: EventHeader<'_>,
        form: DepthForm,
        update_id: i64,
        mut bids: impl ExactSizeIterator<Item = Level>,
        mut asks: impl ExactSizeIterator<Item = Level>,
    ) {
        let (kind, form_flags) = match form {
            DepthForm::Diff => (DEPTH_DIFF, 0),
            DepthForm::Snapshot => (DEPTH_SNAPSHOT, 0),
            DepthForm::Top20 => (DEPTH_SNAPSHOT, TOP_ONLY),
            DepthForm::Void => (DEPTH_SNAPSHOT, VOID),
        };
        let start = self.bytes.len();
        let parts = (bids.len() + asks.len()).div_ceil(LEVELS_PER_MESSAGE).max(1);
        for part in 1..=parts {
            let bid_count = bids.len().min(LEVELS_PER_MESSAGE);
            let ask_count = asks.len().min(LEVELS_PER_MESSAGE - bid_count);
            let place = if part == 1 { FIRST } else { 0 } | if part == parts { LAST } else { 0 };
            self.message(kind, header.symbol, |out| {
                put_integers(out, [microseconds(header.event_ns), update_id]);
                out.push(form_flags | place);
                out.extend([bid_count, ask_count].map(|count| (count as u16).to_le_bytes()).as_flattened());
                let levels = bids.by_ref().take(bid_count).chain(asks.by_ref().take(ask_count));
                levels.for_each(|level| out.extend(level_bytes(level)));
            });
        }
        if matches!(form, DepthForm::Diff | DepthForm::Snapshot) {
            self.book_events.push((header.id, start..self.bytes.len()));
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The messages, in runs, without the books of the instruments from `first_left_out` up.
    pub fn without_books_from(&self, first_left_out: InstrumentId) -> impl Iterator<Item = &[u8]> {
        let gaps = self.book_events.iter().filter(move |(id, _)| *id >= first_left_out);
        let gaps = gaps.map(|(_, gap)| (gap.start, gap.end)).chain([(self.bytes.len(), 0)]);
        gaps.scan(0, |from, (start, end)| Some(&self.bytes[std::mem::replace(from, end)..start]))
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.book_events.clear();
    }

    fn message(&mut self, kind: u8, symbol: &str, put_fields: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        self.bytes.extend([kind, 0, 0]);
        put_fields(&mut self.bytes);
        self.bytes.extend(symbol.as_bytes());
        let message = &mut self.bytes[start..];
        assert!(message.len() <= MAX_MESSAGE_BYTES);
        let payload_bytes = (message.len() - ENVELOPE_BYTES) as u16;
        message[1..ENVELOPE_BYTES].copy_from_slice(&payload_bytes.to_le_bytes());
    }
}

/// The length of as many of these whole messages as fit in [`MAX_MESSAGE_BYTES`].
pub fn whole_messages_bytes(messages: &[u8]) -> usize {
    if messages.len() <= MAX_MESSAGE_BYTES {
        return messages.len();
    }
    let mut end = 0;
    loop {
        let payload_bytes = u16::from_le_bytes([messages[end + 1], messages[end + 2]]);
        match end + ENVELOPE_BYTES + usize::from(payload_bytes) {
            next if next > MAX_MESSAGE_BYTES => return end,
            next => end = next,
        }
    }
}

fn microseconds(nanoseconds: i64) -> i64 {
    nanoseconds.div_euclid(1000)
}

fn put_integers<const N: usize>(out: &mut Vec<u8>, values: [i64; N]) {
    out.extend(values.map(i64::to_le_bytes).as_flattened());
}

fn level_bytes(level: Level) -> [u8; 16] {
    let [price, qty] = [level.price, level.qty].map(|value| u128::from(value.to_f64().to_bits()));
    (price | qty << 64).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn depth(batch: &mut Batch, id: u32, form: DepthForm, levels: usize) {
        let header = EventHeader { id: InstrumentId(id), symbol: &"x".repeat(128), event_ns: 0 };
        let side = || std::iter::repeat_n(Level::from_raw((1, 1), 0, 0), levels);
        batch.depth(header, form, 1, side(), side());
    }

    #[test]
    fn a_write_never_ends_inside_a_message() {
        let mut batch = Batch::default();
        depth(&mut batch, 0, DepthForm::Snapshot, 1000);
        assert_eq!(whole_messages_bytes(batch.bytes()), batch.bytes().len() / 2);
        batch.clear();
        (0..6000).for_each(|_| batch.heartbeat());
        assert_eq!(whole_messages_bytes(batch.bytes()), MAX_MESSAGE_BYTES / 3 * 3);
    }

    #[test]
    fn only_the_books_that_a_new_client_lacks_are_left_out() {
        let (mut all, mut kept) = (Batch::default(), Batch::default());
        for (id, form, is_kept) in [
            (2, DepthForm::Diff, false),
            (1, DepthForm::Diff, true),
            (2, DepthForm::Top20, true),
            (3, DepthForm::Snapshot, false),
            (3, DepthForm::Void, true),
        ] {
            depth(&mut all, id, form, 600);
            if is_kept {
                depth(&mut kept, id, form, 600);
            }
        }
        assert_eq!(Vec::from_iter(all.without_books_from(InstrumentId(2))).concat(), kept.bytes());
    }
}
