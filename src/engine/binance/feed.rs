//! The hot thread's side: from a readable socket to the protocol, and from there to the ring.

use rtrb::{Consumer, Producer};

use super::errands::{Errand, Outcome};
use super::journal::Entry;
use super::links::{Links, Read};
use crate::engine::{Feed, Publisher, ReadSchedule};
use crate::market::InstrumentId;
use crate::market::counters::CounterSet;
use crate::market::emit::{BookForm, Refresh};
use crate::net::{Handler, ReceiveTime};
use crate::shm::CounterBlock;
use crate::venue::binance::{Notice, Protocol, Seat};

const NOTICES_PER_CHORE: usize = 8;

pub(super) struct BinanceFeed {
    pub protocol: Protocol,
    pub links: Links,
    pub outcomes: Consumer<Outcome>,
    pub journal: Producer<Entry>,
    pub counters: CounterBlock,
    pub line_counters: Box<[CounterBlock]>,
    pub next_counted_line: usize,
}

/// Hands one connection's messages to the protocol.
struct Reader<'a> {
    seat: Seat,
    protocol: &'a mut Protocol,
    publisher: &'a mut Publisher,
}

impl Feed for BinanceFeed {
    fn on_ready(&mut self, socket: usize, publisher: &mut Publisher) -> usize {
        self.read(Seat(socket), publisher)
    }

    fn resume(&mut self, publisher: &mut Publisher) -> usize {
        let unfinished = self.links.schedule.next_unfinished();
        let mut work = unfinished.map_or(0, |seat| self.read(Seat(seat), publisher));
        if let Some(seat) = self.links.schedule.next_urgent(unfinished) {
            work += self.read(Seat(seat), publisher);
        }
        if self.protocol.is_busy() {
            self.set_time(publisher);
            self.protocol.resume(publisher);
            work += 1;
        }
        work
    }

    fn chores(&mut self, publisher: &mut Publisher) {
        self.set_time(publisher);
        self.take_outcome(publisher);
        self.protocol.tick(&mut self.links, publisher);
        self.links.assign_queues();
        self.pass_on_notices();
        self.share_counters();
    }

    fn needs_every_turn(&self) -> bool {
        self.protocol.is_busy() || self.links.schedule.has_unfinished()
    }

    fn schedule(&self) -> Option<&ReadSchedule> {
        Some(&self.links.schedule)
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
        self.links.close_all();
        (0..self.line_counters.len()).for_each(|_| self.share_counters());
    }
}

impl BinanceFeed {
    /// The one copy of the whole path: TLS, frames, SBE, the merge and the ring are all inlined here.
    #[inline(never)]
    fn read(&mut self, seat: Seat, publisher: &mut Publisher) -> usize {
        let read = self.links.read(seat, &mut Reader { seat, protocol: &mut self.protocol, publisher });
        if read == Read::Broken {
            self.set_time(publisher);
            self.protocol.on_broken(seat, &mut self.links);
        }
        usize::from(read != Read::Nothing)
    }

    fn set_time(&mut self, publisher: &Publisher) {
        self.protocol.set_time(publisher.monotonic_ns(), publisher.wall_ns());
    }

    fn take_outcome(&mut self, publisher: &mut Publisher) {
        match self.outcomes.pop() {
            Ok(Outcome::Opened(seat, stream)) => {
                self.links.open(seat, stream);
                self.protocol.on_opened(seat);
            }
            Ok(Outcome::NotOpened(seat, refusal)) => self.protocol.on_dial_failed(seat, refusal),
            Ok(Outcome::Snapshot(mut reply)) => {
                self.protocol.on_snapshot(&mut reply, publisher);
                if let Ok(book) = reply.outcome {
                    self.links.delegate(Errand::FreeBook(book));
                }
            }
            Err(_) => {}
        }
    }

    /// While the log is behind, notices stay with the protocol, which counts any that it must drop.
    fn pass_on_notices(&mut self) {
        for _ in 0..NOTICES_PER_CHORE.min(self.journal.slots()) {
            let entry = match self.protocol.take_notice() {
                Some(notice @ Notice::Ended { seat, .. }) => Entry::Notice(notice, self.links.error(seat)),
                Some(notice) => Entry::Notice(notice, None),
                None if self.protocol.has_given_up() => Entry::GivenUp,
                None => return,
            };
            let _there_was_room = self.journal.push(entry);
        }
    }

    /// One line at a time, so that many lines do not make a long turn.
    fn share_counters(&mut self) {
        self.counters.store(self.protocol.counters().values());
        let line = (self.next_counted_line + 1) % self.line_counters.len();
        self.line_counters[line].store(self.protocol.line_counters(line).values());
        self.next_counted_line = line;
    }
}

impl Handler for Reader<'_> {
    #[inline(always)]
    fn on_read(&mut self, time: Option<ReceiveTime>) {
        let recv_ns = self.publisher.begin_read(time);
        self.protocol.on_read(self.seat, self.publisher.monotonic_ns(), recv_ns);
    }

    #[inline(always)]
    fn on_binary(&mut self, payload: &[u8]) {
        self.protocol.on_binary(self.seat, payload, self.publisher);
    }

    fn on_text(&mut self, text: &str) {
        self.protocol.on_text(self.seat, text);
    }

    fn on_ping(&mut self, payload: &[u8]) {
        self.protocol.on_ping(self.seat, payload);
    }

    /// Its read has already shown that the link is alive.
    fn on_pong(&mut self, _payload: &[u8]) {}

    fn on_close(&mut self, code: Option<u16>, reason: &str) {
        self.protocol.on_close_frame(self.seat, code, reason);
    }
}
