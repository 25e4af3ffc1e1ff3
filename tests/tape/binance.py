"""Usage: binance.py PATH_TO_SPINFEED, with the acceptance folder on PYTHONPATH.

Records the engine while it is played real Binance traffic. What `tail` prints of the replay, and what `export`
writes, must be what `tail` printed live, and must hold the venue's own values.
"""

import json
import sys
from pathlib import Path

from binance_venue import Venue
from product import Json, Product, check, require, until
from recording import Recording, load
from replay import DATA, play, same, verify_books, verify_streams

PATIENCE_S = 120


class Recorded(Product):
    """Has a recorder beside `tail`, which rotates so that the replay must join files."""

    async def follow(self) -> None:
        await super().follow()
        flags = ["--socket", self.socket, "--from", "oldest", "--rotate-size", "500K"]
        self.recorder = await self.spawn("record", "record", "--out", str(self.folder / "a.tape"), *flags)

    async def printed(self, command: str, *arguments: str) -> list[Json]:
        child = await self.spawn(command, command, *arguments)
        await until(lambda: child.returncode is not None, PATIENCE_S, f"`{command}` did not end")
        require(child.returncode == 0, self.output(command, "err"))
        return [json.loads(line) for line in self.output(command).splitlines()]


async def round_trip(given: Product, recording: Recording) -> str:
    product, venue = Recorded(given.binary, given.folder), Venue(recording)
    product.children = given.children
    book, live = await play(product, venue)
    await until(lambda: product.recorder.returncode == 0, PATIENCE_S, "`record` did not end well")
    files = [str(path) for path in product.folder.glob("*.tape")]
    require(len(files) > 1, "the recording did not rotate")

    await product.spawn("replay", "replay", *files, "--socket", product.socket, "--speed", "max")
    replayed = await product.printed("tail", "--socket", product.socket, "--json")
    same("replayed line", replayed, live)
    same("exported line", await product.printed("export", *files), live)
    size = sum(Path(file).stat().st_size for file in files)
    verdicts = f"{verify_streams(recording, replayed)}; {verify_books(venue, book, replayed)}"
    return f"{len(live)} lines equal, from {size} bytes in {len(files)} files; {verdicts}"


if __name__ == "__main__":
    btcusdt = load(sorted(DATA.glob("btcusdt_*.gz")), "BTCUSDT")
    check(Path(sys.argv[1]), lambda product: round_trip(product, btcusdt))
