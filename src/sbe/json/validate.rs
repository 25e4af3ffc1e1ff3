//! The standard's field-value checks.

use super::path::Path;
use super::semantic::{SECONDS_PER_DAY, Semantic, Time, Zone};
use super::text::Charset;
use super::value::Value;
use crate::sbe::schema::{Kind, Number, Primitive, Simple};

const MAX_LISTED: usize = 8;

/// What is wrong with a message's values.
#[derive(Default)]
pub struct Violations {
    listed: Vec<String>,
    count: usize,
}

impl Violations {
    /// Checks the value at the end of `path`.
    pub fn check<'s>(&mut self, path: &mut Path<'s>, value: Value<'s, '_>) {
        if value.field.is_constant() || value.is_null() {
            return;
        }
        match value.kind() {
            Kind::Composite(_) => {}
            Kind::Enum(declared) if declared.values.iter().any(|v| Some(v.value) == value.integer()) => {}
            _ if value.holds_null() => return self.add(path, "it is required, but holds the null value"),
            Kind::Enum(_) => {
                let (raw, name) = (value.integer().unwrap_or_default(), &value.field.encoding.about.name);
                self.add(path, format!("{raw} is not a valid value of the enum `{name}`"));
            }
            Kind::Simple(simple) => self.check_simple(path, value, simple),
            Kind::Set(_) => {}
        }
        let semantic = Semantic::of(value);
        for mut member in value.members() {
            // The standard makes these optional, though its own example does not declare them so.
            member.is_optional |= matches!(semantic, Some(Semantic::MonthYear { .. }))
                && ["day", "week"].iter().any(|name| member.name().eq_ignore_ascii_case(name));
            path.push(member.name());
            self.check(path, member);
            path.pop();
        }
        if let Some(problem) = semantic.as_ref().and_then(problem_with) {
            self.add(path, problem);
        }
    }

    pub fn check_text(&mut self, path: &Path, bytes: &[u8], label: Option<&str>) {
        let charset = Charset::named(label);
        if charset == Charset::Ascii {
            if let Some(byte) = bytes.iter().find(|&byte| !(b' '..=b'~').contains(byte)) {
                self.add(path, format!("the character {byte:#04x} is invalid: it is not printable US-ASCII"));
            }
        } else if charset != Charset::Unknown && charset.decode(bytes).is_none() {
            self.add(
                path,
                format!("the text has a sequence that is invalid in {}", label.unwrap_or_default()),
            );
        }
    }

    /// Checks a group's count or data's length.
    pub fn check_size(&mut self, path: &Path, what: &str, size: usize, (min, max): (u64, u64)) {
        let [size, min, max] = [size as u64, min, max].map(|number| Number::Int(number.into()));
        self.check_range(path, what, size, Some(min), Some(max));
    }

    /// One line for the whole message, if anything is wrong.
    pub fn summary(&self) -> Option<String> {
        match self.count - self.listed.len() {
            _ if self.count == 0 => None,
            0 => Some(self.listed.join("; ")),
            more => Some(format!("{}; and {more} more", self.listed.join("; "))),
        }
    }

    fn check_simple(&mut self, path: &mut Path, value: Value, simple: &Simple) {
        let is_text = simple.primitive == Primitive::Char;
        if is_text {
            let label = simple.character_encoding.as_deref();
            self.check_text(path, Charset::named(label).terminated(value.bytes()), label);
        }
        let elements = value.elements(simple).take_while(|&element| !is_text || element != Number::Int(0));
        for (index, element) in elements.enumerate() {
            path.set_index((simple.length > 1).then_some(index));
            self.check_range(path, "the value", element, simple.min, simple.max);
        }
        path.set_index(None);
    }

    fn check_range(
        &mut self,
        path: &Path,
        what: &str,
        number: Number,
        min: Option<Number>,
        max: Option<Number>,
    ) {
        if let Some(min) = min.filter(|&min| number < min) {
            self.add(path, format!("{what} {number} is less than minValue {min}"));
        }
        if let Some(max) = max.filter(|&max| number > max) {
            self.add(path, format!("{what} {number} is greater than maxValue {max}"));
        }
    }

    fn add(&mut self, path: &Path, problem: impl std::fmt::Display) {
        self.count += 1;
        if self.listed.len() < MAX_LISTED {
            self.listed.push(path.describe(problem));
        }
    }
}

fn problem_with(semantic: &Semantic) -> Option<String> {
    match semantic {
        Semantic::MonthYear { year: Some(_), month: Some(1..=12), .. } => None,
        Semantic::MonthYear { .. } => Some("a MonthYear needs a year, and a month from 1 to 12".to_owned()),
        Semantic::TimeOfDay(time) => beyond_day(time).or_else(|| invalid_zone(time.zone)),
        Semantic::Timestamp(time) => invalid_zone(time.zone),
        Semantic::Decimal { .. } | Semantic::Date { .. } => None,
    }
}

fn beyond_day(time: &Time) -> Option<String> {
    let Some(per_second) = time.per_second() else {
        return Some(format!("{} is not a time unit", time.unit));
    };
    let (ticks, per_day) = (time.ticks, per_second * SECONDS_PER_DAY);
    (!(0..=per_day).contains(&ticks)).then(|| format!("the time {ticks} is outside a day, 0 to {per_day}"))
}

/// Zones run from -12:00 to +14:00, and lie on the hour, the half or the third quarter.
fn invalid_zone(zone: Zone) -> Option<String> {
    match zone {
        Zone::Utc
        | Zone::Offset { hours: -12 | 14, minutes: 0 }
        | Zone::Offset { hours: -11..=13, minutes: 0 | 30 | 45 } => None,
        Zone::Offset { hours, minutes } => Some(format!("{hours:+03}:{minutes:02} is not a time zone")),
        Zone::Missing => Some("the time zone is missing".to_owned()),
    }
}
