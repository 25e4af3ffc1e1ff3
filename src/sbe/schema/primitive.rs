//! The primitive types, with the standard's default ranges and null values.

use std::cmp::Ordering;
use std::fmt;
use std::ops::RangeInclusive;

/// A primitive type of the standard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Primitive {
    Char,
    /// A signed integer of so many bytes.
    Int(usize),
    /// An unsigned integer of so many bytes.
    Uint(usize),
    /// An IEEE 754 number of so many bytes.
    Float(usize),
}

impl Primitive {
    /// Every primitive, by its name in a schema.
    pub const ALL: [(&str, Self); 11] = [
        ("char", Self::Char),
        ("int8", Self::Int(1)),
        ("int16", Self::Int(2)),
        ("int32", Self::Int(4)),
        ("int64", Self::Int(8)),
        ("uint8", Self::Uint(1)),
        ("uint16", Self::Uint(2)),
        ("uint32", Self::Uint(4)),
        ("uint64", Self::Uint(8)),
        ("float", Self::Float(4)),
        ("double", Self::Float(8)),
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|(known, _)| *known == name).map(|&(_, primitive)| primitive)
    }

    pub fn name(self) -> &'static str {
        Self::ALL.iter().find(|(_, known)| *known == self).map_or("", |&(name, _)| name)
    }

    pub fn size(self) -> usize {
        match self {
            Self::Char => 1,
            Self::Int(size) | Self::Uint(size) | Self::Float(size) => size,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float(_))
    }

    /// Every integer that the bytes can hold, the null value included.
    pub fn range(self) -> RangeInclusive<i128> {
        let values = 1i128 << (8 * self.size());
        if matches!(self, Self::Int(_)) { -values / 2..=values / 2 - 1 } else { 0..=values - 1 }
    }

    pub fn default_null(self) -> Number {
        match self {
            Self::Char => Number::Int(0),
            Self::Int(_) => Number::Int(*self.range().start()),
            Self::Uint(_) => Number::Int(*self.range().end()),
            Self::Float(_) => Number::Float(f64::NAN),
        }
    }

    /// Reads a number of this type from text, whether or not it is in range.
    pub fn parse(self, text: &str) -> Option<Number> {
        match self {
            Self::Float(4) => text.parse::<f32>().ok().map(|value| Number::Float(value.into())),
            Self::Float(_) => text.parse().ok().map(Number::Float),
            _ => match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
                Some(digits) => i128::from_str_radix(digits, 16).ok().map(Number::Int),
                None => text.parse().ok().map(Number::Int),
            },
        }
    }

    pub fn holds(self, number: Number) -> bool {
        match number {
            Number::Int(value) => !self.is_float() && self.range().contains(&value),
            Number::Float(_) => self.is_float(),
        }
    }
}

/// A value of any primitive type. A character is its code.
#[derive(Clone, Copy, Debug)]
pub enum Number {
    Int(i128),
    Float(f64),
}

impl Number {
    pub fn as_int(self) -> Option<i128> {
        match self {
            Self::Int(value) => Some(value),
            Self::Float(_) => None,
        }
    }
}

/// Any NaN equals any other, since NaN is the null value.
impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Int(left), Self::Int(right)) => left.partial_cmp(right),
            (Self::Float(left), Self::Float(right)) if left.is_nan() && right.is_nan() => {
                Some(Ordering::Equal)
            }
            (Self::Float(left), Self::Float(right)) => left.partial_cmp(right),
            _ => None,
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(value) => write!(f, "{value}"),
            Self::Float(value) => write!(f, "{value:?}"),
        }
    }
}
