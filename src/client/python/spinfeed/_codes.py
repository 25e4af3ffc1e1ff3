"""The one-byte codes of the ring. They are integers, so they compare with the columns of a batch."""

from enum import IntEnum, IntFlag
from typing import Self

NULL = -(2**63)
"""An absent integer or price in a batch."""


class _Code(IntEnum):
    """A code from a later release reads as UNKNOWN. It prints as in JSON output."""

    @classmethod
    def _missing_(cls, value: object) -> Self:
        return cls["UNKNOWN"]

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


class Kind(_Code):
    """What a record holds."""

    UNKNOWN = 0
    INSTRUMENT = 1
    STATUS = 2
    BBO = 3
    TRADE = 4
    DEPTH = 5
    DEPTH20 = 6
    ORDER = 7
    TRADE_SUMMARY = 8
    BLOCK_TRADE = 9
    INDEX_PRICE = 10
    MARK = 11
    REFERENCE = 12
    OVERRUN = 13


class Flags(IntFlag):
    """A record's place in its event."""

    FIRST = 1
    LAST = 2
    SNAPSHOT = 4
    REFRESH = 8
    END_OF_TRANSACTION = 16


class State(_Code):
    """Whether an instrument's data can be trusted. Trade only on LIVE."""

    UNKNOWN = 0
    SYNCING = 1
    LIVE = 2
    STALE = 3
    CLOSED = 4


class Reason(_Code):
    """Why a state was given."""

    UNKNOWN = 0
    STARTING = 1
    SYNCHRONIZED = 2
    DISCONNECTED = 3
    GAP = 4
    TRADE_GAP = 5
    SILENCE = 6
    CROSSED = 7
    EXPONENT_CHANGED = 8
    MISMATCH = 9
    UNDECODABLE = 10
    CAPACITY = 11
    RESTART = 12
    RECOVERED = 13
    OUT_OF_RANGE = 14
    REFUSED = 15
    UPSTREAM = 16
    RESYNCHRONIZING = 17
    LAGGING = 18
    HALTED = 19
    DELISTED = 20
    UNSUBSCRIBED = 21


class Side(_Code):
    """Bids buy, and asks sell."""

    UNKNOWN = 0
    BUY = 1
    SELL = 2


class Action(_Code):
    """What an order event does."""

    UNKNOWN = 0
    PUT = 1
    REDUCE = 2
    DELETE = 3
    CLEAR = 4


class Venue(_Code):
    """Where an instrument trades."""

    UNKNOWN = 0
    BINANCE = 1
    STARBASE = 2


class InstrumentClass(_Code):
    """What sort of thing an instrument is."""

    UNKNOWN = 0
    SPOT = 1
    PERPETUAL = 2
    FUTURE = 3
    OPTION = 4
    FUTURE_COMBO = 5
    OPTION_COMBO = 6
    INDEX = 7
