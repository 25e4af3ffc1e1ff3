//! The snapshot cycle. A book that needs one is loaded from it, and a quiet book that does not is checked against it.
//!
//! The two sides are not known to number their snapshots alike, so each has its own assembler.

use super::BookBuilder;
use super::assembler::Snapshot;
use super::recovery::Discard;
use crate::book::{Refused, RestingOrder};
use crate::market::emit::Sink;
use crate::venue::starbase::books::{Books, Phase};
use crate::venue::starbase::codec::Message;
use crate::venue::starbase::context::Context;
use crate::venue::starbase::log_event::LogEvent;
use crate::venue::starbase::translate::{self, OrderChange};
use crate::venue::starbase::wire::{Frame, Packet, Unreadable};

impl BookBuilder {
    /// Takes a packet of the snapshot stream.
    pub fn on_snapshot(&mut self, side: usize, packet: &Packet<'_>, cx: &mut Context<'_, impl Sink>) {
        self.cycles.on_packet(side, cx.times.recv_ns);
        let assembler = &mut self.assemblers[side];
        let (first_seq, sent_ns) = (packet.header.seq_num, packet.header.sending_time);
        let is_newest = sent_ns > assembler.newest_sent_ns;
        assembler.newest_sent_ns = assembler.newest_sent_ns.max(sent_ns);
        // Packets were lost, or this stream's own numbers started over.
        if first_seq > assembler.next_seq || (is_newest && first_seq < assembler.next_seq) {
            assembler.next_seq = first_seq;
            self.cycles.on_hole(side);
            self.abandon_snapshot(side, cx.books);
        }
        let mut unread = packet.header.message_count;
        for (seq, frame) in packet.frames() {
            unread -= 1;
            if seq == self.assemblers[side].next_seq {
                self.assemblers[side].next_seq += 1;
                if self.on_snapshot_message(side, &frame, cx).is_none() {
                    self.abandon_snapshot(side, cx.books);
                }
            }
        }
        self.counters.malformed_packets += u64::from(unread > 0);
    }

    /// After a long silence, whatever a side sends is new.
    pub fn reset_snapshot_times(&mut self) {
        self.assemblers.iter_mut().for_each(|assembler| assembler.newest_sent_ns = 0);
    }

    pub(super) fn abandon_snapshot(&mut self, side: usize, books: &mut Books) {
        let Some(Snapshot { venue_id, ladders: Some(ladders), .. }) = self.assemblers[side].open.take()
        else {
            return;
        };
        if let Some(at) =
            books.find(venue_id, self.channel).filter(|&at| books.all[at].phase != Phase::Delisted)
        {
            self.count_discard(at, Discard::Incomplete, books);
        }
        books.retire(ladders);
    }

    /// `None` if the message invalidates the open snapshot.
    fn on_snapshot_message(
        &mut self,
        side: usize,
        frame: &Frame<'_>,
        cx: &mut Context<'_, impl Sink>,
    ) -> Option<()> {
        let open = self.assemblers[side].open.as_ref();
        if frame.instrument_id().is_some_and(|venue_id| open.is_none_or(|open| open.venue_id != venue_id)) {
            return None;
        }
        let (anchor, anchor_ns) = open.map_or((0, 0), |open| (open.anchor, open.anchor_ns));
        let event_ns = Some(frame.header.transact_time).filter(|&time| time != 0).unwrap_or(anchor_ns);
        let cx = &mut cx.with_event_ns(event_ns);
        if frame.is_definition() {
            self.define_from_snapshot(frame, anchor, cx).then_some(())?;
            let (open, book) =
                (self.assemblers[side].open.as_mut()?, cx.books.find(frame.instrument_id()?, self.channel)?);
            open.qty_exponent = Some(cx.books.all[book].qty_exponent);
            return Some(());
        }
        let message = match frame.decode() {
            Ok(message) => message,
            Err(Unreadable::Unknown) => {
                self.counters.unknown_messages += 1;
                return Some(());
            }
            Err(Unreadable::Malformed) => {
                self.count_malformed(frame, cx.books);
                if frame.instrument_id().is_none() {
                    // It may have been a header.
                    self.cycles.on_hole(side);
                }
                return frame.book_side().is_none().then_some(());
            }
        };
        match &message {
            Message::SnapshotHeader(header) => {
                self.abandon_snapshot(side, cx.books);
                let (anchor, anchor_ns) = (header.incremental_seq_num(), header.incremental_timestamp());
                self.assemblers[side].open =
                    self.open_snapshot(header.instrument_id(), anchor, anchor_ns, cx.books);
            }
            Message::SnapshotTrailer(trailer) => {
                let closes = (trailer.instrument_id(), trailer.increment_seq_num());
                let snapshot =
                    self.assemblers[side].open.take_if(|open| (open.venue_id, open.anchor) == closes)?;
                self.close_snapshot(snapshot, cx);
            }
            Message::InstrumentInfo(_) | Message::InstrumentRef(_) => {
                let book =
                    cx.books.find(frame.instrument_id()?, self.channel).map(|at| &mut cx.books.all[at])?;
                let (origin, is_in_sync) = (book.origin(cx.times), book.is_in_sync());
                let is_mark = matches!(message, Message::InstrumentInfo(_));
                let as_of = if is_mark { &mut book.mark_seq } else { &mut book.reference_seq };
                // A book that is in sync has missed none of these.
                if !is_in_sync && anchor > *as_of {
                    *as_of = anchor;
                    cx.sink.publish(translate::record(&message, None, &origin)?);
                }
            }
            Message::IndexDefinition(index) => self.define_index(index, cx),
            Message::IndexInfo(info) => {
                let (index, price) = (info.index_id(), info.index_price());
                // A cycle defines its indexes before it prices them.
                self.name_index_by_id(index, cx);
                if let Some(record) = cx.books.indexes.on_snapshot_price(self.channel, index, price, cx.times)
                {
                    cx.sink.publish(record);
                }
                self.confirm_index(index, cx);
            }
            Message::EndOfCycle(_) => self.end_cycle(side, cx),
            _ if frame.book_side().is_some() => {
                let OrderChange::Put(order) = OrderChange::of(&message)? else { return None };
                return self.on_snapshot_order(side, &order, cx);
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
        if books.subscriptions.is_ignored(venue_id) {
            return None;
        }
        let book = books.find(venue_id, self.channel).map(|at| &mut books.all[at]);
        let wants_orders = book.is_none_or(|book| {
            book.listed_at = self.cycles.now();
            // Anchors only rise, so a lower one later is a restart that the incremental stream has yet to show.
            if book.phase == Phase::AwaitingSnapshot && anchor <= self.last_seq {
                book.min_anchor = book.min_anchor.max(anchor);
            }
            matches!(book.phase, Phase::AwaitingSnapshot | Phase::Delisted)
                || (book.phase == Phase::SnapshotLoaded && anchor != book.changed_seq)
        });
        let ladders = wants_orders.then(|| books.store.new_book());
        Some(Snapshot { venue_id, anchor, anchor_ns, qty_exponent: None, digest: 0, ladders })
    }

    fn on_snapshot_order(
        &mut self,
        side: usize,
        order: &RestingOrder,
        cx: &mut Context<'_, impl Sink>,
    ) -> Option<()> {
        let open = self.assemblers[side].open.as_mut()?;
        open.digest = open.digest.wrapping_add(order.digest());
        let Some(ladders) = &mut open.ladders else { return Some(()) };
        cx.books.make_room();
        let Err(why) = cx.books.store.put(ladders, order) else { return Some(()) };
        let at = cx
            .books
            .find(open.venue_id, self.channel)
            .filter(|&at| cx.books.all[at].phase == Phase::AwaitingSnapshot)?;
        // The other side may be loading the same book, and fit once this copy is gone.
        let min_anchor = cx.books.all[at].min_anchor;
        self.on_refused_change(at, why, cx);
        // It has had a warning of its own.
        (cx.books.all[at].min_anchor, cx.books.all[at].discards) = (min_anchor, 0);
        None
    }

    fn close_snapshot(&mut self, snapshot: Snapshot, cx: &mut Context<'_, impl Sink>) {
        let Snapshot { venue_id, anchor, anchor_ns, qty_exponent, digest, ladders } = snapshot;
        let at = cx.books.find(venue_id, self.channel);
        let at =
            at.filter(|&at| qty_exponent.is_none_or(|exponent| exponent == cx.books.all[at].qty_exponent));
        match (at.map(|at| (at, &cx.books.all[at])), ladders) {
            (Some((at, book)), Some(ladders))
                if matches!(book.phase, Phase::AwaitingSnapshot | Phase::SnapshotLoaded) =>
            {
                self.load(at, ladders, anchor, anchor_ns, cx.books);
            }
            (_, Some(ladders)) => cx.books.retire(ladders),
            // The two can be compared only if the book has not changed since the anchor.
            (Some((at, book)), None)
                if book.phase == Phase::InSync && (book.changed_seq..=self.last_seq).contains(&anchor) =>
            {
                if book.ladders.digest() == digest {
                    self.counters.snapshots_verified += 1;
                } else {
                    self.on_refused_change(at, Refused::UnknownOrder, cx);
                }
            }
            (_, None) => {}
        }
    }

    fn end_cycle(&mut self, side: usize, cx: &mut Context<'_, impl Sink>) {
        if !self.cycles.on_end(side) {
            return;
        }
        self.begin_absence_scan(side);
        self.name_priced_indexes(cx);
        let counts = cx.books.counts[self.channel];
        if counts.live == counts.books && !std::mem::replace(&mut self.logged_all_live, true) {
            cx.books.log(self.channel, LogEvent::Synchronized { books: counts.books });
        }
    }
}
