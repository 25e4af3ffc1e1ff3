"""Shows each trade in one instrument against the book, and stands aside whenever there is no true book.

Usage: python docs/examples/strategy.py BTCUSDT [SOCKET]
"""

import sys

import spinfeed


def watch(symbol: str, socket: str | None = None) -> None:
    with spinfeed.Client(socket, books=True) as feed:
        instrument = feed.instrument(symbol)
        print(f"watching {instrument.symbol}, tick {instrument.tick_size:f}", flush=True)

        was_trading = False
        for event in feed:
            # After a venue's fault, an overrun or a stall there is no book, so one test covers them all.
            book = feed.book(instrument, depth=1)
            top = (book.bids[0], book.asks[0]) if book and book.bids and book.asks else None
            if bool(top) != was_trading:
                was_trading = bool(top)
                print("trading" if was_trading else "standing aside", flush=True)
            if top and isinstance(event, spinfeed.Trade) and event.symbol == instrument.symbol:
                bid, ask = top
                trade = f"{event.aggressor} {event.qty:f} at {event.price:f}"
                print(f"{trade}, book {bid.price:f} / {ask.price:f}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit("usage: strategy.py SYMBOL [SOCKET]")
    try:
        watch(*sys.argv[1:])
    except (spinfeed.AttachError, spinfeed.EngineCrashed, KeyError) as error:
        sys.exit(error.args[0])
