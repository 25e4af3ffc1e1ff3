//! A capture as the input. It plays on its own clock, as fast as the slowest reader allows.

mod options;
mod reader;

use std::sync::mpsc::{self, Receiver};

pub use options::CaptureOptions;
use reader::Item;

use super::handler::Handler;
use super::input::Input;
use crate::engine::{Background, Publisher, ReadSchedule, Setup};
use crate::venue::starbase::{CaptureRouter, Now, StarbaseConfig};

const QUEUED_ITEMS: usize = 8192;
const STEPS_PER_TURN: usize = 16;

pub(super) struct CaptureInput {
    /// Each with its capture time.
    items: Receiver<(i64, Item)>,
    /// The next item, held until the timers that are due before it have run.
    next: Option<Item>,
    now: Now,
    channels: usize,
    background: Background,
}

impl CaptureInput {
    pub fn open(
        options: &CaptureOptions,
        config: &StarbaseConfig,
        setup: &Setup<'_>,
    ) -> anyhow::Result<Self> {
        let (sender, items) = mpsc::sync_channel(QUEUED_ITEMS);
        reader::start(options, CaptureRouter::new(&config.channels), sender, setup)?;
        let now = Now { monotonic_ns: 0, recv_ns: 0 };
        Ok(Self { items, next: None, now, channels: 0, background: setup.background.clone() })
    }

    /// Fails as [`open`](Self::open) would.
    pub fn check(options: &CaptureOptions, config: &StarbaseConfig) -> anyhow::Result<()> {
        reader::check(&options.path, CaptureRouter::new(&config.channels))
    }

    /// Returns whether there was anything to do.
    fn step(&mut self, handler: &mut Handler, publisher: &mut Publisher) -> bool {
        // There is no gateway to ask, though the capture may hold the replies that its host got.
        if handler.protocol.resume(self.now, publisher, |_| {}) > 0 {
            return true;
        }
        match self.next.take() {
            Some(Item::Channel(blocks)) => {
                handler.add_channel(blocks, 0, self.now.monotonic_ns);
                self.channels += 1;
            }
            Some(Item::Datagram { channel, source, bytes }) => {
                handler.protocol.on_datagram(channel, source, &bytes, self.now, publisher);
            }
            Some(Item::End(totals)) => {
                let counters = (0..self.channels).map(|channel| handler.protocol.counters(channel));
                let _engine_is_stopping = totals.try_send(counters.collect());
            }
            None => {
                let Ok((time_ns, item)) = self.items.try_recv() else { return false };
                self.now =
                    Now { monotonic_ns: self.now.monotonic_ns.max(time_ns.max(0) as u64), recv_ns: time_ns };
                handler.protocol.check_timeouts(self.now, publisher);
                if matches!(item, Item::End(_)) {
                    handler.protocol.flush(self.now, publisher);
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

impl Input for CaptureInput {
    fn on_ready(&mut self, _socket: usize, _core: &mut Handler, _publisher: &mut Publisher) -> usize {
        0
    }

    fn resume(&mut self, handler: &mut Handler, publisher: &mut Publisher) -> usize {
        (0..STEPS_PER_TURN)
            .take_while(|_| self.readers_keep_up(publisher) && self.step(handler, publisher))
            .count()
    }

    fn on_timer(&mut self, _core: &mut Handler, _publisher: &mut Publisher) {}

    fn needs_every_turn(&self) -> bool {
        true
    }

    fn schedule(&self) -> Option<&ReadSchedule> {
        None
    }
}
