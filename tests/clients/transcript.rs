//! All that the Rust client shows, as lines. The programs in `probes/` print the same of theirs.

use std::fmt::Display;
use std::path::Path;
use std::time::Duration;

use spinfeed::client::{Client, End, Options, Poll, Start};
use spinfeed::market::{Body, Decimal, Instrument, InstrumentId, Kind, Level, Record};

/// Separates the values with spaces.
macro_rules! words {
    ($($value:expr),* $(,)?) => { [$($value.to_string()),*].join(" ") };
}

pub struct Transcript {
    pub feed: Client,
    pub lines: Vec<String>,
}

impl Transcript {
    pub fn attach(socket: &Path, stall_after: Duration, mut lines: Vec<String>) -> Self {
        let options = Options::new().start(Start::Oldest).books(true).wait(crate::support::PATIENCE);
        let feed = options.stall_after(stall_after).attach(socket).unwrap();
        lines.push(words!("attached", feed.epoch(), feed.ring_slots()));
        Self { feed, lines }
    }

    /// Reads until the ring is empty, and says what the last poll found.
    pub fn drain(&mut self) -> Poll {
        loop {
            match self.feed.poll() {
                // A kind that nobody knows is the cue to show the tables.
                Poll::Record(record) if record.kind() == Kind::Unknown => self.show_tables(),
                Poll::Record(record) => self.show_record(&record),
                Poll::Overrun { lost } => self.lines.push(words!("overrun", lost, self.feed.position())),
                Poll::Idle => return Poll::Idle,
                stalled @ Poll::Stalled { .. } => {
                    self.lines.push("stalled".into());
                    self.show_tables();
                    return stalled;
                }
                Poll::Ended(end) => {
                    self.lines.push(if end == End::Clean { "ended" } else { "crashed" }.into());
                    self.show_tables();
                    return Poll::Ended(end);
                }
            }
        }
    }

    fn show_record(&mut self, record: &Record) {
        let (kind, id, flags) = (record.kind(), record.instrument(), record.to_bytes()[9]);
        let times = words!(record.event_ns(), record.recv_ns(), record.publish_ns());
        self.lines.push(words!(record.seq(), kind as u8, flags, id.0, times, body(record.body())));
        if matches!(kind, Kind::Status | Kind::Depth) {
            self.show_book(record.instrument());
        }
    }

    fn show_book(&mut self, id: InstrumentId) {
        let book = self.feed.book(id);
        let book = book.map(|it| {
            let complete_to = prices([it.bids_complete_to(), it.asks_complete_to()]);
            words!(it.update_id(), it.event_ns(), sides(it.bids(), it.asks()), "to", complete_to)
        });
        self.lines.push(words!("book", or_none(book)));
    }

    fn show_tables(&mut self) {
        for instrument in Vec::from_iter(self.feed.instruments()) {
            let (feed, id) = (&self.feed, instrument.id());
            let status =
                feed.latest_status(id).map(|it| words!(it.state as u8, it.seq, it.value.reason as u8));
            let quote = feed.latest_quote(id).map(|it| {
                words!(it.state as u8, it.seq, it.value.update_id, level(it.value.bid), level(it.value.ask))
            });
            let top = feed.latest_top(id).map(|it| {
                let levels = sides(it.value.bids(), it.value.asks());
                words!(it.state as u8, it.seq, it.value.update_id(), it.event_ns, levels)
            });
            let values = [
                feed.latest_mark(id).map(|it| (it.state, it.seq, Body::Mark(it.value))),
                feed.latest_reference(id).map(|it| (it.state, it.seq, Body::Reference(it.value))),
                feed.latest_index_price(id).map(|it| (it.state, it.seq, Body::IndexPrice(it.value))),
            ];
            let [mark, reference, index] =
                values.map(|cell| cell.map(|(state, seq, value)| words!(state as u8, seq, body(value))));
            let found = feed.find(&instrument.symbol().to_ascii_lowercase()).unwrap().id().0;
            self.lines.push(words!("instrument", found, definition(&instrument)));
            let cells = [("status", status), ("quote", quote), ("top", top)];
            self.lines.extend(cells.map(|(name, cell)| words!(name, or_none(cell))));
            let cells = [("mark", mark), ("reference", reference), ("index", index)];
            self.lines.extend(cells.map(|(name, cell)| words!(name, or_none(cell))));
            self.show_book(id);
        }
    }
}

/// The fields, in the order of the layout.
fn body(body: Body) -> String {
    match body {
        Body::Status(it) => words!(it.state as u8, it.reason as u8, it.missed),
        Body::Bbo(it) => words!(it.update_id, level(it.bid), level(it.ask)),
        Body::Trade(it) => words!(
            words!(
                it.trade_id,
                it.price,
                it.qty,
                it.aggressor as u8,
                u8::from(it.liquidation),
                it.transact_ns
            ),
            words!(or_none(it.maker_order_id), or_none(it.taker_order_id), it.price.to_f64().to_bits()),
        ),
        Body::Depth(it) | Body::Depth20(it) => {
            let complete_to = prices([it.bids_complete_to(), it.asks_complete_to()]);
            words!(it.update_id, sides(it.bids(), it.asks()), "to", complete_to)
        }
        Body::Order(it) => {
            words!(it.order_id, it.price, it.qty, it.side as u8, it.action as u8, it.priority, it.update_id)
        }
        Body::TradeSummary(it) => words!(
            words!(it.taker_order_id, it.deepest_price, it.qty, it.aggressor as u8, u8::from(it.liquidation)),
            words!(it.trade_count, prices([it.mark_price, it.index_price])),
        ),
        Body::BlockTrade(it) => words!(
            words!(it.trade_id, it.price, it.qty, it.aggressor as u8),
            words!(u8::from(it.liquidation) + 2 * u8::from(it.delayed), it.leg_count),
            words!(prices([it.mark_price, it.index_price]), it.block_trade_id, or_none(it.block_rfq_id)),
            words!(bits(it.implied_volatility), or_none(it.executed_ns)),
        ),
        Body::IndexPrice(it) => prices([it.price]),
        Body::Mark(it) => prices([it.mark_price, it.min_sell_price, it.max_buy_price]),
        Body::Reference(it) => words!(
            words!(bits(it.current_funding), bits(it.funding_8h)),
            prices([it.estimated_delivery_price, it.delivery_price, it.settlement_price]),
            bits(it.open_interest),
        ),
        _ => "-".into(),
    }
}

fn definition(it: &Instrument) -> String {
    let flags = u8::from(it.is_inverse()) + 2 * u8::from(it.is_put()) + 4 * u8::from(it.is_truncated());
    let legs = it.legs().map(|leg| format!(" {} {}", leg.venue_id, leg.ratio));
    let bands = it.tick_bands().map(|band| format!(" {} {}", band.from_price, band.tick_size));
    words!(
        words!(it.id().0, it.venue() as u8, it.class() as u8, flags),
        words!(or_none(it.venue_id()), or_none(it.index_venue_id()), it.tick_size(), it.step_size()),
        words!(or_none(it.strike()), or_none(it.expiry_ns()), it.symbol(), it.underlying()),
        words!(it.qty_asset(), it.price_asset(), it.trading_status()),
        format!("legs{} bands{}", String::from_iter(legs), String::from_iter(bands)),
    )
}

fn sides(bids: impl Iterator<Item = Level>, asks: impl Iterator<Item = Level>) -> String {
    let text = |it| format!(" {}", level(Some(it)));
    format!("bids{} asks{}", String::from_iter(bids.map(text)), String::from_iter(asks.map(text)))
}

fn level(level: Option<Level>) -> String {
    or_none(level.map(|level| words!(level.price, level.qty)))
}

fn prices<const N: usize>(prices: [Option<Decimal>; N]) -> String {
    prices.map(or_none).join(" ")
}

fn bits(value: Option<f64>) -> String {
    or_none(value.map(f64::to_bits))
}

fn or_none(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}
