"""The blocks of a recording. docs/recording.md is the format. Damage costs only the blocks that it touches."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from struct import Struct
from typing import BinaryIO, NamedTuple

import zstandard

from ._decode import RECORD_BYTES
from ._errors import RecordingError

_FILE = Struct("<8sI4xQ8x")
_BLOCK = Struct("<4s2B2x4I24x")
_FILE_MAGIC, _BLOCK_MAGIC = b"SPINTAPE", b"SPBK"
_VERSION = 1
_OPENING, _RECORDS, _END = 1, 2, 3
_PLAIN, _ZSTD = 0, 1
_MAX_BLOCK_RECORDS = 65_536
_MAX_PAYLOAD_BYTES = 2 * _MAX_BLOCK_RECORDS * RECORD_BYTES
_SEARCH_WINDOW_BYTES = 65_536


@dataclass(frozen=True, slots=True)
class Block:
    """Some records."""

    is_opening: bool
    records: bytes


@dataclass(frozen=True, slots=True)
class Damage:
    """Something is wrong at this point in the file."""

    message: str


class _Header(NamedTuple):
    magic: bytes
    kind: int
    codec: int
    number: int
    records: int
    payload_bytes: int
    payload_crc: int


def read_epoch(file: BinaryIO) -> int:
    """Checks the file's header, and returns its engine's epoch."""
    header = file.read(_FILE.size)
    if not _FILE_MAGIC.startswith(header[: len(_FILE_MAGIC)]):
        raise RecordingError(f"{file.name} is not a spinfeed recording; make one with `spinfeed record`")
    if len(header) < _FILE.size:
        raise RecordingError(f"{file.name} is empty")
    _, version, epoch = _FILE.unpack(header)
    if version > _VERSION:
        raise RecordingError(f"{file.name} is in format {version}, and this package reads {_VERSION}; update it")
    if not _has_valid_crc(header):
        raise RecordingError(f"the first {_FILE.size} bytes of {file.name} are damaged")
    return int(epoch)


def read_blocks(file: BinaryIO) -> Iterator[Block | Damage]:
    """All that follows the file's header."""
    at = _FILE.size
    next_number: int | None = 0
    while True:
        file.seek(at)
        header = _block_header(file.read(_BLOCK.size))
        records = None if header is None else _unpack(header, file.read(header.payload_bytes))
        if header is None or records is None:
            found = _find_block(file, at + 1)
            if found is None:
                yield Damage(
                    f"it is cut short after byte {at}: its recorder was killed, ran out of space or is still "
                    "running; every complete block was read"
                )
                return
            yield Damage(f"bytes {at} to {found} are damaged, and were skipped")
            at, next_number = found, None
            continue
        if next_number not in (None, header.number):
            yield Damage(f"blocks are missing or out of order at byte {at}")
        at, next_number = at + _BLOCK.size + header.payload_bytes, (header.number + 1) % 2**32
        if header.kind == _END:
            if file.read(1):
                yield Damage(f"the bytes from {at} on follow its end, and were not read")
            return
        if records:
            yield Block(header.kind == _OPENING, records)


def _has_valid_crc(header: bytes) -> bool:
    return zlib.crc32(header[:-4]).to_bytes(4, "little") == header[-4:]


def _block_header(stored: bytes) -> _Header | None:
    if len(stored) < _BLOCK.size or not stored.startswith(_BLOCK_MAGIC) or not _has_valid_crc(stored):
        return None
    header = _Header._make(_BLOCK.unpack(stored))
    return header if header.records <= _MAX_BLOCK_RECORDS and header.payload_bytes <= _MAX_PAYLOAD_BYTES else None


def _unpack(header: _Header, payload: bytes) -> bytes | None:
    if len(payload) != header.payload_bytes or zlib.crc32(payload) != header.payload_crc:
        return None
    if header.kind not in (_OPENING, _RECORDS):
        return b""
    size = header.records * RECORD_BYTES
    if header.codec == _ZSTD:
        try:
            # As a stream, so that the size which the frame claims cannot claim memory.
            payload = zstandard.ZstdDecompressor().stream_reader(payload).read(size + 1)
        except zstandard.ZstdError:
            return None
    return payload if header.codec in (_PLAIN, _ZSTD) and len(payload) == size else None


def _find_block(file: BinaryIO, at: int) -> int | None:
    """The position of the next valid block header."""
    while True:
        file.seek(at)
        window = file.read(_SEARCH_WINDOW_BYTES + _BLOCK.size - 1)
        offset = -1
        while (offset := window.find(_BLOCK_MAGIC, offset + 1)) >= 0:
            if _block_header(window[offset : offset + _BLOCK.size]):
                return at + offset
        if len(window) < _SEARCH_WINDOW_BYTES:
            return None
        at += _SEARCH_WINDOW_BYTES
