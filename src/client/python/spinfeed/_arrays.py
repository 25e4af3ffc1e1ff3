"""Records as NumPy structured arrays. Prices and quantities stay exact, as mantissas beside their exponents."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _ring
from ._codes import NULL, Kind, Side
from ._decode import BODY_AT, HOLDS_RANGE, RECORD_BYTES

Records: TypeAlias = NDArray[np.void]

_LEVELS_PER_RECORD = 4
_HEADER: list[tuple[str, Any]] = [
    ("seq", "u8"),
    ("kind", "u1"),
    ("flags", "u1"),
    ("price_exponent", "i1"),
    ("qty_exponent", "i1"),
    ("instrument", "u4"),
    ("event_ns", "i8"),
    ("recv_ns", "i8"),
    ("publish_ns", "i8"),
]

RECORD = np.dtype([*_HEADER, ("body", "i8", (RECORD_BYTES - BODY_AT) // 8)])
"""One ring slot. `select` names the fields of its body."""

# Each field lies at its natural alignment, and is an int64 unless it says otherwise.
_BODIES = {
    Kind.STATUS: "state:u1 reason:u1 missed:u8",
    Kind.BBO: "update_id bid_price bid_qty ask_price ask_qty",
    Kind.TRADE: "trade_id price qty aggressor:u1 bits:u1 transact_ns maker_order_id taker_order_id",
    Kind.ORDER: "order_id price qty side:u1 action:u1 priority update_id",
    Kind.TRADE_SUMMARY: "taker_order_id deepest_price qty aggressor:u1 bits:u1 trade_count:u4 "
    "mark_price index_price",
    Kind.BLOCK_TRADE: "trade_id price qty aggressor:u1 bits:u1 leg_count:u4 mark_price index_price "
    "block_trade_id block_rfq_id implied_volatility:f8 executed_ns",
    Kind.INDEX_PRICE: "price",
    Kind.MARK: "mark_price min_sell_price max_buy_price",
    Kind.REFERENCE: "current_funding:f8 funding_8h:f8 estimated_delivery_price delivery_price settlement_price "
    "open_interest:f8",
    Kind.OVERRUN: "lost:u8",
}


def _slot_dtype(body: str) -> np.dtype[np.void]:
    fields = _HEADER + [(name, form or "i8") for name, _, form in (field.partition(":") for field in body.split())]
    names, formats = zip(*fields, strict=True)
    return np.dtype({"names": names, "formats": formats, "itemsize": RECORD_BYTES}, align=True)


_DTYPES = {kind: _slot_dtype(body) for kind, body in _BODIES.items()}
_DEPTH = _slot_dtype("update_id bid_count:u1 ask_count:u1 bits:u1")
_RANGE = [("bids_complete_to", "i8"), ("asks_complete_to", "i8")]
_LEVEL = np.dtype(
    [*_HEADER, ("update_id", "i8"), ("side", "u1"), ("price", "i8"), ("qty", "i8"), *_RANGE], align=True
)


def select(records: Records, kind: Kind) -> Records:
    """A copy of the records of one kind, with their bodies as named columns.

    DEPTH and DEPTH20 give a row a level, with its record's header. A record without levels, such as the
    snapshot of an empty book, gives one row whose `side` is 0. So does the first record of a snapshot that is
    not whole, and only there are `bids_complete_to` and `asks_complete_to` other than NULL.
    """
    if records.dtype != RECORD:
        raise TypeError("select takes an array of spinfeed.RECORD, as read_batch and Recording give")
    chosen = records.compress(records["kind"] == kind)
    if kind in (Kind.DEPTH, Kind.DEPTH20):
        return _levels(chosen)
    if kind not in _DTYPES:
        raise ValueError(f"{kind!r} has no columns; definitions come from instruments()")
    return chosen.view(_DTYPES[kind])


def to_float(mantissas: ArrayLike, exponents: ArrayLike) -> NDArray[np.float64]:
    """The nearest float64 to each mantissa x 10^exponent, ties to even, and NaN for NULL."""
    wide, scales = np.broadcast_arrays(np.asarray(mantissas).astype(np.int64, casting="safe"), exponents)
    narrow = scales.astype(np.int8, casting="same_kind")
    if not np.array_equal(narrow, scales):
        raise ValueError("an exponent must lie between -128 and 127")
    out = np.empty(wide.shape)
    _ring.to_doubles(wide.ravel(), narrow.ravel(), out.reshape(-1))
    return out


def _levels(records: Records) -> Records:
    depth = records.view(_DEPTH)
    counts = depth["bid_count"].astype(np.intp) + depth["ask_count"]
    rows, places = np.nonzero(np.arange(_LEVELS_PER_RECORD) < np.maximum(counts, 1)[:, None])
    out = np.zeros(len(rows), _LEVEL)
    for name in (*(name for name, _ in _HEADER), "update_id"):
        out[name] = depth[name][rows]
    out["side"] = np.where(places < depth["bid_count"][rows], Side.BUY, Side.SELL) * (counts[rows] > 0)
    out["price"] = records["body"][rows, 2 + 2 * places]
    out["qty"] = records["body"][rows, 3 + 2 * places]
    holds_range = (depth["bits"][rows] & HOLDS_RANGE) != 0
    for name, stored_as in (("bids_complete_to", "price"), ("asks_complete_to", "qty")):
        out[name] = np.where(holds_range, out[stored_as], NULL)
        out[stored_as][holds_range] = 0
    return out
