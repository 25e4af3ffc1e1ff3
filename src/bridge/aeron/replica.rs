//! One engine's ring on a receiving host, and what its readers are told when messages are missing or late.

use std::path::PathBuf;

use super::lag::LagEstimator;
use super::recovery::Recovery;
use super::wire::{Header, delisted_ids, kind};
use crate::client::End;
use crate::control::Endpoint;
use crate::market::emit::Origin;
use crate::market::{Flags, Reason, Record, State};
use crate::relay::{Relay, ServeOptions, loss, next_position, synthetic};
use crate::shm::{CounterTable, realtime_ns};

/// How long readers are kept waiting, at most, so that they find every instrument in the table.
const OPEN_WITHIN_NS: u64 = 2_000_000_000;

#[derive(Debug)]
pub(super) struct Replica {
    relay: Relay,
    /// Until readers are let in: the socket's path, and the deadline for letting them in.
    unopened_socket: Option<(PathBuf, u64)>,
    /// The header of the latest message.
    latest: Header,
    /// `None` after a change of sender.
    next_number: Option<u64>,
    /// The engine's next sequence number.
    position: u64,
    stream_ns: i64,
    recovery: Recovery,
    lag: LagEstimator,
    stale_after_ns: u64,
    is_lagging: bool,
}

impl Replica {
    /// Makes the ring, ready to take the message with this header.
    pub fn start(
        endpoint: Endpoint,
        options: &ServeOptions,
        header: &Header,
        stale_after_ns: u64,
        now_ns: u64,
    ) -> anyhow::Result<Self> {
        let relay = Relay::start(endpoint, options, header.shape, false)?;
        relay.publisher.reserve_instruments(header.instruments)?;
        Ok(Self {
            relay,
            unopened_socket: Some((options.socket.clone(), now_ns + OPEN_WITHIN_NS)),
            latest: *header,
            next_number: Some(header.number),
            position: header.position,
            stream_ns: realtime_ns(),
            recovery: Recovery::new(header.instruments),
            lag: LagEstimator::new(header, now_ns),
            stale_after_ns,
            is_lagging: false,
        })
    }

    #[inline]
    pub fn is_same_session(&self, header: &Header) -> bool {
        header.session == self.latest.session && self.is_same_engine(header)
    }

    #[inline]
    pub fn is_same_engine(&self, header: &Header) -> bool {
        (header.epoch, header.shape) == (self.latest.epoch, self.latest.shape)
    }

    /// Whether the message is from our sender, and repeats nothing that the ring has had.
    #[inline]
    pub fn is_new_message(&self, header: &Header) -> bool {
        self.is_same_session(header)
            && header.position >= self.position
            && self.next_number.is_none_or(|next| header.number >= next)
    }

    pub fn change_sender(&mut self, header: &Header, now_ns: u64) {
        self.check_lag(now_ns);
        log::info!("following another sender of the same engine");
        (self.latest, self.next_number, self.lag) = (*header, None, LagEstimator::new(header, now_ns));
    }

    /// Takes a message that passed `is_new_message`, and says whether it followed the last without a gap.
    #[inline]
    pub fn on_message(&mut self, header: &Header, records: &[Record], now_ns: u64) -> bool {
        let is_next = self.next_number == Some(header.number) && header.position == self.position;
        (self.latest, self.next_number) = (*header, Some(header.number.saturating_add(1)));
        if !is_next {
            self.on_gap(header.position - self.position);
            self.position = header.position;
        }
        // Books go stale before a late message is published, and go live only after a current one has been.
        self.lag.on_message(header, now_ns);
        self.check_lag(now_ns);
        let was_recovering = self.recovery.pending() > 0;
        match header.kind {
            kind::STREAM => records.iter().for_each(|record| self.push(record)),
            kind::SNAPSHOT => self.on_snapshot_piece(header.flags, records),
            kind::DELISTED => records.iter().take(1).for_each(|run| self.on_delisted_run(run)),
            _ => {}
        }
        if was_recovering && self.recovery.pending() == 0 {
            log::info!("every instrument has been restated");
        }
        if self.is_lagging && self.lag.lag_ns(now_ns) <= self.stale_after_ns / 2 {
            log::info!("the stream is current again");
            self.is_lagging = false;
            self.relay.publisher.reconnect(self.stream_ns);
        }
        is_next
    }

    #[inline]
    pub fn turn(&mut self, now_ns: u64) -> anyhow::Result<bool> {
        self.check_lag(now_ns);
        let is_complete = self.recovery.pending() == 0;
        if let Some((socket, _)) = self.unopened_socket.take_if(|(_, at_ns)| is_complete || now_ns >= *at_ns)
        {
            log::info!("ready: readers attach at {}", socket.display());
        }
        if self.unopened_socket.is_some() { Ok(false) } else { self.relay.turn(now_ns) }
    }

    #[inline]
    pub fn lag_ns(&self, now_ns: u64) -> u64 {
        self.lag.lag_ns(now_ns)
    }

    pub fn recovering(&self) -> usize {
        self.recovery.pending()
    }

    pub fn counters(&self) -> &CounterTable {
        self.relay.counters()
    }

    pub fn end(self, end: End) {
        self.relay.end(end);
    }

    #[inline]
    fn push(&mut self, record: &Record) {
        (self.position, self.stream_ns) = (next_position(self.position, record), record.publish_ns());
        if !self.recovery.admits(record) {
            return;
        }
        // A reader takes a refresh to mean that the book is live, so a late one is published as a loss.
        if self.is_lagging && record.flags().contains(Flags::REFRESH | Flags::FIRST) {
            return self.on_gap(1);
        }
        self.relay.publisher.push(record);
    }

    fn on_snapshot_piece(&mut self, flags: u8, piece: &[Record]) {
        let Some(records) = self.recovery.on_snapshot_piece(flags, piece, self.stream_ns) else { return };
        records.iter().for_each(|record| self.relay.publisher.push(record));
    }

    /// Closes the instruments whose delisting was among the records missed.
    fn on_delisted_run(&mut self, run: &Record) {
        for instrument in self.recovery.on_delisted_run(delisted_ids(run)) {
            if self.relay.publisher.mirror().instrument(instrument).is_some() {
                let origin = Origin { instrument, recv_ns: self.stream_ns, ..Origin::default() };
                let status = origin.status(State::Closed, Reason::Delisted, 0);
                self.relay.publisher.push(&synthetic(status, self.stream_ns));
            }
        }
    }

    #[cold]
    fn on_gap(&mut self, records: u64) {
        log::warn!("the stream broke, and {records} records are missing; books are stale until restated");
        let known = self.relay.publisher.mirror().id_count() as u32;
        self.recovery = Recovery::new(self.latest.instruments.max(known));
        self.relay.publisher.push(&loss(records, self.stream_ns));
        self.relay.publisher.flush(usize::MAX);
    }

    #[inline]
    fn check_lag(&mut self, now_ns: u64) {
        if !self.is_lagging && self.lag.lag_ns(now_ns) > self.stale_after_ns {
            let limit_ms = self.stale_after_ns / 1_000_000;
            log::warn!("nothing current has come from the sender for {limit_ms} ms; books are stale");
            self.is_lagging = true;
            self.relay.publisher.suspend(self.stream_ns);
        }
    }
}
