import runpy
from types import ModuleType

import numpy as np
import pytest

from freqguard import screen
from freqguard.emit.loading import load_generated
from freqguard.screening.context import Context
from freqguard.screening.recordings.events import TRACES_KEPT
from freqguard.screening.recordings.excursion import TRACE_POINTS


def in_seconds(time, hz):
    return "t,f\n" + "".join(f"{t},{f}\n" for t, f in zip(time, hz, strict=True))


def full_replay(folder, time, hz):
    """Every step of the supervisor, with nothing skipped."""
    module = load_generated(folder, "supervisor")
    steps = np.arange(round(time[-1] / module.SAMPLE_S) + 1) * module.SAMPLE_S
    modes, margins, _ = module.Supervisor().run(hz[np.searchsorted(time, steps + 1e-9) - 1])
    changes = np.flatnonzero(np.diff(modes, prepend=1))
    return steps, margins, [(round(steps[k], 6), int(modes[k])) for k in changes]


def test_the_design_loss(screened, grid, folder):
    time, hz = grid({40: 0.15}, period=0.01, noise=0)
    (event,) = screened(in_seconds(time, hz)).events
    assert event.start == time[np.argmax(hz < 59.8)]
    assert event.extreme_hz == pytest.approx(60 - 0.5714, abs=1e-4)
    assert event.crossed_limit and event.complete and event.switch_times_reliable
    assert event.fastest_fall_hz_s == pytest.approx(0.15 * 60 / 8, rel=0.02)
    assert event.duration_s == pytest.approx(time[hz < 59.85][-1] - event.start)
    # Switching to mode 5 is safe until 0.539 s after the loss.
    assert 40.4 < event.support_at < 40.539
    steps, margins, _ = full_replay(folder, time, hz)
    during = (steps >= event.start) & (steps <= event.start + event.duration_s + 10)
    assert event.least_margin == pytest.approx(margins[during].min(), rel=1e-3)
    assert event.trace.frequency_hz.min() == event.extreme_hz
    assert event.trace.mode[event.trace.time_s < 0].max() == 1 and event.trace.mode.max() == 5


@pytest.mark.parametrize("loss", [0.06, 0.1, 0.15, 0.4, -0.08, -0.2])
def test_the_estimated_loss(loss, screened, grid):
    time, hz = grid({40: loss}, period=0.02)
    (event,) = screened(in_seconds(time, hz - np.sign(loss) * 0.015)).events
    assert event.estimated_loss_pu == pytest.approx(loss, rel=0.02)
    assert event.direction == ("under" if loss > 0 else "over")
    assert event.crossed_limit == (abs(loss) > 0.14)
    assert (event.support_at is None) == (event.least_margin > 0 and abs(loss) < 0.11)


@pytest.fixture
def jumpy(monkeypatch):
    """A supervisor that gives a second of support for any jump of 50 mHz."""

    class Supervisor:
        loss_pu, last, left = 0.0, 60.0, 0

        def step(self, hz, _):
            self.left = 100 if abs(hz - self.last) > 0.05 else max(0, self.left - 1)
            self.last = hz
            return 5 if self.left else 1

        def run(self, frequency):
            modes = np.array([self.step(hz, 0) for hz in frequency])
            return modes, np.ones(len(modes)), (modes == 5) * 1

    module = ModuleType("jumpy")
    vars(module).update(Supervisor=Supervisor, SAMPLE_S=0.01, NOMINAL_HZ=60, ROTOR_HZ=72, SUPPORT=5)
    vars(module).update(BAD_FREQUENCY=1, BAD_ROTOR=2, WARMING_UP=4, BEYOND_DESIGN=8)
    monkeypatch.setattr(Context, "generated", lambda *_: module)


@pytest.mark.parametrize(("period", "way"), [(0.1, "held"), (1, "interpolated")])
def test_a_meter_is_held_and_a_slow_log_interpolated(period, way, screened, jumpy):
    hz = 60 + 0.06 * (np.arange(200) >= 100)
    (column,) = screened(in_seconds(np.round(np.arange(200) * period, 6), hz)).columns
    assert (column.replayed_as, column.false_alarms) == (way, way == "held")
    assert column.first_false_alarm == (10 if way == "held" else None)


def test_a_gap_is_held_and_a_slower_rate_interpolated(screened, jumpy):
    time = np.round(np.r_[np.arange(300) / 10, 31 + np.arange(100) / 10, 42 + 3 * np.arange(20)], 6)
    result = screened(in_seconds(time, 60 + 0.06 * ((time > 30) & (time < 60))))
    (column,) = result.columns
    assert (column.false_alarms, column.first_false_alarm, result.time.gaps) == (1, 31, 1)
    assert column.replayed_as == "held and interpolated"


def test_support_at_the_trip_belongs_to_the_event(screened, jumpy):
    time = np.arange(3000) / 50
    hz = np.interp(time, [0, 40, 45], [59.99, 60, 59.7])
    for blip_s in (20, 40):
        hz[blip_s * 50 :][:3] -= [0.08, 0.08, 0.04]
    result = screened(in_seconds(time, hz))
    (event,), (column,) = result.events, result.columns
    assert (event.support_at, [switch.mode for switch in event.switches]) == (40, [5, 1])
    assert (column.false_alarms, column.first_false_alarm) == (1, 20)


def test_worst_first_and_hysteresis(screened):
    time = np.arange(4000) / 10
    corners = {0: 0, 20: 0, 25: -0.21, 27: -0.17, 50: -0.17, 52: -0.25, 60: 0, 100: 0, 110: 0.45}
    corners |= {120: -0.3, 130: 0, 200: 0, 210: -0.22, 212: -0.1, 215: -0.1, 217: -0.23, 230: 0}
    result = screened(
        in_seconds(time, np.round(60 + np.interp(time, *zip(*corners.items(), strict=True)), 6))
    )
    assert [event.extreme_hz for event in result.events] == [60.45, 59.7, 59.75, 59.77]


def test_coarse_samples_still_give_events(screened, readings):
    result = screened(in_seconds(readings[0][::20], readings[1][::20]))
    assert [event.switch_times_reliable for event in result.events] == [False]
    assert "too far apart for switch times" in result.notes[0]
    hourly = screened(in_seconds(np.arange(5) * 3600, [60.0, 60.01, 59.4, 60.0, 59.99]))
    assert [(e.extreme_hz, e.least_margin) for e in hourly.events] == [(59.4, None)]


def test_an_event_at_either_end_is_marked_incomplete(screened, readings):
    for part in (np.s_[410:], np.s_[:420]):
        (event,) = screened(in_seconds(readings[0][part], readings[1][part])).events
        assert event.crossed_limit and not event.complete and event.support_at is not None


def test_an_event_of_hours_is_one_event_with_a_short_trace(screened, small_chunks):
    small_chunks(20_000)
    time = np.arange(8000)
    hz = np.round(60 - 0.3 * np.clip(np.minimum(time - 50, 7900 - time) / 20, 0, 1), 4)
    hz += np.random.default_rng(5).normal(0, 0.001, len(time))
    hz[5000] = 59.65
    (event,) = screened(in_seconds(time, hz)).events
    assert event.duration_s > 7800 and event.extreme_at == 5000
    assert len(event.trace.time_s) <= TRACE_POINTS and event.trace.frequency_hz.min() == 59.65


def test_only_the_worst_events_keep_a_trace(screened):
    time = np.arange(1500)
    hz = 60 - (0.22 + time / 1e4) * np.clip(np.sin(time * np.pi / 25), 0, 1)
    events = screened(in_seconds(time, hz)).events
    assert [event.trace is not None for event in events] == [n < TRACES_KEPT for n in range(30)]


@pytest.mark.slow
def test_the_example_is_what_its_script_makes(root, tmp_path):
    example = root / "examples" / "recordings" / "synthetic_60hz.csv"
    runpy.run_path(str(example.with_name("make_synthetic.py")))["main"](tmp_path / "made.csv")
    shipped, made = screen(root / "generated" / "four_bus", example, tmp_path / "made.csv").files
    assert "SYNTHETIC" in example.read_text().splitlines()[0]
    assert (made.samples, made.min_hz) == pytest.approx((shipped.samples, shipped.min_hz), abs=2e-4)
    losses = [event.estimated_loss_pu for event in shipped.events]
    assert losses == pytest.approx([0.15, -0.09, 0.07], abs=0.01)
