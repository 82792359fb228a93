"""The shipped ranged case, on a plant written here that shares no code with the product's."""

import itertools
from collections import deque

import numpy as np
import polars as pl
import pytest

from freqguard.emit.loading import load_generated

STEP_S = 0.01
METER_S = 0.08
WEAKEST = {"inertia": 3.6, "damping": 0.5, "droop": 0.23, "steam_s": 3.6, "deadband": 0.015}
STRONGEST = {"inertia": 4.4, "damping": 1.2, "droop": 0.19, "steam_s": 2.4, "deadband": 0.0}


@pytest.fixture(scope="module")
def module(retuned):
    """With searched allowances, which leave a fault the least margin."""
    return load_generated(retuned("uncertain"), "supervisor", direct=True)


def run(module, grid, losses, offset=-0.05, wind=12.0, error=None, held=(0, 0), seconds=50):
    """`losses` maps times to steps. Gives the frequency, the modes and all flags raised."""

    def demand(deviation):
        beyond = deviation - np.clip(deviation, -grid["deadband"], grid["deadband"])
        return -beyond / (50 * grid["droop"])

    supervisor, random = module.Supervisor(), np.random.default_rng(0)
    deviation = read = offset
    valve = steam = demand(offset)
    standing = steam - grid["damping"] * offset / 50
    best_hz = rotor_hz = 5 * wind
    power = at_rest = 0.6 * (wind / 12) ** 3
    queue, found = deque([0.0] * 4), []
    for k in range(round(seconds / STEP_S)):
        time = k * STEP_S
        if not held[0] <= time < held[1]:
            reading = 50 + read + random.uniform(-0.005, 0.005) + (error(time) if error else 0)
        mode = supervisor.step(reading, rotor_hz + random.uniform(-0.1, 0.1))
        queue.append(supervisor.power())
        found.append((deviation, mode, supervisor.flags))
        loss = standing + sum(size for at, size in losses.items() if time >= at)
        blades = at_rest * (1 - 3 * (rotor_hz / best_hz - 1) ** 2)
        power += STEP_S * (0.6 * (rotor_hz / 60) ** 3 + queue.popleft() - power) / 0.05
        rotor_hz += STEP_S * (blades - power) / 2 * 50**2 / (8 * rotor_hz)
        balance = steam + power - at_rest - loss - grid["damping"] * deviation / 50
        deviation += STEP_S * balance * 50 / (2 * grid["inertia"])
        valve += STEP_S * (demand(deviation) - valve) / 0.3
        steam += STEP_S * (valve - steam) / grid["steam_s"]
        read += (deviation - read) * -np.expm1(-STEP_S / METER_S)
    deviations, modes, flags = map(np.array, zip(*found, strict=True))
    return deviations, modes, int(np.bitwise_or.reduce(flags))


def mixtures():
    random = np.random.default_rng(1)
    for shares in random.choice([0, 0, 0.5, 1], (6, len(WEAKEST))):
        pairs = zip(WEAKEST, shares, strict=True)
        yield {key: WEAKEST[key] + share * (STRONGEST[key] - WEAKEST[key]) for key, share in pairs}


@pytest.mark.parametrize("grid", [WEAKEST, STRONGEST, *mixtures()])
@pytest.mark.parametrize(("sign", "wind"), [(1, 12), (-1, 9)])
def test_the_design_loss_is_held_and_support_ends(module, grid, sign, wind):
    deviations, modes, flags = run(module, grid, {5: sign * 0.055}, -sign * 0.05, wind)
    assert abs(deviations).max() < 0.8 and flags == 0
    assert np.count_nonzero(np.diff(modes)) <= 4 and modes[-1] == 1


def test_entry_on_the_weakest_grid_is_late(module):
    deviations, modes, _ = run(module, WEAKEST, {5: 0.055}, seconds=10)
    assert 0.9 * 0.791 < -deviations[np.argmax(modes == 3)] < 0.791


def test_the_proved_supervisor_acts_at_nine_tenths_of_the_limit_and_returns(shipped):
    proved = load_generated(shipped("uncertain"), "supervisor", direct=True)
    deviations, modes, flags = run(proved, WEAKEST, {5: 0.055})
    assert 0.72 < -deviations[np.argmax(modes == 3) + 4] < 0.8 and modes[-1] == 1 and flags == 0


@pytest.mark.parametrize(("first", "later_s"), list(itertools.product((0.02, 0.045), (1, 4, 15))))
def test_a_loss_in_two_steps_is_held(module, first, later_s):
    losses = {5: first, 5 + later_s: 0.055 - first}
    assert run(module, WEAKEST, losses, seconds=35)[0].min() > -0.8


@pytest.mark.parametrize("grid", [WEAKEST, STRONGEST])
def test_a_loss_of_55_percent_gets_no_support(module, grid):
    assert (run(module, grid, {5: 0.55 * 0.055}, seconds=25)[1] == 1).all()


@pytest.mark.parametrize("degrees", [-20, -5, 5, 20])
@pytest.mark.parametrize("lasts_s", [0.075, 0.233])
def test_a_phase_jump_on_a_calm_grid_gets_no_support(module, degrees, lasts_s):
    def pulse(time):
        return degrees / 360 / lasts_s * (6 <= time < 6 + lasts_s)

    assert (run(module, WEAKEST, {}, error=pulse, seconds=9)[1] == 1).all()


@pytest.mark.parametrize("error_hz", [np.nan, 0.04, 0.11, 0.5])
@pytest.mark.parametrize("begins_s", [6.9, 7.1, 7.2])
def test_a_bad_quarter_second_at_the_deciding_moment_is_survived(module, error_hz, begins_s):
    def error(time):
        return error_hz if begins_s <= time < begins_s + 0.25 else 0

    deviations, modes, _ = run(module, WEAKEST, {5: 0.055}, error=error, seconds=12)
    assert deviations.min() > -0.8 and (modes[:700] == 1).all()


@pytest.mark.parametrize("begins_s", [7.07, 7.12, 7.2])
@pytest.mark.parametrize("degrees", [1.5, 2, 2.5, 3])
def test_a_phase_jump_too_small_to_notice_does_not_delay_support(module, degrees, begins_s):
    def pulse(time):
        return degrees / 360 / 0.233 * (begins_s <= time < begins_s + 0.233)

    assert run(module, WEAKEST, {5: 0.055}, error=pulse, seconds=9)[0].min() > -0.8


@pytest.mark.parametrize("begins_s", [6.9, 7.1, 7.2])
def test_a_reading_held_at_the_deciding_moment_does_not_delay_support(module, begins_s):
    held = (begins_s, begins_s + 0.25)
    assert run(module, WEAKEST, {5: 0.055}, held=held, seconds=9)[0].min() > -0.8


@pytest.mark.parametrize("lasts_s", [0.01, 0.1])
def test_a_small_spike_after_the_event_does_not_bring_support_back(module, lasts_s):
    def error(time):
        return -0.035 * (19.995 < time < 19.995 + lasts_s)

    assert (run(module, WEAKEST, {5: 0.055}, error=error, seconds=22)[1][1900:] == 1).all()


@pytest.mark.parametrize("begins_s", [7.25, 7.35])
def test_the_tail_of_a_phase_jump_does_not_take_support_away(module, begins_s):
    def error(time):
        return 20 / 360 / 0.08 * np.exp((begins_s - time) / 0.08) * (time >= begins_s)

    assert run(module, WEAKEST, {5: 0.055}, error=error, seconds=12)[0].min() > -0.8


def test_a_real_noisy_meter_held_between_its_frames_gets_no_support(module, shared):
    path = shared / "recordings" / "gpa_shelby_30fps.csv"
    readings = np.genfromtxt(path, delimiter=",", skip_header=1)[:, -1] - 10
    held = readings[(np.arange(len(readings) * 100 // 30) * 0.3).astype(int)]
    assert 49.9 < held.min() < held.max() < 50 and (module.Supervisor().run(held)[0] == 1).all()


@pytest.mark.parametrize(("wind", "flagged"), [(9, False), (12, False), (8.5, True), (13, True)])
def test_only_a_wind_outside_the_range_is_flagged(module, wind, flagged):
    _, modes, flags = run(module, WEAKEST, {}, wind=wind, seconds=5)
    assert (modes == 1).all() and flags == module.WIND_OUT_OF_RANGE * flagged


def test_a_boost_is_toward_nominal_and_never_above_its_limit(shipped):
    generated = load_generated(shipped("boost"), "supervisor")
    for sign in (1, -1):
        supervisor = generated.Supervisor()
        modes, _, _ = supervisor.run(60 - sign * 0.5 * np.arange(300) * STEP_S)
        assert modes[-1] == 2 and 0.015 * (1 - 1e-6) < sign * supervisor.power() <= 0.015


@pytest.mark.slow
def test_bursts_of_noise_in_real_calm_hours_get_no_support(module, shared):
    times_ms, readings = pl.read_parquet(shared / "recordings" / "wuhan_mains_50fps.parquet")
    pieces = np.split(readings.to_numpy(), np.flatnonzero(np.diff(times_ms) > 100) + 1)
    assert all((module.Supervisor().run(piece.repeat(2))[0] == 1).all() for piece in pieces)
