//! Where feeds put their records: it stamps them, writes them to the ring and times them.

use super::clock::Clock;
use super::latency::{Stage, Tallies};
use crate::market::counters::counter_set;
use crate::market::emit::{Origin, Sink};
use crate::market::{Instrument, InstrumentId, RawLevel, Record, Side};
use crate::net::{NicTime, ReceiveTime};
use crate::shm::Writer;

/// In place of a time that has not been read.
const UNSET: i64 = 0;

counter_set! {
    pub(super) struct PublisherCounters("engine_") {
        /// Records published.
        records: total,
        /// Instruments in the table.
        instruments: gauge,
        /// The size of the instrument table.
        instrument_capacity: gauge,
        /// The size of the ring.
        ring_slots: gauge,
        /// Messages that arrived before their venue time, which means that the two clocks disagree.
        early_messages: total,
    }
}

counter_set! {
    pub(super) struct ReceiveCounters("engine_") {
        /// Reads of a socket or an AF_XDP ring that brought data.
        reads: total,
        /// NIC queues that the hot thread busy-polls.
        polled_queues: gauge,
        /// Reads that were to have a hardware timestamp, and carry the kernel's because there was no usable one.
        missing_nic_timestamps: total,
    }
}

/// The hot thread's [`Sink`].
#[derive(Debug)]
pub struct Publisher {
    pub(super) writer: Writer,
    pub(super) tallies: Tallies,
    pub(super) receives: ReceiveCounters,
    clock: Clock,
    turn_ns: u64,
    read_ns: i64,
    /// The earliest time that is known of the current read's bytes: the NIC's, the kernel's or the read's.
    recv_ns: i64,
    arrival: Option<ReceiveTime>,
    /// Shared by the records of one venue message, so that each message costs one reading of the clock.
    publish_ns: i64,
    instruments: u32,
    early_messages: u64,
}

impl Publisher {
    /// Publishes through `writer`.
    pub fn new(writer: Writer) -> Self {
        let clock = Clock::new();
        Self {
            writer,
            turn_ns: clock.monotonic_ns(),
            clock,
            tallies: Tallies::default(),
            receives: ReceiveCounters::default(),
            read_ns: UNSET,
            recv_ns: UNSET,
            arrival: None,
            publish_ns: UNSET,
            instruments: 0,
            early_messages: 0,
        }
    }

    /// A read has just returned, with its timestamps if there are any. Gives its messages' `recv_ns`.
    #[inline(always)]
    pub fn begin_read(&mut self, arrival: Option<ReceiveTime>) -> i64 {
        self.read_ns = self.clock.wall_ns();
        self.receives.reads += 1;
        self.continue_read(arrival)
    }

    /// The same, for a further datagram of the same read.
    #[inline(always)]
    pub fn continue_read(&mut self, arrival: Option<ReceiveTime>) -> i64 {
        (self.arrival, self.publish_ns) = (arrival, UNSET);
        self.recv_ns = match arrival {
            None => self.read_ns,
            Some(ReceiveTime { nic: NicTime::At(nic_ns), .. }) => nic_ns,
            Some(ReceiveTime { kernel_ns, nic }) => {
                self.receives.missing_nic_timestamps += u64::from(nic == NicTime::Missing);
                kernel_ns
            }
        };
        self.recv_ns
    }

    /// Ties the clock to the kernel's again. Due about every millisecond.
    pub fn anchor_clock(&mut self) {
        self.clock.anchor();
    }

    /// The monotonic clock as this turn began. It never goes back.
    #[inline(always)]
    pub fn monotonic_ns(&self) -> u64 {
        self.turn_ns
    }

    /// The wall clock now, in nanoseconds since the Unix epoch.
    #[inline(always)]
    pub fn wall_ns(&self) -> i64 {
        self.clock.wall_ns()
    }

    /// Begins a turn, and returns how long the one before took.
    #[inline(always)]
    pub(super) fn next_turn(&mut self) -> u64 {
        let elapsed_ns = self.clock.monotonic_ns().saturating_sub(self.turn_ns);
        (self.turn_ns, self.publish_ns) = (self.turn_ns + elapsed_ns, UNSET);
        elapsed_ns
    }

    pub(super) fn counters(&self) -> PublisherCounters {
        PublisherCounters {
            records: self.writer.next_seq() - 1,
            instruments: self.instruments.into(),
            instrument_capacity: self.writer.table_memory().usable_capacity() as u64,
            ring_slots: self.writer.ring_slots() as u64,
            early_messages: self.early_messages,
        }
    }

    #[inline(always)]
    fn publish_ns(&mut self) -> i64 {
        if self.publish_ns == UNSET {
            self.publish_ns = self.clock.wall_ns();
        }
        self.publish_ns
    }
}

impl Sink for Publisher {
    #[inline(always)]
    fn publish(&mut self, record: Record) {
        let publish_ns = self.publish_ns();
        self.writer.publish(record, publish_ns);
    }

    fn allocate_instrument(&mut self) -> Option<InstrumentId> {
        let id = Some(InstrumentId(self.instruments)).filter(|&id| self.writer.make_room_for(id))?;
        self.instruments += 1;
        Some(id)
    }

    fn define(&mut self, instrument: &Instrument, event_ns: i64, recv_ns: i64) {
        let publish_ns = self.publish_ns();
        self.writer.define(instrument, event_ns, recv_ns, publish_ns);
    }

    #[inline]
    fn set_top(
        &mut self,
        origin: &Origin,
        update_id: i64,
        bids: impl Iterator<Item = RawLevel>,
        asks: impl Iterator<Item = RawLevel>,
    ) {
        self.writer.set_top(origin, update_id, bids, asks);
    }

    fn set_quote(&mut self, quote: Record) {
        let publish_ns = self.publish_ns();
        self.writer.set_quote(quote, publish_ns);
    }

    #[inline]
    fn amend_top(
        &mut self,
        origin: &Origin,
        update_id: i64,
        unchanged: [usize; 2],
        bids: impl ExactSizeIterator<Item = RawLevel>,
        asks: impl ExactSizeIterator<Item = RawLevel>,
    ) {
        self.writer.amend_top(origin, update_id, unchanged, bids, asks);
    }

    #[inline]
    fn prefetch_top(&self, instrument: InstrumentId, side: Side, rank: usize) {
        self.writer.prefetch_top(instrument, side, rank);
    }

    #[inline(always)]
    fn end_message(&mut self, origin: &Origin) {
        let publish_ns = std::mem::replace(&mut self.publish_ns, UNSET);
        // A message that waited for a snapshot or a missing neighbour says nothing about the path.
        if publish_ns == UNSET || origin.recv_ns != self.recv_ns {
            return;
        }
        self.tallies.record(Stage::ReadToPublish, publish_ns - self.read_ns);
        if let Some(ReceiveTime { kernel_ns, nic }) = self.arrival {
            self.tallies.record(Stage::KernelToPublish, publish_ns.saturating_sub(kernel_ns));
            if let NicTime::At(nic_ns) = nic {
                self.tallies.record(Stage::NicToPublish, publish_ns.saturating_sub(nic_ns));
            }
        }
        if origin.event_ns != 0 {
            let delay_ns = origin.recv_ns.saturating_sub(origin.event_ns);
            self.early_messages += u64::from(delay_ns < 0);
            self.tallies.record(Stage::VenueToReceive, delay_ns);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shm::WriterOptions;

    fn publisher() -> Publisher {
        let options =
            WriterOptions { ring_slots: 1024, max_instruments: 1, huge_pages: false, wants_positions: false };
        Publisher::new(Writer::create(options).unwrap().0)
    }

    /// The samples since the last call.
    fn samples(publisher: &mut Publisher) -> [u64; 3] {
        let histograms = publisher.tallies.take();
        [Stage::KernelToPublish, Stage::ReadToPublish, Stage::VenueToReceive]
            .map(|stage| histograms.get(stage).len())
    }

    #[test]
    fn only_a_message_published_from_the_current_read_is_timed() {
        let mut publisher = publisher();
        let message = |publisher: &mut Publisher, origin: Origin, records| {
            (0..records).for_each(|_| publisher.publish(origin.index_price(1)));
            publisher.end_message(&origin);
            samples(publisher)
        };
        let first = Origin { recv_ns: publisher.begin_read(None), ..Origin::default() };
        assert_eq!(message(&mut publisher, first, 3), [0, 1, 0]);
        assert_eq!(message(&mut publisher, first, 0), [0, 0, 0]);

        let arrival = Some(ReceiveTime { kernel_ns: 7, nic: NicTime::NotAsked });
        let second = Origin { recv_ns: publisher.begin_read(arrival), event_ns: i64::MAX, ..first };
        assert_eq!(message(&mut publisher, first, 1), [0, 0, 0]);
        assert_eq!(message(&mut publisher, second, 1), [1, 1, 1]);
        assert_eq!((second.recv_ns, publisher.early_messages), (7, 1));
    }

    #[test]
    fn the_nics_time_comes_first_and_its_absence_is_counted() {
        let mut publisher = publisher();
        let found = [NicTime::At(5), NicTime::Missing, NicTime::NotAsked].map(|nic| {
            let recv_ns = publisher.begin_read(Some(ReceiveTime { kernel_ns: 7, nic }));
            let origin = Origin { recv_ns, ..Origin::default() };
            publisher.publish(origin.index_price(1));
            publisher.end_message(&origin);
            let samples = publisher.tallies.take().get(Stage::NicToPublish).len();
            (recv_ns, samples, publisher.receives.missing_nic_timestamps)
        });
        assert_eq!(found, [(5, 1, 0), (7, 0, 1), (7, 0, 1)]);
    }

    #[test]
    fn ids_run_out_with_the_table() {
        let mut publisher = publisher();
        assert_eq!([(); 2].map(|()| publisher.allocate_instrument()), [Some(InstrumentId(0)), None]);
    }
}
