//! A capture as the input. It plays on its own clock, as fast as the slowest reader allows.

mod reader;
mod routes;

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, SyncSender};

use super::reporter::ChannelBlocks;
use super::{Core, Input};
use crate::engine::{Background, Publisher, ReadSchedule, Setup};
use crate::venue::starbase::StarbaseConfig;
use crate::venue::starbase::{ChannelCounters, Now, Source};

const QUEUED_ITEMS: usize = 8192;
const STEPS_PER_TURN: usize = 16;

/// How to play a capture of Starbase traffic.
#[derive(Clone, Debug, Default)]
pub struct CaptureOptions {
    /// A pcap or pcapng file.
    pub path: PathBuf,
    /// The readers to wait for. `None` waits a few seconds for one.
    pub wait_for: Option<u64>,
    /// Whether to go on serving the final books until the engine is stopped.
    pub hold: bool,
}

/// What the reading thread hands over.
enum Item {
    Channel(ChannelBlocks),
    Datagram {
        channel: usize,
        source: Source,
        bytes: Vec<u8>,
    },
    /// Asks for each channel's totals.
    End(SyncSender<Vec<ChannelCounters>>),
}

pub(super) struct Player {
    /// Each with its capture time.
    items: Receiver<(i64, Item)>,
    /// An item that waits for the timers before it.
    next: Option<Item>,
    now: Now,
    channels: usize,
    background: Background,
}

impl Player {
    pub fn open(
        options: &CaptureOptions,
        config: &StarbaseConfig,
        setup: &Setup<'_>,
    ) -> anyhow::Result<Self> {
        let (sender, items) = mpsc::sync_channel(QUEUED_ITEMS);
        reader::start(options, routes::Routes::new(&config.channels), sender, setup)?;
        let now = Now { monotonic_ns: 0, recv_ns: 0 };
        Ok(Self { items, next: None, now, channels: 0, background: setup.background.clone() })
    }

    /// Returns whether there was anything to do.
    fn step(&mut self, core: &mut Core, publisher: &mut Publisher) -> bool {
        // There is no gateway to ask, though the capture may hold the replies that its host got.
        if core.protocol.resume(self.now, publisher, |_| {}) > 0 {
            return true;
        }
        match self.next.take() {
            Some(Item::Channel(blocks)) => {
                core.add_channel(blocks, 0, self.now.monotonic_ns);
                self.channels += 1;
            }
            Some(Item::Datagram { channel, source, bytes }) => {
                core.protocol.on_datagram(channel, source, &bytes, self.now, publisher);
            }
            Some(Item::End(totals)) => {
                let counters = (0..self.channels).map(|channel| core.protocol.counters(channel));
                let _engine_is_stopping = totals.try_send(counters.collect());
            }
            None => {
                let Ok((time_ns, item)) = self.items.try_recv() else { return false };
                self.now =
                    Now { monotonic_ns: self.now.monotonic_ns.max(time_ns.max(0) as u64), recv_ns: time_ns };
                core.protocol.check_timeouts(self.now, publisher);
                if matches!(item, Item::End(_)) {
                    core.protocol.flush(self.now, publisher);
                }
                self.next = Some(item);
            }
        }
        true
    }

    fn readers_keep_up(&self, publisher: &Publisher) -> bool {
        let backlog = publisher.writer.next_seq().saturating_sub(self.background.slowest_position());
        backlog < publisher.writer.ring_slots() as u64 / 2
    }
}

impl Input for Player {
    fn on_ready(&mut self, _socket: usize, _core: &mut Core, _publisher: &mut Publisher) -> usize {
        0
    }

    fn resume(&mut self, core: &mut Core, publisher: &mut Publisher) -> usize {
        (0..STEPS_PER_TURN)
            .take_while(|_| self.readers_keep_up(publisher) && self.step(core, publisher))
            .count()
    }

    fn chores(&mut self, _core: &mut Core, _publisher: &mut Publisher) {}

    fn needs_every_turn(&self) -> bool {
        true
    }

    fn schedule(&self) -> Option<&ReadSchedule> {
        None
    }
}
