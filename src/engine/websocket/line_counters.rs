//! Gives each line its counters in the segment, as shards are added.

use super::line_names::LineNames;
use crate::feed::LineCounters;
use crate::market::counters::CounterSet;
use crate::shm::{CounterBlock, CounterTable};

pub(super) struct LineCounterTable {
    table: CounterTable,
    prefix: String,
    names: LineNames,
    /// `None` once the table has been found full, so that no later line takes an earlier one's place.
    line_count: Option<usize>,
}

impl LineCounterTable {
    pub fn new(table: &CounterTable, prefix: &str, names: LineNames) -> Self {
        Self { table: table.clone(), prefix: prefix.into(), names, line_count: Some(0) }
    }

    /// The counters of the lines that have none yet, in order.
    pub fn grow_to(&mut self, line_count: usize) -> anyhow::Result<Vec<CounterBlock>> {
        let Some(first) = self.line_count.take() else { return Ok(Vec::new()) };
        let blocks = (first..line_count).map(|line| {
            let (shard, line) = self.names.numbers(line);
            let labels = [("shard", &*shard.to_string()), ("line", &line.to_string())];
            self.table.add_prefixed(&self.prefix, LineCounters::SPECS, &labels)
        });
        let blocks = blocks.collect::<anyhow::Result<_>>()?;
        self.line_count = Some(line_count);
        Ok(blocks)
    }
}
