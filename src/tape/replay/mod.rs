//! Serves a playlist through a ring. One thread reads ahead, so that the disk does not disturb the pace.

mod pacer;
mod progress;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use self::pacer::Pacer;
pub use self::pacer::Speed;
use self::progress::Progress;
use super::{Item, Playlist};
use crate::client::End;
use crate::market::emit::DefinitionParts;
use crate::market::{Kind, Record};
use crate::relay::{Relay, ServeOptions};
use crate::shm::monotonic_ns;

const BLOCKS_AHEAD: usize = 8;
const RECORDS_PER_TURN: usize = 256;
const POLL_INTERVAL: Duration = Duration::from_millis(1);
/// Closer to a record's time than this, sleeping would overshoot.
const SPIN_WITHIN_NS: u64 = 200_000;

/// How to replay.
#[derive(Clone, Debug)]
pub struct ReplayOptions {
    /// Where readers attach.
    pub serve: ServeOptions,
    /// How fast.
    pub speed: Speed,
    /// How many readers must have attached before an engine's first record.
    pub wait_for: usize,
}

/// An item, with how far through the playlist it ends.
type ReadAheadItem = anyhow::Result<(Item, f64)>;

struct Player<'a> {
    options: &'a ReplayOptions,
    stop: &'a AtomicBool,
    relay: Relay,
    /// `None` until the readers have come.
    pacer: Option<Pacer>,
    progress: &'a mut Progress,
}

/// Replays until the end or until `stop` is set. Each engine in the playlist gets a ring, which ends cleanly.
pub fn replay(playlist: &mut Playlist, options: &ReplayOptions, stop: &AtomicBool) -> anyhow::Result<()> {
    let (items, ahead) = mpsc::sync_channel(BLOCKS_AHEAD);
    let mut endpoint = Some(options.serve.claim()?);
    std::thread::scope(|scope| {
        let reader = std::thread::Builder::new().name("spinfeed-reader".into());
        reader.spawn_scoped(scope, move || read_ahead(playlist, &items))?;
        let (ahead, mut progress) = (ahead, Progress::new());
        let mut next = ahead.recv().ok().transpose()?.map(|(item, _)| item);
        while let Some(Item::Engine(header)) = next {
            let endpoint = endpoint.take().map_or_else(|| options.serve.claim(), Ok)?;
            let relay = Relay::start(endpoint, &options.serve, header.shape, true)?;
            let mut player = Player { options, stop, relay, pacer: None, progress: &mut progress };
            next = player.play_engine(&ahead)?;
            player.relay.end(End::Clean);
            if next.is_some() {
                log::info!("the engine was restarted here, so the ring ends and a new one begins");
            }
        }
        progress.finish();
        Ok(())
    })
}

fn read_ahead(playlist: &mut Playlist, items: &SyncSender<ReadAheadItem>) {
    while let Some(item) = playlist.next_item().transpose() {
        let has_failed = item.is_err();
        if items.send(item.map(|item| (item, playlist.progress()))).is_err() || has_failed {
            return;
        }
    }
}

impl Player<'_> {
    /// Returns the item that begins the next engine, if there is one.
    fn play_engine(&mut self, ahead: &Receiver<ReadAheadItem>) -> anyhow::Result<Option<Item>> {
        while !self.is_stopping() {
            let next = match ahead.recv_timeout(POLL_INTERVAL) {
                Ok(item) => Some(item?),
                Err(RecvTimeoutError::Disconnected) => None,
                Err(RecvTimeoutError::Timeout) => {
                    self.relay.heartbeat();
                    continue;
                }
            };
            let Some((Item::Records(records), fraction)) = next else {
                self.await_readers(&[])?;
                self.drain()?;
                return Ok(next.map(|(item, _)| item));
            };
            self.await_readers(&records)?;
            self.progress.begin_block(records.len(), fraction);
            self.play(&records)?;
        }
        Ok(None)
    }

    /// The first time, lets readers attach and waits for them. By then the table lists the instruments, as an
    /// engine's does.
    fn await_readers(&mut self, first_records: &[Record]) -> anyhow::Result<()> {
        if self.pacer.is_some() {
            return Ok(());
        }
        let mut parts = DefinitionParts::default();
        let leading = first_records
            .iter()
            .take_while(|record| matches!(record.kind(), Kind::Instrument | Kind::Status));
        for record in leading.filter(|record| record.kind() == Kind::Instrument) {
            parts.push(record).inspect(|instrument| self.relay.publisher.list_instrument(instrument));
        }
        log::info!("ready: readers attach at {}", self.options.serve.socket.display());
        if self.options.wait_for > 0 {
            log::info!("waiting until {} attached (--wait-for)", progress::readers(self.options.wait_for));
        }
        while self.relay.readers() < self.options.wait_for && !self.is_stopping() {
            self.relay.serve(POLL_INTERVAL)?;
        }
        if self.options.speed == Speed::Max {
            self.relay.wait_for_readers();
        }
        self.pacer = Some(Pacer::new(self.options.speed));
        Ok(())
    }

    fn play(&mut self, mut records: &[Record]) -> anyhow::Result<()> {
        while let (Some(pacer), [next, ..]) = (&mut self.pacer, records) {
            let now_ns = monotonic_ns();
            let is_busy = self.relay.turn(now_ns)?;
            let mut played = 0;
            for record in records.iter().take(RECORDS_PER_TURN) {
                if !self.relay.has_room() || pacer.wait_ns(record, now_ns) > 0 {
                    break;
                }
                self.relay.publisher.push(record);
                played += 1;
            }
            let is_backpressured = played == 0 && !is_busy && !self.relay.has_room();
            if is_backpressured {
                self.relay.serve(POLL_INTERVAL)?;
            } else if played == 0 && !is_busy {
                let sleep = Duration::from_nanos(pacer.wait_ns(next, now_ns).saturating_sub(SPIN_WITHIN_NS));
                std::thread::sleep(sleep.min(POLL_INTERVAL));
            }
            self.progress.on_played(&records[..played], is_backpressured, now_ns);
            records = if self.is_stopping() { &[] } else { &records[played..] };
        }
        Ok(())
    }

    /// Lets the last statuses, or a snapshot under way, go out.
    fn drain(&mut self) -> anyhow::Result<()> {
        while self.relay.publisher.has_backlog() && !self.is_stopping() {
            if !self.relay.turn(monotonic_ns())? {
                self.relay.serve(POLL_INTERVAL)?;
            }
        }
        Ok(())
    }

    fn is_stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
