//! What an input hands its datagrams to.

use super::reporter::{ChannelCounterBlocks, Reporter};
use crate::engine::Setup;
use crate::venue::starbase::{Starbase, StarbaseConfig};

/// The protocol's state machine, and the reporter of its counters and log events. Both have the same channels.
pub(super) struct Handler {
    pub protocol: Starbase,
    reporter: Reporter,
}

impl Handler {
    pub fn new(config: &StarbaseConfig, setup: &Setup<'_>) -> anyhow::Result<Self> {
        Ok(Self {
            protocol: Starbase::new(config.options(setup.publisher.writer.instrument_capacity())),
            reporter: Reporter::start(setup.counters, setup.background)?,
        })
    }

    pub fn add_channel(&mut self, blocks: ChannelCounterBlocks, gateways: usize, monotonic_ns: u64) {
        self.protocol.add_channel(gateways, monotonic_ns);
        self.reporter.add_channel(blocks);
    }

    /// Passes counters and log events off the hot thread.
    pub fn report(&mut self) {
        self.reporter.report(&mut self.protocol);
    }
}
