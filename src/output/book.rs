//! The top of one book, as `spinfeed book` prints it.

use std::io::{self, Write};

use super::human::printable;
use super::{COMPLETE_TO_FIELDS, JsonLine, Value};
use crate::market::{Decimal, Instrument, Level, State};

/// A copy of some levels of a book. Its pairs are bids, then asks.
#[derive(Clone, Debug)]
pub struct BookReport {
    instrument: Instrument,
    state: State,
    update_id: Option<i64>,
    levels: [Vec<Level>; 2],
    complete_to: [Option<Decimal>; 2],
    orders: Option<[Vec<OrderRow>; 2]>,
}

/// One resting order in a [`BookReport`].
#[derive(Clone, Copy, Debug)]
pub struct OrderRow {
    /// The venue's order id.
    pub order_id: i64,
    /// The order's price.
    pub price: Decimal,
    /// The visible quantity.
    pub qty: Decimal,
}

impl BookReport {
    /// A live book's levels, and perhaps the orders that make them up.
    pub fn live(
        instrument: Instrument,
        update_id: i64,
        levels: [Vec<Level>; 2],
        complete_to: [Option<Decimal>; 2],
        orders: Option<[Vec<OrderRow>; 2]>,
    ) -> Self {
        Self { instrument, state: State::Live, update_id: Some(update_id), levels, complete_to, orders }
    }

    /// A book that cannot be trusted: its state, and no levels.
    pub fn without_levels(instrument: Instrument, state: State, with_orders: bool) -> Self {
        let orders = with_orders.then(Default::default);
        Self {
            instrument,
            state,
            update_id: None,
            levels: Default::default(),
            complete_to: [None; 2],
            orders,
        }
    }

    /// Writes one line of JSON.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        let mut line = JsonLine::new(out);
        line.field("venue", &self.instrument.venue().as_str());
        line.field("symbol", &self.instrument.symbol());
        line.field("state", &self.state.as_str());
        line.field("update_id", &self.update_id);
        for (name, levels) in ["bids", "asks"].into_iter().zip(&self.levels) {
            line.field(name, &Value::Levels(levels));
        }
        for (name, price) in COMPLETE_TO_FIELDS.into_iter().zip(self.complete_to) {
            line.field(name, &Value::from(price));
        }
        for (name, orders) in ["bid_orders", "ask_orders"].into_iter().zip(self.orders.iter().flatten()) {
            let triple =
                |order: &OrderRow| [order.price.into(), order.qty.into(), Value::Integer(order.order_id)];
            line.field(name, &Vec::from_iter(orders.iter().map(triple)));
        }
        line.finish()
    }

    /// Writes the two sides next to each other.
    pub fn write_text(&self, mut out: impl Write) -> io::Result<()> {
        let (symbol, venue) = (printable(self.instrument.symbol()), self.instrument.venue());
        writeln!(out, "{symbol} on {venue}: {}, update {}", self.state, self.update_id.unwrap_or_default())?;
        let levels =
            |side: &Vec<Level>| side.iter().map(|level| self.cells(level.price, level.qty, None)).collect();
        write_columns(&mut out, &["qty"], self.levels.each_ref().map(levels))?;
        for (words, price) in
            ["bids are complete down to", "asks are complete up to"].into_iter().zip(self.complete_to)
        {
            if let Some(price) = price {
                writeln!(out, "{words} {}", aligned(price, self.instrument.tick_size()))?;
            }
        }
        let Some(orders) = &self.orders else { return Ok(()) };
        let cells = |order: &OrderRow| self.cells(order.price, order.qty, Some(order.order_id));
        writeln!(out)?;
        write_columns(
            &mut out,
            &["qty", "order"],
            orders.each_ref().map(|side| side.iter().map(cells).collect()),
        )
    }

    fn cells(&self, price: Decimal, qty: Decimal, order_id: Option<i64>) -> Vec<String> {
        let cells = [aligned(price, self.instrument.tick_size()), aligned(qty, self.instrument.step_size())];
        cells.into_iter().chain(order_id.map(|id| id.to_string())).collect()
    }
}

/// Each row of a side is its price and then one cell a title. The bids are mirrored, so that the prices meet.
fn write_columns(mut out: impl Write, titles: &[&str], mut sides: [Vec<Vec<String>>; 2]) -> io::Result<()> {
    for (side, price_title) in sides.iter_mut().zip(["bid", "ask"]) {
        side.insert(0, [price_title].iter().chain(titles).map(|&title| title.into()).collect());
    }
    let cells = sides.iter().flatten();
    let width = |column: usize| cells.clone().map(|row| row[column].len() + 2).max().unwrap_or_default();
    let widths = Vec::from_iter((0..=titles.len()).map(width));
    for row in 0..sides[0].len().max(sides[1].len()) {
        let cell = |side: usize, column: usize| {
            format!("{:>1$}", sides[side].get(row).map_or("", |cells| &cells[column]), widths[column])
        };
        let bids = String::from_iter((0..widths.len()).rev().map(|column| cell(0, column)));
        let asks = String::from_iter((0..widths.len()).map(|column| cell(1, column)));
        writeln!(out, "{bids}  |{}", asks.trim_end())?;
    }
    Ok(())
}

/// With as many decimals as `step` has, so that a column lines up, or with more if the value needs them.
fn aligned(value: Decimal, step: Decimal) -> String {
    let exponent = step.trimmed().exponent.min(0);
    value
        .mantissa_at(exponent)
        .map_or(value.trimmed(), |mantissa| Decimal::new(mantissa, exponent))
        .to_string()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::emit::Definition;

    #[test]
    fn columns_line_up_and_no_digit_is_dropped() {
        let instrument =
            Definition { symbol: "X", price_exponent: -4, tick_size: 100, step_size: 1, ..<_>::default() }
                .build();
        let level = |price, qty| Level::from_raw((price, qty), -4, 0);
        let mut report = BookReport::without_levels(instrument, State::Live, false);
        report.levels = [vec![level(15_000, 2), level(14_995, 300)], vec![level(15_100, 1)]];
        let mut text = Vec::new();
        report.write_text(&mut text).unwrap();
        let wanted = ["  qty     bid  |     ask  qty", "    2    1.50  |    1.51    1", "  300  1.4995  |"];
        assert_eq!(Vec::from_iter(str::from_utf8(&text).unwrap().lines().skip(1)), wanted);
    }
}
