//! Carries counters to the segment, and log events to a thread that may log.

use std::collections::HashMap;
use std::mem::discriminant;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::engine::Background;
use crate::market::counters::CounterSet;
use crate::shm::{CounterBlock, CounterTable};
use crate::venue::starbase::{ChannelCounters, LogEvent, SIDE_NAMES, SideCounters, Starbase, StoreCounters};

/// How soon an event reaches the log.
pub(super) const LOG_POLL_INTERVAL: Duration = Duration::from_millis(20);
const QUEUED_LOG_EVENTS: usize = 256;
/// A channel logs each kind of warning, or an identical info line, at most this often.
const REPEAT_AFTER: Duration = Duration::from_secs(5);

pub(super) struct Reporter {
    channels: Vec<ChannelCounterBlocks>,
    store: CounterBlock,
    log_events: rtrb::Producer<(Arc<str>, LogEvent)>,
}

/// One channel's name and its place in the counter table.
pub(super) struct ChannelCounterBlocks {
    name: Arc<str>,
    channel: CounterBlock,
    sides: [CounterBlock; 2],
}

impl ChannelCounterBlocks {
    pub fn new(name: &str, table: &CounterTable) -> anyhow::Result<Self> {
        let side = |side| table.add(SideCounters::SPECS, &[("channel", name), ("side", SIDE_NAMES[side])]);
        let channel = table.add(ChannelCounters::SPECS, &[("channel", name)])?;
        Ok(Self { name: name.into(), channel, sides: [side(0)?, side(1)?] })
    }

    pub fn sides(&self) -> [CounterBlock; 2] {
        self.sides.clone()
    }
}

impl Reporter {
    pub fn start(table: &CounterTable, background: &Background) -> anyhow::Result<Self> {
        let (log_events, queue) = rtrb::RingBuffer::new(QUEUED_LOG_EVENTS);
        let stop_signal = background.clone();
        background.spawn("starbase-log", move || write_log(queue, &stop_signal))?;
        Ok(Self { channels: Vec::new(), store: table.add(StoreCounters::SPECS, &[])?, log_events })
    }

    pub fn add_channel(&mut self, blocks: ChannelCounterBlocks) {
        self.channels.push(blocks);
    }

    pub fn report(&mut self, protocol: &mut Starbase) {
        for (index, blocks) in self.channels.iter().enumerate() {
            blocks.channel.store(protocol.counters(index).values());
            for (side, block) in blocks.sides.iter().enumerate() {
                block.store(protocol.side_counters(index, side).values());
            }
        }
        self.store.store(protocol.store_counters().values());
        while let Some((channel, event)) = protocol.pop_log_event() {
            let _counted_anyway = self.log_events.push((self.channels[channel].name.clone(), event));
        }
    }
}

fn write_log(mut queue: rtrb::Consumer<(Arc<str>, LogEvent)>, background: &Background) {
    let mut logged_at = HashMap::new();
    while background.sleep(LOG_POLL_INTERVAL) {
        while let Ok((channel, event)) = queue.pop() {
            let kind = (channel.clone(), discriminant(&event));
            let is_repeat = |&(at, last): &(Instant, LogEvent)| {
                at.elapsed() < REPEAT_AFTER && (event.is_warning() || event == last)
            };
            if logged_at.get(&kind).is_some_and(is_repeat) {
                continue;
            }
            logged_at.insert(kind, (Instant::now(), event));
            log::log!(
                if event.is_warning() { log::Level::Warn } else { log::Level::Info },
                "{channel}: {event}"
            );
        }
    }
}
