import numpy as np
import pytest
from flint import fmpq
from scipy.linalg import expm

from freqguard.proof.algebra import rational, ring
from freqguard.proof.certificate import System
from freqguard.verification.tolerance import limit_shift, system_faults, table_faults

x, y = ring(2).gens()
SPECK = fmpq(1, 10**13)
EXPECTED = System((-x + fmpq(1, 4), -y), ((x - 1,),))


def box(reach):
    return ((fmpq(-1), fmpq(1)), (fmpq(-reach), fmpq(reach)))


@pytest.mark.parametrize(
    "stored",
    [
        System((-x + fmpq(1, 4) + SPECK * y, -y), EXPECTED.unsafe),
        System(EXPECTED.dynamics, ((x - 1 + SPECK * y,),)),
    ],
)
def test_a_speck_counts_as_far_as_the_box_reaches(stored):
    assert list(system_faults(stored, EXPECTED, box(100))) == []
    for reach in (10**13, 10**300, 10**400):
        assert "from within its box" in next(system_faults(stored, EXPECTED, box(reach)))


def test_an_identical_system_may_have_any_box():
    assert limit_shift(EXPECTED, EXPECTED, box(10**400)) == 0


def test_a_speck_counts_for_all_time():
    slow = System((y - x * fmpq(1, 10**9), -y), EXPECTED.unsafe)
    stored = System((slow.dynamics[0] - SPECK, -y), EXPECTED.unsafe)
    assert limit_shift(stored, slow, box(1)) >= 1e-4


def test_a_speck_counts_at_the_far_end_of_a_band():
    u, v, gain = ring(3).gens()
    band = ((fmpq(0), fmpq(1)),)
    expected = System((-u, -v), EXPECTED.unsafe, disturbances=band)
    stored = System((-u + SPECK * gain * v, -v), EXPECTED.unsafe, disturbances=band)
    assert "from within its box" in next(system_faults(stored, expected, box(10**13)))


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_covers_the_matrix_exponential(seed):
    random, states = np.random.default_rng(seed), ring(4).gens()
    field = np.vstack([random.normal(size=(4, 5)), np.zeros(5)])
    field[:4, :4] -= (np.linalg.eigvals(field[:4, :4]).real.max() + 0.1) * np.eye(4)
    other = field * (1 + 1e-6 * random.normal(size=(5, 5)))

    def system(rows):
        rates = (sum(rational(a) * s for a, s in zip(r, (*states, 1), strict=True)) for r in rows)
        return System(tuple(rates), ((states[0] - 1,),))

    gaps = [abs(expm(field * t) - expm(other * t))[0].sum() for t in np.linspace(0, 80, 200)]
    bound = limit_shift(system(other[:4]), system(field[:4]), ((fmpq(-1), fmpq(1)),) * 4)
    assert max(gaps) <= bound <= 1000 * max(gaps)


def test_each_entry_of_a_table_is_compared_on_its_own():
    expected = {"power_limit_pu": [1e6, 0.045], "drift": [[40.0, 0.0, 2e-8]]}
    assert not list(table_faults(expected | {"drift": [[40.00001, 1e-15, 2e-8]]}, expected))
    for change in ({"power_limit_pu": [1e6, 0.04599]}, {"drift": [[40.0, 0.0, 3e-8]]}):
        (fault,) = table_faults(expected | change, expected)
        assert f"supervisor.json: {next(iter(change))} does not" in fault
