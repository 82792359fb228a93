"""real_turbine from 7 to 25 m/s, on its weakest grid: on our own turbine, and through ROSCO."""

import importlib
import math

import pytest
from numpy.random import default_rng

import freqguard
from freqguard import InputError
from freqguard.design.corners import weakest_corner, with_each_region
from freqguard.design.supervisor_fit import fit_supervisor
from freqguard.emit.bundle import read_manifest
from freqguard.emit.supervisor.state import FLAGS
from freqguard.reporting.case.wind import wind_sections
from freqguard.reporting.plotting import figure_data
from freqguard.simulation.bench import Bench, Trial
from freqguard.simulation.joins import region_gaps
from freqguard.simulation.scenario import Scenario
from freqguard.simulation.stress.space import Space

pytestmark = pytest.mark.slow

BEYOND_DESIGN = 1 << list(FLAGS).index("BEYOND_DESIGN")
WIND = "turbine.wind_m_s"
ONE_GRID = {"damping": 0.5, "droop": 6 / 26, "turbine_time_s": 3.6, "inertia_s": 4}


@pytest.fixture(scope="module")
def site(case):
    """With three modes and searched allowances, which take a third of the time."""
    modes = [{"k_inertia": gain, "k_droop": gain} for gain in (0, -0.02, -0.04)]
    supervisor = {"support": 3, "recovery": [2, 1], "assurance": "searched"}
    fixed = {"grid": ONE_GRID, "modes": modes, "supervisor": supervisor}
    return lambda **changes: case("real_turbine", **fixed, **changes)


@pytest.fixture(scope="module")
def generated(site, tmp_path_factory):
    return freqguard.generate(site(), tmp_path_factory.mktemp("winds") / "site")


@pytest.fixture
def rosco(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "examples" / "benchmarks")
    benchmark = importlib.import_module("against_rosco")
    if not benchmark.installed():
        pytest.skip("ROSCO is not installed: pip install --no-deps rosco")
    return benchmark


def test_each_region_is_proved_and_support_is_still_called_late(generated):
    manifest = read_manifest(generated.folder)
    assert [point[WIND] for point in manifest.corners] == [11.44, 10.64, 11.45]
    assert freqguard.verify(generated.folder).ok
    assert any("joins between regions" in part.cause for part in generated.allowances)
    assert 0.01 < manifest.case["supervisor"]["joins_hz"] < 0.06
    latest_hz = max(row.exact_hz or 0 for row in generated.figures.deadbands)
    assert all(entry.acts_hz > 0.9 * latest_hz for entry in generated.figures.entries)


@pytest.mark.parametrize(("wind", "gust"), [(7, 1.75), (11.54, -2), (10.43, 2), (25, -2)])
def test_the_limits_hold_in_gusts_with_no_flag_of_the_wind(generated, wind, gust):
    for sign in (1, -1):
        run = freqguard.simulate(
            generated.folder,
            loss=sign * 1600 / 30000,
            loss_at_s=5,
            seed=786896,
            sampled_command=True,
            values={WIND: wind, "gust_m_s": gust, "offset_hz": -sign * 0.05},
        )
        assert 49.2 < run.nadir_hz <= run.peak_hz < 50.8
        assert run.switches and not run.outside_proof
        assert not {"WIND_OUT_OF_RANGE", "BAD_ROTOR"} & set(run.flags)


def test_a_larger_gust_is_said_to_be_outside_the_case(generated):
    run = freqguard.simulate(generated.folder, duration_s=2, values={WIND: 12, "gust_m_s": 3})
    assert run.outside_proof == ("the gust is above the 2 m/s that the supervisor allows for",)


@pytest.mark.parametrize(
    ("wind", "law", "sign"),
    [
        (7, "k-omega-squared", -1),
        (11.4, "k-omega-squared", 1),
        (11.4, "tip-speed ratio", -1),
        (18, "tip-speed ratio", 1),
    ],
)
def test_the_loop_holds_through_rosco(rosco, generated, wind, law, sign):
    event = rosco.through_rosco(generated.folder, wind, law, sign)
    assert 0 < event.clearance_hz < 0.1
    assert event.support_s > 1 and event.last_mode == 1
    # As ROSCO begins to pitch, its own power rises, which looks like a further loss of load.
    assert event.flags in ((0, BEYOND_DESIGN) if (wind, sign) == (11.4, -1) else (0,))


@pytest.mark.parametrize("wind", [5.5, 9, 11, 18])
def test_a_boost_is_as_under_roscos_controller(rosco, site, wind):
    ours, theirs = rosco.our_boost(site(), wind), rosco.roscos_boost(wind, "k-omega-squared")
    assert ours.output == pytest.approx(theirs.output, rel=0.07)  # ROSCO shaves the peak thrust
    assert ours.speed == pytest.approx(theirs.speed, abs=0.002)
    assert ours.energy_s == pytest.approx(theirs.energy_s, rel=0.2)
    assert ours.slowing == pytest.approx(theirs.slowing, abs=0.007)
    assert ours.recovery_dip == pytest.approx(theirs.recovery_dip, abs=0.015)


def test_what_a_proof_keeps_beyond_the_search_counts_toward_the_joins(site):
    corners = weakest_corner(site().at({"supervisor.joins_hz": 0.03, WIND: 9}))
    searched = fit_supervisor(corners)
    proved = fit_supervisor(corners, {1: 0.02, 2: 0.02})
    after = [
        each.constants.stay_limit_hz[0][0] - each.constants.joins_hz for each in (searched, proved)
    ]
    assert searched.constants.joins_hz == 0.03 > proved.constants.joins_hz > 0
    assert after[0] == pytest.approx(after[1])


def test_stress_sends_gusts_through_rated_wind_and_keeps_them_to_what_is_covered(site):
    space, random = Space(site()), default_rng(0)
    trials = [space.trial(space.draw(random), 0) for _ in range(100)]
    gusts = [(trial.values[WIND], trial.scenario.gust_m_s) for trial in trials]
    assert max(abs(gust) for _, gust in gusts) <= 2
    assert sum((wind - 11.44) * (wind + gust - 11.44) < 0 for wind, gust in gusts) >= 10


def test_a_turbine_that_runs_out_of_torque_is_refused(site):
    weak = site(turbine={"wind_m_s": [14, 25], "max_torque_percent": 101})
    with pytest.raises(InputError, match=r"turbine\.wind_m_s: in a wind of 14 m/s, .* of torque"):
        region_gaps(with_each_region(weakest_corner(weak)))


def test_model_shows_support_against_wind(site):
    (fleet,) = freqguard.describe(site(turbine={"wind_m_s": [9, 10.6]})).wind
    rows = {row.wind_m_s: row for row in fleet.winds}
    assert fleet.share_of_year == pytest.approx(0.12, abs=0.005)
    assert [wind for wind, row in rows.items() if row.covered] == [9, 10, 10.6]
    assert [wind for wind, row in rows.items() if not row.holds] == [3, 4]
    assert rows[4].gives == pytest.approx(rows[4].output, rel=0.02)
    assert rows[11].sustained_s < rows[9].sustained_s < rows[14].sustained_s == math.inf
    assert rows[11].recovery_dip > rows[9].recovery_dip > 0.05 > 1e-6 > rows[14].recovery_dip


def test_the_report_has_a_section_on_wind_only_for_type_4(site, case):
    (section,) = wind_sections(weakest_corner(site()))
    coverage, figure, table = section.blocks
    assert "from 7 to 25 m/s: 62% of a year's hours" in coverage
    assert len(figure_data(figure)["traces"]) == 3
    row = dict(zip(table.header, table.rows[-1], strict=True))
    assert (row["region"], row["gives"], row["limits hold"]) == ("pitch control", "10.0%", "yes")
    assert not list(wind_sections(weakest_corner(case())))


def test_a_case_that_only_tracks_is_run_under_pitch_control_in_a_high_wind(site, tmp_path):
    keys = {"model": "type4", "preset": "iea_15mw", "rating_pu": 0.5, "wind_m_s": [8.5, 10.5]}
    tracking = site(turbine=keys)
    bench = Bench(tmp_path, tracking, tracking, None, None)
    for wind, gust in ((14, 0), (10, 2)):
        plant = bench.plant(Trial(Scenario(0, 0, 60, 0, 0, 0, gust_m_s=gust), {WIND: wind}))
        assert 49.9 < plant.coast(60, 1.0, 1, 0.0).rotors_hz.max() < 55
    with pytest.raises(InputError, match=r"gust_m_s, on top of turbine\.wind_m_s: 26 m/s is"):
        bench.plant(Trial(Scenario(0, 0, 60, 0, 0, 0, gust_m_s=2), {WIND: 24}))


@pytest.mark.parametrize("values", [{WIND: 14}, {WIND: 6}, {WIND: 11, "gust_m_s": 2}])
def test_a_wind_that_type_3_cannot_model_is_refused(shipped, values):
    with pytest.raises(InputError, match="m/s is outside the maximum-power range, 7 to 12 m/s"):
        freqguard.simulate(shipped("uncertain"), values=values)
