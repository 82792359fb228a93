"""The reference figures come from a separate numerical prototype of the same equations."""

from types import SimpleNamespace

import numpy as np
import pytest
import sympy

from freqguard.models import turbine
from freqguard.models.nonlinear import nonlinear_sources
from freqguard.models.reduction import SMA, System, evaluate, participation, sma_blocks
from freqguard.models.sources import source_model


def point_of(case):
    model = source_model(case, 0, reduced=False)
    z, parameters = model.point, model.instance.parameters
    return SimpleNamespace(z=z, x=z[:7], y=z[7:], parameters=parameters, scale=parameters[-1])


def test_operating_point(case):
    point = point_of(case())
    states = [1.002327, -0.030257, 72, 0.254229, -0.20261, 0.285628, 0.008697]
    algebraic = [
        -0.20261,
        0.008697,
        0.254229,
        0.285628,
        0.299945,
        0,
        0,
        0.250975,
        0.999779,
        0.021002,
    ]
    assert point.x == pytest.approx(states, abs=1e-6)
    assert point.y == pytest.approx(algebraic, abs=1e-6)
    assert point.scale == pytest.approx(0.920864, abs=1e-6)


def test_operating_point_solves_the_sympy_equations(case):
    point = point_of(case(turbine={"wind_m_s": 9, "kp2": 2, "ki3": 3}))
    symbols = [*turbine.x, *turbine.y, *turbine.parameters, turbine.u]
    values = dict(zip(symbols, map(sympy.Float, [*point.z, *point.parameters, 0]), strict=True))
    assert max(abs(float(entry.xreplace(values))) for entry in turbine.f + turbine.g) < 1e-10


def test_every_parameter_but_the_ratings_is_in_the_equations():
    used = sympy.Tuple(*turbine.f, *turbine.g).free_symbols
    assert used <= {*turbine.x, *turbine.y, *turbine.parameters, turbine.u}
    unused = {symbol.name for symbol in set(turbine.parameters) - used}
    assert unused == {"rated_wind_m_s", "rated_speed_hz", "min_speed_hz"}


def test_eigenvalues_participation_and_direct_term(case):
    system = source_model(case(), 0, reduced=False).system
    values, shares = participation(system.a)
    expected = [-8934.4, -4016.8, -5.038 + 0.14j, -5.038 - 0.14j, -2.618, -2.470, -0.078598]
    assert values == pytest.approx(expected, rel=2e-4)
    assert shares.sum(axis=0) == pytest.approx(1)
    assert shares[0, -1] > 0.98
    assert system.d == pytest.approx(-0.343187, abs=1e-6)


def test_reduced_coefficients(case):
    a, b, c, d = source_model(case(), 0, reduced=True).system
    expected = [-0.078598, -6.300386, 0.012616, 1]
    assert [a.item(), b.item(), c.item(), d] == pytest.approx(expected, abs=1e-6)


def test_sma_keeps_the_eigenvalue_of_the_kept_state():
    system = System(np.array([[-50.0, 1], [2, -1]]), np.ones(2), np.ones(2), 0.0)
    kept = evaluate(SMA, sma_blocks(system, keep=1)).a.item()
    assert kept == pytest.approx(np.linalg.eigvals(system.a).max())


def test_at_50_hz_the_speeds_are_in_proportion(case):
    at_60, at_50 = case(), case(grid={"nominal_hz": 50}, turbine={"model": "type3"})
    expected = point_of(at_60).z.copy()
    expected[turbine.ROTOR] = 60
    assert point_of(at_50).z == pytest.approx(expected, abs=1e-9)
    a, b, c, d = source_model(at_50, 0, reduced=True).system
    scaled = [a.item(), b.item() * 1.2, c.item() / 1.2, d]
    assert scaled == pytest.approx([-0.078598, -6.300386, 0.012616, 1], rel=1e-4)


@pytest.mark.parametrize("wind", [7, 8.5, 10, 11.9])
def test_other_winds_keep_the_scale_and_track_maximum_power(case, wind):
    point, rated = point_of(case(turbine={"wind_m_s": wind})), point_of(case())
    assert point.scale == rated.scale
    assert point.x[turbine.ROTOR] == pytest.approx(6 * wind, rel=0.01)
    assert point.y[turbine.POWER] == pytest.approx(0.3 * (wind / 12) ** 3, rel=0.03)


def test_a_larger_fleet_gives_the_same_power_for_less_rotor_speed(case):
    (small,), (large,) = (nonlinear_sources(case(turbine={"rating_pu": r})) for r in (0.3, 0.6))
    assert (large.z0 == small.z0).all()
    assert large.fleet_scale == 2 * small.fleet_scale
    a, b, c, d = source_model(case(turbine={"rating_pu": 0.6}), 0, reduced=True).system
    expected = [-0.078598, -6.300386 / 2, 0.012616 * 2, 1]
    assert [a.item(), b.item(), c.item(), d] == pytest.approx(expected, abs=1e-6)
