//! Definitions, which come on both streams and must not undo one another.

use super::Keeper;
use super::incremental::report;
use crate::market::emit::Sink;
use crate::market::{Instrument, InstrumentId, Reason};
use crate::venue::starbase::Stamp;
use crate::venue::starbase::books::{Books, Listed, NEVER, Phase};
use crate::venue::starbase::cache::Numbered;
use crate::venue::starbase::codec::{IndexDefinition, Message};
use crate::venue::starbase::counters::Notice;
use crate::venue::starbase::translate::{self, Taker};
use crate::venue::starbase::wire::Frame;

impl Keeper {
    pub(super) fn define_from_stream(
        &mut self,
        message: &Numbered<'_>,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        let Some((known, instrument)) = read(&message.frame, books) else {
            return self.malformed(message, books, sink);
        };
        if let Some(at) = self.define(known, &instrument, &message.frame, message.stamp(), books, sink) {
            books.all[at].defined_seq = message.seq;
            if known != Some(at) {
                // Earlier messages may have been at another scale.
                books.all[at].min_anchor = message.seq;
            }
        }
    }

    /// Takes the definition in a snapshot as of `anchor`, and says whether that snapshot's quantities can be used.
    pub(super) fn define_from_snapshot(
        &mut self,
        frame: &Frame<'_>,
        anchor: i64,
        stamp: Stamp,
        books: &mut Books,
        sink: &mut impl Sink,
    ) -> bool {
        let Some((known, instrument)) = read(frame, books) else {
            self.count_malformed(frame, books);
            return false;
        };
        if let Some(book) = known.map(|at| &books.all[at]).filter(|book| book.channel == self.channel) {
            let same_scale = book.qty_exponent == instrument.step_size().exponent;
            // A stream that has yet to reach the anchor will bring any change itself, at the right moment.
            let is_early = anchor > self.position && (book.phase == Phase::Following || !same_scale);
            if anchor < book.defined_seq || is_early {
                return same_scale;
            }
        }
        let Some(at) = self.define(known, &instrument, frame, stamp, books, sink) else { return false };
        // The other side's cycle may lag, and must not bring an older definition back.
        books.all[at].defined_seq = books.all[at].defined_seq.max(anchor.min(self.position));
        if known.is_none() {
            self.report_deferred(at, anchor, books, sink);
        }
        true
    }

    pub(super) fn define_index(
        &mut self,
        index: &IndexDefinition<'_>,
        stamp: Stamp,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        let wanted = books.is_wanted(translate::text(index.name()));
        if books.indexes.learn(index.index_id(), Some(index.name()), wanted, stamp, sink).is_none() {
            self.count_no_room(books);
        }
    }

    /// Returns the instrument's book, if it is wanted and there is room.
    fn define(
        &mut self,
        known: Option<usize>,
        instrument: &Instrument,
        frame: &Frame<'_>,
        stamp: Stamp,
        books: &mut Books,
        sink: &mut impl Sink,
    ) -> Option<usize> {
        let Some(at) = known else { return self.list(instrument, frame, stamp, books, sink) };
        let book = &books.all[at];
        if books.definitions[at].symbol() != instrument.symbol() {
            // To readers a symbol never changes, so the old one ends and a new one begins.
            self.replace_book(at, Reason::Mismatch, stamp, books, sink);
            books.census[books.all[at].channel].books -= 1;
            let renamed = self.list(instrument, frame, stamp, books, sink)?;
            // What the old book took from the stream is not in the journal.
            books.all[renamed].min_anchor = self.position;
            return Some(renamed);
        }
        if book.channel != self.channel {
            self.replace_book(at, Reason::Resynchronizing, stamp, books, sink);
            let book = &mut books.all[at];
            books.census[std::mem::replace(&mut book.channel, self.channel)].books -= 1;
            books.census[self.channel].books += 1;
            [book.defined_seq, book.mark_seq, book.reference_seq] = [NEVER; _];
            book.min_anchor = self.position;
        } else if book.qty_exponent != instrument.step_size().exponent {
            self.replace_book(at, Reason::ExponentChanged, stamp, books, sink);
        }
        books.redefine(at, instrument, stamp, sink);
        Some(at)
    }

    fn replace_book(
        &mut self,
        at: usize,
        reason: Reason,
        stamp: Stamp,
        books: &mut Books,
        sink: &mut impl Sink,
    ) {
        self.invalidate(at, reason, stamp, books, sink);
        books.unload(at);
    }

    fn list(
        &mut self,
        instrument: &Instrument,
        frame: &Frame<'_>,
        stamp: Stamp,
        books: &mut Books,
        sink: &mut impl Sink,
    ) -> Option<usize> {
        let venue_id = frame.instrument_id()?;
        if books.listed.get(venue_id) == Some(Listed::Unwanted) {
            return None;
        }
        let wanted = books.is_wanted(instrument.symbol());
        let added =
            wanted.then(|| books.add(self.channel, |id| translate::instrument(frame, id), stamp, sink));
        let Some(Some(at)) = added else {
            books.listed.insert(venue_id, Listed::Unwanted);
            if wanted {
                self.count_no_room(books);
            }
            return None;
        };
        self.reported_live = false;
        if instrument
            .index_venue_id()
            .is_some_and(|index| books.indexes.learn(index, None, true, stamp, sink).is_none())
        {
            self.count_no_room(books);
        }
        Some(at)
    }

    /// Publishes the trades and prices that came before their instrument's definition.
    fn report_deferred(&mut self, at: usize, anchor: i64, books: &mut Books, sink: &mut impl Sink) {
        self.journal.select(books.all[at].venue_id, NEVER);
        let mut takers = Taker::default();
        for message in self.journal.selected() {
            match message.frame.decode() {
                Ok(Message::InstrumentStatusUpdate(_)) if message.seq <= anchor => {}
                Ok(decoded) => {
                    report(
                        &mut self.transaction,
                        at,
                        &decoded,
                        takers.follow(&decoded),
                        &message,
                        books,
                        sink,
                    );
                }
                Err(_) => {}
            }
        }
    }

    fn count_no_room(&mut self, books: &mut Books) {
        self.counters.capacity_refusals += 1;
        books.notify(self.channel, Notice::InstrumentsFull);
    }
}

/// The book that a definition is for, if there is one yet, and what it defines.
fn read(frame: &Frame<'_>, books: &Books) -> Option<(Option<usize>, Instrument)> {
    let known = match books.listed.get(frame.instrument_id()?) {
        Some(Listed::Kept(at)) => Some(at as usize),
        _ => None,
    };
    let id = known.map_or(InstrumentId::default(), |at| books.all[at].id);
    Some((known, translate::instrument(frame, id)?))
}
