"""Writes recordings from the documented format, with no help from the package."""

import struct
import zlib

import zstandard

OPENING, RECORDS, END = 1, 2, 3
FIRST, LAST, WHOLE, SNAPSHOT, REFRESH = 1, 2, 3, 4, 8


def sealed(header):
    return header + struct.pack("<I", zlib.crc32(header))


def file_header(ring_log2=10, version=1):
    return sealed(struct.pack("<8sIIQBB2x", b"SPINTAPE", version, 0, 1234, ring_log2, 3))


def block(number, kind, records=b"", count=None, payload=None):
    payload = zstandard.compress(records, 1) if payload is None else payload
    count = len(records) // 128 if count is None else count
    header = struct.pack("<4sBB2x4I20x", b"SPBK", kind, 1, number, count, len(payload), zlib.crc32(payload))
    return sealed(header) + payload


def record(seq, kind, body, flags=WHOLE, instrument=0):
    return struct.pack("<QBBbbI3q88s", seq, kind, flags, -2, -3, instrument, 1, 2, 3, body)


def quote(seq):
    return record(seq, 3, struct.pack("<5q", seq, 100, 1, 101, 2))


def depth(seq, flags, *bids):
    return record(
        seq, 5, struct.pack(f"<qB7x{2 * len(bids)}q", seq, len(bids), *(n for b in bids for n in b)), flags
    )


def complete_to(seq, bids, asks):
    """The record that begins a snapshot which is not whole."""
    return record(seq, 5, struct.pack("<q2xB5x2q", seq, 1, bids, asks), FIRST | SNAPSHOT)


def opening(symbol=b"X", trading_status=b""):
    definition = struct.pack("<64x128s128x24s184x", symbol, trading_status)
    flags = [FIRST, 0, 0, 0, 0, LAST]
    parts = [record(0, 1, definition[88 * at : 88 * at + 88], flags[at]) for at in range(6)]
    return b"".join(parts) + record(0, 2, bytes([2, 2]))


def parts(*blocks, ring_log2=10):
    """The header, the opening, the blocks and the end of a file about one live instrument."""
    numbered = [block(number, RECORDS, records) for number, records in enumerate(blocks, 1)]
    return [file_header(ring_log2), block(0, OPENING, opening()), *numbered, block(len(blocks) + 1, END)]


def quotes(first, last):
    return b"".join(map(quote, range(first, last + 1)))
