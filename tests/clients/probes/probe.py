"""Prints what transcript.rs does, through the package. It follows engines until one ends cleanly.

Usage: probe.py SOCKET STALL_AFTER_MS WAIT_MS
"""

import sys
import warnings
from decimal import Decimal

import numpy as np

import spinfeed
from spinfeed import Kind, Side


def text(value):
    if isinstance(value, list | tuple):
        return " ".join(text(part) for part in value if part not in ([], ()))
    if isinstance(value, Decimal):
        return f"{value:f}"
    return "-" if value is None else value if isinstance(value, str) else str(int(value))


def show(*values):
    print(text(values))


def column(row, name):
    value = row[name]
    if isinstance(value, np.float64):
        return None if np.isnan(value) else int(value.view(np.uint64))
    if int(value) == spinfeed.NULL:
        return None
    unit = "price" if name.endswith("complete_to") else name.rpartition("_")[2]
    return Decimal(f"{value}e{row[unit + '_exponent']}") if unit in ("price", "qty") else int(value)


def body(batch, kind):
    if kind == Kind.INSTRUMENT:
        return None
    rows = spinfeed.select(batch, kind)
    if kind in (Kind.DEPTH, Kind.DEPTH20):
        bids, asks = (
            [(column(row, "price"), column(row, "qty")) for row in rows if row["side"] == side]
            for side in (Side.BUY, Side.SELL)
        )
        complete_to = [column(rows[0], name) for name in ("bids_complete_to", "asks_complete_to")]
        return int(rows["update_id"][0]), "bids", bids, "asks", asks, "to", complete_to
    values = [column(rows[0], name) for name in rows.dtype.names[9:]]
    if kind == Kind.BBO:
        return values[0], values[1:3] if values[2] else None, values[3:] if values[4] else None
    if kind == Kind.TRADE:
        values.append(int(spinfeed.to_float(rows["price"], rows["price_exponent"]).view(np.uint64)[0]))
    return values


def top_values(book):
    return book.update_id, book.event_ns, "bids", book.bids, "asks", book.asks


def book_values(book):
    return book and (top_values(book), "to", book.bids_complete_to, book.asks_complete_to)


def quote_values(quote):
    bid, ask = (quote.bid_price, quote.bid_qty), (quote.ask_price, quote.ask_qty)
    return quote.update_id, bid if quote.bid_qty else None, ask if quote.ask_qty else None


def bits(value):
    return None if value is None else int(np.float64(value).view(np.uint64))


def reference_values(it):
    prices = it.estimated_delivery_price, it.delivery_price, it.settlement_price
    return bits(it.current_funding), bits(it.funding_8h), prices, bits(it.open_interest)


def show_tables(feed):
    for it in feed.instruments():
        found = feed.instrument(it.symbol.encode().lower().decode())
        show(
            ("instrument", found.id, it.id, it.venue, it.instrument_class),
            (it.inverse + 2 * it.put + 4 * it.truncated, it.venue_id, it.index_venue_id, it.tick_size),
            (it.step_size, it.strike, it.expiry_ns, it.symbol, it.underlying or "", it.qty_asset, it.price_asset),
            (it.trading_status, "legs", it.legs, "bands", it.tick_bands),
        )
        for name, cell, values in [
            ("status", feed.latest_status(it), lambda status: status.reason),
            ("quote", feed.latest_quote(it.symbol if found.id == it.id else it), quote_values),
            ("top", feed.latest_top(it.id), top_values),
            ("mark", feed.latest_mark(it), lambda mark: (mark.mark_price, mark.min_sell_price, mark.max_buy_price)),
            ("reference", feed.latest_reference(it), reference_values),
            ("index", feed.latest_index_price(it), lambda index: index.price),
        ]:
            show(name, cell and (cell.state, cell.seq, values(cell.value)))
        show("book", book_values(feed.book(it)))


def show_record(feed, batch):
    seq, code, flags, _, _, instrument, *times, _ = batch[0].item()
    kind = Kind(code)
    if kind == Kind.UNKNOWN:
        show_tables(feed)
    elif kind == Kind.OVERRUN:
        show("overrun", int(spinfeed.select(batch, kind)["lost"][0]), feed.position)
    else:
        show(seq, kind, flags, instrument, times, body(batch, kind))
    if kind in (Kind.STATUS, Kind.DEPTH):
        show("book", book_values(feed.book(instrument)))


def follow(feed):
    show("attached", feed.epoch, feed.ring_slots)
    sys.stdout.flush()
    for batch in feed.batches(1):
        if len(batch):
            show_record(feed, batch)
        else:
            show("stalled")
            show_tables(feed)
        sys.stdout.flush()


def main(socket, stall_after_ms, wait_ms):
    warnings.simplefilter("ignore", spinfeed.DataLossWarning)
    stall_after = None if int(stall_after_ms) < 0 else int(stall_after_ms) / 1000
    end = None
    while end != "ended":
        with spinfeed.Client(
            socket, start="oldest", books=True, wait=int(wait_ms) / 1000, stall_after=stall_after
        ) as feed:
            try:
                follow(feed)
                end = "ended"
            except spinfeed.EngineCrashed:
                end = "crashed"
            show(end)
            show_tables(feed)
            sys.stdout.flush()


main(*sys.argv[1:])
