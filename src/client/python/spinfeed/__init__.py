"""Market data from a spinfeed engine's shared memory, and from its recordings.

with spinfeed.Client() as feed:
    for event in feed:
        if isinstance(event, spinfeed.Trade):
            print(event.symbol, event.qty, event.price)
"""

from ._arrays import RECORD, Records, select, to_float
from ._client import Client
from ._codes import NULL, Action, Flags, InstrumentClass, Kind, Reason, Side, State, Venue
from ._errors import AttachError, DataLossWarning, EngineCrashed, EngineEnded, NoEngineError, RecordingError
from ._events import (
    Bbo,
    BlockTrade,
    Book,
    Depth,
    Depth20,
    Event,
    IndexPrice,
    Instrument,
    Latest,
    Level,
    Mark,
    MarketEvent,
    Order,
    Overrun,
    Reference,
    Stalled,
    Status,
    Trade,
    TradeSummary,
)
from ._recording import Recording

__all__ = [
    "NULL",
    "RECORD",
    "Action",
    "AttachError",
    "Bbo",
    "BlockTrade",
    "Book",
    "Client",
    "DataLossWarning",
    "Depth",
    "Depth20",
    "EngineCrashed",
    "EngineEnded",
    "Event",
    "Flags",
    "IndexPrice",
    "Instrument",
    "InstrumentClass",
    "Kind",
    "Latest",
    "Level",
    "Mark",
    "MarketEvent",
    "NoEngineError",
    "Order",
    "Overrun",
    "Reason",
    "Recording",
    "RecordingError",
    "Records",
    "Reference",
    "Side",
    "Stalled",
    "State",
    "Status",
    "Trade",
    "TradeSummary",
    "Venue",
    "select",
    "to_float",
]
