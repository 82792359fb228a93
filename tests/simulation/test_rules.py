"""The limits beside the frequency's own, on a grid whose response is known in closed form."""

import math
import shlex

import numpy as np
import pytest

import freqguard
from freqguard.simulation.aggregate import AggregatePlant
from freqguard.simulation.loop import run
from freqguard.simulation.policies import fixed_deadband
from freqguard.simulation.scenario import Scenario


def island(safety=(), **battery):
    """With no governors to speak of, 10 MW settle at 1 Hz, through a lag of 2 s."""
    grid = {"nominal_hz": 50, "base_mva": 100, "inertia_s": 5, "damping": 5, "droop": 0.1}
    grid |= {"governor_time_s": 0.1, "turbine_time_s": 1, "deadband_hz": 0.5, "reserve_pu": 1e-6}
    return freqguard.load_case(
        {
            "name": "island",
            "grid": grid,
            "safety": {"limit_hz": 2, "loss_mw": 10, **dict(safety)},
            "sources": [{"model": "battery", "time_s": 0, "power_limit_mw": 10, **battery}],
            "modes": [{"boost_pu": 0}, {"boost_pu": 0.1}],
        }
    )


def lose(case, policy, duration_s, sampled=False):
    scenario = Scenario(0.1, 1, duration_s, 0, 0, 0, sampled)
    return run(case, AggregatePlant(case, "linear", 5), policy, "", scenario)


@pytest.mark.parametrize(("limit", "crossed"), [(0.44, True), (0.45, False)])
def test_the_rate_of_change_is_the_mean_over_its_window(limit, crossed):
    case = island({"rocof_hz_s": limit})
    result = lose(case, fixed_deadband(case, math.inf), 5)
    assert result.rules[0].worst == pytest.approx((1 - math.exp(-0.25)) / 0.5, abs=1e-5)
    assert result.crossed_limit == crossed and result.clearance_hz > 1


def test_the_settled_deviation_is_judged_only_once_it_has_settled():
    case = island({"settled_hz": 0.9})
    early, late = (lose(case, fixed_deadband(case, math.inf), s) for s in (35, 50))
    assert early.rules == () and not early.crossed_limit
    assert late.rules[0].worst == pytest.approx(1, abs=1e-4) and late.crossed_limit


@pytest.mark.parametrize("available", [1, 0.5])
def test_a_battery_gives_its_energy_and_then_nothing(available):
    case = island(energy_mwh=0.05, available=available)  # 10 MW for 18 s
    result = lose(case, fixed_deadband(case, 1e-9), 40)
    giving = result.trace.time_s[result.trace.power_pu[:, 0] > 0]
    assert np.ptp(giving) == pytest.approx(18, abs=0.03)
    assert result.nadir_hz == pytest.approx(49, abs=1e-3) and not result.crossed_limit
    assert result.rules[0].exhausted and result.rules[0].worst == pytest.approx(0.05, rel=2e-3)


@pytest.mark.parametrize(("mw_s", "crossed"), [(5, False), (5.1, True)])
def test_a_command_that_is_steeper_than_the_ramp_limit_crosses(mw_s, crossed):
    class Ramp:
        margin, flags, calls = 0.0, 0, 0

        def step(self, frequency_hz, rotor_speed_hz):
            self.calls += 1
            return 2

        def power(self, source):
            return mw_s / 100 * 0.01 * self.calls

    result = lose(island(ramp_limit_mw_s=5), Ramp(), 1.5, sampled=True)
    (rule,) = result.rules
    assert (rule.worst, rule.unit, result.crossed_limit) == (pytest.approx(mw_s), "MW/s", crossed)


def test_stress_judges_the_rules_and_runs_long_for_the_settled_deviation(
    cli, shipped, root, tmp_path
):
    text, other = (root / "examples/four_bus.toml").read_text(), tmp_path / "other.toml"
    other.write_text(text.replace("[safety]", "[safety]\nrocof_hz_s = 0.5\nsettled_hz = 0.43"))
    result = freqguard.stress(shipped("four_bus"), against=other, runs=24)
    rocof, settled = result.rules
    assert result.crossings == rocof.runs > 0 == settled.runs and result.clearance_hz > 0
    assert settled.rule.worst == pytest.approx(0.15 * 60 / 21, abs=1e-3)
    assert result.runs_by_stage["long"] == 2 and result.runs == 24
    status, out, _ = cli(*shlex.split(rocof.command)[1:])
    assert status == 1 and rocof.rule.line() in out
