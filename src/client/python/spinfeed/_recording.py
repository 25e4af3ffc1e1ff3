"""A file from `spinfeed record`, as events or as arrays."""

import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from . import _ring
from ._arrays import RECORD, Records
from ._assembler import EventAssembler
from ._codes import Flags, Kind
from ._decode import RECORD_BYTES
from ._errors import DataLossWarning
from ._events import Event, Instrument
from ._tape import Block, Damage, read_blocks, read_epoch


class Recording:
    """One file. It opens with a snapshot of the instruments, states and books, which has a `seq` of 0.

    Iterating gives its events, as a Client would. Each reading starts from the top. Damage is a
    DataLossWarning, and an overrun where the records are missing; all the rest is read.
    """

    path: Path
    epoch: int
    """When its engine started. Instrument ids and sequence numbers hold among files of one epoch."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        """Checks the header, or raises RecordingError."""
        self.path = Path(path)
        with self.path.open("rb") as file:
            self.epoch = read_epoch(file)

    def __iter__(self) -> Iterator[Event]:
        return _events(self.batches())

    def instruments(self) -> list[Instrument]:
        """The last definition of each instrument, by id. It reads the whole file."""
        definitions = _events(batch.compress(batch["kind"] == Kind.INSTRUMENT) for batch in self.batches())
        latest = {event.id: event for event in definitions if isinstance(event, Instrument)}
        return [latest[number] for number in sorted(latest)]

    def records(self, *, opening: bool = True) -> Records:
        """The whole file as one array of RECORD, at 128 bytes a record."""
        whole = bytearray()
        for batch in self.batches(opening=opening):
            whole += batch.data
        return np.frombuffer(whole, RECORD)

    def batches(self, *, opening: bool = True) -> Iterator[Records]:
        """The file a block at a time. Leave out the `opening` of a file that continues the one before it."""
        position: int | None = None
        is_broken = False
        with self.path.open("rb") as file:
            for piece in read_blocks(file):
                match piece:
                    case Damage(message):
                        warnings.warn(f"{self.path}: {message}", DataLossWarning, stacklevel=2)
                        is_broken = True
                    case Block(is_opening, data) if opening or not is_opening:
                        records = np.frombuffer(bytearray(data), RECORD)
                        span = _span(records, position)
                        if is_broken:
                            yield _overrun(max(span.start - position, 0) if span and position else 0)
                        position, is_broken = span.stop if span else position, False
                        yield records


def _span(records: Records, position: int | None) -> range | None:
    """The engine's sequence numbers that a block accounts for, the recorder's own overruns included."""
    is_synthetic = records["seq"] == 0
    lost = np.where(is_synthetic & (records["kind"] == Kind.OVERRUN), records["body"][:, 0], 0)
    real = np.flatnonzero(~is_synthetic)
    if len(real) == 0:
        return None if position is None else range(position, position + int(lost.sum()))
    first, last = (int(records["seq"][at]) for at in (real[0], real[-1]))
    return range(first - int(lost[: real[0]].sum()), last + 1 + int(lost[real[-1] :].sum()))


def _overrun(lost: int) -> Records:
    record = np.zeros(1, RECORD)
    record["kind"], record["flags"], record["instrument"] = Kind.OVERRUN, Flags.FIRST | Flags.LAST, _ring.ALL
    record["body"][0, 0] = min(lost, 2**63 - 1)
    return record


def _events(batches: Iterable[Records]) -> Iterator[Event]:
    defined: dict[int, Instrument] = {}
    assembler = EventAssembler(defined.get, lambda _: None)
    for batch in batches:
        data = batch.tobytes()
        for at in range(0, len(data), RECORD_BYTES):
            if event := assembler.push(data[at : at + RECORD_BYTES]):
                if isinstance(event, Instrument):
                    defined[event.id] = event
                yield event
