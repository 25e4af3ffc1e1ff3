"""Events, held against what the Rust command prints for the same records."""

import dataclasses
import decimal
import enum
import re
import struct
from pathlib import Path

import pytest
import tapes
from tapes import FIRST, LAST, REFRESH, SNAPSHOT, WHOLE, depth

import spinfeed


def plain(value):
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    if isinstance(value, decimal.Decimal):
        return f"{value:f}"
    return str(value) if isinstance(value, enum.Enum) else value


def as_json(event):
    line = {field.name: plain(getattr(event, field.name)) for field in dataclasses.fields(event)}
    line["type"] = re.sub("(?<=.)(?=[A-Z])", "_", type(event).__name__).lower()
    if "instrument" in line:
        line["venue"] = str(line.pop("instrument").venue)
    if "instrument_class" in line:
        line["class"] = line.pop("instrument_class")
    if line["type"] == "depth" and not line["snapshot"]:
        assert (line.pop("bids_complete_to"), line.pop("asks_complete_to")) == (None, None)
    if line.get("action") == "clear":
        line |= dict.fromkeys(["order_id", "side", "price", "qty", "priority"])
    return line


def without_seq(lines):
    return [{key: value for key, value in line.items() if key != "seq"} for line in lines]


def test_a_recording_gives_every_value_that_export_does(commands, fixture_tape):
    # An application's own precision must not round a price.
    with decimal.localcontext(prec=3):
        found = [as_json(event) for event in spinfeed.Recording(fixture_tape)]
    wanted = commands.export(fixture_tape)
    assert without_seq(found) == without_seq(wanted)
    assert {line["type"] for line in found} == {str(kind) for kind in spinfeed.Kind if kind}
    assert [line["seq"] for line in found if line["type"] == "trade"] == [
        line["seq"] for line in wanted if line["type"] == "trade"
    ]


def test_a_replay_gives_the_same_trades_and_depth_that_builds_the_kept_book(commands, fixture_tape):
    commands.replay(fixture_tape)
    books, trades, checked = {}, [], 0
    with spinfeed.Client(commands.socket, books=True, wait=60, stall_after=None) as feed:
        for event in feed:
            match event:
                case spinfeed.Trade():
                    trades.append(as_json(event))
                case spinfeed.Depth():
                    if event.snapshot:
                        books[event.symbol] = ({}, {})
                    for side, levels in zip(books[event.symbol], (event.bids, event.asks), strict=True):
                        side.update(levels)
                    if kept := feed.book(event.instrument):
                        bids, asks = (
                            sorted(item for item in side.items() if item[1]) for side in books[event.symbol]
                        )
                        assert (kept.update_id, kept.bids, kept.asks) == (event.update_id, bids[::-1], asks)
                        assert feed.book(event.symbol, depth=1).bids == kept.bids[:1]
                        checked += 1
    assert checked > 10
    assert without_seq(trades) == without_seq(
        line for line in commands.export(fixture_tape) if line["type"] == "trade"
    )


CHANGE, BOOK, REPEAT = (depth(1, WHOLE | flags, (1, 1)) for flags in (0, SNAPSHOT, SNAPSHOT | REFRESH))
BEGINNING, ENDING = depth(1, FIRST, (1, 1)), depth(1, LAST, (2, 1), (3, 1))
OVERRUN = tapes.record(0, 13, struct.pack("<Q", 5))
CLOSED = tapes.record(1, 2, bytes([4, 19]))


def test_a_snapshot_says_where_its_complete_part_ends(commands):
    records = [tapes.complete_to(1, 150, spinfeed.NULL), depth(2, LAST | SNAPSHOT, (150, 1))]
    tape = commands.write(tapes.parts(b"".join([*records, depth(3, WHOLE | SNAPSHOT, (1, 1))])))
    found = [as_json(event) for event in spinfeed.Recording(tape)]
    assert [(line["bids_complete_to"], line["asks_complete_to"]) for line in found[2:]] == [
        ("1.50", None),
        (None, None),
    ]
    assert without_seq(found) == without_seq(commands.export(tape))


def test_a_latest_value_comes_with_the_latest_definition(commands):
    redefinition = tapes.opening(trading_status=b"HALT")[: 6 * 128]
    commands.replay(
        commands.write(tapes.parts(tapes.quote(1), redefinition + tapes.record(2, 2, bytes([4, 19])))), 2
    )
    with spinfeed.Client(commands.socket, wait=60, stall_after=None) as feed:
        assert feed.latest_status(feed.instrument("X")) is None
        with spinfeed.Client(commands.socket, wait=60, stall_after=None) as other:
            *_, last = other
        assert (last.state, last.reason) == (spinfeed.State.CLOSED, spinfeed.Reason.HALTED)
        assert last.instrument.trading_status == "HALT"
        assert feed.latest_status("X").value.instrument.trading_status == "HALT"


@pytest.mark.parametrize(
    ("records", "sizes"),
    [
        pytest.param([CHANGE, REPEAT, CHANGE], [1, 1], id="changes wait for a snapshot"),
        pytest.param([BOOK, REPEAT, BOOK], [1, 1], id="a reader in step skips a refresh"),
        pytest.param([BOOK, BEGINNING, tapes.quote(1), ENDING], [1, 3], id="an event comes whole"),
        pytest.param([BOOK, BEGINNING, CHANGE, CHANGE], [1], id="an abandoned event ends the book"),
        pytest.param([BOOK, BEGINNING, OVERRUN, ENDING, CHANGE, REPEAT], [1, 1], id="so does an overrun"),
        pytest.param([BOOK, CLOSED, CHANGE, CHANGE, REPEAT], [1, 1], id="and so does closing"),
        pytest.param([tapes.record(1, 99, b""), BOOK], [1], id="an unknown kind is skipped"),
    ],
)
def test_depth_events_never_build_a_wrong_book(commands, records, sizes):
    events = spinfeed.Recording(commands.write(tapes.parts(b"".join(records))))
    assert [len(event.bids) for event in events if isinstance(event, spinfeed.Depth)] == sizes


@pytest.mark.parametrize(
    ("prefix", "codes"),
    [
        ("KIND", spinfeed.Kind),
        ("FLAG", spinfeed.Flags),
        ("STATE", spinfeed.State),
        ("REASON", spinfeed.Reason),
        ("ACTION", spinfeed.Action),
        ("VENUE", spinfeed.Venue),
        ("CLASS", spinfeed.InstrumentClass),
    ],
)
def test_codes_are_those_of_the_c_header(prefix, codes):
    header = Path(spinfeed.__file__).with_name("spinfeed.h").read_text()
    wanted = {name: int(code) for name, code in re.findall(rf"SPINFEED_{prefix}_(\w+) = ([1-9]\d*)", header)}
    assert {code.name: code.value for code in codes if code} == wanted
