//! Turns one engine's ring into messages. It is handed the time, and has no socket.

use super::snapshots::SnapshotCycle;
use super::wire::{self, Header, flag, kind};
use crate::client::{Client, End};
use crate::market::{Flags, Kind, Record};
use crate::relay::{Mirror, RingSource, SourcePoll, next_position};
use crate::shm::realtime_ns;

/// Records that are already waiting share a message up to about this many.
const BATCH_RECORDS: usize = 64;
pub(super) const HEARTBEAT_INTERVAL_NS: u64 = 50_000_000;
const CHECKPOINT_INTERVAL_NS: u64 = 1_000_000;

/// One session, which lasts as long as both this sender and its engine do.
#[derive(Debug)]
pub struct Sender {
    source: RingSource,
    /// What has been sent. It catches up after each message has gone, so that books never delay one.
    mirror: Mirror,
    snapshots: SnapshotCycle,
    /// Read from the ring and not yet in the mirror. The first `in_flight` are in the latest message.
    records: Vec<Record>,
    in_flight: usize,
    max_records: usize,
    stream_ns: i64,
    end: Option<End>,
    checkpoint: Checkpoint,
    framer: Framer,
}

/// At `at_ns` the engine was running, and had published nothing from `head` on.
#[derive(Clone, Copy, Debug)]
struct Checkpoint {
    head: u64,
    at_ns: u64,
    renew_at_ns: u64,
}

#[derive(Debug)]
struct Framer {
    /// The latest message's.
    header: Header,
    /// The time of the latest checkpoint that the stream has passed.
    current_at_ns: Option<u64>,
    bytes: Vec<u8>,
}

impl Sender {
    /// Takes a client that has not been polled. Snapshots get `snapshot_rate` records a second at most.
    pub fn new(client: Client, max_message_bytes: usize, snapshot_rate: u32, now_ns: u64) -> Self {
        let (source, opening) = RingSource::new(client);
        let mut mirror = Mirror::new(source.shape().max_instruments());
        opening.iter().for_each(|record| _ = mirror.apply(record));
        let checkpoint = Checkpoint::take(source.client(), now_ns);
        let header = Header {
            kind: kind::STREAM,
            shape: source.shape(),
            session: realtime_ns() as u64,
            epoch: source.client().epoch(),
            position: source.client().position(),
            instruments: mirror.id_count() as u32,
            ..Header::no_engine()
        };
        let max_records = max_message_bytes.saturating_sub(Header::BYTES) / Record::BYTES;
        Self {
            source,
            mirror,
            snapshots: SnapshotCycle::new(snapshot_rate),
            records: Vec::new(),
            in_flight: 0,
            max_records: max_records.clamp(1, wire::MAX_RECORDS),
            stream_ns: 0,
            end: None,
            checkpoint,
            framer: Framer { header, current_at_ns: Some(checkpoint.at_ns), bytes: Vec::new() },
        }
    }

    /// The next message, if one is due. It counts as sent, so to drop it is to lose it.
    #[inline]
    pub fn next_message(&mut self, now_ns: u64) -> Option<&[u8]> {
        self.commit_sent(now_ns);
        // The stream goes first, but one that never pauses must not starve those who are recovering.
        let must_yield = self.framer.header.kind == kind::STREAM && self.snapshots.is_overdue(now_ns);
        if !must_yield && self.end.is_none() {
            self.in_flight = self.read_batch();
        }
        if self.in_flight > 0 {
            return Some(self.framer.frame(kind::STREAM, 0, &self.records[..self.in_flight], now_ns));
        }
        let is_quiet = now_ns >= self.framer.header.sent_ns + HEARTBEAT_INTERVAL_NS;
        if let Some(end) = self.end {
            let flags = if end == End::Clean { flag::CLEAN } else { 0 };
            let is_due = is_quiet || self.framer.header.kind != kind::END;
            return is_due.then(|| self.framer.frame(kind::END, flags, &[], now_ns));
        }
        match self.snapshots.next_piece(&self.mirror, now_ns, self.stream_ns) {
            Some((kind, flags, piece)) => Some(self.framer.frame(kind, flags, piece, now_ns)),
            None => is_quiet.then(|| self.framer.frame(kind::STREAM, 0, &[], now_ns)),
        }
    }

    /// A last message, which makes receivers' books stale at once.
    pub fn final_message(&mut self, now_ns: u64) -> &[u8] {
        self.commit_sent(now_ns);
        self.framer.current_at_ns = None;
        self.framer.frame(kind::STREAM, 0, &[], now_ns)
    }

    /// How the engine ended, once that has been said. From then on every message repeats it.
    pub fn end(&self) -> Option<End> {
        self.end.filter(|_| self.framer.header.kind == kind::END)
    }

    /// Does the bookkeeping for the message that has gone.
    #[inline]
    fn commit_sent(&mut self, now_ns: u64) {
        let header = &mut self.framer.header;
        for record in self.records.drain(..std::mem::take(&mut self.in_flight)) {
            self.mirror.apply(&record);
            (header.position, self.stream_ns) =
                (next_position(header.position, &record), record.publish_ns());
            if record.kind() == Kind::Loss {
                log::warn!(
                    "overrun: {} records were not sent, and receivers are told",
                    record.field(0) as u64
                );
            }
        }
        header.instruments = self.mirror.id_count() as u32;
        if header.position >= self.checkpoint.head && now_ns >= self.checkpoint.renew_at_ns {
            let passed =
                std::mem::replace(&mut self.checkpoint, Checkpoint::take(self.source.client(), now_ns));
            let is_caught_up = header.position >= self.checkpoint.head;
            self.framer.current_at_ns = Some(if is_caught_up { self.checkpoint.at_ns } else { passed.at_ns });
        }
    }

    /// Reads what is waiting, and returns how many records make whole events.
    #[inline]
    fn read_batch(&mut self) -> usize {
        let mut whole = 0;
        while whole < BATCH_RECORDS && self.records.len() < self.max_records {
            match self.source.poll() {
                SourcePoll::Record(record) => {
                    self.records.push(record);
                    // The engine itself spreads a snapshot over many turns.
                    if record.flags().contains(Flags::LAST) || record.flags().contains(Flags::SNAPSHOT) {
                        whole = self.records.len();
                    }
                }
                SourcePoll::Idle => return whole,
                SourcePoll::Ended(end) => {
                    self.end = Some(end);
                    return self.records.len();
                }
            }
        }
        if whole > 0 { whole } else { self.records.len() }
    }
}

impl Checkpoint {
    fn take(client: &Client, now_ns: u64) -> Self {
        let at_ns = now_ns.saturating_sub(client.heartbeat_age().as_nanos() as u64);
        let head = client.position() + client.backlog();
        Self { head, at_ns, renew_at_ns: now_ns + CHECKPOINT_INTERVAL_NS }
    }
}

impl Framer {
    #[inline]
    fn frame(&mut self, kind: u8, flags: u8, records: &[Record], now_ns: u64) -> &[u8] {
        let age_ns = self.current_at_ns.map_or(u64::MAX, |at_ns| now_ns.saturating_sub(at_ns));
        let age_ms = (age_ns / 1_000_000).try_into().unwrap_or(u32::MAX);
        let number = self.header.number + 1;
        self.header = Header { kind, flags, number, sent_ns: now_ns, age_ms, ..self.header };
        wire::encode(&self.header, records, &mut self.bytes);
        &self.bytes
    }
}
