//! Which symbols a feed has, and on which shards, as listings and the configuration change.
//!
//! A [`Roster`] lives off the hot thread. It turns each new list into a [`RosterUpdate`] that holds everything
//! ready-made, so that the hot thread only swaps things in and hands the old ones back to be freed.

use std::collections::{HashMap, HashSet};
use std::marker::PhantomData;

use super::adapter::{Action, Adapter, Subscription, SubscriptionBatch};
use super::book::Book;
use super::lookup::Lookup;
use super::message::{Exponents, Stream};
use super::rules::BookSource;
use super::settings::Settings;
use super::shards::ShardPlan;
use crate::market::{Instrument, Reason};

/// After a request has gone unanswered, the next ones are smaller by this factor.
const SMALL_REQUEST_DIVISOR: usize = 4;

/// One instrument as the venue lists it.
#[derive(Clone, Copy, Debug)]
pub struct Listing {
    /// Its definition. The feed gives it an id.
    pub instrument: Instrument,
    /// Whether its status is one in which it trades.
    pub is_trading: bool,
}

/// Whether a symbol trades, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Availability {
    /// It trades.
    Trading,
    /// It is listed but does not trade. It stays subscribed, so that its data shows when it reopens.
    Halted,
    /// It is wanted, but the venue no longer lists it.
    Delisted,
    /// It is no longer wanted.
    Unsubscribed,
}

/// Every symbol that the feed has ever had. A symbol keeps its position for good.
pub struct Roster<A> {
    plan: ShardPlan,
    max_symbols: usize,
    keeps_books: bool,
    snapshot_depth: Option<u32>,
    rest_weight_per_minute: u32,
    entries: Vec<Entry>,
    positions: HashMap<String, usize>,
    groups: Vec<Group>,
    adapter: PhantomData<fn() -> A>,
}

struct Entry {
    instrument: Instrument,
    availability: Availability,
    group: usize,
}

#[derive(Clone, Copy, Default)]
struct Group {
    size: usize,
    /// How often its membership has changed.
    generation: u32,
}

/// The difference between two lists.
pub struct RosterUpdate {
    /// By rising position.
    pub(super) symbols: Vec<SymbolChange>,
    pub(super) lookup: Lookup,
    /// By rising index.
    pub(super) shards: Vec<ShardUpdate>,
    pub(super) shard_count: usize,
    /// The depth of snapshot that its new symbols should have.
    pub(super) first_depth: u32,
}

/// What has become of one symbol.
pub struct SymbolChange {
    /// Its position: the next free one, if it is new.
    pub position: usize,
    /// Its definition, which may be the same as before.
    pub instrument: Instrument,
    /// What it was, unless it is new.
    pub before: Option<Availability>,
    /// What it is now.
    pub availability: Availability,
    pub(super) is_redefined: bool,
    /// If it has just been subscribed: the first shard of its group, and that group's generation.
    pub(super) placement: Option<(u16, u32)>,
    /// An empty book that suits `availability`, to swap with the symbol's own.
    pub(super) book: Option<Box<Book>>,
}

pub(super) struct ShardUpdate {
    pub index: usize,
    pub requests: ShardRequests,
}

/// The messages that subscribe a connection to one generation of a shard.
#[derive(Default)]
pub(super) struct ShardRequests {
    pub generation: u32,
    /// For a new connection: in requests of the usual size, and in small ones.
    pub whole: [Vec<Subscription>; 2],
    /// For a connection that has the generation before.
    pub changes: Vec<Subscription>,
}

impl Availability {
    pub(super) fn is_subscribed(self) -> bool {
        matches!(self, Self::Trading | Self::Halted)
    }

    /// The reason in its `closed` status, if it has that state.
    pub(super) fn closed_reason(self) -> Option<Reason> {
        match self {
            Self::Trading => None,
            Self::Halted => Some(Reason::Halted),
            Self::Delisted => Some(Reason::Delisted),
            Self::Unsubscribed => Some(Reason::Unsubscribed),
        }
    }
}

impl RosterUpdate {
    /// The symbols that it changes. There may be none.
    pub fn changes(&self) -> &[SymbolChange] {
        &self.symbols
    }
}

impl<A: Adapter> Roster<A> {
    /// An empty one, which will spread its first list as `plan` says.
    pub(super) fn new(settings: &Settings, plan: ShardPlan) -> Self {
        Self {
            max_symbols: settings.max_symbols,
            keeps_books: settings.streams.contains(&Stream::Depth),
            snapshot_depth: settings.snapshot_depth,
            rest_weight_per_minute: settings.rest_weight_per_minute,
            entries: Vec::new(),
            positions: HashMap::new(),
            groups: vec![Group::default(); plan.group_count()],
            plan,
            adapter: PhantomData,
        }
    }

    /// The lines of all shards so far.
    pub fn line_count(&self) -> usize {
        self.groups.len() * self.plan.shards_per_group() * self.plan.lines_per_shard()
    }

    /// Moves to `listings`: the wanted symbols that the venue lists. Of the others, those that are still
    /// `is_wanted` have been delisted. Also returns the names that there was no room for.
    pub fn update(
        &mut self,
        listings: &[Listing],
        is_wanted: impl Fn(&str) -> bool,
    ) -> (Box<RosterUpdate>, Vec<String>) {
        let is_first_list = self.entries.is_empty();
        let (mut changes, mut left_out) = (self.remove_unlisted(listings, is_wanted), Vec::new());
        for listing in listings {
            let planned_group = self.plan.first_group_of(self.entries.len()).filter(|_| is_first_list);
            match self.take_up(listing, planned_group) {
                Ok(change) => changes.extend(change),
                Err(NoRoom) => left_out.push(listing.instrument.symbol().to_owned()),
            }
        }
        changes.sort_by_key(|(_, change)| change.position);
        let shards =
            Vec::from_iter((0..self.groups.len()).flat_map(|group| self.update_group(group, &changes)));
        for (group, change) in &mut changes {
            let is_joining = change.availability.is_subscribed() && !change.was_subscribed();
            let first_shard = (*group * self.plan.shards_per_group()) as u16;
            change.placement = is_joining.then_some((first_shard, self.groups[*group].generation));
        }
        let names =
            self.entries.iter().map(|it| it.availability.is_subscribed().then(|| it.instrument.symbol()));
        let update = RosterUpdate {
            symbols: changes.into_iter().map(|(_, change)| change).collect(),
            lookup: Lookup::new(names),
            shards,
            shard_count: self.groups.len() * self.plan.shards_per_group(),
            first_depth: self.first_depth(),
        };
        (Box::new(update), left_out)
    }

    fn first_depth(&self) -> u32 {
        let trading = self.entries.iter().filter(|it| it.availability == Availability::Trading).count();
        let weights = A::RULES.rest_snapshots().map(|rest| rest.weights);
        let affordable = weights.map(|it| it.affordable_depth(trading, self.rest_weight_per_minute));
        self.snapshot_depth.or(affordable).unwrap_or(0)
    }

    fn remove_unlisted(
        &mut self,
        listings: &[Listing],
        is_wanted: impl Fn(&str) -> bool,
    ) -> Vec<(usize, SymbolChange)> {
        let listed: HashSet<_> = listings.iter().map(|listing| listing.instrument.symbol()).collect();
        let mut changes = Vec::new();
        for position in 0..self.entries.len() {
            let Entry { instrument, availability: before, group } = self.entries[position];
            if listed.contains(instrument.symbol()) {
                continue;
            }
            let now = if is_wanted(instrument.symbol()) {
                Availability::Delisted
            } else {
                Availability::Unsubscribed
            };
            self.groups[group].size -= usize::from(before.is_subscribed());
            changes.extend(self.set(position, Entry { instrument, availability: now, group }));
        }
        changes
    }

    fn take_up(
        &mut self,
        listing: &Listing,
        planned_group: Option<usize>,
    ) -> Result<Option<(usize, SymbolChange)>, NoRoom> {
        let name = listing.instrument.symbol();
        let position = self.positions.get(name).copied().unwrap_or(self.entries.len());
        let group = match self.entries.get(position) {
            Some(entry) if entry.availability.is_subscribed() => entry.group,
            None if position >= self.max_symbols => return Err(NoRoom),
            _ => {
                let group = planned_group.map_or_else(|| self.emptiest_group(), Ok)?;
                self.groups[group].size += 1;
                group
            }
        };
        self.positions.entry(name.to_owned()).or_insert(position);
        let availability = if listing.is_trading { Availability::Trading } else { Availability::Halted };
        Ok(self.set(position, Entry { instrument: listing.instrument, availability, group }))
    }

    /// A new group only when all are full, since each costs connections.
    fn emptiest_group(&mut self) -> Result<usize, NoRoom> {
        let sizes = self.groups.iter().map(|group| group.size).zip(0..);
        if let Some((_, group)) = sizes.filter(|(size, _)| *size < self.plan.symbols_per_group()).min() {
            return Ok(group);
        }
        if self.groups.len() >= self.plan.max_group_count() {
            return Err(NoRoom);
        }
        self.groups.push(Group::default());
        Ok(self.groups.len() - 1)
    }

    /// Returns the change, if there is one, with its group.
    fn set(&mut self, position: usize, entry: Entry) -> Option<(usize, SymbolChange)> {
        let Entry { instrument, availability, group } = entry;
        if position == self.entries.len() {
            self.entries.push(entry);
            return Some((group, self.change(position, None)));
        }
        let old = std::mem::replace(&mut self.entries[position], entry);
        ((old.instrument, old.availability) != (instrument, availability))
            .then(|| (group, self.change(position, Some(&old))))
    }

    fn change(&self, position: usize, old: Option<&Entry>) -> SymbolChange {
        let Entry { instrument, availability, .. } = self.entries[position];
        let before = old.map(|old| old.availability);
        // A book from REST comes with its own memory. One that is loaded from the stream needs that now.
        let book = || match A::RULES.book_source {
            BookSource::Stream { depth } if self.keeps_books && availability == Availability::Trading => {
                Box::new(Book::new(0, Exponents::default(), [&[]; 2], depth as usize))
            }
            _ => Box::default(),
        };
        SymbolChange {
            position,
            instrument,
            before,
            availability,
            is_redefined: old.is_none_or(|old| old.instrument != instrument),
            placement: None,
            book: (before != Some(availability)).then(book),
        }
    }

    /// The new requests of a group's shards, if its membership has changed.
    fn update_group(&mut self, group: usize, changes: &[(usize, SymbolChange)]) -> Vec<ShardUpdate> {
        let moved = |is_joining: bool| {
            let own = changes.iter().filter(|(its_group, _)| *its_group == group).map(|(_, change)| change);
            let moved = own.filter(|it| {
                it.availability.is_subscribed() == is_joining && it.was_subscribed() != is_joining
            });
            Vec::from_iter(moved.map(|change| &change.instrument))
        };
        let (leaving, joining) = (moved(false), moved(true));
        if leaving.is_empty() && joining.is_empty() {
            return Vec::new();
        }
        self.groups[group].generation += 1;
        let members = self.entries.iter().filter(|it| it.group == group && it.availability.is_subscribed());
        let members = Vec::from_iter(members.map(|entry| &entry.instrument));
        let usual = A::RULES.streams_per_request;
        let shard = |(streams, index): (&[Stream], usize)| {
            let requests = |action, instruments, first_id, streams_per_request| {
                A::subscriptions(&SubscriptionBatch {
                    action,
                    instruments,
                    streams,
                    first_id,
                    streams_per_request,
                })
            };
            let sizes = [usual, usual.div_ceil(SMALL_REQUEST_DIVISOR)];
            // Those that leave go first, since the connection may be full.
            let mut changes = requests(Action::Unsubscribe, &leaving, 1, usual);
            changes.extend(requests(Action::Subscribe, &joining, changes.len() as u64 + 1, usual));
            let whole = sizes.map(|size| requests(Action::Subscribe, &members, 1, size));
            ShardUpdate {
                index,
                requests: ShardRequests { generation: self.groups[group].generation, whole, changes },
            }
        };
        self.plan.streams_by_shard().zip(group * self.plan.shards_per_group()..).map(shard).collect()
    }
}

impl SymbolChange {
    fn was_subscribed(&self) -> bool {
        self.before.is_some_and(Availability::is_subscribed)
    }
}

struct NoRoom;
