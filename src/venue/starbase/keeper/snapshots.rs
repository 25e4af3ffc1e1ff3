//! The snapshot cycle. A book that needs one is loaded from it, and a quiet book that does not is checked against it.
//!
//! The two sides are not known to number their snapshots alike, so each is followed by itself.

use super::Keeper;
use crate::book::{Ladders, Refused, RestingOrder};
use crate::market::emit::Sink;
use crate::venue::starbase::Stamp;
use crate::venue::starbase::books::{Books, Listed, Phase};
use crate::venue::starbase::codec::Message;
use crate::venue::starbase::counters::Notice;
use crate::venue::starbase::translate::{self, OrderChange};
use crate::venue::starbase::wire::{Frame, Packet, Unreadable};

/// One side's place in the cycle.
#[derive(Debug, Default)]
pub(super) struct Assembler {
    next_seq: i64,
    newest_sent_ns: i64,
    heard_end_of_cycle: bool,
    open: Option<Snapshot>,
}

/// An instrument's snapshot, between its header and its trailer.
#[derive(Debug)]
struct Snapshot {
    venue_id: i64,
    /// The last incremental message that it reflects, and when that was.
    anchor: i64,
    anchor_ns: i64,
    /// The scale of its quantities, once its definition has come.
    qty_exponent: Option<i8>,
    digest: u64,
    /// Its orders, if the book wants them.
    ladders: Option<Ladders>,
}

impl Keeper {
    /// Takes a packet of the snapshot stream.
    pub fn on_snapshot(
        &mut self,
        side: usize,
        packet: &Packet<'_>,
        recv_ns: i64,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        let assembler = &mut self.assemblers[side];
        let (first_seq, sent_ns) = (packet.header.seq_num, packet.header.sending_time);
        let is_newest = sent_ns > assembler.newest_sent_ns;
        assembler.newest_sent_ns = assembler.newest_sent_ns.max(sent_ns);
        // Packets were lost, or this stream's own numbers started over.
        if first_seq > assembler.next_seq || (is_newest && first_seq < assembler.next_seq) {
            assembler.next_seq = first_seq;
            self.abandon_snapshot(side, books);
        }
        let mut unread = packet.header.message_count;
        for (seq, frame) in packet.frames() {
            unread -= 1;
            if seq == self.assemblers[side].next_seq {
                self.assemblers[side].next_seq += 1;
                if self.take_snapshot_message(side, &frame, recv_ns, books, sink).is_none() {
                    self.abandon_snapshot(side, books);
                }
            }
        }
        self.counters.malformed_packets += u64::from(unread > 0);
    }

    /// After a long silence, whatever a side sends is new.
    pub fn forget_snapshot_times(&mut self) {
        self.assemblers.iter_mut().for_each(|assembler| assembler.newest_sent_ns = 0);
    }

    pub(super) fn abandon_snapshot(&mut self, side: usize, books: &mut Books) {
        let Some(Snapshot { venue_id, ladders: Some(ladders), .. }) = self.assemblers[side].open.take()
        else {
            return;
        };
        self.counters.snapshots_discarded += u64::from(books.listed.get(venue_id) != Some(Listed::Unwanted));
        books.retire(ladders);
    }

    /// `None` if the message spoils the open snapshot.
    fn take_snapshot_message(
        &mut self,
        side: usize,
        frame: &Frame<'_>,
        recv_ns: i64,
        books: &mut Books,
        sink: &mut impl Sink,
    ) -> Option<()> {
        let open = self.assemblers[side].open.as_ref();
        if frame.instrument_id().is_some_and(|venue_id| open.is_none_or(|open| open.venue_id != venue_id)) {
            return None;
        }
        let (anchor, anchor_ns) = open.map_or((0, 0), |open| (open.anchor, open.anchor_ns));
        let event_ns = Some(frame.header.transact_time).filter(|&time| time != 0).unwrap_or(anchor_ns);
        let stamp = Stamp { event_ns, recv_ns };
        if frame.is_definition() {
            self.define_from_snapshot(frame, anchor, stamp, books, sink).then_some(())?;
            let (open, book) =
                (self.assemblers[side].open.as_mut()?, books.position(frame.instrument_id()?, self.channel)?);
            open.qty_exponent = Some(books.all[book].qty_exponent);
            return Some(());
        }
        let message = match frame.decode() {
            Ok(message) => message,
            Err(Unreadable::Unknown) => {
                self.counters.unknown_messages += 1;
                return Some(());
            }
            Err(Unreadable::Malformed) => {
                self.count_malformed(frame, books);
                return frame.book_side().is_none().then_some(());
            }
        };
        match &message {
            Message::SnapshotHeader(header) => {
                self.abandon_snapshot(side, books);
                let (anchor, anchor_ns) = (header.incremental_seq_num(), header.incremental_timestamp());
                self.assemblers[side].open =
                    self.open_snapshot(header.instrument_id(), anchor, anchor_ns, books);
            }
            Message::SnapshotTrailer(trailer) => {
                let closes = (trailer.instrument_id(), trailer.increment_seq_num());
                let snapshot =
                    self.assemblers[side].open.take_if(|open| (open.venue_id, open.anchor) == closes)?;
                self.close_snapshot(snapshot, stamp, books, sink);
            }
            Message::InstrumentInfo(_) | Message::InstrumentRef(_) => {
                let book =
                    books.position(frame.instrument_id()?, self.channel).map(|at| &mut books.all[at])?;
                let origin = book.origin(stamp);
                let is_mark = matches!(message, Message::InstrumentInfo(_));
                let as_of = if is_mark { &mut book.mark_seq } else { &mut book.reference_seq };
                // A book that follows the stream has missed none of these.
                if book.phase != Phase::Following && anchor > *as_of {
                    *as_of = anchor;
                    sink.publish(translate::record(&message, None, &origin)?);
                }
            }
            Message::IndexDefinition(index) => self.define_index(index, stamp, books, sink),
            Message::IndexInfo(info) => {
                let (index, price) = (info.index_id(), info.index_price());
                if let Some(record) = books.indexes.snapshot_price(self.channel, index, price, stamp) {
                    sink.publish(record);
                }
                self.confirm_index(index, stamp, books, sink);
            }
            Message::EndOfCycle(_) => self.end_cycle(side, books),
            _ if frame.book_side().is_some() => {
                let OrderChange::Put(order) = OrderChange::of(&message)? else { return None };
                return self.take_snapshot_order(side, &order, stamp, books, sink);
            }
            _ => {}
        }
        Some(())
    }

    fn open_snapshot(
        &mut self,
        venue_id: i64,
        anchor: i64,
        anchor_ns: i64,
        books: &mut Books,
    ) -> Option<Snapshot> {
        if books.listed.get(venue_id) == Some(Listed::Unwanted) {
            return None;
        }
        let book = books.position(venue_id, self.channel).map(|at| &mut books.all[at]);
        let wants_orders = book.is_none_or(|book| {
            // Anchors only rise, so a lower one later is a restart that the incremental stream has yet to show.
            if book.phase == Phase::Waiting && anchor <= self.position {
                book.min_anchor = book.min_anchor.max(anchor);
            }
            book.phase == Phase::Waiting || (book.phase == Phase::Loaded && anchor != book.changed_seq)
        });
        let ladders = wants_orders.then(|| books.store.new_book());
        Some(Snapshot { venue_id, anchor, anchor_ns, qty_exponent: None, digest: 0, ladders })
    }

    fn take_snapshot_order(
        &mut self,
        side: usize,
        order: &RestingOrder,
        stamp: Stamp,
        books: &mut Books,
        sink: &mut impl Sink,
    ) -> Option<()> {
        let open = self.assemblers[side].open.as_mut()?;
        open.digest = open.digest.wrapping_add(order.digest());
        let Some(ladders) = &mut open.ladders else { return Some(()) };
        books.make_room();
        let Err(why) = books.store.put(ladders, order) else { return Some(()) };
        let at = books
            .position(open.venue_id, self.channel)
            .filter(|&at| books.all[at].phase == Phase::Waiting)?;
        // The other side may be loading the same book, and fit once this copy is gone.
        let min_anchor = books.all[at].min_anchor;
        self.refuse(at, why, stamp, books, sink);
        books.all[at].min_anchor = min_anchor;
        None
    }

    fn close_snapshot(&mut self, snapshot: Snapshot, stamp: Stamp, books: &mut Books, sink: &mut impl Sink) {
        let Snapshot { venue_id, anchor, anchor_ns, qty_exponent, digest, ladders } = snapshot;
        let at = books.position(venue_id, self.channel);
        let at = at.filter(|&at| qty_exponent.is_none_or(|exponent| exponent == books.all[at].qty_exponent));
        match (at.map(|at| (at, &books.all[at])), ladders) {
            (Some((at, book)), Some(ladders)) if matches!(book.phase, Phase::Waiting | Phase::Loaded) => {
                self.load(at, ladders, anchor, anchor_ns, books);
            }
            (_, Some(ladders)) => books.retire(ladders),
            // The two can be compared only if the book has not changed since the anchor.
            (Some((at, book)), None)
                if book.phase == Phase::Following && (book.changed_seq..=self.position).contains(&anchor) =>
            {
                if book.ladders.digest() == digest {
                    self.counters.snapshots_verified += 1;
                } else {
                    self.refuse(at, Refused::UnknownOrder, stamp, books, sink);
                }
            }
            (_, None) => {}
        }
    }

    fn end_cycle(&mut self, side: usize, books: &mut Books) {
        let census = books.census[self.channel];
        // The first cycle may have been joined in the middle.
        let heard_whole_cycle = std::mem::replace(&mut self.assemblers[side].heard_end_of_cycle, true);
        if heard_whole_cycle
            && census.live == census.books
            && !std::mem::replace(&mut self.reported_live, true)
        {
            books.notify(self.channel, Notice::Synchronized { books: census.books });
        }
    }
}
