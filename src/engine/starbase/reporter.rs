//! Carries counters to the segment, and notices to a thread that may log.

use std::collections::HashMap;
use std::mem::discriminant;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::engine::Background;
use crate::market::counters::{CounterSet, counter_set};
use crate::shm::{CounterBlock, CounterTable};
use crate::venue::starbase::{ChannelCounters, LogEvent, SideCounters, Starbase};

/// The names of the two sides.
pub(super) const SIDES: [&str; 2] = ["A", "B"];
/// How soon a notice reaches the log.
pub(super) const LOG_TURN: Duration = Duration::from_millis(20);
const QUEUED_NOTICES: usize = 256;
/// A channel logs each kind of warning, or the very same good news, at most this often.
const REPEAT_AFTER: Duration = Duration::from_secs(5);

counter_set! {
    struct StoreCounters("starbase_") {
        /// Resting orders held, over all books.
        orders: gauge,
        /// The most orders that can be held.
        order_capacity: gauge,
    }
}

pub(super) struct Reporter {
    channels: Vec<ChannelBlocks>,
    store: CounterBlock,
    log_events: rtrb::Producer<(Arc<str>, LogEvent)>,
}

/// One channel's name and its place in the counter table.
pub(super) struct ChannelBlocks {
    name: Arc<str>,
    channel: CounterBlock,
    sides: [CounterBlock; 2],
}

impl ChannelBlocks {
    pub fn new(name: &str, table: &CounterTable) -> anyhow::Result<Self> {
        let side = |side| table.add(SideCounters::SPECS, &[("channel", name), ("side", SIDES[side])]);
        let channel = table.add(ChannelCounters::SPECS, &[("channel", name)])?;
        Ok(Self { name: name.into(), channel, sides: [side(0)?, side(1)?] })
    }
}

impl Reporter {
    pub fn start(table: &CounterTable, background: &Background) -> anyhow::Result<Self> {
        let (log_events, queue) = rtrb::RingBuffer::new(QUEUED_NOTICES);
        let life = background.clone();
        background.spawn("starbase-log", move || log_notices(queue, &life))?;
        Ok(Self { channels: Vec::new(), store: table.add(StoreCounters::SPECS, &[])?, log_events })
    }

    pub fn add_channel(&mut self, blocks: ChannelBlocks) {
        self.channels.push(blocks);
    }

    pub fn share(&mut self, protocol: &mut Starbase) {
        for (index, blocks) in self.channels.iter().enumerate() {
            blocks.channel.store(protocol.counters(index).values());
            for (side, block) in blocks.sides.iter().enumerate() {
                block.store(protocol.side_counters(index, side).values());
            }
        }
        let (orders, capacity) = protocol.orders();
        self.store.store(StoreCounters { orders: orders as u64, order_capacity: capacity as u64 }.values());
        while let Some((channel, event)) = protocol.pop_log_event() {
            let _counted_anyway = self.log_events.push((self.channels[channel].name.clone(), event));
        }
    }
}

fn log_notices(mut queue: rtrb::Consumer<(Arc<str>, LogEvent)>, background: &Background) {
    let mut logged_at = HashMap::new();
    while background.sleep(LOG_TURN) {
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
