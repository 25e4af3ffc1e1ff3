//! Exact decimal numbers.

use std::cmp::Ordering;
use std::fmt::{self, Write as _};
use std::hash::{Hash, Hasher};
use std::str::FromStr;

/// The exact value `mantissa × 10^exponent`. Equality, order and hash go by value: `1.50 == 1.5`.
///
/// ```
/// use spinfeed::market::Decimal;
///
/// let price = Decimal::new(6_168_001_000_000, -8);
/// assert_eq!(price.to_string(), "61680.01000000");
/// assert_eq!(price.trimmed().to_string(), "61680.01");
/// assert_eq!(price.to_f64(), 61680.01);
/// ```
#[derive(Clone, Copy, Default)]
pub struct Decimal {
    /// The digits.
    pub mantissa: i64,
    /// The power of ten that scales them.
    pub exponent: i8,
}

/// Why a text is not a [`Decimal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseDecimalError {
    /// Something other than a sign, digits and one point.
    #[error("not a plain decimal number such as -12.50")]
    Syntax,
    /// More significant digits than 64 bits hold, or an exponent beyond 8 bits.
    #[error("too many significant digits for an exact 64-bit mantissa")]
    Range,
}

/// The powers of ten that an `f64` holds exactly.
const EXACT_POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18,
    1e19, 1e20, 1e21, 1e22,
];

impl Decimal {
    /// `mantissa × 10^exponent`.
    #[inline]
    pub const fn new(mantissa: i64, exponent: i8) -> Self {
        Self { mantissa, exponent }
    }

    /// The nearest `f64`, ties to even. Never allocates.
    #[inline]
    pub fn to_f64(self) -> f64 {
        match EXACT_POWERS.get(usize::from(self.exponent.unsigned_abs())) {
            // Both operands are exact, so the one operation rounds once.
            Some(power) if self.mantissa.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS => {
                if self.exponent < 0 {
                    self.mantissa as f64 / power
                } else {
                    self.mantissa as f64 * power
                }
            }
            _ => self.to_f64_by_text(),
        }
    }

    /// The mantissa of the same value at another exponent, or `None` if that would round or overflow.
    pub fn mantissa_at(self, exponent: i8) -> Option<i64> {
        if self.mantissa == 0 {
            return Some(0);
        }
        let factor = 10_i64.checked_pow(self.exponent.abs_diff(exponent).into())?;
        if exponent <= self.exponent {
            self.mantissa.checked_mul(factor)
        } else {
            (self.mantissa % factor == 0).then_some(self.mantissa / factor)
        }
    }

    /// The same value without trailing zeros after the point.
    #[must_use]
    pub const fn trimmed(self) -> Self {
        self.stripped_up_to(0)
    }

    const fn stripped_up_to(mut self, exponent: i8) -> Self {
        while self.exponent < exponent && self.mantissa % 10 == 0 {
            self = Self::new(self.mantissa / 10, self.exponent + 1);
        }
        self
    }

    #[cold]
    fn to_f64_by_text(self) -> f64 {
        let mut text = Text::new();
        write!(text, "{}e{}", self.mantissa, self.exponent).expect("25 bytes at most");
        text.as_str().parse().expect("integers on both sides of an e are a float")
    }
}

/// Plain notation with one decimal place for each negative power: never rounded, never scientific.
impl fmt::Display for Decimal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (magnitude, zeros) = (self.mantissa.unsigned_abs(), usize::from(self.exponent.unsigned_abs()));
        let mut text = Text::new();
        if self.exponent >= 0 {
            write!(text, "{magnitude}{:0<width$}", "", width = if magnitude == 0 { 0 } else { zeros })?;
        } else {
            let unit = 10_u64.checked_pow(zeros as u32);
            let (whole, fraction) = unit.map_or((0, magnitude), |unit| (magnitude / unit, magnitude % unit));
            write!(text, "{whole}.{fraction:0zeros$}")?;
        }
        formatter.pad_integral(self.mantissa >= 0, "", text.as_str())
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// Keeps the written scale (`1.50` has exponent -2) unless trailing zeros must go for the value to fit.
impl FromStr for Decimal {
    type Err = ParseDecimalError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let sign = if text.starts_with('-') { -1 } else { 1 };
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let digits = || whole.bytes().chain(fraction.bytes());
        if digits().next().is_none() || !digits().all(|byte| byte.is_ascii_digit()) {
            return Err(ParseDecimalError::Syntax);
        }
        let without_zeros = |dropped: usize| {
            let mantissa =
                digits().take(whole.len() + fraction.len() - dropped).try_fold(0_i64, |sum, digit| {
                    sum.checked_mul(10)?.checked_add(sign * i64::from(digit - b'0'))
                })?;
            Some(Self::new(mantissa, i8::try_from(dropped as i64 - fraction.len() as i64).ok()?))
        };
        without_zeros(0)
            .or_else(|| {
                let zeros = digits().rev().take_while(|&digit| digit == b'0').count();
                without_zeros(zeros.min(fraction.len() + i8::MAX as usize))
            })
            .ok_or(ParseDecimalError::Range)
    }
}

impl Ord for Decimal {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        // Past 10^19 any non-zero mantissa outweighs every i64, so a larger factor changes nothing.
        let scaled = |value: &Self, to: i8| {
            i128::from(value.mantissa) * 10_i128.pow(value.exponent.abs_diff(to).min(19).into())
        };
        match self.exponent.cmp(&other.exponent) {
            Ordering::Equal => self.mantissa.cmp(&other.mantissa),
            Ordering::Greater => scaled(self, other.exponent).cmp(&other.mantissa.into()),
            Ordering::Less => i128::from(self.mantissa).cmp(&scaled(other, self.exponent)),
        }
    }
}

impl PartialOrd for Decimal {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal {}

impl Hash for Decimal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Self { mantissa, exponent } = self.stripped_up_to(i8::MAX);
        (mantissa, exponent).hash(state);
    }
}

/// Room on the stack for the longest decimal: 19 digits and 127 zeros.
struct Text {
    bytes: [u8; 146],
    length: usize,
}

impl Text {
    fn new() -> Self {
        Self { bytes: [0; _], length: 0 }
    }

    fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.length]).expect("only whole strings are written")
    }
}

impl fmt::Write for Text {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let end = self.length + text.len();
        self.bytes.get_mut(self.length..end).ok_or(fmt::Error)?.copy_from_slice(text.as_bytes());
        self.length = end;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn any_decimal(random: &mut fastrand::Rng) -> Decimal {
        let exponent = if random.bool() { random.i8(..) } else { random.i8(-24..24) };
        Decimal::new(random.i64(..) >> random.u32(0..64), exponent)
    }

    #[test]
    fn prints_every_digit() {
        for (mantissa, exponent, text) in [
            (0, -2, "0.00"),
            (0, 3, "0"),
            (-5, -3, "-0.005"),
            (5, 2, "500"),
            (i64::MAX, -8, "92233720368.54775807"),
            (i64::MIN, -20, "-0.09223372036854775808"),
        ] {
            assert_eq!(Decimal::new(mantissa, exponent).to_string(), text);
        }
        assert_eq!(format!("{:>6}", Decimal::new(-15, -1)), "  -1.5");
        assert_eq!(Decimal::new(i64::MIN, 127).to_string().len(), 147);
    }

    #[test]
    fn text_and_float_agree_with_the_standard_parser() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let value = any_decimal(&mut random);
            let text = value.to_string();
            assert_eq!(text.parse(), Ok(value));
            assert_eq!(value.to_f64(), text.parse::<f64>().unwrap(), "{text}");
        }
    }

    #[test]
    fn order_agrees_with_floats_wherever_they_differ() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let (left, right) = (any_decimal(&mut random), any_decimal(&mut random));
            if left.to_f64() != right.to_f64() {
                assert_eq!(left < right, left.to_f64() < right.to_f64(), "{left} {right}");
            }
        }
    }

    #[test]
    fn equal_values_are_one_key() {
        let values = [(500_000_000_000, -9), (5, 2), (500, 0), (0, -8), (0, 5)];
        assert_eq!(values.map(|(m, e)| Decimal::new(m, e)).into_iter().collect::<HashSet<_>>().len(), 2);
    }

    #[test]
    fn rescaling_is_exact_or_refused() {
        assert_eq!(Decimal::new(150, -2).mantissa_at(-8), Some(150_000_000));
        assert_eq!(Decimal::new(150, -2).mantissa_at(-1), Some(15));
        assert_eq!(Decimal::new(150, -2).mantissa_at(0), None);
        assert_eq!(Decimal::new(i64::MAX, -2).mantissa_at(-3), None);
        assert_eq!(Decimal::new(0, 127).mantissa_at(-128), Some(0));
    }

    #[test]
    fn refuses_what_it_cannot_hold() {
        for text in ["", "-", ".", "1e5", "1.2.3", " 1", "--1", "١"] {
            assert_eq!(text.parse::<Decimal>(), Err(ParseDecimalError::Syntax), "{text:?}");
        }
        assert_eq!("9223372036854775808".parse::<Decimal>(), Err(ParseDecimalError::Range));
        assert_eq!("92233720368547758.07000000".parse(), Ok(Decimal::new(i64::MAX, -2)));
    }
}
