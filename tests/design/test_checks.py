import re

import numpy as np
import pytest

from freqguard import InputError
from freqguard.case.turbine import PARAMETERS
from freqguard.design.checks import check_case
from freqguard.jobs.describe import describe


def second_mode(**gains):
    return {"modes": [{}, gains, {"k_inertia": -0.2}], "supervisor": {"support": 3, "recovery": 1}}


def refusal(case):
    with pytest.raises(InputError) as caught:
        check_case(case)
    return str(caught.value)


@pytest.mark.parametrize(
    ("example", "changes", "message"),
    [
        ("four_bus", second_mode(k_droop=0.5), r"modes\[2\].k_droop: mode 2 is unstable.*negative"),
        ("four_bus", second_mode(k_inertia=0.2), r"modes\[2\].k_inertia: mode 2 is unstable"),
        (
            "four_bus",
            second_mode(k_inertia=-0.38),
            r"modes\[2\].k_inertia: -0.38 is near.* -0.3885",
        ),
        ("four_bus", second_mode(k_inertia=-0.5), r"modes\[2\].k_inertia: -0.5 is past.* -0.3885"),
        ("four_bus_paper", second_mode(k_inertia=2 / 15), r"modes\[2\].k_inertia: .* singular"),
        ("four_bus_filtered", second_mode(k_inertia=0.3), r"modes\[2\].k_inertia: .*filter_s"),
        ("four_bus", {"grid": {"inertia_s": [2, 4]}}, r"modes\[3\].k_inertia: .* -0.1943"),
        ("four_bus", {"turbine": {"rating_pu": 0.05}}, r"modes\[5\].k_droop: .* stalls"),
        ("four_bus_paper", {"turbine": {"b": -600, "c": 1e-4}}, r"modes\[4\].k_droop: .* stalls"),
        ("four_bus", {"grid": {"droop": 0.002}}, "grid.droop: the grid is unstable"),
        (
            "nordic",
            {"grid": {"droop": 0.05, "transient_droop": 0.06}},
            "grid.droop: .*transient_droop",
        ),
        (
            "four_bus",
            {"turbine": {"model": "state_space", "a": 0, "b": 1, "c": 1}},
            "turbine.a: .*unstable",
        ),
        ("four_bus", {"turbine": {"radius_m": 38.5}}, "turbine: the blades give no power"),
        ("four_bus", {"turbine": {"c_opt": 3.2397e-7}}, "turbine: .*c_opt"),
        (
            "four_bus",
            {"safety": {"limit_hz": 0.4}},
            r"safety.limit_hz: no mode .* 0.1397 pu.* 0.4295",
        ),
        ("four_bus", {"safety": {"margin_hz": 0.08}}, "safety.limit_hz: no mode .*margin_hz"),
        (
            "great_britain",
            {"safety": {"surplus_pu": 0.06}},
            "safety.above_hz: no mode .*surplus.*MW",
        ),
        ("four_bus", {"safety": {"rotor_floor_hz": 71.9}}, "safety.[a-z_]+: no mode can hold"),
        ("four_bus", {"safety": {"rotor_floor_hz": 72}}, "safety.rotor_floor_hz: must be under"),
        (
            "four_bus",
            {"safety": {"rotor_floor_hz": 71}},
            "supervisor.support: .*rotor_floor_hz.* 2 or 3$",
        ),
        (
            "four_bus",
            {"supervisor": {"support": 1}},
            "supervisor.support: mode 1 .* 2 or 3 or 4 or 5",
        ),
        (
            "four_bus",
            {"turbine": {"model": "battery"}, "safety": {"rotor_floor_hz": 50}},
            "safety.rotor_floor_hz: no source",
        ),
        (
            "four_bus",
            {"turbine": {"model": "battery", "rating_pu": 0.01}},
            "turbine.rating_pu: mode 2",
        ),
        (
            "four_bus",
            {
                "turbine": None,
                "sources": [
                    {"model": "type3"},
                    *[
                        {
                            "model": "state_space",
                            "a": (-np.eye(20)).tolist(),
                            "b": [1] * 20,
                            "c": [1] * 20,
                        }
                    ]
                    * 3,
                ],
                "modes": [{}] * 5,
            },
            "sources: the model has 70 states",
        ),
    ],
)
def test_a_bad_case_names_its_key(case, example, changes, message):
    assert re.match(f"my.toml: {message}", refusal(case(example, **changes)))


def test_the_advised_loss_and_limit_are_held_and_tight(case):
    tight = {"limit_hz": 0.4, "margin_hz": 0.02}
    message = refusal(case(safety=tight))
    loss, limit = (
        float(re.search(f"{key} = ([0-9.]+)", message)[1]) for key in ("loss_pu", "limit_hz")
    )
    check_case(case(safety=tight | {"loss_pu": loss, "surplus_pu": loss}))
    check_case(case(safety=tight | {"limit_hz": limit}))
    assert refusal(case(safety=tight | {"loss_pu": loss * 1.002}))
    assert refusal(case(safety=tight | {"limit_hz": limit * 0.998}))


def test_the_first_order_model_is_checked_when_it_is_the_one_proved(case):
    # Mode 2 reaches −0.4637 Hz at full order and −0.4817 Hz at first order.
    changes = {"safety": {"limit_hz": 0.47}, "supervisor": {"support": 2, "recovery": 1}}
    check_case(case(**changes))
    assert "supervisor.support" in refusal(case(**changes, synthesis={"order": 1}))


def test_a_mode_that_settles_outside_the_limit_is_no_fault(case):
    modes = [{}, {"k_droop": -0.3}]
    settings = {"support": 2, "recovery": 1}
    battery = {"model": "battery", "time_s": 0}
    found = describe(
        case(turbine=battery, modes=modes, supervisor=settings, safety={"limit_hz": 0.35})
    )
    assert found.modes[0].steady_hz < -0.35 < found.modes[1].nadir_hz


def test_one_mode_alone_is_allowed(case):
    small = {"loss_pu": 0.1, "surplus_pu": 0.1}
    found = describe(case(modes=[{}], supervisor=None, safety=small))
    assert found.modes[0].latest_switch_s == np.inf
    assert found.transitions == ()


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_parameter_at_its_limits_is_described_or_refused(case, name):
    for value in (PARAMETERS[name].low, PARAMETERS[name].high):
        try:
            found = describe(
                case(turbine={name: value}, modes=[{"k_inertia": -0.2}], supervisor=None)
            )
        except InputError as error:
            assert str(error).startswith("my.toml: ")
        else:
            assert -0.5 < found.modes[0].nadir_hz < 0
