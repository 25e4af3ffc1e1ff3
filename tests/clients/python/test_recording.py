import random
import struct
import warnings

import pytest
import tapes
import zstandard

import spinfeed
from spinfeed import DataLossWarning, Kind, Recording, RecordingError, select

PARTS = tapes.parts(tapes.quotes(11, 20), tapes.quotes(21, 30), tapes.quotes(31, 40))


def summary(path):
    """The quotes' numbers, and the sizes of the overruns."""
    records = Recording(path).records()
    return select(records, Kind.BBO)["update_id"].tolist(), select(records, Kind.OVERRUN)["lost"].tolist()


def test_a_sound_file_reads_whole_and_without_a_warning(commands):
    recording = Recording(commands.write(PARTS))
    with warnings.catch_warnings(action="error"):
        assert recording.records().tobytes() == tapes.opening() + tapes.quotes(11, 40)
        assert recording.records(opening=False).tobytes() == tapes.quotes(11, 40)
        assert (recording.epoch, [it.symbol for it in recording.instruments()]) == (1234, ["X"])


@pytest.mark.parametrize(
    ("middle", "message"),
    [
        (PARTS[3][:-1] + b"\xaa", "are damaged"),
        (b"\0" * 70_000, "are damaged"),
        (b"", "blocks are missing"),
        (tapes.block(2, tapes.RECORDS, tapes.quotes(21, 30), count=9), "are damaged"),
        (tapes.block(2, tapes.RECORDS, count=1, payload=zstandard.compress(bytes(1 << 26))), "are damaged"),
        (tapes.block(2, tapes.RECORDS, count=1, payload=b"not a frame"), "are damaged"),
    ],
    ids=["checksum", "hole", "missing", "count", "oversized", "codec"],
)
def test_damage_costs_one_block_and_shows_as_an_overrun(commands, middle, message):
    with pytest.warns(DataLossWarning, match=message):
        found = summary(commands.write([*PARTS[:3], middle, *PARTS[4:]]))
    assert found == ([*range(11, 21), *range(31, 41)], [10])


def test_the_recorders_own_overruns_are_not_counted_twice(commands):
    lost = tapes.record(0, Kind.OVERRUN, struct.pack("<Q", 3))
    parts = tapes.parts(tapes.quote(1) + lost, lost, tapes.quotes(8, 9), lost + tapes.quote(13))
    with pytest.warns(DataLossWarning):
        assert summary(commands.write(parts[:4] + parts[5:])) == ([1, 13], [3, 3, 2, 3])


def test_a_file_cut_anywhere_gives_its_complete_blocks(commands):
    whole = b"".join(PARTS)
    ends = [len(b"".join(PARTS[: index + 1])) for index in (2, 3, 4)]
    for size in range(len(PARTS[0]), len(whole)):
        with pytest.warns(DataLossWarning, match="cut short"):
            numbers, _ = summary(commands.write([whole[:size]]))
        assert numbers == list(range(11, 11 + 10 * sum(end <= size for end in ends)))


def test_two_files_joined_are_not_taken_for_one(commands):
    with pytest.warns(DataLossWarning, match="follow its end"):
        assert summary(commands.write(PARTS * 2)) == (list(range(11, 41)), [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"type,seq\n", "not a spinfeed recording"),
        (tapes.file_header(version=2), "update it"),
        (tapes.file_header()[:-1] + b"\xaa", "are damaged"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(commands, content, message):
    with pytest.raises(RecordingError, match=message):
        Recording(commands.write([content]))


def test_any_bytes_are_safe_to_read_as_records(commands):
    generator = random.Random(1)
    records = b"".join(
        generator.randbytes(8)
        + bytes([generator.randrange(15)])
        + generator.randbytes(3)
        + bytes(4)
        + generator.randbytes(112)
        for _ in range(5000)
    )
    recording = Recording(commands.write(tapes.parts(records)))
    assert len({type(event) for event in recording}) == 13
    for kind in set(Kind) - {Kind.UNKNOWN, Kind.INSTRUMENT}:
        assert set(spinfeed.select(recording.records(), kind)["kind"]) == {kind}
