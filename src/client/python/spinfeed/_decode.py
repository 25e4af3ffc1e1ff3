"""The bytes of one record, definition or cell as values. docs/ring.md is the layout."""

import math
from collections.abc import Callable
from decimal import Context, Decimal
from struct import Struct
from typing import TypeAlias

from ._codes import NULL, Action, Flags, InstrumentClass, Kind, Reason, Side, State, Venue
from ._events import (
    Bbo,
    BlockTrade,
    Book,
    IndexPrice,
    Instrument,
    Level,
    Mark,
    MarketEvent,
    Order,
    Reference,
    Status,
    Trade,
    TradeSummary,
)

Bytes: TypeAlias = bytes | bytearray | memoryview
CompleteTo: TypeAlias = tuple[Decimal | None, Decimal | None]
Common: TypeAlias = tuple[str, Instrument, int, int, int, int]

RECORD_BYTES = 128
BODY_AT = 40
DEFINITION_BYTES = 528
LEVEL_BYTES = 16
HOLDS_RANGE = 1

# Plain integers, since arithmetic on an IntFlag is many times slower.
FIRST, LAST, SNAPSHOT, REFRESH, _END_OF_TRANSACTION = (flag.value for flag in Flags)
_LIQUIDATION, _DELAYED = 1, 2
_INVERSE, _PUT, _TRUNCATED = 1, 2, 4

_COMMON = Struct("<Q8x3q")
_PAIR = Struct("<2q")
_DEFINITION = Struct("<I3Bx6q2b2B4x128s64s32s32s24s64s112s")
_TOP = Struct("<10x2b4xq8xQq2B14x160s160s")
# Each skips to the flags or the exponents, and from there to the body.
_STATUS = Struct("<40x2B6xQ")
_BBO = Struct("<10x2b28x5q")
_TRADE = Struct("<9xB2b28x3q2B6x3q")
_ORDER = Struct("<9xB2b28x3q2B6x2q")
_TRADE_SUMMARY = Struct("<10x2b28x3q2B2xI2q")
_BLOCK_TRADE = Struct("<10x2b28x3q2B2xI4qdq")
_PRICES = Struct("<10xb29x3q")
_REFERENCE = Struct("<10xb29x2d3qd")

# A context of our own, so that the application's precision cannot round a price.
exact: Callable[[int, int], Decimal] = Context(prec=20, Emin=-999, Emax=999, clamp=0).scaleb


def common(record: Bytes, about: Instrument) -> Common:
    """The fields of a MarketEvent."""
    seq, event_ns, recv_ns, publish_ns = _COMMON.unpack_from(record)
    return about.symbol, about, seq, event_ns, recv_ns, publish_ns


def levels(pairs: Bytes, price_exponent: int, qty_exponent: int) -> list[Level]:
    return [
        Level(exact(price, price_exponent), exact(qty, qty_exponent)) for price, qty in _PAIR.iter_unpack(pairs)
    ]


def complete_to(mantissas: tuple[int, ...], price_exponent: int) -> CompleteTo:
    """Where the complete part of the bids and of the asks ends."""
    return _price(mantissas[0], price_exponent), _price(mantissas[1], price_exponent)


def top(cell: Bytes) -> tuple[Book, int]:
    """The top levels, and their ring position."""
    pe, qe, event_ns, seq, update_id, bid_count, ask_count, bids, asks = _TOP.unpack_from(cell)
    bids, asks = bids[: bid_count * LEVEL_BYTES], asks[: ask_count * LEVEL_BYTES]
    return Book(update_id, event_ns, levels(bids, pe, qe), levels(asks, pe, qe)), seq


def instrument(definition: Bytes) -> Instrument:
    fields = _DEFINITION.unpack_from(definition)
    number, venue, instrument_class, bits, venue_id, index_venue_id, tick, step, strike, expiry_ns = fields[:10]
    pe, qe, leg_count, band_count, *texts, legs, bands = fields[10:]
    symbol, underlying, qty_asset, price_asset, trading_status = (
        text.partition(b"\0")[0].decode(errors="replace") for text in texts
    )
    return Instrument(
        id=number,
        symbol=symbol,
        venue=Venue(venue),
        instrument_class=InstrumentClass(instrument_class),
        trading_status=trading_status,
        tick_size=exact(tick, pe),
        step_size=exact(step, qe),
        qty_asset=qty_asset,
        price_asset=price_asset,
        underlying=underlying or None,
        venue_id=_integer(venue_id),
        index_venue_id=_integer(index_venue_id),
        strike=_price(strike, pe),
        expiry_ns=_integer(expiry_ns),
        inverse=bool(bits & _INVERSE),
        put=bool(bits & _PUT),
        legs=tuple(_PAIR.iter_unpack(legs))[:leg_count],
        tick_bands=tuple((price, tick) for price, tick in levels(bands, pe, pe)[:band_count]),
        truncated=bool(bits & _TRUNCATED),
    )


def status(record: Bytes, head: Common) -> Status:
    state, reason, missed = _STATUS.unpack_from(record)
    return Status(*head, State(state), Reason(reason), missed)


def bbo(record: Bytes, head: Common) -> Bbo:
    pe, qe, update_id, bid_price, bid_qty, ask_price, ask_qty = _BBO.unpack_from(record)
    bid = (exact(bid_price, pe), exact(bid_qty, qe)) if bid_qty else (None, None)
    ask = (exact(ask_price, pe), exact(ask_qty, qe)) if ask_qty else (None, None)
    return Bbo(*head, update_id, *bid, *ask)


def _trade(record: Bytes, head: Common) -> Trade:
    flags, pe, qe, trade_id, price, qty, side, bits, transact_ns, maker, taker = _TRADE.unpack_from(record)
    return Trade(
        *head,
        trade_id=trade_id,
        price=exact(price, pe),
        qty=exact(qty, qe),
        aggressor=Side(side),
        transact_ns=transact_ns,
        maker_order_id=_integer(maker),
        taker_order_id=_integer(taker),
        liquidation=bool(bits & _LIQUIDATION),
        end_of_transaction=bool(flags & _END_OF_TRANSACTION),
    )


def _order(record: Bytes, head: Common) -> Order:
    flags, pe, qe, order_id, price, qty, side, action, priority, update_id = _ORDER.unpack_from(record)
    return Order(
        *head,
        action=Action(action),
        order_id=order_id,
        side=Side(side),
        price=exact(price, pe),
        qty=exact(qty, qe),
        priority=priority,
        update_id=update_id,
        snapshot=bool(flags & SNAPSHOT),
        end_of_transaction=bool(flags & _END_OF_TRANSACTION),
    )


def _trade_summary(record: Bytes, head: Common) -> TradeSummary:
    pe, qe, taker, deepest_price, qty, side, bits, trade_count, mark, index = _TRADE_SUMMARY.unpack_from(record)
    return TradeSummary(
        *head,
        taker_order_id=taker,
        aggressor=Side(side),
        qty=exact(qty, qe),
        deepest_price=exact(deepest_price, pe),
        trade_count=trade_count,
        mark_price=_price(mark, pe),
        index_price=_price(index, pe),
        liquidation=bool(bits & _LIQUIDATION),
    )


def _block_trade(record: Bytes, head: Common) -> BlockTrade:
    pe, qe, trade_id, price, qty, side, bits, leg_count, *rest = _BLOCK_TRADE.unpack_from(record)
    mark, index, block_trade_id, block_rfq_id, implied_volatility, executed_ns = rest
    return BlockTrade(
        *head,
        trade_id=trade_id,
        price=exact(price, pe),
        qty=exact(qty, qe),
        aggressor=Side(side),
        block_trade_id=block_trade_id,
        block_rfq_id=_integer(block_rfq_id),
        leg_count=leg_count,
        mark_price=_price(mark, pe),
        index_price=_price(index, pe),
        implied_volatility=_float(implied_volatility),
        executed_ns=_integer(executed_ns),
        liquidation=bool(bits & _LIQUIDATION),
        delayed=bool(bits & _DELAYED),
    )


def index_price(record: Bytes, head: Common) -> IndexPrice:
    pe, price, _, _ = _PRICES.unpack_from(record)
    return IndexPrice(*head, _price(price, pe))


def mark(record: Bytes, head: Common) -> Mark:
    pe, price, min_sell, max_buy = _PRICES.unpack_from(record)
    return Mark(*head, _price(price, pe), _price(min_sell, pe), _price(max_buy, pe))


def reference(record: Bytes, head: Common) -> Reference:
    pe, funding, funding_8h, estimated, delivery, settlement, open_interest = _REFERENCE.unpack_from(record)
    return Reference(
        *head,
        current_funding=_float(funding),
        funding_8h=_float(funding_8h),
        estimated_delivery_price=_price(estimated, pe),
        delivery_price=_price(delivery, pe),
        settlement_price=_price(settlement, pe),
        open_interest=_float(open_interest),
    )


def _integer(value: int) -> int | None:
    return None if value == NULL else value


def _price(mantissa: int, exponent: int) -> Decimal | None:
    return None if mantissa == NULL else exact(mantissa, exponent)


def _float(value: float) -> float | None:
    return None if math.isnan(value) else value


WHOLE_EVENTS: dict[int, Callable[[Bytes, Common], MarketEvent]] = {
    Kind.STATUS: status,
    Kind.BBO: bbo,
    Kind.TRADE: _trade,
    Kind.ORDER: _order,
    Kind.TRADE_SUMMARY: _trade_summary,
    Kind.BLOCK_TRADE: _block_trade,
    Kind.INDEX_PRICE: index_price,
    Kind.MARK: mark,
    Kind.REFERENCE: reference,
}
"""The kinds of which one record is one event."""
