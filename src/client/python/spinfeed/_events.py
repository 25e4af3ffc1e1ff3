"""Events and books, with exact values. Fields are named as in `spinfeed tail --json`.

Times are nanoseconds since the Unix epoch, and an absent value is None.
"""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from ._codes import Action, InstrumentClass, Reason, Side, State, Venue

_Value = TypeVar("_Value")


class Level(NamedTuple):
    """The quantity resting at one price. In a change, zero removes the level."""

    price: Decimal
    qty: Decimal


@dataclass(frozen=True, slots=True)
class Instrument:
    """A definition. As an event, it is new or has changed. The id and symbol hold until the engine ends."""

    id: int
    symbol: str
    venue: Venue
    instrument_class: InstrumentClass
    trading_status: str
    tick_size: Decimal
    step_size: Decimal
    qty_asset: str
    price_asset: str
    underlying: str | None
    venue_id: int | None
    index_venue_id: int | None
    strike: Decimal | None
    expiry_ns: int | None
    inverse: bool
    put: bool
    legs: tuple[tuple[int, int], ...]
    """Each leg's venue id and ratio."""
    tick_bands: tuple[tuple[Decimal, Decimal], ...]
    """Each band's lowest price and its tick."""
    truncated: bool
    """Whether the venue sent more legs, bands or text than the layout holds."""


@dataclass(slots=True)
class MarketEvent:
    """What every event about an instrument has."""

    symbol: str
    instrument: Instrument = field(repr=False)
    seq: int
    """The ring position of its last record; 0 in the snapshot that opens a recording."""
    event_ns: int
    """The venue's time, or 0."""
    recv_ns: int
    publish_ns: int


@dataclass(slots=True)
class Status(MarketEvent):
    """Whether the instrument's data can be trusted."""

    state: State
    reason: Reason
    missed: int


@dataclass(slots=True)
class Bbo(MarketEvent):
    """Best bid and ask. An empty side is None."""

    update_id: int
    bid_price: Decimal | None
    bid_qty: Decimal | None
    ask_price: Decimal | None
    ask_qty: Decimal | None


@dataclass(slots=True)
class Trade(MarketEvent):
    """One trade."""

    trade_id: int
    price: Decimal
    qty: Decimal
    aggressor: Side
    transact_ns: int
    maker_order_id: int | None
    taker_order_id: int | None
    liquidation: bool
    end_of_transaction: bool


@dataclass(slots=True)
class Depth(MarketEvent):
    """A whole change to the book or, with `snapshot`, the whole book. Quantities are absolute."""

    snapshot: bool
    update_id: int
    bids: list[Level]
    asks: list[Level]
    bids_complete_to: Decimal | None = None
    """In a snapshot, as in a Book. It holds until the next snapshot, and is always None in a change."""
    asks_complete_to: Decimal | None = None


@dataclass(slots=True)
class Depth20(MarketEvent):
    """The venue's own top 20 levels. It does not change the book."""

    update_id: int
    bids: list[Level]
    asks: list[Level]


@dataclass(slots=True)
class Order(MarketEvent):
    """A change to one resting order. A CLEAR opens a snapshot, and only its `update_id` means anything."""

    action: Action
    order_id: int
    side: Side
    price: Decimal
    qty: Decimal
    priority: int
    update_id: int
    snapshot: bool
    end_of_transaction: bool


@dataclass(slots=True)
class TradeSummary(MarketEvent):
    """The totals of the trades that follow."""

    taker_order_id: int
    aggressor: Side
    qty: Decimal
    deepest_price: Decimal
    trade_count: int
    mark_price: Decimal | None
    index_price: Decimal | None
    liquidation: bool


@dataclass(slots=True)
class BlockTrade(MarketEvent):
    """One fill of a trade made off the book."""

    trade_id: int
    price: Decimal
    qty: Decimal
    aggressor: Side
    block_trade_id: int
    block_rfq_id: int | None
    leg_count: int
    mark_price: Decimal | None
    index_price: Decimal | None
    implied_volatility: float | None
    executed_ns: int | None
    liquidation: bool
    delayed: bool


@dataclass(slots=True)
class IndexPrice(MarketEvent):
    """An index's price."""

    price: Decimal | None


@dataclass(slots=True)
class Mark(MarketEvent):
    """Mark price and price band."""

    mark_price: Decimal | None
    min_sell_price: Decimal | None
    max_buy_price: Decimal | None


@dataclass(slots=True)
class Reference(MarketEvent):
    """Funding, settlement prices and open interest. The floats are the venue's own."""

    current_funding: float | None
    funding_8h: float | None
    estimated_delivery_price: Decimal | None
    delivery_price: Decimal | None
    settlement_price: Decimal | None
    open_interest: float | None


@dataclass(slots=True)
class Overrun:
    """This many records were lost. Trust no book until its next snapshot."""

    lost: int


@dataclass(slots=True)
class Stalled:
    """The engine's process is running, but its loop has stopped. Reported once for each stall."""

    silent_for: float
    """In seconds."""


Event: TypeAlias = Instrument | MarketEvent | Overrun | Stalled


@dataclass(slots=True)
class Book:
    """A copy of a price-level book, best first."""

    update_id: int
    event_ns: int
    bids: list[Level]
    asks: list[Level]
    bids_complete_to: Decimal | None = None
    """The lowest price down to which every bid is known, or None if all are. `latest_top` does not give it."""
    asks_complete_to: Decimal | None = None
    """The highest price up to which every ask is known, or None if all are."""


@dataclass(slots=True)
class Latest(Generic[_Value]):
    """A value from the latest-state table, which may be newer than the last event read."""

    value: _Value
    state: State
    """LIVE only if the instrument is live and the engine is running."""
    seq: int
    """The ring position at which it was published."""
