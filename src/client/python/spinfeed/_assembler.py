"""Puts events together from their records. A state machine, which a ring and a recording both feed."""

from collections.abc import Callable
from struct import Struct

from . import _decode
from ._codes import Kind, State
from ._decode import BODY_AT, DEFINITION_BYTES, FIRST, HOLDS_RANGE, LAST, LEVEL_BYTES, REFRESH, SNAPSHOT, Bytes
from ._events import Depth, Depth20, Event, Instrument, Overrun

_ROUTING = Struct("<8x2B2xI")
_DEPTH = Struct("<10x2b28xq3B5x64s")
_RANGE = Struct("<56x2q")
_LOST = Struct("<40xQ")
_STATUS = Kind.STATUS.value


class EventAssembler:
    """Records in, whole events out. A book's changes come out only after its snapshot, and with none missing."""

    def __init__(self, look_up: Callable[[int], Instrument | None], request_book: Callable[[int], None]) -> None:
        """`look_up` supplies a definition that went by unseen, and `request_book` asks for a snapshot."""
        self._look_up = look_up
        self._request_book = request_book
        self._instruments: dict[int, Instrument] = {}
        self._definition: bytearray | None = None
        self._unfinished: dict[tuple[int, int], tuple[bytearray, bytearray, _decode.CompleteTo]] = {}
        self._in_sync: set[int] = set()
        self._requested: set[int] = set()

    def push(self, record: Bytes) -> Event | None:
        """Takes the next record, and returns the event that it completes."""
        kind, flags, number = _ROUTING.unpack_from(record)
        decode = _decode.WHOLE_EVENTS.get(kind)
        if decode is not None:
            about = self.instrument(number)
            if kind == _STATUS and record[BODY_AT] == State.CLOSED:
                self._forget(number)
            return about and decode(record, _decode.common(record, about))
        if kind in (Kind.DEPTH, Kind.DEPTH20):
            about = self.instrument(number)
            return about and self._assemble_depth(record, kind, flags, about)
        if kind == Kind.INSTRUMENT:
            return self._assemble_definition(record, flags)
        if kind == Kind.OVERRUN:
            self.reset()
            return Overrun(*_LOST.unpack_from(record))
        return None

    def reset(self) -> None:
        """Drops all state, because records were missed."""
        self._definition = None
        for known in (self._instruments, self._unfinished, self._in_sync, self._requested):
            known.clear()

    def instrument(self, number: int) -> Instrument | None:
        """The definition as of the last record."""
        found = self._instruments.get(number)
        if found is None and (found := self._look_up(number)):
            self._instruments[number] = found
        return found

    def _forget(self, number: int) -> None:
        """Most instruments that close never reopen, and over months they would fill the memory."""
        self._instruments.pop(number, None)
        self._unfinished.pop((number, Kind.DEPTH), None)
        self._in_sync.discard(number)
        self._requested.discard(number)

    def _assemble_definition(self, record: Bytes, flags: int) -> Instrument | None:
        definition = bytearray() if flags & FIRST else self._definition
        if definition is None:
            return None
        # A later release may append parts.
        if len(definition) < DEFINITION_BYTES:
            definition += record[BODY_AT:]
        self._definition = None if flags & LAST else definition
        if not flags & LAST or len(definition) < DEFINITION_BYTES:
            return None
        instrument = _decode.instrument(definition)
        self._instruments[instrument.id] = instrument
        return instrument

    def _assemble_depth(self, record: Bytes, kind: int, flags: int, about: Instrument) -> Depth | Depth20 | None:
        key = (about.id, kind)
        event = self._unfinished.pop(key, None)
        price_exponent, qty_exponent, update_id, bid_count, ask_count, bits, pairs = _DEPTH.unpack_from(record)
        if flags & FIRST:
            is_wanted = kind == Kind.DEPTH20 or self._begin_book_event(about.id, flags, abandons=event is not None)
            complete_to: _decode.CompleteTo = (None, None)
            if bits & HOLDS_RANGE:
                complete_to = _decode.complete_to(_RANGE.unpack_from(record), price_exponent)
            event = (bytearray(), bytearray(), complete_to) if is_wanted else None
        if event is None:
            return None
        sides, complete_to = event[:2], event[2]
        sides[0].extend(pairs[: bid_count * LEVEL_BYTES])
        sides[1].extend(pairs[bid_count * LEVEL_BYTES : (bid_count + ask_count) * LEVEL_BYTES])
        if not flags & LAST:
            self._unfinished[key] = event
            return None
        bids, asks = (_decode.levels(side, price_exponent, qty_exponent) for side in sides)
        if kind == Kind.DEPTH20:
            return Depth20(*_decode.common(record, about), update_id, bids, asks)
        self._in_sync.add(about.id)
        return Depth(*_decode.common(record, about), bool(flags & SNAPSHOT), update_id, bids, asks, *complete_to)

    def _begin_book_event(self, number: int, flags: int, *, abandons: bool) -> bool:
        """Says whether the event is of use."""
        if abandons:
            # The previous event never ended, so the book has missed its changes.
            self._in_sync.discard(number)
        if flags & SNAPSHOT:
            self._requested.discard(number)
            return not (flags & REFRESH and number in self._in_sync)
        if number not in self._in_sync and number not in self._requested:
            self._requested.add(number)
            self._request_book(number)
        return number in self._in_sync
