import itertools

import numpy as np
import polars as pl
import pytest

import freqguard
from freqguard import screen
from freqguard.emit.loading import load_generated


@pytest.fixture(scope="module")
def guards(folder):
    return load_generated(folder, "guards")


@pytest.fixture(scope="module")
def runs():
    """Twelve trajectories that wander in and out of the regions of safety."""
    random = np.random.default_rng(6)
    phase = np.linspace(0, 9, 60)[:, None] + random.uniform(0, 6, (12, 1, 4))
    size = random.uniform(0.1, 1, (12, 1, 1))
    return [-0.25, 0.1, 0.1, -0.5] + size * [0.3, 0.1, 0.1, 0.5] * np.sin(phase)


def one_state_at_a_time(guards, states, mode):
    margins = [-getattr(guards, f"B_d{mode}")(state) for state in states]
    groups = itertools.groupby(enumerate(margins), key=lambda pair: pair[1] >= 0)
    windows = [list(group) for safe, group in groups if safe]
    return margins, [(w[0][0], w[-1][0], max(margin for _, margin in w)) for w in windows]


@pytest.mark.parametrize("block", [7, 130, 2**15])
def test_windows_and_margins(block, folder, guards, runs, monkeypatch):
    monkeypatch.setattr("freqguard.screening.trajectories.states.BLOCK_STATES", block)
    (result,) = screen(folder, runs).files
    for states, found in zip(runs, result.trajectories, strict=True):
        margins = []
        for mode in found.modes:
            margin, windows = one_state_at_a_time(guards, states, mode.mode)
            assert [(w.first, w.last) for w in mode.windows] == [w[:2] for w in windows]
            assert [w.margin for w in mode.windows] == pytest.approx([w[2] for w in windows])
            assert (mode.least_margin, mode.best_margin) == pytest.approx(
                (min(margin), max(margin))
            )
            margins.append(margin)
        best = np.max(margins, axis=0)
        assert found.margin == pytest.approx(best.min())
        assert found.first_unsafe == (None if found.safe else np.argmax(best < 0))
        assert found.safe == (best.min() >= 0)
    assert 0 < result.unsafe_trajectories < 12


def test_the_window_into_support_closes_just_before_the_true_one(folder, grid):
    time, hz = grid({0: 0.15}, seconds=0.7, period=0.001, noise=0)
    valve, power = np.zeros((2, len(time)))
    for n in range(1, len(time)):
        valve[n] = valve[n - 1] + 0.001 * ((60 - hz[n - 1]) / 3 - valve[n - 1]) / 0.1
        power[n] = power[n - 1] + 0.001 * (valve[n - 1] - power[n - 1]) / 0.3
    states = np.column_stack([hz - 60, power, valve, 0 * time])
    modes = screen(folder, states, sample_period_s=0.001).files[0].trajectories[0].modes
    assert modes[0].windows == ()
    for mode, exact_s in zip(modes[1:], (0.3281, 0.4490, 0.4639, 0.5390), strict=True):
        (window,) = mode.windows
        assert window.start_s == 0 and 0.9 * exact_s < window.end_s <= exact_s


def test_every_container_gives_the_same(folder, guards, runs, tmp_path, small_chunks):
    small_chunks(3000)
    expected = screen(folder, runs, sample_period_s=0.5).files[0].trajectories
    columns = dict(zip(guards.STATES, runs.reshape(-1, 4).T, strict=True))
    table = pl.DataFrame(
        {"run": np.repeat(range(12), 60), "t": np.tile(np.arange(60) / 2, 12), **columns}
    )
    table[:, ::-1].write_csv(tmp_path / "reversed.csv", separator=";", decimal_comma=True)
    table.drop("run").rename(str.upper).write_csv(tmp_path / "time_restarts.csv")
    table.write_parquet(tmp_path / "table.parquet")
    np.save(tmp_path / "fields.npy", table.to_numpy(structured=True))
    results = screen(folder, tmp_path).files
    np.save(tmp_path / "plain.npy", np.asfortranarray(runs))
    results += screen(folder, tmp_path / "plain.npy", sample_period_s=0.5).files
    assert len(results) == 5
    for result in results:
        assert result.error is None and result.trajectories == expected


def test_a_list_of_trajectories_of_unequal_length(folder, runs):
    files = screen(folder, [runs[0], runs[1][:10].astype("float32")]).files
    assert [file.trajectories[0].samples for file in files] == [60, 10]


@pytest.mark.parametrize("bad", [np.nan, np.inf, np.ma.masked])
def test_a_missing_state_is_never_safe(bad, folder):
    states = np.ma.zeros((5, 4))
    states[2, 3] = bad
    (found,) = screen(folder, states).files[0].trajectories
    assert (found.safe, found.first_unsafe, found.invalid) == (False, 2, 1)
    assert [(w.first, w.last) for w in found.modes[4].windows] == [(0, 1), (3, 4)]


def test_names_are_tidied_and_totals_left_out(screened):
    rows = [
        "run 1,0,0,0,0",
        "run\u00a01 ,0,0,0,0",
        ",0,0,0,0",
        "",
        "run 2,0,0,0,0",
        "Total,9,9,9,9",
    ]
    result = screened("\n".join(["case,d_omega,d_pm,d_pv,d_omega_r", *rows]))
    assert [(run.name, run.samples) for run in result.trajectories] == [("run 1", 3), ("run 2", 1)]
    assert result.notes == ("Rows of totals left out: 1.",)


def test_a_folder_from_prove_screens_only_states(tmp_path, as_csv, readings):
    (tmp_path / "p.toml").write_text(
        'name = "decay"\nstates = ["x"]\ndynamics = ["-x"]\n'
        'initial = ["1 - x^2"]\nunsafe = ["x - 2"]\n'
    )
    freqguard.prove(tmp_path / "p.toml", tmp_path / "out")
    (tmp_path / "x.csv").write_text("x\n3\n2.5\n0.5\n0\n")
    (tmp_path / "f.csv").write_text(as_csv(*readings))
    states, recording = screen(tmp_path / "out", tmp_path / "x.csv", tmp_path / "f.csv").files
    (mode,) = states.trajectories[0].modes
    assert (mode.guard, [(w.first, w.last) for w in mode.windows]) == ("B", [(2, 3)])
    assert "no supervisor" in recording.error


def test_bad_trajectories(folder, screened, tmp_path):
    for array, cause in [
        (np.zeros((4, 9)), "expected (samples, 4)"),
        (np.zeros((0, 4)), "holds no trajectories"),
        (np.zeros((3, 4), complex), "real numbers"),
    ]:
        assert cause in screen(folder, array).files[0].error
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    assert (
        "not a whole .npy file of numbers"
        in screen(folder, tmp_path / "objects.npy").files[0].error
    )
    assert "none for 'd_omega_r'" in screened("d_omega,d_pm,d_pv\n0,0,0\n").error
    rows = "run,d_omega,d_pm,d_pv,d_omega_r\na,0,0,0,0\nb,0,0,0,0\na,0,0,0,0\n"
    assert "are not together" in screened(rows).error
