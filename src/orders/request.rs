//! What a strategy can ask of the gateway.

use crate::market::{Decimal, Level, Side};

/// The venue's id of an instrument, from [`Instrument::venue_id`](crate::market::Instrument::venue_id).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VenueId(pub i64);

/// Your name for an order or a mass quote. It must be unique within the portfolio.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientOrderId(pub i64);

/// The session's name for one request, sent as its correlation id.
///
/// Ids rise with the clock, also across restarts, and differ from those of other sessions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub i64);

/// Anything that can be sent. [`NewOrder`], [`Amend`], [`MassQuote`] and [`MassCancel`] convert into it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Request<'a> {
    /// Places an order.
    New(NewOrder),
    /// Changes an order.
    Amend(Amend),
    /// Cancels an order. It cannot cancel a quote.
    Cancel(VenueId, ClientOrderId),
    /// Cancels an order by the id that the venue gave it.
    CancelByOrderId(VenueId, i64),
    /// Sets quotes.
    MassQuote(MassQuote<'a>),
    /// Cancels many orders.
    MassCancel(MassCancel),
    /// Cancels a group's quotes.
    CancelQuotes {
        /// The MMP group.
        mmp_group: i64,
        /// `None` for both sides.
        side: Option<Side>,
    },
    /// Asks whether market-maker protection has frozen something.
    MmpStatus(MmpScope),
}

/// How long an order lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeInForce {
    /// Until it is filled or cancelled.
    GoodTillCanceled,
    /// Until the next settlement, at 08:00 UTC.
    Day,
    /// What does not trade at once is cancelled.
    ImmediateOrCancel,
    /// It trades in full at once, or not at all.
    FillOrKill,
}

/// What a post-only order does if it would trade.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PostOnly {
    /// It rests at a price that does not cross.
    Reprice,
    /// It is rejected.
    Reject,
}

/// A kind of instrument, to narrow a [`MassCancel`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProductType {
    /// Single options.
    Options,
    /// Dated futures and perpetuals.
    Futures,
    /// Combinations of futures.
    ComboFutures,
    /// Combinations of options.
    ComboOptions,
    /// Spot pairs.
    Spot,
}

/// The set of orders or quotes that market-maker protection counts together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MmpScope {
    /// The mass quotes of an MMP group.
    Group(i64),
    /// The MMP orders of a currency pair, which market data calls an index.
    CurrencyPair(i64),
}

/// A new order. It is good till cancelled unless told otherwise.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct NewOrder {
    pub(super) instrument: VenueId,
    pub(super) id: ClientOrderId,
    pub(super) side: Side,
    pub(super) price: Option<Decimal>,
    pub(super) qty: Decimal,
    pub(super) show_qty: Option<Decimal>,
    pub(super) time_in_force: TimeInForce,
    pub(super) post_only: Option<PostOnly>,
    pub(super) cancel_on_disconnect: bool,
    pub(super) mmp: bool,
    pub(super) reset_mmp: bool,
    pub(super) self_match_id: Option<i64>,
    pub(super) cancel_maker: bool,
}

/// New terms for an open order.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Amend {
    pub(super) instrument: VenueId,
    pub(super) id: ClientOrderId,
    pub(super) terms: Level,
    pub(super) show_qty: Option<Decimal>,
    pub(super) post_only: Option<PostOnly>,
}

/// Quotes in 1 to 15 instruments, for one MMP group.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct MassQuote<'a> {
    pub(super) id: ClientOrderId,
    pub(super) mmp_group: i64,
    pub(super) quotes: &'a [Quote],
    pub(super) reset_mmp: bool,
    pub(super) self_match_id: Option<i64>,
}

/// One instrument's part of a [`MassQuote`]. A side that is not given stays as it is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Quote {
    pub(super) instrument: VenueId,
    pub(super) bid: Option<QuoteSide>,
    pub(super) ask: Option<QuoteSide>,
    pub(super) post_only: Option<PostOnly>,
    pub(super) cancel_on_disconnect: bool,
}

/// A change to one side of a quote. Any change restores the whole quantity, however much had been filled.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum QuoteSide {
    /// This price and quantity.
    Set(Level),
    /// This price, with the previous quantity.
    Price(Decimal),
    /// This quantity, at the previous price.
    Qty(Decimal),
    /// No quote. A mass quote that changes nothing else counts as a cancel.
    Cancel,
}

/// A choice of orders to cancel.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct MassCancel {
    pub(super) currency_pair: Option<i64>,
    pub(super) instrument: Option<VenueId>,
    pub(super) product: Option<ProductType>,
    pub(super) side: Option<Side>,
}

impl NewOrder {
    /// A limit order. The quantity is in the instrument's quantity asset, not in contracts.
    #[inline]
    pub fn limit(instrument: VenueId, id: ClientOrderId, side: Side, terms: Level) -> Self {
        Self { price: Some(terms.price), ..Self::market(instrument, id, side, terms.qty) }
    }

    /// An order that takes its limit from the top of the book when it arrives.
    #[inline]
    pub fn market(instrument: VenueId, id: ClientOrderId, side: Side, qty: Decimal) -> Self {
        Self {
            instrument,
            id,
            side,
            price: None,
            qty,
            show_qty: None,
            time_in_force: TimeInForce::GoodTillCanceled,
            post_only: None,
            cancel_on_disconnect: false,
            mmp: false,
            reset_mmp: false,
            self_match_id: None,
            cancel_maker: false,
        }
    }

    /// How long it lasts.
    #[inline]
    pub fn time_in_force(self, time_in_force: TimeInForce) -> Self {
        Self { time_in_force, ..self }
    }

    /// It never takes liquidity, and never waits in the speed bump.
    #[inline]
    pub fn post_only(self, mode: PostOnly) -> Self {
        Self { post_only: Some(mode), ..self }
    }

    /// An iceberg that shows this much at a time.
    #[inline]
    pub fn show(self, qty: Decimal) -> Self {
        Self { show_qty: Some(qty), ..self }
    }

    /// The venue cancels it when this session ends.
    #[inline]
    pub fn cancel_on_disconnect(self) -> Self {
        Self { cancel_on_disconnect: true, ..self }
    }

    /// Market-maker protection covers it.
    #[inline]
    pub fn mmp(self) -> Self {
        Self { mmp: true, ..self }
    }

    /// As [`mmp`](Self::mmp), and it lifts a freeze of its currency pair.
    #[inline]
    pub fn reset_mmp(self) -> Self {
        Self { reset_mmp: true, ..self.mmp() }
    }

    /// It does not trade with orders that carry the same token.
    #[inline]
    pub fn self_match_id(self, token: i64) -> Self {
        Self { self_match_id: Some(token), ..self }
    }

    /// On a self-match the resting order is cancelled, and not this one.
    #[inline]
    pub fn cancel_maker(self) -> Self {
        Self { cancel_maker: true, ..self }
    }
}

impl Amend {
    /// Gives the order this price and total quantity.
    #[inline]
    pub fn new(instrument: VenueId, id: ClientOrderId, terms: Level) -> Self {
        Self { instrument, id, terms, show_qty: None, post_only: None }
    }

    /// It never takes liquidity. Repeat this on each amend.
    #[inline]
    pub fn post_only(self, mode: PostOnly) -> Self {
        Self { post_only: Some(mode), ..self }
    }

    /// An iceberg that shows this much at a time. Repeat this on each amend.
    #[inline]
    pub fn show(self, qty: Decimal) -> Self {
        Self { show_qty: Some(qty), ..self }
    }
}

impl<'a> MassQuote<'a> {
    /// Later events name these quotes by `id`.
    #[inline]
    pub fn new(mmp_group: i64, id: ClientOrderId, quotes: &'a [Quote]) -> Self {
        Self { id, mmp_group, quotes, reset_mmp: false, self_match_id: None }
    }

    /// It lifts a freeze of its group.
    #[inline]
    pub fn reset_mmp(self) -> Self {
        Self { reset_mmp: true, ..self }
    }

    /// They do not trade with orders that carry the same token.
    #[inline]
    pub fn self_match_id(self, token: i64) -> Self {
        Self { self_match_id: Some(token), ..self }
    }

    /// Whether it cancels some side and leaves the rest alone.
    #[inline]
    pub(super) fn only_cancels(&self) -> bool {
        let mut changes = self.sides().flatten().peekable();
        changes.peek().is_some() && changes.all(|change| matches!(change, QuoteSide::Cancel))
    }

    #[inline]
    pub(super) fn cancels_every_side(&self) -> bool {
        self.sides().all(|change| matches!(change, Some(QuoteSide::Cancel)))
    }

    #[inline]
    fn sides(&self) -> impl Iterator<Item = &Option<QuoteSide>> {
        self.quotes.iter().flat_map(|quote| [&quote.bid, &quote.ask])
    }
}

impl Quote {
    /// Changes neither side yet.
    #[inline]
    pub fn new(instrument: VenueId) -> Self {
        Self { instrument, bid: None, ask: None, post_only: None, cancel_on_disconnect: false }
    }

    /// Changes the bid. A [`Level`] converts to [`QuoteSide::Set`].
    #[inline]
    pub fn bid(self, change: impl Into<QuoteSide>) -> Self {
        Self { bid: Some(change.into()), ..self }
    }

    /// Changes the ask.
    #[inline]
    pub fn ask(self, change: impl Into<QuoteSide>) -> Self {
        Self { ask: Some(change.into()), ..self }
    }

    /// Neither side takes liquidity.
    #[inline]
    pub fn post_only(self, mode: PostOnly) -> Self {
        Self { post_only: Some(mode), ..self }
    }

    /// The venue cancels both sides when this session ends.
    #[inline]
    pub fn cancel_on_disconnect(self) -> Self {
        Self { cancel_on_disconnect: true, ..self }
    }
}

impl MassCancel {
    /// Every order in one instrument.
    pub fn instrument(instrument: VenueId) -> Self {
        Self { currency_pair: None, instrument: Some(instrument), product: None, side: None }
    }

    /// Every order in the instruments that share an
    /// [`Instrument::index_venue_id`](crate::market::Instrument::index_venue_id).
    pub fn currency_pair(index_venue_id: i64) -> Self {
        Self { currency_pair: Some(index_venue_id), instrument: None, product: None, side: None }
    }

    /// Only those in this kind of instrument.
    pub fn product(self, product: ProductType) -> Self {
        Self { product: Some(product), ..self }
    }

    /// Only those on this side.
    pub fn side(self, side: Side) -> Self {
        Self { side: Some(side), ..self }
    }
}

impl Request<'_> {
    /// Whether it can only take risk off, and so is allowed when others are not.
    #[inline(always)]
    pub(super) fn only_cancels(&self) -> bool {
        match self {
            Self::New(_) | Self::Amend(_) | Self::MmpStatus(_) => false,
            Self::MassQuote(quote) => quote.only_cancels(),
            Self::Cancel(..)
            | Self::CancelByOrderId(..)
            | Self::MassCancel(_)
            | Self::CancelQuotes { .. } => true,
        }
    }

    #[inline(always)]
    pub(super) fn client_order_id(&self) -> Option<ClientOrderId> {
        match *self {
            Self::New(NewOrder { id, .. })
            | Self::Amend(Amend { id, .. })
            | Self::Cancel(_, id)
            | Self::MassQuote(MassQuote { id, .. }) => Some(id),
            _ => None,
        }
    }
}

macro_rules! converts {
    ($($from:ty => $variant:ident of $into:ty,)*) => {$(
        #[allow(clippy::extra_unused_lifetimes, reason = "only some of the types borrow")]
        impl<'a> From<$from> for $into {
            #[inline]
            fn from(value: $from) -> Self {
                Self::$variant(value)
            }
        }
    )*};
}

converts! {
    NewOrder => New of Request<'a>,
    Amend => Amend of Request<'a>,
    MassQuote<'a> => MassQuote of Request<'a>,
    MassCancel => MassCancel of Request<'a>,
    Level => Set of QuoteSide,
}
