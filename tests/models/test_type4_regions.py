import numpy as np
import pytest
from scipy.integrate import solve_ivp

from freqguard import InputError, load_case, symbolic
from freqguard.case import case_from_table, case_to_table
from freqguard.case.rosco import read_cp_table
from freqguard.models import linear_plant
from freqguard.models.sources import source_model
from freqguard.models.type4_regions import joins_m_s, steady

PRESETS = ("nrel_5mw", "iea_3.4mw", "iea_15mw")
SPEED, TRIM, PITCH, POWER = range(4)


@pytest.fixture
def fleet(case):
    def build(preset="nrel_5mw", **keys):
        return case(turbine={"model": "type4", "preset": preset, "rating_pu": 1} | keys)

    return build


def course(chosen, command, end_s=40, wind=None):
    """Each variable at each 0.1 s, by scipy's integrator. The command lasts 10 s."""
    model = source_model(chosen, 0, reduced=False)
    dae, values = model.instance.dae, model.instance.parameters.copy()
    if wind:
        values[[symbol.name for symbol in dae.parameters].index("wind_m_s")] = wind
    run = solve_ivp(
        lambda time_s, z: dae.residual(z, command * (time_s < 10), values),
        (0, end_s),
        model.point,
        "LSODA",
        t_eval=np.arange(0.05, end_s, 0.1),
        rtol=1e-8,
        atol=1e-10,
        max_step=0.5,
    )
    return run.y


def test_the_presets_have_their_published_least_speed_and_rated_wind(fleet):
    sources = [fleet(preset, wind_m_s=20).sources[0] for preset in PRESETS]
    assert [source.min_rpm for source in sources] == [6.9, 6.9, 5]
    assert sources[1].efficiency == 0.937
    assert [joins_m_s(s)[-1] for s in sources] == pytest.approx([11.4, 9.8, 10.59], abs=0.05)


def test_a_case_that_only_tracks_keeps_two_states_and_stores_no_new_key(fleet):
    released = fleet(min_rpm=3.41, wind_m_s=[4, 10.6], curtailed_percent=0)
    assert list(case_to_table(released)["turbine"])[-2:] == ["rated_speed_hz", "wind_m_s"]
    assert len(source_model(released, 0, reduced=False).states) == 2


def test_in_tracking_the_whole_controller_answers_as_tracking_alone(fleet):
    alone, whole = fleet(wind_m_s=8), fleet(wind_m_s=[8, 20]).at({"turbine.wind_m_s": 8})
    assert course(whole, 0.05)[[SPEED, POWER]] == pytest.approx(course(alone, 0.05), abs=1e-5)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("curtailed", [0, 15])
def test_every_wind_has_a_stable_point_on_the_power_curve(fleet, preset, curtailed):
    ranged = fleet(preset, wind_m_s=[3, 25], curtailed_percent=curtailed)
    assert case_from_table(case_to_table(ranged), "") == ranged
    source, powers = ranged.sources[0], []
    for wind in np.linspace(3, 25, 34):
        model = source_model(ranged.at({"turbine.wind_m_s": wind}), 0, reduced=False)
        assert len(model.states) == 4
        assert np.linalg.eigvals(model.system.a).real.max() < -0.02
        best_rpm = source.tip_speed_ratio * wind / source.radius_m * 30 / np.pi
        rpm = np.clip(best_rpm, source.min_rpm, source.rated_rpm)
        assert model.point[SPEED] / 60 * source.rated_rpm == pytest.approx(rpm)
        powers.append(model.point[POWER])
    assert np.diff(powers).min() > -1e-12
    assert powers[-1] == pytest.approx(1 - curtailed / 100)


@pytest.mark.parametrize(
    ("wind", "curtailed", "region", "pays_back"),
    [
        (4, 0, "least speed", True),
        (8, 0, "tracking", True),
        (11, 0, "rated speed", True),
        (16, 0, "pitch control", False),
        (8, 20, "curtailed", False),
        (11, 10, "curtailed", False),
    ],
)
def test_each_region_has_its_linear_model(fleet, wind, curtailed, region, pays_back):
    chosen = fleet(wind_m_s=wind, curtailed_percent=curtailed, cut_out_m_s=25)
    model = source_model(chosen, 0, reduced=False)
    (a, b, _, _), small = model.system, 1e-4
    linear = solve_ivp(
        lambda time_s, x: a @ x + b * (time_s < 10),
        (0, 40),
        np.zeros(4),
        "LSODA",
        t_eval=np.arange(0.05, 40, 0.1),
        rtol=1e-7,
        max_step=0.5,
    ).y
    moved = (course(chosen, small) - model.point[:, None]) / small
    assert steady(chosen.sources[0]).region == region
    assert (abs(moved - linear).max(axis=1) <= 0.02 * abs(linear).max(axis=1) + 1e-3).all()
    assert (moved[POWER].min() < -0.1) == pays_back


def test_torque_and_pitch_rate_stay_within_their_limits(fleet):
    speed, _, _, power = course(fleet(wind_m_s=18), 0.3)
    assert (power / (speed / 60)).max() == pytest.approx(1.1, abs=1e-3)
    speed, _, pitch, _ = course(fleet(wind_m_s=11, pitch_rate_deg_s=3), 0, wind=16)
    assert abs(np.diff(pitch)).max() / 0.1 == pytest.approx(3, abs=1e-3)
    assert speed[-1] == pytest.approx(60, abs=0.05)
    assert course(fleet(wind_m_s=6), -0.3)[POWER].min() == pytest.approx(0, abs=1e-6)


def test_support_beyond_the_headroom_comes_from_the_rotor(fleet):
    chosen = fleet(wind_m_s=10, curtailed_percent=10)
    within, beyond = (course(chosen, command) for command in (0.04, 0.12))
    assert within[POWER].min() == pytest.approx(within[POWER, -1], abs=1e-6)
    assert beyond[PITCH].min() < 1e-3
    assert np.ptp(beyond[SPEED]) > 3 * np.ptp(within[SPEED])


@pytest.mark.parametrize(("preset", "name"), [("nrel_5mw", "NREL5MW"), ("iea_15mw", "IEA15MW")])
def test_the_steady_pitch_agrees_with_roscos_tables(fleet, shared, preset, name):
    path = shared / "turbines" / f"Cp_Ct_Cq.{name}.txt"
    table, given = read_cp_table(path), fleet(preset, wind_m_s=[12, 25])
    keys = {"model": "type4", "preset": preset, "rating_pu": 1, "wind_m_s": 12, "cp_table": path}
    (read,), (source,) = load_case(case_to_table(given) | {"turbine": keys}).sources, given.sources
    assert read.zero_cp_deg == pytest.approx(source.zero_cp_deg, abs=0.06)
    for wind in (12, 14, 18, 22, 25):
        watts = 1.225 / 2 * np.pi * source.radius_m**2 * wind**3 * source.efficiency
        ratio = source.rated_rpm * np.pi / 30 * source.radius_m / wind
        pitch = steady(source.fixed("wind_m_s", wind)).pitch_deg
        powers = [table.cp(ratio, pitch + off) * watts / 1e6 for off in (2, -2)]
        assert powers[0] < source.turbine_mw < powers[1]


def test_a_table_with_too_little_pitch_is_refused_only_where_pitch_is_needed(fleet, tmp_path):
    rows = "0.2 0.2\n0.4 0.39\n0.45 0.44\n0.5 0.46\n0.42 0.4"
    path = tmp_path / "cp.txt"
    path.write_text(f"# Pitch\n0 1\n# TSR\n4 5.6 6.4 8 10\n# Power\n{rows}\n")
    table = case_to_table(fleet())
    keys = {"model": "type4", "preset": "nrel_5mw", "rating_pu": 1, "cp_table": path}
    with pytest.raises(InputError, match=r"has no pitch at which Cp falls to 0.*or zero_cp_deg"):
        load_case(table | {"turbine": keys | {"wind_m_s": 14}})
    given = load_case(table | {"turbine": keys | {"wind_m_s": 14, "zero_cp_deg": [11, 19]}})
    assert linear_plant(given).rotors[0].speed_hz == 60


def test_the_symbolic_equations_rest_at_their_operating_point(fleet):
    (source,) = symbolic(fleet(wind_m_s=14)).sources
    rates = source.rates.xreplace({**source.parameters, **source.operating_point})
    assert [float(rate) for rate in rates] == pytest.approx([0] * 4, abs=1e-9)
    assert r"\min\left(" in source._repr_latex_()
