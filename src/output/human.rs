//! Text for people to read.

use std::borrow::Cow;
use std::time::Duration;

/// Escapes whatever could move a terminal's cursor, start a line or reverse the text's direction.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::new();
    for c in text.chars() {
        if is_unsafe(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    Cow::Owned(escaped)
}

/// A duration in about three digits and a unit: `850ns`, `12.3us`, `4m07s`.
pub fn short_duration(duration: Duration) -> String {
    match duration.as_secs() {
        0..60 => three_digits(duration.as_nanos() as f64, &["ns", "us", "ms", "s"]),
        seconds @ 60..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        seconds @ 3600..86_400 => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
        seconds => format!("{}d{:02}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

/// A count in about three digits: `999`, `12.3k`, `4.00M`.
pub fn short_count(count: u64) -> String {
    three_digits(count as f64, &["", "k", "M", "G", "T", "P", "E"])
}

/// Each unit is a thousand of the one before.
fn three_digits(mut value: f64, units: &[&str]) -> String {
    let mut step = 0;
    while value >= 999.5 && step + 1 < units.len() {
        value /= 1000.0;
        step += 1;
    }
    let decimals = if step == 0 { 0 } else { usize::from(value < 99.95) + usize::from(value < 9.995) };
    format!("{value:.decimals$}{}", units[step])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_forms_round_into_the_next_unit() {
        assert_eq!(
            [999, 1000, 99_960, 999_600, u64::MAX].map(short_count),
            ["999", "1.00k", "100k", "1.00M", "18.4E"]
        );
        let nanoseconds = [850, 12_340, 59_000_000_000, 247_000_000_000, 90_000_000_000_000];
        assert_eq!(
            nanoseconds.map(Duration::from_nanos).map(short_duration),
            ["850ns", "12.3us", "59.0s", "4m07s", "1d01h"]
        );
    }
}
