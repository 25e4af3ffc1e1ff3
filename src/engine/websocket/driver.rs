//! The hot thread's side: from a readable socket to the protocol, and from there to the ring.

use rtrb::{Consumer, Producer};

use super::catalog_thread::CatalogEvent;
use super::connections::{Connections, Read};
use super::io_threads::{IoResult, Unused};
use super::logger::LogEntry;
use crate::engine::{Feed, Publisher, ReadSchedule};
use crate::feed::{Adapter, ConnectionSlot, LogEvent, Protocol};
use crate::market::InstrumentId;
use crate::market::counters::CounterSet;
use crate::market::emit::{BookForm, Refresh};
use crate::net::{Handler, ReceiveTime};
use crate::shm::CounterBlock;

const LOG_EVENTS_PER_TIMER: usize = 8;

pub(super) struct Driver<A: Adapter> {
    pub protocol: Protocol<A>,
    pub connections: Connections,
    pub results: Consumer<IoResult>,
    pub catalog: Consumer<CatalogEvent>,
    pub unused: Producer<Unused>,
    pub log: Producer<LogEntry<A::Error>>,
    pub counters: CounterBlock,
    /// It has room for all the lines that there can ever be.
    pub line_counters: Vec<CounterBlock>,
    pub last_counted_line: usize,
}

/// Hands one connection's messages to the protocol.
struct Reader<'a, A: Adapter> {
    slot: ConnectionSlot,
    protocol: &'a mut Protocol<A>,
    publisher: &'a mut Publisher,
}

impl<A: Adapter> Feed for Driver<A> {
    fn on_ready(&mut self, socket: usize, publisher: &mut Publisher) -> usize {
        self.read(ConnectionSlot(socket), publisher)
    }

    fn resume(&mut self, publisher: &mut Publisher) -> usize {
        let unfinished = self.connections.schedule.next_unfinished();
        let mut work = unfinished.map_or(0, |slot| self.read(ConnectionSlot(slot), publisher));
        if let Some(slot) = self.connections.schedule.next_urgent(unfinished) {
            work += self.read(ConnectionSlot(slot), publisher);
        }
        if self.protocol.is_busy() {
            self.set_time(publisher);
            self.protocol.resume(publisher);
            work += 1;
        }
        work
    }

    fn on_timer(&mut self, publisher: &mut Publisher) {
        self.set_time(publisher);
        self.take_result(publisher);
        self.take_catalog_event();
        self.forward_garbage();
        self.protocol.on_timer(&mut self.connections, publisher);
        self.connections.assign_queues();
        self.forward_log_events();
        self.share_counters();
    }

    fn needs_every_turn(&self) -> bool {
        self.protocol.is_busy() || self.connections.schedule.has_unfinished()
    }

    fn schedule(&self) -> Option<&ReadSchedule> {
        Some(&self.connections.schedule)
    }

    fn begin_refresh(
        &mut self,
        instrument: InstrumentId,
        form: BookForm,
        publisher: &mut Publisher,
    ) -> Refresh {
        if form != BookForm::Levels {
            return Refresh::Never;
        }
        self.set_time(publisher);
        self.protocol.begin_refresh(instrument, publisher)
    }

    fn continue_refresh(&mut self, max_records: usize, publisher: &mut Publisher) -> bool {
        self.protocol.continue_refresh(max_records, publisher)
    }

    fn shut_down(&mut self, publisher: &mut Publisher) {
        // What has been received is published, so that the ring ends on a whole event.
        self.set_time(publisher);
        self.protocol.finish(publisher);
        self.connections.close_all();
        (0..=self.line_counters.len()).for_each(|_| self.share_counters());
    }
}

impl<A: Adapter> Driver<A> {
    /// The one copy of the whole path: TLS, frames, decoding, arbitration and the ring are all inlined here.
    #[inline(never)]
    fn read(&mut self, slot: ConnectionSlot, publisher: &mut Publisher) -> usize {
        let read = self.connections.read(slot, &mut Reader { slot, protocol: &mut self.protocol, publisher });
        if read == Read::Broken {
            self.set_time(publisher);
            self.protocol.on_broken(slot, &mut self.connections);
        }
        usize::from(read != Read::Nothing)
    }

    fn set_time(&mut self, publisher: &Publisher) {
        self.protocol.set_time(publisher.monotonic_ns(), publisher.wall_ns());
    }

    fn take_result(&mut self, publisher: &mut Publisher) {
        match self.results.pop() {
            Ok(IoResult::Opened(slot, stream)) => {
                self.connections.open(slot, stream);
                self.protocol.on_opened(slot);
            }
            Ok(IoResult::NotOpened(slot, refusal)) => self.protocol.on_connect_failed(slot, refusal),
            Ok(IoResult::Snapshot(reply)) => self.protocol.on_snapshot(reply, publisher),
            Err(_) => {}
        }
    }

    fn take_catalog_event(&mut self) {
        let can_take_update = self.protocol.can_take_update() && !self.unused.is_full();
        if matches!(self.catalog.peek(), Ok(CatalogEvent::Update(..))) && !can_take_update {
            return;
        }
        match self.catalog.pop() {
            Ok(CatalogEvent::ReadWanted) => self.protocol.request_catalog(),
            Ok(CatalogEvent::Read(reply)) => self.protocol.on_catalog(&reply),
            Ok(CatalogEvent::Update(update, mut counters)) => {
                self.protocol.on_roster_update(update);
                self.line_counters.append(&mut counters);
                let _there_was_room = self.unused.push(Unused::Counters(counters));
            }
            Err(_) => {}
        }
    }

    fn forward_garbage(&mut self) {
        while !self.unused.is_full()
            && let Some(garbage) = self.protocol.take_garbage()
        {
            let _there_was_room = self.unused.push(Unused::Protocol(garbage));
        }
    }

    /// While the log is behind, events stay with the protocol, which counts any that it must drop.
    fn forward_log_events(&mut self) {
        for _ in 0..LOG_EVENTS_PER_TIMER.min(self.log.slots()) {
            let entry = match self.protocol.take_log_event() {
                Some(event @ LogEvent::Closed { slot, .. }) => {
                    LogEntry::Event(event, self.connections.error(slot))
                }
                Some(event) => LogEntry::Event(event, None),
                None if self.protocol.has_given_up() => LogEntry::GivenUp,
                None => return,
            };
            let _there_was_room = self.log.push(entry);
        }
    }

    /// One line at a time, so that many lines do not make a long turn.
    fn share_counters(&mut self) {
        self.counters.store(self.protocol.counters().values());
        let line_count = self.line_counters.len().min(self.protocol.line_count());
        let Some(line) = (self.last_counted_line + 1).checked_rem(line_count) else { return };
        self.line_counters[line].store(self.protocol.line_counters(line).values());
        self.last_counted_line = line;
    }
}

impl<A: Adapter> Handler for Reader<'_, A> {
    #[inline(always)]
    fn on_read(&mut self, time: Option<ReceiveTime>) {
        let recv_ns = self.publisher.begin_read(time);
        self.protocol.on_read(self.slot, self.publisher.monotonic_ns(), recv_ns);
    }

    #[inline(always)]
    fn on_binary(&mut self, payload: &[u8]) {
        self.protocol.on_binary(self.slot, payload, self.publisher);
    }

    #[inline]
    fn on_text(&mut self, text: &str) {
        self.protocol.on_text(self.slot, text, self.publisher);
    }

    fn on_ping(&mut self, payload: &[u8]) {
        self.protocol.on_ping(self.slot, payload);
    }

    /// Its read has already shown that the link is alive.
    fn on_pong(&mut self, _payload: &[u8]) {}

    fn on_close(&mut self, code: Option<u16>, reason: &str) {
        self.protocol.on_close_frame(self.slot, code, reason);
    }
}
