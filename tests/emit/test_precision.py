import math
import random

import numpy as np
import pytest
from flint import fmpq

from freqguard.emit.precision import FLOAT32, FLOAT64
from freqguard.errors import InputError
from freqguard.proof.algebra import rational


def test_rounding_agrees_with_the_hardware():
    generator = random.Random(0)
    for _ in range(2000):
        top, bottom = generator.randint(-(10**25), 10**25), generator.randint(1, 10**19)
        nearest = FLOAT64.round(fmpq(top, bottom))
        assert nearest == top / bottom
        assert FLOAT32.round(rational(nearest)) == float(np.float32(nearest))
        down, up = (FLOAT64.round(fmpq(top, bottom), way) for way in ("down", "up"))
        assert rational(down) < fmpq(top, bottom) < rational(up)
        assert math.nextafter(down, math.inf) == up


def test_ties_go_to_even_and_exact_numbers_stay():
    assert [FLOAT32.round(fmpq(2**24 + n)) for n in (1, 3)] == [2**24, 2**24 + 4]
    assert {FLOAT32.round(fmpq(-3, 4), way) for way in ("up", "down", "nearest")} == {-0.75}


def test_no_result_is_subnormal():
    small, tiny = FLOAT32.tiny / 2, float(np.finfo("float32").tiny)
    assert [FLOAT32.round(small, way) for way in ("down", "nearest", "up")] == [0, 0, tiny]
    assert [FLOAT32.round(-small, way) for way in ("down", "up")] == [-tiny, 0]


def test_a_number_out_of_range_is_refused():
    assert FLOAT32.round(FLOAT32.largest) == float(np.finfo("float32").max)
    with pytest.raises(InputError, match="too large for float32; use float64"):
        FLOAT32.round(FLOAT32.largest + 1, "up")
