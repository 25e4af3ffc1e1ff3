//! One JSON object a line. Decimals are strings, so that no parser can round them.

use std::io::{self, Write};

use serde::{Serialize, Serializer};

use super::{Event, Value};
use crate::market::Decimal;

/// An object being written. The first error is kept for [`finish`](Self::finish).
pub struct JsonLine<W> {
    out: W,
    outcome: io::Result<()>,
    separator: &'static [u8],
}

impl<W: Write> JsonLine<W> {
    /// Starts an object, which must get at least one field.
    pub fn new(out: W) -> Self {
        Self { out, outcome: Ok(()), separator: b"{\"" }
    }

    /// Adds a field whose name needs no escaping.
    pub fn field(&mut self, name: &'static str, value: &impl Serialize) {
        if self.outcome.is_ok() {
            self.outcome = self.write_field(name, value);
        }
    }

    /// Ends the object and the line.
    pub fn finish(mut self) -> io::Result<()> {
        self.outcome?;
        self.out.write_all(b"}\n")
    }

    fn write_field(&mut self, name: &str, value: &impl Serialize) -> io::Result<()> {
        for part in [std::mem::replace(&mut self.separator, b",\""), name.as_bytes(), b"\":"] {
            self.out.write_all(part)?;
        }
        Ok(serde_json::to_writer(&mut self.out, value)?)
    }
}

impl Event<'_> {
    /// Writes the event as one line of JSON.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        let mut line = JsonLine::new(out);
        self.fields(|name, value| line.field(name, &value));
        line.finish()
    }
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let pair = |first: Decimal, second: Decimal| [first, second].map(Value::Decimal);
        match *self {
            Self::Null => out.serialize_none(),
            Self::Bool(value) => out.serialize_bool(value),
            Self::Integer(value) => out.serialize_i64(value),
            Self::Decimal(value) => out.collect_str(&value),
            Self::Float(value) => out.serialize_f64(value),
            Self::Text(value) => out.serialize_str(value),
            Self::Levels(levels) => out.collect_seq(levels.iter().map(|level| pair(level.price, level.qty))),
            Self::Legs(of) => out.collect_seq(of.legs().map(|leg| [leg.venue_id, leg.ratio])),
            Self::TickBands(of) => {
                out.collect_seq(of.tick_bands().map(|band| pair(band.from_price, band.tick_size)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::market::Venue;
    use crate::market::emit::{Definition, Origin};
    use crate::output::Content;

    #[test]
    fn values_are_exact_an_empty_side_is_null_and_symbols_are_escaped() {
        let symbol = "币\"安\\\n";
        let instrument = Definition { symbol, venue: Venue::Binance, ..Definition::default() }.build();
        let origin =
            Origin { price_exponent: -8, qty_exponent: -1, event_ns: 5, recv_ns: 6, ..<_>::default() };
        let record = origin.bbo(i64::MAX, (-9_007_199_254_740_993, 15), (0, 0));
        let mut line = Vec::new();
        let event = Event { seq: 3, instrument: Some(&instrument), content: Content::Record(&record) };
        event.write_json(&mut line).unwrap();

        assert_eq!(line.iter().position(|&byte| byte == b'\n'), Some(line.len() - 1));
        let wanted = json!({
            "type": "bbo", "seq": 3, "venue": "binance", "symbol": symbol, "event_ns": 5, "recv_ns": 6,
            "publish_ns": 0, "update_id": i64::MAX,
            "bid_price": "-90071992.54740993", "bid_qty": "1.5", "ask_price": null, "ask_qty": null,
        });
        assert_eq!(serde_json::from_slice::<serde_json::Value>(&line).unwrap(), wanted);
    }
}
