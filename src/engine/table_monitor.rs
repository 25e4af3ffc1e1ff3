//! Keeps the instrument table's memory ahead of the hot thread, and warns as the table fills.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::shm::TableMemory;

/// Each whole per cent from here up gets one warning.
const FIRST_WARNING_PERCENT: usize = 90;
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// For the housekeeping thread.
pub(super) struct TableMonitor {
    memory: Arc<TableMemory>,
    /// Set while the kernel refuses memory.
    retry_at: Option<Instant>,
    was_locked: bool,
    instruments: usize,
    warned_percent: usize,
}

impl TableMonitor {
    /// What is listed by now raises no warning, since a table may be sized to fit it exactly.
    pub fn new(memory: Arc<TableMemory>) -> Self {
        let (was_locked, instruments) = (memory.is_locked(), memory.instrument_count());
        Self { memory, retry_at: None, was_locked, instruments, warned_percent: FIRST_WARNING_PERCENT - 1 }
    }

    /// Due every few milliseconds.
    pub fn turn(&mut self, now: Instant) {
        if self.retry_at.is_none_or(|retry_at| now >= retry_at) {
            self.commit_spare(now);
        }
        if let Some(percent) = self.percent_to_warn_of() {
            log::warn!(
                "the instrument table is {percent}% full, with {} of {} entries; restart before it fills, or raise \
                 engine.max_instruments",
                self.instruments,
                self.memory.usable_capacity()
            );
        }
    }

    fn commit_spare(&mut self, now: Instant) {
        let outcome = self.memory.commit_spare();
        match (&outcome, self.retry_at) {
            (Err(cause), None) => log::warn!(
                "the instrument table cannot grow past {} entries: {cause}; free some memory, or restart",
                self.memory.usable_capacity()
            ),
            (Ok(()), Some(_)) => log::info!("the instrument table can grow again"),
            _ => {}
        }
        self.retry_at = outcome.is_err().then(|| now + RETRY_INTERVAL);
        if self.was_locked && !self.memory.is_locked() {
            self.was_locked = false;
            log::warn!(
                "new instruments are not locked in memory; to lock them, raise LimitMEMLOCK= (ulimit -l)"
            );
        }
    }

    fn percent_to_warn_of(&mut self) -> Option<usize> {
        let before = std::mem::replace(&mut self.instruments, self.memory.instrument_count());
        let percent = (self.instruments * 100).checked_div(self.memory.usable_capacity())?;
        let is_news = self.instruments > before && percent > self.warned_percent;
        is_news.then(|| {
            self.warned_percent = percent;
            percent
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::InstrumentId;
    use crate::market::emit::Definition;
    use crate::shm::{Writer, WriterOptions};

    #[test]
    fn each_per_cent_from_ninety_is_warned_of_once() {
        let options = WriterOptions {
            ring_slots: 1024,
            max_instruments: 1000,
            huge_pages: false,
            wants_positions: false,
        };
        let mut writer = Writer::create(options).unwrap().0;
        let mut monitor = TableMonitor::new(writer.table_memory().clone());
        let warnings = (0..1000).filter_map(|id| {
            writer.list(&Definition { id: InstrumentId(id), ..Definition::default() }.build());
            monitor.percent_to_warn_of()
        });
        assert_eq!(Vec::from_iter(warnings), Vec::from_iter(90..=100));
        assert_eq!(TableMonitor::new(writer.table_memory().clone()).percent_to_warn_of(), None);
    }
}
