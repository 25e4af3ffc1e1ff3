"""One reader of one engine."""

import math
import operator
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from struct import Struct
from typing import Literal, Self, TypeAlias, TypeVar

import numpy as np

from . import _decode, _ring
from ._arrays import RECORD, Records
from ._assembler import EventAssembler
from ._codes import Kind, State
from ._decode import FIRST, LAST
from ._errors import AttachError, DataLossWarning, EngineCrashed, EngineEnded, NoEngineError
from ._events import Bbo, Book, Event, IndexPrice, Instrument, Latest, Mark, MarketEvent, Reference, Stalled, Status

Which: TypeAlias = Instrument | str | int
"""An instrument, its symbol in any ASCII case, or its id.

A symbol that was listed more than once means the instrument that is not closed, or else the newest.
"""

_Event = TypeVar("_Event", bound=MarketEvent)

_RETRY_INTERVAL_S = 0.01
_BATCH_RECORDS = 16_384
_OVERRUN = Struct("<8x2B2xI24xQ80x")

# Every latest value comes with its definition, which seldom changes and is slow to decode.
_decode_definition = lru_cache(maxsize=4096)(_decode.instrument)


class Client:
    """Attaches to an engine, a replay or a bridge's receiver. Times are in seconds, and None is for ever.

    Iterating gives every event until the engine shuts down, and raises EngineCrashed if it dies.
    One thread at a time may read, and any may close it.
    """

    def __init__(
        self,
        socket: str | os.PathLike[str] | None = None,
        *,
        start: Literal["latest", "oldest"] = "latest",
        books: bool = False,
        wait: float | None = 5.0,
        stall_after: float | None = 1.0,
        passive: bool = False,
        spin: bool = False,
    ) -> None:
        """Attaches, or raises AttachError.

        Args:
            socket: The engine's control socket; by default, the engine's own default.
            start: With the next record to be published, or the oldest that the ring holds.
            books: Keep a full book for each instrument, for `book`.
            wait: For an engine that is still starting.
            stall_after: Of silence from the engine's heartbeat.
            passive: For a reader of the tables alone, which a replay should not wait for.
            spin: Wait for records by taking a whole CPU, and not by short sleeps.
        """
        if start not in ("latest", "oldest"):
            raise ValueError(f"start must be 'latest' or 'oldest', not {start!r}")
        stall_after_ms = math.ceil(min(_seconds("stall_after", stall_after) * 1000, 2**62))
        path = None if socket is None else os.fsencode(socket)
        attach = partial(_ring.Reader, path, start == "oldest", books, passive, stall_after_ms)
        self._reader = _retry(attach, _seconds("wait", wait))
        # Neither callback holds `self`, so a forgotten client detaches without waiting for a collection.
        self._assembler = EventAssembler(partial(_instrument, self._reader), self._reader.request_books)
        self._keeps_books = books
        self._spin = spin
        # For each symbol, its ids and the size of the table when it was searched.
        self._listings: dict[str, tuple[list[int], int]] = {}
        # It lags the reader only if an exception, such as Ctrl-C, came between a read and its return.
        self._delivered = self._reader.position()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Event]:
        try:
            while event := self.poll(None):
                yield event
        except EngineCrashed:
            raise
        except EngineEnded:
            return

    def close(self) -> None:
        """Detaches. A thread that is waiting in this client gets a ValueError."""
        self._reader.close()

    def poll(self, timeout: float | None = 0.0) -> Event | None:
        """The next event, or None if none comes in time. Raises EngineEnded once all have been read."""
        left = _seconds("timeout", timeout)
        deadline = time.monotonic() + left
        while True:
            record, outcome = self._read(1, left)
            if not record:
                _raise_if_ended(outcome)
                return Stalled(self.heartbeat_age) if outcome == _ring.STALLED else None
            event = self._assembler.push(record)
            self._delivered = self._reader.position()
            if event is not None:
                return event
            left = deadline - time.monotonic()

    def read_batch(self, max_records: int = _BATCH_RECORDS, timeout: float | None = 0.0) -> Records:
        """The records that are waiting, as a new array of RECORD. Raises EngineEnded once all have been read.

        It waits only for the first, and is empty after a timeout or as a stall begins. An overrun is the
        last record of its batch, and is also a DataLossWarning.
        """
        data, outcome = self._read(max_records, _seconds("timeout", timeout))
        records = np.frombuffer(data, RECORD)
        if data:
            self._assembler.reset()
        else:
            _raise_if_ended(outcome)
        self._delivered = self._reader.position()
        if outcome == _ring.OVERRUN:
            message = f"{records['body'][-1, 0]} records were lost; read sooner, or raise engine.ring_slots"
            warnings.warn(message, DataLossWarning, stacklevel=2)
        return records

    def batches(self, max_records: int = _BATCH_RECORDS) -> Iterator[Records]:
        """Every batch until the engine shuts down. Raises EngineCrashed if it dies."""
        try:
            while True:
                yield self.read_batch(max_records, None)
        except EngineCrashed:
            raise
        except EngineEnded:
            return

    def book(self, which: Which, depth: int | None = None) -> Book | None:
        """The book as of the last record read, or None unless it is in sync. It needs `books=True`.

        After a late start, an overrun or a fault it comes back by itself as you go on reading.
        """
        if not self._keeps_books:
            raise ValueError("this client keeps no books; attach with books=True, or use latest_top")
        if depth is not None and depth < 0:
            raise ValueError(f"depth must not be negative, and is {depth}")
        found = self._reader.book(self._id(which), sys.maxsize if depth is None else depth)
        if found is None:
            return None
        update_id, event_ns, price_exponent, qty_exponent, complete_to, *sides = found
        bids, asks = (_decode.levels(side, price_exponent, qty_exponent) for side in sides)
        return Book(update_id, event_ns, bids, asks, *_decode.complete_to(complete_to, price_exponent))

    def latest_quote(self, which: Which) -> Latest[Bbo] | None:
        """The best bid and ask now, whatever has been read. Act on it only if its state is LIVE."""
        return self._latest(which, self._reader.latest_quote, _decode.bbo)

    def latest_status(self, which: Which) -> Latest[Status] | None:
        """The instrument's latest status."""
        return self._latest(which, self._reader.latest_status, _decode.status)

    def latest_mark(self, which: Which) -> Latest[Mark] | None:
        """The latest mark price and price band."""
        return self._latest(which, self._reader.latest_mark, _decode.mark)

    def latest_reference(self, which: Which) -> Latest[Reference] | None:
        """The latest funding, settlement prices and open interest."""
        return self._latest(which, self._reader.latest_reference, _decode.reference)

    def latest_index_price(self, which: Which) -> Latest[IndexPrice] | None:
        """An index's latest price."""
        return self._latest(which, self._reader.latest_index_price, _decode.index_price)

    def latest_top(self, which: Which) -> Latest[Book] | None:
        """The best ten levels a side now, whatever has been read. Act on them only if their state is LIVE."""
        found = self._reader.latest_top(self._id(which))
        if found is None:
            return None
        book, seq = _decode.top(found[0])
        return Latest(book, State(found[1]), seq)

    def instrument(self, which: Which) -> Instrument:
        """The latest definition. Here as in every method, an unknown instrument is a KeyError."""
        found = _instrument(self._reader, self._id(which))
        if found is None:
            raise _no_such(which)
        return found

    def instruments(self) -> list[Instrument]:
        """Every instrument so far, by id, closed ones included. More may appear during the day."""
        numbers = range(self._reader.instrument_count())
        return [found for number in numbers if (found := _instrument(self._reader, number))]

    def request_books(self, which: Which | None = None) -> None:
        """Asks for a depth snapshot in the ring, of one instrument or of all, for a reader of batches."""
        self._reader.request_books(_ring.ALL if which is None else self._id(which))

    def request_orders(self, which: Which | None = None) -> None:
        """Asks for an order snapshot: a CLEAR, and then a PUT for each resting order."""
        self._reader.request_orders(_ring.ALL if which is None else self._id(which))

    @property
    def position(self) -> int:
        """The sequence number of the next record to read."""
        return self._reader.position()

    @property
    def backlog(self) -> int:
        """How many records are waiting. At `ring_slots` the reader is overrun."""
        return self._reader.backlog()

    @property
    def ring_slots(self) -> int:
        """How many records the ring holds."""
        return self._reader.ring_slots()

    @property
    def epoch(self) -> int:
        """When the engine started, in nanoseconds since the Unix epoch. It tells one engine from the next."""
        return self._reader.epoch()

    @property
    def heartbeat_age(self) -> float:
        """The age of the engine's heartbeat. While it runs, a few milliseconds at most."""
        return self._reader.heartbeat_age_ns() / 1e9

    def _read(self, max_records: int, timeout: float) -> tuple[bytearray, int]:
        lost = self._reader.position() - self._delivered
        if not lost:
            return self._reader.read(max_records, timeout, self._spin)
        return bytearray(_OVERRUN.pack(Kind.OVERRUN, FIRST | LAST, _ring.ALL, lost)), _ring.OVERRUN

    def _id(self, which: Which) -> int:
        if isinstance(which, str):
            return self._id_of_symbol(which)
        if isinstance(which, Instrument):
            # It may be from an earlier engine, where the id meant something else.
            here = self._assembler.instrument(which.id)
            is_same = here is not None and (here.symbol, here.venue) == (which.symbol, which.venue)
            return which.id if is_same else self._id(which.symbol)
        if not 0 <= operator.index(which) < self._reader.instrument_count():
            raise _no_such(which)
        return operator.index(which)

    def _id_of_symbol(self, symbol: str) -> int:
        """Searches the table only at first, and when every listing has closed and the table has grown."""
        numbers, searched_count = self._listings.get(symbol, ([], -1))
        for number in numbers:
            if not self._reader.is_closed(number):
                return number
        if (count := self._reader.instrument_count()) != searched_count:
            if not (numbers := self._reader.listings(symbol)):
                raise _no_such(symbol)
            self._listings[symbol] = numbers, count
        return next((number for number in numbers if not self._reader.is_closed(number)), numbers[-1])

    def _latest(
        self,
        which: Which,
        read: Callable[[int], tuple[bytes, int] | None],
        decode: Callable[[bytes, _decode.Common], _Event],
    ) -> Latest[_Event] | None:
        number = self._id(which)
        found, about = read(number), _instrument(self._reader, number)
        if found is None or about is None:
            return None
        event = decode(found[0], _decode.common(found[0], about))
        return Latest(event, State(found[1]), event.seq)


def _retry(attach: Callable[[], _ring.Reader], wait: float) -> _ring.Reader:
    deadline = time.monotonic() + wait
    while True:
        try:
            return attach()
        except OSError as error:
            if error.errno not in (_ring.NO_ENGINE, _ring.NO_ANSWER):
                raise AttachError(error.strerror) from None
            if time.monotonic() >= deadline:
                raise NoEngineError(error.strerror) from None
        time.sleep(_RETRY_INTERVAL_S)


def _instrument(reader: _ring.Reader, number: int) -> Instrument | None:
    definition = reader.instrument(number)
    return None if definition is None else _decode_definition(definition)


def _raise_if_ended(outcome: int) -> None:
    if outcome == _ring.ENDED:
        raise EngineEnded("the engine has shut down")
    if outcome == _ring.CRASHED:
        raise EngineCrashed("the engine ended without shutting down; see its log")


def _seconds(name: str, value: float | None) -> float:
    if value is None:
        return math.inf
    if not value >= 0:
        raise ValueError(f"{name} must be None, or seconds from 0 up, not {value!r}")
    return value


def _no_such(which: Which) -> KeyError:
    return KeyError(f"the engine has no instrument {which!r} so far; instruments() lists those that it has")
