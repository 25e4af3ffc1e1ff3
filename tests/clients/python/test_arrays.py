import random
from fractions import Fraction

import numpy as np
import pytest
import tapes

from spinfeed import NULL, RECORD, Kind, select, to_float


def test_floats_are_correctly_rounded():
    generator = random.Random(1)
    mantissas = [generator.randrange(NULL + 1, -NULL) >> generator.randrange(64) for _ in range(20_000)]
    exponents = [generator.choice([-8, generator.randrange(-128, 128)]) for _ in mantissas]
    wanted = [float(m * Fraction(10) ** e) for m, e in zip(mantissas, exponents, strict=True)]
    assert to_float(mantissas, exponents).tolist() == wanted


def test_floats_broadcast_and_an_absent_value_is_nan():
    np.testing.assert_array_equal(to_float([[3, NULL], [5, 0]], -8), [[3e-8, np.nan], [5e-8, 0]])
    assert to_float(15, -1) == 1.5
    assert to_float(np.empty(0, np.int64), -1).shape == (0,)


def test_what_is_not_a_mantissa_or_an_exponent_is_refused():
    with pytest.raises(TypeError):
        to_float([1.5], [0])
    with pytest.raises(ValueError, match="exponent"):
        to_float([1], [256])


def test_depth_becomes_a_row_a_level_and_an_empty_snapshot_is_kept():
    data = tapes.depth(1, 7) + tapes.quote(2) + tapes.depth(3, 3, (5, 6), (7, 8))
    levels = select(np.frombuffer(data, RECORD), Kind.DEPTH)
    assert levels[["seq", "flags", "side", "price", "qty"]].tolist() == [
        (1, 7, 0, 0, 0),
        (3, 3, 1, 5, 6),
        (3, 3, 1, 7, 8),
    ]


def test_a_snapshots_range_has_columns_of_its_own_and_is_no_level():
    data = tapes.complete_to(1, 5, 9) + tapes.depth(2, tapes.LAST | tapes.SNAPSHOT, (5, 6))
    levels = select(np.frombuffer(data, RECORD), Kind.DEPTH)
    assert levels[["side", "price", "qty", "bids_complete_to", "asks_complete_to"]].tolist() == [
        (0, 0, 0, 5, 9),
        (1, 5, 6, NULL, NULL),
    ]


def test_selections_join_and_an_empty_one_has_its_columns():
    records = np.frombuffer(tapes.quotes(1, 3), RECORD)
    assert np.concatenate([select(records, Kind.BBO)] * 2)["update_id"].tolist() == [1, 2, 3] * 2
    assert select(np.concatenate([records, records])[::2], Kind.BBO)["update_id"].tolist() == [1, 3, 2]
    assert select(records, Kind.TRADE)["price"].size == select(records, Kind.DEPTH)["price"].size == 0
    with pytest.raises(TypeError, match="RECORD"):
        select(select(records, Kind.BBO), Kind.BBO)
    with pytest.raises(ValueError, match="instruments"):
        select(records, Kind.INSTRUMENT)
