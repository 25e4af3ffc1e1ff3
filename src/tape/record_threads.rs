//! The two threads of `record`: one only empties the ring, so that a slow disk does not get it lapped.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use crossbeam_utils::Backoff;

use super::format::FileHeader;
use super::{Destination, Recorder, Rotation, Totals};
use crate::client::{Client, End};
use crate::market::Record;
use crate::relay::{RingSource, SourcePoll};

const BATCH_RECORDS: usize = 1024;
/// 128 MiB at most: a second at a million records a second.
const QUEUED_BATCHES: usize = 1024;
const BATCH_INTERVAL: Duration = Duration::from_millis(20);
/// About how much a kill can cost.
const FLUSH_INTERVAL: Duration = Duration::from_millis(500);
const IDLE_SLEEP: Duration = Duration::from_micros(200);

/// Records one engine until it ends, or until `stop` is set and what the ring then held has been written.
///
/// Returns the engine's end, if it came to that.
pub fn record(
    client: Client,
    destination: &Destination,
    rotation: Rotation,
    stop: &AtomicBool,
) -> anyhow::Result<(Totals, Option<End>)> {
    let (source, opening) = RingSource::new(client);
    let header = FileHeader { part: 0, epoch: source.client().epoch(), shape: source.shape() };
    let recorder = Recorder::create(destination, rotation, header, &opening)?;
    let (batches, queue) = mpsc::sync_channel(QUEUED_BATCHES);
    std::thread::scope(|scope| {
        let writer = std::thread::Builder::new().name("spinfeed-writer".into());
        let writer = writer.spawn_scoped(scope, move || write(recorder, &queue))?;
        let end = read(source, batches, stop);
        let totals = writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        Ok((totals, end))
    })
}

fn read(mut source: RingSource, batches: SyncSender<Vec<Record>>, stop: &AtomicBool) -> Option<End> {
    let mut stop_at_seq = u64::MAX;
    loop {
        if stop_at_seq == u64::MAX && stop.load(Ordering::Relaxed) {
            stop_at_seq = source.client().position() + source.client().backlog();
        }
        let (batch, end) = read_batch(&mut source);
        // An empty batch too, which is how a writer's failure is noticed while the feed is quiet.
        if batches.send(batch).is_err() || end.is_some() || source.client().position() >= stop_at_seq {
            return end;
        }
    }
}

fn read_batch(source: &mut RingSource) -> (Vec<Record>, Option<End>) {
    let (mut batch, started, backoff) = (Vec::with_capacity(BATCH_RECORDS), Instant::now(), Backoff::new());
    while batch.len() < BATCH_RECORDS {
        match source.poll() {
            SourcePoll::Record(record) => batch.push(record),
            SourcePoll::Ended(end) => return (batch, Some(end)),
            SourcePoll::Idle if !backoff.is_completed() => backoff.snooze(),
            SourcePoll::Idle if started.elapsed() < BATCH_INTERVAL => std::thread::sleep(IDLE_SLEEP),
            SourcePoll::Idle => break,
        }
    }
    (batch, None)
}

fn write(mut recorder: Recorder<'_>, queue: &Receiver<Vec<Record>>) -> anyhow::Result<Totals> {
    let mut flushed = Instant::now();
    loop {
        match queue.recv_timeout(FLUSH_INTERVAL) {
            Ok(batch) => batch.iter().try_for_each(|record| recorder.push(record))?,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return recorder.finish(),
        }
        if flushed.elapsed() >= FLUSH_INTERVAL {
            recorder.flush()?;
            flushed = Instant::now();
        }
    }
}
