//! When each record is due.

use std::str::FromStr;

use crate::market::Record;
use crate::relay::is_synthetic;

/// How fast a replay runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Speed {
    /// This multiple of the original pace. Like an engine, it waits for nobody.
    Times(f64),
    /// As fast as the slowest reader.
    Max,
}

/// Maps the recording's clock to ours. Times count from the first record, so lateness does not add up.
#[derive(Debug)]
pub(super) struct Pacer {
    speed: Speed,
    /// The first record's publish time, and our time when it went out.
    origin: Option<(i64, u64)>,
}

impl FromStr for Speed {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("max") {
            return Ok(Self::Max);
        }
        let factor = text.strip_suffix('x').unwrap_or(text).parse::<f64>().ok();
        let factor = factor.filter(|factor| factor.is_finite() && *factor > 0.0);
        factor.map(Self::Times).ok_or("give a number above 0, as in 1, 10 or 0.5, or `max`")
    }
}

impl Pacer {
    pub fn new(speed: Speed) -> Self {
        Self { speed, origin: None }
    }

    /// How long after `now_ns` the record is due; 0 if it is.
    #[inline]
    pub fn wait_ns(&mut self, record: &Record, now_ns: u64) -> u64 {
        let (Speed::Times(factor), false) = (self.speed, is_synthetic(record)) else { return 0 };
        let (first_ns, started_ns) = *self.origin.get_or_insert((record.publish_ns(), now_ns));
        let offset_ns = (record.publish_ns().saturating_sub(first_ns) as f64 / factor) as u64;
        started_ns.saturating_add(offset_ns).saturating_sub(now_ns)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(seq: u64, publish_ns: i64) -> Record {
        let mut record = crate::relay::loss(0, publish_ns);
        record.words[0] = seq;
        record
    }

    #[test]
    fn records_are_due_at_their_own_intervals_over_the_speed() {
        let mut pacer = Pacer::new(Speed::Times(4.0));
        assert_eq!(pacer.wait_ns(&record(0, 1), 50), 0, "an opening does not start the clock");
        assert_eq!(pacer.wait_ns(&record(1, 9_000), 100), 0);
        assert_eq!(pacer.wait_ns(&record(2, 13_000), 100), 1_000);
        assert_eq!(pacer.wait_ns(&record(2, 13_000), 1_100), 0);
        assert_eq!(pacer.wait_ns(&record(3, 21_000), 2_000), 1_100, "lateness is not carried over");
        assert_eq!(pacer.wait_ns(&record(4, i64::MIN), 2_000), 0, "a clock that stepped back");
        assert_eq!(Pacer::new(Speed::Max).wait_ns(&record(5, i64::MAX), 0), 0);
    }

    #[test]
    fn a_speed_is_a_positive_number_or_max() {
        assert_eq!(
            ["0.5", "10x", "MAX"].map(str::parse),
            [Speed::Times(0.5), Speed::Times(10.0), Speed::Max].map(Ok)
        );
        for text in ["0", "-1", "inf", "NaN", "", "fast"] {
            assert!(text.parse::<Speed>().is_err(), "{text}");
        }
    }
}
