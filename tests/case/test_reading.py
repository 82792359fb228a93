import json
import math
import random
import re

import pytest

from freqguard import InputError
from freqguard.case import (
    case_from_table,
    case_to_table,
    example_names,
    example_path,
    keys,
    load_case,
)
from freqguard.case.names import check_name
from freqguard.case.sources import MODELS

LAG = {"model": "state_space", "a": [[-1, 0], [1, -2]], "b": [1, 0], "c": [0, 2]}


def test_defaults_are_the_documented_ones(edited):
    case = edited(supervisor=None, format=None)
    settings = case.supervisor
    assert (settings.support, settings.recovery) == (5, (1,))
    assert (settings.sample_s, settings.latency_s, settings.hold_s) == (0.01, 0.02, 0)
    assert (settings.filter_s, settings.noise_hz, settings.nonlinear_hz) == (0, 0.001, 0.001)
    assert (case.safety.below_hz, case.safety.above_hz, case.safety.surplus_pu) == (0.5, 0.5, 0.15)
    assert case.grid.bands == ((4, 4),)
    assert (case.synthesis.solver, case.synthesis.degree) == ("qics", None)


@pytest.mark.parametrize("name", example_names())
def test_examples_round_trip_through_json(name):
    case = load_case(example_path(name))
    again = case_from_table(json.loads(json.dumps(case_to_table(case))), "elsewhere")
    assert case.name == name
    assert again == case
    assert hash(again) == hash(case)


def test_optional_keys_round_trip(edited):
    case = edited(
        turbine=LAG | {"states": ["w", "z"], "rotor_state": "w"},
        safety__rotor_floor_hz=60,
        synthesis={"degree": 4, "order": 2, "solver": "scs", "method": "grow"},
    )
    assert case_from_table(case_to_table(case), "") == case
    assert case.sources[0].units == ("Hz", "pu")


def test_operators_units_give_the_per_unit_case(edited):
    stated = edited(
        grid={
            "nominal_hz": 60,
            "base_mva": 1000,
            "stored_energy_mws": 4000,
            "damping_mw_per_hz": 1000 / 60,
            "response_mw_per_hz": 1000 / 3,
            "turbine_time_s": 0.3,
            "governor_time_s": 0.1,
        },
        safety={"limit_hz": 0.5, "loss_mw": 150, "surplus_mw": 100},
        turbine={"rating_mw": 300},
    )
    grid = stated.grid
    assert (grid.inertia_s, grid.damping, grid.droop) == pytest.approx((4, 1, 0.05))
    assert (stated.safety.loss_pu, stated.safety.surplus_pu) == (0.15, 0.1)
    assert stated.sources == edited().sources


def test_letter_case_and_spelling_of_values_do_not_matter(edited):
    typed = edited(turbine=None, Turbine={"MODEL": "Type-3"}, synthesis={"Solver": "QICS"})
    assert typed == edited()


def test_matrices_may_be_rows_or_columns(edited):
    printed = {"model": "state_space", "A": LAG["a"], "B": [[1], [0]], "C": [[0, 2]], "D": [[0]]}
    assert edited(turbine=printed) == edited(turbine=LAG)


@pytest.mark.parametrize(
    ("span", "count"), [([4, 4], 1), ([4, 5], 1), ([4, 5.01], 2), ([4, 6.25], 2), ([1, 90], 8)]
)
def test_bands_are_the_fewest_and_cover_the_range(edited, span, count):
    bands = edited(grid__inertia_s=span).grid.bands
    assert len(bands) == count
    assert [low for low, _ in bands] + [span[1]] == [span[0]] + [high for _, high in bands]
    ratio = (span[1] / span[0]) ** (1 / count)
    assert [high / low for low, high in bands] == pytest.approx([ratio] * count, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid__inertia": 4}, "grid.inertia: unknown key; did you mean inertia_s?"),
        ({"safety__limt_hz": 1}, "safety.limt_hz: unknown key; did you mean limit_hz?"),
        ({"grid__loss_pu": 0.1}, "grid.loss_pu: unknown key; it belongs in [safety]"),
        ({"modes__2__k_inertai": 0}, "modes[2].k_inertai: unknown key; did you mean k_inertia?"),
        ({"supervisor__sample": 1}, "supervisor.sample: unknown key; did you mean sample_s?"),
        ({"synthesis__degre": 4}, "synthesis.degre: unknown key"),
        ({"turbine__wind": 9}, "turbine.wind: unknown key; did you mean wind_m_s?"),
        ({"grid__Droop": 0.04}, "grid.droop: is given twice"),
        ({"grid__droop": None}, "grid.droop: is missing"),
        ({"grid__inertia_s": None}, "grid.inertia_s: is missing"),
        ({"safety__loss_pu": None}, "safety.loss_pu: is missing"),
        ({"safety__limit_hz": None}, "safety.limit_hz: is missing"),
        ({"safety": {"below_hz": 1, "loss_pu": 0.1}}, "safety.above_hz: is missing"),
        ({"turbine": None}, "turbine: is missing"),
        ({"name": None}, "name: is missing"),
        ({"modes": None}, "modes: expected one or more tables"),
        ({"modes": {"k_droop": 0}}, "modes: expected one or more tables"),
        ({"grid": 3}, "grid: expected a table"),
        ({"format": 2}, "format: 2 is not known"),
        ({"grid__inertia_s": -4}, "grid.inertia_s: must be from 0.05 to 100 s; found -4"),
        ({"grid__damping": math.nan}, "grid.damping: expected a finite number"),
        ({"modes__2__k_droop": -math.inf}, "modes[2].k_droop: expected a finite number"),
        ({"grid__droop": 10**400}, "grid.droop: expected a finite number"),
        ({"grid__droop": True}, "grid.droop: expected a number"),
        ({"grid__droop": "0.05"}, "grid.droop: expected a number, found '0.05'; write it without"),
        ({"safety__limit_hz": 59.5}, "safety.limit_hz: must be from 0.001 to 10 Hz, as a distance"),
        ({"safety__below_hz": 0.4}, "safety.below_hz: is also given as limit_hz"),
        ({"safety__margin_hz": 0.5}, "safety.margin_hz: must be under"),
        ({"safety__loss_mw": 150}, "safety.loss_pu: is also given as loss_mw"),
        ({"grid__stored_energy_mws": 4e3}, "grid.inertia_s: is also given as stored_energy_mws"),
        ({"turbine__rating_mw": 300}, "turbine.rating_pu: is also given as rating_mw"),
        ({"safety__surplus_mw": 100}, "safety.surplus_mw: needs the system's size"),
        ({"grid__base_mva": 1, "safety__surplus_mw": 9}, "safety.surplus_mw: gives surplus_pu = 9"),
        ({"grid__inertia_s": [5, 3]}, "grid.inertia_s: expected one number, or a range"),
        ({"grid__inertia_bands": 2}, "grid.inertia_bands: 2 bands need an inertia range"),
        ({"grid__water_time_s": 1}, 'grid.water_time_s: belongs to governor = "hydro"'),
        ({"grid__governor": "reheat"}, "grid.reheat_time_s: is missing"),
        ({"grid__governor": "gas"}, "grid.governor: must be one of"),
        ({"turbine__a": -1}, 'turbine.a: belongs to model = "reduced" or "state_space"'),
        (
            {"turbine__wind_m_s": 15},
            "turbine.wind_m_s: 15 m/s is outside the maximum-power range, 7",
        ),
        ({"turbine__wind_m_s": 6.9}, "turbine.wind_m_s: 6.9 m/s is outside"),
        ({"turbine__x_s": 0.15}, "turbine.x_s: must exceed x_m"),
        ({"turbine__poles": 3}, "turbine.poles: must be an even number"),
        ({"turbine": LAG | {"a": [[1, 2]]}}, "turbine.a: must be square"),
        ({"turbine": LAG | {"a": [[0] * 25] * 25}}, "turbine.a: has 25 rows"),
        ({"turbine": LAG | {"b": [[1, 0], [0, 1]]}}, "turbine.b: must be one row or column"),
        ({"turbine": LAG | {"states": ["x", "x"]}}, "turbine.states: each name"),
        ({"turbine": LAG | {"states": ["x", "y */"]}}, "turbine.states: 'y */' cannot be used"),
        ({"turbine": LAG | {"units": ["pu", "*/"]}}, "turbine.units: '*/' is no short ASCII unit"),
        ({"turbine": LAG | {"rotor_state": "w"}}, "turbine.rotor_state: must be one of z1, z2"),
        ({"sources": [{}]}, "turbine: is also given as sources"),
        ({"turbine": None, "sources": [{}] * 9}, "sources: there are 9; the limit is 8"),
        ({"turbine": None, "sources": [{}] * 2}, "modes[2].k_inertia: needs one gain per source"),
        ({"modes": [{}] * 17}, "modes: there are 17; the limit is 16"),
        ({"supervisor__support": 6}, "supervisor.support: there is no mode 6"),
        ({"supervisor__support": 2.5}, "supervisor.support: expected a whole number"),
        ({"supervisor__recovery": [5]}, "supervisor.recovery: lists mode 5"),
        ({"supervisor__recovery": [1, 1]}, "supervisor.recovery: must list"),
        ({"supervisor__sample_s": 0}, "supervisor.sample_s: must be from"),
        ({"supervisor": {"sample_s": 0.001, "latency_s": 1}}, "supervisor.latency_s: may be at"),
        ({"synthesis__degree": 5}, "synthesis.degree: must be even"),
        ({"synthesis__degree": 12}, "synthesis.degree: must be from 2 to 10"),
    ],
)
def test_bad_input_names_the_file_and_the_key(edited, changes, message):
    with pytest.raises(InputError, match="^" + re.escape(f"my.toml: {message}")):
        edited(**changes)


@pytest.mark.parametrize(
    "name", ["", "4bus", "a b", "a-b", "né", "_a", "a_", "a__b", "int", "a\n", 4, "a" * 41]
)
def test_names_that_c_cannot_take_are_refused(name):
    with pytest.raises(InputError, match=r"^here: "):
        check_name(name, "here")


def test_any_value_in_any_key_is_read_or_refused(edited):
    odd = [
        0,
        -1,
        1e-320,
        1e308,
        "",
        "x",
        True,
        [],
        [[]],
        [1, 2, 3],
        {},
        {"a": 1},
        [{}],
        ["a"],
        [[{}]],
    ]
    chance, refused = random.Random(1), 0
    tables = {
        "grid__": keys.GRID | keys.GOVERNORS["hydro"],
        "safety__": keys.SAFETY,
        "turbine__": MODELS["state_space"] | keys.SOURCE,
        "modes__2__": keys.MODE,
        "supervisor__": keys.SUPERVISOR,
        "synthesis__": keys.SYNTHESIS,
        "": keys.TOP,
    }
    for prefix, known in tables.items():
        for key in known:
            for value in odd:
                source = dict(LAG) if prefix == "turbine__" else {}
                try:
                    case = edited(
                        chance.choice(["four_bus", "nordic"]),
                        **{"turbine": source, prefix + key: value},
                    )
                except InputError:
                    refused += 1
                else:
                    assert case_from_table(case_to_table(case), "") == case
    assert refused > 600


def test_every_key_is_documented_with_its_limits(root):
    lines = (root / "docs" / "case-file.md").read_text(encoding="utf-8").splitlines()
    tables = [keys.TOP, keys.GRID, keys.SAFETY, keys.SOURCE, keys.MODE, keys.SUPERVISOR]
    for known in (*tables, keys.SYNTHESIS, *keys.GOVERNORS.values(), *MODELS.values()):
        for name, key in known.items():
            rows = [
                line for line in lines if line.startswith("|") and f"`{name}`" in line.split("|")[1]
            ]
            wanted = [f'`"{choice}"`' for choice in key.choices]
            if key.low is not None and name != "format":
                wanted += [f"{key.low:g} to {key.high:g}", key.unit]
            assert any(all(part in row for part in wanted) for row in rows), name
