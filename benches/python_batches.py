"""How fast Python reads a full ring: in batches, in batches turned into prices, and as events.

Usage: target/python/bin/python benches/python_batches.py target/release/spinfeed
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import spinfeed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/clients/python"))
tapes = __import__("tapes")

RING_LOG2 = 21
QUOTES = 1_000_000
ROUNDS = 5


def batches(feed: spinfeed.Client) -> int:
    return sum(int(batch["body"][batch["kind"] == spinfeed.Kind.BBO, 0].sum()) for batch in feed.batches())


def prices(feed: spinfeed.Client) -> int:
    total = 0
    for batch in feed.batches():
        quotes = spinfeed.select(batch, spinfeed.Kind.BBO)
        total += int(
            quotes["update_id"][spinfeed.to_float(quotes["ask_price"], quotes["price_exponent"]) == 1.01].sum()
        )
    return total


def events(feed: spinfeed.Client) -> int:
    return sum(event.update_id for event in feed if isinstance(event, spinfeed.Bbo))


def rate(read: Callable[[spinfeed.Client], int], feed: spinfeed.Client) -> float:
    started = time.perf_counter()
    total = read(feed)
    elapsed = time.perf_counter() - started
    if total != QUOTES * (QUOTES + 1) // 2:
        sys.exit(f"{read.__name__} did not see each quote once")
    return QUOTES / elapsed


def main(program: str) -> None:
    readers = [batches] * ROUNDS + [prices] * ROUNDS + [events]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        tape, socket = folder / "quotes.tape", folder / "s"
        blocks = (tapes.quotes(first, first + 9_999) for first in range(1, QUOTES, 10_000))
        tape.write_bytes(b"".join(tapes.parts(*blocks, ring_log2=RING_LOG2)))
        options = ["--socket", str(socket), "--speed", "max", "--wait-for", str(len(readers))]
        replay = stack.enter_context(
            subprocess.Popen([program, "replay", tape, *options], stderr=subprocess.DEVNULL)
        )
        stack.callback(replay.terminate)
        feeds = [stack.enter_context(spinfeed.Client(socket, wait=60, stall_after=None)) for _ in readers]
        # The ring holds it all, so the writer is out of the picture before the clock starts.
        replay.wait(120)
        rates = [(read.__name__, rate(read, feed)) for read, feed in zip(readers, feeds, strict=True)]
    medians = {name: statistics.median(value for other, value in rates if other == name) for name, _ in rates}
    print(json.dumps({f"python_{name}_records_per_second": round(value) for name, value in medians.items()}))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
