//! What a value stands for: the standard's decimals, dates and times.

use jiff::Timestamp;

use super::value::Value;
use crate::sbe::schema::{Kind, Primitive};

pub const SECONDS_PER_DAY: i128 = 86_400;
/// Attoseconds. Any finer unit is taken for a mistake.
const MAX_UNIT: i128 = 18;

pub enum Semantic {
    Decimal { mantissa: i128, exponent: i128 },
    Timestamp(Time),
    TimeOfDay(Time),
    Date { days: i128 },
    MonthYear { year: Option<i128>, month: Option<i128>, day: Option<i128>, week: Option<i128> },
}

pub struct Time {
    pub ticks: i128,
    /// A tick is 10^-unit seconds.
    pub unit: i128,
    pub zone: Zone,
}

#[derive(Clone, Copy)]
pub enum Zone {
    Utc,
    /// The time is local. The sign is the hours'.
    Offset {
        hours: i128,
        minutes: i128,
    },
    /// The type has a zone, and the value has none.
    Missing,
}

impl Semantic {
    /// Told by the `semanticType`, or else by the standard's member names.
    pub fn of(value: Value) -> Option<Self> {
        let is = |name: &str| {
            value.field.about.semantic_type.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(name))
        };
        // By name only where the name leaves no doubt, as in `utcTimestampUs`.
        let is_named_timestamp =
            || value.field.encoding.about.name.to_ascii_lowercase().contains("timestamp");
        if is("UTCTimeOnly") || is("TZTimeOnly") {
            Time::of(value, Some(9)).map(Self::TimeOfDay)
        } else if is("UTCTimestamp") || is("TZTimestamp") {
            Time::of(value, Some(9)).map(Self::Timestamp)
        } else if is("UTCDateOnly") || is("LocalMktDate") {
            // No date has 19,000,000 days, so that is YYYYMMDD, and is left alone by being out of range.
            Some(Self::Date { days: quantity(value)? })
        } else if is("MonthYear") || ["year", "month", "week"].iter().all(|n| value.member(n).is_some()) {
            let part = |name| value.member(name).filter(|part| !part.holds_null()).and_then(quantity);
            let (year, month) = (value.member("year").map(|_| part("year"))?, part("month"));
            Some(Self::MonthYear { year, month, day: part("day"), week: part("week") })
        } else if let (Some(mantissa), 2) = (value.member("mantissa"), value.members().count()) {
            let exponent =
                value.member("exponent").filter(|exponent| value.is_null() || !exponent.holds_null())?;
            Some(Self::Decimal { mantissa: quantity(mantissa)?, exponent: quantity(exponent)? })
        } else {
            is_named_timestamp().then(|| Time::of(value, None))?.map(Self::Timestamp)
        }
    }

    /// As people write it. `None` if the value is out of its range, and is better shown as it was sent.
    pub fn readable(&self) -> Option<String> {
        match *self {
            Self::Decimal { mantissa, exponent } => decimal(mantissa, exponent),
            Self::Timestamp(ref time) => {
                let (seconds, rest) = time.split()?;
                Some(format!("{}{rest}", utc(seconds)?.strftime("%Y-%m-%dT%H:%M:%S")))
            }
            Self::TimeOfDay(ref time) => {
                let (seconds, rest) = time.split().filter(|(s, _)| (0..SECONDS_PER_DAY).contains(s))?;
                Some(format!("{}{rest}", utc(seconds)?.strftime("%H:%M:%S")))
            }
            Self::Date { days } => Some(utc(days * SECONDS_PER_DAY)?.strftime("%Y-%m-%d").to_string()),
            Self::MonthYear { year, month, day, week } => {
                let month = month.filter(|month| (1..=12).contains(month))?;
                // CME writes 0 as well as null for a part that does not apply.
                let day = day.filter(|&day| day != 0).map_or(String::new(), |day| format!("-{day:02}"));
                let week = week.filter(|&week| week != 0).map_or(String::new(), |week| format!("-w{week}"));
                Some(format!("{:04}-{month:02}{day}{week}", year?))
            }
        }
    }
}

impl Time {
    /// Ticks in a second, if the unit is a sensible one.
    pub fn per_second(&self) -> Option<i128> {
        (0..=MAX_UNIT).contains(&self.unit).then(|| 10_i128.pow(self.unit as u32))
    }

    fn of(value: Value, default_unit: Option<i128>) -> Option<Self> {
        let about = &value.field.about;
        let unit = match (value.member("unit"), &about.time_unit) {
            (Some(unit), _) => unit.integer()?,
            (None, Some(stated)) => unit_named(stated)?,
            (None, None) => unit_named(&value.field.encoding.about.name).or(default_unit)?,
        };
        let part = |name| value.member(name).map(|part| part.integer().filter(|_| !part.holds_null()));
        let zone = match (part("timezoneHour"), part("timezoneMinute")) {
            (None, None) => Zone::Utc,
            (Some(Some(hours)), None) => Zone::Offset { hours, minutes: 0 },
            (Some(Some(hours)), Some(Some(minutes))) => Zone::Offset { hours, minutes },
            _ => Zone::Missing,
        };
        Some(Self { ticks: quantity(value.member("time").unwrap_or(value))?, unit, zone })
    }

    /// The whole seconds, and the text that follows them: the fraction and the zone.
    fn split(&self) -> Option<(i128, String)> {
        let per_second = self.per_second()?;
        let fraction = match self.unit as usize {
            0 => String::new(),
            digits => format!(".{:0digits$}", self.ticks.rem_euclid(per_second)),
        };
        let rest = match self.zone {
            Zone::Utc => format!("{fraction}Z"),
            Zone::Offset { hours, minutes } => format!("{fraction}{hours:+03}:{minutes:02}"),
            Zone::Missing => return None,
        };
        Some((self.ticks.div_euclid(per_second), rest))
    }
}

/// The value of a plain integer, as opposed to a character, an enum or a set.
pub fn quantity(value: Value) -> Option<i128> {
    matches!(value.kind(), Kind::Simple(simple) if simple.primitive != Primitive::Char)
        .then(|| value.integer())?
}

fn unit_named(name: &str) -> Option<i128> {
    let lower = name.to_ascii_lowercase();
    let units = [("nano", "Ns", 9), ("micro", "Us", 6), ("milli", "Ms", 3), ("second", "Sec", 0)];
    let is_named = |word: &str, short: &str| {
        lower.contains(word) || name.ends_with(short) || name.eq_ignore_ascii_case(short)
    };
    units.into_iter().find(|(word, short, _)| is_named(word, short)).map(|(.., unit)| unit)
}

fn utc(seconds: i128) -> Option<Timestamp> {
    Timestamp::from_second(seconds.try_into().ok()?).ok()
}

/// Every digit that was sent is kept, trailing zeros too.
fn decimal(mantissa: i128, exponent: i128) -> Option<String> {
    let places = usize::from(i8::try_from(exponent).ok()?.unsigned_abs());
    if exponent >= 0 {
        return Some(format!("{mantissa}{}", "0".repeat(if mantissa == 0 { 0 } else { places })));
    }
    let digits = format!("{:0width$}", mantissa.unsigned_abs(), width = places + 1);
    let (whole, fraction) = digits.split_at(digits.len() - places);
    Some(format!("{}{whole}.{fraction}", if mantissa < 0 { "-" } else { "" }))
}
