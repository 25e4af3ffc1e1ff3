//! One line an event, for people. It shortens; JSON never does.

use std::fmt::{self, Display, Formatter};

use jiff::Timestamp;

use super::human::printable;
use super::{Content, Event, Value};
use crate::market::{Body, Level};

const LEVELS_SHOWN: usize = 3;

impl Display for Event<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let time =
            self.record().and_then(|record| Timestamp::from_nanosecond(record.publish_ns().into()).ok());
        match time {
            Some(time) => write!(out, "{}", time.strftime("%H:%M:%S%.6f"))?,
            None => write!(out, "{:15}", "")?,
        }
        let symbol = printable(self.instrument.map_or("", |instrument| instrument.symbol()));
        write!(out, " {symbol:<14} {:<7}", self.name())?;
        let body = if let Content::Record(record) = self.content { record.body() } else { Body::Unknown };
        match body {
            Body::Bbo(bbo) => write!(out, " {} | {}", side(bbo.bid.as_slice()), side(bbo.ask.as_slice())),
            Body::Trade(trade) => {
                write!(out, " {} {}", trade.aggressor, side(&[Level { price: trade.price, qty: trade.qty }]))
            }
            _ => self.write_fields(out),
        }
    }
}

impl Event<'_> {
    /// `name=value`, leaving out whatever is absent, empty or false.
    fn write_fields(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let mut outcome = Ok(());
        self.own_fields(|name, value| {
            outcome = outcome.and(match value {
                Value::Null | Value::Bool(false) | Value::Levels([]) | Value::Text("") => Ok(()),
                Value::Integer(0) if name == "missed" => Ok(()),
                Value::Bool(true) => write!(out, " {name}"),
                Value::Integer(value) => write!(out, " {name}={value}"),
                Value::Decimal(value) => write!(out, " {name}={}", value.trimmed()),
                Value::Float(value) => write!(out, " {name}={value}"),
                Value::Text(value) => write!(out, " {name}={}", printable(value)),
                Value::Levels(levels) => write!(out, " {name}=[{}]", side(levels)),
                Value::Legs(of) => {
                    of.legs().try_for_each(|leg| write!(out, " leg={:+}x{}", leg.ratio, leg.venue_id))
                }
                Value::TickBands(of) => of.tick_bands().try_for_each(|band| {
                    write!(out, " tick_from_{}={}", band.from_price.trimmed(), band.tick_size.trimmed())
                }),
            });
        });
        outcome
    }
}

fn side(levels: &[Level]) -> impl Display {
    fmt::from_fn(move |out| {
        for (index, level) in levels.iter().take(LEVELS_SHOWN).enumerate() {
            let separator = if index == 0 { "" } else { ", " };
            write!(out, "{separator}{} @ {}", level.qty.trimmed(), level.price.trimmed())?;
        }
        match levels.len() {
            0 => out.write_str("-"),
            1..=LEVELS_SHOWN => Ok(()),
            count => write!(out, ", and {} more", count - LEVELS_SHOWN),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::emit::{Definition, Origin};
    use crate::market::{Reason, State};

    #[test]
    fn lines_are_short_and_cannot_drive_the_terminal() {
        let instrument = Definition { symbol: "A\u{1b}[2J", ..Definition::default() }.build();
        let origin = Origin { price_exponent: -4, ..Origin::default() };
        let lines =
            [origin.bbo(1, (15_000, 2), (0, 0)), origin.status(State::Stale, Reason::Gap, 0)].map(|record| {
                Event { seq: 1, instrument: Some(&instrument), content: Content::Record(&record) }.to_string()
            });
        assert_eq!(lines[0], "00:00:00.000000 A\\u{1b}[2J     bbo     2 @ 1.5 | -");
        assert!(lines[1].ends_with("status  state=stale reason=gap"), "{}", lines[1]);
    }
}
