//! Turns messages back into a ring. It is handed bytes and the time, and knows nothing of Aeron.

use std::time::Duration;

use super::lag::LagEstimator;
use super::replica::Replica;
use super::wire::{self, Header, flag, kind};
use crate::client::End;
use crate::control::Endpoint;
use crate::market::Record;
use crate::market::counters::{CounterSet, counter_set};
use crate::relay::ServeOptions;
use crate::shm::CounterBlock;

const COUNTERS_INTERVAL_NS: u64 = 1_000_000;
const WARNING_INTERVAL_NS: u64 = 10_000_000_000;

counter_set! {
    struct BridgeCounters("bridge_") {
        /// Messages taken from the sender.
        messages: total,
        /// Messages refused as foreign, damaged, impossible or of another version.
        invalid_messages: total,
        /// Messages ignored as repeats, or because another sender was being followed.
        ignored_messages: total,
        /// Breaks in the stream that Aeron did not repair, changes of sender included.
        gaps: total,
        /// Instruments that wait to be restated after a late start or a gap.
        recovering_instruments: gauge,
        /// How long ago this ring was last known to hold all that the engine had published.
        lag_ns: gauge,
    }
}

/// Follows one sender at a time, and gives each engine a ring of its own.
#[derive(Debug)]
pub struct Receiver {
    options: ServeOptions,
    stale_after_ns: u64,
    /// The socket's path, while there is no ring to serve on it.
    endpoint: Option<Endpoint>,
    replica: Option<(Replica, CounterBlock)>,
    records: Vec<Record>,
    counters: BridgeCounters,
    counters_at_ns: u64,
    next_warning_ns: u64,
}

impl Receiver {
    /// Claims the socket. Books are stale whenever they may be more than `stale_after` behind the engine's.
    pub fn new(options: ServeOptions, stale_after: Duration) -> anyhow::Result<Self> {
        Ok(Self {
            endpoint: Some(options.claim()?),
            options,
            stale_after_ns: stale_after.as_nanos().try_into().unwrap_or(u64::MAX),
            replica: None,
            records: Vec::new(),
            counters: BridgeCounters::default(),
            counters_at_ns: 0,
            next_warning_ns: 0,
        })
    }

    /// Takes a message. An invalid one is dropped, so the next shows up as a gap.
    #[inline]
    pub fn receive(&mut self, message: &[u8], now_ns: u64) -> anyhow::Result<()> {
        let header = match wire::decode(message, &mut self.records) {
            Ok(header) => header,
            Err(invalid) => {
                self.counters.invalid_messages += 1;
                self.warn_throttled(format_args!("refused a message: {invalid}"), now_ns);
                return Ok(());
            }
        };
        if !self.replica.as_ref().is_some_and(|(replica, _)| replica.is_same_session(&header)) {
            self.try_switch_sender(&header, now_ns)?;
        }
        let Some((replica, _)) = self.replica.as_mut().filter(|(replica, _)| replica.is_new_message(&header))
        else {
            self.counters.ignored_messages += 1;
            return Ok(());
        };
        self.counters.messages += 1;
        self.counters.gaps += u64::from(!replica.on_message(&header, &self.records, now_ns));
        if header.kind == kind::END {
            let end = if header.flags & flag::CLEAN != 0 { End::Clean } else { End::Crashed };
            log::info!("the engine has ended, and so has this ring; waiting for the next");
            self.end_ring(end)?;
        }
        Ok(())
    }

    /// Does what is due, and says whether there is more to do at once. Call it every millisecond or so.
    #[inline]
    pub fn turn(&mut self, now_ns: u64) -> anyhow::Result<bool> {
        let Some((replica, block)) = &mut self.replica else { return Ok(false) };
        if now_ns >= self.counters_at_ns {
            self.counters.recovering_instruments = replica.recovering() as u64;
            self.counters.lag_ns = replica.lag_ns(now_ns);
            block.store(self.counters.values());
            self.counters_at_ns = now_ns + COUNTERS_INTERVAL_NS;
        }
        replica.turn(now_ns)
    }

    /// Ends the ring cleanly.
    pub fn close(self) {
        if let Some((replica, _)) = self.replica {
            replica.end(End::Clean);
        }
    }

    /// Fails over to another sender, if it is current and ours is not.
    #[cold]
    fn try_switch_sender(&mut self, header: &Header, now_ns: u64) -> anyhow::Result<()> {
        if header.kind == kind::END
            || LagEstimator::new(header, now_ns).lag_ns(now_ns) > self.stale_after_ns / 2
        {
            return Ok(());
        }
        match &mut self.replica {
            Some((replica, _)) if replica.lag_ns(now_ns) <= self.stale_after_ns => {
                self.warn_throttled(
                    format_args!("ignoring a second sender while the first is current"),
                    now_ns,
                );
                return Ok(());
            }
            Some((replica, _)) if replica.is_same_engine(header) => {
                replica.change_sender(header, now_ns);
                return Ok(());
            }
            Some(_) => {
                log::warn!("another engine has appeared, so this ring ends as if the last had crashed");
                self.end_ring(End::Crashed)?;
            }
            None => {}
        }
        let endpoint = self.endpoint.take().map_or_else(|| self.options.claim(), Ok)?;
        let replica = Replica::start(endpoint, &self.options, header, self.stale_after_ns, now_ns)?;
        let block = replica.counters().add(BridgeCounters::SPECS, &[])?;
        self.replica = Some((replica, block));
        Ok(())
    }

    fn end_ring(&mut self, end: End) -> anyhow::Result<()> {
        if let Some((replica, block)) = self.replica.take() {
            block.store(self.counters.values());
            replica.end(end);
        }
        self.endpoint = Some(self.options.claim()?);
        Ok(())
    }

    #[cold]
    fn warn_throttled(&mut self, warning: std::fmt::Arguments<'_>, now_ns: u64) {
        if now_ns >= self.next_warning_ns {
            log::warn!("{warning}");
            self.next_warning_ns = now_ns + WARNING_INTERVAL_NS;
        }
    }
}
