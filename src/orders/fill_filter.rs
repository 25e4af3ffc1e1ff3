//! Each fill once, across the sessions on hosts A and B.
//!
//! The stored form is little-endian: the tag `SBF1`, and then for A and for B the time and match id of the latest
//! forgotten fills, a count, and that many entries. Each number is an `i64`, and an entry is five of them.

use std::collections::VecDeque;
use std::{fmt, io};

use super::{Canceled, Event, OrderUpdate, QuoteUpdate, SECOND_NS};
use crate::market::Side;

/// For each host. It is four times the most fills that the venue allows one order.
const MAX_WAITING: usize = 8192;
/// How far apart the times in two copies of a message may be, and how far a host's messages may be out of order.
const TIME_SLACK_NS: i64 = 5 * SECOND_NS;
const TAG: [u8; 4] = *b"SBF1";

/// One of the two hosts of a gateway pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Host {
    /// Host A.
    A,
    /// Host B.
    B,
}

/// Passes each fill once, from whichever host reports it first.
///
/// An order that is placed through one host and amended through the other has the amend's answer, with its fills,
/// sent on both. Give the filter every event of both sessions, and act on what it returns.
///
/// ```no_run
/// use spinfeed::orders::{Client, Event, FillFilter, Host, Options};
///
/// let options = Options::new("client-id", "secret");
/// let mut a = Client::connect("127.0.0.1:4210".parse()?, options.clone())?;
/// let mut b = Client::connect("127.0.0.2:4210".parse()?, options)?;
/// let mut filter = FillFilter::new();
/// loop {
///     for (host, client) in [(Host::A, &mut a), (Host::B, &mut b)] {
///         match client.poll().and_then(|event| filter.admit(host, event)) {
///             Some(Event::Fill(fill)) => println!("{} at {}", fill.qty, fill.price),
///             Some(other) => println!("{host:?}: {other:?}"),
///             None => {}
///         }
///     }
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct FillFilter([Waiting; 2]);

/// The fills that one host has reported and the other may still repeat, oldest first.
struct Waiting {
    entries: VecDeque<Entry>,
    /// No entry has a higher one. Most new fills do, and need no search.
    highest_match_id: i64,
    /// The highest time and match id of those that were dropped with no copy seen.
    forgotten: [i64; 2],
}

#[derive(Clone, Copy)]
struct Entry {
    time_ns: i64,
    match_id: i64,
    /// The kind of event, the instrument, and the order or the side. One match can have several of each.
    party: [i64; 3],
}

impl FillFilter {
    /// An empty filter. It sets aside all the memory that it will need.
    pub fn new() -> Self {
        Self([Waiting::new(), Waiting::new()])
    }

    /// Returns the event, or `None` for a `Fill`, `LegFill` or `PositionMoved` that the other host has reported.
    ///
    /// It remembers 8,192 from each host. One that may be the copy of a forgotten one is replaced by
    /// [`Event::Missed`].
    #[inline]
    #[must_use = "act on this, and not on the event that was given"]
    pub fn admit(&mut self, host: Host, event: Event) -> Option<Event> {
        let [a, b] = &mut self.0;
        let (own, other) = if host == Host::A { (a, b) } else { (b, a) };
        if let Some(time_ns) = time_ns(&event) {
            // This host has gone past them, so it has no copies to come.
            other.forget_before(time_ns.saturating_sub(2 * TIME_SLACK_NS));
        }
        let Some(entry) = Entry::of(&event) else { return Some(event) };
        if other.remove(&entry) {
            return None;
        }
        if other.may_have_forgotten(&entry) {
            return Some(Event::Missed { count: Some(0) });
        }
        own.push(entry);
        Some(event)
    }

    /// Writes what it remembers, in a form that later releases will still read. Store it with both checkpoints.
    pub fn write_to(&self, mut output: impl io::Write) -> io::Result<()> {
        output.write_all(&TAG)?;
        for Waiting { entries, forgotten: [time_ns, match_id], .. } in &self.0 {
            output.write_all(
                [*time_ns, *match_id, entries.len() as i64].map(i64::to_le_bytes).as_flattened(),
            )?;
            for &Entry { time_ns, match_id, party: [kind, instrument, owner] } in entries {
                output.write_all(
                    [time_ns, match_id, kind, instrument, owner].map(i64::to_le_bytes).as_flattened(),
                )?;
            }
        }
        Ok(())
    }

    /// `None` unless the bytes came from [`write_to`](Self::write_to).
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (words, []) = bytes.strip_prefix(&TAG)?.as_chunks() else { return None };
        let mut words = words.iter().map(|&word| i64::from_le_bytes(word));
        let mut filter = Self::new();
        for waiting in &mut filter.0 {
            waiting.forgotten = [words.next()?, words.next()?];
            for _ in 0..usize::try_from(words.next()?).ok().filter(|&count| count <= MAX_WAITING)? {
                let (time_ns, match_id) = (words.next()?, words.next()?);
                waiting.push(Entry {
                    time_ns,
                    match_id,
                    party: [words.next()?, words.next()?, words.next()?],
                });
            }
        }
        words.next().is_none().then_some(filter)
    }
}

impl Default for FillFilter {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for FillFilter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let waiting = self.0.each_ref().map(|waiting| waiting.entries.len());
        formatter.debug_struct("FillFilter").field("waiting", &waiting).finish_non_exhaustive()
    }
}

impl Waiting {
    fn new() -> Self {
        Self {
            entries: VecDeque::with_capacity(MAX_WAITING),
            highest_match_id: i64::MIN,
            forgotten: [i64::MIN; 2],
        }
    }

    fn push(&mut self, entry: Entry) {
        if self.entries.len() == MAX_WAITING {
            self.forget_oldest();
        }
        self.highest_match_id = self.highest_match_id.max(entry.match_id);
        self.entries.push_back(entry);
    }

    /// Returns whether it was there. A session reports nothing twice, so no third copy can follow.
    fn remove(&mut self, copy: &Entry) -> bool {
        let is_same = |entry: &Entry| (entry.match_id, entry.party) == (copy.match_id, copy.party);
        copy.match_id <= self.highest_match_id
            && self.entries.iter().rposition(is_same).and_then(|place| self.entries.remove(place)).is_some()
    }

    fn may_have_forgotten(&self, entry: &Entry) -> bool {
        let [time_ns, match_id] = self.forgotten;
        entry.match_id <= match_id && entry.time_ns <= time_ns.saturating_add(TIME_SLACK_NS)
    }

    #[inline]
    fn forget_before(&mut self, time_ns: i64) {
        while self.entries.front().is_some_and(|entry| entry.time_ns < time_ns) {
            self.forget_oldest();
        }
    }

    fn forget_oldest(&mut self) {
        if let Some(Entry { time_ns, match_id, .. }) = self.entries.pop_front() {
            self.forgotten = [self.forgotten[0].max(time_ns), self.forgotten[1].max(match_id)];
        }
    }
}

impl Entry {
    /// `None` for an event that only one host reports, or that changes no position.
    #[inline]
    fn of(event: &Event) -> Option<Self> {
        let sign = |side| if side == Side::Buy { 1 } else { -1 };
        let (time_ns, match_id, party) = match event {
            // A fill with a side is a resting order's, a new order's or a quote's, and goes only to its owner.
            Event::Fill(it) if it.side.is_none() || it.is_liquidation => {
                (it.time_ns, it.match_id, [0, it.instrument.0, it.order_id])
            }
            Event::LegFill(it) => (it.time_ns, it.match_id, [1, it.instrument.0, sign(it.side)]),
            Event::PositionMoved(it) => (it.time_ns, it.match_id, [2, it.instrument.0, sign(it.side)]),
            _ => return None,
        };
        Some(Self { time_ns, match_id, party })
    }
}

#[inline]
fn time_ns(event: &Event) -> Option<i64> {
    match *event {
        Event::Fill(fill) => Some(fill.time_ns),
        Event::Order(OrderUpdate { time_ns, .. })
        | Event::Canceled(Canceled { time_ns, .. })
        | Event::Quote(QuoteUpdate { time_ns, .. }) => Some(time_ns),
        _ => None,
    }
}
