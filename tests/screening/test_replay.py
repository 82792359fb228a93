"""The replay against the stored supervisor, run apart from it on the same readings."""

import numpy as np
import pytest

from freqguard import screen, simulate
from freqguard.emit.loading import load_generated

YEAR_S = 365.25 * 86400


def in_seconds(time, hz):
    return "t,f\n" + "".join(f"{t},{f}\n" for t, f in zip(time, hz, strict=True))


def spoilt(hz, random):
    """With a few of a meter's faults, each for 1 to 200 readings."""
    hz = hz.copy()
    for _ in range(random.integers(1, 6)):
        start, length = random.integers(5, len(hz) - 200), int(200 ** random.random())
        part = hz[start : start + length]
        burst = part + random.normal(0, 10 ** random.uniform(-2, 0.5), length)
        shifted, run_down = part + random.uniform(-1, 1), np.linspace(part[0], 40, length)
        faults = (np.nan, 0, -999, 27.0, part[0], burst, shifted, run_down)
        part[:] = np.round(faults[random.integers(len(faults))], 4)
    return hz


@pytest.mark.parametrize("seed", range(24))
def test_support_is_called_exactly_when_the_stored_supervisor_calls_it(
    seed, screened, grid, folder, small_chunks
):
    random = np.random.default_rng(seed)
    losses = {random.uniform(5, 50): random.uniform(-0.2, 0.2) * (seed % 3 > 0)}
    time, hz = grid(losses, seconds=80, period=random.choice([0.02, 0.035, 0.1]))
    kept = random.random(len(time)) > 0.02 * (np.arange(len(time)) % 3 == 1)
    time, hz = time[kept], spoilt(hz[kept], random)
    small_chunks(int(random.choice([3000, 10**6])))
    result = screened(in_seconds(time, hz))
    module = load_generated(folder, "supervisor")
    steps = np.arange(int(time[-1] / module.SAMPLE_S + 1e-6) + 1) * module.SAMPLE_S
    modes = module.Supervisor().run(hz[np.searchsorted(time, steps + 1e-9) - 1])[0]
    entries = {round(at, 6) for at in steps[np.diff(modes != 1, prepend=False) & (modes != 1)]}
    (column,), listed = result.columns, set()
    for event in result.events:
        befores = [event.mode_before, *(switch.mode for switch in event.switches)]
        listed |= {s.at for s, before in zip(event.switches, befores, strict=False) if before == 1}
    assert listed <= entries and len(entries - listed) == column.false_alarms
    assert column.first_false_alarm == min(entries - listed, default=None)
    assert column.usage[0].entries == len(entries)
    assert column.usage[0].support_s == pytest.approx((modes != 1).sum() * module.SAMPLE_S)


@pytest.mark.parametrize(("seed", "period"), [(0, 1), (1, 1), (2, 0.1), (3, 0.05)])
def test_skipping_a_drift_misses_no_support(seed, period, screened, grid, folder, small_chunks):
    random, module = np.random.default_rng(seed), load_generated(folder, "supervisor")
    pauses, sizes = random.uniform(300, 1100, 4), [0.15, 0.05, -0.18, 0.13]
    time = np.round(np.arange(0, pauses.sum() + 300, period), 2)
    hz = 60 + 0.12 * np.sin(time / random.uniform(40, 60)) + random.normal(0, 0.0005, len(time))
    for at_s, size in zip(np.cumsum(pauses), sizes, strict=True):
        hz += np.interp(time - at_s, *grid({1: size}, seconds=60, noise=0)) - 60
    hz = np.round(hz, 4)
    hz[len(hz) // 9 :][: 60 * (period < 1)] = np.nan
    steps = np.arange(round(time[-1] / module.SAMPLE_S) + 1) * module.SAMPLE_S
    fed = hz[np.searchsorted(time, steps + 1e-9) - 1] if period < 1 else np.interp(steps, time, hz)
    modes = module.Supervisor().run(fed)[0]
    small_chunks(200_000)
    result = screened(text := in_seconds(time, hz))
    supervisor, supporting = result.columns[0].usage[0], modes != 1
    assert supervisor.entries == (np.diff(supporting, prepend=False) & supporting).sum() > 0
    assert supervisor.support_s == pytest.approx(supporting.sum() * module.SAMPLE_S)
    switches = {(round(steps[k], 6), modes[k]) for k in np.flatnonzero(np.diff(modes)) + 1}
    assert {(s.at, s.mode) for event in result.events for s in event.switches} <= switches
    outside_s = (abs(fed - 60) > 0.1 + 1e-9).sum() * module.SAMPLE_S
    assert screened(text, deadband_hz=0.1).columns[0].usage[-1].support_s == pytest.approx(
        outside_s
    )


def test_a_deadbands_use_and_its_year(folder, tmp_path, cli):
    time = np.arange(6001) / 10
    dips = sum((time >= start) & (time < start + 4) for start in (100, 106, 300))
    (path := tmp_path / "a.csv").write_text(in_seconds(time, 60 - 0.04 * dips))
    result = screen(folder, path, deadband_hz=[0.03, 0.05])
    _, widest, narrow, wide = result.usage
    assert (narrow.entries, narrow.activations, narrow.support_s) == (3, 2, 12)
    assert narrow.activations_per_year == pytest.approx(2 * YEAR_S / 600, rel=1e-3)
    assert narrow.support_hours_per_year == pytest.approx(YEAR_S / 50 / 3600, rel=1e-3)
    assert (wide.activations, wide.energy_lent_pu_s, widest.activations) == (0, 0, 0)
    assert "10 minutes" in result.usage_basis[0]
    printed = cli("screen", folder, path, "--deadband", 0.03, "--deadband", 0.05)[1]
    assert "deadband 0.03 Hz" in printed and "105,000" in printed and widest.policy in printed
    assert cli("screen", folder, path, "--deadband", "nan")[0] == 2


@pytest.mark.slow
def test_the_energy_lent_is_the_simulated_plants(folder_50, tmp_path):
    """Replaying a closed loop's own frequency gives that loop's support again."""
    run = simulate(folder_50, plant="linear", loss_at_s=20, compare=True).comparisons[1]
    trace = run.trace
    (path := tmp_path / "a.csv").write_text(in_seconds(trace.time_s, trace.frequency_hz))
    usage = screen(folder_50, path, deadband_hz=0.15).usage[-1]
    lent = np.maximum(trace.power_pu.sum(axis=1), 0)[trace.mode != 1].sum() * trace.time_s[1]
    assert usage.energy_lent_pu_s == pytest.approx(lent, rel=0.05)
    assert usage.support_s == pytest.approx(run.support_s, abs=0.2)


def test_the_case_is_checked_against_the_readings(folder_50, tmp_path):
    random, time = np.random.default_rng(0), np.arange(12_000) / 100

    def beyond(time, hz):
        (path := tmp_path / "a.csv").write_text(in_seconds(time, np.round(hz, 5)))
        (file,) = screen(folder_50, path).files
        return file, " ".join(file.beyond_case)

    calm = 50 + random.uniform(-0.01, 0.01, len(time))  # the declared meter at its worst
    file, said = beyond(time, calm)
    assert (file.outside_offset_share, said) == (0, "")
    assert 0.01 <= file.columns[0].survey.noise_hz < 0.014
    assert "supervisor.noise_hz" in beyond(time, 50 + 1.5 * (calm - 50))[1]
    assert "every 0.1 s" in beyond(time[::10], calm[::10])[1]
    for rate, steep in ((0.37, False), (0.45, True)):  # 1,800 MW on 120 GW s gives 0.375 Hz/s
        hz = np.round(calm - np.clip(rate * (time - 90), 0, 0.5), 5)
        file, said = beyond(time, hz)
        assert ("safety.loss" in said, "safety.offset_hz" in said) == (steep, True)
        offset_hz = screen(folder_50, tmp_path / "a.csv").limits.offset_hz
        assert file.outside_offset_share == pytest.approx(np.mean(abs(hz - 50) > offset_hz))
