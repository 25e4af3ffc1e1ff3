//! Begins a stream partway, with a snapshot as of that time.

use std::str::FromStr;

use jiff::{SignedDuration, Timestamp};

use super::Item;
use crate::market::Flags;
use crate::relay::{Mirror, is_synthetic};
use crate::tape::format::FileHeader;

/// Where to begin, by the records' publish times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StartTime {
    /// Nanoseconds since the Unix epoch.
    At(i64),
    /// Nanoseconds after the first record.
    After(i64),
}

/// Applies the stream to a mirror, and passes nothing on, until the start time.
pub(super) struct Seek {
    start_ns: i64,
    engine: Option<(FileHeader, Mirror)>,
    is_between_events: bool,
    last_ns: Option<i64>,
}

impl StartTime {
    pub(super) fn resolve(self, first_ns: i64) -> i64 {
        match self {
            Self::At(time_ns) => time_ns,
            Self::After(offset_ns) => first_ns.saturating_add(offset_ns),
        }
    }
}

impl FromStr for StartTime {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let start = match text.strip_prefix('+') {
            Some(offset) => offset
                .parse::<SignedDuration>()
                .ok()
                .and_then(|offset| offset.as_nanos().try_into().ok())
                .filter(|&offset_ns| offset_ns >= 0)
                .map(Self::After),
            None => text
                .parse::<Timestamp>()
                .ok()
                .and_then(|time| time.as_nanosecond().try_into().ok())
                .map(Self::At),
        };
        start.ok_or(
            "give a time with its zone, as in 2026-03-02T14:30:00Z, or an offset, as in +90s or +1h30m",
        )
    }
}

impl Seek {
    pub fn new(start_ns: i64) -> Self {
        Self { start_ns, engine: None, is_between_events: true, last_ns: None }
    }

    /// Returns nothing before the start, and then the items that begin the stream there.
    pub fn advance(&mut self, item: Item) -> Vec<Item> {
        match (item, &mut self.engine) {
            (Item::Engine(header), engine) => {
                *engine = Some((header, Mirror::new(header.shape.max_instruments())));
                self.is_between_events = true;
            }
            (Item::Records(records), Some((header, mirror))) => {
                for (index, record) in records.iter().enumerate() {
                    if !is_synthetic(record) {
                        if record.publish_ns() >= self.start_ns && self.is_between_events {
                            let mut stream = mirror.snapshot(record.publish_ns());
                            stream.extend(&records[index..]);
                            return vec![Item::Engine(*header), Item::Records(stream)];
                        }
                        self.last_ns = Some(record.publish_ns());
                    }
                    mirror.apply(record);
                    self.is_between_events = record.flags().contains(Flags::LAST);
                }
            }
            (Item::Records(_), None) => {}
        }
        Vec::new()
    }

    pub fn never_reached(&self) -> anyhow::Error {
        let time = |time_ns: i64| Timestamp::from_nanosecond(time_ns.into()).unwrap_or_default();
        match self.last_ns {
            Some(last_ns) => anyhow::anyhow!(
                "the recording ends at {}, before --start {}; give an earlier time",
                time(last_ns),
                time(self.start_ns)
            ),
            None => anyhow::anyhow!("the recording holds no records to start from"),
        }
    }
}
